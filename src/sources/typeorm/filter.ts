// Joins a condition to the app's own filter.
//
// TypeORM takes SQL in a filter only under the name of a column, so one column, the anchor, holds the
// whole condition. Outside `find`, TypeORM reads a foreign key and its relation as one value:
// `team: { id: 1 }` replaces what stands under `teamId`, and `teamId` replaces `team: In([1])`.
// So the anchor is never a key that the filter also names through a relation.
import { isTypedArray } from 'node:util/types';
import {
  And,
  type EntityMetadata,
  type FindOperator,
  InstanceChecker,
  Not,
  type ObjectLiteral,
} from 'typeorm';
import { fail } from '../refuse.js';
import type { ColumnMetadata, RelationMetadata } from './model.js';

/** A column that can hold the condition. */
interface Anchor {
  readonly name: string;
  /** The relations whose foreign key it is, each with its own view of the column. */
  readonly keyOf: readonly { relation: RelationMetadata; column: ColumnMetadata }[];
}

const anchorsByEntity = new WeakMap<EntityMetadata, readonly Anchor[]>();

/** The columns that can be the anchor, or an error if the entity has none. */
export function requireAnchors(adapter: string, entity: EntityMetadata): readonly Anchor[] {
  const anchors = anchorsByEntity.get(entity) ?? findAnchors(entity);
  anchorsByEntity.set(entity, anchors);
  if (anchors.length > 0) return anchors;
  return fail(
    adapter,
    `${entity.name} needs a column of its own that has no transformer and is in no embedded object. Declare one, such as a foreign key.`,
  );
}

/**
 * One alternative of the app's filter, with the condition in it.
 *
 * @param condition Gives the condition, to stand under the column of this name.
 */
export function addCondition(
  filter: unknown,
  entity: EntityMetadata,
  condition: (anchor: string) => FindOperator<unknown>,
): ObjectLiteral {
  const anchors = requireAnchors('toTypeOrm', entity);
  let own = bracketRawSql({ ...(filter as object) }) as ObjectLiteral;
  const named = entity.relations.filter((one) => one.isWithJoinColumn && one.propertyPath in own);
  for (const relation of named) {
    if (isOperator(own[relation.propertyName])) own = moveToForeignKey(own, relation, anchors);
  }
  // An entity may have no columns but foreign keys, and the filter may name all their relations.
  for (const relation of named) {
    if (!chooseAnchor(anchors, own)) own = moveToForeignKey(own, relation, anchors);
  }
  const { name } =
    chooseAnchor(anchors, own) ??
    fail(
      'toTypeOrm',
      `this filter names every column of ${entity.name} through a relation, so TypeORM could drop the rule. Filter by the foreign keys, such as '${String(anchors[0]?.name)}'.`,
    );
  return addFilter(own, name, condition(name));
}

/** The columns that are no foreign key come first, since nothing can replace them. */
function findAnchors(entity: EntityMetadata): Anchor[] {
  const keys = entity.relations
    .filter((relation) => relation.isWithJoinColumn)
    .flatMap((relation) => relation.joinColumns.map((column) => ({ relation, column })));
  return entity.columns
    .filter((one) => !one.embeddedMetadata && !one.isVirtual && !one.isVirtualProperty)
    .filter((one) => !one.transformer)
    .map(({ propertyName: name }) => ({
      name,
      keyOf: keys.filter(({ column }) => column.propertyPath === name),
    }))
    .sort((a, b) => a.keyOf.length - b.keyOf.length);
}

function chooseAnchor(anchors: readonly Anchor[], own: ObjectLiteral): Anchor | undefined {
  const free = anchors.filter((anchor) => !isNamedByRelation(anchor, own));
  const isUnset = ({ name }: Anchor): boolean => name in own && (own[name] ?? null) === null;
  const isBesideRelation = ({ keyOf }: Anchor): boolean =>
    keyOf.some(({ relation }) => isNested(own[relation.propertyName]));
  // TypeORM skips or refuses a bare `undefined` or `null`, as the app has set it. In an operator it
  // would match no row, and so would a query builder where the anchor stands beside its relation.
  return free.find((anchor) => !isUnset(anchor) && !isBesideRelation(anchor)) ?? free[0];
}

/** Whether the filter gives the column a value through one of its relations. */
function isNamedByRelation({ name, keyOf }: Anchor, own: ObjectLiteral): boolean {
  return keyOf.some(({ relation: { propertyName }, column }) => {
    const value: unknown = own[propertyName];
    if (isNested(value)) return column.referencedColumn?.getEntityValue(value) !== undefined;
    // One property can be both the relation and its column.
    return propertyName in own && propertyName !== name;
  });
}

/**
 * Rewrites `team: In([1])` as `teamId: In([1])`, and `team: { id: 1 }` as `teamId: 1`.
 * The filter stays as it is where that would change its meaning.
 */
function moveToForeignKey(
  own: ObjectLiteral,
  { propertyName, joinColumns }: RelationMetadata,
  anchors: readonly Anchor[],
): ObjectLiteral {
  const { [propertyName]: value, ...others } = own as Record<string, unknown>;
  const left = new Map(isNested(value) ? Object.entries(value) : []);
  let moved: ObjectLiteral = others;
  for (const { propertyPath, referencedColumn } of joinColumns) {
    const anchor = anchors.find(({ name }) => name === propertyPath);
    const field = referencedColumn?.propertyPath ?? '';
    const key: unknown = isOperator(value) && joinColumns.length === 1 ? value : left.get(field);
    if (!anchor || isNamedByRelation(anchor, others) || (key ?? null) === null) return own;
    moved = addFilter(moved, anchor.name, key);
    left.delete(field);
  }
  if (left.size === 0) return moved;
  return propertyName in moved ? own : { ...moved, [propertyName]: Object.fromEntries(left) };
}

function addFilter(own: ObjectLiteral, name: string, value: unknown): ObjectLiteral {
  // And() takes only operators, and Not(Not()) makes one of a value.
  const operator = (one: unknown): FindOperator<unknown> => (isOperator(one) ? one : Not(Not(one)));
  return { ...own, [name]: name in own ? And(operator(value), operator(own[name])) : value };
}

/** Outside `find`, TypeORM does not bracket raw SQL, so an OR in it would reach past the condition. */
function bracketRawSql(own: unknown): unknown {
  if (isOperator(own)) return ['raw', 'and', 'or'].includes(own.type) ? Not(Not(own)) : own;
  if (Array.isArray(own) || !holdsOperator(own, new Set())) return own;
  return Object.fromEntries(
    Object.entries(own as object).map(([key, value]) => [key, bracketRawSql(value)]),
  );
}

/** Tells a filter, which may be an instance of a class, from a value such as a loaded entity. */
function holdsOperator(value: unknown, seen: Set<unknown>): boolean {
  if (!isNested(value) || seen.has(value)) return isOperator(value);
  seen.add(value);
  return Object.values(value).some((inner) => holdsOperator(inner, seen));
}

function isOperator(value: unknown): value is FindOperator<unknown> {
  return InstanceChecker.isFindOperator(value);
}

/** Whether it is the filter of a related or embedded object. */
function isNested(value: unknown): value is ObjectLiteral {
  return typeof value === 'object' && value !== null && !isOperator(value) && !isTypedArray(value);
}
