import { andThen, isPending, type MaybePromise } from '../maybe-promise.js';
import {
  findOwnGrants,
  grantsCovering,
  type HeldNames,
  holds,
  holdsAny,
} from '../principal/grants.js';
import { isName, namesProblems, resourceRuleProblems } from './argument-problems.js';
import { compileCheck } from './check.js';
import { NONE } from './condition.js';
import type { Context } from './context.js';
import {
  type CanRule,
  CREATE,
  type GroupRule,
  type NamesRule,
  type RelationRule,
  type ResourceRule,
  type Rule,
} from './rule.js';
import { compileSelf } from './self.js';
import { ANY_ROW, Target, withinTenant } from './target.js';
import { compileThrough } from './through.js';
import {
  around,
  combine,
  evaluatePart,
  type Evaluator,
  groupIn,
  openAs,
  toCondition,
  unknownFor,
  type Verdict,
} from './verdict.js';

/** All that the library knows about one kind of rule. */
export interface Kind<Of> {
  /** The mistakes that show without knowing the app. */
  problems?(rule: Of): string[];
  /** @param part Describes a rule inside it. */
  words(rule: Of, part: (rule: Rule) => string, ids: boolean): string;
  /** A group tries its parts in this order: 0 reads the principal, 1 is the app's code, 2 loads. */
  readonly cost?: number;
  /** It tests nothing itself, and so it runs in a closed branch too, where a rule inside it may open one. */
  readonly passesOn?: true;
  /**
   * Under `context.isNegated` the evaluator must tell whether the rule is known not to hold.
   *
   * @param parts The rules inside it, compiled.
   */
  compile(rule: Of, parts: readonly Evaluator[]): Evaluator;
}

const group: Kind<GroupRule> = {
  problems: ({ kind, rules }) =>
    rules.length === 0 ? [`${kind}() is empty. Give it at least one rule.`] : [],
  words: ({ kind, rules }, part) => rules.map(part).join(kind === 'anyOf' ? ' or ' : ' and '),
  passesOn: true,
  compile: (rule, parts) => (context) =>
    combine(groupIn(context, rule.kind), rule, parts, context, evaluatePart),
};

/** A new kind of rule is one entry here. The guard, the service, queries and reports all follow it. */
export const KINDS: { readonly [Name in Rule['kind']]: Kind<Rule & { kind: Name }> } = {
  role: {
    problems: namesProblems,
    words: ({ names }) => `role ${names.join(' or ')}`,
    compile: (rule) => onGrants(rule, ({ roles }) => holdsAny(roles, rule.names)),
  },
  permission: {
    problems: namesProblems,
    words: ({ names }) => `permission ${names.join(' and ')}`,
    compile(rule) {
      const needs = rule.names.map(grantsCovering);
      return onGrants(rule, ({ permissions }) => needs.every((any) => holdsAny(permissions, any)));
    },
  },
  scope: {
    problems: namesProblems,
    words: ({ names }) => `scope ${names.join(' and ')}`,
    compile: (rule) =>
      onCaller(rule, ({ scopes }) => rule.names.every((name) => holds(scopes, name))),
  },
  notImpersonated: {
    words: () => 'not impersonated',
    compile: (rule) => onCaller(rule, ({ actor }) => !actor),
  },
  signedIn: {
    words: () => 'signed in',
    passesOn: true,
    compile:
      (rule) =>
      ({ caller, isClosed, isNegated }) =>
        (!isClosed && !caller === isNegated) || { rule },
  },
  self: {
    problems: ({ param }) =>
      isName(param) ? [] : [`self() needs the name of a parameter, as in self('userId').`],
    words: ({ param }) => `self (${param})`,
    compile: compileSelf,
  },
  check: {
    problems: ({ name, test }) =>
      isName(name) && typeof test === 'function'
        ? []
        : [`check() needs a name and a function, as in check('verified', ({ principal }) => ...).`],
    words: ({ name }) => `check ${name}`,
    cost: 1,
    compile: compileCheck,
  },
  relation: {
    problems: (rule) => [...namesProblems(rule), ...resourceRuleProblems(rule)],
    words: (rule, _part, ids) => `${rule.names.join(' or ')} of ${resourceIn(rule, ids)}`,
    cost: 2,
    compile: (rule) =>
      onTarget(rule, (context, target) => {
        const object = target.read(context);
        return isPending(object)
          ? object.then((loaded) => relates(rule, context, loaded))
          : relates(rule, context, object);
      }),
  },
  is: {
    problems: namesProblems,
    words: ({ names }) => names.join(' or '),
    // A policy turns it into a `relation` to its own resource. Anywhere else it is a mistake.
    compile: (rule) => () => ({ rule }),
  },
  can: {
    problems: (rule) => [
      ...(isName(rule.action) ? [] : [`can() needs an action, as in can('post', 'update').`]),
      ...resourceRuleProblems(rule),
    ],
    words: (rule, _part, ids) =>
      `can ${rule.action} ${rule.list ? 'some ' : ''}${resourceIn(rule, ids)}`,
    cost: 2,
    passesOn: true,
    compile(rule) {
      if (rule.list) return (context) => actOnSome(rule, context);
      if (rule.action !== CREATE)
        return onTarget(rule, (context, target) => act(rule, context, target));
      return (context) =>
        andThen(context.evaluation.findType(rule.resource), (type) =>
          act(rule, context, new Target(type, undefined)),
        );
    },
  },
  through: {
    problems: ({ field, depth, ...rest }) =>
      isName(field) &&
      !field.split('.').includes('') &&
      (depth === undefined || (Number.isInteger(depth) && depth > 0)) &&
      Object.keys(rest).length === 2
        ? []
        : [
            `through() needs a field and a rule, and takes a depth over 0, as in through('parent', rule, { depth: 10 }).`,
          ],
    words: ({ field, rule, depth }, part) =>
      `through ${field}${depth ? ` (depth ${depth})` : ''}: ${part(rule)}`,
    cost: 3,
    passesOn: true,
    compile: (rule, [inner]) => compileThrough(rule, inner as Evaluator),
  },
  not: {
    words: ({ rule }, part) => `not ${part(rule)}`,
    passesOn: true,
    compile:
      (rule, [inner]) =>
      (context) =>
        context.isClosed
          ? { rule }
          : within(rule, inner, { ...context, isNegated: !context.isNegated }),
  },
  anyone: {
    words: ({ rule }, part) => (rule ? `anyone with ${part(rule)}` : 'anyone'),
    passesOn: true,
    compile:
      (rule, [inner]) =>
      (context) => {
        const { isClosed, isForeign, isNegated } = context;
        // Nothing but `platform` opens another tenant's object.
        if (!inner) return (!isNegated && !(isClosed && isForeign)) || { rule };
        if (!isClosed) return within(rule, inner, context);
        const caller = context.evaluation.isMember ? context.caller : undefined;
        return within(rule, inner, { ...context, caller, grants: caller, isClosed: isForeign });
      },
  },
  platform: {
    words: ({ rule }, part) => `platform ${part(rule)}`,
    passesOn: true,
    compile:
      (rule, [inner]) =>
      (context) => {
        if (!context.caller) return { rule };
        const grants = findOwnGrants(context.caller);
        if (!grants)
          return unknownFor(rule, `the principal does not tell its own grants from its tenant's`);
        return within(rule, inner, { ...context, grants, isPlatform: true, isClosed: false });
      },
  },
  anyOf: group,
  allOf: group,
};

