import { PrismaPg } from '@prisma/adapter-pg';
import { relations } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { boolean, integer, pgSchema, text } from 'drizzle-orm/pg-core';
import { build } from 'esbuild';
import type { Condition } from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { prismaSource } from 'nestjs-authz/prisma';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DataSource, EntitySchema } from 'typeorm';
import type { Statement } from './race.js';

export type Query = 'page' | 'count';

/** Runs a query through an ORM. */
export type Ask = (query: Query, condition: Condition, userId: number) => Promise<unknown>;

/** Connects each ORM. Every statement that one sends is added to `sent`. */
export async function openOrms(url: string, schema: string, sent: Statement[]) {
  const logQuery = (text: string, values: unknown[] = []) => void sent.push({ text, values });
  const opened = [
    withDrizzle(url, schema, logQuery),
    await withTypeOrm(url, schema, logQuery),
    await withPrisma(url, schema, logQuery),
  ];
  return {
    asks: Object.assign({}, ...opened.map(({ asks }) => asks)) as Record<string, Ask>,
    close: () => Promise.all(opened.map(({ close }) => close())),
  };
}

type Log = (text: string, values?: unknown[]) => void;

function withDrizzle(url: string, name: string, logQuery: Log) {
  const space = pgSchema(name);
  const folders = space.table('folders', { id: integer().primaryKey(), ownerId: integer() });
  const members = space.table('members', { postId: integer(), userId: integer() });
  const posts = space.table('posts', {
    id: integer().primaryKey(),
    authorId: integer(),
    folderId: integer(),
    published: boolean(),
    title: text(),
  });
  const schema = {
    ...{ folders, members, posts },
    ofPosts: relations(posts, ({ one, many }) => ({
      folder: one(folders, { fields: [posts.folderId], references: [folders.id] }),
      members: many(members),
    })),
    ofMembers: relations(members, ({ one }) => ({
      post: one(posts, { fields: [members.postId], references: [posts.id] }),
    })),
  };
  const db = drizzle({ connection: url, schema, logger: { logQuery } });
  const source = drizzleSource(db, posts);
  const Drizzle: Ask = async (query, condition) =>
    query === 'count'
      ? db.$count(posts, source.filter(condition))
      : db.select().from(posts).where(source.filter(condition)).orderBy(posts.id).limit(20);
  return { asks: { Drizzle }, close: () => db.$client.end() };
}

export function openTypeOrm(url: string, schema: string, entities: EntitySchema[], logQuery: Log) {
  const ignore = () => undefined;
  const logger = {
    ...{ logQuery, logQueryError: ignore, logQuerySlow: ignore },
    ...{ logSchemaBuild: ignore, logMigration: ignore, log: ignore },
  };
  return new DataSource({
    type: 'postgres',
    url,
    schema,
    entities,
    logger,
  }).initialize();
}

async function withTypeOrm(url: string, schema: string, logQuery: Log) {
  const [key, number] = [{ type: Number, primary: true }, { type: Number }];
  const toOne = (target: string, name: string) =>
    ({ type: 'many-to-one', target, joinColumn: { name } }) as const;
  const entities = [
    { name: 'folders', columns: { id: key, ownerId: number } },
    {
      name: 'members',
      columns: { postId: key, userId: key },
      relations: { post: toOne('posts', 'postId') },
    },
    {
      name: 'posts',
      columns: {
        ...{ id: key, authorId: number, folderId: number },
        ...{ published: { type: Boolean }, title: { type: String } },
      },
      relations: {
        folder: toOne('folders', 'folderId'),
        members: { type: 'one-to-many', target: 'members', inverseSide: 'post' } as const,
      },
    },
  ].map((options) => new EntitySchema<Record<string, unknown>>(options));
  const data = await openTypeOrm(url, schema, entities, logQuery);
  const posts = data.getRepository('posts');
  const source = typeOrmSource(posts);
  const TypeORM: Ask = (query, condition) =>
    query === 'count'
      ? posts.countBy(source.filter(condition))
      : posts.find({ where: source.filter(condition), order: { id: 'ASC' }, take: 20 });
  return { asks: { TypeORM }, close: () => data.destroy() };
}

const PRISMA_HEAD = `
generator client {
  provider = "prisma-client"
  output   = "./client"
}
datasource db {
  provider = "postgresql"
}`;

const PRISMA_MODELS = `
model folders {
  id      Int @id
  ownerId Int
  posts   posts[]
}
model members {
  postId Int
  userId Int
  post   posts @relation(fields: [postId], references: [id])
  @@id([postId, userId])
}
model posts {
  id        Int @id
  authorId  Int
  folderId  Int
  published Boolean
  title     String
  folder    folders @relation(fields: [folderId], references: [id])
  members   members[]
}`;

/** Generates a client for the models, in a folder of this name. */
export async function openPrisma(
  connectionString: string,
  schema: string,
  name: string,
  models: string,
  log: Log,
) {
  const cwd = fileURLToPath(new URL(`generated/${name}`, import.meta.url));
  mkdirSync(cwd, { recursive: true });
  writeFileSync(join(cwd, 'schema.prisma'), PRISMA_HEAD + models);
  const cli = createRequire(import.meta.url).resolve('prisma/build/index.js');
  // Generating does not use the schema engine, but the command downloads one unless it is given a path.
  const offline = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  execFileSync(process.execPath, [cli, 'generate'], {
    cwd,
    env: { ...process.env, ...offline },
    stdio: 'pipe',
  });
  const outfile = join(cwd, 'client.js');
  const entryPoints = [join(cwd, 'client/client.ts')];
  await build({ entryPoints, outfile, bundle: true, format: 'esm', packages: 'external' });

  const prisma = new (await import(outfile)).PrismaClient({
    adapter: new PrismaPg({ connectionString }, { schema }),
    log: [{ emit: 'event', level: 'query' }],
  });
  prisma.$on('query', (event: { query: string; params: string }) =>
    log(event.query, JSON.parse(event.params)),
  );
  return prisma;
}

async function withPrisma(url: string, schema: string, log: Log) {
  const prisma = await openPrisma(url, schema, 'posts', PRISMA_MODELS, log);
  const source = prismaSource(prisma.posts);
  const run = (query: Query, where: unknown) =>
    query === 'count'
      ? prisma.posts.count({ where })
      : prisma.posts.findMany({ where, orderBy: { id: 'asc' }, take: 20 });
  const Prisma: Ask = (query, condition) => run(query, source.filter(condition));
  const idsFirst: Ask = async (query, condition, userId) => {
    const seats: { postId: number }[] = await prisma.members.findMany({ where: { userId } });
    const owned: { id: number }[] = await prisma.folders.findMany({ where: { ownerId: userId } });
    const OR = [
      { authorId: userId },
      { id: { in: seats.map(({ postId }) => postId) } },
      { folderId: { in: owned.map(({ id }) => id) } },
    ];
    return run(query, source.filter(condition, { OR } as never));
  };
  return { asks: { Prisma, 'Prisma, ids first': idsFirst }, close: () => prisma.$disconnect() };
}
