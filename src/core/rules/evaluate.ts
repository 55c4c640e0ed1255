import { andThen, isPending, type MaybePromise } from '../maybe-promise.js';
import {
  findOwnGrants,
  grantsCovering,
  type HeldNames,
  holds,
  holdsAny,
} from '../principal/grants.js';
import { compileCheck } from './check.js';
import { NONE } from './condition.js';
import {
  ANY_ROW,
  type Context,
  evaluatePart,
  type Evaluator,
  groupIn,
  Target,
  type TargetEvaluator,
  testsCount,
} from './context.js';
import { decideRelation, putDataFirst } from './relation.js';
import {
  type AnyoneRule,
  type CanRule,
  CREATE,
  flattenRule,
  type GroupRule,
  listChildren,
  type NamesRule,
  type RelationRule,
  type ResourceRule,
  type Rule,
} from './rule.js';
import { compileSelf } from './self.js';
import { withinTenant } from './tenant-boundary.js';
import { compileThrough } from './through.js';
import {
  combine,
  dependsOn,
  toCondition,
  unknownFor,
  type Verdict,
  wrapVerdict,
} from './verdict.js';

/** How one kind of rule is decided. */
interface KindEvaluator<Part> {
  /** A group tries its cheap parts first: 0 reads the principal, 1 is the app's code, 2 loads, 3 follows a field. */
  readonly cost?: number;
  /**
   * It looks at the caller's standing itself, or leaves that to the rules inside it. Any other kind
   * fails without running where tests do not count, and stays undecided in a trial that does not list it.
   */
  readonly alwaysRuns?: true;
  /**
   * Under `context.isNegated` the evaluator must tell whether the rule is known not to hold.
   *
   * @param parts The rules inside it, compiled.
   */
  compile(rule: Part, parts: readonly Evaluator[]): Evaluator;
}

/** The guard, the service, queries and reports all decide by this table. */
const EVALUATORS: { readonly [Name in Rule['kind']]: KindEvaluator<Rule & { kind: Name }> } = {
  role: { compile: (rule) => onGrants(rule, ({ roles }) => holdsAny(roles, rule.names)) },
  permission: { compile: compilePermission },
  scope: {
    compile: (rule) =>
      onCaller(rule, ({ scopes }) => rule.names.every((name) => holds(scopes, name))),
  },
  notImpersonated: { compile: (rule) => onCaller(rule, ({ actor }) => !actor) },
  signedIn: { alwaysRuns: true, compile: compileSignedIn },
  self: { compile: compileSelf },
  check: { cost: 1, compile: compileCheck },
  relation: { cost: 2, compile: compileRelation },
  // A policy turns it into a `relation` to its own resource. Anywhere else it is a mistake.
  is: { compile: (rule) => () => ({ rule }) },
  can: { cost: 2, alwaysRuns: true, compile: compileCan },
  through: {
    cost: 3,
    alwaysRuns: true,
    compile: (rule, [inner]) => compileThrough(rule, inner as Evaluator),
  },
  not: { alwaysRuns: true, compile: (rule, [inner]) => compileNot(rule, inner as Evaluator) },
  anyone: { alwaysRuns: true, compile: (rule, [inner]) => compileAnyone(rule, inner) },
  platform: {
    alwaysRuns: true,
    compile: (rule, [inner]) => compilePlatform(rule, inner as Evaluator),
  },
  after: { alwaysRuns: true, compile: (rule, [inner]) => compileAfter(rule, inner as Evaluator) },
  anyOf: { alwaysRuns: true, compile: compileGroup },
  allOf: { alwaysRuns: true, compile: compileGroup },
};

const compiled = new WeakMap<Rule, Evaluator>();

/** Compiles a valid rule into the one evaluator. It makes no promise unless something waits. */
export function compileRule(rule: Rule): Evaluator {
  let evaluate = compiled.get(rule);
  if (!evaluate) compiled.set(rule, (evaluate = compile(rule)));
  return evaluate;
}

/** Gives the evaluator that stands in for that of one part. */
type Wrap = (part: Rule, evaluate: Evaluator) => Evaluator;

/**
 * As `compileRule`, with each part passed through `wrap`, and each name of a relation as a part of
 * its own. The questions are built on it, so a request's own evaluator has nothing added.
 */
export function makeCompiler(wrap: Wrap): (rule: Rule) => Evaluator {
  const known = new Map<Rule, Evaluator>();
  const compileWrapped = (rule: Rule): Evaluator => {
    const hasSeveralNames = rule.kind === 'relation' && rule.names.length > 1;
    const evaluate =
      known.get(rule) ??
      wrap(
        rule,
        hasSeveralNames ? compileNames(rule, compileWrapped) : compile(rule, compileWrapped),
      );
    known.set(rule, evaluate);
    return evaluate;
  };
  return compileWrapped;
}

