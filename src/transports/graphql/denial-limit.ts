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
  overflow?: Error;
}

/** By the variables of an execution. Unlike its context, they are never another caller's. */
const tallies = new WeakMap<object, Tally>();
/** The errors that stand for all further denials of a result, and whether each is in that result yet. */
const overflows = new WeakMap<object, { isSent: boolean }>();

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
  return (tally.overflow ??= toOverflow(makeError({ code, status, message: MESSAGE })));
}

/** GraphQL copies the error wherever a non-null field fails, so it has no stack, and no locations to look up. */
function toOverflow(error: Error): Error {
  overflows.set(error, { isSent: false });
  return Object.assign(error, { stack: error.message, nodes: [] });
}

export function isOverflow(error: unknown): boolean {
  return overflows.has(error as object);
}

/**
 * What a resolver gives when it fails: `null` for a denial past the limit, and otherwise the error.
 * It rejects and never throws, since GraphQL would drop the pending items of a list, and leave
 * their errors unhandled.
 */
export function fail(error: unknown, mayBeNull: boolean): MaybePromise<null> {
  const overflow = overflows.get(error as object);
  if (overflow?.isSent && mayBeNull) return null;
  if (overflow) overflow.isSent = true;
  return Promise.reject(error as Error);
}

/** The same, for the arguments of a resolver. */
export function failField(error: unknown, args: readonly unknown[]): MaybePromise<null> {
  const isField = findInfoIndex(args) === 3;
  return fail(error, isField && !String(readInfo(args).returnType).endsWith('!'));
}

/** Applies the limit to a resolver whose guards Nest runs. */
export function withDenialLimit(resolve: Resolve): Resolve {
  return (...args) =>
    attempt(
      () => resolve(...args),
      (error) => failField(error, args),
    );
}
