import type { Finding } from '../../core/errors/findings.js';
import { type HeldNames, toNames } from '../../core/principal/grants.js';
import type { TenantsOptions } from '../../core/principal/tenants.js';
import { CREATE, leadsThrough, resourceRulesIn } from '../../core/rules/rule.js';
import { simplify } from '../../core/rules/simplify.js';
import type { Entry } from '../../nest/transport.js';
import { routesInWords } from '../report/endpoints.js';
import { listPolicies } from '../report/policies.js';
import { listRoles } from '../report/role-answers.js';
import type { ReportSource } from '../report/source.js';
import { listPayloadNames } from './handler-arguments.js';

const ID = /(^|[-_])(id|uuid|slug)s?$|[a-z\d](Id|ID|Uuid|UUID|Slug)s?$/;
/** A word of a function, but not the `id` of `org.id` or `'x-org-id'`. */
const WORD = /(?<=params\??\.)id\b|\b(?!id\b)[\w$]+/g;

/** Endpoints that take the id of an object, whose tenant nothing checks. */
export function* tenantUnchecked({ plans, options, config }: ReportSource): Iterable<Finding> {
  if (!options.tenants) return;
  const tenantWords = listTenantWords(options.tenants);
  for (const plan of plans.all) {
    const { mode, rule, named, entries, problems } = plan;
    if (mode !== 'authenticated' || problems.length > 0 || named.all.length > 0) continue;
    const namesResource = rule && resourceRulesIn(rule).length > 0;
    if (namesResource || (rule && leadsThrough(rule, ['self', 'platform']))) continue;
    const [id] = entries.flatMap((entry) =>
      (entry.parameters ?? listPayloadNames(plan)).filter(
        (name) => isId(name, entry) && !tenantWords.has(name),
      ),
    );
    if (id === undefined) continue;
    yield {
      code: 'tenant_unchecked',
      place: plan.name,
      message:
        `${routesInWords(plan, config)} takes '${id}', and its rule names no resource, so it passes for another tenant's object too. ` +
        `Use @Can(resource, action), or take the object with @Resource('name').`,
    };
  }
}

/** The parameter that holds the tenant itself is known by its name in the text of `of`. */
export function listTenantWords(tenants: TenantsOptions): ReadonlySet<string> {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is not called
  return new Set(String(tenants.of).match(WORD));
}

/** `:id`, `:postId`, `:slug`, or `posts/:post`; not `:page` or `:lang`. */
function isId(name: string, { path }: Entry): boolean {
  return ID.test(name) || path.includes(`/${name}s/:${name}`);
}

const NOTHING: HeldNames = { roles: [], permissions: [] };

/** Policies with no `tenant`, where what one tenant grants reaches every tenant's objects. */
export function* tenantlessPolicies(source: ReportSource): Iterable<Finding> {
  const { resources, options } = source;
  if (!options.tenants || !resources.hasPolicies) return;
  const { grantable = { roles: listRoles(source), permissions: ['*'] } } = options.tenants;
  const [roles, permissions] = [toNames(grantable.roles), toNames(grantable.permissions)];
  // Each role alone too, since another may stand under a `not`.
  const members = [roles, ...roles.map((role) => [role])].map((held) => ({
    roles: held,
    permissions,
  }));

  for (const { name: resource, policy, hasTenant, isShared } of listPolicies(resources)) {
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

/** Policies that do not say whether their objects belong to a tenant, in an app that has tenants. */
export function* tenantUndeclared({ resources, options }: ReportSource): Iterable<Finding> {
  if (!options.tenants) return;
  for (const { name: resource, policy, hasTenant, isShared } of listPolicies(resources)) {
    if (hasTenant || isShared) continue;
    yield {
      code: 'tenant_undeclared',
      place: policy.name,
      message:
        `the app has tenants, and nothing says which of them each ${resource} belongs to, so its rules hold across all of them. ` +
        `Name the field, as in tenant = 'orgId', or say tenant = false if all tenants share these objects.`,
    };
  }
}
