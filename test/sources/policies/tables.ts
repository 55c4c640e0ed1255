import mysql from 'mysql2/promise';
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { requireFromVersions as requireDriver } from '../versions/install.js';
import type { Connection, Dialect } from './backends/backend.js';
import type { World } from './world.js';

export type Tables = Awaited<ReturnType<typeof openTables>>;

interface Admin {
  connection: Connection;
  run(sql: string): Promise<any[]>;
  close(): Promise<void>;
}

/** Each opens a schema, database or file of this run's own. */
const ADMINS: Record<Dialect, (address: string, name: string) => Promise<Admin>> = {
  async postgres(url, name) {
    const client = new pg.Client(url);
    await client.connect();
    await client.query(`create schema ${name}; set search_path to ${name}; set time zone 'UTC'`);
    return {
      connection: { dialect: 'postgres', url, schema: name },
      run: async (sql) => (await client.query(sql)).rows,
      close: () => client.query(`drop schema ${name} cascade`).then(() => client.end()),
    };
  },
  async mysql(url, name) {
    const client = await mysql.createConnection(url);
    await client.query(`create database ${name} character set utf8mb4`);
    await client.query(`use ${name}`);
    await client.query(`set sql_mode = concat(@@sql_mode, ',ANSI_QUOTES')`);
    return {
      connection: { dialect: 'mysql', url: new URL(name, url).href },
      run: async (sql) => (await client.query(sql))[0] as any[],
      close: () => client.query(`drop database ${name}`).then(() => client.end()),
    };
  },
  async sqlite(folder, name) {
    const url = join(folder, `${name}.db`);
    const client = new (requireDriver('better-sqlite3'))(url);
    client.pragma('journal_mode = wal');
    return {
      connection: { dialect: 'sqlite', url, requireDriver },
      async run(sql) {
        const statement = client.prepare(sql);
        return statement.reader ? statement.all() : [statement.run()];
      },
      async close() {
        client.close();
        for (const end of ['', '-wal', '-shm']) rmSync(url + end, { force: true });
      },
    };
  },
};

/**
 * Prisma compares text as its column does, so it reads the exact `label`. The other ORMs read a copy
 * whose collation ignores case. On SQLite each ORM writes dates in its own way, and so has a column.
 */
const TYPES = {
  postgres: { exact: 'text', lax: 'text', due: 'due timestamptz' },
  mysql: {
    exact: 'varchar(20) collate utf8mb4_nopad_bin',
    lax: 'varchar(20) collate utf8mb4_general_ci',
    due: 'due datetime(6)',
  },
  sqlite: {
    exact: 'text',
    lax: 'text collate nocase',
    due: 'due datetime, "dueMs" integer, "dueIso" datetime',
  },
};

export async function openTables(dialect: Dialect, address: string) {
  const admin = await ADMINS[dialect](address, `authz_${randomUUID().slice(0, 8)}`);
  const { lax, due } = TYPES[dialect];
  // MySQL itself has another name for the exact collation.
  const isMySql =
    dialect === 'mysql' && !/MariaDB/.test((await admin.run('select version() v'))[0].v);
  const exact = TYPES[dialect].exact.replace('nopad', isMySql ? '0900' : 'nopad');
  const shared = `id integer primary key, "orgId" integer, "parentId" integer, label ${exact}, "laxLabel" ${lax}, locked boolean`;
  for (const table of [
    `folders (${shared}, "deletedAt" ${exact})`,
    `docs (${shared}, "folderId" integer, "authorId" integer, big bigint, level integer, score double precision, mark integer, ${due})`,
    `members ("docId" integer, "userId" integer, role ${exact}, "deletedAt" ${exact}, primary key ("docId", "userId"))`,
  ])
    await admin.run(`create table ${table}`);

  function stored(row: any): object {
    const copy = { ...row, ...('label' in row && { laxLabel: row.label }) };
    if (dialect !== 'sqlite' || !('due' in row)) return copy;
    const text = row.due?.slice(0, 23);
    const iso = text && `${text.replace(' ', 'T')}+00:00`;
    return { ...copy, due: text?.replace('.000', ''), dueIso: iso, dueMs: iso && Date.parse(iso) };
  }
  const literal = (value: unknown) =>
    typeof value === 'string' ? `'${value}'` : String(value ?? null);

  return {
    ...admin,
    /** Replaces every row. */
    async fill(rows: Partial<Record<keyof World['rows'], readonly object[]>>) {
      for (const [table, list] of Object.entries(rows)) {
        const all = list.map(stored);
        const names = Object.keys(all[0]!).map((name) => `"${name}"`);
        const values = all.map((row) => `(${Object.values(row).map(literal).join()})`);
        await admin.run(`delete from ${table}`);
        await admin.run(`insert into ${table} (${names.join()}) values ${values.join()}`);
        // Else PostgreSQL guesses at large tables, and takes seconds over a deep query.
        if (dialect === 'postgres') await admin.run(`analyze ${table}`);
      }
    },
  };
}
