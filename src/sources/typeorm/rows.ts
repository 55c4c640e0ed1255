// What an entity in memory says about its row.
import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata } from 'typeorm';
import type { SourceField } from '../../core/policies/source.js';
import { isDate, readField } from '../../core/values.js';

/** The entities that a source has loaded. No constructor's default is left in a column that is selected. */
const loadedWhole = new WeakSet<object>();

export function markLoadedWhole<Entity extends object>(entities: Entity[]): Entity[] {
  for (const entity of entities) loadedWhole.add(entity);
  return entities;
}

/** Two new entities of one class, as TypeORM makes them before it sets the columns that were selected. */
export type Blanks = readonly object[];

/** Makes the blanks of an entity, and of each subclass that shares its table. */
export function makeBlanks(entity: EntityMetadata): Blanks[] {
  return [entity, ...entity.childEntityMetadatas].map((one) =>
    [1, 2].map(() => one.create(undefined, { fromDeserializer: true }) as object),
  );
}

/** Makes the test for a value that a constructor may have put in a column, if any does. */
export function findDefaultTest(
  classes: readonly Blanks[],
  { propertyPath, isSelect }: { propertyPath: string; isSelect: boolean },
): SourceField['mayBeDefault'] {
  const read = (blank: object): unknown =>
    propertyPath.split('.').reduce<unknown>(readField, blank);
  const pairs = classes.map((blanks) => blanks.map(read)).filter(([one]) => one !== undefined);
  if (pairs.length === 0) return undefined;
  // A random value or the time is another in each entity, so any value may be it.
  const varies = pairs.some(([one, other]) => mayBeTime(one) || !isDeepStrictEqual(one, other));
  return (value, holder) => {
    if (isSelect && loadedWhole.has(holder)) return false;
    return varies || pairs.some(([one]) => isDeepStrictEqual(value, one));
  };
}

/** Two blanks are made within a millisecond, so a clock gives both the same value. */
function mayBeTime(value: unknown): boolean {
  if (typeof value === 'string') return /\d{4}/.test(value);
  return isDate(value) || (typeof value === 'number' && value > 1e9);
}

/** Tells whose row an instance is by its class. A class that shares the table, or a view, may hold the same row. */
export function recognizeEntity(
  entity: EntityMetadata,
  all: readonly EntityMetadata[],
): (object: object) => 'own' | 'other' | undefined {
  const byPrototype = new Map<unknown, EntityMetadata>();
  for (const one of all)
    if (typeof one.target === 'function') byPrototype.set(one.target.prototype, one);
  const isOwnClass = (object: object): boolean =>
    typeof entity.target === 'function' && object instanceof entity.target;

  return (object) => {
    let prototype: unknown = Object.getPrototypeOf(object);
    while (prototype && !byPrototype.has(prototype)) prototype = Object.getPrototypeOf(prototype);
    const found = byPrototype.get(prototype);
    if (!found) return undefined;
    if (found.tablePath === entity.tablePath) return isOwnClass(object) ? 'own' : undefined;
    return found.tableType === 'view' || entity.tableType === 'view' ? undefined : 'other';
  };
}
