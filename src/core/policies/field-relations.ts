import type { AuthzUser, HasPolicies } from '../authz-types.js';
import type { Principal } from '../principal/principal.js';
import { aSelector, compileSelector, type Selector } from '../principal/selector.js';
import {
  ALL,
  type Condition,
  FEW_ALTERNATIVES,
  type FixedValue,
  isOrdered,
  join,
  listSpellings,
  meets,
  negate,
  NONE,
  type OrderedValue,
  some,
} from '../rules/condition.js';
import type { WithNames } from '../rules/rule-names.js';
import { copyData, isDate, isPlain, isRecord, toText } from '../values.js';

/** A relation that is data as well as a function, so that `where` can turn it into a query. */
export interface FieldRelation {
  (principal: Pick<Principal, 'id'>, resource: unknown): boolean;
  readonly condition: (principal: Pick<Principal, 'id'>) => Condition;
  /** A mistake in its arguments, for start-up to report. */
  readonly problem: string | undefined;
}

/** One that `byField` or `matches` made. */
export interface DataRelation extends FieldRelation {
  readonly spec: MatchSpec;
  readonly rows: Rows;
}

/**
 * The field holds the caller's id. A dotted path leads through objects and lists. Numbers, bigints
 * and ObjectIds compare by their text, and null never matches.
 *
 * @example
 * relations = { author: byField('authorId'), member: byField('members.userId') };
 */
export function byField<Field extends string>(
  field: Field,
): WithNames<FieldRelation, Record<Field, LateValue>> {
  const problem = isPath(field) ? undefined : `byField() needs a field, as in byField('author.id')`;
  return dataRelation({ [field]: caller() }, problem);
}

/**
 * Each field is strictly equal to its value, or passes its operators. A key may be a dotted path.
 *
 * @example
 * relations = {
 *   published: matches({ status: 'published', publishedAt: { lte: now() } }),
 *   editor: matches({ members: { some: { userId: caller(), role: { in: ['editor', 'owner'] } } } }),
 * };
 */
export function matches<const Spec extends MatchSpec>(
  fields: HasPolicies extends true ? Spec : MatchSpec,
): WithNames<FieldRelation, Spec> {
  const spec = copyData({ ...fields });
  const need = specProblem(spec);
  const problem =
    need &&
    `matches() needs fields with a value or operators each, as in matches({ published: true }). It lacks ${need}`;
  return dataRelation(spec, problem);
}

function dataRelation(spec: MatchSpec, problem: string | undefined): FieldRelation {
  const rows: Rows = problem ? () => NONE : compileSpec(spec);
  const condition: FieldRelation['condition'] = (principal) =>
    rows({ id: principal.id, principal: () => principal, now: () => new Date() }, false);
  const test = (principal: Pick<Principal, 'id'> | undefined, resource: unknown): boolean =>
    meets(resource, condition(principal ?? ({} as Principal))) === true;
  // Not enumerable: a function of the app's that copies the members of this one must still be called.
  Object.defineProperties(test, { spec: { value: spec }, rows: { value: rows } });
  return Object.assign(test, { condition, problem });
}

export function isFieldRelation(relation: object): relation is FieldRelation {
  return 'condition' in relation;
}

export function isDataRelation(relation: object): relation is DataRelation {
  return 'spec' in relation && 'rows' in relation;
}

/** A value that is read when the rule is decided. `now()` and `caller()` make one. */
export interface LateValue {
  readonly [LATE]: 'now' | 'caller';
  readonly selector?: Selector<never>;
}

/** Global, so that the ESM and CommonJS builds know each other's. */
const LATE = Symbol.for('nestjs-authz:late-value');

type Value = FixedValue | Date | LateValue;
/** Refuses `'user.name'` where the app's user has no such field. */
type KnownUserField<Given> = Given extends `user.${infer Path}`
  ? Path extends `${Extract<keyof AuthzUser, string>}${'' | `.${string}`}`
    ? unknown
    : `the user has no field '${Path}'`
  : unknown;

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
  /** Each related row meets all of these. It holds where there is none. */
  readonly every?: MatchSpec;
  /** No related row meets all of these. With `{}`, there is no related row. */
  readonly none?: MatchSpec;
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
export function caller<Given extends Selector<Principal> | undefined>(
  ...selector: [selector?: Given & KnownUserField<Given>]
): LateValue {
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
  /** At start-up, where there is no caller: stands for whatever a selector would read. */
  readonly sample?: unknown;
  /** Set to a value that the caller lacks, for the reason of a denial. */
  lacked?: LateValue;
  /** Set if a value of the caller's is a long list, whose condition is worth keeping. */
  readLongList?: boolean;
}

/**
 * The rows for which a spec holds. Where that is in doubt it gives what is worse for the caller:
 * no rows or, if the result `isNegated` later, all that it may be.
 */
