// What a caller sends is text or JSON. This file reads it as the value that the object would hold.
// Where that is not exact it gives `undefined`, for which no rule holds, under `not` neither.
import type { ResourceType } from '../policies/resource-type.js';
import { isDate, isRecord, toText } from '../values.js';
import type { Data } from './level.js';

/** A symbol, so that it is no part of `Source`, and a shared one, so that both builds know it. */
export const FIND_COLUMN = Symbol.for('nestjs-authz.findColumn');

/** A source that knows the types of its columns. */
export interface KnowsColumns {
  /** For a relation, it describes the key. */
  [FIND_COLUMN](name: string): WrittenColumn | undefined;
}

export interface WrittenColumn {
  readonly isList: boolean;
  /** Gives the value as it would be loaded after it was stored. */
  read(value: unknown): unknown;
}

export function findColumn({ source }: ResourceType, name: string): WrittenColumn | undefined {
  return source && FIND_COLUMN in source ? (source as KnowsColumns)[FIND_COLUMN](name) : undefined;
}

/** Reads a value for a field that no source describes, by the kind of value that it holds now. */
export function readLike(held: unknown, value: unknown): unknown {
  if (value === null) return null;
  // A test holds for a list if it holds for any item, so a list must not stand in for one value.
  if (Array.isArray(value) !== Array.isArray(held)) return undefined;
  if (typeof held === 'boolean') return readSentBoolean(value);
  if (typeof held === 'number') return readSentNumber(value);
  if (isDate(held)) return readSentDate(value);
  const heldId = toText(held) !== undefined;
  return heldId && isObjectAndNoId(value) ? undefined : value;
}

export function readSentBoolean(value: unknown): boolean | undefined {
  if (value === 'true' || value === 'false') return value === 'true';
  return typeof value === 'boolean' ? value : undefined;
}

export function readSentNumber(value: unknown): number | undefined {
  const isDecimal = typeof value === 'string' && /^-?(0|[1-9]\d{0,14})(\.\d+)?$/.test(value);
  if (isDecimal) return Number(value);
  return Number.isFinite(value) ? (value as number) : undefined;
}

/** Takes a date, or the text that `Date.toJSON()` gives. Databases differ on a time with any other zone, or none. */
export function readSentDate(value: unknown): Date | undefined {
  if (isDate(value)) return Number.isNaN(value.getTime()) ? undefined : value;
  if (typeof value !== 'string' || !/^[\d-]{10}T[\d:]{8}(\.\d{1,3})?Z$/.test(value)) return;
  const date = new Date(value);
  // JavaScript takes 30 February for a day in March.
  const exists = !Number.isNaN(date.getTime()) && date.toJSON().startsWith(value.slice(0, 19));
  return exists ? date : undefined;
}

export function isObjectAndNoId(value: unknown): boolean {
  return Array.isArray(value) || (isRecord(value) && toText(value) === undefined);
}

/** Whether two values are the same after a trip through JSON or a form. */
export function isSame(served: unknown, sent: unknown): boolean {
  const normalize = (value: unknown): unknown =>
    JSON.parse(
      JSON.stringify([value], (_key, part: unknown) =>
        /^(bigint|number|boolean)$/.test(typeof part) ? String(part) : part,
      ),
    );
  try {
    return isSameJson(normalize(served), normalize(sent));
  } catch {
    // Too deep or cyclic, and so not what was served.
    return false;
  }
}

/** Compares two results of `JSON.parse`. The order of an object's keys does not count. */
function isSameJson(one: unknown, other: unknown): boolean {
  if (typeof one !== 'object' || one === null) return one === other;
  if (typeof other !== 'object' || other === null) return false;
  if (Array.isArray(one) !== Array.isArray(other)) return false;
  const keys = Object.keys(one);
  if (keys.length !== Object.keys(other).length) return false;
  return keys.every(
    (key) => Object.hasOwn(other, key) && isSameJson((one as Data)[key], (other as Data)[key]),
  );
}
