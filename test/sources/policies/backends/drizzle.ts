import * as orm from 'drizzle-orm';
import { drizzleSource } from 'nestjs-authz/drizzle';
import type { Backend, Connection } from './backend.js';

const isVersion1 = 'defineRelations' in orm;

/** For each dialect: its column builders, and the types that differ. */
export const DIALECTS = {
  async postgres({ url, schema }: Connection) {
    const core = await import('drizzle-orm/pg-core');
    return {
      ...core,
      ...(await import('drizzle-orm/node-postgres')),
      table: core.pgSchema(schema!).table,
      big: core.bigint({ mode: 'bigint' }),
      score: core.doublePrecision(),
      due: core.timestamp({ withTimezone: true }),
      config: { connection: { connectionString: url, max: 1 } },
    };
  },
  async mysql({ url }: Connection, more?: object) {
    const core = await import('drizzle-orm/mysql-core');
    const { createPool } = await import('mysql2/promise');
    return {
      ...core,
      ...(await import('drizzle-orm/mysql2')),
      table: core.mysqlTable,
      integer: core.int,
      big: core.bigint({ mode: 'bigint' }),
      score: core.double(),
      due: core.datetime({ fsp: 6 }),
      config: {
        client: createPool({ uri: url, supportBigNumbers: true, ...more }),
        mode: 'planetscale',
      },
    };
  },
  async sqlite({ url }: Connection) {
    const core = await import('drizzle-orm/sqlite-core');
    return {
      ...core,
      ...(await import('drizzle-orm/better-sqlite3')),
      table: core.sqliteTable,
      boolean: () => core.integer({ mode: 'boolean' }),
      big: core.integer(),
      score: core.real(),
      due: core.integer('dueMs', { mode: 'timestamp_ms' }),
      config: { connection: url },
    };
  },
};

export async function drizzleBackend(connection: Connection, more?: object): Promise<Backend> {
  const { table, integer, text, boolean, primaryKey, big, score, due, drizzle, config }: any =
    await DIALECTS[connection.dialect](connection, more);
  const shared = () => ({
    id: integer().primaryKey(),
    orgId: integer(),
    parentId: integer(),
    label: text('laxLabel'),
    locked: boolean(),
  });
  const numbers = { folderId: integer(), authorId: integer(), level: integer(), mark: integer() };
  const tables = {
    folder: table('folders', { ...shared(), deletedAt: text() }),
    doc: table('docs', { ...shared(), ...numbers, big, score, due }),
    member: table(
      'members',
      { docId: integer(), userId: integer(), role: text(), deletedAt: text() },
      (own: any) => [primaryKey({ columns: [own.docId, own.userId] })],
    ),
  };
  const { doc } = tables;
  const db = drizzle({ ...config, ...(isVersion1 ? defined(tables) : declared(tables)) });
  return {
    name: 'drizzle',
    source: (name, key, options) => drizzleSource(db, tables[name], undefined, { key, ...options }),
    ways: {
      selected: () => db.select().from(doc),
      'some columns': () => db.select({ id: doc.id, mark: doc.mark, locked: doc.locked }).from(doc),
      // MariaDB cannot run the SQL that Drizzle writes for `with`.
      ...(connection.dialect !== 'mysql' && {
        'trimmed relations': () =>
          db.query.doc.findMany({
            with: {
              members: { limit: 1 },
              children: { limit: 1 },
              folder: { with: { parent: true } },
            },
          }),
      }),
    },
    find: async (where) => [
      await db.select().from(doc).where(where),
      (await db.select({ id: doc.id, passes: where }).from(doc)).filter(({ passes }: any) =>
        Number(passes),
      ),
      ...(isVersion1 ? [] : [await db.query.doc.findMany({ where })]),
    ],
    mark: async (where, mark) => db.update(doc).set({ mark }).where(where),
    close: async () => (db.$client.end ? db.$client.end() : db.$client.close()),
  };
}

function declared(tables: any) {
  const { doc, folder, member } = tables;
  const tree = (own: any, { one, many }: any) => ({
    parent: one(own, { fields: [own.parentId], references: [own.id], relationName: 'tree' }),
    children: many(own, { relationName: 'tree' }),
  });
  const schema = {
    ...tables,
    ofFolder: orm.relations(folder, (helpers) => tree(folder, helpers)),
    ofDoc: orm.relations(doc, (helpers) => ({
      ...tree(doc, helpers),
      folder: helpers.one(folder, { fields: [doc.folderId], references: [folder.id] }),
      members: helpers.many(member),
    })),
    ofMember: orm.relations(member, ({ one }) => ({
      doc: one(doc, { fields: [member.docId], references: [doc.id] }),
    })),
  };
  return { schema };
}

function defined(tables: any) {
  const relations = (orm as any).defineRelations(tables, (r: any) => {
    const tree = (name: string) => ({
      parent: r.one[name]({ from: r[name].parentId, to: r[name].id, alias: 'tree' }),
      children: r.many[name]({ alias: 'tree' }),
    });
    return {
      folder: tree('folder'),
      doc: {
        ...tree('doc'),
        folder: r.one.folder({ from: r.doc.folderId, to: r.folder.id }),
        members: r.many.member(),
      },
      member: { doc: r.one.doc({ from: r.member.docId, to: r.doc.id }) },
    };
  });
  return { relations };
}
