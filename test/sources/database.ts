import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import pg from 'pg';
import { drizzleStore } from './stores/drizzle.js';
import { prismaStore } from './stores/prisma.js';
import { typeOrmStore } from './stores/typeorm.js';

export const ORMS = ['drizzle', 'typeorm', 'prisma'] as const;

/** Rows by table, with the column names of schema.sql. A column left out is NULL. */
export type Rows = Partial<Record<'users' | 'docs' | 'members', object[]>>;

export type Database = Awaited<ReturnType<typeof openDatabase>>;

/** Makes the tables in a schema of this run's own, and connects each ORM to them. */
export async function openDatabase(url: string) {
  const schema = `authz_${randomUUID().slice(0, 8)}`;
  const admin = new pg.Client(url);
  await admin.connect();
  await admin.query(`create schema ${schema}; set search_path to ${schema}`);
  await admin.query(readFileSync(new URL('stores/schema.sql', import.meta.url), 'utf8'));
  const stores = {
    drizzle: drizzleStore(url, schema),
    typeorm: await typeOrmStore(url, schema),
    prisma: await prismaStore(url, schema),
  };
  return {
    url,
    schema,
    admin,
    stores,
    /** Replaces every row. */
    async fill(rows: Rows) {
      await admin.query('delete from users; delete from docs; delete from members');
      for (const [table, list] of Object.entries(rows)) {
        await admin.query(
          `insert into ${table} select * from json_populate_recordset(null::${table}, $1)`,
          [JSON.stringify(list)],
        );
      }
    },
    async close() {
      for (const store of Object.values(stores)) await store.close();
      await admin.query(`drop schema ${schema} cascade`);
      await admin.end();
    },
  };
}
