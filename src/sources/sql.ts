import type { FixedValue } from '../core/rules/condition.js';
import { at, type Chunk, flatten, type Row, separated, type Sql } from './chunks.js';
import { type Column, isText } from './column.js';
import {
  type ColumnTest,
  group,
  hasSubquery,
  isNarrow,
  type Join,
  type Model,
  type Relation,
  type Test,
} from './model.js';
import {
  followKnown,
  type KnownRows,
  type Place,
  writeChain,
  writeLinks,
} from './recursive-sql.js';

export type { Chunk };

type Related = Extract<Test, { kind: 'related' }>;

const OPERATORS = { lt: ' < ', lte: ' <= ', gt: ' > ', gte: ' >= ' };
/** A longer list is sent as one parameter, where the database can take it so. */
const LONG_LIST = 100;
/** MySQL gets each text twice, and Drizzle overflows the stack with some 120,000 parameters. A longer list is sent as one, and uses no index. */
const LONG_TEXT_LIST = 25_000;
const PAST_THREE_BYTES = /[\u{10000}-\u{10ffff}]/u;

/**
 * A test as SQL that can stand beside `and` with no brackets.
 *
 * @param rows Whether the query looks for rows in the whole table, or checks some that it has the keys of.
 */
export function writeSql(whole: Test, root: Model, rows: 'searched' | 'known'): Chunk[] {
  let aliases = 0;
  const alias = (): string => `authz_${++aliases}`;

  function write(test: Test, place: Place): Sql {
    const { model, row, isInNot, mayUnite } = place;
    if (typeof test === 'boolean') return test ? '1 = 1' : '1 = 0';
    switch (test.kind) {
      case 'and':
      case 'or': {
        if (test.kind === 'or' && mayUnite && suitsUnion(test.tests, model))
          return union(test.tests, model, row);
        const inner = test.kind === 'and' ? place : { ...place, mayUnite: false };
        const parts = test.tests.map((part) => write(part, inner));
        return ['(', separated(parts, ` ${test.kind} `), ')'];
      }
      case 'not':
        return ['not (', write(test.test, { ...place, isInNot: true, mayUnite: false }), ')'];
      case 'related':
        return exists(test.joins, test, place);
      case 'chain':
        return writeChain(test, place, { alias, write });
      default: {
        const sql = columnTest(test, row);
        // A comparison with NULL is NULL, which `not` would leave so.
        if (!isInNot || test.kind === 'null') return sql;
        return ['(', at(test.column, row), ' is not null and ', sql, ')'];
      }
    }
  }

  function exists(joins: readonly Join[], step: Related, outer: Place): Sql {
    const row = alias();
    const join = joins[0] as Join;
    const { to, on } = join;
    const { mayUnite } = outer;
    const known = outer.known && followKnown(outer.known, join, row, step.relation.isList);
    const passes = joined(joins, step, { model: to, row, mayUnite, known });
    const where = separated([...writeLinks(join, row, outer.row), passes], ' and ');
    // PostgreSQL plans an `exists` that it cannot join in two ways, so each nested one would double
    // the plan. With an offset it plans only the one that goes row by row.
    const isPlannedOnce =
      !mayUnite && on[0]?.[0].dialect === 'postgres' && follows(step.test, step.relation);
    const end = isPlannedOnce ? ' offset 0)' : ')';
    return ['exists (select 1 from ', { kind: 'table', model: to, row }, ' where ', where, end];
  }

  /** What a row of the first join must pass. */
  function joined(joins: readonly Join[], step: Related, place: Place): Sql {
    const [{ only = true }, ...rest] = joins as [Join, ...Join[]];
    const onward: Test = rest.length > 0 ? { ...step, joins: rest } : step.test;
    return write(group('and', [only, onward]), place);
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
          return select(held, to, joined(test.joins, test, { model: to, row, mayUnite: true }));
      }
      return select(primaryKey, model, write(test, { model, row, mayUnite: true }));
    });
    return ['(', list(primaryKey, outer), ') in (', separated(selects, ' union all '), ')'];
  }

  /** Finds the rows whose keys the query has. Those stand beside the rule, as lists of values. */
  const findKnown: KnownRows['find'] = () => {
    const row = alias();
    const parts = typeof whole === 'object' && whole.kind === 'and' ? whole.tests : [];
    const lists = parts.filter((part) => typeof part === 'object' && part.kind === 'in');
    const where = lists.map((list) => columnTest(list, row));
    return { from: [{ kind: 'table', model: root, row }], where, row };
  };

  const known = rows === 'known' ? { areMany: false, find: findKnown } : undefined;
  const chunks = flatten(write(whole, { model: root, row: undefined, mayUnite: !known, known }));
  return known ? chunks : deriveOwnTable(chunks, root);
}

/**
 * MySQL lets the filter of an update or delete read its own table only through a derived one, of
 * which it then makes a copy. In a select it reads the table itself.
 */
function deriveOwnTable(chunks: Chunk[], root: Model): Chunk[] {
  if (root.primaryKey[0]?.dialect !== 'mysql') return chunks;
  const identify = (model: Model): unknown => model.tableName ?? model.native;
  return chunks.flatMap((chunk) => {
    const isOwn =
      typeof chunk === 'object' &&
      chunk.kind === 'table' &&
      identify(chunk.model) === identify(root);
    return isOwn ? ['(select * from ', chunk, `) ${chunk.row}`] : chunk;
  });
}

/**
 * PostgreSQL reads the whole table for an `or` with a subquery in it. A union uses indexes, but
 * finds all its rows before the first is served, so it suits only alternatives that few rows meet.
 */
function suitsUnion(tests: readonly Test[], { primaryKey }: Model): boolean {
  return primaryKey[0]?.dialect === 'postgres' && tests.some(hasSubquery) && tests.every(isNarrow);
}

/** Whether the test follows this relation, at any depth. */
function follows(test: Test, relation: Relation): boolean {
  if (typeof test === 'boolean') return false;
  if ('tests' in test) return test.tests.some((part) => follows(part, relation));
  if (test.kind === 'related' && test.relation === relation) return true;
  return 'test' in test && follows(test.test, relation);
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
  const bytes = (text: Sql): Sql => ['cast(convert(', text, ' using utf8mb4) as binary)'];
  if (dialect === 'mysql' && isText(column) && values.length > LONG_TEXT_LIST) {
    const items = [
      'json_table(',
      jsonArray(values),
      `, '$[*]' columns (authz_item text character set utf8mb4 path '$'))`,
    ];
    return [bytes(target), ' in (select ', bytes('authz_item'), ' from ', items, ' authz_items)'];
  }
  if (!isText(column) || dialect === 'postgres' || dialect === 'other') return among(target);
  // A collation may ignore case, accents and trailing spaces. The first half still uses the index.
  const exact =
    dialect === 'mysql' ? among(bytes(target), bytes) : among([target, ' collate binary']);
  // MySQL fails on a text that the column's character set lacks, as utf8mb3 does an emoji.
  const mayNotFit =
    dialect === 'mysql' && values.some((value) => PAST_THREE_BYTES.test(String(value)));
  return mayNotFit ? exact : ['(', among(target), ' and ', exact, ')'];
}

function postgresArray(values: readonly FixedValue[]): Chunk {
  const items = values.map((value) => `"${String(value).replace(/["\\]/g, '\\$&')}"`);
  return { kind: 'value', value: `{${items.join()}}` };
}

function jsonArray(values: readonly FixedValue[]): Chunk {
  const items = values.map((one) => (typeof one === 'string' ? JSON.stringify(one) : String(one)));
  return { kind: 'value', value: `[${items.join()}]` };
}
