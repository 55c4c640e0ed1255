// What the adapters' queries cost on PostgreSQL, beside the best one written by hand.
// `npm run bench:queries -- [rows...]`
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  anyOf,
  AuthzModule,
  AuthzService,
  byField,
  can,
  is,
  matches,
  Policy,
  through,
} from 'nestjs-authz';
import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { openOrms, type Query } from './queries-orms.js';
import { printRace, race, type Statement } from './race.js';

const URL = process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test';
const SIZES = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [200_000, 2_000_000];
const BUSY_USER = 0;

@Policy('folder')
class FolderPolicy {
  relations = { owner: byField('ownerId') };
  actions = { read: is('owner') };
}

@Policy('post')
class PostPolicy {
  relations = {
    author: byField('authorId'),
    member: byField('members.userId'),
    published: matches({ published: true }),
  };
  actions = {
    own: anyOf(is('author', 'member'), through('folder', can('folder', 'read'))),
    read: anyOf(is('published'), can('post', 'own')),
  };
}

@Module({
  imports: [AuthzModule.forRoot({ jwt: { secret: randomBytes(32).toString('hex') } })],
  providers: [FolderPolicy, PostPolicy],
})
class App {}

const CASES = [
  { name: 'author, member or folder', action: 'own', users: [11, 222, 333, 444, 555] },
  { name: 'the same, member of 1 post in 20', action: 'own', users: [BUSY_USER] },
  { name: 'the same, or published', action: 'read', users: [11] },
];

/** A user writes about 40 posts, is a member of 40, and owns two folders of 20. Half are published. */
const tablesOf = (rows: number) => `
  select setseed(0.5);
  create table folders as select id, 1 + id % ${rows / 40} "ownerId" from generate_series(1, ${rows / 20}) id;
  create table posts as select id, ceil(random() * ${rows / 40})::int "authorId",
    ceil(random() * ${rows / 20})::int "folderId", random() < 0.5 published, md5(id::text) title
    from generate_series(1, ${rows}) id;
  create table members as select id "postId", ceil(random() * ${rows / 40})::int "userId" from posts
    union all select id, ${BUSY_USER} from posts where id % 20 = 0;
  alter table folders add primary key (id);
  alter table posts add primary key (id);
  alter table members add primary key ("postId", "userId");
  create index on folders ("ownerId");
  create index on posts ("authorId");
  create index on posts ("folderId");
  create index on members ("userId");`;

/** The ways in which one would write the query by hand. */
function byHand(query: Query, orPublished: boolean): Record<string, string> {
  const seats = `select "postId" from members where "userId" = $1`;
  const folders = `select id from folders where "ownerId" = $1`;
  const or = `${orPublished ? 'published or' : ''} "authorId" = $1 or`;
  const ids = `${orPublished ? 'select id from posts where published union' : ''}
    select id from posts where "authorId" = $1 union ${seats}
    union select id from posts where "folderId" in (${folders})`;
  const where = (filter: string) =>
    query === 'count'
      ? `select count(*) from posts where ${filter}`
      : `select * from posts where ${filter} order by id limit 20`;
  return {
    or: where(`${or} id in (${seats}) or "folderId" in (${folders})`),
    arrays: where(`${or} id = any(array(${seats})) or "folderId" = any(array(${folders}))`),
    union:
      query === 'count'
        ? `select count(*) from (${ids}) ids`
        : where(`id in (${ids} order by 1 limit 20)`),
  };
}

const admin = new pg.Client(URL);

const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
const authz = app.get(AuthzService);
await admin.connect();
const schema = `authz_bench_${process.pid}`;
const sent: Statement[] = [];
const orms = await openOrms(URL, schema, sent);

for (const rows of SIZES) {
  await admin.query(`create schema ${schema}; set search_path to ${schema}`);
  try {
    await admin.query(tablesOf(rows));
    await admin.query('vacuum analyze folders, posts, members');
    await admin.query(`set statement_timeout = '10s'`);
    for (const { name, action, users } of CASES) {
      for (const query of ['page', 'count'] as const) {
        const hand = Object.entries(byHand(query, action === 'read'));
        const variants: Record<string, Statement[][]> = Object.fromEntries(
          hand.map(([way, text]) => [way, users.map((user) => [{ text, values: [user] }])]),
        );
        for (const [orm, ask] of Object.entries(orms.asks)) {
          // Looking the ids up first is a way round for the first case alone.
          if (orm.endsWith('ids first') && name !== CASES[0]!.name) continue;
          variants[orm] = [];
          for (const id of users) {
            const condition = await authz.where(authz.principal({ id }), can('post', action));
            sent.length = 0;
            await ask(query, condition, id);
            variants[orm].push([...sent]);
          }
        }
        const times = await race(admin, variants);
        const ways = hand.map(([way]) => way);
        printRace(`${rows} rows, ${name}, ${query}`, times, ways);
      }
    }
  } finally {
    await admin.query(`reset statement_timeout; drop schema ${schema} cascade`);
  }
}
await Promise.all([orms.close(), admin.end(), app.close()]);
