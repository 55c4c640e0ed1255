import type { Finding, StrictLevel } from '../../core/errors/findings.js';
import { takesAnyAudience } from '../../identity/authenticators/token-verifiers.js';
import type { ReportSource } from '../report/source.js';
import { inheritedOpen, ruleNotEnforced } from './declarations.js';
import { fieldsOpen } from './fields-open.js';
import { idGuessed } from './id-guessed.js';
import { resourceUnchecked } from './resource-unchecked.js';
import { sharedCache } from './shared-cache.js';
import { tenantlessPolicies, tenantUnchecked, tenantUndeclared } from './tenant-unchecked.js';
import { unknownMember, unknownName } from './unknown-name.js';
import { writeUnchecked } from './write-unchecked.js';

/** They read metadata and options, and call no function of the app, so the command can run them too. */
const FINDERS = [
  ruleNotEnforced,
  idGuessed,
  inheritedOpen,
  unknownName,
  unknownMember,
  sharedCache,
  tenantUnchecked,
  tenantlessPolicies,
  tenantUndeclared,
  fieldsOpen,
  resourceUnchecked,
  writeUnchecked,
  unboundedOptions,
  audienceMissing,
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

/** A protected resource must take only the tokens that were issued for it (RFC 8707). */
function* audienceMissing({ options, authenticators }: ReportSource): Iterable<Finding> {
  const { protectedResource } = options;
  if (!protectedResource) return;
  for (const { name } of authenticators.all.filter(takesAnyAudience)) {
    yield {
      code: 'audience_missing',
      place: name,
      message: `it checks no audience, so it takes a token that a user gave to another app of the same issuer. Set audience: '${protectedResource.resource}'.`,
    };
  }
}
