import { PGlite } from '@electric-sql/pglite';
import { Body, Controller, Delete, Get, Patch, Query } from '@nestjs/common';
import {
  CamelCasePlugin,
  DummyDriver,
  type Generated,
  Kysely,
  MssqlAdapter,
  PostgresDialect,
  sql,
} from 'kysely';
import { anyOf, AuthzService, byField, can, is, matches, Policy, through } from 'nestjs-authz';
import { after, Can, CanList, not, Resource, signedIn, Where, type WhereOf } from 'nestjs-authz';
import { kyselySource, type KyselyTables } from 'nestjs-authz/kysely';
import { startApp, startupProblems, type TestApp } from '../harness/app.js';

interface DB {
  posts: { id: Generated<number>; authorId: string; blogId: number; state: string; views: string };
  blogs: { id: number; ownerId: string };
  postReaders: { postId: number; userId: string };
}

const tables: KyselyTables<DB> = {
  posts: {
    columns: {
      id: 'serial',
      authorId: 'VARCHAR(20)',
      blogId: 'int4',
      state: { type: 'post_state', values: ['draft', 'live'] },
      views: 'int8',
    },
    relations: {
      blog: { table: 'blogs', on: { blogId: 'id' } },
      readers: { table: 'postReaders', on: { id: 'postId' } },
    },
  },
  blogs: { columns: { id: 'integer', ownerId: 'text' } },
  postReaders: { primaryKey: ['postId', 'userId'], columns: { postId: 'integer', userId: 'text' } },
};

const TABLES = `
  create table posts (id serial primary key, author_id varchar(20), blog_id int, state public.post_state, views bigint);
  create table blogs (id int primary key, owner_id text);
  create table post_readers (post_id int, user_id text);
  insert into posts values (1, 'ann', 1, 'draft', 5), (2, 'bob', 2, 'live', 6);`;

const lite = new PGlite();
const sent: string[] = [];

/** Each call makes another instance. */
function connect(): Kysely<DB> {
  const client = {
    async query(text: string, values: unknown[]) {
      sent.push(text);
      return { ...(await lite.query(text, values)), command: 'SELECT' };
    },
    release() {},
  };
  const pool: any = { connect: async () => client, end: async () => undefined };
  return new Kysely<DB>({
    dialect: new PostgresDialect({ pool }),
    plugins: [new CamelCasePlugin()],
  });
}
const db = connect();

beforeAll(async () => {
  await lite.exec(`create type post_state as enum ('draft', 'live');
    ${TABLES} insert into blogs values (1, 'olga'); insert into post_readers values (2, 'rita');
    create schema other; set search_path to other;
    ${TABLES} insert into blogs values (2, 'olga'); insert into post_readers values (1, 'rita');
    reset search_path`);
}, 120_000);
afterAll(() => lite.close());

const read = can('post', 'read');

function policies(source: () => unknown, more = {}) {
  @Policy('post')
  class PostPolicy {
    source = source as never;
    relations = { author: byField('authorId'), reader: byField('readers.userId'), ...more };
    actions = { read: anyOf(is('author', 'reader'), through('blog', is('owner'))) };
  }
  @Policy('blog')
  class BlogPolicy {
    relations = { owner: byField('ownerId') };
  }
  return { providers: [PostPolicy, BlogPolicy] };
}

const start = async (source: () => unknown) =>
  (await startApp(policies(source))).nest.get(AuthzService);

it.each([
  ['CamelCasePlugin', db, { rita: [2], olga: [1] }],
  ['withSchema', db.withSchema('other'), { rita: [1], olga: [2] }],
])('reads the tables that Kysely does, under %s', async (_name, database, expected) => {
  const source = kyselySource(database, 'posts', { tables });
  const authz = await start(() => source);
  const posts = await database.selectFrom('posts').selectAll().execute();
  for (const [id, ids] of Object.entries(expected)) {
    const caller = authz.principal({ id });
    const filter = source.filter(await authz.where(caller, read));
    const listed = await database.selectFrom('posts').select('id').where(filter).execute();
    expect(listed.map((post) => post.id)).toEqual(ids);
    sent.length = 0;
    expect((await authz.filter(caller, read, posts)).map((post) => post.id)).toEqual(ids);
    expect(sent).toHaveLength(1);
  }
});

it('joins a filter of the app so that its `or` cannot widen the rule', async () => {
  const source = kyselySource(db, 'posts', { tables });
  const filter = source.filter(byField('authorId').condition({ id: 'ann' }), sql`id = 1 or id = 2`);
  expect(await db.selectFrom('posts').select('id').where(filter).execute()).toEqual([{ id: 1 }]);
});

it('sends only what a column of the given type can hold', async () => {
  const source = kyselySource(db, 'posts', { tables });
  expect(await source.load('1')).toMatchObject({ authorId: 'ann' });
  for (const id of ['01', 'abc', '99999999999']) expect(await source.load(id)).toBeUndefined();
  const passes = (spec: Parameters<typeof matches>[0]) =>
    source.matching([{ id: 1 }, { id: 2 }], matches(spec).condition({ id: '' }));
  expect(await passes({ state: { in: ['live', 'gone'] } })).toEqual([false, true]);
  expect(await passes({ views: '5' })).toEqual([true, false]);
});

it('queries through the transaction of `using`, and refuses that of another database', async () => {
  const authz = await start(() => kyselySource(db, 'posts', { tables }));
  const ask = (transaction: object) =>
    authz.using(transaction).can(authz.principal({ id: 'rita' }), read, { id: 1 });
  // Each schema has other readers, so the answer tells which was asked.
  expect(await db.transaction().execute(ask)).toBe(false);
  expect(await db.withSchema('other').transaction().execute(ask)).toBe(true);
  await expect(connect().transaction().execute(ask)).rejects.toThrow('does not know');
});

