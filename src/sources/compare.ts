import { isDate } from 'node:util/types';
import type { FieldCondition } from '../core/rules/condition.js';
import { toText } from '../core/values.js';
import {
  asLoaded,
  type Column,
  findParser,
  findRange,
  isDouble,
  isInteger,
  isRounded,
  typeOfValues,
} from './column.js';
import { group, not, type Test } from './model.js';
import type { Refuse } from './refuse.js';

type Order = Extract<FieldCondition, { kind: 'order' }>;

const SAFE = Number.MAX_SAFE_INTEGER;

/**
 * The test of one column that holds where the condition does in memory.
 *
 * @param isNegated The test must also hold where the answer in memory is unknown.
 */
export function compare(
  condition: FieldCondition,
  column: Column,
  isNegated: boolean,
  refuse: Refuse,
): Test {
  const inexact = (): never =>
    refuse(
      `a database does not compare ${column.isList ? 'a list of' : 'the type'} '${column.type}' ` +
        `with this value as the rule does. ${column.advice ?? 'Compare another column, or use filter().'}`,
    );
  if (condition.kind === 'order') return order(condition, column, isNegated) ?? inexact();
  if (condition.kind === 'value' && condition.value === null) {
    // These can load as null, or hold one, where the column is not NULL.
    const isConverted = !column.members && /json|custom/.test(column.type);
    return column.isList || isConverted ? inexact() : isNull(column);
  }
  const parse = findParser(column) ?? inexact();
  const wrongKind = (kind: string): never =>
    refuse(
      `a column of the type '${column.type}' is not loaded as ${kind}, so the comparison is ` +
        'unknown, and so is its negation. Compare it with a value of its own kind.',
    );

  if (condition.kind === 'value') {
    const { value } = condition;
    if (isNegated && typeof value !== typeOfValues(column)) wrongKind(`a ${typeof value}`);
    // Elsewhere a boolean column can hold 2, which one ORM loads as true and another as false.
    if (isNegated && typeof value === 'boolean' && column.dialect !== 'postgres')
      return not(group('or', [isNull(column), { kind: 'in', column, values: [!value] }]));
    return parse(String(value)) === value && { kind: 'in', column, values: [value] };
  }
  if (condition.notInList && column.isList) return false;
  const isUnsure = column.type === 'boolean' || isDouble(column);
  if (isNegated && (isUnsure || (column.isList && isRounded(column)))) wrongKind('an id');
  const value = parse(condition.id);
  const equal: Test = value !== undefined &&
    toText(value) === condition.id && { kind: 'in', column, values: [value], isId: true };
  if (!isNegated || !isRounded(column)) return equal;
  // A number that has lost digits could be anyone's id.
  return group('or', [
    equal,
    { kind: 'gt', column, value: SAFE },
    { kind: 'lt', column, value: -SAFE },
  ]);
}

/**
 * As `compare`, where a source answers. An ORM may load a 64-bit integer as a text or a bigint, which
 * is unknown beside a number. The source is then asked, and the database compares the two as numbers.
 */
export function compareForSource(
  condition: FieldCondition,
  column: Column,
  isNegated: boolean,
  refuse: Refuse,
): Test {
  if (condition.kind === 'id' || !isInteger(column) || column.isList || column.members)
    return compare(condition, column, isNegated, refuse);
  const { value } = condition;
  if (condition.kind === 'order' && !isDate(value) && column.loadsAs === 'string')
    return integerOrder(condition.operator, value as number | bigint, column) ?? isNegated;
  const isWhole = typeof value === 'bigint' || Number.isSafeInteger(value);
  if (condition.kind === 'order' || !isWhole || isRounded(column))
    return compare(condition, column, isNegated, refuse);
  const held = asLoaded(column, BigInt(value as number | bigint));
  return held !== undefined && { kind: 'in', column, values: [held] };
}

export function isNull(column: Column): Test {
  return !column.isRequired && { kind: 'null', column };
}

function order(condition: Order, column: Column, isNegated: boolean): Test | undefined {
  const { operator, value } = condition;
  if (column.isList || column.members) return undefined;
  if (isDate(value)) return dateOrder(operator, value, column);
  if (isInteger(column)) {
    const isNumber = column.loadsAs === 'number' || column.loadsAs === 'bigint';
    return isNumber ? integerOrder(operator, value, column) : undefined;
  }
  if (!isDouble(column) || !(Math.abs(Number(value)) <= SAFE)) return undefined;

  const test: Test = { kind: operator, column, value: Number(value) };
  if (column.dialect !== 'postgres') return test;
  // PostgreSQL puts NaN above every number. In memory its order is unknown.
  const isNaN: Test = { kind: 'gt', column, value: Infinity };
  if (operator.startsWith('g')) return isNegated ? test : group('and', [test, not(isNaN)]);
  return isNegated ? group('or', [test, isNaN]) : test;
}

/**
 * A loaded date has lost what is finer than a millisecond. So "up to this one" is written as
 * "before the next one", which is right for a column of any precision.
 */
function dateOrder(operator: Order['operator'], date: Date, column: Column): Test | undefined {
  const step = column.dateStep;
  if (step === undefined) return undefined;
  const time = date.getTime() + Number(operator === 'lte' || operator === 'gt');
  const value = new Date(Math.ceil(time / step) * step);
  const year = value.getUTCFullYear();
  // Drivers do not agree on how to write other years.
  if (!(year >= 1000 && year <= 9999)) return undefined;
  return { kind: operator.startsWith('l') ? 'lt' : 'gte', column, value };
}

/** The bound becomes an integer in the column's range, since PostgreSQL fails on any other. */
function integerOrder(
  operator: Order['operator'],
  bound: number | bigint,
  column: Column,
): Test | undefined {
  const isBelow = operator.startsWith('l');
  const [least, greatest] = findRange(column);
  if (bound < least || bound > greatest) return isBelow === bound > greatest && not(isNull(column));
  if (column.loadsAs === 'number' && Math.abs(Number(bound)) > SAFE)
    return isRounded(column) ? undefined : isBelow === bound > 0 && not(isNull(column));
  const round = operator === 'lt' || operator === 'gte' ? Math.ceil : Math.floor;
  const value = asLoaded(column, typeof bound === 'bigint' ? bound : BigInt(round(bound)));
  return { kind: operator, column, value: value as number | bigint };
}
