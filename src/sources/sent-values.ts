// Reads a value that a caller sent as its column would hold it. A database is laxer than a rule: to
// it, '007' is 7 and 'yes' is true. Whatever is not exact is `undefined`, for which no rule holds.
import { readSentBoolean, readSentDate, readSentNumber } from '../core/fields/sent-values.js';
import { toText } from '../core/values.js';
import { type Column, DAY, findParser, isDouble, isInteger, isText } from './column.js';
import { keyValue } from './lookup.js';

export function readSentValue(column: Column, value: unknown): unknown {
  if (value === null) return null;
  if (!column.isList) return readItem(column, value);
  if (!Array.isArray(value)) return undefined;
  const items = value.map((item) => readItem(column, item));
  return items.includes(undefined) ? undefined : items;
}

function readItem(column: Column, value: unknown): unknown {
  const { type, dateStep, members } = column;
  if (dateStep) return readDate(value, dateStep);
  if (type === 'boolean') return readSentBoolean(value);
  if (isDouble(column)) return readSentNumber(value);
  if (members || isInteger(column) || type === 'uuid') return keyValue(column, toText(value));
  if (isText(column)) return typeof value === 'string' ? readText(column, value) : undefined;
  if (/^jsonb?$/.test(type)) return value;
  // The app's own code converts such a column, so what is given to it is what is loaded.
  if (type === 'custom' && typeof value === 'string') return value;
  return typeof value === 'number' || typeof value === 'boolean' ? value : undefined;
}

function readDate(value: unknown, step: number): Date | undefined {
  const isDay = step === DAY && typeof value === 'string' && !value.includes('T');
  const date = readSentDate(isDay ? `${value}T00:00:00Z` : value);
  // The column would round any other.
  return date && date.getTime() % step === 0 ? date : undefined;
}

function readText(column: Column, text: string): unknown {
  // A database cuts off the spaces that do not fit. A column with no stated length has 1 here.
  const { length = 1 } = column;
  const isTrimmed = length > 1 && text.length > length && text.endsWith(' ');
  return isTrimmed ? undefined : findParser(column)?.(text);
}
