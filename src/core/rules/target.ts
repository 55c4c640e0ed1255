import { andThen, isPending, type MaybePromise } from '../maybe-promise.js';
import type { Condition } from './condition.js';
import type { Context, ResourceRules } from './context.js';
import { meets } from './meets.js';
import type { Rule } from './rule.js';
import { combine, evaluatePart, type Evaluator, openAs, type Verdict } from './verdict.js';

/** Stands for the object where the question is which rows would pass. */
export const ANY_ROW = Symbol('any row');
/** Stands for the object where none is in question, as at a route that names no resource. */
export const NO_OBJECT = Symbol('no object');

/** Stands for the tenant test in a reason. */
const IN_TENANT: Rule = { kind: 'is', names: ['an object of the tenant'] };

/** The object that a rule is decided on. It is loaded when a part of the rule first needs it. */
export class Target<Type extends ResourceRules = ResourceRules> {
  /** Until then, no answer can depend on whether the object exists. */
  wasRead = false;
  /** Once it was read: whether it is there, and the tenant's own. */
  tenantVerdict: Verdict = true;

  constructor(
    readonly type: Type | undefined,
    public object: unknown,
    private readonly load?: () => MaybePromise<unknown>,
    /** Whether a database will be asked about what stays open. */
    readonly canAsk = type?.hasSource ?? false,
  ) {}

  /** Known, once it was read, to be there and the tenant's own. */
  get isInTenant(): boolean {
    return this.wasRead && this.tenantVerdict === true;
  }

  /** `undefined` for an object that is missing or, outside `platform`, another tenant's. */
  read(context: Context): MaybePromise<unknown> {
    if (this.wasRead) {
      const verdict = this.tenantVerdict;
      // In a foreign branch only `through` reads, on its way to a `platform`.
      const isAcross = context.isPlatform || context.isForeign;
      return verdict === true || verdict.open || isAcross ? this.object : undefined;
    }
    // Parts run one after another, so no load is under way twice.
    const found = this.load ? this.load() : this.object;
    return isPending(found)
      ? andThen(found, (loaded) => this.take(loaded, context))
      : this.take(found, context);
  }

  private take(found: unknown, context: Context): unknown {
    const { tenant, decidedKinds } = context.evaluation;
    this.wasRead = true;
    this.object = found ?? undefined;
    if (this.object === undefined) this.tenantVerdict = { rule: IN_TENANT };
    // With no call there is no tenant to compare, and any row may be the caller's.
    else if (this.type?.hasTenant && !decidedKinds)
      this.tenantVerdict = this.meets(IN_TENANT, this.type.tenantCondition(tenant));
    return this.read(context);
  }

  inTenant(context: Context): MaybePromise<Verdict> {
    return andThen(this.read(context), () => this.tenantVerdict);
  }

  /** The verdict of a rule that comes to this condition. What the object does not tell stays open, if there is a database to ask. */
  meets(rule: Rule, condition: Condition): Verdict {
    const { object } = this;
    if (object === ANY_ROW) return openAs(rule, condition);
    const truth = meets(object, condition);
    if (truth) return true;
    if (truth === undefined && this.canAsk) return openAs(rule, condition);
    return { rule, explain: (notes) => meets(object, condition, notes) };
  }

  /** Asks the database what is still open. */
  askSource(verdict: Verdict): MaybePromise<Verdict> {
    if (verdict === true || !verdict.open || this.object === ANY_ROW) return verdict;
    const { open, ...unmet } = verdict;
    if (!this.type?.hasSource || typeof open.condition === 'string') return unmet;
    return this.type
      .matching([this.object as object], open.condition)
      .then(([holds]) => holds === true || unmet);
  }
}

/**
 * Decides a rule with the tenant tested for each branch: any may hold for the tenant's own objects,
 * and those inside `platform` for every object.
 */
export function withinTenant(
  rule: Rule,
  evaluate: Evaluator,
  context: Context,
  targets: readonly Target[],
): MaybePromise<Verdict> {
  const isTested = !context.isPlatform && !context.isForeign && !context.evaluation.decidedKinds;
  if (!isTested || !targets.some(({ type }) => type?.hasTenant)) return evaluate(context);
  const tests = targets
    .filter(({ type }) => type?.hasTenant)
    .map(
      (target): Evaluator =>
        () =>
          andThen(target.inTenant(context), (verdict) =>
            context.target ? verdict : target.askSource(verdict),
          ),
    );
  // A caller whom the rule refuses by itself causes no load, and learns nothing about the object.
  const parts =
    context.target?.object === ANY_ROW || context.steps
      ? [...tests, evaluate]
      : [evaluate, ...tests];
  return andThen(combine('allOf', rule, parts, context, evaluatePart), (own) => {
    if (own === true || context.isNegated || targets.every(({ isInTenant }) => isInTenant))
      return own;
    return andThen(evaluate({ ...context, isForeign: true, isClosed: true }), (across) => {
      if (across === true || !across.open) return across === true || own;
      return combine('anyOf', rule, [own, across], context, (verdict) => verdict);
    });
  });
}
