import { isPending } from '../maybe-promise.js';
import { isDate, readField, toText } from '../values.js';

/**
 * Which rows a rule lets a principal reach, as plain data for `toDrizzle`, `toTypeOrm`, `toPrisma`
 * and `toMongoose`. A `path` of more than one name leads through related rows, of which any may
 * match. A condition is true or false for each row, and never SQL's NULL.
 */
export type Condition =
  | { readonly kind: 'all' | 'none' }
  | { readonly kind: 'and' | 'or'; readonly conditions: readonly Condition[] }
  | { readonly kind: 'not'; readonly condition: Condition }
  /** One of the rows at `path` meets the whole condition. */
  | { readonly kind: 'some'; readonly path: readonly string[]; readonly condition: Condition }
  | FieldCondition;

export type FieldCondition =
  /** The field, as text, is `id`. Null never matches. Nor does a list that holds it, if `notInList` is set. */
  | {
      readonly kind: 'id';
      readonly path: readonly string[];
      readonly id: string;
      readonly notInList?: true;
    }
  /** The field is strictly equal to `value`. */
  | { readonly kind: 'value'; readonly path: readonly string[]; readonly value: FixedValue }
  /** The field stands in this order to `value`. Null never does. */
  | {
      readonly kind: 'order';
      readonly path: readonly string[];
      readonly operator: 'lt' | 'lte' | 'gt' | 'gte';
      readonly value: OrderedValue;
    };

export type FixedValue = string | number | bigint | boolean | null;
export type OrderedValue = number | bigint | Date;

export const ALL: Condition = Object.freeze({ kind: 'all' });
export const NONE: Condition = Object.freeze({ kind: 'none' });

/** Joins conditions, so that `all` and `none` only ever stand alone and a group has two parts or more. */
export function join(kind: 'and' | 'or', parts: readonly Condition[]): Condition {
  const [neutral, decisive] = kind === 'and' ? [ALL, NONE] : [NONE, ALL];
  if (parts.some((part) => part.kind === decisive.kind)) return decisive;
  const conditions = parts.filter((part) => part.kind !== neutral.kind);
  return conditions.length > 1 ? { kind, conditions } : (conditions[0] ?? neutral);
}

export function negate(condition: Condition): Condition {
  if (condition.kind === 'all') return NONE;
  if (condition.kind === 'none') return ALL;
  return condition.kind === 'not' ? condition.condition : { kind: 'not', condition };
}

export function some(path: readonly string[], condition: Condition): Condition {
  return condition.kind === 'none' ? NONE : { kind: 'some', path, condition };
}

/** Reads the fields of the objects that a source describes. `RowShape` is one. */
export interface FieldReader {
  read(holder: object, name: string): unknown;
  readId(holder: object, name: string): unknown;
  inside(name: string): FieldReader;
}

/** A test that one field is among many ids. */
interface IdList {
  readonly kind: 'ids';
  readonly path: readonly string[];
  readonly ids: ReadonlySet<string>;
}

/** Up to this many alternatives, trying each is as fast as a `Set`. */
export const FEW_ALTERNATIVES = 16;

const idLists = new WeakMap<Condition, IdList | undefined>();

/** Tells a long `or` that only compares one field with ids, as `caller('user.groupIds')` makes. It takes one look for each object. */
export function findIdList(group: Extract<Condition, { conditions: unknown }>): IdList | undefined {
  const { kind, conditions } = group;
  if (kind !== 'or' || conditions.length <= FEW_ALTERNATIVES) return undefined;
  if (idLists.has(group)) return idLists.get(group);
  const tests = conditions.filter((part) => part.kind === 'id').filter((part) => !part.notInList);
  const path = tests[0]?.path ?? [];
  const text = JSON.stringify(path);
  const isIdList =
    tests.length === conditions.length &&
    tests.every((test) => test.path === path || JSON.stringify(test.path) === text);
  const ids = new Set(tests.map(({ id }) => id));
  idLists.set(group, isIdList ? { kind: 'ids', path, ids } : undefined);
  return idLists.get(group);
}

