// Leaves objects out of a field's value, in each form that GraphQL takes for a list.

import type { Candidate } from '../../core/fields/level.js';
import { andThen, attempt, isPending, type MaybePromise } from '../../core/maybe-promise.js';
import { MAX_ERRORS } from './denial-limit.js';
import { readInfo } from './graphql.call.js';
import type { Resolve } from './schema.js';
import { isStreamed } from './selection.js';

/** Stands for an object that the caller may not read. */
const HIDDEN = Symbol('hidden');

/** Gives what takes the place of an object that is not served. */
export type Verdicts = (object: unknown) => typeof HIDDEN | Error | undefined;
export type Judge = (objects: unknown[]) => MaybePromise<Verdicts>;

/** How many items of an async list are judged together, and so share their queries. */
const CHUNK = 1000;

/**
 * Gives a field's value without its hidden objects.
 *
 * @param depth How many lists its type has.
 * @param hide Gives what takes the place of an object that stands alone.
 */
export function leaveOut(
  value: unknown,
  depth: number,
  args: readonly unknown[],
  judge: Judge,
  hide: () => unknown,
): MaybePromise<unknown> {
  if (!isObject(value)) return value;
  if (depth === 0) {
    return andThen(judge([value]), (verdicts) => {
      const verdict = verdicts(value);
      if (verdict === HIDDEN) return hide();
      return verdict ? Promise.reject(verdict) : value;
    });
  }
  if (typeof value !== 'object' || value === null) return value;

  const filter = async (list: Iterable<unknown>): Promise<unknown[]> => {
    const given = [...list];
    const items = given.some(isPending) ? await Promise.all(given.map(toValueOrError)) : given;
    if (depth > 1) {
      const filterInner = (item: unknown): unknown => leaveOut(item, depth - 1, args, judge, hide);
      return Promise.all(items.map((item) => attempt(() => filterInner(item), toError)));
    }
    const verdicts = await judge(items.filter(isObject));
    const judged = items.map((item) => (isObject(item) && verdicts(item)) || item);
    return judged.filter((item) => item !== HIDDEN);
  };
  if (Symbol.iterator in value) return filter(value as Iterable<unknown>);
  if (!(Symbol.asyncIterator in value)) return value;
  return filterInChunks(value as AsyncIterable<unknown>, isStreamed(args) ? 1 : CHUNK, filter);
}

async function* filterInChunks(
  items: AsyncIterable<unknown>,
  size: number,
  filter: (chunk: unknown[]) => Promise<unknown[]>,
): AsyncIterable<unknown> {
  const chunk: unknown[] = [];
  try {
    for await (const item of items) {
      if (chunk.push(item) >= size) yield* await filter(chunk.splice(0));
    }
  } finally {
    // Also where the list has failed: its error comes after the items before it.
    if (chunk.length > 0) yield* await filter(chunk);
  }
}

/** Hides each of the objects that is not among those served. */
export function hideAllBut(served: readonly Candidate[], objects: Iterable<unknown>): Verdicts {
  const hidden = new Set(objects);
  for (const { object } of served) hidden.delete(object);
  return (object) => (hidden.has(object) ? HIDDEN : undefined);
}

/** Puts an error in the place of each object, where GraphQL reports it. A long list fails as a whole. */
export function failEach(objects: ReadonlySet<unknown>, cause: unknown): Verdicts {
  const error = toError(cause);
  if (objects.size > MAX_ERRORS) throw error;
  return (object) => (objects.has(object) ? error : undefined);
}

/** Whether GraphQL will take a value for an object of its type. */
function isObject(value: unknown): boolean {
  return value !== null && value !== undefined && !(value instanceof Error);
}

/** GraphQL reports an item that is an error in its place, as it does one that rejects. */
export function toValueOrError(item: unknown): MaybePromise<unknown> {
  return attempt(() => item, toError);
}

export function toError(error: unknown): Error {
  return error instanceof Error ? error : new Error('An item failed', { cause: error });
}

/** @param shape Such as `[Post!]!`. */
export function countLists(shape: string): number {
  return shape.lastIndexOf('[') + 1;
}

/** By the variables of an execution that has a null one: the place of the last object that was made to wait. */
const lastDelayed = new WeakMap<object, { path?: object } | false>();

/**
 * Lets the first guarded field of each object wait, in an execution that has a null variable. With one,
 * a caller can make a field's arguments fail at once. If that met a row which had not waited, GraphQL
 * would drop the rows before it that had, and their unhandled errors would end the process.
 */
export function withRowsInStep(resolve: Resolve): Resolve {
  return (...args) => {
    const value = resolve(...args);
    const { variableValues, path } = readInfo(args);
    if (!variableValues || isPending(value)) return value;
    let last = lastDelayed.get(variableValues);
    if (last === undefined) {
      last = Object.values(variableValues).includes(null) && {};
      lastDelayed.set(variableValues, last);
    }
    if (!last || last.path === path.prev) return value;
    last.path = path.prev;
    return Promise.resolve(value);
  };
}
