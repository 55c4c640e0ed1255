import {
  type Driver,
  type EntityManager,
  type EntityMetadata,
  type FindOperator,
  type FindOptionsWhere,
  type ObjectLiteral,
  Raw,
  type Repository,
  type SelectQueryBuilder,
} from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils.js';
import type { Source } from '../../core/policies/source.js';
import type { Condition } from '../../core/rules/condition.js';
import { readField } from '../../core/values.js';
import type { Model, Test } from '../model.js';
import { fail } from '../refuse.js';
import { type Chunk, writeSql } from '../sql.js';
import { SourceOptions, tableSource } from '../table-source.js';
import { translate } from '../translate.js';
import { addCondition, requireAnchors } from './filter.js';
import { type ColumnMetadata, findDialect, findModel, readDriver } from './model.js';
import { markLoadedWhole, recognizeEntity } from './rows.js';

export type { SourceOptions };

type Own<Entity> = FindOptionsWhere<Entity> | FindOptionsWhere<Entity>[];

/** Parameters are shared by a whole query, which may hold several of these filters. */
let parameterCount = 0;

/**
 * The `where` of a TypeORM query for the rows that a condition allows. It throws for a field that
 * it cannot compare exactly as the rule does.
 *
 * @param filter A `where` of your own that must hold too. Do not spread the two into one object: a key of one could replace the other's.
 * @example
 * const where = toTypeOrm(await authz.where(principal, canRead), posts, { topic });
 * const [page, total] = await posts.findAndCount({ where, take: 20 });
 */
export function toTypeOrm<Entity extends ObjectLiteral>(
  condition: Condition,
  repository: Repository<Entity>,
  filter: NoInfer<FindOptionsWhere<Entity> | FindOptionsWhere<Entity>[]> = {},
): FindOptionsWhere<Entity>[] {
  const model = modelFor('toTypeOrm', repository);
  return toWhere(translate('toTypeOrm', condition, model), model, [filter].flat());
}

/**
 * The source of a policy whose objects are the entities of a repository.
 *
 * @param repository Or a function, which is called for each query and so can give that of the current transaction.
 * @example
 * source() { return typeOrmSource(this.posts); }
 */
export function typeOrmSource<Entity extends ObjectLiteral>(
  repository: Repository<Entity> | (() => Repository<Entity>),
  options?: SourceOptions<NoInfer<Entity>>,
): Source<
  Entity,
  FindOptionsWhere<Entity>[],
  FindOptionsWhere<Entity> | FindOptionsWhere<Entity>[]
> {
  const adapter = 'typeOrmSource';
  const current = typeof repository === 'function' ? repository : () => repository;
  const model = modelFor(adapter, current());
  const entity = model.native as EntityMetadata;
  const driver = readDriver(entity);
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- TypeORM 0.3 has no `dataSource`
  const { entityMetadatas, subscribers } = entity.connection;
  const repositoryOn = (transaction: object | undefined): Repository<Entity> =>
    transaction
      ? (findManager(transaction) as EntityManager).getRepository(entity.target)
      : current();

  return tableSource<Entity, FindOptionsWhere<Entity>[], Own<Entity>>(
    {
      adapter,
      model,
      room: () => (findDialect(driver) === 'other' ? 1000 : Infinity),
      // With `take`, an eager relation would cost a second query.
      rows: async (test, transaction) =>
        markLoadedWhole(await repositoryOn(transaction).find({ where: toWhere(test, model, []) })),
      keys(test, columns, from, transaction) {
        const { sql, parameters } = render(writeSql(test, from, 'known'), driver);
        const own = repositoryOn(transaction);
        const query: SelectQueryBuilder<ObjectLiteral> =
          from.native === entity
            ? own.createQueryBuilder('authz')
            : own.manager.createQueryBuilder((from.native as EntityMetadata).target, 'authz');
        query.withDeleted();
        const selected = columns.map(({ path, native }, at) => {
          const { isVirtual, relationMetadata, referencedColumn } = native as ColumnMetadata;
          if (!isVirtual || !relationMetadata) return ['authz', ...path].join('.');
          // A join column that the entity does not declare is loaded only with its relation.
          query.leftJoin(`authz.${relationMetadata.propertyPath}`, `authz_joined${at}`);
          return `authz_joined${at}.${String(referencedColumn?.propertyPath)}`;
        });
        return query
          .select(selected)
          .where(sql('authz'), parameters)
          .callListeners(false)
          .getMany();
      },
      // An entity has no field for a join column that it does not declare.
      async values(test, columns, from, transaction) {
        const { sql, parameters } = render(writeSql(test, from, 'known'), driver);
        const natives = columns.map(({ native }) => native as ColumnMetadata);
        const names = natives.map(
          ({ databaseName }, at) =>
            `${driver.escape('authz')}.${driver.escape(databaseName)} AS c${at}`,
        );
        const rows = await repositoryOn(transaction)
          .manager.createQueryBuilder()
          .select(names.join(', '))
          .from((from.native as EntityMetadata).tablePath, 'authz')
          .where(sql('authz'), parameters)
          .withDeleted()
          .getRawMany<Record<string, unknown>>();
        return rows.map((row) =>
          natives.map((column, at): unknown => driver.prepareHydratedValue(row[`c${at}`], column)),
        );
      },
      select(chunks, _names, transaction) {
        const { sql, parameters } = render(chunks, driver);
        const query = repositoryOn(transaction).manager.createQueryBuilder();
        return query
          .select('*')
          .from(sql(''), 'authz')
          .setParameters(parameters)
          .getRawMany<object>();
      },
      // eslint-disable-next-line @typescript-eslint/no-deprecated -- TypeORM 0.3 has no `dataSource`
      knows: (transaction) => findManager(transaction)?.connection.driver === driver,
      isInTransaction:
        typeof repository === 'function'
          ? () => current().manager.queryRunner?.isTransactionActive === true
          : undefined,
      hasLoadHook: () =>
        entity.afterLoadListeners.length > 0 || subscribers.some((one) => 'afterLoad' in one),
      others: () =>
        entityMetadatas.filter(({ tablePath }) => tablePath !== entity.tablePath).map(findModel),
      recognizeInstance: recognizeEntity(entity, entityMetadatas),
      filter(test, own) {
        const branches = [own ?? []].flat() as ObjectLiteral[];
        // TypeORM reads an empty list as no filter, and so refuses one in a write.
        if (own && branches.length === 0)
          return toWhere(test, model, [], () =>
            fail(adapter, 'the filter of an update or delete is an empty list.'),
          );
        const setting = driver.options.invalidWhereValuesBehavior?.undefined;
        if (setting !== undefined) return toWhere(test, model, branches);
        // An optional filter is left out of a read. In a write it is likelier a mistake, and a costly one.
        const entries = branches.map((branch) => Object.entries(branch));
        const unset = entries.flat().find(([, value]) => value === undefined)?.[0];
        const defined = entries.map((all) =>
          Object.fromEntries(all.filter(([, value]) => value !== undefined)),
        );
        return toWhere(test, model, defined, () => {
          if (unset) fail(adapter, `'${unset}' is undefined in the filter of an update or delete.`);
        });
      },
    },
    options,
  );
}

