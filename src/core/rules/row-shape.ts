// An app may load an object in many ways: with some columns, with filtered relations, with deleted
// rows, over a constructor's defaults. This file says which of its values can be believed.
import type { JoinedField, Source, SourceField } from '../policies/source.js';
import { isRecord, readField, toText } from '../values.js';
import { meets } from './condition.js';

/** The fields of a related row that a foreign key holds. */
type Key = Record<string, unknown>;

/** For each object that `withChanges` made: the object as it was, and the names of the changed fields. */
const changed = new WeakMap<object, { original: object; names: ReadonlySet<string> }>();

/** A value that an object holds, by its path from the top of the row. */
export interface HeldValue {
  readonly path: readonly string[];
  readonly value: unknown;
}

const NO_JOIN: readonly JoinedField[] = [];

/** Gives the object whose stored row is asked. An `id` among the changes must not name another row. */
export function withoutChanges(object: object): object {
  return changed.get(object)?.original ?? object;
}

/** Whether two values are the same key. An id may be a number in one place and a text in another. */
export function isSameKey(one: unknown, other: unknown): boolean {
  if (one === other) return true;
  const text = toText(one);
  if (text !== undefined) return text === toText(other);
  const content = describeContent(one);
  return content !== undefined && content === describeContent(other);
}

/** Writes out a key that is an object, such as a date or an app's own id. One that shows nothing cannot be compared. */
function describeContent(key: unknown): string | undefined {
  if (typeof key !== 'object' || key === null) return undefined;
  try {
    const json = JSON.stringify(key, (_name, value: unknown) =>
      typeof value === 'bigint' ? String(value) : value,
    );
    const text = (key as { toString(): string }).toString();
    return json === '{}' && text.startsWith('[object ') ? undefined : `${text} ${json}`;
  } catch {
    return undefined;
  }
}

/** Whether `withChanges` gave the object this field. The stored row says nothing about such a field. */
export function isChanged(holder: object, name: string): boolean {
  return changed.get(holder)?.names.has(name) === true;
}

/**
 * Gives the object as it would be with these values, and leaves it as it is. A changed value counts
 * even if it equals a default, and one that is `undefined` is unknown.
 */
export function withChanges(original: object, values: ReadonlyMap<string, unknown>): object {
  // The values are defined and not assigned, since a setter would change the original.
  const object = Object.create(original) as object;
  for (const [name, value] of values)
    Object.defineProperty(object, name, { value, enumerable: true });
  changed.set(object, { original, names: new Set(values.keys()) });
  return object;
}

/** What a source knows of its rows, or of the related or embedded rows at a path. */
export class RowShape {
  readonly fields: ReadonlyMap<string, SourceField> | undefined;
  private readonly inner = new Map<string, RowShape>();
  private doubting: RowShape | undefined;

  constructor(
    private readonly source: Source,
    readonly path: readonly string[] = [],
    private readonly believesLoadedRows = true,
  ) {
    this.fields = source.fields(path);
  }

  /** The same shape for a time at which the database may have changed. It believes no related row, and no item of a list. */
  get afterWrites(): RowShape {
    if (!this.believesLoadedRows) return this;
    return (this.doubting ??= new RowShape(this.source, this.path, false));
  }

  /** Gives the shape of the objects in a field. */
  inside(name: string): RowShape {
    let shape = this.inner.get(name);
    if (!shape) {
      shape = new RowShape(this.source, [...this.path, name], this.believesLoadedRows);
      this.inner.set(name, shape);
    }
    return shape;
  }

  /**
   * Reads a field as far as it is known to be the row's. `undefined` stands for what is not, and
   * so a list of rows ends in one: there may be more.
   */
  read(holder: object, name: string): unknown {
    const field = this.fields?.get(name);
    const value = readField(holder, name);
    if (!field) return value;
    if (field.kind === 'relation') return this.readRelation(holder, name, field, value);
    if (value === undefined || isDefault(holder, name, field, value)) return undefined;
    const mayLackRows = field.isList && field.kind === 'embedded' && !isChanged(holder, name);
    if (mayLackRows && !this.believesLoadedRows) return undefined;
    return mayLackRows && Array.isArray(value) ? [...(value as unknown[]), undefined] : value;
  }

  /** As `read`, for a comparison with an id. A relation that holds its own key gives that, loaded or not. */
  readId(holder: object, name: string): unknown {
    const [part, another] = this.fields?.get(name)?.foreignKey ?? [];
    if (part?.own !== name || another) return this.read(holder, name);
    const key = this.readKey(holder, name);
    return key && key[part.related];
  }

