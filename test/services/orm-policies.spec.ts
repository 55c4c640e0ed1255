/** @jest-environment node */
import { jest } from '@jest/globals';
import { build } from 'esbuild';
import mongoose9, { type Mongoose } from 'mongoose';
import { byField } from 'nestjs-authz';
import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describeDepth } from '../sources/depth/suite.js';
import { mongooseCases } from '../sources/mongoose-cases.js';
import type { Dialect } from '../sources/policies/backends/backend.js';
import { drizzleBackend, typeOrmBackend, typeOrmKit } from '../sources/policies/backends/index.js';
import { answersOnSource } from '../mistakes/answers/on-sources.js';
import { mongooseBackend } from '../sources/policies/backends/mongoose-source.js';
import { withServer } from '../sources/policies/backends/mongoose.js';
import { proveQuestions } from '../sources/policies/questions.js';
import { proveStoredRows } from '../sources/policies/stored-proof.js';
import { describePolicies } from '../sources/policies/suite.js';
import { openTables, type Tables } from '../sources/policies/tables.js';
import { describeTypeOrmFilters } from '../sources/typeorm-filters.js';
import { installVersions, requireFromVersions, VERSIONS } from '../sources/versions/install.js';
import { WORLDS } from '../sources/worlds.js';

const DATABASES: [string, Dialect, string][] = [
  ['PostgreSQL', 'postgres', process.env.DATABASE_URL ?? 'postgres://postgres@127.0.0.1:5432/test'],
  ['MariaDB', 'mysql', process.env.MARIADB_URL ?? 'mysql://root@127.0.0.1:3306/test'],
  ['SQLite', 'sqlite', tmpdir()],
];
const MONGODB_URL = process.env.MONGODB_URL ?? 'mongodb://127.0.0.1:27017';

/** The backends and the adapters, bundled into the folder where their imports find the other versions. */
async function withOtherVersions(entry: string, name: string, alias = {}): Promise<any> {
  const outfile = join(VERSIONS, 'generated', `${name}.js`);
  await build({
    entryPoints: [join(VERSIONS, '../policies/backends', entry)],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
    // tsconfig.json points this name at its types.
    external: ['pg'],
    alias,
  });
  return import(outfile);
}

// The Drizzle of the root install imports its driver by name, and is given the real one from here.
jest.unstable_mockModule(
  'better-sqlite3',
  () => ({ default: requireFromVersions('better-sqlite3') }),
  { virtual: true },
);

// All that needs this install is in one spec, so that no two workers make it at once.
await installVersions();
const other: typeof import('../sources/policies/backends/index.js') = await withOtherVersions(
  'index.ts',
  'backends',
);

for (const [name, dialect, address] of DATABASES) {
  describePolicies(
    `Drizzle 0.45, TypeORM 1 and Prisma 7 on ${name}`,
    dialect,
    () => address,
    WORLDS.many,
  );
  describePolicies(
    `Drizzle 1, TypeORM 0.3 and Prisma 6 on ${name}`,
    dialect,
    () => address,
    WORLDS.many,
    ({ connection }) => other.openBackends(connection, VERSIONS),
  );
  describeDepth(`depth on ${name}`, dialect, () => address, WORLDS.many * 3);
  describeTypeOrmFilters(`TypeORM 1 filters on ${name}`, dialect, () => address, typeOrmKit);
  describeTypeOrmFilters(
    `TypeORM 0.3 filters on ${name}`,
    dialect,
    () => address,
    other.typeOrmKit,
  );
}

for (const mongoose of [mongoose9, requireFromVersions('mongoose') as Mongoose]) {
  describe(`Mongoose ${mongoose.version} on MongoDB`, () => {
    const dbName = `authz_${randomUUID().slice(0, 8)}`;
    beforeAll(() => mongoose.connect(MONGODB_URL, { dbName, serverSelectionTimeoutMS: 10_000 }));
    afterAll(async () => {
      if (mongoose.connection.readyState === 1) await mongoose.connection.dropDatabase();
      await mongoose.disconnect();
    });

    mongooseCases(withServer(mongoose), WORLDS.many);

    it.each(['refs', 'virtuals'] as const)(
      'its source answers as plain SQL does, with %s',
      async (style) => {
        const tables = await openTables('sqlite', tmpdir());
        const backends = [mongooseBackend(mongoose.connection, style)];
        await proveStoredRows(tables, backends, WORLDS.many).finally(() => tables.close());
      },
      1_800_000,
    );

    describe('its source', () => {
      let backend: any;
      beforeAll(() => void (backend = mongooseBackend(mongoose.connection, 'virtuals')));
      answersOnSource(() => [backend, backend]);
    });

    it.each(['refs', 'virtuals'] as const)(
      'explain, whoCan and filterPrincipals agree with can, with %s',
      (style) =>
        proveQuestions(undefined, [mongooseBackend(mongoose.connection, style)], WORLDS.many),
      1_800_000,
    );
  });
}

