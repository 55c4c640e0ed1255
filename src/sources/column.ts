import type { FixedValue } from '../core/rules/condition.js';

export type Dialect = 'postgres' | 'mysql' | 'sqlite' | 'other';

/** What an ORM knows of a column. For a list, `type` is that of its items. */
export interface Column {
  /** Where a loaded row holds it. */
  readonly path: readonly string[];
  /** The SQL type in lower case, without a length; `'custom'` if app code converts its values. */
  readonly type: string;
  /** How an integer or a decimal is loaded. `'either'` is a number where that is exact, and else a string. */
  readonly loadsAs: 'number' | 'bigint' | 'string' | 'either';
  readonly isList: boolean;
  readonly dialect: Dialect;
  readonly length?: number;
  /** The members of a database enum, as they are loaded. */
  readonly members?: readonly (string | number)[];
  /** Set if it is loaded as a `Date`: the milliseconds between two dates that the ORM can send for it. */
  readonly dateStep?: number;
  /** Set only where the ORM refuses to test for NULL. */
  readonly isRequired?: boolean;
  /** Takes the place of the usual advice where it cannot be compared. */
  readonly advice?: string;
  /** The ORM's own description of the column. */
  readonly native: unknown;
}

export const DAY = 86_400_000;

/** The value that a row holds if its text is this; `undefined` if the column cannot hold one. */
type Parse = (text: string) => FixedValue | undefined;

const TEXT = /^((tiny|medium|long|n)?text|n?(var)?char|character( varying)?)$/;
const INTEGER = /^((tiny|small|medium|big)?(int|serial)|integer)( unsigned)?$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const OBJECT_ID = /^[\da-f]{24}$/;
/** PostgreSQL refuses a NUL, and drivers send half a surrogate pair as U+FFFD. */
const UNSTORABLE = /[\0\p{Surrogate}]/u;

export function isText({ type }: Column): boolean {
  return TEXT.test(type);
}

export function isInteger({ type }: Column): boolean {
  return INTEGER.test(type);
}

export function isDouble({ type, dialect }: Column): boolean {
  return (
    /^double( precision)?$/.test(type) || (dialect === 'sqlite' && /^(real|float)$/.test(type))
  );
}

/** Whether it can hold integers that are loaded with their last digits lost. */
export function isRounded(column: Column): boolean {
  const { type, dialect, loadsAs } = column;
  const isWide =
    type.startsWith('big') || dialect === 'sqlite' || (dialect === 'mysql' && type === 'serial');
  return isInteger(column) && loadsAs === 'number' && isWide;
}

/**
 * A database is laxer than a rule: to it, '007' is 7, and 'auth0|7' an error. Checking a value
 * here, and not casting the column there, keeps indexes usable.
 *
 * @returns `undefined` for a type that a database does not compare as a rule does.
 */
export function findParser(column: Column): Parse | undefined {
  const parser = parsers.get(column) ?? makeParser(column);
  if (parser) parsers.set(column, parser);
  return parser;
}

const parsers = new WeakMap<Column, Parse>();

function makeParser(column: Column): Parse | undefined {
  const { type, members } = column;
  if (members) return (text) => members.find((member) => String(member) === text);
  if (isText(column)) return (text) => (canHold(column, text) ? text : undefined);
  if (isInteger(column))
    return (text) => (/^-?\d{1,20}$/.test(text) ? asLoaded(column, BigInt(text)) : undefined);
  if (type === 'uuid') return (text) => (UUID.test(text) ? text : undefined);
  // Prisma's, on MongoDB.
  if (type === 'objectid') return (text) => (OBJECT_ID.test(text) ? text : undefined);
  if (type === 'boolean') return (text) => text === 'true';
  if (isDouble(column)) return Number;
  return undefined;
}

/** The `typeof` of the loaded values of a column that has a parser. */
export function typeOfValues(column: Column): string {
  if (column.members) return typeof column.members[0];
  if (isInteger(column)) return column.loadsAs;
  return isDouble(column) ? 'number' : column.type === 'boolean' ? 'boolean' : 'string';
}

function canHold({ type, dialect, length = 1 }: Column, text: string): boolean {
  // PostgreSQL pads a char(n) when it is read, and ignores the padding when it compares.
  const isPadded = dialect === 'postgres' && (type === 'char' || type === 'character');
  return !UNSTORABLE.test(text) && (!isPadded || Array.from(text).length === length);
}

/** The least and the greatest value that may be sent for an integer column. */
export function findRange({ type, dialect }: Column): [bigint, bigint] {
  // Only PostgreSQL gives a parameter the column's width, and fails on one that is wider.
  const bits =
    dialect !== 'postgres' || type.startsWith('big') ? 64n : type.startsWith('small') ? 16n : 32n;
  if (type.endsWith('unsigned')) return [0n, 2n ** bits - 1n];
  return [-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n];
}

export function asLoaded(column: Column, value: bigint): number | bigint | string | undefined {
  const [least, greatest] = findRange(column);
  if (value < least || value > greatest) return undefined;
  const { loadsAs } = column;
  if (loadsAs === 'bigint') return value;
  const isExact = Number.isSafeInteger(Number(value));
  return loadsAs === 'string' || (loadsAs === 'either' && !isExact) ? String(value) : Number(value);
}
