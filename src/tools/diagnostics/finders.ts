import type { Finding, StrictLevel } from '../../core/errors/findings.js';
import type { ReportSource } from '../report/source.js';
import { inheritedOpen, ruleNotEnforced } from './declarations.js';
import { fieldsOpen } from './fields-open.js';
import { idGuessed } from './id-guessed.js';
import { sharedCache } from './shared-cache.js';
import { tenantlessPolicies, tenantUnchecked, tenantUndeclared } from './tenant-unchecked.js';
import { unknownName } from './unknown-name.js';

/** They read metadata and options, and call no function of the app, so the command can run them too. */
const FINDERS = [
  ruleNotEnforced,
  idGuessed,
  inheritedOpen,
  unknownName,
  sharedCache,
  tenantUnchecked,
  tenantlessPolicies,
  tenantUndeclared,
  fieldsOpen,
  unboundedOptions,
  ({ authenticators }: ReportSource) => authenticators.findings(),
];

/**
 * Looks through the app, and gives its findings, with those that other parts have added.
 *
 * @param level Default: the app's own.
 */
export function collectFindings(source: ReportSource, level?: StrictLevel): Finding[] {
  for (const find of FINDERS) for (const finding of find(source)) source.findings.add(finding);
  return source.findings.list(level);
}

/** Options that hand out access, and set no limit to it. */
function* unboundedOptions({ options }: ReportSource): Iterable<Finding> {
  const { tenants, impersonation, users } = options;
  if (tenants && !tenants.grantable) {
    yield {
      code: 'tenant_grants_unbounded',
      place: 'options.tenants',
      message: `a tenant can grant any role or permission, an operator's or '*' too. List what it may grant in grantable: { roles, permissions }.`,
    };
  }
  const tellsGrants = users?.roles !== undefined || users?.permissions !== undefined;
  if (impersonation && !impersonation.canImpersonate && !tellsGrants) {
    yield {
      code: 'impersonation_unbounded',
      place: 'options.impersonation',
      message:
        'nothing tells what a target holds, so an admin can be impersonated too. Set users.roles or users.permissions, or impersonation.canImpersonate.',
    };
  }
}
