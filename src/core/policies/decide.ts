import { DenialError } from '../errors/denial.js';
import {
  andThen,
  attempt,
  firstOtherThan,
  inTurn,
  isPending,
  type MaybePromise,
} from '../maybe-promise.js';
import { type Condition, NONE } from '../rules/condition.js';
import type { Context, Evaluation } from '../rules/context.js';
import { explained, toDenial } from '../rules/denial.js';
import { compileRule } from '../rules/evaluate.js';
import { meets } from '../rules/meets.js';
import type { Rule } from '../rules/rule.js';
import { ANY_ROW, NO_OBJECT, Target, withinTenant } from '../rules/target.js';
import { toCondition, type Unmet, type Verdict } from '../rules/verdict.js';
import type { ResourceType } from './resource-type.js';

/** `undefined` when the rule holds. A `DenialError` is costly to make, and most askers need none. */
export type Refusal = (() => DenialError) | undefined;

export type ResourceTarget = Target<ResourceType>;

/** How many objects may wait at once: enough to hide latency, and no more than a usual connection pool. */
const CONCURRENCY = 10;

/** The verdict of a rule on its objects, tenant included, with nothing left open. */
export function decide(
  rule: Rule,
  context: Context,
  targets: readonly ResourceTarget[],
): MaybePromise<Verdict> {
  const verdict = withinTenant(rule, compileRule(rule), context, targets);
  const { target } = context;
  return target?.canAsk ? andThen(verdict, (open) => target.askSource(open)) : verdict;
}

/** The answer for a rule that failed. An object that the caller may not know of is answered as a missing one is. */
export function refusalFor(
  unmet: Unmet,
  evaluation: Evaluation,
  targets: readonly ResourceTarget[],
): MaybePromise<Refusal> {
  const hidden = firstOtherThan<ResourceTarget, ResourceTarget | undefined>(
    undefined,
    targets,
    (target) =>
      andThen(!target.wasRead || isKnownTo(evaluation, target), (isKnown) =>
        isKnown ? undefined : target,
      ),
  );
  return andThen(hidden, (target) => () => {
    if (target && !target.isInTenant) return notFound(target);
    const denial = toDenial(unmet);
    if (target) return notFound(target, `; it is concealed, and the rule ${denial.reason}`);
    if (evaluation.isMember) return denial;
    return evaluation.caller
      ? new DenialError(
          'forbidden',
          `'${evaluation.caller.id}' is not a member of the call's tenant, and ${denial.reason}`,
        )
      : new DenialError(
          'credentials_missing',
          `no caller is signed in, and the rule ${denial.reason}`,
        );
  });
}

/** Only the reason, which no caller sees, tells a hidden object from a missing one. */
export function notFound({ type, tenantVerdict }: ResourceTarget, why = ''): DenialError {
  const missing = type?.notFound().reason ?? 'no such resource';
  return new DenialError('resource_not_found', explained(missing + why, tenantVerdict));
}

function isKnownTo(evaluation: Evaluation, target: ResourceTarget): MaybePromise<boolean> {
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
  asks: 'query' | 'data' = 'query',
): MaybePromise<Verdict> {
  const target = new Target(type, ANY_ROW);
  return withinTenant(rule, compileRule(rule), evaluation.contextFor(target, asks), [target]);
}

/** Whether the rule holds for each object. The database is asked once for each question, however many objects have it. */
export function decideEach(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType | undefined,
  objects: readonly unknown[],
): MaybePromise<boolean[]> {
  // What the caller settles is settled once. Most objects then need only be compared with what is left.
  return andThen(
    objects.length > 1 ? evaluateForRows(rule, evaluation, type, 'data') : undefined,
    (verdict) => {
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

      const questions = new Map<string, { condition: Condition; indexes: number[] }>();
      const evaluate = compileRule(rule);
      const decided = inParallel(undecided, (index) => {
        const target = new Target(type, objects[index]);
        return andThen(
          withinTenant(rule, evaluate, evaluation.contextFor(target), [target]),
          (one) => {
            const condition = toCondition(one);
            holds[index] = one === true;
            if (
              one === true ||
              condition === NONE ||
              typeof condition === 'string' ||
              !target.canAsk
            )
              return;
            const key = JSON.stringify(condition, (_key, value: unknown) =>
              typeof value === 'bigint' ? [String(value)] : value,
            );
            const question = questions.get(key) ?? { condition, indexes: [] };
            questions.set(key, question);
            question.indexes.push(index);
          },
        );
      });
      const asked = andThen(decided, () =>
        inTurn([...questions.values()], async ({ condition, indexes }) => {
          const answers = await type?.matching(
            indexes.map((index) => objects[index] as object),
            condition,
          );
          for (const [at, index] of indexes.entries()) holds[index] = answers?.[at] === true;
        }),
      );
      return andThen(asked, () => holds);
    },
  );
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

/** In a list, one item's relation would answer for all. In either, `!resource.locked` would pass. */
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
