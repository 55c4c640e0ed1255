import { toTypeOrm, typeOrmSource } from 'nestjs-authz/typeorm';
import { Brackets, DataSource, EntitySchema, In, Not, Raw } from 'typeorm';
import type { Backend, Connection } from './backend.js';

const optional = (type: any, name?: string) => ({ type, name, nullable: true });
const key = { type: Number, primary: true };
const toOne = (target: string, name: string) =>
  ({ type: 'many-to-one', target, joinColumn: { name } }) as const;
const toMany = (target: string, inverseSide: string) =>
  ({ type: 'one-to-many', target, inverseSide }) as const;

function connect({ dialect, url, schema, requireDriver }: Connection, more: object) {
  const options: any = {
    postgres: { type: 'postgres', url, schema, poolSize: 1, installExtensions: false },
    mysql: { type: 'mariadb', url, timezone: 'Z' },
    sqlite: { type: 'better-sqlite3', database: url, driver: requireDriver?.('better-sqlite3') },
  }[dialect];
  return new DataSource({ ...options, ...more }).initialize();
}

export async function typeOrmBackend(connection: Connection, more?: object): Promise<Backend> {
  const { dialect } = connection;
  const shared = {
    id: key,
    orgId: optional(Number),
    label: optional(String, 'laxLabel'),
    locked: optional(Boolean),
  };
  const tree = (name: string) => ({
    parent: toOne(name, 'parentId'),
    children: toMany(name, 'parent'),
  });
  const entities = [
    { name: 'folder', tableName: 'folders', columns: shared, relations: tree('folder') },
    {
      name: 'doc',
      tableName: 'docs',
      columns: {
        ...shared,
        authorId: optional(Number),
        level: optional(Number),
        mark: optional(Number),
        big: optional('bigint'),
        score: optional('double precision'),
        due: optional(dialect === 'postgres' ? 'timestamptz' : Date),
      },
      relations: {
        ...tree('doc'),
        folder: toOne('folder', 'folderId'),
        members: toMany('member', 'doc'),
      },
    },
    {
      name: 'member',
      tableName: 'members',
      columns: { docId: key, userId: key, role: optional(String) },
      relations: { doc: toOne('doc', 'docId') },
    },
  ].map((options) => new EntitySchema<any>(options));
  const source = await connect(connection, { ...more, entities });
  const docs = source.getRepository<any>('doc');
  return {
    name: 'typeorm',
    source: (name, key) => typeOrmSource(source.getRepository<any>(name), { key }),
    find: async (where) => [await docs.findBy(where)],
    mark: (where, mark) => docs.update(where, { mark }),
    close: () => source.destroy(),
  };
}

/** TypeORM and the adapter as this file imports them, for tests that run on each version. */
export const typeOrmKit = {
  connect,
  toTypeOrm,
  typeOrmSource,
  Brackets,
  EntitySchema,
  In,
  Not,
  Raw,
};