function compileNames(rule: RelationRule, compilePart: (part: Rule) => Evaluator): Evaluator {
  const byName = new Map(rule.names.map((name) => [name, compilePart({ ...rule, names: [name] })]));
  return onTarget(rule, (context, { type }) => {
    const names = type ? putDataFirst(type, rule.names) : rule.names;
    const parts = names.flatMap((name) => byName.get(name) ?? []);
    return combine(groupIn(context, 'anyOf'), rule, parts, context, evaluatePart);
  });
}

function compile(rule: Rule, compilePart: (part: Rule) => Evaluator = compile): Evaluator {
  const kind: KindEvaluator<Rule> = EVALUATORS[rule.kind];
  const parts = listChildren(rule).toSorted((a, b) => estimateCost(a) - estimateCost(b));
  const evaluate = kind.compile(
    rule,
    parts.map((part) => compilePart(part)),
  );
  if (kind.alwaysRuns) return evaluate;
  const unmet = { rule };
  return (context) => {
    if (!testsCount(context)) return unmet;
    const { decidedKinds } = context.evaluation;
    if (decidedKinds && !decidedKinds.includes(rule.kind))
      return leaveUndecided(rule, context, 'there is no call');
    return evaluate(context);
  };
}

function estimateCost(rule: Rule): number {
  return flattenRule(rule).reduce(
    (most, { kind }) => Math.max(most, EVALUATORS[kind].cost ?? 0),
    0,
  );
}

function leaveUndecided(rule: Rule, { isNegated }: Context, why: string): Verdict {
  return dependsOn(isNegated ? { kind: 'not', rule } : rule, why);
}

// Rules that hold other rules.

function compileGroup(rule: GroupRule, parts: readonly Evaluator[]): Evaluator {
  return (context) => combine(groupIn(context, rule.kind), rule, parts, context, evaluatePart);
}

function compileNot(rule: Rule, inner: Evaluator): Evaluator {
  return (context) => {
    // Every test fails for an outsider, and that must not make a `not` hold.
    if (!testsCount(context)) return { rule };
    return decideInner(rule, inner, { ...context, isNegated: !context.isNegated });
  };
}

/** Admits an outsider to the rule inside it. It never reaches another tenant's object. */
function compileAnyone(rule: AnyoneRule, inner: Evaluator | undefined): Evaluator {
  if (!inner) {
    return ({ standing, isNegated }) => (isNegated || standing === 'otherTenant' ? { rule } : true);
  }
  return (context) => {
    if (testsCount(context)) return decideInner(rule, inner, context);
    // A non-member counts as anonymous in here, with no id, role or permission.
    const caller = context.evaluation.isMember ? context.caller : undefined;
    // On another tenant's object it goes on only to reach a `platform` further in.
    const standing = context.standing === 'outsider' ? 'admitted' : 'otherTenant';
    return decideInner(rule, inner, { ...context, caller, grants: caller, standing });
  };
}

/** Decides the rule inside it on the caller's own grants, for the objects of every tenant. */
function compilePlatform(rule: Rule, inner: Evaluator): Evaluator {
  return (context) => {
    if (!context.caller) return { rule };
    const grants = findOwnGrants(context.caller);
    if (!grants)
      return unknownFor(rule, `the principal does not tell its own grants from its tenant's`);
    return decideInner(rule, inner, { ...context, grants, standing: 'platform' });
  };
}

/** Gives what `core/fields/after.ts` has found for the changed object. With no changes in hand it fails, under `not` too. */
function compileAfter(rule: Rule, inner: Evaluator): Evaluator {
  return (context) => {
    const { isTrial, passedAfterParts } = context.evaluation;
    if (!isTrial) {
      const hasPassed = passedAfterParts?.has(rule) && context.standing !== 'otherTenant';
      return hasPassed ? true : { rule };
    }
    return andThen(inner(context), (verdict) => {
      if (verdict === true || !verdict.undecided) return wrapVerdict(rule, verdict);
      return leaveUndecided(rule, context, 'there are no changes');
    });
  };
}

function decideInner(rule: Rule, inner: Evaluator, context: Context): MaybePromise<Verdict> {
  return andThen(inner(context), (verdict) => wrapVerdict(rule, verdict));
}

// Tests of the caller.

function compileSignedIn(rule: Rule): Evaluator {
  return (context) => {
    if (!testsCount(context)) return { rule };
    const isSignedIn = Boolean(context.caller);
    const passes = context.isNegated ? !isSignedIn : isSignedIn;
    return passes ? true : { rule };
  };
}

/** Compiles a test of the caller. With no caller it fails, under `not` too. */
function onCaller(
  rule: Rule,
  test: (caller: NonNullable<Context['caller']>) => boolean,
): Evaluator {
  const unmet = { rule };
  return ({ caller, isNegated }) => {
    if (caller === undefined) return unmet;
    const passes = isNegated ? !test(caller) : test(caller);
    return passes ? true : unmet;
  };
}

