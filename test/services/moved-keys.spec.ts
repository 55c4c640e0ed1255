// A step that no query can follow from the object's own key is followed from its stored row. That must not answer for another key.
import { PrismaPg } from '@prisma/adapter-pg';
import { relations } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgSchema } from 'drizzle-orm/pg-core';
import mongoose from 'mongoose';
import { AuthzService, byField, can, is, matches, not, type Source } from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { mongooseSource } from 'nestjs-authz/mongoose';
import { prismaSource } from 'nestjs-authz/prisma';
import { testPrincipal } from 'nestjs-authz/testing';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { DataSource, EntitySchema } from 'typeorm';
import { policyOf } from '../core/policies/policy-of.js';
import { startApp } from '../harness/app.js';
import { generateClient } from '../sources/stores/prisma-client.js';

const url = process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test';
const mongoUrl = process.env.MONGODB_URL ?? 'mongodb://127.0.0.1:27017';
const schema = `authz_${randomUUID().slice(0, 8)}`;

const TABLES = `
  create table projects (id integer primary key, open boolean);
  create table issues (id integer primary key, team integer unique, "projectId" integer);
  create table seats (id integer primary key, team integer, "userId" integer, "issueId" integer);
  insert into projects values (1, true), (2, false);
  insert into issues values (1, 10, 1), (2, 20, 2);
  insert into seats values (1, 10, 7, 2);`;

const PRISMA_SCHEMA = `
generator client {
  provider            = "prisma-client"
  output              = "./client"
  moduleFormat        = "esm"
  importFileExtension = "js"
}
datasource db {
  provider = "postgresql"
}
model Issue {
  id     Int    @id
  team   Int    @unique
  pinned Seat[] @relation("pinned")
  seats  Seat[] @relation(name: "team")
  @@map("issues")
}
model Seat {
  id      Int   @id
  team    Int
  userId  Int
  issueId Int
  pin     Issue @relation("pinned", fields: [issueId], references: [id])
  issue   Issue @relation(fields: [team], references: [team], name: "team")
  @@map("seats")
}`;

const admin = new pg.Client(url);
const closers: (() => Promise<unknown>)[] = [];
beforeAll(async () => {
  await admin.connect();
  await admin.query(`create schema ${schema}; set search_path to ${schema}; ${TABLES}`);
});
afterAll(async () => {
  for (const close of closers) await close();
  await admin.query(`drop schema ${schema} cascade`);
  await admin.end();
});

/** @param declaresKey The issue has a `projectId`. Without it, the relation holds the key. */
async function openTypeOrm(declaresKey = true): Promise<Source<any, any, any>> {
  const key = { type: Number, primary: true };
  const transformer = { from: (id: number) => `p${id}`, to: (id?: string) => Number(id?.slice(1)) };
  const entities = [
    { name: 'projects', columns: { id: { ...key, transformer }, open: { type: Boolean } } },
    {
      name: 'issues',
      columns: {
        id: key,
        team: { type: Number },
        ...(declaresKey && { projectId: { type: Number, transformer } }),
      },
      relations: {
        project: { type: 'many-to-one', target: 'projects', joinColumn: { name: 'projectId' } },
        seats: { type: 'one-to-many', target: 'seats', inverseSide: 'issue' },
      },
    },
    {
      name: 'seats',
      columns: { id: key, team: { type: Number }, userId: { type: Number } },
      relations: {
        issue: {
          type: 'many-to-one',
          target: 'issues',
          joinColumn: { name: 'team', referencedColumnName: 'team' },
        },
      },
    },
  ].map((options) => new EntitySchema<any>(options as any));
  const root = new DataSource({
    type: 'postgres',
    url,
    schema,
    entities,
    installExtensions: false,
  });
  await root.initialize();
  closers.push(() => root.destroy());
  return typeOrmSource<any>(root.getRepository('issues'));
}