/** `undefined`: the object does not tell. */
export type Truth = boolean | undefined;

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Lists the ways to write an id: a uuid is the same in either case. Under `not`, a field must differ from all. */
export function listSpellings(id: string): string[] {
  return UUID.test(id) ? [...new Set([id, id.toLowerCase(), id.toUpperCase()])] : [id];
}

/**
 * Whether an object in memory meets a condition.
 *
 * @param notes Gets, in words, each field that was missing or of the wrong kind.
 * @param shape With this, only the values that are known to be the row's are read.
 */
export function meets(
  object: unknown,
  condition: Condition,
  notes?: string[],
  shape?: FieldReader,
): Truth {
  switch (condition.kind) {
    case 'all':
    case 'none':
      return condition.kind === 'all';
    case 'and':
    case 'or': {
      const idList = findIdList(condition);
      if (idList) return meetsAtPath(object, 0, idList, notes, shape);
      const decisive = condition.kind === 'or';
      let truth: Truth = !decisive;
      for (const part of condition.conditions) {
        const one = meets(object, part, notes, shape);
        if (one === decisive) return one;
        if (one === undefined) truth = undefined;
      }
      return truth;
    }
    case 'not': {
      const truth = meets(object, condition.condition, notes, shape);
      return truth === undefined ? undefined : !truth;
    }
    default:
      return meetsAtPath(object, 0, condition, notes, shape);
  }
}

/** Finds the related objects at a path, and whether they are all that there are. */
export function findRelated(
  object: unknown,
  path: readonly string[],
  notes: string[],
  shape?: FieldReader,
): { related: object[]; isComplete: boolean } {
  const related: object[] = [];
  // No object meets `each`, so the search visits them all, and ends in false unless one is missing.
  const truth = meetsAtPath(object, 0, { kind: 'each', path, related }, notes, shape);
  return { related, isComplete: truth === false };
}

/** Whether a value is an id, a reference or a container. A function would find no field in it, and so nothing to object to. */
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
  | IdList
  | { readonly kind: 'each'; readonly path: readonly string[]; readonly related: object[] };

/** Follows the test's path from its name at `depth`. Of a list on the way, any item may meet the test. */
function meetsAtPath(
  value: unknown,
  depth: number,
  test: AtPath,
  notes?: string[],
  shape?: FieldReader,
): Truth {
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
      const one = meetsAtPath(item, depth, test, notes, shape);
      if (one) return true;
      if (one === undefined) truth = undefined;
    }
    return truth;
  }
  if (depth > 0 && isPending(value)) return unknown(test, depth, 'is a promise', notes);
  if (key === undefined) return compare(value, test, notes, shape);
  if (!shape) return meetsAtPath(readField(value, key), depth + 1, test, notes);

  const endsInId = depth === test.path.length - 1 && (test.kind === 'id' || test.kind === 'ids');
  const found = endsInId ? shape.readId(value, key) : shape.read(value, key);
  const inner = typeof found === 'object' ? shape.inside(key) : undefined;
  return meetsAtPath(found, depth + 1, test, notes, inner);
}

/** Whether a value is a list of related objects, such as a `Set`. An iterator is not, since it would be empty when it is read again. */
function isCollection(value: object, key = 'next'): boolean {
  return (
    Symbol.iterator in value &&
    !(key in value || 'next' in value || value instanceof Map || ArrayBuffer.isView(value))
  );
}

/** Applies the test to the value at the end of its path. A value of the wrong kind does not tell. */
function compare(found: unknown, test: AtPath, notes?: string[], shape?: FieldReader): Truth {
  if (found === null) return test.kind === 'value' && test.value === null;
  const isObject = typeof found === 'object';
  switch (test.kind) {
    case 'each':
      if (!isObject) break;
      test.related.push(found);
      return false;
    case 'some':
      if (isObject) return meets(found, test.condition, notes, shape);
      break;
    case 'ids': {
      const text = found === '' ? found : toText(found);
      if (text === undefined) break;
      return text !== '' && test.ids.has(text);
    }
    case 'id': {
      const text = found === '' ? found : toText(found);
      if (text === undefined) break;
      if (notes && differsInCaseAlone(text, test.id))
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

function differsInCaseAlone(text: string, id: string): boolean {
  return text !== id && UUID.test(text) && text.toLowerCase() === id.toLowerCase();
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
