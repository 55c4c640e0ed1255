import type { Driver, EntityMetadata } from 'typeorm';
import type { Column, Dialect } from '../column.js';
import { type Field, group, type Join, type Model, type Shape, type Test } from '../model.js';
import { type Blanks, findDefaultTest, makeBlanks } from './rows.js';

export type ColumnMetadata = EntityMetadata['columns'][number];
export type RelationMetadata = EntityMetadata['relations'][number];
type RelationId = EntityMetadata['relationIds'][number];
type EmbeddedMetadata = EntityMetadata['embeddeds'][number];

const POSTGRES_NUMERIC = 1700;

const models = new WeakMap<EntityMetadata, Model>();
const columns = new WeakMap<ColumnMetadata, Column>();

export function findModel(entity: EntityMetadata): Model {
  const model = models.get(entity) ?? {
    ...describeShape(entity, undefined),
    primaryKey: entity.primaryColumns.map(findColumn),
    tableName: entity.tablePath,
    native: entity,
  };
  models.set(entity, model);
  return model;
}

export function readDriver(entity: EntityMetadata): Driver {
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- TypeORM 0.3 has no `dataSource`
  return entity.connection.driver;
}

function describeShape(entity: EntityMetadata, embedded: EmbeddedMetadata | undefined): Shape {
  const isHere = (member: ColumnMetadata | RelationMetadata): boolean =>
    member.embeddedMetadata?.propertyPath === embedded?.propertyPath;
  const ofSubclass = ({
    target,
    propertyName,
  }: ColumnMetadata | RelationMetadata): string | undefined =>
    entity.childEntityMetadatas.some((child) => child.target === target)
      ? `only some subclasses of ${entity.name} load '${propertyName}'. Query the subclass.`
      : undefined;

  const blanks = makeBlanks(entity);
  const fields = new Map<string, Field>();
  for (const column of entity.columns.filter((one) => isHere(one) && !one.isVirtual)) {
    const { propertyName: name, isVirtualProperty } = column;
    fields.set(name, {
      kind: 'column',
      column: findColumn(column),
      references: findReference(column, entity.relations.filter(isHere)),
      mayBeDefault: findDefaultTest(blanks, column),
      isLoadedOnRequest: !column.isSelect,
      problem: isVirtualProperty ? `'${name}' is a virtual column.` : ofSubclass(column),
    });
  }
  for (const inner of (embedded ?? entity).embeddeds)
    fields.set(inner.propertyName, { kind: 'embedded', shape: describeShape(entity, inner) });
  for (const relation of entity.relations.filter(isHere)) {
    const { propertyName: name, isLazy } = relation;
    fields.set(name, {
      kind: 'relation',
      name,
      isList: relation.isOneToMany || relation.isManyToMany,
      target: () => findModel(relation.inverseEntityMetadata),
      isEager: relation.isEager,
      joins: () => listJoins(relation),
      foreignKey: findForeignKey(relation, entity),
      only: findLiveRows(relation.inverseEntityMetadata),
      mayBeDefault: findDoubtTest(blanks, relation),
      problem: isLazy
        ? `'${name}' is lazy, so the rule sees only a promise.`
        : ofSubclass(relation),
    });
  }
  for (const one of embedded ? [] : entity.relationIds)
    if (!fields.has(one.propertyName))
      fields.set(one.propertyName, describeRelationId(one, blanks));
  return { name: embedded ? `${entity.name}.${embedded.propertyPath}` : entity.name, fields };
}