const SOURCES: Record<string, () => Promise<Source<any, any, any>>> = {
  typeorm: () => openTypeOrm(),

  async drizzle() {
    const { table } = pgSchema(schema);
    const issues = table('issues', { id: integer().primaryKey(), team: integer() });
    const seats = table('seats', { team: integer(), userId: integer() });
    const ofIssue = relations(issues, ({ many }) => ({ seats: many(seats) }));
    const ofSeat = relations(seats, ({ one }) => ({
      issue: one(issues, { fields: [seats.team], references: [issues.team] }),
    }));
    const db = drizzle({ connection: url, schema: { issues, seats, ofIssue, ofSeat } });
    closers.push(() => db.$client.end());
    return drizzleSource(db, issues);
  },

  async prisma() {
    const home = fileURLToPath(new URL('../sources/stores/', import.meta.url));
    const Client = await generateClient(home, PRISMA_SCHEMA);
    const client = new Client({ adapter: new PrismaPg({ connectionString: url }, { schema }) });
    closers.push(() => client.$disconnect());
    return prismaSource<any>(client.issue);
  },

  async mongoose() {
    const connection = await mongoose.createConnection(mongoUrl, { dbName: schema }).asPromise();
    closers.push(
      () => connection.dropDatabase(),
      () => connection.close(),
    );
    const issue = new mongoose.Schema({ _id: Number, team: Number });
    issue.virtual('seats', { ref: 'Seat', localField: 'team', foreignField: 'team' });
    const seats = connection.model('Seat', new mongoose.Schema({ team: Number, userId: Number }));
    const issues = connection.model('Issue', issue);
    await seats.create({ team: 10, userId: 7 });
    await issues.create([
      { _id: 1, team: 10 },
      { _id: 2, team: 20 },
    ]);
    return mongooseSource(issues);
  },
};

/** Gives for each object whether the caller has the relation, and whether they are known not to. */
async function ask(source: Source<any, any, any>, relation: object, objects: object[]) {
  const actions = { read: is('related'), avoid: not(is('related')) };
  const policy = policyOf('issue', {
    source: () => source,
    relations: { related: relation },
    actions,
  });
  const app = await startApp({ providers: [policy] });
  const [authz, ann] = [app.nest.get(AuthzService), testPrincipal({ id: '7' })];
  const all = await authz.actions(ann, 'issue', objects);
  for (const [at, object] of objects.entries())
    expect(await authz.can(ann, can('issue', 'read'), object)).toBe(all[at]!.read);
  await app.close();
  return all.map(({ read, avoid }) => (read ? 'yes' : avoid ? 'no' : 'unknown'));
}

it.each(Object.keys(SOURCES))(
  'does not follow the stored value of the column that a list is joined on, with %s',
  async (name) => {
    const seats = [{ team: 10, userId: 7 }];
    const asStored = [
      { id: 1 },
      { id: 1, team: 10 },
      { id: 1, team: 10, seats },
      { id: 2, team: 20 },
    ];
    const moved = [
      { id: 1, team: 20 },
      { id: 1, team: 20, seats },
      { id: 1, team: null },
      { id: 2, team: 10 },
    ];
    expect(
      await ask(await SOURCES[name]!(), byField('seats.userId'), [...asStored, ...moved]),
    ).toEqual([...['yes', 'yes', 'yes', 'no'], ...moved.map(() => 'unknown')]);
  },
  120_000,
);

it('does not follow the stored value of a key with a transformer', async () => {
  const project = { id: 'p1', open: true };
  const objects = [
    { id: 1, projectId: 'p1' },
    { id: 2, projectId: 'p2' },
    { id: 1, projectId: 'p2' },
    { id: 1, projectId: 'p2', project },
    { id: 2, projectId: 'p1' },
  ];
  expect(await ask(await openTypeOrm(), matches({ 'project.open': true }), objects)).toEqual([
    'yes',
    'no',
    'unknown',
    'unknown',
    'unknown',
  ]);
});

it('does not follow it where the relation holds that key', async () => {
  const objects = [{ id: 1 }, { id: 1, project: { id: 'p1' } }, { id: 1, project: { id: 'p2' } }];
  expect(await ask(await openTypeOrm(false), matches({ 'project.open': true }), objects)).toEqual([
    'yes',
    'yes',
    'unknown',
  ]);
});
