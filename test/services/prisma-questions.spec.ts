// The questions over a many-to-many relation whose table Prisma keeps to itself.
import { PrismaPg } from '@prisma/adapter-pg';
import { anyOf, AuthzService, byField, can, is, through } from 'nestjs-authz';
import { prismaSource } from 'nestjs-authz/prisma';
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { policyOf } from '../core/policies/policy-of.js';
import { expectQuestionsAgree, makeTally } from '../core/questions/agree.js';
import { startApp } from '../harness/app.js';
import { generateClient } from '../sources/stores/prisma-client.js';

const url = process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test';
const schema = `authz_${randomUUID().slice(0, 8)}`;
const pool = new pg.Pool({ connectionString: url, max: 1, options: `-c search_path=${schema}` });
const SCHEMA = `generator client {
  provider = "prisma-client"
  output = "./client"
  moduleFormat = "esm"
  importFileExtension = "js"
}
datasource db {
  provider = "postgresql"
}
model User {
  id Int @id
  docs Doc[]
  teams Team[]
}
model Team {
  id Int @id
  users User[]
  docs Doc[]
}
model Doc {
  id Int @id
  readers User[]
  teams Team[]
}`;

let client: any;
beforeAll(async () => {
  await pool.query(`
    create schema ${schema};
    create table "User" (id int primary key);
    create table "Team" (id int primary key);
    create table "Doc" (id int primary key);
    create table "_DocToUser" ("A" int, "B" int);
    create table "_DocToTeam" ("A" int, "B" int);
    create table "_TeamToUser" ("A" int, "B" int);
    insert into "User" select generate_series(1, 5);
    insert into "Team" values (1), (2), (3);
    insert into "Doc" values (1), (2), (3);
    insert into "_DocToUser" values (1, 1), (1, 2), (2, 5);
    insert into "_DocToTeam" values (1, 1), (1, 2), (2, 3);
    insert into "_TeamToUser" values (1, 2), (1, 3), (2, 3), (2, 4), (3, 1);`);
  const home = fileURLToPath(new URL('../sources/policies/', import.meta.url));
  const Client = await generateClient(home, SCHEMA);
  client = new Client({ adapter: new PrismaPg({ connectionString: url, max: 1 }, { schema }) });
}, 120_000);
afterAll(async () => {
  await client?.$disconnect();
  await pool.query(`drop schema ${schema} cascade`);
  await pool.end();
});

it("lists who is let in by Prisma's implicit many-to-many relations", async () => {
  const Team = policyOf('team', {
    source: () => prismaSource<any>(client.team),
    relations: { member: byField('users.id') },
    actions: { read: is('member') },
  });
  const Doc = policyOf('doc', {
    source: () => prismaSource<any>(client.doc),
    relations: { reader: byField('readers.id') },
    actions: { read: anyOf(is('reader'), through('teams', can('team', 'read'))) },
  });
  const authz = (await startApp({ providers: [Team, Doc] })).nest.get(AuthzService);
  const read = can('doc', 'read');
  expect(await authz.whoCan(read, { id: 1 })).toEqual([
    { id: '1', via: ['reader'] },
    { id: '2', via: ['reader', 'teams.member'] },
    { id: '3', via: ['teams.member'] },
    { id: '4', via: ['teams.member'] },
  ]);
  expect(await authz.whoCan(read, { id: 3 })).toEqual([]);

  const principals = [1, 2, 3, 4, 5].map((id) => authz.principal({ id }));
  const about = { tenant: undefined, name: 'doc 2', tally: makeTally() };
  const passes = await expectQuestionsAgree(authz, principals, read, { id: 2 }, about);
  expect(passes).toEqual([true, false, false, false, true]);
}, 60_000);
