// Runs the evaluator, and records what it says of each part of a rule.
import { andThen, inTurn, type MaybePromise } from '../maybe-promise.js';
import { type Condition, negate, some } from '../rules/condition.js';
import { ANY_ROW, type Context, type Evaluator, IN_TENANT, type Target } from '../rules/context.js';
import { makeCompiler } from '../rules/evaluate.js';
import type { Rule, ThroughRule } from '../rules/rule.js';
import { TargetList } from '../rules/target-list.js';
import { withinTenant } from '../rules/tenant-boundary.js';
import { toCondition, type Verdict } from '../rules/verdict.js';

/** One part of a rule, as the evaluator decided it. */
export interface Trace {
  readonly rule: Rule;
  readonly context: Context;
  readonly verdict: Verdict;
  /** The parts that ran. The whole rule and each `through` have those of each object, and its tenant test. */
  readonly parts: readonly Trace[];
  /** Set where the verdict was left to the database: whether the part passes. `null` if there was no row to ask. */
  answer?: boolean | null;
}

/** What the database is asked about one part. */
interface Question {
  readonly trace: Trace;
  readonly target: Target;
  readonly condition: Condition;
}

/**
 * Decides a rule as `decide` does. What is left to the database is asked part by part, in one query
 * where the source allows it.
 *
 * @param hasFailed The rule was decided before, and failed. That spares the questions whose answer follows from it.
 */
export function traceRule(
  rule: Rule,
  start: Context,
  given: readonly Target[],
  hasFailed: boolean,
): MaybePromise<Trace> {
  // Parts run one after another, so one list is enough to gather those of the part that is running.
  let siblings: Trace[] = [];
  const record = (part: Rule, evaluate: Evaluator): Evaluator => {
    return (context) => {
      const outer = siblings;
      const inner: Trace[] = (siblings = []);
      return andThen(evaluate(context), (verdict) => {
        outer.push({ rule: part, context, verdict, parts: listShownParts(part, inner) });
        siblings = outer;
        return verdict;
      });
    };
  };

  const compile = makeCompiler(record);
  const evaluation = start.evaluation.repeatWith(compile);
  const { findTarget } = evaluation;
  evaluation.findTarget = findTarget && ((part) => toOneObject(findTarget(part), part));
  const targets = given.map((target) => toOneObject(target, IN_TENANT));
  const context = { ...start, evaluation };
  return andThen(withinTenant(rule, compile(rule), context, targets), (verdict) => {
    const tenantTests = targets.flatMap((target) => traceTenantTest({ ...context, target }));
    const whole: Trace = { rule, context, verdict, parts: [...tenantTests, ...siblings] };
    return andThen(askSources(whole, hasFailed), () => whole);
  });
}

/** One object stands for a list of ids, which would otherwise take lines and a query for each. */
function toOneObject(target: Target, part: Rule): Target {
  return target instanceof TargetList ? target.findExample(part) : target;
}

function listShownParts(rule: Rule, tried: readonly Trace[]): readonly Trace[] {
  if (rule.kind === 'through') return listRelatedParts(rule, tried);
  // `@CanList` tests the tenant of its rows itself.
  const [first] = tried;
  const isList = rule.kind === 'can' && rule.list === true;
  return isList && first ? [...traceTenantTest(first.context), ...tried] : tried;
}

/** Of all that a `through` tried, keeps what its verdict rests on. */
function listRelatedParts({ depth }: ThroughRule, tried: readonly Trace[]): Trace[] {
  const counted = tried.filter(({ context }) => context.question !== 'dataOnly');
  const asCondition = counted.filter(({ context }) => context.target?.object === ANY_ROW);
  // Written out, a step that repeats would be the same lines and a deeper query for each turn.
  if (asCondition.length > 0 && depth !== undefined) return [];
  const parts = asCondition.length > 0 ? asCondition : counted;
  return parts.flatMap((part, index) => {
    const isNextObject = part.context.target !== parts[index - 1]?.context.target;
    return isNextObject ? [...traceTenantTest(part.context), part] : part;
  });
}

function traceTenantTest(context: Context): Trace[] {
  const { target } = context;
  if (!target?.wasRead || !target.type?.hasTenant) return [];
  // The test is the same under `not`.
  const unnegated = { ...context, isNegated: false };
  return [{ rule: IN_TENANT, context: unnegated, verdict: target.tenantVerdict, parts: [] }];
}

function askSources(whole: Trace, hasFailed: boolean): MaybePromise<unknown> {
  const failed = hasFailed ? toCondition(whole.verdict) : 'it is not known';
  const open: Question[] = [];
  for (const question of listQuestions(whole, undefined, (condition) => condition)) {
    const isImplied = typeof failed !== 'string' && isAlternative(question.condition, failed);
    if (isImplied) question.trace.answer = false;
    else open.push(question);
  }
  return inTurn([...new Set(open.map(({ target }) => target))], (target) => {
    const inquiry = target.type?.startInquiry();
    const questions = open.filter((question) => question.target === target);
    for (const { condition } of questions) inquiry?.add(target.object as object, condition);
    return andThen(inquiry?.answer(), (truths) => {
      for (const [index, { trace }] of questions.entries()) trace.answer = truths?.[index] ?? null;
    });
  });
}

/**
 * Lists a question for each part on which the answer of the database depends.
 *
 * @param origin The object that the `through` steps above the part began at.
 * @param fromOrigin Turns a condition on the part's object into one on that.
 */
function listQuestions(
  trace: Trace,
  origin: Target | undefined,
  fromOrigin: (condition: Condition) => Condition,
): Question[] {
  const { rule, context, verdict, parts } = trace;
  const target = context.steps ? origin : context.target;
  // The endpoint names several objects, and each part has its own.
  if (!target) return parts.flatMap((part) => listQuestions(part, undefined, fromOrigin));

  const condition = verdict === true ? undefined : verdict.undecided?.condition;
  if (typeof condition !== 'object' || !target.canAsk || target.object === ANY_ROW) return [];
  const fromInside = (inner: Condition): Condition => {
    if (rule.kind !== 'through') return fromOrigin(inner);
    const path = rule.field.split('.');
    return fromOrigin(context.isNegated ? negate(some(path, negate(inner))) : some(path, inner));
  };
  return [
    { trace, target, condition: fromOrigin(condition) },
    ...parts.flatMap((part) => {
      const isStep = part.context.steps !== context.steps;
      return listQuestions(part, target, isStep ? fromInside : fromOrigin);
    }),
  ];
}

/** Whether the whole condition holds wherever the part does, as far as their form shows. */
function isAlternative(part: Condition, whole: Condition): boolean {
  if (part === whole) return true;
  if (whole.kind === 'or') return whole.conditions.some((one) => isAlternative(part, one));
  if (whole.kind !== 'some' || part.kind !== 'some') return false;
  const isSameStep = part.path.join('.') === whole.path.join('.');
  return isSameStep && isAlternative(part.condition, whole.condition);
}