function within(rule: Rule, inner: Evaluator | undefined, context: Context): MaybePromise<Verdict> {
  return andThen((inner as Evaluator)(context), (verdict) => around(rule, verdict));
}

function onCaller(
  rule: Rule,
  test: (caller: NonNullable<Context['caller']>) => boolean,
): Evaluator {
  const unmet = { rule };
  return ({ caller, isNegated }) => (caller !== undefined && test(caller) !== isNegated) || unmet;
}

function onGrants(rule: NamesRule, test: (grants: HeldNames) => boolean): Evaluator {
  const unmet = { rule };
  return ({ grants, caller, isNegated, isPlatform, evaluation: { app, tenant } }) => {
    if (!grants) return unmet;
    if (!isNegated) {
      if (test(grants)) return true;
      const wasDropped = !isPlatform && caller?.unboundedGrants && test(caller.unboundedGrants);
      return wasDropped
        ? unknownFor(rule, 'the tenant gave it, and tenants.grantable does not list it')
        : unmet;
    }
    if (!Array.isArray(grants.roles) || !Array.isArray(grants.permissions) || test(grants))
      return unmet;
    if (isPlatform) return true;
    if (tenant !== undefined)
      return !caller?.unboundedGrants || !test(caller.unboundedGrants) || unmet;
    return (
      !rule.names.some((name) => app.couldGrant?.(rule.kind as 'role', name)) ||
      unknownFor(rule, `a tenant could grant it, and the call has no tenant`)
    );
  };
}

/** Where an endpoint names several objects, each part finds its own, and the database is asked at once. */
function onTarget(
  rule: ResourceRule,
  decide: (context: Context, target: Target) => MaybePromise<Verdict>,
): Evaluator {
  return (context) => {
    if (context.target) return decide(context, context.target);
    const target = context.evaluation.findTarget?.(rule);
    if (!target) return { rule };
    return andThen(decide({ ...context, target }, target), (verdict) => target.askSource(verdict));
  };
}

function relates(rule: RelationRule, context: Context, object: unknown): MaybePromise<Verdict> {
  const type = context.target?.type;
  return type && object !== undefined ? type.relates(rule, context, object) : { rule };
}

function act(rule: CanRule, context: Context, target: Target): MaybePromise<Verdict> {
  const { evaluation, isNegated, isClosed } = context;
  const { type } = target;
  // A report that has no policies at hand.
  if (!type)
    return isClosed
      ? { rule }
      : openAs(isNegated ? { kind: 'not', rule } : rule, 'it is not known');
  if (
    rule.action === CREATE &&
    type.hasTenant &&
    evaluation.tenant === undefined &&
    !evaluation.decidedKinds
  )
    return unknownFor(rule, `a ${rule.resource} belongs to a tenant, and the call has none`);
  const asks = context.asks === 'endpoint' ? 'object' : context.asks;
  return within(rule, type.action(rule.action), { ...context, target, asks });
}

/** Holds if some row could pass. */
function actOnSome(rule: CanRule, context: Context): MaybePromise<Verdict> {
  return andThen(context.evaluation.findType(rule.resource), (type) => {
    const target = new Target(type, ANY_ROW);
    const rows = withinTenant(
      rule,
      (inner) => act(rule, inner, target),
      { ...context, target, asks: 'query' },
      [target],
    );
    return andThen(rows, (verdict) =>
      context.evaluation.decidedKinds || toCondition(verdict) === NONE ? verdict : true,
    );
  });
}

function resourceIn({ resource, id, parent }: ResourceRule, ids: boolean): string {
  const source = ids && (parent ? 'parent' : id);
  return `${resource}${source ? ` (by ${String(source)})` : ''}`;
}
