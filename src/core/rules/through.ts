import { andThen, type MaybePromise } from '../maybe-promise.js';
import { negate, NONE, some } from './condition.js';
import type { Context } from './context.js';
import { relatedAt } from './meets.js';
import type { ThroughRule } from './rule.js';
import { ANY_ROW, Target, withinTenant } from './target.js';
import {
  around,
  combine,
  type Evaluator,
  groupIn,
  openAs,
  toCondition,
  unknownFor,
  type Verdict,
} from './verdict.js';

/** Follows a field to the related objects: in memory where they are loaded, and else as a condition. */
export function compileThrough(rule: ThroughRule, inner: Evaluator): Evaluator {
  const path = rule.field.split('.');

  /** The verdict for one related object. Past the depth it is unknown. */
  const step = (context: Context, object: unknown): MaybePromise<Verdict> => {
    const { evaluation } = context;
    const before = context.steps ?? evaluation.steps;
    if (before.count(rule) >= (rule.depth ?? Infinity))
      return unknownFor(rule, `'${rule.field}' goes on past its depth of ${String(rule.depth)}`);
    const steps = before.after(rule);
    const kept = (steps.verdicts[branchOf(context)] ??= new Map<unknown, MaybePromise<Verdict>>());
    const verdict =
      kept.get(object) ??
      andThen(evaluation.findType(rule.resource ?? rule.field), (type) => {
        const target = new Target(type, object, undefined, context.target?.canAsk);
        return withinTenant(rule, inner, { ...context, target, steps }, [target]);
      });
    kept.set(object, verdict);
    return verdict;
  };

  const asRows = (context: Context): MaybePromise<Verdict> =>
    andThen(step(context, ANY_ROW), (verdict) => {
      const rows = toCondition(verdict);
      const { isNegated } = context;
      const condition =
        typeof rows === 'string'
          ? rows
          : isNegated
            ? negate(some(path, negate(rows)))
            : some(path, rows);
      // Compared in memory, a condition would walk cyclic data again and again.
      const repeats = context.asks === 'data' && rule.depth !== undefined && condition !== NONE;
      const own = openAs(
        isNegated ? { kind: 'not', rule } : rule,
        repeats ? 'it repeats' : condition,
      );
      return own === true || verdict === true ? own : { ...own, causes: [verdict] };
    });

  const inMemory = (context: Context): MaybePromise<Verdict> =>
    andThen(context.target?.read(context), (object) => {
      if (object === undefined) return { rule };
      if (object === ANY_ROW) return asRows(context);
      const notes: string[] = [];
      const { related, isWhole } = relatedAt(object, path, notes);
      const lacking = (): Verdict =>
        context.target?.canAsk
          ? openAs(rule, 'it was not loaded')
          : unknownFor(rule, notes.join('; '));
      const parts = isWhole ? related : [...related, undefined];
      return andThen(
        combine(groupIn(context, 'anyOf'), rule, parts, context, (one) =>
          one ? step(context, one) : lacking(),
        ),
        // The database is asked about the object that the rule began at, so about this whole step.
        (verdict) => (verdict !== true && verdict.open ? asRows(context) : around(rule, verdict)),
      );
    });

  return (context) => {
    // A rule that is tried out alone has no object to start from, and may hold for some.
    if (!context.target && context.evaluation.decidedKinds) return asRows(context);
    if (!context.isClosed || context.target?.object === ANY_ROW) return inMemory(context);
    // Where no part inside could hold, nothing is loaded.
    return andThen(asRows({ ...context, asks: 'data' }), (verdict) =>
      toCondition(verdict) === NONE ? { rule } : inMemory(context),
    );
  };
}

/** A number for all in a context that a verdict depends on, besides its steps and its object. */
function branchOf(context: Context): number {
  const { isNegated, isClosed, isForeign, isPlatform, caller, asks, target } = context;
  return [
    isNegated,
    isClosed,
    isForeign,
    isPlatform,
    caller,
    asks === 'query',
    asks === 'data',
    target?.canAsk,
  ].reduce<number>((bits, flag) => bits * 2 + Number(Boolean(flag)), 0);
}
