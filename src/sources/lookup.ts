// Finds out which of some keys belong to rows that pass a test, for several tests in one query.
import { isDate } from 'node:util/types';
import type { FixedValue, Truth } from '../core/rules/condition.js';
import { readField, toText } from '../core/values.js';
import { type Column, findParser } from './column.js';
import { group, type Model, type Test } from './model.js';
import { type Chunk, writeSql } from './sql.js';

/** The queries that an ORM runs for a lookup. Each gets the transaction of `authz.using`, if there is one. */
export interface Queries {
  /** How many values one query can take beside those of this test. */
  room(test: Test): number;
  /** The rows that pass, with these columns alone. `from` is the source's own table, or a related one. */
  keys(
    test: Test,
    columns: readonly Column[],
    from: Model,
    transaction?: object,
  ): Promise<object[]>;
  /** Runs a whole `select`, whose columns have these names. Without it, each test takes a query of its own. */
  select?(sql: readonly Chunk[], names: readonly string[], transaction?: object): Promise<object[]>;
}

/** One test, and the objects whose rows it is put to. */
export interface Lookup {
  readonly objects: readonly object[];
  readonly model: Model;
  /** The columns that find the row of an object. */
  readonly columns: readonly Column[];
  readonly test: Test;
  /** An object passes if its row is not found. */
  readonly isInverted?: boolean;
}

type Key = readonly FixedValue[];

/** A part of a lookup that fits in one query. */
interface Search {
  readonly model: Model;
  readonly columns: readonly Column[];
  readonly test: Test;
  /** Gets the text of each key that is found. */
  readonly found: Set<string | undefined>;
}

/** SQLite takes at most 500 selects in a union. */
const MAX_UNITED = 200;
const ROW = 'authz_0';
const SEARCH = 'authz_search';

/** For each lookup, whether each object passes. It is `undefined` for an object with no usable key. */
export async function lookUp(
  queries: Queries,
  lookups: readonly Lookup[],
  transaction: object | undefined,
): Promise<Truth[][]> {
  const prepared = lookups.map((lookup) => ({
    lookup,
    keys: lookup.objects.map((object) => readKey(object, lookup.columns)),
    found: new Set<string | undefined>(),
  }));
  const searches: Search[] = [];
  for (const { lookup, keys, found } of prepared) {
    const { model, columns } = lookup;
    for (const test of listTests(queries, lookup, keys))
      searches.push({ model, columns, test, found });
  }

  // A transaction has one connection, so the queries run one after another.
  if (searches.length > 1 && searches.every((search) => canUnite(queries, search))) {
    for (const some of inBatches(searches, MAX_UNITED)) await runUnited(queries, some, transaction);
  } else {
    for (const { test, columns, model, found } of searches) {
      for (const row of await queries.keys(test, columns, model, transaction))
        found.add(keyText(readKey(row, columns)));
    }
  }
  return prepared.map(({ lookup: { isInverted = false }, keys, found }) =>
    keys.map((key) => key && found.has(keyText(key)) !== isInverted),
  );
}

/** For each object its row, with the key and some more columns, if that passes the test. */
export async function readPassing(
  queries: Queries,
  lookup: Lookup,
  more: readonly Column[],
  transaction: object | undefined,
): Promise<(object | undefined)[]> {
  const { objects, model, columns } = lookup;
  const keys = objects.map((object) => readKey(object, columns));
  const rows = new Map<string | undefined, object>();
  for (const test of listTests(queries, lookup, keys)) {
    for (const row of await queries.keys(
      test,
      [...new Set([...columns, ...more])],
      model,
      transaction,
    ))
      rows.set(keyText(readKey(row, columns)), row);
  }
  return keys.map((key) => key && rows.get(keyText(key)));
}

