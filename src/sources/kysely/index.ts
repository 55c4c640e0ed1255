import {
  type Expression,
  type Kysely,
  MysqlAdapter,
  PostgresAdapter,
  type RawBuilder,
  type Selectable,
  type SelectQueryBuilder,
  sql,
  type SqlBool,
  SqliteAdapter,
  type TableNode,
} from 'kysely';
import type { Source } from '../../core/policies/source.js';
import type { Dialect } from '../column.js';
import type { Model, Test } from '../model.js';
import { fail } from '../refuse.js';
import { type Chunk, writeSql } from '../sql.js';
import { type SourceOptions, tableSource } from '../table-source.js';
import { ADAPTER, describeTables, findModel, type KyselyTables, toParameter } from './model.js';

export type { KyselyTables, SourceOptions };

type AnyTables = Record<string, Record<string, unknown>>;
type Database = Kysely<AnyTables>;
type Query = SelectQueryBuilder<AnyTables, string, object>;
type Filter = Expression<SqlBool>;

/**
 * The source of a policy whose objects are the rows of a table.
 *
 * @param db Or a function, which is called for each query and so can give the current transaction.
 * @example
 * source() { return kyselySource(this.db, 'posts', { tables }); }
 */
export function kyselySource<DB, Table extends keyof DB & string>(
  db: Kysely<DB> | (() => Kysely<DB>),
  table: Table,
  options: SourceOptions<Selectable<DB[Table]>> & { readonly tables: NoInfer<KyselyTables<DB>> },
): Source<Selectable<DB[Table]>, Filter, Filter> {
  const current = (typeof db === 'function' ? db : () => db) as unknown as () => Database;
  const tables = (options as { tables?: object } | undefined)?.tables;
  const dialect = findDialect(current());
  if (!tables) fail(ADAPTER, 'it needs the option tables, since Kysely has no schema at run time.');
  const models = describeTables(tables, dialect);
  const model = findModel(models, table);

  const databaseOn = (transaction?: object): Database =>
    (transaction as Database | undefined) ?? current();
  const find = (test: Test, from: Model, transaction?: object): Query => {
    const database = databaseOn(transaction);
    const filter = render(writeSql(test, from, 'known'), from, database);
    return database.selectFrom(from.native as string).where(filter);
  };
  return tableSource<Selectable<DB[Table]>, Filter, Filter>(
    {
      adapter: ADAPTER,
      model,
      room: () => Infinity,
      rows: (test, transaction) =>
        find(test, model, transaction).selectAll().execute() as Promise<Selectable<DB[Table]>[]>,
      keys: (test, columns, from, transaction) =>
        find(test, from, transaction)
          .select(columns.map(({ path }) => path.join()))
          .execute(),
      async select(chunks, names, transaction) {
        const database = databaseOn(transaction);
        const { rows } = await render<object>(chunks, model, database).execute(database);
        // A plugin such as CamelCasePlugin renames the columns, so they are read by their place.
        const lists = rows.map((row): unknown[] => Object.values(row));
        return lists.map((list) => Object.fromEntries(names.map((name, at) => [name, list[at]])));
      },
      isInTransaction: typeof db === 'function' ? () => current().isTransaction : undefined,
      knows: (transaction) => findAdapter(transaction) === findAdapter(current()),
      others: () => models.values(),
      filter(test, own) {
        const allowed = render(writeSql(test, model, 'searched'), model, current());
        // Kysely does not bracket raw SQL.
        return own ? sql<SqlBool>`(${allowed} and (${own}))` : sql<SqlBool>`(${allowed})`;
      },
    },
    options,
  );
}

/** Gives the dialect's adapter, which a database shares with its transactions and with no other. */
function findAdapter(db: unknown): unknown {
  return (db as Partial<Database> | undefined)?.getExecutor?.().adapter;
}

function findDialect(db: unknown): Dialect {
  const adapter = findAdapter(db);
  if (adapter instanceof PostgresAdapter) return 'postgres';
  if (adapter instanceof MysqlAdapter) return 'mysql';
  if (adapter instanceof SqliteAdapter) return 'sqlite';
  return fail(ADAPTER, 'expected a Kysely instance for PostgreSQL, MySQL, MariaDB or SQLite.');
}

function render<Result = SqlBool>(
  chunks: readonly Chunk[],
  root: Model,
  db: Database,
): RawBuilder<Result> {
  const ownRow = (root.native as string).split('.').at(-1) as string;
  const pieces = chunks.map((chunk) => {
    if (typeof chunk === 'string') return sql.raw(chunk);
    if (chunk.kind === 'value') return sql.val(toParameter(chunk.value, chunk.column));
    if (chunk.kind === 'column') return sql.id(chunk.row ?? ownRow, chunk.column.path.join());
    return sql`${nameTable(chunk.model.native as string, db)} ${sql.id(chunk.row)}`;
  });
  return sql<Result>`${sql.join(pieces, sql.raw(''))}`;
}

/** `withSchema` does not reach a table in raw SQL, which would then be another schema's. So Kysely is asked which it would read. */
function nameTable(table: string, db: Database): RawBuilder<unknown> {
  const { schema } = (db.selectFrom(table).toOperationNode().from?.froms[0] as TableNode).table;
  return schema && !table.includes('.') ? sql.id(schema.name, table) : sql.table(table);
}
