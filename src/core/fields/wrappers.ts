// Tells an envelope from a row. Both may have an `id`, and a row may have a field named like the
// envelope. A row that is taken for an envelope would be sent whole, so on doubt an object is a row.
import type { ResourceType } from '../policies/resource-type.js';
import { isRecord, readField, toText } from '../values.js';
import { type Data, readOwnField } from './level.js';
import { readKey, USUAL_KEYS } from './originals.js';

/**
 * Whether an answer is wrapped in the app's envelope.
 *
 * @param returned What the handler gave, if an interceptor has replaced it.
 */
export function isEnvelope(
  answer: unknown,
  key: string,
  type: ResourceType,
  returned: unknown,
): boolean {
  if (!isRecord(answer) || !(key in answer)) return false;
  if (returned !== undefined && wasWrapped(answer, key, type, returned)) return true;
  if (type.source?.recognize?.(answer) === 'own') return false;

  const { policy, source, tenantPath = [] } = type;
  const isField = (name: string): boolean =>
    Boolean(policy?.read?.has(name) || source?.fields([])?.has(name));
  const others = Object.keys(answer).filter((name) => name !== key);
  const ofRowsOnly = [...USUAL_KEYS, source?.primaryKey, tenantPath[0]];
  if (ofRowsOnly.some((name) => name !== undefined && answer[name] !== undefined)) return false;
  // An envelope may well share one name with the resource, such as `status`.
  const shared = others.filter(isField).length + Number(isField(key));
  return shared < 2;
}

/** Whether an interceptor has put the handler's answer under the key. */
function wasWrapped(answer: Data, key: string, type: ResourceType, returned: unknown): boolean {
  if (answer[key] === returned) return true;
  // A serializer may have given the row itself a field of that name.
  const id = toText(readKey(returned, type));
  const hasRowId = (value: unknown): boolean => toText(readKey(value, type)) === id;
  if (id !== undefined && hasRowId(answer) && !hasRowId(answer[key])) return false;
  if (!isRecord(returned) || !(key in returned))
    return !isRecord(returned) || typeof answer[key] === 'object';
  return countDepth(answer, key) > countDepth(returned, key);
}

/** Counts how often a key leads to an object that has it again, up to a few times. */
function countDepth(value: unknown, key: string, depth = 0): number {
  const goesOn = isRecord(value) && key in value && depth < 8;
  return goesOn ? countDepth(value[key], key, depth + 1) : depth;
}

/** Gives the path to the resource in what the handler returned, without the keys that interceptors have added. */
export function findOwnPath(returned: unknown, sent: unknown, path: readonly string[]): string[] {
  const [key, ...rest] = path;
  if (key === undefined) return [];
  if (Array.isArray(returned) && Array.isArray(sent))
    return findOwnPath(returned[0], sent[0], path);
  const inner = readField(sent, key);
  const wasAdded = countDepth(sent, key) > countDepth(returned, key);
  if (wasAdded) return findOwnPath(returned, inner, rest);
  return [key, ...findOwnPath(readField(returned, key), inner, rest)];
}

/**
 * Finds the listed field under which an object only wraps a row, as `{ data: post }` does where
 * posts have a field `data`. Taken for a row, it would serve the real one whole.
 */
export function findWrappingField(
  object: object,
  type: ResourceType,
  isChecked: (object: unknown) => boolean,
): string | undefined {
  const { read, nested } = type.policy ?? {};
  if (!read || isChecked(object)) return undefined;
  const isOwnRow = (one: object): boolean => type.source?.recognize?.(one) === 'own';

  for (const name of read.keys()) {
    const value = readOwnField(object as Data, name);
    const inner: unknown = Array.isArray(value) ? value[0] : value;
    if (!isRecord(inner) || nested?.has(name)) continue;
    const has = (field: string): boolean => readField(inner, field) !== undefined;
    const isLikeRow = has(name) && [...read.keys()].some((other) => other !== name && has(other));
    const holdsRow = isLikeRow || isChecked(inner) || isOwnRow(inner);
    if (holdsRow && !isOwnRow(object) && hasLittleElse(object as Data, name, type)) return name;
  }
  return undefined;
}

/** Finds in a page the lists that are known to hold rows of the resource, as `items` or as the `node`s of `edges`. */
export function findRowLists(page: object, { source }: ResourceType): unknown[][] {
  const holdsRows = ([first]: unknown[]): boolean =>
    isRecord(first) && source?.recognize?.(first) === 'own';
  return Object.values(page as Data)
    .filter((value): value is unknown[] => Array.isArray(value))
    .map((list) => (holdsRows(list) ? list : list.map((edge) => readField(edge, 'node'))))
    .filter(holdsRows);
}

/** Whether an object has, beside this field and an id, at most one more that is listed. */
function hasLittleElse(data: Data, field: string, { policy }: ResourceType): boolean {
  const isOther = (name: string): boolean => name !== field && !USUAL_KEYS.includes(name);
  return Object.keys(data).filter((name) => isOther(name) && policy?.read?.has(name)).length <= 1;
}
