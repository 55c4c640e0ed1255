// Folders in folders, shared with groups in groups, through each ORM.
import { relations } from 'drizzle-orm';
import type { Source } from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { kyselySource } from 'nestjs-authz/kysely';
import { prismaSource } from 'nestjs-authz/prisma';
import { typeOrmSource } from 'nestjs-authz/typeorm';
import { fileURLToPath } from 'node:url';
import { EntitySchema } from 'typeorm';
import type { Connection } from '../policies/backends/backend.js';
import { DIALECTS } from '../policies/backends/drizzle.js';
import { connectKysely } from '../policies/backends/kysely.js';
import { typeOrmKit } from '../policies/backends/typeorm.js';
import { ADAPTERS } from '../policies/backends/prisma.js';
import { generateClient } from '../stores/prisma-client.js';

/** Each has an `id` too, and is soft-deleted if it has a `deletedAt`. All are integers. */
export const COLUMNS = {
  dirs: ['orgId', 'parentId', 'ownerId', 'locked', 'deletedAt'],
  teams: ['orgId', 'deletedAt'],
  shares: ['dirId', 'teamId'],
  nestings: ['outerId', 'innerId', 'frozen', 'deletedAt'],
  seats: ['teamId', 'userId'],
};
export type Table = keyof typeof COLUMNS;
const TABLES = Object.keys(COLUMNS) as Table[];

/** The table with the key, its column and its relation; then the table that it points at, and the list there. */
const KEYS: [Table, string, string, Table, string][] = [
  ['dirs', 'parentId', 'parent', 'dirs', 'children'],
  ['shares', 'dirId', 'dir', 'dirs', 'shares'],
  ['shares', 'teamId', 'team', 'teams', 'shares'],
  ['nestings', 'outerId', 'outer', 'teams', 'nestings'],
  ['nestings', 'innerId', 'inner', 'teams', 'outerNestings'],
  ['seats', 'teamId', 'team', 'teams', 'seats'],
];

export interface Store {
  name: string;
  source(table: Table): Source<any, any, any>;
  /** The folders that a filter finds, deleted ones too. */
  find(filter: any): Promise<{ id: number }[]>;
  close(): Promise<unknown>;
}

const byTable = <Value>(make: (table: Table) => Value) =>
  Object.fromEntries(TABLES.map((table) => [table, make(table)])) as Record<Table, Value>;

const byColumn = <Value>(table: Table, make: (name: string) => Value) =>
  Object.fromEntries(['id', ...COLUMNS[table]].map((name) => [name, make(name)]));

type MakeRelation = (target: Table, key: string, otherSide: string) => any;

const byRelation = (table: Table, toOne: MakeRelation, toMany: MakeRelation) =>
  Object.fromEntries(
    KEYS.flatMap(([holder, key, one, target, many]) => [
      ...(holder === table ? [[one, toOne(target, key, many)]] : []),
      ...(target === table ? [[many, toMany(holder, key, one)]] : []),
    ]),
  );

const related = { deletedAt: null };

async function drizzleStore(connection: Connection): Promise<Store> {
  const { table, integer, drizzle, config }: any = await DIALECTS[connection.dialect](connection);
  const column = (name: string) => (name === 'id' ? integer().primaryKey() : integer());
  const tables = byTable((name) => table(name, byColumn(name, column)));
  const declared = TABLES.map((name) =>
    relations(tables[name], ({ one, many }) =>
      byRelation(
        name,
        (target, key) =>
          one(tables[target], {
            fields: [tables[name][key]],
            references: [tables[target].id],
            relationName: name + key,
          }),
        (target, key) => many(tables[target], { relationName: target + key }),
      ),
    ),
  );
  const db = drizzle({ ...config, schema: { ...tables, ...declared } });
  return {
    name: 'drizzle',
    source: (name) => drizzleSource(db, tables[name], undefined, { related }),
    find: async (where) => db.select().from(tables.dirs).where(where),
    close: async () => (db.$client.end ? db.$client.end() : db.$client.close()),
  };
}

async function typeOrmStore(connection: Connection): Promise<Store> {
  const column = (name: string) =>
    name === 'id'
      ? { type: Number, primary: true }
      : { type: Number, nullable: true, deleteDate: name === 'deletedAt' };
  const entities = TABLES.map(
    (name) =>
      new EntitySchema<any>({
        name,
        columns: byColumn(name, column),
        relations: byRelation(
          name,
          (target, key) => ({ type: 'many-to-one', target, joinColumn: { name: key } }),
          (target, _key, inverseSide) => ({ type: 'one-to-many', target, inverseSide }),
        ),
      }),
  );
  const data = await typeOrmKit.connect(connection, { entities });
  return {
    name: 'typeorm',
    source: (name) => typeOrmSource(data.getRepository<any>(name)),
    find: (where) => data.getRepository<any>('dirs').find({ where, withDeleted: true }),
    close: () => data.destroy(),
  };
}

export const KYSELY_TABLES = byTable((name) => ({
  columns: byColumn(name, () => 'integer'),
  relations: byRelation(
    name,
    (table, key) => ({ table, on: { [key]: 'id' } }),
    (table, key) => ({ table, on: { id: key } }),
  ),
}));

function kyselyStore(connection: Connection): Store {
  const db = connectKysely(connection);
  return {
    name: 'kysely',
    source: (name) => kyselySource(db, name, { tables: KYSELY_TABLES, related }),
    find: (where) => db.selectFrom('dirs').select('id').where(where).execute(),
    close: () => db.destroy(),
  };
}

/** Prisma cannot recurse, and on PostgreSQL is given its lists in another form. */
export async function prismaStore(connection: Connection): Promise<Store> {
  const models = TABLES.map((name) => {
    const fields = {
      ...byColumn(name, (column) => (column === 'id' ? 'Int @id' : 'Int?')),
      ...byRelation(
        name,
        (target, key) =>
          `${target}? @relation("${name + key}", fields: [${key}], references: [id])`,
        (target, key) => `${target}[] @relation("${target + key}")`,
      ),
    };
    const lines = Object.entries(fields).map((field) => field.join(' '));
    return `model ${name} {\n${lines.join('\n')}\n}`;
  });
  const schema = [
    'generator client {\nprovider = "prisma-client"\noutput = "./client"',
    'moduleFormat = "esm"\nimportFileExtension = "js"\n}',
    'datasource db {\nprovider = "postgresql"\n}',
    ...models,
  ];
  const home = fileURLToPath(new URL('../policies', import.meta.url));
  const Client = await generateClient(home, schema.join('\n'));
  const client = new Client({ adapter: await ADAPTERS.postgres(connection) });
  return {
    name: 'prisma',
    source: (name) => prismaSource<any>(client[name], { related }),
    find: (where) => client.dirs.findMany({ where }),
    close: () => client.$disconnect(),
  };
}

export async function openStores(connection: Connection): Promise<Store[]> {
  return [await drizzleStore(connection), await typeOrmStore(connection), kyselyStore(connection)];
}
