import { toTypeOrm, typeOrmSource } from 'nestjs-authz/typeorm';
import { DataSource, EntitySchema, In, type Logger, Raw } from 'typeorm';
import type { Store } from './store.js';

const key = (name: string) => ({ type: Number, name, primary: true });
const optional = (type: any, more: object = {}) => ({ type, nullable: true, ...more });
const toOne = (target: string, name: string) =>
  ({ type: 'many-to-one', target, joinColumn: { name } }) as const;

const entities = [
  new EntitySchema<any>({
    name: 'User',
    tableName: 'users',
    columns: {
      id: key('id'),
      orgId: optional('int', { name: 'org_id' }),
      handle: optional('text'),
      active: optional(Boolean),
    },
    relations: { manager: toOne('User', 'manager_id') },
  }),
  new EntitySchema<any>({
    name: 'Doc',
    tableName: 'docs',
    columns: {
      id: key('id'),
      orgId: optional('int4', { name: 'org_id' }),
      authorId: optional(Number, { name: 'author_id' }),
      owner: optional(String, { length: 40 }),
      key: optional('uuid'),
      big: optional('bigint'),
      small: optional('smallint'),
      code: optional('char', { length: 3 }),
      status: optional('enum', { enum: ['draft', 'live', 'ann'] }),
      published: optional('bool'),
      score: optional('float8'),
      archivedAt: optional('timestamptz', { name: 'archived_at' }),
      day: optional('date'),
      editors: optional('text', { array: true }),
      readers: optional('int', { array: true }),
      meta: optional('jsonb'),
      price: optional('numeric'),
    },
    relations: {
      author: toOne('User', 'author_id'),
      parent: toOne('Doc', 'parent_id'),
      children: { type: 'one-to-many', target: 'Doc', inverseSide: 'parent' },
      members: { type: 'one-to-many', target: 'Member', inverseSide: 'doc' },
    },
  }),
  new EntitySchema<any>({
    name: 'Member',
    tableName: 'members',
    columns: { docId: key('doc_id'), userId: key('user_id'), role: optional('text') },
    relations: { doc: toOne('Doc', 'doc_id'), user: toOne('User', 'user_id') },
  }),
];

export async function typeOrmStore(url: string, schema: string): Promise<Store> {
  const statements: Store['statements'] = [];
  const ignore = () => undefined;
  const logger: Logger = {
    logQuery: (text, values) => void statements.push({ text, values: values as unknown[] }),
    logQueryError: ignore,
    logQuerySlow: ignore,
    logSchemaBuild: ignore,
    logMigration: ignore,
    log: ignore,
  };
  const source = await new DataSource({
    type: 'postgres',
    url,
    schema,
    entities,
    logger,
    poolSize: 1,
    installExtensions: false,
  }).initialize();
  const docs = source.getRepository<any>('Doc');
  return {
    statements,
    load: async (condition, { own, skip, take } = {}) =>
      docs.find({
        where: toTypeOrm(condition, docs, own),
        relations: {
          author: { manager: true },
          parent: { author: true },
          children: true,
          members: { user: true },
        },
        order: { id: 'ASC' },
        skip,
        take,
      }),
    async ids(condition) {
      const query = docs.createQueryBuilder('d').where(toTypeOrm(condition, docs));
      return (await query.orderBy('d.id').getRawMany()).map((row) => row.d_id);
    },
    count: async (condition, own) => docs.countBy(toTypeOrm(condition, docs, own)),
    publish: async (condition) =>
      (await docs.update(toTypeOrm(condition, docs), { published: true })).affected!,
    remove: async (condition) => (await docs.delete(toTypeOrm(condition, docs))).affected!,
    source: (table, key) =>
      typeOrmSource(source.getRepository<any>(table === 'docs' ? 'Doc' : 'Member'), { key }),
    ownFilters: {
      none: undefined,
      'an empty branch': [{}, { id: 7 }],
      or: [{ id: 1 }, { id: 7 }],
      'raw SQL with an or': { orgId: Raw((org) => `${org} = 2 OR ${org} = 1`) },
      'no rows': { id: In([]) },
      "no rows of the tenant's": { orgId: 2 },
    },
    async run(filter, action) {
      if (action === 'count') return docs.countBy(filter);
      const query =
        action === 'update' ? docs.update(filter, { published: true }) : docs.delete(filter);
      return (await query).affected!;
    },
    page: (where, skip, take) => docs.find({ where, order: { id: 'ASC' }, skip, take }),
    close: () => source.destroy(),
  };
}