/** A `@RelationId` of a foreign key is that column under another name. */
function describeRelationId({ propertyName: name, relation }: RelationId, blanks: Blanks[]): Field {
  const [key, another] = relation.isWithJoinColumn ? relation.joinColumns : [];
  const referenced = key?.referencedColumn;
  if (!referenced || another || referenced.transformer) {
    const [id] = relation.inverseEntityMetadata.primaryColumns;
    const problem = `'${name}' is a @RelationId that no one column holds. Follow its relation, as in '${relation.propertyPath}.${id?.propertyPath ?? 'id'}'.`;
    return { kind: 'embedded', shape: { name, fields: new Map() }, problem, isNeverRead: true };
  }
  return {
    kind: 'column',
    column: { ...findColumn(key), path: [name] },
    references: { relation: relation.propertyName, field: referenced.propertyPath },
    mayBeDefault: findDefaultTest(blanks, { propertyPath: name, isSelect: false }),
    isLoadedOnRequest: true,
  };
}

/** Makes the test for a loaded relation that cannot be believed. */
function findDoubtTest(blanks: Blanks[], relation: RelationMetadata): Field['mayBeDefault'] {
  const { inverseEntityMetadata: target, propertyPath, isLazy } = relation;
  if (isLazy) return undefined;
  // Which rows of a shared table are loaded depends on the `relationLoadStrategy` of each query.
  const mayDiffer = target.childEntityMetadatas.length > 0 || loadsByQuery(target);
  if (target.tableType === 'entity-child' && mayDiffer) return () => true;
  return findDefaultTest(blanks, { propertyPath, isSelect: false });
}

function loadsByQuery(entity: EntityMetadata): boolean {
  return readDriver(entity).options.relationLoadStrategy === 'query';
}

/** Of two relations that share a column, it serves the one whose key has fewer. */
function findReference(column: ColumnMetadata, relations: RelationMetadata[]): Field['references'] {
  for (const relation of relations.toSorted(
    (a, b) => a.joinColumns.length - b.joinColumns.length,
  )) {
    if (!relation.isWithJoinColumn) continue;
    const key = relation.joinColumns.find((one) => one.databaseName === column.databaseName);
    if (key?.referencedColumn)
      return { relation: relation.propertyName, field: key.referencedColumn.propertyPath };
  }
  return undefined;
}

/** A join column that the entity does not declare is held by the relation itself. */
function findForeignKey(relation: RelationMetadata, entity: EntityMetadata): Field['foreignKey'] {
  if (!relation.isWithJoinColumn) return undefined;
  const embeddedIn = relation.embeddedMetadata?.propertyPath;
  return relation.joinColumns.map(({ databaseName, referencedColumn }) => {
    const declared = entity.columns.find(
      (one) =>
        one.databaseName === databaseName &&
        !one.isVirtual &&
        one.embeddedMetadata?.propertyPath === embeddedIn,
    );
    const own = declared?.propertyName ?? relation.propertyName;
    return { own, related: referencedColumn?.propertyPath ?? '' };
  });
}

/** A query `withDeleted` loads soft-deleted rows, which do not count. */
function findLiveRows({ deleteDateColumn }: EntityMetadata): Field['only'] {
  const path = deleteDateColumn?.propertyPath.split('.');
  return path && { kind: 'value', path, value: null };
}

function listJoins(relation: RelationMetadata): Join[] {
  const { inverseEntityMetadata: target, junctionEntityMetadata: junction, isOwning } = relation;
  const { joinColumns, inverseJoinColumns } = isOwning
    ? relation
    : (relation.inverseRelation as RelationMetadata);
  // A join looks at the class of a row only where that row holds the key.
  const holdsKey = !junction && !isOwning;
  const ofClass = holdsKey || loadsByQuery(target) ? ofOwnClass(target) : true;
  if (!junction) return [join(target, joinColumns, isOwning ? 'near' : 'far', ofClass)];
  const [near, far] = isOwning
    ? [joinColumns, inverseJoinColumns]
    : [inverseJoinColumns, joinColumns];
  return [join(junction, near, 'far'), join(target, far, 'near', ofClass)];
}

