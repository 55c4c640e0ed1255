import { toTypeOrm, typeOrmSource } from 'nestjs-authz/typeorm';
import { Brackets, DataSource, EntitySchema, In, Not, Raw } from 'typeorm';
import type { Backend, Connection } from './backend.js';

const optional = (type: any, name?: string) => ({ type, name, nullable: true });
const key = { type: Number, primary: true };
const toOne = (target: string, name: string) =>
  ({ type: 'many-to-one', target, joinColumn: { name } }) as const;
const toMany = (target: string, inverseSide: string) =>
  ({ type: 'one-to-many', target, inverseSide }) as const;

const deletedAt = { ...optional(String), deleteDate: true };

/** An entity whose constructor sets values that its row need not have. */
const Doc = Object.defineProperty(
  class {
    locked = false;
    label = null;
    orgId = 1;
    folder = null;
  },
  'name',
  { value: 'doc' },
);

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
    {
      name: 'folder',
      tableName: 'folders',
      columns: { ...shared, deletedAt },
      relations: tree('folder'),
    },
    {
      name: 'doc',
      target: Doc,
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
      columns: { docId: key, userId: key, role: optional(String), deletedAt },
      relations: { doc: toOne('doc', 'docId') },
    },
  ].map((options) => new EntitySchema<any>(options));
  const source = await connect(connection, { ...more, entities });
  const docs = source.getRepository<any>('doc');
  return {
    name: 'typeorm',
    source: (name, key) => typeOrmSource(source.getRepository<any>(name), { key }),
    ways: {
      'with deleted rows': () =>
        docs.find({
          relations: { members: true, children: true, folder: { parent: true } },
          withDeleted: true,
        }),
      'some columns': () => docs.find({ select: { id: true, mark: true } }),
      'copies of some columns': async () =>
        (await docs.find({ select: { id: true, mark: true } })).map((doc) => ({ ...doc })),
      'filtered relations': () =>
        docs
          .createQueryBuilder('doc')
          .leftJoinAndSelect('doc.members', 'member', `member.role = 'owner'`)
          .leftJoinAndSelect('doc.folder', 'folder', 'folder.id > 2')
          .getMany(),
      'ids of relations': () => docs.find({ loadRelationIds: { relations: ['folder', 'parent'] } }),
    },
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
