import {
  And,
  type Driver,
  type EntityMetadata,
  type FindOptionsWhere,
  Not,
  type ObjectLiteral,
  Raw,
  type Repository,
} from 'typeorm';
import type { Condition, FieldCondition } from '../rules/condition.js';
import { type Column, isText, valueFor } from './column.js';
import { deadEnd, fail, type Refuse, translate } from './translate.js';

type ColumnMetadata = EntityMetadata['columns'][number];
type RelationMetadata = EntityMetadata['relations'][number];

/** SQL, once the escaped alias of its row is known. */
type Sql = (row: string) => string;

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
  const { metadata } = repository;
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- TypeORM 0.3 has no `dataSource`
  const writer = new SqlWriter(repository.manager.connection.driver);
  const sql = translate<Sql>(condition, {
    name: 'toTypeOrm',
    constant: (holds) => () => (holds ? '(1 = 1)' : '(1 = 0)'),
    group: (kind, parts) => (row) =>
      `(${parts.map((part) => part(row)).join(` ${kind.toUpperCase()} `)})`,
    field: (field, refuse) => writer.follow(field, field.path, metadata, refuse),
  });

  // Find options take SQL only under the name of a column, and join a relation that they name,
  // which would repeat rows and trim what is loaded. So one column carries the whole condition.
  const keys = metadata.columns.filter(isCarrier).map(({ propertyName }) => propertyName);
  const first =
    keys[0] ??
    fail('toTypeOrm', `${metadata.name} needs a column of its own that has no transformer.`);

  const branches: ObjectLiteral[] = Array.isArray(filter) ? filter : [filter];
  return (branches.length > 0 ? branches : [{}]).map((own) => {
    // TypeORM skips or refuses a bare `undefined` or `null`, as the app has set it. In an operator, it would match no row.
    const key = keys.find((name) => !(name in own) || (own[name] ?? null) !== null) ?? first;
    const allowed = Raw((path) => {
      // An UPDATE or DELETE has no alias.
      const alias = path === key ? metadata.tableName : path.slice(0, -key.length - 1);
      return sql(writer.escape(alias));
    }, writer.parameters);
    // And() takes only operators and does not bracket them. Not(Not()) sees to both.
    return { ...own, [key]: key in own ? And(allowed, Not(Not(own[key]))) : allowed };
  }) as FindOptionsWhere<Entity>[];
}

function isCarrier(column: ColumnMetadata): boolean {
  const { embeddedMetadata, isVirtual, isVirtualProperty, transformer } = column;
  return !embeddedMetadata && !isVirtual && !isVirtualProperty && !transformer;
}

class SqlWriter {
  readonly parameters: Record<string, unknown> = {};
  private aliasCount = 0;

  constructor(private readonly driver: Driver) {}

  escape(name: string): string {
    return this.driver.escape(name);
  }

  follow(
    field: FieldCondition,
    path: readonly string[],
    entity: EntityMetadata,
    refuse: Refuse,
  ): Sql | undefined {
    // More than one name is taken at once only through embedded objects.
    let length = 1;
    while (length < path.length && entity.hasEmbeddedWithPropertyPath(nameOf(path, length)))
      length++;
    const name = nameOf(path, length);
    const rest = path.slice(length);
    if (path.some((key) => key.includes('.'))) return refuse(deadEnd(entity.name, name));

    const relation = entity.findRelationWithPropertyPath(name);
    const column = entity.findColumnWithPropertyPathStrict(name);
    if (entity.childEntityMetadatas.some(({ target }) => target === (relation ?? column)?.target))
      return refuse(`only some subclasses of ${entity.name} load '${name}'. Query the subclass.`);
    if (relation) {
      if (rest.length === 0) return refuse(deadEnd(entity.name, name, 'relation'));
      if (relation.isLazy) return refuse(`'${name}' is lazy, so the rule sees only a promise.`);
      const inner = this.follow(field, rest, relation.inverseEntityMetadata, refuse);
      return inner && this.through(relation, inner);
    }
    if (!column || column.isVirtual || column.isVirtualProperty)
      return refuse(deadEnd(entity.name, name));
    if (rest.length > 0) return refuse(deadEnd(entity.name, name, 'column'));
    return this.compare(field, column, refuse);
  }

