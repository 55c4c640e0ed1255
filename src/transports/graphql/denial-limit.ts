// A query can repeat a denied field by its aliases, and a list repeats it again for each row. An
// error, a log line and an event for each would let a small request fill the heap. So only the first
// denials of a result are reported. Every field is still decided, and a denied one is never resolved.

import type { Denial } from '../../core/errors/denial.js';
import { attempt, type MaybePromise } from '../../core/maybe-promise.js';
import { findInfoIndex, readInfo } from './graphql.call.js';
import type { Resolve } from './schema.js';

export const MAX_ERRORS = 1000;

const MESSAGE = 'Too many fields were denied. The others are null, and have no error of their own';

/** The denials of one result. */
interface Tally {
  /** Tells the events of a subscription apart, where they share their variables. */
  readonly rootValue: unknown;
  count: number;
  /** Each place and code that has been reported. */
  readonly kinds: Set<string>;
  overflow?: Overflow;
}

/** What stands for all denials of a result that are past the limit. */
interface Overflow {
  readonly first: Error;
  /** The `info` of the field that has `first` as its error. */
  sender?: object;
  /** The error of each further field that cannot be null. */
  readonly repeat: Error;
}

/** By the variables of an execution. Unlike its context, they are never another caller's. */
const tallies = new WeakMap<object, Tally>();
/** By each of its errors. */
const overflows = new WeakMap<object, Overflow>();

/**
 * Counts a denial. Past the limit it gives the one error that stands for the rest. The first denial
 * of each place and code is always reported, so that a flood of one kind cannot hide another.
 */
export function countDenial(
  place: string,
  { code, status }: Pick<Denial, 'code' | 'status'>,
  args: readonly unknown[],
  makeError: (denial: Omit<Denial, 'transport'>) => Error,
): Error | undefined {
  const { variableValues = {}, rootValue, fieldNodes } = readInfo(args);
  let tally = tallies.get(variableValues);
  if (!tally || !Object.is(tally.rootValue, rootValue)) {
    tally = { rootValue, count: 0, kinds: new Set() };
    tallies.set(variableValues, tally);
  }
  // An error has a location for each time that the query spells its field.
  tally.count += fieldNodes?.length ?? 1;
  const kind = `${place} ${code}`;
  const isFirst = !tally.kinds.has(kind);
  tally.kinds.add(kind);
  if (isFirst || tally.count <= MAX_ERRORS) return undefined;
  if (!tally.overflow) {
    const make = (): Error => makeError({ code, status, message: MESSAGE });
    const overflow: Overflow = { first: make(), repeat: makeRepeat(make) };
    overflows.set(overflow.first, overflow).set(overflow.repeat, overflow);
    tally.overflow = overflow;
  }
  return tally.overflow.first;
}

/**
 * A non-null field must fail, however many do. GraphQL would copy the error for each, with a stack,
 * unless it has a path already. Servers take such an error for one of GraphQL's own, and call its `toJSON`.
 */
function makeRepeat(makeError: () => Error): Error {
  const error = makeError();
  const { message, extensions } = error as Error & { extensions?: unknown };
  return Object.assign(error, { stack: '', path: [], toJSON: () => ({ message, extensions }) });
}

export function isOverflow(error: unknown): boolean {
  return overflows.has(error as object);
}

/**
 * What a resolver gives when it fails: `null` for a denial past the limit, and otherwise the error.
 * It rejects and never throws, since GraphQL would drop the pending items of a list, and leave
 * their errors unhandled.
 */
export function fail(error: unknown, info: object, mayBeNull: boolean): MaybePromise<null> {
  const overflow = overflows.get(error as object);
  if (!overflow) return Promise.reject(error as Error);
  if ((overflow.sender ??= info) === info) return Promise.reject(overflow.first);
  return mayBeNull ? null : Promise.reject(overflow.repeat);
}

/** The same, for the arguments of a resolver. */
export function failField(error: unknown, args: readonly unknown[]): MaybePromise<null> {
  const info = readInfo(args);
  const isField = findInfoIndex(args) === 3;
  return fail(error, info, isField && !String(info.returnType).endsWith('!'));
}

/** Applies the limit to a resolver whose guards Nest runs. */
export function withDenialLimit(resolve: Resolve): Resolve {
  return (...args) =>
    attempt(
      () => resolve(...args),
      (error) => failField(error, args),
    );
}