/** @param holder The side that has the foreign `keys`. */
function join(
  entity: EntityMetadata,
  keys: readonly ColumnMetadata[],
  holder: 'near' | 'far',
  only: Test = true,
): Join {
  const { deleteDateColumn: deletedAt } = entity;
  return {
    to: findModel(entity),
    on: keys.map((key) => {
      const [own, other] = [findColumn(key), findColumn(key.referencedColumn as ColumnMetadata)];
      return holder === 'near' ? [own, other] : [other, own];
    }),
    // TypeORM does not load a soft-deleted row, so the rule never sees one.
    only: group('and', [only, !deletedAt || { kind: 'null', column: findColumn(deletedAt) }]),
  };
}

/** Of a table that several entities share, a join loads only the rows of the relation's own class. A query loads those of its subclasses too. */
function ofOwnClass(entity: EntityMetadata): Test {
  const { tableType, discriminatorColumn, childEntityMetadatas } = entity;
  if (tableType !== 'entity-child' || !discriminatorColumn) return true;
  const classes = loadsByQuery(entity) ? [entity, ...childEntityMetadatas] : [entity];
  const values = classes.map(({ discriminatorValue }) => discriminatorValue ?? '');
  return { kind: 'in', column: findColumn(discriminatorColumn), values };
}

function findColumn(native: ColumnMetadata): Column {
  const column = columns.get(native) ?? describe(native, readDriver(native.entityMetadata));
  columns.set(native, column);
  return column;
}

function describe(column: ColumnMetadata, driver: Driver): Column {
  const dialect = findDialect(driver);
  const declared = column.type === Boolean ? 'boolean' : String(column.type);
  const isCustom = Boolean(column.transformer) || /^(simple-(array|json)|set)$/.test(declared);
  const normal = /^bool(ean)?$/.test(declared) ? 'boolean' : driver.normalizeType(column);
  const type = isCustom ? 'custom' : normal + (column.unsigned ? ' unsigned' : '');
  return {
    path: column.propertyPath.split('.'),
    type,
    loadsAs: isCustom ? 'number' : findLoadedForm(normal, driver),
    isList: column.isArray,
    dialect,
    length: Number(column.length || 1),
    members: !isCustom && /^(simple-)?enum$/.test(declared) ? column.enum : undefined,
    dateStep: /^(timestamp|datetime$)/.test(type) && dialect !== 'other' ? 1 : undefined,
    advice: normal
      ? undefined
      : `A @ViewColumn has no type. Declare '${column.propertyName}' as a @Column or @PrimaryColumn that has one.`,
    native: column,
  };
}

export function findDialect({ options: { type } }: Driver): Dialect {
  if (type.endsWith('postgres')) return 'postgres';
  return /mysql|mariadb/.test(type) ? 'mysql' : /sql(ite|js)/.test(type) ? 'sqlite' : 'other';
}

function findLoadedForm(type: string, driver: Driver): Column['loadsAs'] {
  if (type === 'bigint') return findBigintForm(driver);
  const isText =
    type === 'date' || (/^(numeric|decimal)$/.test(type) && loadsDecimalsAsText(driver));
  return isText ? 'string' : 'number';
}

/** The drivers do so unless they are told otherwise. */
function loadsDecimalsAsText(driver: Driver): boolean {
  const extra = (driver.options.extra ?? {}) as Record<string, unknown>;
  if (findDialect(driver) === 'mysql') return !extra.decimalNumbers && !extra.typeCast;
  const types = (extra.types ?? (driver as { postgres?: { types?: unknown } }).postgres?.types) as
    { getTypeParser?(oid: number): (text: string) => unknown } | undefined;
  return typeof types?.getTypeParser?.(POSTGRES_NUMERIC)('1.5') === 'string';
}

function findBigintForm(driver: Driver): Column['loadsAs'] {
  const { parseInt8, supportBigNumbers, bigNumberStrings } = {
    ...driver.options,
    ...(driver.options.extra as object),
  } as Record<string, unknown>;
  if (findDialect(driver) === 'sqlite' || parseInt8 === true || supportBigNumbers === false)
    return 'number';
  return bigNumberStrings === false ? 'either' : 'string';
}
