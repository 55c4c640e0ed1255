import type { Finding } from '../../core/errors/findings.js';
import { RoleMap } from '../../core/principal/grants.js';
import { ruleProblems } from '../../core/rules/kinds.js';
import { type Declaration, declaredOn } from '../../nest/decorators/declaration.js';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { findOrigins } from '../../nest/internals/wrapped-handlers.js';
import { resolveAccess } from '../../nest/plans/access.js';
import { EndpointOverrides } from '../../nest/plans/endpoint-overrides.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { AppClass } from '../../nest/transport.js';
import { describeTerms } from '../report/endpoints.js';
import { implies } from '../report/implies.js';
import type { ReportSource } from '../report/source.js';

const FIX =
  'No guard runs there, and a direct call is not checked: use AuthzService.authorize(). ' +
  'If a library does run guards for it, give the transports option an adapter whose endpoint() names it.';

/** Declarations that ask something of a caller, where no guard is known to run. */
export function* ruleNotEnforced({ plans, options }: ReportSource): Iterable<Finding> {
  const overrides = new EndpointOverrides(options.endpoints);
  const asks = (target: object, name?: string): boolean =>
    declaredOn(target, name).some(isDemand) || overrides.on(target, name).some(isDemand);

  for (const appClass of plans.classes) {
    const { type, methods } = appClass;
    const chain = listPrototypes(type);
    const endpoints = new Set(plans.of(type).map(({ handler }) => handler));
    if (endpoints.size === 0 && !mayHaveNone(appClass) && chain.some((one) => asks(one)))
      yield notEnforcedAt(type.name, 'has no endpoint');

    const seen = new Set(['constructor', ...endpoints]);
    for (const target of chain) {
      // Getters too, which `methods` leaves out.
      for (const name of Object.getOwnPropertyNames(target)) {
        if (seen.has(name)) continue;
        if (!asks(target, name)) {
          // A controller drops an inherited route by overriding its handler.
          if (endpoints.size > 0 && methods.has(name)) seen.add(name);
        } else if (findOrigins(target, name).length === 0 && !isOrigin(name, endpoints, chain))
          yield notEnforcedAt(`${type.name}.${name}`, 'is not an endpoint');
      }
    }
    for (const name of Object.getOwnPropertyNames(type))
      if (asks(type, name)) yield notEnforcedAt(`${type.name}.${name}`, 'is not an endpoint');
  }
}

/** A generated method's rule is its origin's. */
function isOrigin(name: string, endpoints: Iterable<string>, chain: readonly object[]): boolean {
  return [...endpoints].some((handler) =>
    chain.some((one) => findOrigins(one, handler).includes(name)),
  );
}

/** `@Public` on a service protects nothing, and promises nothing. */
function isDemand(one: Declaration): boolean {
  return 'mode' in one ? one.mode === 'authenticated' : true;
}

/** An empty controller, and the class that stands for the GraphQL fields which have no method. */
function mayHaveNone({ type, isController, methods }: AppClass): boolean {
  return isController ? methods.size === 0 : type.name === 'GraphQLModule';
}

function notEnforcedAt(place: string, fault: string): Finding {
  const message = `${place} has a rule, and ${fault} of a known transport. ${FIX}`;
  return { code: 'rule_not_enforced', place, message };
}

/** Inherited handlers whose own declarations let in callers whom the subclass would refuse. */
export function* inheritedOpen(source: ReportSource): Iterable<Finding> {
  const { plans, options } = source;
  // Under `grantable`, a tenant may give a role without what the role map adds to it.
  const roleMap = options.tenants?.grantable ? new RoleMap() : source.roleMap;
  const overrides = new EndpointOverrides(options.endpoints);
  for (const plan of plans.all) {
    const { type, handler, name, mode, rule, problems } = plan;
    if (problems.length > 0 || listPrototypes(type).length < 2) continue;
    const weakened = resolveAccess(type, handler, overrides).replaced.filter(
      (one) => !isAsStrictAs(plan, one, roleMap),
    );
    if (weakened.length === 0) continue;
    yield {
      code: 'inherited_open',
      place: name,
      message:
        `it inherits its access (${describeTerms({ access: mode, rule })}), which replaces ${weakened.map(({ decorator }) => `@${decorator}`).join(' and ')} on the subclass. ` +
        `Declare it for ${type.name}: override the method, or add an entry with this handler to the endpoints option.`,
    };
  }
}

function isAsStrictAs({ mode, rule }: Plan, declared: Declaration, roleMap: RoleMap): boolean {
  if ('mode' in declared) return declared.mode !== 'authenticated' || mode === 'authenticated';
  if (!('rule' in declared) || ruleProblems(declared.rule).length > 0) return true;
  return implies(
    rule ?? { kind: mode === 'authenticated' ? 'signedIn' : 'anyone' },
    declared.rule,
    roleMap,
  );
}