/** Takes an `EntityManager`, or the `QueryRunner` that has one. */
function findManager(transaction: object): EntityManager | undefined {
  const { manager = transaction } = transaction as { manager?: unknown };
  return isManager(manager) ? manager : undefined;
}

function isManager(value: unknown): value is EntityManager {
  return (
    typeof readField(value, 'getRepository') === 'function' &&
    readField(value, 'connection') !== undefined
  );
}

function modelFor(adapter: string, repository: Repository<ObjectLiteral> | undefined): Model {
  if (!repository?.metadata) fail(adapter, 'expected a repository of TypeORM.');
  // This method came with the release that stopped reading a list of filters as a list of ids.
  if (!('isPrimitiveCriteria' in OrmUtils)) {
    fail(
      adapter,
      'TypeORM before 0.3.23 changes no row, in silence, when update or delete is given this filter. Upgrade it.',
    );
  }
  requireAnchors(adapter, repository.metadata);
  return findModel(repository.metadata);
}

function toWhere<Entity>(
  test: Test,
  model: Model,
  branches: readonly unknown[],
  beforeWrite?: () => void,
): FindOptionsWhere<Entity>[] {
  const metadata = model.native as EntityMetadata;
  const { sql, parameters } = render(writeSql(test, model, 'searched'), readDriver(metadata));

  // The condition is SQL, since find options join a relation that they name, which would repeat
  // rows and trim what is loaded.
  const condition = (anchor: string): FindOperator<unknown> =>
    Raw((path) => {
      if (path !== anchor) return sql(path.slice(0, -anchor.length - 1));
      // An UPDATE or DELETE has no alias.
      beforeWrite?.();
      return sql(metadata.tableName);
    }, parameters);
  return (branches.length > 0 ? branches : [{}]).map((branch) =>
    addCondition(branch, metadata, condition),
  ) as FindOptionsWhere<Entity>[];
}

/** `sql` takes the alias of the row, which is known only when the query is built. */
function render(
  chunks: readonly Chunk[],
  driver: Driver,
): { sql: (alias: string) => string; parameters: ObjectLiteral } {
  const parameters: ObjectLiteral = {};
  const escape = (name: string): string => driver.escape(name);
  const pieces = chunks.map((chunk): string | ((alias: string) => string) => {
    if (typeof chunk === 'string')
      return chunk.replace(/\b[a-z]+\b/g, (word) => word.toUpperCase());
    if (chunk.kind === 'table') {
      const table = (chunk.model.native as EntityMetadata).tablePath.split('.').map(escape);
      return `${table.join('.')} ${escape(chunk.row)}`;
    }
    if (chunk.kind === 'column') {
      const name = escape((chunk.column.native as ColumnMetadata).databaseName);
      return (alias) => `${escape(chunk.row ?? alias)}.${name}`;
    }
    const { value, column } = chunk;
    const sent: unknown = column
      ? driver.preparePersistentValue(value, column.native as ColumnMetadata)
      : value;
    const name = `authz_${parameterCount++}`;
    // SQLite compares dates as text, and writes its own with no fraction.
    parameters[name] =
      column?.dateStep && typeof sent === 'string' ? sent.replace(/\.000$/, '') : sent;
    return `:${name}`;
  });
  const sql = (alias: string): string =>
    `(${pieces.map((piece) => (typeof piece === 'string' ? piece : piece(alias))).join('')})`;
  return { sql, parameters };
}
