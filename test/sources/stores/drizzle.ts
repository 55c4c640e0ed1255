import { and, eq, inArray, or, relations, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import * as pg from 'drizzle-orm/pg-core';
import type { Condition } from 'nestjs-authz';
import { drizzleSource, toDrizzle } from 'nestjs-authz/drizzle';
import type { Query, Store } from './store.js';

function tablesIn(space: pg.PgSchema) {
  const users = space.table('users', {
    id: pg.integer().primaryKey(),
    orgId: pg.integer(),
    handle: pg.text(),
    active: pg.boolean(),
    managerId: pg.integer(),
  });
  const docs = space.table('docs', {
    id: pg.integer().primaryKey(),
    orgId: pg.integer(),
    authorId: pg.integer(),
    parentId: pg.integer(),
    owner: pg.varchar({ length: 40 }),
    key: pg.uuid(),
    big: pg.bigint({ mode: 'bigint' }),
    small: pg.smallint(),
    code: pg.char({ length: 3 }),
    status: space.enum('status', ['draft', 'live', 'ann'])(),
    published: pg.boolean(),
    score: pg.doublePrecision(),
    archivedAt: pg.timestamp({ withTimezone: true }),
    day: pg.date({ mode: 'date' }),
    editors: pg.text().array(),
    readers: pg.integer().array(),
    meta: pg.jsonb(),
    price: pg.numeric(),
  });
  const members = space.table(
    'members',
    {
      docId: pg.integer(),
      userId: pg.integer(),
      role: pg.text(),
    },
    ({ docId, userId }) => [pg.primaryKey({ columns: [docId, userId] })],
  );
  return {
    users,
    docs,
    members,
    ofUsers: relations(users, ({ one }) => ({
      manager: one(users, { fields: [users.managerId], references: [users.id] }),
    })),
    ofDocs: relations(docs, ({ one, many }) => ({
      author: one(users, { fields: [docs.authorId], references: [users.id] }),
      parent: one(docs, { fields: [docs.parentId], references: [docs.id], relationName: 'tree' }),
      children: many(docs, { relationName: 'tree' }),
      members: many(members),
    })),
    ofMembers: relations(members, ({ one }) => ({
      doc: one(docs, { fields: [members.docId], references: [docs.id] }),
      user: one(users, { fields: [members.userId], references: [users.id] }),
    })),
  };
}

export function drizzleStore(connectionString: string, schemaName: string): Store {
  const schema = tablesIn(pg.pgSchema(schemaName));
  const { docs } = schema;
  const statements: Store['statements'] = [];
  const db = drizzle({
    connection: { connectionString, max: 1 },
    schema,
    casing: 'snake_case',
    logger: { logQuery: (text, values) => void statements.push({ text, values }) },
  });
  const where = (condition: Condition, own: Query['own'] = {}) =>
    and(
      toDrizzle(condition, docs, schema),
      ...Object.entries(own).map(([name, value]) => eq(docs[name as 'id'], value as number)),
    );
  return {
    statements,
    load: async (condition, { own, skip, take } = {}) =>
      db.query.docs.findMany({
        where: where(condition, own),
        with: {
          author: { with: { manager: true } },
          parent: { with: { author: true } },
          children: true,
          members: { with: { user: true } },
        },
        orderBy: docs.id,
        offset: skip,
        limit: take,
      }),
    async ids(condition) {
      const rows = await db.select().from(docs).where(where(condition)).orderBy(docs.id);
      return rows.map(({ id }) => id);
    },
    count: async (condition, own) => db.$count(docs, where(condition, own)),
    publish: async (condition) =>
      (await db.update(docs).set({ published: true }).where(where(condition))).rowCount!,
    remove: async (condition) => (await db.delete(docs).where(where(condition))).rowCount!,
    source: (table, key: any) => drizzleSource(db, schema[table], undefined, { key }),
    ownFilters: {
      none: undefined,
      'an empty and': and(undefined),
      or: or(eq(docs.id, 1), eq(docs.id, 7)),
      'raw SQL with an or': sql`${docs.id} = 1 or ${docs.id} > 1`,
      'no rows': inArray(docs.id, []),
      "no rows of the tenant's": eq(docs.orgId, 2),
    },
    async run(filter, action) {
      if (action === 'count') return db.$count(docs, filter);
      const query =
        action === 'update' ? db.update(docs).set({ published: true }) : db.delete(docs);
      return (await query.where(filter)).rowCount!;
    },
    page: async (filter, skip, take) =>
      db.select().from(docs).where(filter).orderBy(docs.id).offset(skip).limit(take),
    close: () => db.$client.end(),
  };
}
