import { isDate } from 'node:util/types';
import { suggest } from '../core/errors/configuration.js';
import { type DepthLimited, FIND_DEPTH_PROBLEM } from '../core/policies/depth-problems.js';
import type { Source } from '../core/policies/source.js';
import type { Condition, FixedValue } from '../core/rules/condition.js';
import { readField, toText } from '../core/values.js';
import { type Column, parserOf } from './column.js';
import { findNestingProblem, listRelations } from './depth.js';
import { group, type Model, type Relation, type Shape, type Test } from './model.js';
import { fail } from './refuse.js';
import { translate } from './translate.js';

/**
 * The options of `typeOrmSource`, `drizzleSource` and `prismaSource`.
 *
 * @example
 * source() { return typeOrmSource(this.posts, { key: 'slug' }); }
 */
export interface SourceOptions<Row> {
  /** The unique column that the id of a route is looked up in. Default: the primary key. */
  readonly key?: keyof Row & string;
}

/** What differs between ORMs. */
interface Table<Row, Filter, Own> {
  /** The function that the app called, for errors. */
  readonly adapter: string;
  readonly model: Model;
  /** How many values one query can take beside those of this test. */
  room(test: Test): number;
  /** Why no query can follow these relations in a row. Default: the database's limit on subqueries. */
  findDepthProblem?(relations: readonly Relation[]): string | undefined;
  rows(test: Test): Promise<Row[]>;
  /** The rows that pass, with these columns alone. */
  keys(test: Test, columns: readonly Column[]): Promise<object[]>;
  filter(test: Test, own: Own | undefined): Filter;
}

export function tableSource<Row, Filter, Own>(
  table: Table<Row, Filter, Own>,
  { key }: { readonly key?: string } = {},
): Source<Row, Filter, Own> & DepthLimited {
  const { adapter, model } = table;
  const [first, second] = model.primaryKey;
  const primaryKey = second ? undefined : first?.path.join('.');

  function columnAt(name: string): Column {
    const path = name.split('.');
    const fields = shapeAt(model, path.slice(0, -1))?.fields;
    const field = fields?.get(path.at(-1) ?? '');
    if (field?.kind !== 'column' || field.column.path.length !== path.length)
      fail(adapter, `${model.name} has no column '${name}'. ${suggest(name, model.fields.keys())}`);
    if (field.problem || !canBeKey(field.column))
      fail(adapter, `'${name}' cannot be a key: it is no plain integer, text or uuid column.`);
    return field.column;
  }

  const ownKey = key === undefined ? undefined : columnAt(key);
  const identity = first || !ownKey ? model.primaryKey : [ownKey];
  if (!identity.some(canBeKey) || !identity.every((one) => canBeKey(one) || one.dateStep))
    fail(
      adapter,
      `${model.name} needs a primary key of integer, text or uuid columns, or a { key }.`,
    );

  return {
    primaryKey,

    async load(id, field = key ?? primaryKey) {
      const column = columnAt(
        field ??
          fail(adapter, `the primary key of ${model.name} has several columns. Give a { key }.`),
      );
      const value = keyValue(column, id);
      if (value === undefined) return undefined;
      const found = await table.rows({ kind: 'in', column, values: [value] });
      // A collation may find a text that is not the same.
      const [row, another] = found.filter((one) => (valueIn(one, column) ?? value) === value);
      if (another)
        fail(adapter, `'${String(field)}' is not unique in ${model.name}, so it cannot be a key.`);
      return row;
    },

    async matching(objects, condition) {
      const test = translate(adapter, condition, model);
      const keys = objects.map((object) => keyOf(object, identity));
      const asked = test === false ? [] : keys.filter((one) => one !== undefined);
      const size = Math.max(1, Math.floor(table.room(test) / identity.length));
      const passed = new Set<string | undefined>();
      for (let start = 0; start < asked.length; start += size) {
        const batch = asked.slice(start, start + size);
        // For a key of several columns this finds other rows too, which nobody then asks about.
        const among = identity.map((column, index): Test => {
          const values = [...new Set(batch.map((one) => one[index] as FixedValue))];
          return !canBeKey(column) || { kind: 'in', column, values };
        });
        for (const row of await table.keys(group('and', [...among, test]), identity))
          passed.add(textOfKey(keyOf(row, identity)));
      }
      return keys.map((one) => one !== undefined && passed.has(textOfKey(one)));
    },

    filter: (condition: Condition, own?: Own) =>
      table.filter(translate(adapter, condition, model), own),

    fields: (path) => shapeAt(model, path)?.fields,

    [FIND_DEPTH_PROBLEM](path) {
      const relations = listRelations(model, path);
      if (table.findDepthProblem) return table.findDepthProblem(relations);
      return findNestingProblem(relations, identity[0]?.dialect);
    },
  };
}

function shapeAt(model: Shape, path: readonly string[]): Shape | undefined {
  return path.reduce<Shape | undefined>((shape, name) => {
    const field = shape?.fields.get(name);
    if (field?.kind === 'embedded') return field.shape;
    return field?.kind === 'relation' ? field.target() : undefined;
  }, model);
}

function canBeKey(column: Column): boolean {
  return !column.isList && column.type !== 'boolean' && parserOf(column) !== undefined;
}

/** The value of the column that has this id; `undefined` if it can hold none, or would read the id as another. */
function keyValue(column: Column, id: string | undefined): FixedValue | undefined {
  // Both spellings name one row to the database, so also to the handler.
  const text = column.type === 'uuid' ? id?.toLowerCase() : id;
  const value = text === undefined ? undefined : parserOf(column)?.(text);
  return toText(value) === text ? value : undefined;
}

function valueIn(row: unknown, { path }: Column): unknown {
  return path.reduce(readField, row);
}

function keyOf(row: object, columns: readonly Column[]): FixedValue[] | undefined {
  const key = columns.map((column) => {
    const value = valueIn(row, column);
    if (column.dateStep) return isDate(value) ? value.getTime() : undefined;
    return keyValue(column, toText(value));
  });
  return key.includes(undefined) ? undefined : (key as FixedValue[]);
}

function textOfKey(key: readonly FixedValue[] | undefined): string | undefined {
  return key && JSON.stringify(key.map(String));
}
