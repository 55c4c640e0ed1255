import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { rejected } from './compile.js';

const here = fileURLToPath(new URL('.', import.meta.url));
let folder: string;

beforeAll(() => {
  mkdirSync(join(here, 'generated'), { recursive: true });
  folder = mkdtempSync(join(here, 'generated', 'run-'));
  copyFileSync(join(here, '../sources/stores/schema.prisma'), join(folder, 'schema.prisma'));
  const cli = createRequire(import.meta.url).resolve('prisma/build/index.js');
  // Generating uses no engine, but the command downloads one unless it is given a path.
  const offline = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  execFileSync(process.execPath, [cli, 'generate', '--schema=schema.prisma'], {
    cwd: folder,
    env: { ...process.env, ...offline },
    stdio: 'pipe',
  });
}, 120_000);

afterAll(() => rmSync(folder, { recursive: true }));

const APP = `import { eq, type SQL } from 'drizzle-orm';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import type { Condition, WhereOf } from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { prismaSource } from 'nestjs-authz/prisma';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import type { FindOptionsWhere, Repository } from 'typeorm';
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function holds<_ extends true>(): void;
interface Post { id: number; topic: string }
declare const posts: Repository<Post>;
declare const db: NodePgDatabase;
declare const prisma: PrismaClient;
const table = pgTable('posts', { id: integer().primaryKey(), topic: text() });
class OnTypeOrm { source() { return typeOrmSource(posts); } }
class OnDrizzle { source() { return drizzleSource(db, table); } }
class OnPrisma { source() { return prismaSource(prisma.doc); } }
class OnLoad { load(id: string) { return { id }; } }
declare const typeOrm: WhereOf<OnTypeOrm>, drizzle: WhereOf<OnDrizzle>, onPrisma: WhereOf<OnPrisma>, plain: WhereOf<OnLoad>;`;

const RIGHT = [
  `holds<Same<ReturnType<typeof typeOrm>, FindOptionsWhere<Post>[]>>();`,
  `holds<Same<ReturnType<typeof drizzle>, SQL>>();`,
  `holds<Same<ReturnType<typeof onPrisma>, Prisma.DocWhereInput>>();`,
  `holds<Same<typeof plain.condition, Condition>>();`,
  `posts.findAndCount({ where: typeOrm({ topic: 'a' }) }); posts.update(typeOrm([{ id: 1 }]), {}); posts.delete(typeOrm());`,
  `db.select().from(table).where(drizzle(eq(table.id, 1))); db.delete(table).where(drizzle(undefined));`,
  `prisma.doc.findMany({ where: onPrisma({ OR: [{ id: 1 }], owner: undefined }) }); prisma.doc.deleteMany({ where: onPrisma() });`,
  `const kept: Promise<Post[]> = plain.filter([] as Post[]);`,
  `typeOrmSource(posts, { key: 'topic' }); drizzleSource(db, table, undefined, { key: 'topic' }); prismaSource(prisma.doc, { key: 'owner' });`,
];

const WRONG = [
  `typeOrm({ topci: 'a' });`,
  `typeOrm({ id: 'a' });`,
  `drizzle({ topic: 'a' });`,
  `onPrisma({ ownr: 'a' });`,
  `onPrisma({ id: 'a' });`,
  `plain({ topic: 'a' });`,
  `db.select().from(table).where(typeOrm());`,
  `posts.find({ where: plain() });`,
  `typeOrmSource(posts, { key: 'topci' });`,
  `drizzleSource(db, table, undefined, { key: 'topci' });`,
  `prismaSource(prisma.doc, { key: 'ownr' });`,
];

it(`types a policy's @Where() as its ORM's own filter`, () => {
  const client = JSON.stringify(join(folder, 'client', 'client.js'));
  const generated = `import type { Prisma, PrismaClient } from ${client};`;
  expect(rejected([generated, APP, ...RIGHT, ...WRONG])).toEqual(WRONG);
}, 120_000);
