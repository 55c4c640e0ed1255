import { isDate } from 'node:util/types';
import { isPending } from '../maybe-promise.js';
import { readField, toText } from '../values.js';
import type { Condition, OrderedValue } from './condition.js';

/** `undefined`: the object does not tell. */
export type Truth = boolean | undefined;

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Under `not`, a field must differ from all of these: a uuid is the same in either case. */
export function spellingsOf(id: string): string[] {
  return UUID.test(id) ? [...new Set([id, id.toLowerCase(), id.toUpperCase()])] : [id];
}

/**
 * Whether an object in memory meets a condition.
 *
 * @param notes Gets, in words, each field that was missing or of the wrong kind.
 */
export function meets(object: unknown, condition: Condition, notes?: string[]): Truth {
  switch (condition.kind) {
    case 'all':
    case 'none':
      return condition.kind === 'all';
    case 'and':
    case 'or': {
      const decisive = condition.kind === 'or';
      let truth: Truth = !decisive;
      for (const part of condition.conditions) {
        const one = meets(object, part, notes);
        if (one === decisive) return one;
        if (one === undefined) truth = undefined;
      }
      return truth;
    }
    case 'not': {
      const truth = meets(object, condition.condition, notes);
      return truth === undefined ? undefined : !truth;
    }
    default:
      return anyAt(object, 0, condition, notes);
  }
}

/** The related objects at a path, and whether they are all that there are. */
export function relatedAt(
  object: unknown,
  path: readonly string[],
  notes: string[],
): { related: object[]; isWhole: boolean } {
  const related: object[] = [];
  return { related, isWhole: anyAt(object, 0, { kind: 'each', path, related }, notes) === false };
}

/** An id, a reference or a container. A function would find no field in it, and so nothing to object to. */
export function standsForObject(value: unknown): boolean {
  return (
    typeof value === 'object' &&
    value !== null &&
    (toText(value) !== undefined || isUnloaded(value) || Symbol.iterator in value)
  );
}

/** MikroORM's collections throw if they are read before they are loaded, and its references are blank. */
function isUnloaded(value: { isInitialized?: unknown }): boolean {
  return typeof value.isInitialized === 'function' && (value as Loadable).isInitialized() === false;
}

interface Loadable {
  isInitialized(): unknown;
}

type AtPath =
  | Extract<Condition, { path: unknown }>
  | { readonly kind: 'each'; readonly path: readonly string[]; readonly related: object[] };

function anyAt(value: unknown, depth: number, test: AtPath, notes?: string[]): Truth {
  const key = test.path[depth];
  if (typeof value !== 'object' || value === null) {
    if (value === undefined) return unknown(test, depth, 'was not loaded', notes);
    if (key === undefined) return compare(value, test, notes);
    return value === null ? false : unknown(test, depth, 'holds no object', notes);
  }
  if (Array.isArray(value) || (depth > 0 && isCollection(value, key))) {
    if (test.kind === 'id' && test.notInList) return false;
    if (isUnloaded(value)) return unknown(test, depth, 'was not loaded', notes);
    let truth: Truth = false;
    for (const item of value as Iterable<unknown>) {
      const one = anyAt(item, depth, test, notes);
      if (one) return true;
      if (one === undefined) truth = undefined;
    }
    return truth;
  }
  if (depth > 0 && isPending(value)) return unknown(test, depth, 'is a promise', notes);
  return key === undefined
    ? compare(value, test, notes)
    : anyAt(readField(value, key), depth + 1, test, notes);
}

/** Not an iterator, which would be empty when it is read again. */
function isCollection(value: object, key = 'next'): boolean {
  return (
    Symbol.iterator in value &&
    !(key in value || 'next' in value || value instanceof Map || ArrayBuffer.isView(value))
  );
}

function compare(found: unknown, test: AtPath, notes?: string[]): Truth {
  if (found === null) return test.kind === 'value' && test.value === null;
  const isObject = typeof found === 'object';
  switch (test.kind) {
    case 'each':
      if (!isObject) break;
      test.related.push(found);
      return false;
    case 'some':
      if (isObject) return meets(found, test.condition, notes);
      break;
    case 'id': {
      const text = found === '' ? found : toText(found);
      if (text === undefined) break;
      if (
        notes &&
        text !== test.id &&
        UUID.test(text) &&
        text.toLowerCase() === test.id.toLowerCase()
      )
        notes.push(`'${test.path.join('.')}' differs from the id in letter case alone`);
      return text === test.id && text !== '';
    }
    case 'value':
      if (test.value === null || typeof found === typeof test.value) return found === test.value;
      break;
    case 'order':
      if (isOrdered(found) && isDate(found) === isDate(test.value))
        return ORDERS[test.operator](found, test.value);
  }
  const hint =
    test.kind === 'id' && isObject ? `. Name its id, as in '${test.path.join('.')}.id'` : '';
  const kind = isDate(found) ? 'date' : typeof found;
  return unknown(test, test.path.length, `is of the wrong kind (${kind})${hint}`, notes);
}

export function isOrdered(value: unknown): value is OrderedValue {
  if (isDate(value)) return !Number.isNaN(value.getTime());
  return typeof value === 'bigint' || (typeof value === 'number' && !Number.isNaN(value));
}

const ORDERS = {
  lt: (a: OrderedValue, b: OrderedValue) => a < b,
  lte: (a: OrderedValue, b: OrderedValue) => a <= b,
  gt: (a: OrderedValue, b: OrderedValue) => a > b,
  gte: (a: OrderedValue, b: OrderedValue) => a >= b,
};

function unknown({ path }: AtPath, depth: number, why: string, notes?: string[]): Truth {
  notes?.push(`'${path.slice(0, depth).join('.')}' ${why}`);
  return undefined;
}
