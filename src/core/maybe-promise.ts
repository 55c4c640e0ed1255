/** A value, or a promise of it when something had to wait. */
export type MaybePromise<T> = T | PromiseLike<T>;

/** True for any thenable: ORMs return queries that are not native promises. */
export function isPending<T>(value: MaybePromise<T>): value is PromiseLike<T> {
  return typeof (value as Partial<PromiseLike<T>> | null | undefined)?.then === 'function';
}

/** `value.then(next)`, with no promise when `value` is already there. */
export function andThen<T, U>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<U>,
): U | Promise<U> {
  return isPending(value) ? Promise.resolve(value).then(next) : (next(value) as U | Promise<U>);
}

/** `try { return await work() } catch`, with no promise when `work` does not wait. */
export function attempt<T>(
  work: () => MaybePromise<T>,
  recover: (error: unknown) => MaybePromise<T>,
): T | Promise<T> {
  try {
    const result = work();
    return isPending(result) ? Promise.resolve(result).catch(recover) : result;
  } catch (error) {
    return recover(error) as T | Promise<T>;
  }
}

/** Visits `items` one after another, and gives the first result that is not `skip`, else `skip`. */
export function firstOtherThan<T, R>(
  skip: R,
  items: readonly T[],
  visit: (item: T) => MaybePromise<R>,
  start = 0,
): MaybePromise<R> {
  for (let index = start; index < items.length; index++) {
    const result = visit(items[index] as T);
    if (isPending(result)) {
      return andThen(result, (awaited) =>
        awaited === skip ? firstOtherThan(skip, items, visit, index + 1) : awaited,
      );
    }
    if (result !== skip) return result;
  }
  return skip;
}

/** `items.map(work)`, one after another, with no promise when none waits. */
export function inTurn<T, R>(
  items: readonly T[],
  work: (item: T) => MaybePromise<R>,
): MaybePromise<R[]> {
  const results: R[] = [];
  const done = firstOtherThan(undefined, items, (item) =>
    andThen(work(item), (result) => void results.push(result)),
  );
  return andThen(done, () => results);
}
