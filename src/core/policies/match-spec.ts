import { isDate } from 'node:util/types';
import type { Principal } from '../principal/principal.js';
import { aSelector, compileSelector, type Selector } from '../principal/selector.js';
import {
  ALL,
  type Condition,
  type FixedValue,
  join,
  negate,
  NONE,
  type OrderedValue,
  some,
} from '../rules/condition.js';
import { isOrdered, spellingsOf } from '../rules/meets.js';
import { isPlain, isRecord, toText } from '../values.js';

/** A value that is read when the rule is decided. `now()` and `caller()` make one. */
export interface LateValue {
  readonly [LATE]: 'now' | 'caller';
  readonly selector?: Selector<never>;
}

/** Global, so that the ESM and CommonJS builds know each other's. */
const LATE = Symbol.for('nestjs-authz:late-value');

type Value = FixedValue | Date | LateValue;
type Bound = OrderedValue | LateValue;

/** What `matches` takes: for each field a value, or operators that must all hold. */
export interface MatchSpec {
  readonly [field: string]: Value | Operators;
}

interface Operators {
  readonly in?: readonly Value[] | LateValue;
  readonly not?: Value;
  readonly lt?: Bound;
  readonly lte?: Bound;
  readonly gt?: Bound;
  readonly gte?: Bound;
  /** One related row meets all of these. */
  readonly some?: MatchSpec;
}

/**
 * In `matches`: the time of the call.
 *
 * @example
 * matches({ publishedAt: { lte: now() } })
 */
export function now(): LateValue {
  return Object.freeze({ [LATE]: 'now' as const });
}

/**
 * In `matches`: the caller's id, or what the selector reads from the principal. A list means any of
 * it. A value that the caller lacks is unknown, and equals nothing.
 *
 * @example
 * matches({ members: { some: { userId: caller() } }, teamId: caller('user.teamId') })
 */
export function caller(...selector: [selector?: Selector<Principal>]): LateValue {
  return Object.freeze({
    [LATE]: 'caller' as const,
    ...(selector.length > 0 && { selector: selector[0] }),
  });
}

/** What late values are read from. */
export interface Reading {
  readonly id: string | undefined;
  principal(): object | undefined;
  now(): Date;
  /** Set to a value that the caller lacks, for the reason of a denial. */
  lacked?: LateValue;
}

/**
 * The rows for which a spec holds. Where that is in doubt it gives what is worse for the caller:
 * no rows or, if the result `isNegated` later, all that it may be.
 */
export type Rows = (reading: Reading, isNegated: boolean) => Condition;

export function compileSpec(spec: MatchSpec): Rows {
  const parts = Object.entries(spec).map(([field, test]): Rows => {
    const path = field.split('.');
    if (!isOperators(test)) return equalTo(path, test);
    // On a dotted path all operators speak of one row, and with no such row none holds.
    const tests = Object.entries(test).map(([name, value]) => operate(path.slice(-1), name, value));
    const rows = joined('and', tests);
    return path.length > 1 ? inSome(path.slice(0, -1), rows) : rows;
  });
  return joined('and', parts);
}

function joined(kind: 'and' | 'or', parts: readonly Rows[]): Rows {
  if (parts.length === 1) return parts[0] as Rows;
  return (reading, isNegated) =>
    join(
      kind,
      parts.map((part) => part(reading, isNegated)),
    );
}

function inSome(path: string[], rows: Rows): Rows {
  return (reading, isNegated) => some(path, rows(reading, isNegated));
}

function operate(path: string[], operator: string, value: unknown): Rows {
  if (operator === 'some') return inSome(path, compileSpec(value as MatchSpec));
  if (operator === 'in')
    return joined(
      'or',
      ([value].flat() as Value[]).map((one) => equalTo(path, one)),
    );
  if (operator === 'not') {
    const equal = equalTo(path, value as Value);
    return (reading, isNegated) => negate(equal(reading, !isNegated));
  }
  return (reading, isNegated) => {
    const bound = isLate(value) ? valueOf(value, reading) : value;
    return isOrdered(bound)
      ? { kind: 'order', path, operator: operator as 'lt', value: bound }
      : lacking(value as LateValue, reading, isNegated);
  };
}

