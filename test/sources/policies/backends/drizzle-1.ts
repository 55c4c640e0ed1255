import * as orm from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { drizzle as onPostgres } from 'drizzle-orm/node-postgres';
import * as pg from 'drizzle-orm/pg-core';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import type { Condition } from 'nestjs-authz';
import { toDrizzle } from 'nestjs-authz/drizzle';
import type { Connection } from './backend.js';

// What only Drizzle 1 has. The types at hand are those of 0.45.

/** The ids of the teams that a condition allows, by `select` and by `db.query`. */
export async function teamsFor(condition: Condition): Promise<number[][]> {
  const teams = sqliteTable('teams', { id: integer().primaryKey() });
  const people = sqliteTable('people', { id: integer().primaryKey(), name: text() });
  const seats = sqliteTable('seats', { teamId: integer(), personId: integer() });
  const relations = (orm as any).defineRelations({ teams, people, seats }, (r: any) => {
    const link = {
      from: r.teams.id.through(r.seats.teamId),
      to: r.people.id.through(r.seats.personId),
    };
    const bobs = r.many.people({ ...link, where: { name: 'bob' } });
    return { teams: { people: r.many.people(link), bobs } };
  });
  const db: any = drizzle({ connection: ':memory:', relations } as never);
  db.$client.exec(`
    create table teams (id integer); insert into teams values (1), (2), (3);
    create table people (id integer, name text); insert into people values (2, 'ann'), (1, 'bob');
    create table seats (teamId integer, personId integer); insert into seats values (1, 2), (2, 1);`);
  try {
    const RAW = (table: orm.Table) => toDrizzle(condition, table, relations);
    const found = [
      await db.select().from(teams).where(RAW(teams)),
      await db.query.teams.findMany({ where: { RAW } }),
    ];
    return found.map((rows) => rows.map(({ id }: { id: number }) => id));
  } finally {
    db.$client.close();
  }
}

/** The ids of the docs that a condition allows by `db.query`, on the PostgreSQL tables of the proof. */
export async function docsFor(
  { url, schema }: Connection,
  condition: Condition,
): Promise<number[]> {
  const { table } = pg.pgSchema(schema!);
  const docs = table('docs', { id: pg.integer().primaryKey(), authorId: pg.integer() });
  const members = table('members', { docId: pg.integer(), userId: pg.integer() });
  const relations = (orm as any).defineRelations({ docs, members }, (r: any) => ({
    docs: { members: r.many.members({ from: r.docs.id, to: r.members.docId }) },
  }));
  const db: any = onPostgres({ connection: url, relations } as never);
  const RAW = (aliased: orm.Table) => toDrizzle(condition, aliased, relations);
  const found = await db.query.docs.findMany({ where: { RAW } }).finally(() => db.$client.end());
  return found.map(({ id }: { id: number }) => id).sort();
}

export function paramsFor(condition: Condition): unknown[] {
  const posts = pg.pgTable('posts', {
    readers: pg.integer().array(),
    grid: pg.integer().array('[][]' as never),
    status: pg.pgEnum('status', ['draft', 'live'])(),
  });
  return new pg.PgDialect().sqlToQuery(toDrizzle(condition, posts)).params;
}
