import { andThen, type MaybePromise } from '../maybe-promise.js';
import { type Condition, findRelated, negate, NONE, some } from './condition.js';
import { ANY_ROW, type Context, type Evaluator, groupIn, Target, testsCount } from './context.js';
import type { Rule, ThroughRule } from './rule.js';
import { withinTenant } from './tenant-boundary.js';
import {
  combine,
  dependsOn,
  toCondition,
  unknownFor,
  type Verdict,
  wrapVerdict,
} from './verdict.js';

/** Follows a field to the related objects: in memory where they are loaded, and else as a condition. */
export function compileThrough(rule: ThroughRule, inner: Evaluator): Evaluator {
  const path = rule.field.split('.');

  /** Decides the inner rule on one related object, within that object's tenant. Past the depth it is unknown. */
  const decideRelated = (context: Context, object: unknown): MaybePromise<Verdict> => {
    const { evaluation } = context;
    // What lies beyond a loop is the same at each of its turns, so they share one verdict for it.
    const startsAnew = !context.steps || context.steps.isLeftBy(rule, evaluation.app.findAction);
    const before = startsAnew ? evaluation.steps : context.steps;
    if (before.count(rule) >= (rule.depth ?? Infinity))
      return unknownFor(rule, `'${rule.field}' goes on past its depth of ${String(rule.depth)}`);

    const steps = before.after(rule);
    const verdicts = steps.verdictsFor(context);
    const known = verdicts.get(object);
    if (known) return known;

    const verdict = andThen(evaluation.findType(rule.resource ?? rule.field), (type) => {
      const outer = object === ANY_ROW ? undefined : context.target?.shape;
      const shape = outer && path.reduce((above, name) => above.inside(name), outer);
      const target = new Target(type, object, undefined, context.target?.canAsk, shape);
      return withinTenant(rule, inner, { ...context, target, steps }, [target]);
    });
    verdicts.set(object, verdict);
    return verdict;
  };

  /** Turns a condition on related rows into one on the rows that lead to them. */
  const leadingTo = (related: Condition | string, context: Context): Condition | string => {
    if (typeof related === 'string') return related;
    // Under `not`, the inner rule must be known not to hold for every related row.
    const rows = context.isNegated ? negate(some(path, negate(related))) : some(path, related);
    // Compared in memory, the condition of a step that repeats would walk cyclic data again and again.
    const repeats = context.question === 'dataOnly' && rule.depth !== undefined && rows !== NONE;
    return repeats ? 'it repeats' : rows;
  };

  /** Decides the step for any row, which leaves a condition. */
  const decideAsCondition = (context: Context): MaybePromise<Verdict> =>
    andThen(decideRelated(context, ANY_ROW), (related) => {
      const asked: Rule = context.isNegated ? { kind: 'not', rule } : rule;
      const verdict = dependsOn(asked, leadingTo(toCondition(related), context));
      if (verdict === true || related === true) return verdict;
      return { ...verdict, causes: [related] };
    });

  /** Decides the step on the related objects that are loaded, and as a condition if they do not tell. */
  const decideOnObject = (context: Context): MaybePromise<Verdict> =>
    andThen(context.target?.read(context), (object) => {
      if (object === undefined) return { rule };
      if (object === ANY_ROW) return decideAsCondition(context);

      const notes: string[] = [];
      const { related, isComplete } = findRelated(object, path, notes, context.target?.shape);
      // A last `undefined` stands for all those that were not loaded.
      const parts = isComplete ? related : [...related, undefined];
      const decidePart = (part: object | undefined): MaybePromise<Verdict> => {
        if (part) return decideRelated(context, part);
        if (context.target?.canAsk) return dependsOn(rule, 'it was not loaded');
        return { ...unknownFor(rule, notes.join('; ')), lacksData: true };
      };
      const decided = combine(groupIn(context, 'anyOf'), rule, parts, context, decidePart);
      return andThen(decided, (verdict) => {
        // The database is asked about the object that the rule began at, so about this whole step.
        if (verdict !== true && verdict.undecided) return decideAsCondition(context);
        return wrapVerdict(rule, verdict);
      });
    });

  return (context) => {
    const { target, evaluation } = context;
    // A rule that is tried out alone has no object to start from, and may hold for some.
    if (!target && evaluation.isTrial) return decideAsCondition(context);
    if (testsCount(context) || target?.object === ANY_ROW) return decideOnObject(context);
    // Only an `anyone` or a `platform` inside could hold. If none can for any row, nothing is loaded.
    return andThen(decideAsCondition({ ...context, question: 'dataOnly' }), (verdict) =>
      toCondition(verdict) === NONE ? { rule } : decideOnObject(context),
    );
  };
}
