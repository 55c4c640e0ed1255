// How a value of an answer is sent.
import { toText } from '../values.js';
import type { Data } from './level.js';

/** Deeper than any real answer. It ends a `toJSON` that makes new objects for ever. */
export const MAX_DEPTH = 64;

/** Whether a value is sent as it is: a number, a text, a file or nothing. */
export function isOpaque(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return isBytes(value) || isStreamableFile(value);
}

/** A stream of objects is none: each of its values is checked by itself. */
export function isByteStream(value: unknown): boolean {
  return (value as { readableObjectMode?: unknown }).readableObjectMode === false;
}

function isBytes(value: object): boolean {
  // Bytes have a tag and a row has none, which spares each row the slow tests.
  const tag = (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  if (tag === undefined) return false;
  // By the tag, since `instanceof` would miss a buffer of another realm.
  const isBuffer = tag === 'ArrayBuffer' || tag === 'SharedArrayBuffer';
  return isBuffer || ArrayBuffer.isView(value) || value instanceof Blob;
}

/** Tells Nest's `StreamableFile` by its methods. It takes all three, since an entity may well have a `getStream`. */
function isStreamableFile(value: object): boolean {
  const file = value as Data;
  return (
    typeof file.setErrorHandler === 'function' &&
    typeof file.getStream === 'function' &&
    typeof file.getHeaders === 'function'
  );
}

/** What `JSON.stringify` would go on with. */
export function toJson(value: object): unknown {
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' ? toJSON.call(value) : value;
}

/** The same value, with each object in it or in its lists replaced. */
export function mapObjects(
  value: unknown,
  replace: (object: object, data: Data) => unknown,
): unknown {
  if (Array.isArray(value) || value instanceof Set) {
    const items: unknown[] = [];
    for (const item of value) items.push(mapObjects(item, replace));
    return items;
  }
  if (isOpaque(value)) return value;
  const data = toJson(value as object);
  if (data === value) return replace(value as object, data as Data);
  if (Array.isArray(data)) return mapObjects(data, replace);
  if (!isOpaque(data)) return replace(value as object, data as Data);
  // Any other object is replaced by what its `toJSON` gave, since not every transport would call that.
  const isDateOrId = value instanceof Date || toText(value) !== undefined;
  return isDateOrId ? value : data;
}
