import type { Driver, EntityMetadata } from 'typeorm';
import type { Column, Dialect } from '../column.js';
import { type Field, group, type Join, type Model, type Shape, type Test } from '../model.js';
import { findDefaultTest, makeBlanks } from './rows.js';

export type ColumnMetadata = EntityMetadata['columns'][number];
export type RelationMetadata = EntityMetadata['relations'][number];
type EmbeddedMetadata = EntityMetadata['embeddeds'][number];

const models = new WeakMap<EntityMetadata, Model>();
const columns = new WeakMap<ColumnMetadata, Column>();

export function modelOf(entity: EntityMetadata): Model {
  const model = models.get(entity) ?? {
    ...shapeOf(entity, undefined),
    primaryKey: entity.primaryColumns.map(columnOf),
    native: entity,
  };
  models.set(entity, model);
  return model;
}

export function driverOf(entity: EntityMetadata): Driver {
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- TypeORM 0.3 has no `dataSource`
  return entity.connection.driver;
}

function shapeOf(entity: EntityMetadata, embedded: EmbeddedMetadata | undefined): Shape {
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
      column: columnOf(column),
      references: referenceOf(column, entity.relations.filter(isHere)),
      mayBeDefault: findDefaultTest(blanks, column),
      isLoadedOnRequest: !column.isSelect,
      problem: isVirtualProperty ? `'${name}' is a virtual column.` : ofSubclass(column),
    });
  }
  for (const inner of (embedded ?? entity).embeddeds)
    fields.set(inner.propertyName, { kind: 'embedded', shape: shapeOf(entity, inner) });
  for (const relation of entity.relations.filter(isHere)) {
    const { propertyName: name, isLazy } = relation;
    fields.set(name, {
      kind: 'relation',
      name,
      isList: relation.isOneToMany || relation.isManyToMany,
      target: () => modelOf(relation.inverseEntityMetadata),
      joins: () => joinsOf(relation),
      foreignKey: findForeignKey(relation, entity),
      only: findLiveRows(relation.inverseEntityMetadata),
      mayBeDefault: isLazy
        ? undefined
        : findDefaultTest(blanks, { propertyPath: relation.propertyPath, isSelect: false }),
      problem: isLazy
        ? `'${name}' is lazy, so the rule sees only a promise.`
        : ofSubclass(relation),
    });
  }
  return { name: embedded ? `${entity.name}.${embedded.propertyPath}` : entity.name, fields };
}

/** Of two relations that share a column, it serves the one whose key has fewer. */
function referenceOf(column: ColumnMetadata, relations: RelationMetadata[]): Field['references'] {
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

function joinsOf(relation: RelationMetadata): Join[] {
  const { inverseEntityMetadata: target, junctionEntityMetadata: junction, isOwning } = relation;
  const { joinColumns, inverseJoinColumns } = isOwning
    ? relation
    : (relation.inverseRelation as RelationMetadata);
  if (!junction && isOwning) return [join(target, joinColumns, 'near')];
  if (!junction) return [join(target, joinColumns, 'far', ofOwnClass(target))];
  const [near, far] = isOwning
    ? [joinColumns, inverseJoinColumns]
    : [inverseJoinColumns, joinColumns];
  return [join(junction, near, 'far'), join(target, far, 'near')];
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
    to: modelOf(entity),
    on: keys.map((key) => {
      const [own, other] = [columnOf(key), columnOf(key.referencedColumn as ColumnMetadata)];
      return holder === 'near' ? [own, other] : [other, own];
    }),
    // TypeORM does not load a soft-deleted row, so the rule never sees one.
    only: group('and', [only, !deletedAt || { kind: 'null', column: columnOf(deletedAt) }]),
  };
}

/** Of a table that several entities share, TypeORM loads only the rows of the relation's own. */
function ofOwnClass({ tableType, discriminatorColumn, discriminatorValue }: EntityMetadata): Test {
  if (tableType !== 'entity-child' || !discriminatorColumn) return true;
  return { kind: 'in', column: columnOf(discriminatorColumn), values: [discriminatorValue ?? ''] };
}

function columnOf(native: ColumnMetadata): Column {
  const column = columns.get(native) ?? describe(native, driverOf(native.entityMetadata));
  columns.set(native, column);
  return column;
}

function describe(column: ColumnMetadata, driver: Driver): Column {
  const dialect = dialectOf(driver);
  const declared = column.type === Boolean ? 'boolean' : String(column.type);
  const isCustom = Boolean(column.transformer) || /^(simple-(array|json)|set)$/.test(declared);
  const normal = /^bool(ean)?$/.test(declared) ? 'boolean' : driver.normalizeType(column);
  const type = isCustom ? 'custom' : normal + (column.unsigned ? ' unsigned' : '');
  return {
    path: column.propertyPath.split('.'),
    type,
    loadsAs: normal === 'bigint' ? bigintsOf(driver) : 'number',
    isList: column.isArray,
    dialect,
    length: Number(column.length || 1),
    members: !isCustom && /^(simple-)?enum$/.test(declared) ? column.enum : undefined,
    dateStep: /^(timestamp|datetime$)/.test(type) && dialect !== 'other' ? 1 : undefined,
    native: column,
  };
}

export function dialectOf({ options: { type } }: Driver): Dialect {
  if (type.endsWith('postgres')) return 'postgres';
  return /mysql|mariadb/.test(type) ? 'mysql' : /sql(ite|js)/.test(type) ? 'sqlite' : 'other';
}

function bigintsOf(driver: Driver): Column['loadsAs'] {
  const { parseInt8, supportBigNumbers, bigNumberStrings } = {
    ...driver.options,
    ...(driver.options.extra as object),
  } as Record<string, unknown>;
  if (dialectOf(driver) === 'sqlite' || parseInt8 === true || supportBigNumbers === false)
    return 'number';
  return bigNumberStrings === false ? 'either' : 'string';
}
