import { Kysely, type KyselyPlugin, MysqlDialect, PostgresDialect, SqliteDialect } from 'kysely';
import { createPool } from 'mysql2';
import { kyselySource, type KyselyTables } from 'nestjs-authz/kysely';
import pg from 'pg';
import type { Backend, Connection } from './backend.js';

export function connectKysely(connection: Connection, plugins: KyselyPlugin[] = []): Kysely<any> {
  const { url, schema, requireDriver } = connection;
  const dialect = {
    postgres: () => new PostgresDialect({ pool: new pg.Pool({ connectionString: url, max: 1 }) }),
    mysql() {
      const numbers = { supportBigNumbers: true, bigNumberStrings: true };
      return new MysqlDialect({ pool: createPool({ uri: url, timezone: 'Z', ...numbers }) as any });
    },
    sqlite: () => new SqliteDialect({ database: new (requireDriver!('better-sqlite3'))(url) }),
  }[connection.dialect]();
  const db = new Kysely<any>({ dialect, plugins });
  return schema ? db.withSchema(schema) : db;
}

/** Reads `label` from the column whose collation ignores case, and on SQLite `due` from the one that holds a number. */
function renaming(names: Record<string, string>): KyselyPlugin {
  const rename = (node: any): any => {
    if (Array.isArray(node)) return node.map(rename);
    if (typeof node?.kind !== 'string' || node.kind === 'ValueNode') return node;
    if (node.kind === 'IdentifierNode') return { ...node, name: names[node.name] ?? node.name };
    return Object.fromEntries(Object.entries(node).map(([key, inner]) => [key, rename(inner)]));
  };
  const restore = (row: any) => {
    for (const [name, stored] of Object.entries(names)) if (stored in row) row[name] = row[stored];
    return row;
  };
  return {
    transformQuery: ({ node }) => rename(node),
    transformResult: async ({ result }) => ({ ...result, rows: result.rows.map(restore) }),
  };
}

export async function kyselyBackend(connection: Connection): Promise<Backend> {
  const isSqlite = connection.dialect === 'sqlite';
  const db = connectKysely(connection, [
    renaming({ label: 'laxLabel', ...(isSqlite && { due: 'dueMs' }) }),
  ]);
  const integers = (...names: string[]) => Object.fromEntries(names.map((one) => [one, 'integer']));
  const shared = { ...integers('id', 'orgId', 'parentId'), label: 'text', locked: 'boolean' };
  const tree = (table: string) => ({
    parent: { table, on: { parentId: 'id' } },
    children: { table, on: { id: 'parentId' } },
  });
  const tables: KyselyTables<any> = {
    folders: { columns: { ...shared, deletedAt: 'text' }, relations: tree('folders') },
    docs: {
      columns: {
        ...shared,
        ...integers('folderId', 'authorId', 'level', 'mark'),
        big: { type: 'bigint', loadsAs: isSqlite ? 'number' : 'string' },
        score: 'double precision',
        due: isSqlite ? { type: 'integer', fromDate: (date) => date.getTime() } : 'timestamp',
      },
      relations: {
        ...tree('docs'),
        folder: { table: 'folders', on: { folderId: 'id' } },
        members: { table: 'members', on: { id: 'docId' } },
      },
    },
    members: {
      primaryKey: ['docId', 'userId'],
      columns: { ...integers('docId', 'userId'), role: 'text', deletedAt: 'text' },
      relations: { doc: { table: 'docs', on: { docId: 'id' } } },
    },
  };
  return {
    name: 'kysely',
    source: (name, key, more) => kyselySource(db, `${name}s`, { ...more, tables, key }),
    ways: {
      selected: () => db.selectFrom('docs').selectAll().execute(),
      'some columns': () => db.selectFrom('docs').select(['id', 'mark', 'locked']).execute(),
      'trimmed relations': async () => {
        const docs = await db.selectFrom('docs').selectAll().execute();
        return docs.map((doc) => ({ ...doc, members: [], children: [] }));
      },
    },
    find: async (where) => [
      (await db.selectFrom('docs').selectAll().where(where).execute()) as any[],
    ],
    mark: (where, mark) => db.updateTable('docs').set({ mark }).where(where).execute(),
    close: () => db.destroy(),
  };
}
