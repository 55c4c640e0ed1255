import { DenialError } from '../errors/denial.js';
import { andThen, type MaybePromise } from '../maybe-promise.js';
import { isRecord } from '../values.js';
import { isOpaque, toJson } from './redact.js';

/** Where in an answer the resource is. */
interface AnswerShape {
  /** A key that holds the rest, if the answer has it: the app's envelope, or the `data` of an event. */
  readonly wrapper: string | undefined;
  readonly at: readonly string[];
  /** Whether an object there is a page or a count, and no row. */
  isPage(object: object): boolean;
}

type Setter = (value: unknown) => void;

/** Gives the answer with `redact` applied where the resource is. The objects on the way there are copied. */
export function redactAt(
  answer: unknown,
  shape: AnswerShape,
  redact: (value: unknown) => MaybePromise<unknown>,
): MaybePromise<unknown> {
  const { wrapper, at } = shape;
  const isWrapped = wrapper !== undefined && isRecord(answer) && wrapper in answer;
  const path = isWrapped ? [wrapper, ...at] : at;
  // All that the path leads to is redacted in one go, so that the number of queries does not grow with a list.
  const found: unknown[] = [];
  const setters: Setter[] = [];

  const walk = (value: unknown, depth: number, set: Setter): void => {
    if (value instanceof Response) {
      const isJson = /json/i.test(value.headers.get('content-type') ?? '');
      if (!isJson) return;
      throw unreadable('it is a Response with JSON. Return the data itself, or use @Serves(false)');
    }
    if (isOpaque(value)) return;
    const key = path[depth];
    if (key === undefined) {
      const isList = Array.isArray(value) || value instanceof Set;
      if (!isList && shape.isPage(value as object))
        throw unreadable(
          `it is an object, and no list. Say where the list is with @Serves(resource, { at: 'items' }), or use @Serves(false)`,
        );
      found.push(value);
      setters.push(set);
      return;
    }
    const data = toJson(value as object);
    if (Array.isArray(data)) {
      const items = [...(data as unknown[])];
      set(items);
      items.forEach((item, index) => {
        walk(item, depth, (part) => (items[index] = part));
      });
      return;
    }
    if (!isRecord(data) || !Object.hasOwn(data, key))
      throw unreadable(
        `it has nothing at '${path.join('.')}'. Correct the at of @Serves(), or the envelope option`,
      );
    const copy = { ...data };
    // An own `toJSON` would give the page as it was.
    if (typeof copy.toJSON === 'function') delete copy.toJSON;
    set(copy);
    walk(copy[key], depth + 1, (part) => (copy[key] = part));
  };

  let result = answer;
  walk(answer, 0, (value) => (result = value));
  return andThen(redact(found), (parts) => {
    for (const [index, set] of setters.entries()) set((parts as unknown[])[index]);
    return result;
  });
}

/** The denial for an answer in which the resource cannot be found or read. */
export function unreadable(why: string): DenialError {
  const message = `The answer cannot be cut to the caller's fields: ${why}.`;
  return new DenialError('answer_unreadable', message, message);
}
