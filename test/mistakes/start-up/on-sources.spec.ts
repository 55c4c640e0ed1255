// The mistakes that only a source can show.

import { PGlite } from '@electric-sql/pglite';
import { Controller, Get } from '@nestjs/common';
import { relations } from 'drizzle-orm';
import { integer, jsonb, numeric, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/pglite';
import { anyOf, byField, caller as callers, can, Can, CanList, check, is } from 'nestjs-authz';
import { type ListFilter, matches, not, now, Policy, role, type Rule } from 'nestjs-authz';
import { through, Where } from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import type { AppSpec, TestApp } from '../../harness/app.js';
import { caller, expectServed, problemsAt, startAt, stoppedAtStartup } from '../harness.js';

const people = pgTable('people', { id: text().primaryKey(), settings: jsonb() });
const posts = pgTable('posts', {
  number: integer().primaryKey(),
  writer: text(),
  blog_id: integer(),
  meta: jsonb(),
  price: numeric(),
  due: timestamp(),
});
const toAuthor = relations(posts, ({ one }) => ({
  author: one(people, { fields: [posts.writer], references: [people.id] }),
}));
const client = new PGlite();
const db = drizzle(client, { schema: { people, posts, toAuthor } });

beforeAll(
  () =>
    client.exec(`
      create table people (id text primary key, settings jsonb);
      create table posts (number int primary key, writer text, blog_id int, meta jsonb, price numeric, due timestamp);
      insert into posts values (1, 'ann', 7, '{"owner": "ann"}'), (2, 'bob', 8, '{"owner": "bob"}')`),
  120_000,
);
afterAll(() => client.close());

@Policy('user')
class UserPolicy {
  source = () => drizzleSource(db, people);
  relations = { open: matches({ 'settings.open': true }), me: byField('id') };
  actions = { read: is('open'), update: is('me') };
}

@Controller('posts')
class Posts {
  @CanList('post', 'read') @Get() list(@Where() where: ListFilter<any>) {
    return db.select().from(posts).where(where());
  }
}

function appOf(read: Rule, more: { write?: unknown[]; parents?: unknown[] } = {}): AppSpec {
  @Policy('post')
  class PostPolicy {
    source = () => drizzleSource(db, posts);
    parents = more.parents;
    relations = {
      writer: byField('writer'),
      inJson: byField('meta.owner'),
      teamInJson: matches({ 'meta.team': callers('claims.team') }),
      cheap: matches({ price: { lt: 5 } }),
      due: matches({ due: { lte: now() }, blog_id: callers('claims.blog') }),
      byFunction: () => true,
    };
    actions = { read };
    fields = { read: ['number'], write: more.write ?? [] };
  }
  return { controllers: [Posts], providers: [PostPolicy, UserPolicy] };
}

const list = (app: TestApp) => app.send('GET /posts', caller('ann'));

stoppedAtStartup('a list by a path into JSON', {
  code: 'rule_not_queryable',
  place: 'Posts.list',
  fix: 'where.filter(rows)',
  mistaken: appOf(is('inJson')),
  harm: async (app) => expect((await list(app)).status).toBe(500),
  corrected: appOf(is('writer')),
  served: async (app) => expect((await list(app)).body).toEqual([{ number: 1 }]),
});

it.each<[Rule, string]>([
  [anyOf(role('admin'), is('teamInJson')), `'meta.team'`],
  [not(is('cheap')), `'price'`],
  [is('writer', 'byFunction'), `relation 'byFunction' of 'post' is a function`],
  [check('old', ({ resource }) => Boolean(resource)), `check 'old' reads the resource`],
  [through('author', can('user', 'read')), `'author.settings.open'`],
])('finds what no query can express: %#', async (read, cause) => {
  const problems = await problemsAt(appOf(read));
  expect(problems).toEqual([expect.stringContaining('[rule_not_queryable]')]);
  expect(problems[0]).toContain(cause);
});

it('leaves alone a rule that a query can express, beside relations that it cannot', async () => {
  const verified = check('verified', ({ principal }) => principal.claims.verified === true);
  const read = anyOf(not(is('due')), verified, through('author', can('user', 'update')));
  await expectServed(appOf(read), async (app) => expect((await list(app)).status).toBe(200));
});

it('serves a list that is filtered in memory, once that is allowed', async () => {
  @Controller('posts')
  class InMemory {
    @CanList('post', 'read') @Get() async list(@Where() where: ListFilter) {
      return where.filter(await db.select().from(posts));
    }
  }
  const app = await startAt(
    { ...appOf(is('inJson')), controllers: [InMemory] },
    { level: '0.3', allow: ['rule_not_queryable:InMemory.list'] },
  );
  expect((await list(app)).body).toEqual([{ number: 1 }]);
});

it('knows a primary key and a foreign key whose names do not tell', async () => {
  expect(await problemsAt(appOf(is('writer'), { write: ['number', 'writer', 'price'] }))).toEqual([
    expect.stringContaining(`Take 'number' out of fields.write`),
    expect.stringContaining(`{ writer: can('user', 'update') }`),
  ]);
  await expectServed(appOf(is('writer'), { write: [{ writer: can('user', 'update') }, 'price'] }));
});

@Controller('blogs/:blogId/posts')
class OfBlog {
  @Can('post', 'read') @Get(':id') show() {}
}
stoppedAtStartup('a parameter that is named like a column which the policy never names', {
  code: 'resource_unchecked',
  place: 'OfBlog.show',
  fix: `add parents = [{ blogId: 'blog_id' }] to PostPolicy`,
  mistaken: { ...appOf(is('writer')), controllers: [OfBlog] },
  harm: async (app) => expect(await app.status('GET /blogs/8/posts/1', caller('ann'))).toBe(200),
  corrected: {
    ...appOf(is('writer'), { parents: [{ blogId: 'blog_id' }] }),
    controllers: [OfBlog],
  },
  async served(app) {
    expect(await app.status('GET /blogs/7/posts/1', caller('ann'))).toBe(200);
    expect(await app.status('GET /blogs/8/posts/1', caller('ann'))).toBe(404);
  },
});
