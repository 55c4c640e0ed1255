import { andThen, type MaybePromise } from '../maybe-promise.js';
import {
  ANY_ROW,
  type Context,
  crossesTenants,
  evaluatePart,
  type Evaluator,
  type Target,
} from './context.js';
import type { Rule } from './rule.js';
import { combine, type Verdict } from './verdict.js';

/**
 * The tenant boundary. It decides a rule on its objects, and the rule can hold in two ways only:
 *
 * 1. It holds, and each object that has a tenant is in the call's tenant.
 * 2. It holds by its `platform` parts alone, whichever tenant the objects are in.
 *
 * Every decision on an object begins here, and so does every step of a `through`.
 */
export function withinTenant(
  rule: Rule,
  evaluate: Evaluator,
  context: Context,
  targets: readonly Target[],
): MaybePromise<Verdict> {
  // The second way is being tried already, or this is inside `platform`.
  if (crossesTenants(context)) return evaluate(context);
  // There are no tenants to compare.
  if (context.evaluation.isTrial || !targets.some(hasTenant)) return evaluate(context);

  return andThen(decideInOwnTenant(rule, evaluate, context, targets), (inOwnTenant) => {
    if (inOwnTenant === true) return true;
    // Nothing is known of another tenant's object, so no rule is known not to hold for it.
    if (context.isNegated) return inOwnTenant;
    // On the tenant's own objects, the `platform` parts have just been tried with all the others.
    if (targets.every(isInTenant)) return inOwnTenant;

    return andThen(evaluate({ ...context, standing: 'otherTenant' }), (byPlatform) => {
      if (byPlatform === true) return true;
      if (!byPlatform.undecided) return inOwnTenant;
      return combine('anyOf', rule, [inOwnTenant, byPlatform], context, (verdict) => verdict);
    });
  });
}

/** Decides the first way: the rule, and the tenant test of each object that has a tenant, must all hold. */
function decideInOwnTenant(
  rule: Rule,
  evaluate: Evaluator,
  context: Context,
  targets: readonly Target[],
): MaybePromise<Verdict> {
  const tenantTests = targets.filter(hasTenant).map(compileTenantTest);
  // Where an object may have to be loaded, the rule goes first: a caller whom it refuses by itself
  // causes no load, and learns nothing about the object.
  const loadsNothing = context.target?.object === ANY_ROW || context.steps !== undefined;
  const parts = loadsNothing ? [...tenantTests, evaluate] : [evaluate, ...tenantTests];
  return combine('allOf', rule, parts, context, evaluatePart);
}

function compileTenantTest(target: Target): Evaluator {
  return (context) =>
    andThen(target.inTenant(context), (verdict) => {
      // No one query answers for several objects, so the database is asked about each at once.
      const isOneOfSeveral = context.target === undefined;
      return isOneOfSeveral ? target.askSource(verdict) : verdict;
    });
}

function hasTenant({ type }: Target): boolean {
  return type?.hasTenant === true;
}

function isInTenant(target: Target): boolean {
  return target.isInTenant;
}