function equalTo(path: string[], value: Value): Rows {
  if (isDate(value))
    return joined('and', [operate(path, 'gte', value), operate(path, 'lte', value)]);
  if (!isLate(value)) return () => ({ kind: 'value', path, value });
  const holding = (id: string): Condition => ({ kind: 'id', path, id });
  const rowsOf = (found: unknown, reading: Reading, isNegated: boolean): Condition => {
    const id = toText(found);
    if (id !== undefined) return isNegated ? join('or', spellingsOf(id).map(holding)) : holding(id);
    return found !== null && found !== '' && isValue(found) && !isLate(found)
      ? equalTo(path, found)(reading, isNegated)
      : lacking(value, reading, isNegated);
  };
  return (reading, isNegated) => {
    const found = valueOf(value, reading);
    if (!Array.isArray(found)) return rowsOf(found, reading, isNegated);
    return join(
      'or',
      found.map((one) => rowsOf(one, reading, isNegated)),
    );
  };
}

function lacking(value: LateValue, reading: Reading, isNegated: boolean): Condition {
  reading.lacked = value;
  return isNegated ? ALL : NONE;
}

function valueOf(value: LateValue, reading: Reading): unknown {
  if (value[LATE] === 'now') return reading.now();
  if (value.selector === undefined) return reading.id;
  const principal = reading.principal();
  return principal && compileSelector(value.selector)(principal);
}

/** The mistake in what `matches` was given, if there is one. */
export function specProblem(spec: unknown): string | undefined {
  const entries = isRecord(spec) ? Object.entries(spec) : [];
  if (entries.length === 0) return 'at least one field';
  for (const [field, test] of entries) {
    if (field.split('.').includes('')) return `a name for the field '${field}'`;
    if (!isOperators(test)) {
      if (isValue(test)) continue;
      return `a string, number, boolean, date, null, now() or caller() for '${field}'`;
    }
    if (Object.keys(test).length === 0) return `an operator for '${field}'`;
    for (const [name, value] of Object.entries(test)) {
      const check = Object.hasOwn(OPERATORS, name) ? OPERATORS[name] : undefined;
      const problem = check
        ? check(value)
        : `one of the operators ${Object.keys(OPERATORS).join(', ')}`;
      if (problem) return `${problem} at '${field}.${name}'`;
    }
  }
  return undefined;
}

const aBound = (value: unknown): string | undefined =>
  isValue(value) && (isOrdered(value) || isLate(value)) ? undefined : 'a number, bigint or date';

const OPERATORS: Record<string, (value: unknown) => string | undefined> = {
  in: (value) =>
    (
      Array.isArray(value)
        ? value.length > 0 && value.every(isValue)
        : isLate(value) && isValue(value)
    )
      ? undefined
      : 'a list of values',
  not: (value) => (isValue(value) ? undefined : 'one value'),
  lt: aBound,
  lte: aBound,
  gt: aBound,
  gte: aBound,
  some: specProblem,
};

/** The paths of all fields that a valid spec reads. */
export function pathsIn(spec: MatchSpec): string[][] {
  return Object.entries(spec).flatMap(([field, test]) => {
    const inner = isOperators(test) && test.some ? pathsIn(test.some) : [[]];
    return inner.map((rest) => [...field.split('.'), ...rest]);
  });
}

/** A valid spec as it would be written, with its keys in order. Two that differ in meaning differ here. */
export function specText(value: unknown): string {
  if (isLate(value)) {
    const { selector } = value;
    const text =
      typeof selector === 'function'
        ? String(selector).replace(/\s+/g, ' ')
        : selector && specText(selector);
    return `${value[LATE]}(${text ?? ''})`;
  }
  if (isDate(value)) return value.toISOString();
  if (Array.isArray(value)) return `[${value.map(specText).join(', ')}]`;
  if (typeof value === 'bigint') return `${String(value)}n`;
  if (!isRecord(value)) return JSON.stringify(value);
  return `{ ${Object.keys(value)
    .sort()
    .map((key) => `${key}: ${specText(value[key])}`)
    .join(', ')} }`;
}

export function isPath(field: unknown): field is string {
  return typeof field === 'string' && !field.split('.').includes('');
}

function isLate(value: unknown): value is LateValue {
  return isRecord(value) && LATE in value;
}

function isOperators(value: unknown): value is Operators {
  return isRecord(value) && isPlain(value) && !isLate(value);
}

function isValue(value: unknown): value is Value {
  if (isLate(value)) return !('selector' in value) || aSelector(value.selector, '').length === 0;
  // Past 2^53, several values of a column load as the same number.
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  return (
    value === null || typeof value === 'string' || typeof value === 'boolean' || isOrdered(value)
  );
}
