// `Source.loadFor` for tables: loads the columns and the related rows that a condition reads.
import { isDate } from 'node:util/types';
import type { Condition, FixedValue } from '../core/rules/condition.js';
import { readField, toText } from '../core/values.js';
import type { Column } from './column.js';
import { follow, type Ground, type PathTest, type Row, survey } from './follow.js';
import { canBeKey, inBatches, keyValue, type Queries, valueIn } from './lookup.js';
import {
  type Field,
  group,
  type Join,
  type Model,
  type Relation,
  type Shape,
  type Test,
} from './model.js';
import { refuser } from './refuse.js';

/** The queries of an ORM that `keys` does not serve. */
export interface DataQueries extends Queries {
  /** The function that the app called, for errors. */
  readonly adapter: string;
  /** As `keys`, for an ORM whose rows hide some columns. Each row is the values of the columns, in order. */
  values?(
    test: Test,
    columns: readonly Column[],
    from: Model,
    transaction?: object,
  ): Promise<unknown[][]>;
  /** For an ORM that writes its own joins: as `keys` for the primary key, and each row has the relation too. */
  withRelated?(
    test: Test,
    from: Model,
    related: { name: string; only: Test; to: Model; columns: readonly Column[] },
    transaction?: object,
  ): Promise<object[]>;
}

/** A table, or an object embedded in its rows. */
interface Place {
  readonly model: Model;
  readonly shape: Shape;
  readonly path: readonly string[];
}

interface Link {
  readonly place: Place;
  readonly relation: Field & Relation;
  /** With no columns to join on, the ORM follows the relation itself. */
  readonly joins: readonly Join[];
}

/** The values of one row, by the path of their column. A foreign key is here even if no field holds it. */
type Cells = Map<string, unknown>;
/** Rows of the database, by the text of the key that found them. */
type Found = Map<string | undefined, Cells[]>;

/** One load of the data of one object. */
export class TableData implements Ground<Place, Link> {
  private readonly places = new Map<Shape, Place>();
  private readonly links = new Map<Field, Link>();
  private readonly columns = new Map<Model, Map<string, Column>>();
  private readonly cells = new Map<Row, Cells>();
  /** A row that several paths lead to is one object. */
  private readonly rows = new Map<Model, Map<string, Row>>();
  /** The cells of the row at which it all starts, and what the app's object holds of it. */
  private start: { cells: Cells; given: object; isStored: boolean } | undefined;

  constructor(
    private readonly table: DataQueries,
    private readonly transaction: object | undefined,
  ) {}

  /** @param identity The columns that find the stored row of `given`. */
  async loadFor(
    model: Model,
    identity: readonly Column[],
    given: object,
    condition: Condition,
  ): Promise<Row> {
    const root = this.findPlace(model, model, []);
    survey(this, root, condition);
    const key = identity.map((column) => valueIn(given, column));
    const found = await this.find({ to: model, on: identity.map((one) => [one, one]) }, [key]);
    const [stored] = found.get(toKeyText(key)) ?? [];

    // The object may differ from its stored row, so no other path shares its row.
    const cells: Cells = new Map(stored);
    for (const [name, column] of this.listColumns(model)) {
      const value = valueIn(given, column);
      if (value !== undefined) cells.set(name, value);
    }
    this.start = { cells, given, isStored: stored !== undefined };
    const row = this.build(model, cells);
    for (const [name, { kind }] of model.fields)
      if (kind === 'column' && row[name] === undefined) row[name] = readField(given, name);
    await follow(this, root, row, condition);
    return row;
  }

  /** It also notes the columns that a row needs for the field. */
  enter(place: Place, name: string, last?: PathTest): { place: Place; link?: Link } | undefined {
    const { model, shape, path } = place;
    const field = shape.fields.get(name);
    if (!field || field.problem) return undefined;
    if (field.kind === 'embedded')
      return { place: this.findPlace(model, field.shape, [...path, name]) };
    if (field.kind === 'column') {
      // No query looks into a column such as JSON, so `can` knows of it only what the object holds.
      if (last && last.kind !== 'some') this.want(model, [field.column]);
      return undefined;
    }

    const link = this.links.get(field) ?? this.makeLink(place, field);
    this.links.set(field, link);
    const target = field.target();
    return { place: this.findPlace(target, target, []), link };
  }

