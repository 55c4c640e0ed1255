import type { Finding } from '../../core/errors/findings.js';
import { type HeldNames, toNames } from '../../core/principal/grants.js';
import { CREATE } from '../../core/rules/rule.js';
import { simplify } from '../../core/rules/simplify.js';
import { policiesOf } from '../report/policy-outlines.js';
import { rolesOf } from '../report/role-answers.js';
import type { ReportSource } from '../report/source.js';

const NOTHING: HeldNames = { roles: [], permissions: [] };

/** Policies with no `tenant`, where what one tenant grants opens every object. */
export function* tenantlessPolicies(source: ReportSource): Iterable<Finding> {
  const { resources, options } = source;
  if (!options.tenants || !resources.hasPolicies) return;
  const { grantable = { roles: rolesOf(source), permissions: ['*'] } } = options.tenants;
  const [roles, permissions] = [toNames(grantable.roles), toNames(grantable.permissions)];
  // Each role alone too, since another may stand under a `not`.
  const members = [roles, ...roles.map((role) => [role])].map((held) => ({
    roles: held,
    permissions,
  }));

  for (const { name: resource, policy, hasTenant, isShared } of policiesOf(resources)) {
    if (hasTenant || isShared) continue;
    const passes = (action: string, granted: HeldNames): boolean => {
      // The tenant gave all of it, so `platform` sees none.
      const held = { ...granted, tenant: 'any', ownGrants: NOTHING };
      return simplify({ kind: 'can', resource, action }, { held, policies: resources }) === true;
    };
    const action = [...policy.actions.keys()].find(
      (name) =>
        name !== CREATE && !passes(name, NOTHING) && members.some((one) => passes(name, one)),
    );
    if (action === undefined) continue;
    yield {
      code: 'tenant_unchecked',
      place: policy.name,
      message:
        `it has no tenant, so a role or permission that one tenant grants may ${action} every tenant's ${resource}. ` +
        `Name the field, as in tenant = 'orgId', or say tenant = false if all tenants share these objects.`,
    };
  }
}