it('calls a function for the database of each query', async () => {
  let current = db;
  const authz = await start(() => kyselySource(() => current, 'posts', { tables }));
  const ask = () => authz.can(authz.principal({ id: 'rita' }), read, { id: 1 });
  expect(await ask()).toBe(false);
  current = db.withSchema('other');
  expect(await ask()).toBe(true);
});

describe('writes', () => {
  const got: unknown[] = [];
  @Policy('post')
  class PostPolicy {
    source = () => kyselySource(db, 'posts', { tables });
    parents = ['blogId'];
    relations = { author: byField('authorId'), live: matches({ state: 'live' }) };
    actions = { read: signedIn(), update: anyOf(is('author'), through('blog', is('owner'))) };
    fields = {
      read: ['id'],
      write: [{ state: after(not(is('live'))), blogId: after(through('blog', is('owner'))) }],
    };
  }
  @Policy('blog')
  class BlogPolicy {
    relations = { owner: byField('ownerId') };
  }
  @Controller(['posts', 'blogs/:blogId/posts'])
  class Posts {
    @Can('post', 'update') @Patch(':id') update(@Body() body: object) {
      got.push(body);
    }
    @Can('post', 'update', { ids: 'ids' }) @Delete() remove(@Resource() posts: { id: number }[]) {
      got.push(posts.map(({ id }) => id));
    }
    @CanList('post', 'read') @Get() list(
      @Where() where: WhereOf<PostPolicy>,
      @Query('lose') lose?: string,
    ) {
      const filtered = db.selectFrom('posts').select('id').where(where());
      return (lose ? filtered.clearWhere() : filtered).execute();
    }
  }
  let app: TestApp;
  beforeAll(async () => {
    const options = { unlistedFields: 'drop' } as const;
    app = await startApp({ controllers: [Posts], providers: [PostPolicy, BlogPolicy], options });
  });

  it.each<[string, string, object, unknown]>([
    ['ann', 'PATCH /posts/1', { state: 'draft', views: 9 }, { state: 'draft' }],
    ['ann', 'PATCH /posts/1', { state: 'live' }, 403],
    ['ann', 'PATCH /posts/1', { state: 'LIVE' }, 403],
    ['olga', 'PATCH /posts/1', { blogId: '1' }, { blogId: '1' }],
    ['olga', 'PATCH /posts/1', { blogId: 2 }, 403],
    ['olga', 'PATCH /posts/1', { blog: 2 }, {}],
    ['ann', 'PATCH /blogs/1/posts/1', { state: 'draft' }, { state: 'draft' }],
    ['ann', 'PATCH /blogs/2/posts/1', { state: 'draft' }, 404],
    ['olga', 'DELETE /blogs/1/posts', { ids: [1, '1'] }, [1]],
    ['olga', 'DELETE /blogs/2/posts', { ids: [1] }, 404],
    ['olga', 'DELETE /posts', { ids: [1, 2] }, 403],
    ['olga', 'DELETE /posts', { ids: [1, 9] }, 404],
  ])('by %s: %s with %j', async (sub, route, body, expected) => {
    const { status } = await app.send(route, { sub }).send(body);
    expect([...got.splice(0), ...(status < 300 ? [] : [status])]).toEqual([expected]);
  });

  it("lists a parent's children, and no other where the filter is lost", async () => {
    await app.send('GET /blogs/2/posts', { sub: 'ann' }).expect(200, [{ id: 2 }]);
    await app.send('GET /blogs/2/posts?lose=1', { sub: 'ann' }).expect(500);
    expect(app.logs.at(-1)).toContain('post "1", which belongs to another parent');
  });
});

describe('a mistake', () => {
  const withRelation = (name: string, relation: object): any => ({
    tables: { ...tables, posts: { ...tables.posts, relations: { [name]: relation } } },
  });
  const onSqlServer = new Kysely<DB>({
    dialect: {
      createAdapter: () => new MssqlAdapter(),
      createDriver: () => new DummyDriver(),
      createQueryCompiler: () => undefined,
    } as any,
  });

  it.each<[string, any, any]>([
    ['needs the option tables', db, {}],
    [`has no 'posts'`, db, { tables: { blogs: tables.blogs } }],
    ['needs columns', db, { tables: { posts: {} } }],
    [`Did you mean 'blogs'?`, db, withRelation('blog', { table: 'blog', on: { blogId: 'id' } })],
    [`no column 'blogID'`, db, withRelation('blog', { table: 'blogs', on: { blogID: 'id' } })],
    ['needs on', db, withRelation('blog', { table: 'blogs', on: {} })],
    ['named like a column', db, withRelation('state', { table: 'blogs', on: { blogId: 'id' } })],
    ['expected a Kysely instance', {}, { tables }],
    ['PostgreSQL, MySQL, MariaDB or SQLite', onSqlServer, { tables }],
  ])('is named: %s', (words, database, options) => {
    expect(() => kyselySource<DB, 'posts'>(database, 'posts', options)).toThrow(words);
  });

  it('stops start-up where a rule reads a column that is not described', async () => {
    const source = () => kyselySource(db, 'posts', { tables });
    expect(await startupProblems(policies(source, { editor: byField('editorId') }))).toEqual([
      expect.stringContaining(`no field 'editorId'`),
    ]);
  });
});