  /** Reads the foreign key of a relation. It is `null` if it points at no row, and `undefined` if the object does not tell. */
  readKey(holder: object, name: string): Key | null | undefined {
    const field = this.fields?.get(name);
    if (!field?.foreignKey) return undefined;
    const key: Key = {};
    let isWhole = true;
    for (const { own, related } of field.foreignKey) {
      let value = own === name ? undefined : this.read(holder, own);
      if (value === undefined) value = readKeyInRelation(holder, name, field, related);
      if (value === null) return null;
      if (value === undefined) isWhole = false;
      key[related] = value;
    }
    return isWhole ? key : undefined;
  }

  /** Whether `withChanges` gave the object a field that a relation is joined on, even one that cannot be followed. */
  hasChangedKey(holder: object, name: string): boolean {
    const before = changed.get(holder);
    if (!before) return false;
    const relation = this.fields?.get(name);
    for (const one of before.names) {
      if (this.fields?.get(one)?.references?.relation === name) return true;
      if (relation?.foreignKey?.some(({ own }) => own === one)) return true;
      if (!relation?.joinedOn?.some(({ own }) => own.split('.')[0] === one)) continue;
      const value = readField(holder, one);
      if (value === undefined || !isSameKey(value, this.read(before.original, one))) return true;
    }
    return false;
  }

  /** Lists what the object holds in the fields that a relation is joined on. Its stored row may hold something else. */
  listJoinedValues(holder: object, name: string): HeldValue[] {
    return (this.fields?.get(name)?.joinedOn ?? NO_JOIN).flatMap((part) => {
      const value = this.readJoined(holder, name, part);
      if (value === undefined) return [];
      const inHolder = part.own === name ? [name, part.related ?? ''] : part.own.split('.');
      return { path: [...this.path, ...inHolder], value };
    });
  }

  private readJoined(holder: object, name: string, part: JoinedField): unknown {
    if (part.isPrimaryKey) return undefined;
    if (part.own !== name) {
      const [first = '', ...rest] = part.own.split('.');
      return rest.reduce<unknown>(readField, this.read(holder, first));
    }
    const field = this.fields?.get(name) as SourceField;
    return readKeyInRelation(holder, name, field, part.related ?? '');
  }

  /** Whether a loaded row still belongs to the object, whose key may have been changed since. */
  private isJoined(holder: object, name: string, row: unknown): boolean {
    for (const part of this.fields?.get(name)?.joinedOn ?? NO_JOIN) {
      const value = this.readJoined(holder, name, part);
      if (value === undefined) continue;
      if (!part.related || !isSameKey(value, readField(row, part.related))) return false;
    }
    return true;
  }

  private readRelation(holder: object, name: string, field: SourceField, value: unknown): unknown {
    const key = this.readKey(holder, name);
    if (key === null) return null;
    if (!this.believesLoadedRows) return undefined;
    // What a caller sent may name a row, and says nothing of its fields.
    if (isChanged(holder, name) || isDefault(holder, name, field, value)) return undefined;
    // With a key that is changed and cannot be read, the loaded rows are those that it had before.
    if (!key && this.hasChangedKey(holder, name)) return undefined;
    if (Array.isArray(value)) {
      const rows = (value as unknown[]).filter(
        (row) => this.counts(row, name, field) && this.isJoined(holder, name, row),
      );
      return [...rows, undefined];
    }
    // A `null` may come from a filtered join.
    if (field.isList || !isRow(value)) return undefined;
    const isPointedAt = key ? hasKey(value, key) : this.isJoined(holder, name, value);
    return isPointedAt && this.counts(value, name, field) ? value : undefined;
  }

  private counts(row: unknown, name: string, { only }: SourceField): boolean {
    return !only || meets(row, only, undefined, this.inside(name)) === true;
  }
}

function isDefault(holder: object, name: string, field: SourceField, value: unknown): boolean {
  if (!field.mayBeDefault) return false;
  const before = changed.get(holder);
  return !before?.names.has(name) && field.mayBeDefault(value, before?.original ?? holder);
}

/** Reads one part of a foreign key from the relation itself, which holds the related row or its id. */
function readKeyInRelation(
  holder: object,
  name: string,
  field: SourceField,
  related: string,
): unknown {
  const value = readField(holder, name);
  if (value === undefined || isDefault(holder, name, field, value)) return undefined;
  if (isRow(value)) return readField(value, related) ?? undefined;
  if (value === null) return isChanged(holder, name) ? null : undefined;
  return field.foreignKey?.length === 1 ? value : undefined;
}

/** Tells a related row from its id, which may be an object too. */
function isRow(value: unknown): value is object {
  return isRecord(value) && toText(value) === undefined;
}

function hasKey(row: object, key: Key): boolean {
  for (const name in key) {
    const text = toText(key[name]);
    if (text === undefined || text !== toText(readField(row, name))) return false;
  }
  return true;
}
