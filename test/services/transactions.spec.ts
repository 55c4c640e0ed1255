import { Inject, Injectable, Module } from '@nestjs/common';
import { PrismaPg } from '@prisma/adapter-pg';
import { relations, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { boolean, integer, pgSchema } from 'drizzle-orm/pg-core';
import {
  anyOf,
  AuthzService,
  byField,
  can,
  is,
  matches,
  Policy,
  role,
  type Source,
  through,
} from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { prismaSource } from 'nestjs-authz/prisma';
import { testPrincipal } from 'nestjs-authz/testing';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import { randomUUID } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { DataSource, EntitySchema } from 'typeorm';
import { policyOf, sourceOf } from '../core/policies/policy-of.js';
import { startApp, type TestApp } from '../harness/app.js';
import { generateClient } from '../sources/stores/prisma-client.js';

// These are CommonJS, and under Jest they can require Nest only once it has been imported.
const { ClsPluginTransactional, TransactionHost } = await import('@nestjs-cls/transactional');
const { TransactionalAdapterDrizzleOrm } =
  await import('@nestjs-cls/transactional-adapter-drizzle-orm');
const { TransactionalAdapterPrisma } = await import('@nestjs-cls/transactional-adapter-prisma');
const { TransactionalAdapterTypeOrm } = await import('@nestjs-cls/transactional-adapter-typeorm');
const { ClsModule } = await import('nestjs-cls');

const url = process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test';
const schema = `authz_${randomUUID().slice(0, 8)}`;
const POOL = 10;
/** A query that waits this long for a connection fails, where it would otherwise hang. */
const pool = { connectionString: url, max: POOL, connectionTimeoutMillis: 5000 };

const TABLES = `
  create table projects (id integer primary key, open boolean not null);
  create table issues (id integer primary key, "projectId" integer not null references projects);
  create table guests ("issueId" integer references issues, "userId" integer, primary key ("issueId", "userId"));
  insert into projects values (1, true), (2, false);
  insert into issues values (1, 1), (2, 2);
  insert into guests values (2, 7);`;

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
model Project {
  id     Int @id
  open   Boolean
  issues Issue[]
  @@map("projects")
}
model Issue {
  id        Int @id
  projectId Int
  project   Project @relation(fields: [projectId], references: [id])
  guests    Guest[]
  @@map("issues")
}
model Guest {
  issueId Int
  userId  Int
  issue   Issue @relation(fields: [issueId], references: [id])
  @@id([issueId, userId])
  @@map("guests")
}`;

type Name = 'project' | 'issue';

interface Orm {
  /** What the app injects: a data source or a client. */
  root: any;
  /** @param handle Gives the root, or the current transaction. */
  source(name: Name, handle?: () => any): Source<any, any, any>;
  transaction<Result>(work: (transaction: any) => Promise<Result>): Promise<Result>;
  run(transaction: any, statement: string): Promise<unknown>;
  /** Of @nestjs-cls/transactional. */
  adapter: any;
  close(): Promise<unknown>;
}

const ORMS: Record<string, () => Promise<Orm>> = {
  async typeorm() {
    const key = { type: Number, primary: true };
    const toOne = (target: string) => ({
      type: 'many-to-one',
      target,
      joinColumn: { name: `${target}Id` },
    });
    const entities = [
      { name: 'project', tableName: 'projects', columns: { id: key, open: { type: Boolean } } },
      {
        name: 'issue',
        tableName: 'issues',
        columns: { id: key, projectId: { type: Number } },
        relations: {
          project: toOne('project'),
          guests: { type: 'one-to-many', target: 'guest', inverseSide: 'issue' },
        },
      },
      {
        name: 'guest',
        tableName: 'guests',
        columns: { issueId: key, userId: key },
        relations: { issue: toOne('issue') },
      },
    ].map((options) => new EntitySchema<any>(options as any));
    const root = new DataSource({
      type: 'postgres',
      url,
      schema,
      entities,
      extra: pool,
      installExtensions: false,
    });
    await root.initialize();
    return {
      root,
      source: (name, handle) =>
        typeOrmSource<any>(handle ? () => handle().getRepository(name) : root.getRepository(name)),
      transaction: (work) => root.transaction(work),
      run: (manager, statement) => manager.query(statement),
      adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: 'root' }),
      close: () => root.destroy(),
    };
  },

  async drizzle() {
    const { table } = pgSchema(schema);
    const project = table('projects', { id: integer().primaryKey(), open: boolean() });
    const issue = table('issues', { id: integer().primaryKey(), projectId: integer() });
    const guest = table('guests', { issueId: integer(), userId: integer() });
    const tables = {
      ...{ project, issue, guest },
      ofIssue: relations(issue, ({ one, many }) => ({
        project: one(project, { fields: [issue.projectId], references: [project.id] }),
        guests: many(guest),
      })),
      ofGuest: relations(guest, ({ one }) => ({
        issue: one(issue, { fields: [guest.issueId], references: [issue.id] }),
      })),
    };
    const root = drizzle({ connection: pool, schema: tables });
    return {
      root,
      source: (name, handle) => drizzleSource(handle ?? root, tables[name]),
      transaction: (work) => root.transaction(work),
      run: (transaction, statement) => transaction.execute(sql.raw(statement)),
      adapter: new TransactionalAdapterDrizzleOrm({ drizzleInstanceToken: 'root' }),
      close: () => root.$client.end(),
    };
  },

  async prisma() {
    const home = fileURLToPath(new URL('../sources/stores/', import.meta.url));
    const Client = await generateClient(home, PRISMA_SCHEMA);
    const root = new Client({
      adapter: new PrismaPg(pool, { schema }),
      transactionOptions: { maxWait: 20_000, timeout: 20_000 },
    });
    return {
      root,
      source: (name, handle) => prismaSource<any>(handle ? () => handle()[name] : root[name]),
      transaction: (work) => root.$transaction(work),
      run: (transaction, statement) => transaction.$executeRawUnsafe(statement),
      adapter: new TransactionalAdapterPrisma({ prismaInjectionToken: 'root' }),
      close: () => root.$disconnect(),
    };
  },
};

const admin = new pg.Client(url);
const orms: Record<string, Orm> = {};

beforeAll(async () => {
  await admin.connect();
  await admin.query(`create schema ${schema}; set search_path to ${schema}; ${TABLES}`);
  for (const [name, open] of Object.entries(ORMS)) orms[name] = await open();
}, 180_000);
afterAll(async () => {
  for (const orm of Object.values(orms)) await orm.close();
  await admin.query(`drop schema ${schema} cascade`);
  await admin.end();
});

const ann = testPrincipal({ id: '7', roles: ['staff'] });
const read = can('issue', 'read');
const ROLL_BACK = new Error('roll back');

/** An app whose sources have the ORM's root, or with `isAmbient` the current transaction of nestjs-cls. */
function start(orm: Orm, isAmbient: boolean): Promise<TestApp> {
  @Injectable()
  class Sources {
    constructor(@Inject(TransactionHost) private readonly host: any) {}
    of = (name: Name) => orm.source(name, isAmbient ? () => this.host.tx : undefined);
  }

  @Policy('project')
  class ProjectPolicy {
    constructor(private readonly sources: Sources) {}
    source = () => this.sources.of('project');
    relations = { open: matches({ open: true }) };
    actions = { read: is('open') };
  }

  @Policy('issue')
  class IssuePolicy {
    constructor(private readonly sources: Sources) {}
    source = () => this.sources.of('issue');
    relations = { guest: byField('guests.userId') };
    actions = { read: anyOf(is('guest'), through('project', can('project', 'read'))) };
    fields = {
      read: ['id', { projectId: can('issue', 'read') }],
      write: [{ projectId: can('project', 'read') }],
    };
  }

  @Module({ providers: [{ provide: 'root', useValue: orm.root }], exports: ['root'] })
  class DatabaseModule {}
  const plugin = new ClsPluginTransactional({ imports: [DatabaseModule], adapter: orm.adapter });
  return startApp({
    imports: [ClsModule.forRoot({ plugins: [plugin] })],
    providers: [Sources, ProjectPolicy, IssuePolicy],
  });
}

describe.each(Object.keys(ORMS))('%s', (name) => {
  describe.each(['authz.using()', '@nestjs-cls/transactional'])('through %s', (way) => {
    const isAmbient = way !== 'authz.using()';
    let app: TestApp;
    beforeAll(async () => {
      app = await start(orms[name]!, isAmbient);
    });
    afterAll(() => app.close());

    /** Runs the work in a transaction, and rolls that back. */
    async function inTransaction<Result>(
      work: (authz: AuthzService, run: (statement: string) => Promise<unknown>) => Promise<Result>,
    ): Promise<Result> {
      const [orm, authz, host] = [
        orms[name]!,
        app.nest.get(AuthzService),
        app.nest.get(TransactionHost),
      ];
      let result: Result | undefined;
      const body = async (service: AuthzService, transaction: unknown) => {
        await orm.run(transaction, `set local search_path to ${schema}`);
        result = await work(service, (statement) => orm.run(transaction, statement));
        throw ROLL_BACK;
      };
      const done = isAmbient
        ? host.withTransaction(() => body(authz, host.tx))
        : orm.transaction((transaction) => body(authz.using(transaction), transaction));
      await expect(done).rejects.toBe(ROLL_BACK);
      return result!;
    }

    it('sees an issue that was moved, a guest who was removed, and an issue that was made', async () => {
      const ask = async (authz: AuthzService) => {
        const answers = [];
        for (const id of [1, 2, 3]) answers.push(await authz.can(ann, read, { id }));
        return answers;
      };
      const inside = await inTransaction(async (authz, run) => {
        await run('update issues set "projectId" = 2 where id = 1');
        await run('delete from guests');
        await run('insert into issues values (3, 1)');
        return ask(authz);
      });
      expect(inside).toEqual([false, false, true]);
      expect(await ask(app.nest.get(AuthzService))).toEqual([true, true, false]);
    });

    it('believes no relation that was loaded before the transaction changed it', async () => {
      const loaded = [
        { id: 1, projectId: 1, project: { id: 1, open: true }, guests: [] },
        { id: 2, projectId: 2, guests: [{ issueId: 2, userId: 7 }] },
      ];
      const ask = async (authz: AuthzService) => [
        await authz.can(ann, read, loaded[0]),
        await authz.can(ann, read, loaded[1]),
        (await authz.filter(ann, read, loaded)).length,
      ];
      const inside = await inTransaction(async (authz, run) => {
        const before = await ask(authz);
        await run('update projects set open = false');
        await run('delete from guests');
        return [before, await ask(authz)];
      });
      expect(inside).toEqual([
        [true, true, 2],
        [false, false, 0],
      ]);
      // Outside a transaction a loaded row counts, with no query: no such guest is stored.
      const unsaved = { id: 5, projectId: 2, guests: [{ issueId: 5, userId: 7 }] };
      expect(await app.nest.get(AuthzService).can(ann, read, unsaved)).toBe(true);
    });

    it('finishes as many transactions at once as the pool has connections, whatever is asked', async () => {
      let begun = 0;
      let release: () => void;
      const poolIsFull = new Promise<void>((resolve) => (release = resolve));
      const work = (_none: unknown, index: number) =>
        inTransaction(async (authz, run) => {
          // Each sees a project of its own, which no other connection can.
          const issue = { id: 99, projectId: 10 + index };
          await run(`insert into projects values (${issue.projectId}, true)`);
          if (++begun === POOL) release();
          await poolIsFull;
          const shut = { id: 99, projectId: 2 };
          return [
            (await authz.authorize(ann, read, issue)) === issue,
            (await authz.filter(ann, read, [issue, shut, { id: 2 }])).length,
            await authz.actions(ann, 'issue', issue),
            await authz.redact(ann, 'issue', [issue, shut]),
            await authz.authorizeChanges(ann, 'issue', { projectId: issue.projectId }),
          ];
        });
      const expected = (_none: unknown, index: number) => {
        const projectId = 10 + index;
        return [true, 2, { read: true }, [{ id: 99, projectId }, { id: 99 }], { projectId }];
      };
      const all = await Promise.all(Array.from({ length: POOL }, work));
      expect(all).toEqual(Array.from({ length: POOL }, expected));
    });
  });

  it('refuses a transaction that the source does not know, even where it would need no query', async () => {
    const app = await start(orms[name]!, false);
    const authz = app.nest.get(AuthzService);
    const loaded = { id: 1, projectId: 1, project: { id: 1, open: true } };
    const refuses = async (transaction: object) => {
      const service = authz.using(transaction);
      for (const ask of [
        () => service.can(ann, read, loaded),
        () => service.filter(ann, read, [loaded, { id: 2 }]),
        () => service.redact(ann, 'issue', loaded),
      ])
        await expect(ask()).rejects.toThrow(`the source of 'issue' does not know this transaction`);
      expect(await service.can(ann, role('staff'))).toBe(true);
    };
    await refuses({});
    for (const [other, orm] of Object.entries(orms))
      if (other !== name) await orm.transaction(refuses);
    expect(() => authz.using(undefined as never)).toThrow(
      'expected a transaction and got undefined',
    );
    await app.close();
  });
});

it.each(['typeorm', 'drizzle'])(
  'refuses a transaction of another connection of %s',
  async (name) => {
    const [app, other] = [await start(orms[name]!, false), await ORMS[name]!()];
    const ask = (transaction: object) =>
      app.nest.get(AuthzService).using(transaction).can(ann, read, { id: 1 });
    await expect(other.transaction(ask)).rejects.toThrow('does not know this transaction');
    await other.close();
    await app.close();
  },
);

it(`takes TypeORM's query runner`, async () => {
  const app = await start(orms.typeorm!, false);
  const runner = orms.typeorm!.root.createQueryRunner();
  await runner.startTransaction();
  await runner.query(`delete from ${schema}.guests`);
  const authz = app.nest.get(AuthzService);
  const answers = [
    await authz.using(runner).can(ann, read, { id: 2 }),
    await authz.can(ann, read, { id: 2 }),
  ];
  await runner.rollbackTransaction();
  await runner.release();
  await app.close();
  expect(answers).toEqual([false, true]);
});

it('refuses a transaction for a source that has no using()', async () => {
  const policy = policyOf('issue', { source: sourceOf({}), actions: { read: role('staff') } });
  const app = await startApp({ providers: [policy] });
  const authz = app.nest.get(AuthzService);
  expect(await authz.can(ann, read, { id: 1 })).toBe(true);
  await expect(authz.using({}).can(ann, read, { id: 1 })).rejects.toThrow(
    'does not know this transaction',
  );
  await app.close();
});