describe('a 64-bit id that mysql2 would round', () => {
  const IDS = ['9007199254740992', '9007199254740993'];
  let tables: Tables;
  beforeAll(async () => {
    tables = await openTables('mysql', DATABASES[1]![2]);
    await tables.fill({ docs: [...IDS, '7'].map((big, index) => ({ id: index + 1, big })) });
  });
  afterAll(() => tables.close());

  it.each(['0.45', '1'])('is refused by the source of Drizzle %s', async (version) => {
    const open = version === '1' ? other.drizzleBackend : drizzleBackend;
    const backend = await open(tables.connection, { supportBigNumbers: false });
    try {
      for (const name of ['doc', 'member'] as const)
        expect(() => backend.source(name)).toThrow(/round 'big' .* supportBigNumbers: true/);
      expect(backend.source('folder').primaryKey).toBe('id');
    } finally {
      await backend.close();
    }
  });

  it.each([
    [{ supportBigNumbers: false }, [[], [], [3]]],
    [{ bigNumberStrings: false }, [[1], [2], [3]]],
  ])('is the same to the rule and the query in TypeORM with %j', async (options, expected) => {
    const backend = await typeOrmBackend(tables.connection, options);
    const source = backend.source('doc');
    const ids = (docs: { id: number }[]) => docs.map(({ id }) => id);
    const [all] = await backend.find(source.filter({ kind: 'all' }));
    const [inMemory, inQuery] = [[], []] as [number[][], number[][]];
    for (const id of [...IDS, '7']) {
      inMemory.push(ids(all!.filter((doc) => byField('big')({ id }, doc))));
      inQuery.push(ids((await backend.find(source.filter(byField('big').condition({ id }))))[0]!));
    }
    await backend.close();
    expect({ inMemory, inQuery }).toEqual({ inMemory: expected, inQuery: expected });
  });
});

it('refuses TypeORM 0.3.22, and says why', async () => {
  const old = await withOtherVersions('typeorm.ts', 'too-old', { typeorm: 'typeorm-too-old' });
  const connection = { dialect: 'sqlite', url: ':memory:', requireDriver: requireFromVersions };
  const backend = await old.typeOrmBackend(connection);
  expect(() => backend.source('doc')).toThrow('TypeORM before 0.3.23');
  await backend.close();
});

describe('Drizzle 1', () => {
  let cases: typeof import('../sources/policies/backends/drizzle-1.js');
  beforeAll(async () => {
    cases = await withOtherVersions('drizzle-1.ts', 'drizzle-1');
  });

  it('follows a relation through a junction table, in db.query too', async () => {
    const condition = byField('people.name').condition({ id: 'ann' });
    expect(await cases.teamsFor(condition)).toEqual([[1], [1]]);
    expect(await cases.teamsFor({ kind: 'not', condition })).toEqual([
      [2, 3],
      [2, 3],
    ]);
  });

  it('finds the docs of an author or member in db.query, on PostgreSQL', async () => {
    const tables = await openTables('postgres', DATABASES[0]![2]);
    const docs = [7, 8, 8].map((authorId, index) => ({ id: index + 1, authorId }));
    await tables.fill({ docs, members: [{ docId: 3, userId: 7 }] });
    const conditions = ['authorId', 'members.userId'].map((at) =>
      byField(at).condition({ id: '7' }),
    );
    const found = cases.docsFor(tables.connection, { kind: 'or', conditions });
    expect(await found.finally(() => tables.close())).toEqual([1, 3]);
  });

  it('refuses a relation that has a filter of its own', async () => {
    const condition = byField('bobs.name').condition({ id: 'ann' });
    await expect(cases.teamsFor(condition)).rejects.toThrow('has a where');
  });

  it('knows the arrays and enums of PostgreSQL', () => {
    const params = (path: string, id: string) => cases.paramsFor(byField(path).condition({ id }));
    expect([params('readers', '7'), params('readers', '07')]).toEqual([['{"7"}'], []]);
    expect([params('status', 'live'), params('status', 'gone')]).toEqual([['live'], []]);
    expect(() => params('grid', '7')).toThrow(`a list of 'lists'`);
  });
});
