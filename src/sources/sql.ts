import type { FixedValue, OrderedValue } from '../core/rules/condition.js';
import { type Column, isText } from './column.js';
import {
  type ColumnTest,
  group,
  type Join,
  type Model,
  type Relation,
  type Test,
} from './model.js';

/** The alias of a row in a subquery; `undefined` for the row of the app's own query. */
type Row = string | undefined;

/** A piece of SQL. The ORM writes names and binds values, so a string is only ever our own text. */
export type Chunk =
  | string
  | { readonly kind: 'column'; readonly column: Column; readonly row: Row }
  | { readonly kind: 'table'; readonly model: Model; readonly row: string }
  /** With no column, the value is sent as it is. */
  | { readonly kind: 'value'; readonly value: FixedValue | OrderedValue; readonly column?: Column };

type Sql = Chunk | readonly Sql[];
type Related = Extract<Test, { kind: 'related' }>;

const OPERATORS = { lt: ' < ', lte: ' <= ', gt: ' > ', gte: ' >= ' };
/** A longer list is sent as one parameter, where the database can take it so. */
const LONG_LIST = 100;

/**
 * A test as SQL that can stand beside `and` with no brackets.
 *
 * @param rows Whether the query looks for rows in the whole table, or checks some that it has the keys of.
 */
export function sqlOf(whole: Test, root: Model, rows: 'searched' | 'known'): Chunk[] {
  let aliases = 0;
  const alias = (): string => `authz_${++aliases}`;

  /** @param mayUnite Whether the database could start from this test, which it cannot under `not` or `or`. */
  function write(test: Test, model: Model, row: Row, isInNot: boolean, mayUnite: boolean): Sql {
    if (typeof test === 'boolean') return test ? '1 = 1' : '1 = 0';
    switch (test.kind) {
      case 'and':
      case 'or': {
        if (test.kind === 'or' && mayUnite && suitsUnion(test.tests, model))
          return union(test.tests, model, row);
        const parts = test.tests.map((part) =>
          write(part, model, row, isInNot, mayUnite && test.kind === 'and'),
        );
        return ['(', separated(parts, ` ${test.kind} `), ')'];
      }
      case 'not':
        return ['not (', write(test.test, model, row, true, false), ')'];
      case 'related':
        return exists(test.joins, test, row, mayUnite);
      default: {
        const sql = columnTest(test, row);
        // A comparison with NULL is NULL, which `not` would leave so.
        if (!isInNot || test.kind === 'null') return sql;
        return ['(', at(test.column, row), ' is not null and ', sql, ')'];
      }
    }
  }

  function exists(joins: readonly Join[], step: Related, outer: Row, mayUnite: boolean): Sql {
    const row = alias();
    const { to, on } = joins[0] as Join;
    const links = on.map(([near, far]) => [at(far, row), ' = ', at(near, outer)]);
    const where = separated([...links, joined(joins, step, row, mayUnite)], ' and ');
    // PostgreSQL plans an `exists` that it cannot join in two ways, so each nested one would double
    // the plan. With an offset it plans only the one that goes row by row.
    const isPlannedOnce =
      !mayUnite && on[0]?.[0].dialect === 'postgres' && follows(step.test, step.relation);
    const end = isPlannedOnce ? ' offset 0)' : ')';
    return ['exists (select 1 from ', { kind: 'table', model: to, row }, ' where ', where, end];
  }

  /** What a row of the first join must pass. */
  function joined(joins: readonly Join[], step: Related, row: string, mayUnite: boolean): Sql {
    const [{ to, only = true }, ...rest] = joins as [Join, ...Join[]];
    if (rest.length > 0) return exists(rest, step, row, mayUnite);
    return write(group('and', [only, step.test]), to, row, false, mayUnite);
  }

  /** The row's key is among those that each alternative finds by its own index. */
  function union(tests: readonly Test[], model: Model, outer: Row): Sql {
    const { primaryKey } = model;
    const list = (columns: readonly Column[], row: Row): Sql =>
      separated(
        columns.map((column) => at(column, row)),
        ', ',
      );
    const selects = tests.map((test): Sql => {
      const row = alias();
      const select = (columns: readonly Column[], from: Model, where: Sql): Sql => [
        ['select ', list(columns, row), ' from '],
        [{ kind: 'table', model: from, row }, ' where ', where],
      ];
      if (typeof test === 'object' && test.kind === 'related') {
        // Related rows that hold the key spare a visit to the table itself.
        const { to, on } = test.joins[0] as Join;
        const held = primaryKey.flatMap((key) => on.find(([near]) => near === key)?.[1] ?? []);
        if (held.length === primaryKey.length && held.length === on.length)
          return select(held, to, joined(test.joins, test, row, true));
      }
      return select(primaryKey, model, write(test, model, row, false, true));
    });
    return ['(', list(primaryKey, outer), ') in (', separated(selects, ' union all '), ')'];
  }

  const chunks: Chunk[] = [];
  const add = (sql: Sql): void => {
    const last = chunks.at(-1);
    if (Array.isArray(sql)) sql.forEach(add);
    // An ORM spends its time on each piece, however short.
    else if (typeof sql === 'string' && typeof last === 'string')
      chunks[chunks.length - 1] = last + sql;
    else chunks.push(sql as Chunk);
  };
  add(write(whole, root, undefined, false, rows === 'searched'));
  return chunks;
}

