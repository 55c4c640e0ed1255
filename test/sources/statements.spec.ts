import type { SQL } from 'drizzle-orm';
import * as mysql from 'drizzle-orm/mysql-core';
import * as pg from 'drizzle-orm/pg-core';
import * as sqlite from 'drizzle-orm/sqlite-core';
import { byField, matches } from 'nestjs-authz';
import { toDrizzle } from 'nestjs-authz/drizzle';
import { prismaSource, toPrisma } from 'nestjs-authz/prisma';
import { toTypeOrm } from 'nestjs-authz/typeorm';
import { DataSource, EntitySchema } from 'typeorm';

// These look at the statement only. No database runs it.

const is = (path: string, id: string) => byField(path).condition({ id });
const has = (fields: Parameters<typeof matches>[0]) => matches(fields).condition({ id: '' });

describe('on MySQL', () => {
  it('toDrizzle compares the bytes of a text too', () => {
    const posts = mysql.mysqlTable('p', { owner: mysql.varchar({ length: 9 }), n: mysql.int() });
    const write = (filter: SQL) => new mysql.MySqlDialect().sqlToQuery(filter);
    expect(write(toDrizzle(is('owner', 'Ann'), posts))).toMatchObject({
      sql: '(`p`.`owner` = ? and cast(convert(`p`.`owner` using utf8mb4) as binary) = cast(convert(? using utf8mb4) as binary))',
      params: ['Ann', 'Ann'],
    });
    expect(write(toDrizzle(is('n', '7'), posts))).toMatchObject({
      sql: '`p`.`n` = ?',
      params: [7],
    });
  });

  it('toTypeOrm compares the bytes of a text too', async () => {
    const post = new EntitySchema<any>({
      name: 'p',
      columns: { owner: { type: String, primary: true } },
    });
    const source = new DataSource({
      type: 'mysql',
      database: 'd',
      driver: { createPool() {} },
      entities: [post],
    });
    await (source as any).buildMetadatas();
    const posts = source.getRepository(post);
    const query = posts.createQueryBuilder('p').where(toTypeOrm(is('owner', 'Ann'), posts));
    expect(query.getQueryAndParameters()).toEqual([
      expect.stringContaining(
        '`p`.`owner` = ? AND CAST(CONVERT(`p`.`owner` USING utf8mb4) AS BINARY) = CAST(CONVERT(? USING utf8mb4) AS BINARY)',
      ),
      ['Ann', 'Ann'],
    ]);
  });
});

describe('toDrizzle', () => {
  it('tells what SQLite keeps in integers and texts from integers and texts', () => {
    const posts = sqlite.sqliteTable('p', {
      n: sqlite.integer(),
      live: sqlite.integer({ mode: 'boolean' }),
      at: sqlite.integer({ mode: 'timestamp' }),
      meta: sqlite.text({ mode: 'json' }),
    });
    const values = (filter: SQL) => new sqlite.SQLiteSyncDialect().sqlToQuery(filter).params;
    expect(values(toDrizzle(is('n', '4294967296'), posts))).toEqual([4294967296]);
    expect(values(toDrizzle(has({ live: true }), posts))).toEqual([1]);
    expect(values(toDrizzle(is('live', '1'), posts))).toEqual([]);
    expect(values(toDrizzle(has({ at: { lt: new Date(1500) } }), posts))).toEqual([2]);
    expect(values(toDrizzle(has({ at: { gt: new Date(1000) } }), posts))).toEqual([2]);
    expect(() => toDrizzle(is('at', '7'), posts)).toThrow(`'at'`);
    expect(() => toDrizzle(is('meta', '7'), posts)).toThrow(`'meta'`);
  });

  const posts = pg.pgTable('p', {
    big: pg.bigint({ mode: 'number' }),
    coded: pg.customType({ dataType: () => 'text' })(),
    grid: pg.integer().array().array(),
  });

  it('matches no id that a bigint loaded as a number would round', () => {
    const values = (id: string) =>
      new pg.PgDialect().sqlToQuery(toDrizzle(is('big', id), posts)).params;
    expect(values('9007199254740991')).toEqual([9007199254740991]);
    expect(values('9007199254740992')).toEqual([]);
  });

  it('takes no row with such a number for known to be of another id', () => {
    const other = toDrizzle({ kind: 'not', condition: is('big', '7') }, posts);
    const { MAX_SAFE_INTEGER: safe } = Number;
    expect(new pg.PgDialect().sqlToQuery(other).params).toEqual([7, safe, -safe]);
  });

  it.each([
    [`'custom'`, () => toDrizzle(is('coded', 'a'), posts)],
    [`'custom'`, () => toDrizzle(has({ coded: null }), posts)],
    [`a list of 'lists'`, () => toDrizzle(is('grid', '7'), posts)],
    ['give the schema', () => toDrizzle(is('author.id', '7'), posts)],
    ['is an alias', () => toDrizzle(is('author.id', '7'), pg.alias(posts, 'q'), { posts })],
  ])('throws for what it cannot express, and says %s', (words, attempt) => {
    expect(attempt).toThrow(words);
  });
});

it.each<any>([{}, { n: 2 ** 53 }, { n: NaN }, { n: undefined }])(
  'matches(%p) is a mistake, and no rows',
  (fields) => {
    expect(matches(fields).problem).toContain('matches() needs');
    expect(has(fields)).toEqual({ kind: 'none' });
  },
);

it('gives Prisma on MongoDB a plain filter, and refuses it a negation and a source', () => {
  // This is all that the adapter reads of a generated client.
  const inlineSchema = `datasource db {\n provider = "mongodb"\n}\nmodel Post {\n id String @id\n owner String?\n}`;
  const post = { $name: 'Post', $parent: { _engineConfig: { inlineSchema } } };
  const condition = byField('owner').condition({ id: 'ann' });
  expect(toPrisma(condition, post)).toEqual({ AND: [{ owner: { equals: 'ann' } }] });
  expect(() => toPrisma({ kind: 'not', condition }, post)).toThrow('cannot negate');
  expect(() => prismaSource(post)).toThrow('MongoDB is not supported');
});
