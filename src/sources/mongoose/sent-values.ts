// Reads a value that a caller sent as the schema would store it. Mongoose casts freely: to it,
// 'yes' is true and '1e1' is 10. Whatever is not exact is `undefined`, for which no rule holds.
import {
  readSentBoolean,
  readSentDate,
  readSentNumber,
  type WrittenColumn,
} from '../../core/fields/sent-values.js';
import { toText } from '../../core/values.js';
import {
  castForQuery,
  findMember,
  OBJECT_ID_WITH_CAPITALS,
  type Place,
  readIdText,
  type SchemaType,
} from './schema.js';

export function findWrittenField(place: Place, name: string): WrittenColumn | undefined {
  const member = findMember(place, name);
  if (member?.kind !== 'value') return undefined;
  const { type, isList, hasAccessor } = member;
  const readOne = (item: unknown): unknown => {
    const stored = readItem(type, item);
    const isMisspelt = member.isReference && OBJECT_ID_WITH_CAPITALS.test(toText(stored) ?? '');
    return isMisspelt ? undefined : stored;
  };
  const read = (value: unknown): unknown => {
    if (hasAccessor) return undefined;
    if (value === null) return null;
    if (!isList) return readOne(value);
    if (!Array.isArray(value)) return undefined;
    const items = value.map(readOne);
    return items.includes(undefined) ? undefined : items;
  };
  return { isList, read };
}

function readItem(type: SchemaType, value: unknown): unknown {
  if (type.instance === 'Boolean') return readSentBoolean(value);
  if (type.instance === 'Number') return readSentNumber(value);
  if (type.instance === 'Date') return readSentDate(value);
  // It stores whatever it is given, but a list or an operator must not pass for one value.
  if (type.instance === 'Mixed')
    return typeof value !== 'object' || toText(value) !== undefined ? value : undefined;
  // `lowercase` and `trim` may store another text.
  const text = type.instance === 'String' ? value : readIdText(type, value);
  const stored = typeof text === 'string' ? castForQuery(type, text) : undefined;
  return (toText(stored) ?? stored) === text ? text : undefined;
}
