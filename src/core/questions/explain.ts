// Turns the trace of a rule into the tree of `explain`, and into the reason of a denial.
import { andThen, type MaybePromise } from '../maybe-promise.js';
import { type Context, groupIn, IN_TENANT, type Target } from '../rules/context.js';
import { describeRule } from '../rules/kinds.js';
import { isGroup, type Rule } from '../rules/rule.js';
import type { Unmet } from '../rules/verdict.js';
import { oneLine } from '../values.js';
import { describeCause } from './notes.js';
import { type Trace, traceRule } from './trace.js';

/** What `AuthzService.explain` gives. `String()` of it prints the tree. It shows rules and data, so keep it from callers. */
export interface Explanation {
  readonly rule: Rule;
  /** What is `unknown` lets no one in, also under `not`. A part is `skipped` if the answer did not need it. */
  readonly result: 'holds' | 'fails' | 'unknown' | 'skipped';
  /** The value that decided, or what could not be looked at. */
  readonly note?: string;
  readonly parts: readonly Explanation[];
  toString(): string;
}

type Result = Explanation['result'];

/** A trace with what it comes to. Under `not`, a part that `holds` is one that is known not to. */
interface Judged {
  readonly trace: Trace;
  readonly result: Result;
  readonly parts: readonly Judged[];
}

const MARKS = { holds: '✓', fails: '✗', unknown: '?', skipped: '-' };
/** A `through` over a loaded list has parts for each of its rows. */
const MAX_LINES = 200;

/** Says of each part of a rule whether it holds, and why. */
export function explainRule(
  rule: Rule,
  context: Context,
  targets: readonly Target[],
): MaybePromise<Explanation> {
  return andThen(traceRule(rule, context, targets, false), (trace) =>
    toExplanation(judgeWhole(trace)),
  );
}

/**
 * As `explainRule`, for a rule that has failed. No function of the app runs again. Where the
 * database decided, it also gives the verdict with only the parts that failed.
 */
export function explainFailure(
  rule: Rule,
  context: Context,
  targets: readonly Target[],
): MaybePromise<{ tree: () => Explanation; failed: Unmet | undefined }> {
  return andThen(traceRule(rule, context, targets, true), (trace) => {
    const whole = judgeWhole(trace);
    return {
      tree: () => toExplanation(whole),
      failed: wasAsked(trace) ? keepFailed(whole) : undefined,
    };
  });
}

function wasAsked({ answer, parts }: Trace): boolean {
  return answer !== undefined || parts.some(wasAsked);
}

/** The whole rule is one line, with the tenant tests among its parts. */
function judgeWhole(trace: Trace): Judged {
  const { result, parts } = judge(trace);
  const run = parts.at(-1) as Judged;
  const tenantTests = parts.slice(0, -1);
  // An object that has a tenant must be there, also for `platform`.
  const isMissing = tenantTests.some((test) => test.trace.context.target?.object === undefined);
  const all = [...tenantTests, ...run.parts];
  return { trace: run.trace, result: isMissing ? 'fails' : result, parts: all };
}

function judge(trace: Trace): Judged {
  const parts = keepDecisiveRuns(trace.parts.map(judge));
  return { trace, result: findResult(trace, parts), parts };
}

/**
 * `withinTenant` may run a rule twice on one object: as the tenant's own, and by its `platform`
 * parts alone. This keeps the run that decided, and each tenant test that stood in the way.
 */
function keepDecisiveRuns(parts: readonly Judged[]): Judged[] {
  const tenantTests = parts.filter(({ trace }) => trace.rule === IN_TENANT);
  const failedTests = tenantTests.filter(
    ({ result }) => result === 'fails' || result === 'unknown',
  );
  const isSecondRun = (first?: Judged, second?: Judged): boolean =>
    first?.trace.rule === second?.trace.rule &&
    first?.trace.context.standing !== second?.trace.context.standing &&
    first?.trace.context.target === second?.trace.context.target;
  const secondDecides = ({ result, trace: { context } }: Judged): boolean =>
    result === 'holds' ||
    failedTests.some(({ trace }) => !context.target || trace.context.target === context.target);

  return parts.filter((part, index) => {
    if (part.trace.rule === IN_TENANT) return failedTests.includes(part);
    const next = parts[index + 1];
    if (next && isSecondRun(part, next)) return !secondDecides(next);
    return !isSecondRun(parts[index - 1], part) || secondDecides(part);
  });
}

