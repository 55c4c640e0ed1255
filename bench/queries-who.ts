// How many queries `whoCan` and `filterPrincipals` take on each source, through teams in teams.
// `npm run bench:queries` runs it. Alone: `node bench/dist/queries-who.js`
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { relations } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgSchema } from 'drizzle-orm/pg-core';
import { Kysely, PostgresDialect } from 'kysely';
import mongoose from 'mongoose';
import { anyOf, AuthzModule, AuthzService, byField, can, is, Policy } from 'nestjs-authz';
import { type Source, through } from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { kyselySource } from 'nestjs-authz/kysely';
import { mongooseSource } from 'nestjs-authz/mongoose';
import { prismaSource } from 'nestjs-authz/prisma';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { EntitySchema } from 'typeorm';
import { openPrisma, openTypeOrm } from './queries-orms.js';

const URL = process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test';
const MONGODB_URL = process.env.MONGODB_URL ?? 'mongodb://127.0.0.1:27017';
const SIZES = [20, 20_000];
const schema = `authz_bench_${process.pid}`;

let queries = 0;
const count = () => void queries++;

interface Opened {
  source(table: 'issues' | 'teams'): Source<unknown, unknown, never>;
  close(): Promise<unknown>;
}

/** Team 1 has the issue, and holds team 2, which holds a team for every ten members. */
function rowsFor(size: number) {
  const inner = Array.from({ length: size / 10 }, (_, at) => ({ id: at + 3, parentId: 2 }));
  return {
    issues: [{ id: 1, authorId: 1, teamId: 1 }],
    teams: [{ id: 1, parentId: null }, { id: 2, parentId: 1 }, ...inner],
    members: Array.from({ length: size }, (_, at) => ({
      teamId: 3 + Math.floor(at / 10),
      userId: at + 1,
    })),
  };
}

function withDrizzle(): Opened {
  const space = pgSchema(schema);
  const [id, number] = [() => integer().primaryKey(), integer];
  const issues = space.table('issues', { id: id(), authorId: number(), teamId: number() });
  const teams = space.table('teams', { id: id(), parentId: number() });
  const members = space.table('members', { teamId: number(), userId: number() });
  const tables = {
    ...{ issues, teams, members },
    ofIssues: relations(issues, ({ one }) => ({
      team: one(teams, { fields: [issues.teamId], references: [teams.id] }),
    })),
    ofTeams: relations(teams, ({ one, many }) => ({
      parent: one(teams, { fields: [teams.parentId], references: [teams.id], relationName: 'in' }),
      children: many(teams, { relationName: 'in' }),
      members: many(members),
    })),
    ofMembers: relations(members, ({ one }) => ({
      team: one(teams, { fields: [members.teamId], references: [teams.id] }),
    })),
  };
  const db = drizzle({ connection: URL, schema: tables, logger: { logQuery: count } });
  return { source: (name) => drizzleSource(db, tables[name]), close: () => db.$client.end() };
}

async function withTypeOrm(): Promise<Opened> {
  const [key, number] = [{ type: Number, primary: true }, { type: Number }];
  const toTeam = (name: string) =>
    ({ type: 'many-to-one', target: 'teams', joinColumn: { name } }) as const;
  const toMany = (target: string, inverseSide: string) =>
    ({ type: 'one-to-many', target, inverseSide }) as const;
  const entities = [
    {
      name: 'issues',
      columns: { id: key, authorId: number, teamId: number },
      relations: { team: toTeam('teamId') },
    },
    {
      name: 'teams',
      columns: { id: key },
      relations: {
        parent: toTeam('parentId'),
        children: toMany('teams', 'parent'),
        members: toMany('members', 'team'),
      },
    },
    {
      name: 'members',
      columns: { teamId: key, userId: key },
      relations: { team: toTeam('teamId') },
    },
  ].map((options) => new EntitySchema<Record<string, unknown>>(options));
  const data = await openTypeOrm(URL, schema, entities, count);
  return { source: (name) => typeOrmSource(data.getRepository(name)), close: () => data.destroy() };
}

const PRISMA_MODELS = `
model issues {
  id       Int @id
  authorId Int
  teamId   Int
  team     teams @relation(fields: [teamId], references: [id])
}
model teams {
  id       Int @id
  parentId Int?
  parent   teams?  @relation("in", fields: [parentId], references: [id])
  children teams[] @relation("in")
  members  members[]
  issues   issues[]
}
model members {
  teamId Int
  userId Int
  team   teams @relation(fields: [teamId], references: [id])
  @@id([teamId, userId])
}`;

async function withPrisma(): Promise<Opened> {
  const prisma = await openPrisma(URL, schema, 'teams', PRISMA_MODELS, count);
  return { source: (name) => prismaSource(prisma[name]), close: () => prisma.$disconnect() };
}