function compilePermission(rule: NamesRule): Evaluator {
  const needs = rule.names.map(grantsCovering);
  return onGrants(rule, ({ permissions }) => needs.every((any) => holdsAny(permissions, any)));
}

type GrantsTest = (grants: HeldNames) => boolean;

/** Compiles a test of roles or permissions. With no caller it fails, under `not` too. */
function onGrants(rule: NamesRule, test: GrantsTest): Evaluator {
  const unmet = { rule };
  return (context) => {
    const { grants } = context;
    if (!grants) return unmet;
    if (context.isNegated) return decideLacking(unmet, test, grants, context);
    if (test(grants)) return true;
    if (context.standing === 'platform' || !tenantGave(test, context)) return unmet;
    return unknownFor(rule, 'the tenant gave it, and tenants.grantable does not list it');
  };
}

/** Decides whether the caller is known to lack a grant. A role such as `banned` must not get lost on the way. */
function decideLacking(
  unmet: { rule: NamesRule },
  test: GrantsTest,
  grants: HeldNames,
  context: Context,
): Verdict {
  const { rule } = unmet;
  const { app, tenant } = context.evaluation;
  // A principal that the app made may have no lists, which proves nothing.
  if (!Array.isArray(grants.roles) || !Array.isArray(grants.permissions)) return unmet;
  if (test(grants)) return unmet;
  // Inside `platform`, what a tenant gives does not count either way.
  if (context.standing === 'platform') return true;
  if (tenant !== undefined) return tenantGave(test, context) ? unmet : true;
  // A caller could leave the tenant out of the call to be rid of what it gives.
  const couldBeGiven = rule.names.some((name) => app.couldGrant?.(rule.kind as 'role', name));
  if (!couldBeGiven) return true;
  return unknownFor(rule, `a tenant could grant it, and the call has no tenant`);
}

/** Whether the caller would pass the test if `tenants.grantable` had left nothing out. */
function tenantGave(test: GrantsTest, { caller }: Context): boolean {
  return caller?.unboundedGrants ? test(caller.unboundedGrants) : false;
}

// Rules that name a resource.

function compileRelation(rule: RelationRule): Evaluator {
  return onTarget(rule, (context, target) => {
    const object = target.read(context);
    return isPending(object)
      ? object.then((loaded) => decideRelation(rule, context, loaded))
      : decideRelation(rule, context, object);
  });
}

function compileCan(rule: CanRule): Evaluator {
  if (rule.list) return (context) => decideList(rule, context);
  if (rule.action !== CREATE)
    return onTarget(rule, (context, target) => decideAction(rule, context, target));
  return (context) =>
    andThen(context.evaluation.findType(rule.resource), (type) =>
      decideAction(rule, context, new Target(type, undefined)),
    );
}

/** Gives `decide` the rule's object. Where an endpoint names several, each part finds its own, and the database is asked at once. */
function onTarget(rule: ResourceRule, decide: TargetEvaluator): Evaluator {
  return (context) => {
    if (context.target) return decide(context, context.target);
    const target = context.evaluation.findTarget?.(rule);
    return target ? target.decidePart(context, decide) : { rule };
  };
}

/** Decides the rule that the policy has for the action. */
function decideAction(rule: CanRule, context: Context, target: Target): MaybePromise<Verdict> {
  const { evaluation } = context;
  const { type } = target;
  // Only a report may have no policies at hand.
  if (!type)
    return testsCount(context) ? leaveUndecided(rule, context, 'it is not known') : { rule };

  const needsTenant = rule.action === CREATE && type.hasTenant && !evaluation.isTrial;
  if (needsTenant && evaluation.tenant === undefined)
    return unknownFor(rule, `a ${rule.resource} belongs to a tenant, and the call has none`);

  // In a policy, `self` reads a field of the object, also at an endpoint.
  const question = context.question === 'endpoint' ? 'object' : context.question;
  const action = (evaluation.compile ?? compileRule)(type.findAction(rule.action));
  return decideInner(rule, action, { ...context, target, question });
}

/** Decides `@CanList`, which holds if some row could pass. */
function decideList(rule: CanRule, context: Context): MaybePromise<Verdict> {
  return andThen(context.evaluation.findType(rule.resource), (type) => {
    const target = new Target(type, ANY_ROW);
    const rows = withinTenant(
      rule,
      (inner) => decideAction(rule, inner, target),
      { ...context, target, question: 'query' },
      [target],
    );
    return andThen(rows, (verdict) => {
      // A trial wants to know what is left of the rule.
      if (context.evaluation.isTrial) return verdict;
      return toCondition(verdict) === NONE ? verdict : true;
    });
  });
}
