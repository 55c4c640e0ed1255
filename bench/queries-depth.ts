// What a rule that refers to itself costs on PostgreSQL: folders in folders, shared with groups in groups.
// Drizzle, TypeORM and Kysely send the same SQL, so one stands for all.
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Kysely, PostgresDialect } from 'kysely';
import { anyOf, AuthzModule, AuthzService, byField, can, is, Policy, through } from 'nestjs-authz';
import { kyselySource } from 'nestjs-authz/kysely';
import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { quantile } from './figures.js';
import { printRace, race, type Statement } from './race.js';

const URL = process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test';
const DEPTH = 30;
const CASES = [
  { name: 'usual', users: [11, 222, 333] },
  { name: 'busy', users: [0] },
];

/**
 * 1,000 trees of 100 folders, each a line of 31 with branches, and 100 lines of 31 groups. Each tree is
 * shared with the outermost group of a line. A usual user is in the innermost group of one, and a busy one of ten.
 */
const TABLES = `
  select setseed(0.5);
  create table folders as select id, 1000 + ceil(random() * 5000)::int "ownerId", md5(id::text) name,
    case when id % 100 = 0 then null when id % 100 <= 30 then id - 1 else id / 100 * 100 + floor(random() * 30)::int end "parentId"
    from generate_series(0, 99999) id;
  create table groups as select id from generate_series(0, 3099) id;
  create table nestings as select id "outerId", id + 1 "innerId" from groups where id % 31 < 30;
  create table shares as select id "folderId", id / 100 % 100 * 31 "groupId" from folders where id % 100 = 0;
  create table seats as select id % 100 * 31 + 30 "groupId", id "userId" from generate_series(1, 6000) id
    union all select id * 31 + 30, 0 from generate_series(0, 9) id;
  alter table folders add primary key (id);
  alter table groups add primary key (id);
  alter table nestings add primary key ("outerId", "innerId");
  alter table shares add primary key ("folderId", "groupId");
  alter table seats add primary key ("groupId", "userId");
  create index on folders ("parentId");
  create index on folders ("ownerId");
  create index on nestings ("innerId");
  create index on shares ("groupId");
  create index on seats ("userId");`;

/** Two ways to write it by hand. `offset 0` makes each step use the index, where PostgreSQL would read a small table whole. */
function writeByHand(query: 'page' | 'count', fence: '' | 'offset 0'): string {
  const end =
    query === 'count'
      ? 'select count(distinct id) from readable'
      : 'select * from folders where id in (select id from readable) order by id limit 20';
  return `with recursive mine (id, steps) as (
    select "groupId", 0 from seats where "userId" = $1
    union select next.id, steps + 1 from mine,
      lateral (select "outerId" id from nestings where "innerId" = mine.id ${fence}) next where steps < ${DEPTH}
  ), readable (id, steps) as (
    select id, 0 from folders where "ownerId" = $1
    union select "folderId", 0 from shares where "groupId" in (select id from mine)
    union select next.id, steps + 1 from readable,
      lateral (select id from folders where "parentId" = readable.id ${fence}) next where steps < ${DEPTH}
  ) ${end}`;
}

const schema = `authz_bench_${process.pid}`;
const db = new Kysely<Record<string, Record<string, unknown>>>({
  dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: URL, max: 1 }) }),
}).withSchema(schema);

const pair = (a: string, b: string) => ({
  primaryKey: [a, b],
  columns: { [a]: 'integer', [b]: 'integer' },
});
const source = kyselySource(db, 'folders', {
  tables: {
    folders: {
      columns: { id: 'integer', ownerId: 'integer', parentId: 'integer', name: 'text' },
      relations: {
        parent: { table: 'folders', on: { parentId: 'id' } },
        shares: { table: 'shares', on: { id: 'folderId' } },
      },
    },
    groups: {
      columns: { id: 'integer' },
      relations: {
        seats: { table: 'seats', on: { id: 'groupId' } },
        nestings: { table: 'nestings', on: { id: 'outerId' } },
      },
    },
    seats: pair('groupId', 'userId'),
    shares: {
      ...pair('folderId', 'groupId'),
      relations: { group: { table: 'groups', on: { groupId: 'id' } } },
    },
    nestings: {
      ...pair('outerId', 'innerId'),
      relations: { inner: { table: 'groups', on: { innerId: 'id' } } },
    },
  },
});

const [read, join] = [can('folder', 'read'), can('group', 'join')];

@Policy('folder')
class FolderPolicy {
  source = () => source;
  relations = { owner: byField('ownerId') };
  actions = {
    read: anyOf(
      is('owner'),
      through('shares.group', join),
      through('parent', read, { depth: DEPTH }),
    ),
  };
}

@Policy('group')
class GroupPolicy {
  relations = { member: byField('seats.userId') };
  actions = { join: anyOf(is('member'), through('nestings.inner', join, { depth: DEPTH })) };
}

@Module({
  imports: [AuthzModule.forRoot({ jwt: { secret: randomBytes(32).toString('hex') } })],
  providers: [FolderPolicy, GroupPolicy],
})
class App {}

const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
const authz = app.get(AuthzService);
const admin = new pg.Client(URL);

async function writeList(query: 'page' | 'count', id: number): Promise<Statement[]> {
  const allowed = source.filter(await authz.where(authz.principal({ id }), read));
  const folders = db.selectFrom('folders').where(allowed);
  const { sql, parameters } =
    query === 'count'
      ? folders.select(db.fn.countAll().as('count')).compile()
      : folders.selectAll().orderBy('id').limit(20).compile();
  return [{ text: sql, values: [...parameters] }];
}

/** Times a whole `can()`, with the library's own work, for a folder 30 steps below its share. */
async function timeCheck(id: number, expected: boolean): Promise<void> {
  const times: number[] = [];
  for (let round = 0; round < 201; round++) {
    const start = performance.now();
    const folder = { id: 1130, parentId: 1129, ownerId: 1 };
    assert.equal(await authz.can(authz.principal({ id }), read, folder), expected);
    times.push(performance.now() - start);
  }
  const [median, tenth] = [0.5, 0.1].map((share) => quantile(times, share).toFixed(2));
  console.log(`can() that gives ${expected}: median ${median} ms; 10th percentile ${tenth} ms`);
}

await admin.connect();
await admin.query(`create schema ${schema}; set search_path to ${schema}`);
try {
  await admin.query(TABLES);
  await admin.query('vacuum analyze folders, groups, nestings, shares, seats');
  await admin.query(`set statement_timeout = '10s'`);
  for (const { name, users } of CASES) {
    for (const query of ['page', 'count'] as const) {
      const byHand = (text: string) => users.map((id) => [{ text, values: [id] }]);
      const times = await race(admin, {
        joins: byHand(writeByHand(query, '')),
        lookups: byHand(writeByHand(query, 'offset 0')),
        source: await Promise.all(users.map((id) => writeList(query, id))),
      });
      printRace(`100000 nested folders, ${name}, ${query}`, times, ['joins', 'lookups']);
    }
  }
  await timeCheck(11, true);
  await timeCheck(12, false);
} finally {
  await admin.query(`reset statement_timeout; drop schema ${schema} cascade`);
}
await Promise.all([db.destroy(), admin.end(), app.close()]);
