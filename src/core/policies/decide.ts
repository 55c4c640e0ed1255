import { DenialError } from '../errors/denial.js';
import {
  andThen,
  attempt,
  firstOtherThan,
  inTurn,
  isPending,
  type MaybePromise,
} from '../maybe-promise.js';
import { type Condition, meets, NONE } from '../rules/condition.js';
import { ANY_ROW, type Context, type Evaluation, NO_OBJECT, Target } from '../rules/context.js';
import { compileRule } from '../rules/evaluate.js';
import type { Rule } from '../rules/rule.js';
import { withinTenant } from '../rules/tenant-boundary.js';
import { addNotes, toCondition, toDenial, type Unmet, type Verdict } from '../rules/verdict.js';
import type { ResourceType } from './resource-type.js';

/** `undefined` when the rule holds. A `DenialError` is costly to make, and most askers need none. */
export type Refusal = (() => DenialError) | undefined;

/** How many objects may wait at once: enough to hide latency, and no more than a usual connection pool. */
const CONCURRENCY = 10;

/** Decides a rule on its objects, tenant included, and asks the database what they do not tell. */
export function decide(
  rule: Rule,
  context: Context,
  targets: readonly Target[],
): MaybePromise<Verdict> {
  const verdict = withinTenant(rule, compileRule(rule), context, targets);
  const { target } = context;
  return target?.canAsk ? andThen(verdict, (inMemory) => target.askSource(inMemory)) : verdict;
}

/** Makes the answer for a rule that failed. An object that the caller may not know of is answered as a missing one is. */
export function refusalFor(
  unmet: Unmet,
  evaluation: Evaluation,
  targets: readonly Target[],
): MaybePromise<Refusal> {
  const hidden = firstOtherThan<Target, Target | undefined>(undefined, targets, (target) =>
    andThen(!target.wasRead || isKnownTo(evaluation, target), (isKnown) =>
      isKnown ? undefined : target,
    ),
  );
  return andThen(hidden, (target) => () => {
    if (target && !target.isInTenant) return notFound(target);
    const denial = toDenial(unmet);
    if (target) return notFound(target, `; it is concealed, and the rule ${denial.reason}`);
    const { isMember, caller } = evaluation;
    if (isMember) return denial;
    if (!caller) {
      const reason = `no caller is signed in, and the rule ${denial.reason}`;
      return new DenialError('credentials_missing', reason);
    }
    const reason = `'${caller.id}' is not a member of the call's tenant, and ${denial.reason}`;
    return new DenialError('forbidden', reason);
  });
}

/** Makes the 404 for an object. Only the reason, which no caller sees, tells a hidden object from a missing one. */
export function notFound({ type, tenantVerdict }: Target, why = ''): DenialError {
  const missing = type?.notFound().reason ?? 'no such resource';
  return new DenialError('resource_not_found', addNotes(missing + why, tenantVerdict));
}

/** Whether the caller may know of the object: it is the tenant's own and, under `conceal`, they may read it. */
function isKnownTo(evaluation: Evaluation, target: Target): MaybePromise<boolean> {
  const { type, object } = target;
  const context = evaluation.contextFor(target);
  if (object === undefined || object === NO_OBJECT) return false;
  const verdict = type?.policy?.conceal
    ? decide(findReadRule(type), context, [target])
    : andThen(target.inTenant(context), (inTenant) => target.askSource(inTenant));
  return andThen(verdict, (known) => known === true);
}

/** What an object must pass to be seen at all: its `read` action, if it has one. `decide` adds its tenant. */
export function findReadRule({ policy }: ResourceType): Rule {
  return policy?.actions.get('read') ?? ANYONE;
}

export const ANYONE: Rule = { kind: 'anyone' };

/** The rows for which a rule holds, or why no query can say. */
export function evaluateForRows(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType | undefined,
  question: 'query' | 'dataOnly' = 'query',
): MaybePromise<Verdict> {
  const target = new Target(type, ANY_ROW);
  return withinTenant(rule, compileRule(rule), evaluation.contextFor(target, question), [target]);
}

/** Whether the rule holds for each object. The database is asked once for each question, however many objects have it. */
export function decideEach(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType | undefined,
  objects: readonly unknown[],
): MaybePromise<boolean[]> {
  // What depends on the caller alone is decided once. Most objects then need only be compared with what is left.
  const forAll =
    objects.length > 1 ? evaluateForRows(rule, evaluation, type, 'dataOnly') : undefined;
  return andThen(forAll, (verdict) => {
    const rows = verdict ? toCondition(verdict) : 'it is one object';
    const holds = new Array<boolean>(objects.length).fill(false);
    const undecided: number[] = [];
    for (let index = 0; index < objects.length; index++) {
      const object = objects[index];
      if (object === null || object === undefined) continue;
      const truth = typeof rows === 'string' ? undefined : meets(object, rows);
      if (truth === undefined) undecided.push(index);
      else holds[index] = truth;
    }
    if (undecided.length === 0) return holds;

    // The others are decided one by one, and what they do not tell is gathered for the database.
    const queries: Queries = new Map();
    const evaluate = compileRule(rule);
    const decided = inParallel(undecided, (index) => {
      const target = new Target(type, objects[index]);
      const inMemory = withinTenant(rule, evaluate, evaluation.contextFor(target), [target]);
      return andThen(inMemory, (one) => {
        if (one === true) holds[index] = true;
        else if (target.canAsk) addToQuery(queries, toCondition(one), index);
      });
    });
    const asked = andThen(decided, () =>
      inTurn([...queries.values()], async ({ condition, indexes }) => {
        const answers = await type?.matching(
          indexes.map((index) => objects[index] as object),
          condition,
        );
        for (const [at, index] of indexes.entries()) holds[index] = answers?.[at] === true;
      }),
    );
    return andThen(asked, () => holds);
  });
}

/** By the text of a condition: the places in a list of the objects to ask it of. */
type Queries = Map<string, { condition: Condition; indexes: number[] }>;

function addToQuery(queries: Queries, condition: Condition | string, index: number): void {
  if (condition === NONE || typeof condition === 'string') return;
  const key = JSON.stringify(condition, (_key, value: unknown) =>
    typeof value === 'bigint' ? [String(value)] : value,
  );
  const query = queries.get(key) ?? { condition, indexes: [] };
  queries.set(key, query);
  query.indexes.push(index);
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

/** Throws for a list or a promise. In a list, one item's relation would answer for all. In either, `!resource.locked` would pass. */
export function assertOneObject(resource: unknown, place: string): void {
  if (Array.isArray(resource))
    throw new TypeError(
      `${place}: expected one object and got a list. Use filter() on a list of objects.`,
    );
  if (isPending(resource))
    throw new TypeError(`${place}: expected an object and got a promise. Is an await missing?`);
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