  private compare(field: FieldCondition, column: ColumnMetadata, refuse: Refuse): Sql | undefined {
    const described = this.describe(column);
    const value = valueFor(field, described, refuse);
    if (value === undefined) return undefined;
    if (value === null) return (row) => `${this.at(row, column)} IS NULL`;

    const bound = this.bind(
      column.isArray ? [value] : this.driver.preparePersistentValue(value, column),
    );
    const equal: Sql = (row) => `${this.at(row, column)} ${column.isArray ? '@>' : '='} ${bound}`;
    if (!/mysql|mariadb/.test(this.driver.options.type) || !isText(described)) return equal;
    // MySQL's usual collations ignore case, accents and trailing spaces. `equal` still uses the index.
    const bytes = (text: string): string => `CAST(CONVERT(${text} USING utf8mb4) AS BINARY)`;
    return (row) => `(${equal(row)} AND ${bytes(this.at(row, column))} = ${bytes(bound)})`;
  }

  private describe(column: ColumnMetadata): Column {
    const { options } = this.driver;
    const declared = column.type === Boolean ? 'boolean' : String(column.type);
    const isCustom = Boolean(column.transformer) || /^(simple-(array|json)|set)$/.test(declared);
    const normal = /^bool(ean)?$/.test(declared) ? 'boolean' : this.driver.normalizeType(column);
    const type = isCustom ? 'custom' : normal + (column.unsigned ? ' unsigned' : '');
    const bigintIsNumber =
      /sql(ite|js)/.test(options.type) ||
      ('parseInt8' in options && options.parseInt8 === true) ||
      ('bigNumberStrings' in options && options.bigNumberStrings === false);
    return {
      type,
      loadsAs: normal === 'bigint' && !bigintIsNumber ? 'string' : 'number',
      isList: column.isArray,
      isPostgres: options.type.endsWith('postgres'),
      length: Number(column.length || 1),
      members: !isCustom && /^(simple-)?enum$/.test(declared) ? column.enum : undefined,
    };
  }

  private through(relation: RelationMetadata, inner: Sql): Sql {
    const { inverseEntityMetadata: target, junctionEntityMetadata: junction, isOwning } = relation;
    const { joinColumns, inverseJoinColumns } = isOwning
      ? relation
      : (relation.inverseRelation as RelationMetadata);
    if (!junction && isOwning) return this.exists(target, joinColumns, 'outer', inner);
    if (!junction)
      return this.exists(target, joinColumns, 'inner', this.ofSubclass(relation, inner));
    const [near, far] = isOwning
      ? [joinColumns, inverseJoinColumns]
      : [inverseJoinColumns, joinColumns];
    return this.exists(junction, near, 'inner', this.exists(target, far, 'outer', inner));
  }

  /** Of a table that several entities share, TypeORM loads only the rows of the relation's own. */
  private ofSubclass({ inverseEntityMetadata: entity }: RelationMetadata, inner: Sql): Sql {
    const { tableType, discriminatorColumn: column, discriminatorValue } = entity;
    if (tableType !== 'entity-child' || !column) return inner;
    const bound = this.bind(discriminatorValue);
    return (row) => `${this.at(row, column)} = ${bound} AND ${inner(row)}`;
  }

  /** A row of `entity` is linked to the outer row by foreign `keys`, which `holder` has, and passes `inner`. */
  private exists(
    entity: EntityMetadata,
    keys: readonly ColumnMetadata[],
    holder: 'outer' | 'inner',
    inner: Sql,
  ): Sql {
    const row = this.escape(`authz_${++this.aliasCount}`);
    const table = entity.tablePath.split('.').map((name) => this.escape(name));
    return (outer) => {
      const [from, to] = holder === 'outer' ? [outer, row] : [row, outer];
      const tests = keys.map(
        (key) => `${this.at(from, key)} = ${this.at(to, key.referencedColumn as ColumnMetadata)}`,
      );
      // TypeORM does not load a soft-deleted row, so the rule never sees one.
      if (entity.deleteDateColumn) tests.push(`${this.at(row, entity.deleteDateColumn)} IS NULL`);
      return `EXISTS (SELECT 1 FROM ${table.join('.')} ${row} WHERE ${[...tests, inner(row)].join(' AND ')})`;
    };
  }

  private bind(value: unknown): string {
    const name = `authz_${parameterCount++}`;
    this.parameters[name] = value;
    return `:${name}`;
  }

  private at(row: string, column: ColumnMetadata): string {
    return `${row}.${this.escape(column.databaseName)}`;
  }
}

function nameOf(path: readonly string[], length: number): string {
  return path.slice(0, length).join('.');
}