  async load(link: Link, holders: readonly Row[]): Promise<void> {
    const { relation, joins } = link;
    const keys = holders.map((holder) => this.readKey(link, holder));
    const usable = keys.filter((key) => key !== undefined);
    const found = joins[0]?.on.length
      ? await this.findJoined(joins, usable)
      : await this.findByOrm(link, usable);
    if (!found) return;

    const target = relation.target();
    for (const [index, holder] of holders.entries()) {
      const key = keys[index];
      if (!key) continue;
      const rows = (found.get(toKeyText(key)) ?? []).map((cells) => this.share(target, cells));
      // Only a unique index keeps a to-one relation from having several rows, and a rule sees them all.
      holder[relation.name] = relation.isList || rows.length > 1 ? rows : (rows[0] ?? null);
    }
  }

  private makeLink(place: Place, relation: Field & Relation): Link {
    const to = relation.target();
    const given = relation.joins?.(refuser(this.table.adapter, [relation.name])) ?? [];
    const byForeignKey = (relation.foreignKey ?? []).flatMap(({ own, related }): Join['on'] => {
      const [near, far] = [place.shape.fields.get(own), to.fields.get(related)];
      return near?.kind === 'column' && far?.kind === 'column' ? [[near.column, far.column]] : [];
    });
    const joins = given[0]?.on.length ? given : [{ to, on: byForeignKey, only: given[0]?.only }];
    const link = { place, relation, joins };

    this.want(place.model, listNear(link));
    for (const [index, { to: joined }] of joins.entries())
      this.want(joined, joins[index + 1]?.on.map(([near]) => near) ?? []);
    return link;
  }

  /** Reads the values by which a holder finds its related rows. It is `undefined` if they are not known. */
  private readKey(link: Link, holder: Row): unknown[] | undefined {
    const { place, relation, joins } = link;
    const cells = this.cells.get(holder);
    if (this.start && cells === this.start.cells) {
      const given = [...place.path, relation.name].reduce<unknown>(readField, this.start.given);
      const on = joins[0]?.on ?? [];
      if (given !== undefined) return on.map(([, far]) => given && readField(given, nameOf(far)));
      if (!this.start.isStored) return undefined;
    }
    const key = listNear(link).map((column) => cells?.get(nameOf(column)));
    return key.includes(undefined) ? undefined : key;
  }

  /** Follows one join, or two through a junction table. It gives `undefined` for a key that no query can look up. */
  private async findJoined(joins: readonly Join[], keys: unknown[][]): Promise<Found | undefined> {
    const [first, second] = joins as [Join, Join?];
    if (!joins.every(({ on }) => on.flat().every(canBeKey))) return undefined;
    const found = await this.find(first, keys);
    if (!second) return found;

    const readNext = (cells: Cells): unknown[] =>
      second.on.map(([near]) => cells.get(nameOf(near)));
    const targets = await this.find(second, [...found.values()].flat().map(readNext));
    for (const [key, junctions] of found)
      found.set(
        key,
        junctions.flatMap((one) => targets.get(toKeyText(readNext(one))) ?? []),
      );
    return found;
  }

  private async find({ to, on, only = true }: Join, keys: unknown[][]): Promise<Found> {
    const far = on.map(([, column]) => column);
    this.want(to, far);
    const columns = [...this.listColumns(to).values()];
    const found: Found = new Map();
    for (const test of this.listTests(far, keys, only)) {
      for (const values of await this.select(test, columns, to)) {
        const cells = toCells(columns, values);
        const key = toKeyText(far.map((column) => cells.get(nameOf(column))));
        if (key !== undefined && !found.get(key)?.push(cells)) found.set(key, [cells]);
      }
    }
    return found;
  }

