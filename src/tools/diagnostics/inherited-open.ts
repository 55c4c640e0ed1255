import type { Finding } from '../../core/errors/findings.js';
import { RoleMap } from '../../core/principal/grants.js';
import { ruleProblems } from '../../core/rules/evaluate.js';
import type { Declaration } from '../../nest/decorators/declaration.js';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { resolveAccess } from '../../nest/plans/access.js';
import { EndpointOverrides } from '../../nest/plans/endpoint-overrides.js';
import type { Plan } from '../../nest/plans/plan.js';
import { describeTerms } from '../report/endpoints.js';
import { implies } from '../report/implies.js';
import type { ReportSource } from '../report/source.js';

/** Inherited handlers whose own declarations let in callers whom the subclass would refuse. */
export function* inheritedOpen(source: ReportSource): Iterable<Finding> {
  const { plans, options } = source;
  // Under `grantable`, a tenant may give a role without what the role map adds to it.
  const roleMap = options.tenants?.grantable ? new RoleMap() : source.roleMap;
  const overrides = new EndpointOverrides(options.endpoints);
  for (const plan of plans.all) {
    const { type, handler, name, mode, rule, problems } = plan;
    if (problems.length > 0 || listPrototypes(type).length < 2) continue;
    const unkept = resolveAccess(type, handler, overrides).replaced.filter(
      (one) => !keepsTo(plan, one, roleMap),
    );
    if (unkept.length === 0) continue;
    yield {
      code: 'inherited_open',
      place: name,
      message:
        `it inherits its access (${describeTerms({ access: mode, rule })}), which replaces ${unkept.map(({ decorator }) => `@${decorator}`).join(' and ')} on the subclass. ` +
        `Declare it for ${type.name}: override the method, or add an entry with this handler to the endpoints option.`,
    };
  }
}

function keepsTo({ mode, rule }: Plan, declared: Declaration, roleMap: RoleMap): boolean {
  if ('mode' in declared) return declared.mode !== 'authenticated' || mode === 'authenticated';
  if (!('rule' in declared) || ruleProblems(declared.rule).length > 0) return true;
  return implies(
    rule ?? { kind: mode === 'authenticated' ? 'signedIn' : 'anyone' },
    declared.rule,
    roleMap,
  );
}
