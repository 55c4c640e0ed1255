// Decides rules for lists of objects. However many there are of either, the database is asked once.
import { andThen, attempt, inTurn, isPending, type MaybePromise } from '../maybe-promise.js';
import { ALL, type Condition, meets, type Truth } from '../rules/condition.js';
import { type Evaluation, Target } from '../rules/context.js';
import { compileRule } from '../rules/evaluate.js';
import type { Rule } from '../rules/rule.js';
import { withinTenant } from '../rules/tenant-boundary.js';
import { lacksData, toCondition } from '../rules/verdict.js';
import { isRecord } from '../values.js';
import { readField } from '../values.js';
import { assertOneObject, evaluateForRows } from './decide.js';
import { askAll } from './inquiry.js';
import { findFilterProblem } from './query-problems.js';
import type { ResourceType } from './resource-type.js';

/**
 * What a rule, with the tenant test, says of one object. Only `holds` lets a caller in.
 *
 * - `fails`: it is known not to hold.
 * - `unknown`: the object lacks what the rule reads, and there is no row to ask, as for a DTO with no id.
 * - `gone`: the object lacks what the rule reads, and its row is not there.
 * - `other`: the source can tell that the object is of another resource.
 */
export type Outcome = 'holds' | 'fails' | 'unknown' | 'gone' | 'other';

/** What one object does not tell about one rule. */
interface OpenQuestion {
  readonly rule: Rule;
  readonly object: object;
  /** The rule's outcomes, and the object's place in them. */
  readonly outcomes: Outcome[];
  readonly index: number;
  readonly condition: Condition;
}

/** How many objects may wait at once: enough to hide latency, and no more than a usual connection pool. */
const CONCURRENCY = 10;

/**
 * Gives for each rule the outcome for each object. All rules share one query where the source
 * allows it, and need none where the objects tell.
 *
 * @param tellsGone The rules for which `gone` is told from `fails`. That takes one more query, and
 *   only if the database has refused an object.
 */
export function decideRules(
  rules: readonly Rule[],
  evaluation: Evaluation,
  type: ResourceType | undefined,
  objects: readonly unknown[],
  tellsGone: readonly Rule[] = [],
): MaybePromise<Outcome[][]> {
  const blank = startOutcomes(type, objects);
  const open: OpenQuestion[] = [];
  const inMemory = inTurn(rules, (rule) =>
    decideInMemory(rule, evaluation, type, objects, blank.slice(), open),
  );
  const decided = andThen(inMemory, (all) => {
    if (open.length === 0 || !type) return all;
    return askSource(type, open, tellsGone).then(() => all);
  });
  if (!evaluation.mayHaveWritten || !type?.hasSource) return decided;
  return andThen(decided, (all) => dropStalePasses(rules, evaluation, type, objects, all));
}

/**
 * Fails each pass that a loaded relation gave, and that the database no longer gives. A pass stands
 * where the database cannot tell, as for the row that a handler has deleted.
 */
function dropStalePasses(
  rules: readonly Rule[],
  evaluation: Evaluation,
  type: ResourceType,
  objects: readonly unknown[],
  all: Outcome[][],
): MaybePromise<Outcome[][]> {
  const { source, shape } = type;
  if (!source || !shape?.fields || shape === shape.afterWrites) return all;
  const holders = [...shape.fields].filter(([, { kind }]) => kind !== 'column');
  const loaded = [...objects.keys()].filter(
    (index) =>
      all.some((outcomes) => outcomes[index] === 'holds') &&
      holders.some(([name]) => readField(objects[index], name) !== undefined),
  );
  if (loaded.length === 0) return all;

  const now = all.map((outcomes) => outcomes.slice());
  const open: OpenQuestion[] = [];
  const listed = inTurn([...rules.entries()], ([at, rule]) =>
    andThen(evaluateForRows(rule, evaluation, type), (verdict) => {
      const condition = toCondition(verdict);
      if (typeof condition === 'string') return;
      const outcomes = now[at] as Outcome[];
      const doubted = loaded.filter(
        (index) =>
          outcomes[index] === 'holds' &&
          meets(objects[index], condition, undefined, shape.afterWrites) === undefined,
      );
      if (doubted.length === 0 || findFilterProblem(source, condition)) return;
      for (const index of doubted)
        open.push({ rule, object: objects[index] as object, outcomes, index, condition });
    }),
  );
  return andThen(listed, () => {
    if (open.length === 0) return all;
    return askSource(type.afterWrites(), open, rules).then(() =>
      all.map((outcomes, at) =>
        outcomes.map((outcome, index) => (now[at]?.[index] === 'fails' ? 'fails' : outcome)),
      ),
    );
  });
}

