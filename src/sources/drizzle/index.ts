import {
  aliasedTableColumn,
  type Column as DrizzleColumn,
  type InferSelectModel,
  is,
  type SQL,
  sql,
  type SQLChunk,
  StringChunk,
  Table,
} from 'drizzle-orm';
import type { Source } from '../../core/policies/source.js';
import type { Condition } from '../../core/rules/condition.js';
import { isInteger } from '../column.js';
import type { Model, Test } from '../model.js';
import { fail } from '../refuse.js';
import { type Chunk, writeSql } from '../sql.js';
import { SourceOptions, tableSource } from '../table-source.js';
import { translate } from '../translate.js';
import { findModel } from './model.js';
import { readTableName } from './relations.js';

export type { SourceOptions };

type Schema = Record<string, unknown>;

interface Database {
  select(fields?: object): {
    from(table: Table | SQL): PromiseLike<object[]> & { where(filter: SQL): PromiseLike<object[]> };
  };
  /** A transaction has the same one as its database. */
  readonly dialect?: unknown;
  readonly _?: { readonly fullSchema?: Schema; readonly relations?: Schema };
  readonly $client?: MySqlClient;
}

/** A pool or connection of mysql2, bare or wrapped for promises. */
interface MySqlClient {
  readonly pool?: MySqlClient;
  readonly connection?: MySqlClient;
  readonly config?: { supportBigNumbers?: boolean; connectionConfig?: MySqlClient['config'] };
}

/**
 * The `where` of a Drizzle query for the rows that a condition allows. Join it to a filter of your
 * own with `and()`. It throws for a field that it cannot compare exactly as the rule does.
 *
 * @param schema The tables and their `relations()`, or in Drizzle 1 the result of `defineRelations()`. Needed for dotted paths.
 * @example
 * const allowed = toDrizzle(await authz.where(principal, canRead), posts, schema);
 * await db.select().from(posts).where(and(allowed, eq(posts.topic, topic))).limit(20);
 */
export function toDrizzle(condition: Condition, table: Table, schema?: Schema): SQL {
  const model = findModel(table, schema);
  return render(translate('toDrizzle', condition, model), model, 'searched');
}

/**
 * The source of a policy whose objects are the rows of a table.
 *
 * @param db Or a function, which is called for each query and so can give the current transaction.
 * @param schema As for `toDrizzle`. Default: what `drizzle()` was given.
 * @example
 * source() { return drizzleSource(this.db, posts, schema); }
 */
export function drizzleSource<From extends Table>(
  db: { select(): unknown } | (() => { select(): unknown }),
  table: From,
  schema?: Schema,
  options?: SourceOptions<InferSelectModel<From>>,
): Source<InferSelectModel<From>, SQL, SQL> {
  const adapter = 'drizzleSource';
  const current = (typeof db === 'function' ? db : () => db) as () => Database;
  const database = current() as Database | undefined;
  if (typeof database?.select !== 'function') fail(adapter, 'expected the result of drizzle().');
  const given = [database._?.relations, database._?.fullSchema];
  const tables = schema ?? given.find((one) => Object.keys(one ?? {}).length > 0);
  const model = findModel(table, tables);
  const rounded = roundsBigints(database.$client) && bigintIn(model);
  if (rounded) {
    fail(
      adapter,
      `mysql2 would round ${rounded}, so one id could be read as another. Set supportBigNumbers: true on the connection.`,
    );
  }

  const databaseOn = (transaction?: object): Database =>
    (transaction as Database | undefined) ?? current();
  const find = async (
    test: Test,
    from: Model,
    transaction?: object,
    fields?: object,
  ): Promise<object[]> =>
    databaseOn(transaction)
      .select(fields)
      .from(from.native as Table)
      .where(render(test, from, 'known'));
  return tableSource<InferSelectModel<From>, SQL, SQL>(
    {
      adapter,
      model,
      room: () => (model.primaryKey[0]?.dialect === 'other' ? 1000 : Infinity),
      rows: (test, transaction) =>
        find(test, model, transaction) as Promise<InferSelectModel<From>[]>,
      keys(test, columns, from, transaction) {
        const fields = Object.fromEntries(columns.map(({ path, native }) => [path.join(), native]));
        return find(test, from, transaction, fields);
      },
      async select(chunks, names, transaction) {
        const fields = Object.fromEntries(names.map((name) => [name, sql.raw(name)]));
        return databaseOn(transaction)
          .select(fields)
          .from(sql`(${sql.join(chunks.map(toSqlChunk))}) authz`);
      },
      isInTransaction: typeof db === 'function' ? () => 'rollback' in current() : undefined,
      knows(transaction) {
        const { select, dialect } = transaction as { select?: unknown; dialect?: unknown };
        return typeof select === 'function' && dialect === current().dialect;
      },
      others: () => listTables(tables).map((other) => findModel(other, tables)),
      filter(test, own) {
        const allowed = render(test, model, 'searched');
        // Drizzle's own `and()` does not bracket raw SQL.
        return own ? sql`(${allowed} and (${own}))` : allowed;
      },
    },
    options,
  );
}

/** Lists the tables of a schema. In Drizzle 1 each stands beside its relations. */
function listTables(schema: Schema = {}): Table[] {
  return Object.values(schema)
    .map((entry) => (is(entry, Table) ? entry : (entry as { table?: unknown } | undefined)?.table))
    .filter((one) => is(one, Table));
}

function roundsBigints(client: MySqlClient | undefined): boolean {
  const config = (client?.pool ?? client?.connection ?? client)?.config;
  return (config?.connectionConfig ?? config)?.supportBigNumbers === false;
}

/** Names a column, here or in a related table, that is meant to be loaded with all its 64 bits. */
function bigintIn(root: Model): string | undefined {
  const models = new Set([root]);
  for (const model of models) {
    for (const [name, field] of model.fields) {
      if (field.kind === 'relation') models.add(field.target());
      if (field.kind === 'column' && isInteger(field.column) && field.column.loadsAs !== 'number')
        return `'${name}' of ${model.name}`;
    }
  }
  return undefined;
}

function render(test: Test, model: Model, rows: 'searched' | 'known'): SQL {
  // In a selected field Drizzle strips the table from each column at the top, which a subquery would then take for its own.
  return sql`${sql.join(writeSql(test, model, rows).map(toSqlChunk))}`;
}

function toSqlChunk(chunk: Chunk): SQLChunk {
  if (typeof chunk === 'string') return new StringChunk(chunk);
  if (chunk.kind === 'table') {
    // The table may be an alias, as `db.query` gives one.
    const name = readTableName(chunk.model.native as Table).map((part) => sql.identifier(part));
    return sql`${sql.join(name, sql`.`)} ${sql.identifier(chunk.row)}`;
  }
  const column = chunk.column?.native as DrizzleColumn;
  if (chunk.kind === 'value') return sql.param(chunk.value, column);
  const { row } = chunk;
  // `db.query` points every column that it sees in a filter at its own table, so those of subqueries are wrapped.
  return row === undefined ? column : { getSQL: () => sql`${aliasedTableColumn(column, row)}` };
}