export type Rows = (reading: Reading, isNegated: boolean) => Condition;

function compileSpec(spec: MatchSpec): Rows {
  const parts = Object.entries(spec).map(([field, test]): Rows => {
    const path = field.split('.');
    if (!isOperators(test)) return equalTo(path, test);
    // On a dotted path all operators speak of one row, and with no such row none holds.
    const tests = Object.entries(test).map(([name, value]) =>
      compileOperator(path.slice(-1), name, value),
    );
    const rows = joinRows('and', tests);
    return path.length > 1 ? inSome(path.slice(0, -1), rows) : rows;
  });
  return joinRows('and', parts);
}

function joinRows(kind: 'and' | 'or', parts: readonly Rows[]): Rows {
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

function negateRows(rows: Rows): Rows {
  return (reading, isNegated) => negate(rows(reading, !isNegated));
}

function compileOperator(path: string[], operator: string, value: unknown): Rows {
  if (operator === 'some') return inSome(path, compileSpec(value as MatchSpec));
  if (operator === 'none') return negateRows(inSome(path, compileSpec(value as MatchSpec)));
  if (operator === 'every')
    return negateRows(inSome(path, negateRows(compileSpec(value as MatchSpec))));
  if (operator === 'in')
    return joinRows(
      'or',
      ([value].flat() as Value[]).map((one) => equalTo(path, one)),
    );
  if (operator === 'not') return negateRows(equalTo(path, value as Value));
  return (reading, isNegated) => {
    const bound = isLate(value) ? readLate(value, reading) : value;
    return isOrdered(bound)
      ? { kind: 'order', path, operator: operator as 'lt', value: bound }
      : lacking(value as LateValue, reading, isNegated);
  };
}

function equalTo(path: string[], value: Value): Rows {
  if (isDate(value))
    return joinRows('and', [
      compileOperator(path, 'gte', value),
      compileOperator(path, 'lte', value),
    ]);
  if (!isLate(value)) return () => ({ kind: 'value', path, value });
  const fieldIs = (id: string): Condition => ({ kind: 'id', path, id });
  const equalToFound = (found: unknown, reading: Reading, isNegated: boolean): Condition => {
    const id = toText(found);
    if (id !== undefined)
      return isNegated ? join('or', listSpellings(id).map(fieldIs)) : fieldIs(id);
    const isMissing = found === null || found === '';
    if (isMissing || !isValue(found) || isLate(found)) return lacking(value, reading, isNegated);
    return equalTo(path, found)(reading, isNegated);
  };
  return (reading, isNegated) => {
    const found = readLate(value, reading);
    if (!Array.isArray(found)) return equalToFound(found, reading, isNegated);
    if (found.length > FEW_ALTERNATIVES) reading.readLongList = true;
    const alternatives = found.flatMap((one) => {
      const rows = equalToFound(one, reading, isNegated);
      return rows.kind === 'or' ? rows.conditions : rows;
    });
    return join('or', alternatives);
  };
}

/** Notes a value that the caller lacks, and gives the rows that are worse for the caller. */
function lacking(value: LateValue, reading: Reading, isNegated: boolean): Condition {
  reading.lacked = value;
  return isNegated ? ALL : NONE;
}

function readLate(value: LateValue, reading: Reading): unknown {
  if (value[LATE] === 'now') return reading.now();
  if (value.selector === undefined) return reading.id;
  if (reading.sample !== undefined) return reading.sample;
  const principal = reading.principal();
  return principal && compileSelector(value.selector)(principal);
}

/** The mistake in what `matches` was given, if there is one. */
function specProblem(spec: unknown): string | undefined {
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
  in(value) {
    const isList = Array.isArray(value) && value.length > 0 && value.every(isValue);
    const isReadLater = isLate(value) && isValue(value);
    return isList || isReadLater ? undefined : 'a list of values';
  },
  not: (value) => (isValue(value) ? undefined : 'one value'),
  lt: aBound,
  lte: aBound,
  gt: aBound,
  gte: aBound,
  some: specProblem,
  every: specProblem,
  none: (value) =>
    isOperators(value) && Object.keys(value).length === 0 ? undefined : specProblem(value),
};

/** The paths of all fields that a valid spec reads. */
export function pathsIn(spec: MatchSpec): string[][] {
  return Object.entries(spec).flatMap(([field, test]) => {
    const specs = isOperators(test) ? [test.some, test.every, test.none] : [];
    const inner = specs.flatMap((one) => (one ? pathsIn(one) : []));
    return (inner.length > 0 ? inner : [[]]).map((rest) => [...field.split('.'), ...rest]);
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
  if (!isRecord(value) || Object.keys(value).length === 0) return JSON.stringify(value);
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
