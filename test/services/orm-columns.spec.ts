// Columns and entities that an ORM reads in its own way, through real routes on PostgreSQL.
import { Controller, Get } from '@nestjs/common';
import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, jsonb, numeric, pgEnum, pgSchema, timestamp } from 'drizzle-orm/pg-core';
import {
  anyOf,
  AuthzService,
  byField,
  caller,
  can,
  Can,
  CanList,
  type FieldRelation,
  is,
  matches,
  now,
  Policy,
  type Source,
  Where,
} from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { prismaSource, toPrisma } from 'nestjs-authz/prisma';
import { testPrincipal } from 'nestjs-authz/testing';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import {
  ChildEntity,
  Column,
  DataSource,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  RelationId,
  TableInheritance,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { type AppSpec, startApp, startupProblems } from '../harness/app.js';
import { generateClient } from '../sources/stores/prisma-client.js';

const url = process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test';
const schema = `authz_${randomUUID().slice(0, 8)}`;
const pool = new pg.Pool({ connectionString: url, max: 1, options: `-c search_path=${schema}` });

beforeAll(() =>
  pool.query(`
    create schema ${schema};
    create type "CustomerTier" as enum ('gold');
    create table posts (id int primary key, legacy text, tier "CustomerTier", due timestamp,
      meta jsonb, price numeric, code text, "parentId" int);
    insert into posts values
      (1, null, null, 'infinity', '{"owner": "7"}', 1, '7', null),
      (2, null, 'gold', '-infinity', '{}', 9, '8', 1),
      (3, null, 'gold', '2000-01-01', '{"owner": "8"}', 9, '8', 2);
    create view shown as select id, code from posts;
    create table entries (id int primary key, kind text, who text, "postId" int);
    insert into entries values (1, 'Grant', '7', 1), (2, 'Loan', '7', 2), (3, 'Entry', '7', 3);`),
);
afterAll(() => pool.query(`drop schema ${schema} cascade`).then(() => pool.end()));

/** An app whose route `/posts/:id` lets in a caller who has any of the relations. */
function appWith(
  source: () => Source<any, any, any>,
  relations: Record<string, FieldRelation>,
  more = {},
): AppSpec {
  @Policy('post')
  class PostPolicy {
    source = source;
    relations = relations;
    actions = { read: anyOf(Object.keys(relations).map((name) => is(name))) };
    constructor() {
      Object.assign(this, more);
    }
  }
  @Controller('posts')
  class Posts {
    @Can('post', 'read') @Get(':id') one() {}
  }
  return { providers: [PostPolicy], controllers: [Posts] };
}

/** The posts that the guard lets the caller 7 read. It fails for any answer but 200 and 403. */
async function admitted(...given: Parameters<typeof appWith>) {
  const app = await startApp(appWith(...given));
  const statuses = [];
  for (const id of [1, 2, 3]) statuses.push(await app.status(`GET /posts/${id}`, { sub: '7' }));
  await app.close();
  expect(statuses.filter((status) => status !== 200 && status !== 403)).toEqual([]);
  return { ids: statuses.flatMap((status, at) => (status === 200 ? at + 1 : [])), logs: app.logs };
}

/** The posts that the guard lets in, which a query for the same relation must find too. */
async function agreed(source: () => Source<any, any, any>, relation: FieldRelation) {
  const { ids } = await admitted(source, { it: relation });
  const rows = [1, 2, 3].map((id) => ({ id }));
  const found = await source().matching(rows, relation.condition({ id: '7' }));
  source().filter(relation.condition({ id: '7' }));
  expect(rows.filter((_row, at) => found[at]).map(({ id }) => id)).toEqual(ids);
  return ids;
}

const refusal = async (...given: Parameters<typeof appWith>) =>
  (await startupProblems(appWith(...given))).join('\n');

const cheap = { cheap: matches({ price: { lt: 5 } }) };
const DECIMAL = /^Posts.one: PostPolicy.relations.cheap: .*'price'.* Compare another column/;

describe('Drizzle', () => {
  const posts = pgSchema(schema).table('posts', {
    id: integer().primaryKey(),
    tier: pgEnum('customer_tier', ['gold'])(),
    due: timestamp(),
    meta: jsonb(),
    price: numeric(),
  });
  const source = () => drizzleSource(drizzle(pool), posts);

  it('compares an enum named customer_tier with null', async () => {
    expect(await agreed(source, matches({ tier: null }))).toEqual([1]);
  });

  it('does not take a timestamp of infinity for the year 2000', async () => {
    expect(await agreed(source, matches({ due: { gt: now() } }))).toEqual([1]);
    expect(await agreed(source, matches({ due: { lt: new Date('1990-01-01') } }))).toEqual([2]);
    expect(await agreed(source, matches({ due: new Date('2000-01-01') }))).toEqual([3]);
  });

  it('decides a path into JSON on the row, and warns of a row that lacks it', async () => {
    const { ids, logs } = await admitted(source, { owner: byField('meta.owner') });
    expect(ids).toEqual([1]);
    expect(logs).toContainEqual(expect.stringMatching(/^warn: .*'meta.owner'/));
    const either = { owner: byField('meta.owner'), past: matches({ due: { lt: now() } }) };
    expect((await admitted(source, either)).ids).toEqual([1, 2, 3]);
  });

  it('refuses a decimal that is loaded as text, unless the app loads the row', async () => {
    expect(await refusal(source, cheap)).toMatch(DECIMAL);
    const load = (id: string) => ({ id: Number(id), price: id === '1' ? 1 : 9 });
    expect((await admitted(source, cheap, { load })).ids).toEqual([1]);
  });
});

describe('Prisma', () => {
  let client: any;
  const source = () => prismaSource<any>(client.post);
  beforeAll(async () => {
    const Client = await generateClient(
      fileURLToPath(new URL('../sources/policies/', import.meta.url)),
      `generator client {
        provider = "prisma-client"
        output = "./client"
        moduleFormat = "esm"
        importFileExtension = "js"
      }
      datasource db {
        provider = "postgresql"
      }
      enum CustomerTier {
        gold
      }
      model Post {
        legacy String? @ignore
        id     Int @id
        tier   CustomerTier?
        price  Decimal?
        code   String?
        @@map("posts")
      }`,
    );
    client = new Client({ adapter: new PrismaPg({ connectionString: url, max: 1 }, { schema }) });
  }, 180_000);
  afterAll(() => client.$disconnect());

  it('compares an enum named CustomerTier with null', async () => {
    expect(await agreed(source, matches({ tier: null }))).toEqual([1]);
  });

  it('does not name a field that is ignored', async () => {
    const count = (kind: 'all' | 'none') => client.post.count({ where: source().filter({ kind }) });
    expect([await count('all'), await count('none')]).toEqual([3, 0]);
  });

  it('refuses a decimal, unless an extension may convert it', async () => {
    expect(await refusal(source, cheap)).toMatch(DECIMAL);
    const price = { needs: { price: true }, compute: (post: any) => Number(post.price) };
    const extended = client.$extends({ result: { post: { price } } });
    expect((await admitted(() => prismaSource(extended.post), cheap)).ids).toEqual([1]);
  });

  it('compares an ObjectId on MongoDB', () => {
    const inlineSchema = `datasource db {\n provider = "mongodb"\n}\nmodel Post {\n id String @id @db.ObjectId\n}`;
    const post = { $name: 'Post', $parent: { _engineConfig: { inlineSchema } } };
    const filterFor = (id: string) => toPrisma(byField('id').condition({ id }), post);
    expect(filterFor('a'.repeat(24))).toEqual({ AND: [{ id: { equals: 'a'.repeat(24) } }] });
    expect(filterFor('ann')).toEqual({ AND: [{ id: { in: [] } }] });
  });

  describe('with more values than a query has parameters', () => {
    const listed = matches({
      code: { in: Array.from({ length: 40_000 }, (_, at) => `${at + 8}`) },
    });
    const condition = listed.condition({ id: '7' });

    it('finds the rows that have one, and fails rather than let those pass a negation', async () => {
      const rows = [{ id: 1 }, { id: 2 }];
      expect(await source().matching(rows, condition)).toEqual([false, true]);
      const where = source().filter({ kind: 'not', condition });
      await expect(client.post.findMany({ where })).rejects.toThrow('parameter limit');
    }, 60_000);

    it('says so at start-up for a list', async () => {
      @Controller('posts')
      class Lists {
        @CanList('post', 'read') @Get() list(@Where() _where: unknown) {}
      }
      const app = await startApp({ ...appWith(source, { listed }), controllers: [Lists] });
      expect(app.logs).toContainEqual(expect.stringContaining('more values than one query'));
    }, 60_000);
  });
});

@Entity('posts')
class Post {
  @PrimaryColumn('int') id!: number;
  @Column('numeric') price!: string;
  @Column('text', { transformer: { to: String, from: Number } }) code!: number;
  @ManyToOne(() => Post, (post) => post.children) parent!: unknown;
  @OneToMany(() => Post, (post) => post.parent) children!: Post[];
  @RelationId('parent') parentId!: number;
  @RelationId('children') childIds!: number[];
  @OneToMany(() => Grant, (grant) => grant.post) grants!: unknown[];
}

@Entity('entries')
@TableInheritance({ column: { name: 'kind', type: 'text' } })
class Entry {
  @PrimaryColumn('int') id!: number;
  @Column('text') who!: string;
  @ManyToOne(() => Post) post!: unknown;
}
@ChildEntity()
class Grant extends Entry {}
@ChildEntity()
class Loan extends Grant {}

@ViewEntity('shown')
class Untyped {
  @ViewColumn() id!: number;
}
@ViewEntity('shown')
class Shown {
  @Column('int') id!: number;
  @Column('text') code!: string;
}

describe.each(['join', 'query'] as const)('TypeORM, loading relations by %s', (strategy) => {
  const entities = [Post, Entry, Grant, Loan, Untyped, Shown];
  const db = new DataSource({
    type: 'postgres',
    url,
    schema,
    entities,
    relationLoadStrategy: strategy,
  });
  const source = () => typeOrmSource(db.getRepository(Post));
  beforeAll(() => db.initialize());
  afterAll(() => db.destroy());

  it('counts the subclasses that its strategy loads, whatever one query did', async () => {
    const granted = byField('grants.who');
    const expected = strategy === 'join' ? [1] : [1, 2];
    expect(await agreed(source, granted)).toEqual(expected);
    const app = await startApp(appWith(source, { granted }));
    for (const relationLoadStrategy of ['join', 'query'] as const) {
      const find = {
        relations: { grants: true },
        order: { id: 'ASC' as const },
        relationLoadStrategy,
      };
      const posts = await db.getRepository(Post).find(find);
      const kept = await app.nest
        .get(AuthzService)
        .filter(testPrincipal({ id: '7' }), can('post', 'read'), posts);
      expect(kept.map(({ id }) => id)).toEqual(expected);
      if (relationLoadStrategy !== strategy) continue;
      expect(posts.filter((post) => granted({ id: '7' }, post)).map(({ id }) => id)).toEqual(
        expected,
      );
    }
  });

  it('reads the @RelationId of a foreign key, and names the path for that of a list', async () => {
    expect(await agreed(source, matches({ parentId: 1 }))).toEqual([2]);
    expect(await agreed(source, matches({ parentId: null }))).toEqual([1]);
    expect(await refusal(source, { it: matches({ childIds: caller() }) })).toMatch(
      /^PostPolicy.relations.it: .* as in 'children.id'\.$/,
    );
  });

  it('reads a view whose columns have types, and asks for them where they have none', async () => {
    const view = (entity: any) => () => typeOrmSource<any>(db.getRepository(entity), { key: 'id' });
    expect(await agreed(view(Shown), byField('code'))).toEqual([1]);
    expect(await refusal(view(Untyped), { it: byField('id') })).toContain(
      `Declare 'id' as a @Column`,
    );
  });

  it("decides a transformer's column on the row, and refuses one in a related row", async () => {
    expect((await admitted(source, { it: byField('code') })).ids).toEqual([1]);
    expect(await refusal(source, { it: byField('parent.code') })).toMatch(
      /^Posts.one: .*'parent.code'/,
    );
  });

  it('refuses a decimal that is loaded as text', async () => {
    expect(await refusal(source, cheap)).toMatch(DECIMAL);
  });
});