/** Joins the test to the keys, in as many parts as the database needs. */
function listTests(queries: Queries, { columns, test }: Lookup, keys: (Key | undefined)[]): Test[] {
  if (test === false) return [];
  const usable = keys.filter((key) => key !== undefined);
  return inBatches(usable, queries.room(test) / columns.length).map((batch) => {
    // For a key of several columns this finds other rows too, which nobody then asks about.
    const among = columns.map((column, index): Test => {
      const values = [...new Set(batch.map((key) => key[index] as FixedValue))];
      return !canBeKey(column) || { kind: 'in', column, values };
    });
    return group('and', [...among, test]);
  });
}

function canUnite(queries: Queries, { columns, test }: Search): boolean {
  const hasTextForm = (column: Column): boolean => canBeKey(column) && column.dialect !== 'other';
  return (
    queries.select !== undefined && queries.room(test) === Infinity && columns.every(hasTextForm)
  );
}

/** Runs searches as one union. Their keys are of different types, so each is selected as text. */
async function runUnited(
  queries: Queries,
  searches: readonly Search[],
  transaction: object | undefined,
): Promise<void> {
  const width = Math.max(...searches.map(({ columns }) => columns.length));
  const names = Array.from({ length: width }, (_none, index) => `authz_key${index}`);
  const sql = searches.flatMap(({ model, columns, test }, index): Chunk[] => [
    `${index > 0 ? ' union all ' : ''}select ${index} as ${SEARCH}`,
    ...names.flatMap((name, at) => [', ', ...selectAsText(columns[at]), ` as ${name}`]),
    ' from ',
    { kind: 'table', model, row: ROW },
    ' where ',
    ...writeSql(test, model, 'known').map(inUnion),
  ]);
  for (const row of (await queries.select?.(sql, [SEARCH, ...names], transaction)) ?? []) {
    const { columns, found } = searches[Number(readField(row, SEARCH))] as Search;
    const key = columns.map((column, at) =>
      findParser(column)?.(String(readField(row, names[at] ?? ''))),
    );
    found.add(keyText(key));
  }
}

function selectAsText(column: Column | undefined): Chunk[] {
  if (!column) return ['null'];
  const value: Chunk = { kind: 'column', column, row: ROW };
  // In PostgreSQL a cast would drop the padding of a char(n).
  if (column.dialect === 'postgres') return ['concat(', value, ')'];
  return ['cast(', value, column.dialect === 'mysql' ? ' as char)' : ' as text)'];
}

/** Points the columns of the query's own row at the alias that it has in the union. */
function inUnion(chunk: Chunk): Chunk {
  const isOwnColumn = typeof chunk === 'object' && chunk.kind === 'column' && !chunk.row;
  return isOwnColumn ? { ...chunk, row: ROW } : chunk;
}

export function inBatches<Item>(items: readonly Item[], room: number): Item[][] {
  const size = Math.max(1, Math.floor(room));
  const batches: Item[][] = [];
  for (let start = 0; start < items.length; start += size)
    batches.push(items.slice(start, start + size));
  return batches;
}

export function canBeKey(column: Column): boolean {
  return !column.isList && column.type !== 'boolean' && findParser(column) !== undefined;
}

/** The value of the column that has this id; `undefined` if it can hold none, or would read the id as another. */
export function keyValue(column: Column, id: string | undefined): FixedValue | undefined {
  // Both spellings name one row to the database, so also to the handler.
  const text = column.type === 'uuid' ? id?.toLowerCase() : id;
  const value = text === undefined ? undefined : findParser(column)?.(text);
  return toText(value) === text ? value : undefined;
}

export function valueIn(row: unknown, { path }: Column): unknown {
  return path.reduce(readField, row);
}

function readKey(row: object, columns: readonly Column[]): Key | undefined {
  const key = columns.map((column) => {
    const value = valueIn(row, column);
    if (column.dateStep) return isDate(value) ? value.getTime() : undefined;
    return keyValue(column, toText(value));
  });
  return key.includes(undefined) ? undefined : (key as Key);
}

function keyText(key: readonly (FixedValue | undefined)[] | undefined): string | undefined {
  return key && JSON.stringify(key.map(String));
}