  private async findByOrm(link: Link, keys: unknown[][]): Promise<Found | undefined> {
    const { table, transaction } = this;
    const { model } = link.place;
    const { name } = link.relation;
    const { to, only = true } = link.joins[0] as Join;
    if (!table.withRelated || !model.primaryKey.some(canBeKey)) return undefined;
    const columns = [...this.listColumns(to).values()];
    if (columns.length === 0) return undefined;

    const found: Found = new Map();
    for (const test of this.listTests(model.primaryKey, keys, true)) {
      for (const row of await table.withRelated(
        test,
        model,
        { name, only, to, columns },
        transaction,
      )) {
        const related = [readField(row, name) ?? []].flat();
        const values = related.map((one) => columns.map((column) => valueIn(one, column)));
        const key = toKeyText(model.primaryKey.map((column) => valueIn(row, column)));
        found.set(
          key,
          values.map((one) => toCells(columns, one)),
        );
      }
    }
    return found;
  }

  /** Joins the test to the keys, in as many parts as the database needs. */
  private listTests(columns: readonly Column[], keys: unknown[][], only: Test): Test[] {
    const distinct = new Map(keys.map((key) => [toKeyText(key), key]));
    distinct.delete(undefined);
    const room = this.table.room(only) / columns.length;
    return inBatches([...distinct.values()], room).flatMap((batch) => {
      // For a key of several columns this finds other rows too, which nobody then asks about.
      const among = columns.map((column, index): Test => {
        if (!canBeKey(column)) return true;
        const all = batch.map((key) => keyValue(column, toText(key[index])));
        const values = [...new Set(all)].filter(
          (value): value is FixedValue => value !== undefined,
        );
        return values.length > 0 && { kind: 'in', column, values };
      });
      return group('and', [...among, only]) || [];
    });
  }

  private async select(test: Test, columns: readonly Column[], from: Model): Promise<unknown[][]> {
    const { table, transaction } = this;
    if (table.values) return table.values(test, columns, from, transaction);
    const rows = await table.keys(test, columns, from, transaction);
    return rows.map((row) => columns.map((column) => valueIn(row, column)));
  }

  private share(model: Model, cells: Cells): Row {
    const key = toKeyText(model.primaryKey.map((column) => cells.get(nameOf(column))));
    if (key === undefined) return this.build(model, cells);
    const known = this.rows.get(model) ?? new Map<string, Row>();
    const row = known.get(key) ?? this.build(model, cells);
    this.rows.set(model, known.set(key, row));
    return row;
  }

  private build({ fields }: Shape, cells: Cells): Row {
    const row: Row = {};
    for (const [name, field] of fields) {
      if (field.kind === 'embedded') row[name] = this.build(field.shape, cells);
      else if (field.kind === 'column') row[name] = cells.get(nameOf(field.column));
    }
    this.cells.set(row, cells);
    return row;
  }

  private findPlace(model: Model, shape: Shape, path: readonly string[]): Place {
    const place = this.places.get(shape) ?? { model, shape, path };
    this.places.set(shape, place);
    return place;
  }

  private listColumns(model: Model): Map<string, Column> {
    const columns =
      this.columns.get(model) ?? new Map(model.primaryKey.map((one) => [nameOf(one), one]));
    this.columns.set(model, columns);
    return columns;
  }

  private want(model: Model, columns: readonly Column[]): void {
    for (const column of columns) this.listColumns(model).set(nameOf(column), column);
  }
}

/** The columns of a holder by which its related rows are found. */
function listNear({ place, joins: [first] }: Link): readonly Column[] {
  return first?.on.length ? first.on.map(([near]) => near) : place.model.primaryKey;
}

function nameOf({ path }: Column): string {
  return path.join('.');
}

function toCells(columns: readonly Column[], values: readonly unknown[]): Cells {
  return new Map(
    columns.map((column, index) => {
      const value = values[index];
      // SQLite and MySQL give a boolean as a number, unless the ORM converts it.
      const isFlag = column.type === 'boolean' && (value === 0 || value === 1);
      return [nameOf(column), isFlag ? value === 1 : value];
    }),
  );
}

/** It is `undefined` for a key with a NULL in it, which finds no row. */
function toKeyText(key: readonly unknown[]): string | undefined {
  const texts = key.map((value) =>
    isDate(value) ? value.toJSON() : value === '' ? value : toText(value),
  );
  return texts.length === 0 || texts.includes(undefined) ? undefined : JSON.stringify(texts);
}