/** Whether one rule holds for each object. It throws for an object of another resource. */
export function decideEach(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType | undefined,
  objects: readonly unknown[],
): MaybePromise<boolean[]> {
  return andThen(decideRules([rule], evaluation, type, objects), ([outcomes = []]) =>
    toPasses(outcomes, evaluation, type),
  );
}

/** As `decideEach`, for rules that each have their own objects. They share one query, and one that throws fails alone. */
export function decideTogether(
  questions: readonly (readonly [Rule, readonly unknown[]])[],
  evaluation: Evaluation,
  type: ResourceType,
): Promise<boolean[]>[] {
  const open: OpenQuestion[] = [];
  const inMemory = questions.map(async ([rule, objects]) =>
    decideInMemory(rule, evaluation, type, objects, startOutcomes(type, objects), open),
  );
  const asking = Promise.allSettled(inMemory).then(() =>
    open.length > 0 ? askSource(type, open, []) : undefined,
  );
  const mayBeStale = evaluation.mayHaveWritten && type.hasSource;
  return questions.map(async ([rule, objects], at) => {
    const [decided = []] = await Promise.all([inMemory[at], asking]);
    const [outcomes = []] = mayBeStale
      ? await dropStalePasses([rule], evaluation, type, objects, [decided])
      : [decided];
    return toPasses(outcomes, evaluation, type);
  });
}

/**
 * Makes a test of a rule that neither waits nor asks the database. It gives `undefined` for an object
 * that does not tell. There is none for a rule that runs the app's code on an object.
 */
export function makeQuickTest(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType,
): MaybePromise<((object: unknown) => Truth) | undefined> {
  return andThen(evaluateForRows(rule, evaluation, type, 'dataOnly'), (verdict) => {
    const rows = toCondition(verdict);
    if (typeof rows === 'string') return undefined;
    return (object: unknown): Truth => {
      const isComparable = isRecord(object) && !type.isOfOtherResource(object);
      const shape = evaluation.mayHaveWritten ? type.shape?.afterWrites : type.shape;
      return isComparable ? meets(object, rows, undefined, shape) : undefined;
    };
  });
}

/** Says which outcomes let a caller in. It throws for an object of another resource. */
export function toPasses(
  outcomes: readonly Outcome[],
  { place }: Evaluation,
  type: ResourceType | undefined,
): boolean[] {
  if (type && outcomes.includes('other')) throw type.otherResourceError(place);
  return outcomes.map((outcome) => outcome === 'holds');
}

export async function filterBy<Item>(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType | undefined,
  items: readonly Item[],
): Promise<Item[]> {
  for (const item of items) assertOneObject(item, evaluation.place);
  const holds = await decideEach(rule, evaluation, type, items);
  return items.filter((_item, index) => holds[index]);
}

/** Whether each object meets a condition. The source is asked once, about those that do not tell. */
export function meetEach(
  condition: Condition,
  type: ResourceType,
  objects: readonly unknown[],
): MaybePromise<boolean[]> {
  const { shape } = type;
  const truths = objects.map((object) => meets(object, condition, undefined, shape));
  if (!shape || !truths.includes(undefined)) return truths.map((truth) => truth === true);

  const inquiry = type.startInquiry();
  for (const [index, truth] of truths.entries())
    if (truth === undefined) inquiry.add(objects[index] as object, condition);
  return andThen(inquiry.answer(), (answers) => {
    let next = 0;
    return truths.map((truth) => (truth ?? answers[next++]) === true);
  });
}

