import { isPlain } from '../errors/option-checks.js';

/**
 * Copies plain objects, arrays and dates, to any depth. An instance of a class is kept as it is:
 * a copy of an ORM's entity would lose its private fields and its place in the unit of work.
 */
export function copyData<T>(value: T, copies = new Map<object, unknown>()): T {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Date) return new Date(value) as T;
  if (!Array.isArray(value) && !isPlain(value)) return value;
  if (copies.has(value)) return copies.get(value) as T;

  const copy = (Array.isArray(value) ? value.slice() : { ...value }) as Record<string, unknown>;
  copies.set(value, copy);
  for (const key of Object.keys(copy)) copy[key] = copyData(copy[key], copies);
  return copy as T;
}