function findResult(trace: Trace, parts: readonly Judged[]): Result {
  const { verdict, answer, context } = trace;
  if (verdict === true || answer === true) return 'holds';
  if (answer === null || typeof verdict.undecided?.condition === 'string') return 'unknown';
  if (verdict.undecided && answer === undefined) return 'skipped';

  const results = parts.map(({ result }) => result);
  if (needsAllParts(trace) && results.includes('fails')) return 'fails';
  if (results.includes('unknown')) return 'unknown';
  // A test of the caller fails if there is none, under `not` too.
  const lacksCaller = context.isNegated && !context.caller && parts.length === 0;
  return lacksCaller || isUnknown(verdict, trace) ? 'unknown' : 'fails';
}

function needsAllParts({ rule, context }: Trace): boolean {
  return isGroup(rule) && groupIn(context, rule.kind) === 'allOf';
}

/** Whether the part itself could not be decided. A cause that names another rule is a part of its own. */
function isUnknown(unmet: Unmet, trace: Trace): boolean {
  if (unmet.rule !== trace.rule) return false;
  if (unmet.isUnknown || unmet.lacksData) return true;
  return unmet.causes?.some((cause) => isUnknown(cause, trace)) ?? false;
}

/** Makes the verdict that the evaluator would have given with all data in hand. */
function keepFailed({ trace, parts }: Judged): Unmet {
  const { rule, verdict } = trace;
  const causes = parts
    .filter((part) => part.trace.rule !== IN_TENANT)
    .filter(({ result }) => result === 'fails' || result === 'unknown')
    .map(keepFailed);
  const [first] = causes;
  if (!first) return parts.length === 0 && verdict !== true ? withoutSteps(verdict) : { rule };
  return needsAllParts(trace) ? first : { rule, causes };
}

/** The causes of a step that repeats were not asked about, so they may not be blamed. */
function withoutSteps(unmet: Unmet): Unmet {
  return unmet.rule.kind === 'relation' ? unmet : { ...unmet, causes: undefined };
}

function toExplanation({ trace, result, parts }: Judged): Explanation {
  const { rule, context } = trace;
  const ran = parts.map(toExplanation);
  const note = describeCause(trace, result, parts);
  return new Tree(rule, context.isNegated ? flip(result) : result, note, inWrittenOrder(rule, ran));
}

function flip(result: Result): Result {
  if (result === 'holds') return 'fails';
  return result === 'fails' ? 'holds' : result;
}

/** The evaluator tries cheap parts first. This puts them back in order, with those that did not run. */
function inWrittenOrder(rule: Rule, ran: readonly Explanation[]): readonly Explanation[] {
  if (!isGroup(rule)) return ran;
  const left = [...ran];
  const written = rule.rules.map((part) => {
    const index = left.findIndex((one) => one.rule === part);
    return index === -1 ? skip(part) : (left.splice(index, 1)[0] as Explanation);
  });
  return [...left, ...written];
}

function skip(rule: Rule): Explanation {
  return new Tree(rule, 'skipped', undefined, []);
}

class Tree implements Explanation {
  declare readonly note?: string;

  constructor(
    readonly rule: Rule,
    readonly result: Result,
    note: string | undefined,
    readonly parts: readonly Explanation[],
  ) {
    if (note) this.note = note;
  }

  toString(): string {
    const lines = listLines(this, '');
    const more = lines.splice(MAX_LINES).length;
    return (more > 0 ? [...lines, `and ${more} more lines`] : lines).join('\n');
  }
}

function listLines(part: Explanation, indent: string): string[] {
  const { result, note, parts } = part;
  const line = oneLine(`${MARKS[result]} ${describeLine(part)}${note ? ` (${note})` : ''}`);
  return [indent + line, ...parts.flatMap((inner) => listLines(inner, `${indent}  `))];
}

/** Puts a part into words, without what the lines below it say. */
function describeLine({ rule, parts }: Explanation): string {
  if (parts.every((part) => part.rule === IN_TENANT)) return describeRule(rule);
  if (rule.kind === 'anyOf') return 'any of';
  if (rule.kind === 'allOf') return 'all of';
  if (rule.kind === 'through') return `through ${rule.field}`;
  return 'rule' in rule ? rule.kind : describeRule(rule);
}