function withKysely(): Opened {
  const dialect = new PostgresDialect({ pool: new pg.Pool({ connectionString: URL }) });
  type Tables = Record<'issues' | 'teams' | 'members', Record<string, number>>;
  const db = new Kysely<Tables>({ dialect, log: count });
  const source: Opened['source'] = (name) =>
    kyselySource(db.withSchema(schema), name, {
      tables: {
        issues: {
          columns: { id: 'integer', authorId: 'integer', teamId: 'integer' },
          relations: { team: { table: 'teams', on: { teamId: 'id' } } },
        },
        teams: {
          columns: { id: 'integer', parentId: 'integer' },
          relations: {
            children: { table: 'teams', on: { id: 'parentId' } },
            members: { table: 'members', on: { id: 'teamId' } },
          },
        },
        members: {
          primaryKey: ['teamId', 'userId'],
          columns: { teamId: 'integer', userId: 'integer' },
        },
      },
    });
  return { source, close: () => db.destroy() };
}

const mongo = await mongoose
  .createConnection(MONGODB_URL, { dbName: schema, monitorCommands: true, autoIndex: false })
  .asPromise();

function withMongoose(): Opened {
  // A large answer comes in several batches, which are one query.
  mongo.getClient().on('commandStarted', ({ commandName }) => commandName === 'getMore' || count());
  const virtual = (ref: string, localField: string, foreignField: string) => ({
    options: { ref, localField, foreignField, justOne: foreignField === '_id' },
  });
  const define = (name: string, fields: object, virtuals = {}) =>
    mongo.model(name, new mongoose.Schema(fields, { virtuals, autoCreate: false }), name);
  define('members', { teamId: Number, userId: Number });
  define(
    'teams',
    { _id: Number, parentId: Number },
    { children: virtual('teams', '_id', 'parentId'), members: virtual('members', '_id', 'teamId') },
  );
  define(
    'issues',
    { _id: Number, authorId: Number, teamId: Number },
    { team: virtual('teams', 'teamId', '_id') },
  );
  return { source: (name) => mongooseSource(mongo.model(name)), close: () => mongo.close() };
}

function startApp({ source }: Opened) {
  @Policy('team')
  class TeamPolicy {
    source = () => source('teams');
    relations = { member: byField('members.userId') };
    actions = { use: anyOf(is('member'), through('children', can('team', 'use'), { depth: 5 })) };
  }
  @Policy('issue')
  class IssuePolicy {
    source = () => source('issues');
    relations = { author: byField('authorId') };
    actions = { read: anyOf(is('author'), through('team', can('team', 'use'))) };
  }
  @Module({
    imports: [AuthzModule.forRoot({ jwt: { secret: randomBytes(32).toString('hex') } })],
    providers: [TeamPolicy, IssuePolicy],
  })
  class App {}
  return NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
}

const admin = new pg.Client(URL);
await admin.connect();

async function fill(size: number): Promise<void> {
  for (const [table, rows] of Object.entries(rowsFor(size))) {
    await admin.query(`truncate ${table}`);
    const insert = `insert into ${table} select * from json_populate_recordset(null::${table}, $1)`;
    await admin.query(insert, [JSON.stringify(rows)]);
    const documents = (rows as { id?: number }[]).map(({ id, ...rest }) => ({
      ...(id && { _id: id }),
      ...rest,
    }));
    await mongo.collection(table).deleteMany({});
    await mongo.collection(table).insertMany(documents as never);
  }
}

/** Gives the queries that some work takes, and checks that it finds every member. */
async function measure(size: number, work: () => Promise<unknown[]>): Promise<[number, string]> {
  const [before, start] = [queries, performance.now()];
  assert.equal((await work()).length, size);
  const taken = queries - before;
  return [taken, `${taken} queries, ${(performance.now() - start).toFixed(0)} ms`];
}

await admin.query(`
  create schema ${schema}; set search_path to ${schema};
  create table issues (id int primary key, "authorId" int, "teamId" int);
  create table teams (id int primary key, "parentId" int);
  create table members ("teamId" int, "userId" int, primary key ("teamId", "userId"));`);
const sources = {
  Drizzle: withDrizzle(),
  TypeORM: await withTypeOrm(),
  Prisma: await withPrisma(),
  Kysely: withKysely(),
  Mongoose: withMongoose(),
};
try {
  const rule = can('issue', 'read');
  const atFirst = new Map<string, number[]>();
  for (const size of SIZES) {
    await fill(size);
    console.log(`${size} members, in teams three deep`);
    for (const [name, opened] of Object.entries(sources)) {
      const app = await startApp(opened);
      const authz = app.get(AuthzService);
      const issue = (await opened.source('issues').load('1')) as object;
      // Every tenth principal is no member.
      const ids = Array.from({ length: size + size / 10 }, (_, at) => at + 1);
      const principals = ids.map((id) => authz.principal({ id }));
      const who = await measure(size, () => authz.whoCan(rule, issue));
      const kept = await measure(size, () => authz.filterPrincipals(principals, rule, issue));
      console.log(`  ${name}: whoCan ${who[1]}; filterPrincipals ${kept[1]}`);
      const taken = [who[0], kept[0]];
      assert.deepEqual(taken, atFirst.get(name) ?? taken, `${name} took more queries`);
      atFirst.set(name, taken);
      await app.close();
    }
  }
} finally {
  await Promise.all([admin.query(`drop schema ${schema} cascade`), mongo.dropDatabase()]);
  await Promise.all([admin.end(), ...Object.values(sources).map(({ close }) => close())]);
}
