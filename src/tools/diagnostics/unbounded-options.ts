import type { Finding } from '../../core/errors/findings.js';
import type { ReportSource } from '../report/source.js';

/** Options that hand out access, and set no limit to it. */
export function* unboundedOptions({ options }: ReportSource): Iterable<Finding> {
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