/** Gives the outcomes that need no rule. All others are `unknown`. */
function startOutcomes(type: ResourceType | undefined, objects: readonly unknown[]): Outcome[] {
  return objects.map((object) => {
    if (object === null || object === undefined) return 'fails';
    return type?.isOfOtherResource(object) ? 'other' : 'unknown';
  });
}

/** Fills in the outcomes that are still `unknown`, and adds to `open` what only the database can say. */
function decideInMemory(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType | undefined,
  objects: readonly unknown[],
  outcomes: Outcome[],
  open: OpenQuestion[],
): MaybePromise<Outcome[]> {
  const shape = type?.shape;
  const leaveOpen = (index: number, condition: Condition): void => {
    if (shape) open.push({ rule, object: objects[index] as object, outcomes, index, condition });
  };

  const compareAll = (condition: Condition): void => {
    for (let index = 0; index < objects.length; index++) {
      if (outcomes[index] !== 'unknown') continue;
      const truth = meets(objects[index], condition, undefined, shape);
      if (truth !== undefined) outcomes[index] = toOutcome(truth);
      else leaveOpen(index, condition);
    }
  };

  const evaluateOne = (index: number): MaybePromise<void> => {
    const target = new Target(type, objects[index]);
    const context = evaluation.contextFor(target);
    return andThen(withinTenant(rule, compileRule(rule), context, [target]), (verdict) => {
      if (verdict === true) outcomes[index] = 'holds';
      else if (verdict.undecided) {
        const { condition } = verdict.undecided;
        if (typeof condition !== 'string') leaveOpen(index, condition);
      } else if (!lacksData(verdict) && !lacksData(target.tenantVerdict)) outcomes[index] = 'fails';
    });
  };

  // What depends on the caller alone is decided once. Objects then need only be compared with what is left.
  const forAll =
    objects.length > 1 ? evaluateForRows(rule, evaluation, type, 'dataOnly') : undefined;
  const decided = andThen(forAll, (verdict) => {
    const rows = verdict ? toCondition(verdict) : 'it is one object';
    if (typeof rows !== 'string') {
      compareAll(rows);
      return undefined;
    }
    const undecided = [...outcomes.keys()].filter((index) => outcomes[index] === 'unknown');
    return inParallel(undecided, evaluateOne);
  });
  return andThen(decided, () => outcomes);
}

async function askSource(
  type: ResourceType,
  open: readonly OpenQuestion[],
  tellsGone: readonly Rule[],
): Promise<void> {
  const inquiry = type.startInquiry();
  for (const { object, condition } of open) inquiry.add(object, condition);
  const truths = await inquiry.answer();
  for (const [at, { outcomes, index }] of open.entries()) outcomes[index] = toOutcome(truths[at]);

  const refused = open.filter(({ rule }, at) => truths[at] === false && tellsGone.includes(rule));
  if (refused.length === 0 || !type.source) return;
  const [exists] = await askAll(type.source, [
    { objects: refused.map(({ object }) => object), condition: ALL },
  ]);
  for (const [at, { outcomes, index }] of refused.entries())
    if (exists?.[at] === false) outcomes[index] = 'gone';
}

function toOutcome(truth: Truth): Outcome {
  if (truth === undefined) return 'unknown';
  return truth ? 'holds' : 'fails';
}

/** Works through the items, and stops at an error. It makes a promise only for an item that waits. */
function inParallel<Item>(
  items: readonly Item[],
  work: (item: Item) => MaybePromise<void>,
): MaybePromise<unknown> {
  let next = 0;
  const lane = async (first: PromiseLike<void>): Promise<void> => {
    try {
      await first;
      while (next < items.length) {
        const done = work(items[next++] as Item);
        if (isPending(done)) await done;
      }
    } catch (error) {
      next = items.length;
      throw error;
    }
  };
  const lanes: Promise<void>[] = [];
  while (next < items.length && lanes.length < CONCURRENCY) {
    const done = attempt(
      () => work(items[next++] as Item),
      (error) => {
        next = items.length;
        return Promise.reject(error as Error);
      },
    );
    if (isPending(done)) lanes.push(lane(done));
  }
  return lanes.length > 0 ? Promise.all(lanes) : undefined;
}