/**
 * PostgreSQL reads the whole table for an `or` with a subquery in it. A union uses indexes, but
 * finds all its rows before the first is served, so it suits only alternatives that few rows meet.
 */
function suitsUnion(tests: readonly Test[], { primaryKey }: Model): boolean {
  return primaryKey[0]?.dialect === 'postgres' && tests.some(hasSubquery) && tests.every(isNarrow);
}

function hasSubquery(test: Test): boolean {
  if (typeof test === 'boolean') return false;
  if (test.kind === 'not') return hasSubquery(test.test);
  return test.kind === 'related' || ('tests' in test && test.tests.some(hasSubquery));
}

/** Whether the test follows this relation, at any depth. */
function follows(test: Test, relation: Relation): boolean {
  if (typeof test === 'boolean') return false;
  if ('tests' in test) return test.tests.some((part) => follows(part, relation));
  if (test.kind === 'related' && test.relation === relation) return true;
  return 'test' in test && follows(test.test, relation);
}

function isNarrow(test: Test): boolean {
  if (typeof test === 'boolean') return false;
  if (test.kind === 'and') return test.tests.some(isNarrow);
  if (test.kind === 'or') return test.tests.every(isNarrow);
  return test.kind === 'related' ? isNarrow(test.test) : test.kind === 'in' && test.isId === true;
}

function columnTest(test: ColumnTest, row: Row): Sql {
  const { column } = test;
  const target = at(column, row);
  if (test.kind === 'null') return [target, ' is null'];
  if (test.kind !== 'in')
    return [target, OPERATORS[test.kind], { kind: 'value', value: test.value, column }];

  const { values } = test;
  const { dialect } = column;
  if (column.isList) return [target, ' && ', postgresArray(values)];
  const among = (left: Sql, wrap = (value: Sql): Sql => value): Sql => {
    if (values.length > LONG_LIST && dialect === 'postgres')
      return [left, ' = any(', postgresArray(values), ')'];
    if (values.length > LONG_LIST && dialect === 'sqlite')
      return [left, ' in (select value from json_each(', jsonArray(values), '))'];
    const bound = values.map((value) => wrap({ kind: 'value', value, column }));
    return [left, bound.length === 1 ? [' = ', bound] : [' in (', separated(bound, ', '), ')']];
  };
  if (!isText(column) || dialect === 'postgres' || dialect === 'other') return among(target);
  // A collation may ignore case, accents and trailing spaces. The first half still uses the index.
  const bytes = (text: Sql): Sql => ['cast(convert(', text, ' using utf8mb4) as binary)'];
  const exact =
    dialect === 'mysql' ? among(bytes(target), bytes) : among([target, ' collate binary']);
  return ['(', among(target), ' and ', exact, ')'];
}

function postgresArray(values: readonly FixedValue[]): Chunk {
  const items = values.map((value) => `"${String(value).replace(/["\\]/g, '\\$&')}"`);
  return { kind: 'value', value: `{${items.join()}}` };
}

function jsonArray(values: readonly FixedValue[]): Chunk {
  const items = values.map((one) => (typeof one === 'string' ? JSON.stringify(one) : String(one)));
  return { kind: 'value', value: `[${items.join()}]` };
}

function at(column: Column, row: Row): Chunk {
  return { kind: 'column', column, row };
}

function separated(parts: readonly Sql[], separator: string): Sql {
  return parts.map((part, index) => (index > 0 ? [separator, part] : part));
}
