import { DenialError } from '../errors/denial.js';
import { andThen, type MaybePromise } from '../maybe-promise.js';
import { isRecord } from '../values.js';
import { isByteStream, isOpaque, toJson } from './json.js';

/** Where in an answer the resource is, and what is done about the rest. */
export interface AnswerShape {
  /** The keys that lead to it, beginning with the app's envelope or the `data` of an event. */
  readonly path: readonly string[];
  /** Says why an object there is no row, if it is a page or another wrapper. */
  findWrapperProblem(object: object): string | undefined;
  /** Finds the lists in such an object that are known to hold rows of the resource. */
  findRowLists(object: object): unknown[];
  /** Gets why a part of the answer cannot be read. If it does not throw, that part is sent as it is. */
  onUnreadable(why: string): void;
  /** Gets what is sent as it is, such as a text or a file. */
  onOpaque(value: unknown): void;
}

type Setter = (value: unknown) => void;

/**
 * Gives the answer with `redact` applied where the resource is. The objects on the way there are
 * copied. If `redact` gives its own argument back, so does this.
 */
export function redactAt(
  answer: unknown,
  shape: AnswerShape,
  redact: (parts: readonly unknown[]) => MaybePromise<readonly unknown[]>,
): MaybePromise<unknown> {
  const { path } = shape;
  // All that the path leads to is redacted in one go, so that the number of queries does not grow with a list.
  const found: unknown[] = [];
  const setters: Setter[] = [];

  const walk = (value: unknown, depth: number, set: Setter): void => {
    const key = path[depth];
    if (value instanceof Response && /json/i.test(value.headers.get('content-type') ?? '')) {
      shape.onUnreadable(
        'it is a Response with JSON. Return the data itself, or use @Serves(false)',
      );
    } else if (value instanceof Response || isOpaque(value) || isByteStream(value)) {
      shape.onOpaque(value);
    } else if (key === undefined) {
      const isList = Array.isArray(value) || value instanceof Set;
      const problem = isList ? undefined : shape.findWrapperProblem(value as object);
      if (problem) shape.onUnreadable(problem);
      found.push(value);
      setters.push(set);
      // A wrapper that is sent as it is may yet be a row, or hold lists of them.
      for (const rows of problem ? shape.findRowLists(value as object) : []) {
        found.push(rows);
        setters.push(() => undefined);
      }
    } else {
      walkInto(toJson(value as object), key, depth, set);
    }
  };

  const walkInto = (data: unknown, key: string, depth: number, set: Setter): void => {
    if (Array.isArray(data)) {
      const items = [...(data as unknown[])];
      set(items);
      items.forEach((item, index) => {
        walk(item, depth, (part) => (items[index] = part));
      });
    } else if (isRecord(data) && Object.hasOwn(data, key)) {
      const copy = { ...data };
      // An own `toJSON` would give the page as it was.
      if (typeof copy.toJSON === 'function') delete copy.toJSON;
      set(copy);
      walk(copy[key], depth + 1, (part) => (copy[key] = part));
    } else {
      shape.onUnreadable(
        `it has nothing at '${path.join('.')}'. Correct the at of @Serves(), or the envelope option`,
      );
    }
  };

  let result = answer;
  walk(answer, 0, (value) => (result = value));
  return andThen(redact(found), (parts) => {
    if (parts === found) return answer;
    for (const [index, set] of setters.entries()) set(parts[index]);
    return result;
  });
}

/** Visits what stands beside a path, such as the other keys of a page. */
export function visitBeside(
  value: unknown,
  path: readonly string[],
  visit: (value: unknown, key: string) => void,
): void {
  const [key, ...rest] = path;
  if (key === undefined || isOpaque(value)) return;
  const data = toJson(value as object);
  if (Array.isArray(data)) {
    for (const item of data) visitBeside(item, path, visit);
  } else if (isRecord(data) && Object.hasOwn(data, key)) {
    for (const name of Object.keys(data)) if (name !== key) visit(data[name], name);
    visitBeside(data[key], rest, visit);
  }
}

/** The denial for an answer in which the resource cannot be found or read. */
export function unreadable(why: string): DenialError {
  const message = `The answer cannot be cut to the caller's fields: ${why}.`;
  return new DenialError('answer_unreadable', message, message);
}
