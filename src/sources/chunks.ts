// The pieces that SQL is written in, for every ORM.
import type { FixedValue, OrderedValue } from '../core/rules/condition.js';
import type { Column } from './column.js';
import type { Model } from './model.js';

/** The alias of a row in a subquery; `undefined` for the row of the app's own query. */
export type Row = string | undefined;

/** A piece of SQL. The ORM writes names and binds values, so a string is only ever our own text. */
export type Chunk =
  | string
  | { readonly kind: 'column'; readonly column: Column; readonly row: Row }
  | { readonly kind: 'table'; readonly model: Model; readonly row: string }
  /** With no column, the value is sent as it is. */
  | { readonly kind: 'value'; readonly value: FixedValue | OrderedValue; readonly column?: Column };

export type Sql = Chunk | readonly Sql[];

export function at(column: Column, row: Row): Chunk {
  return { kind: 'column', column, row };
}

export function separated(parts: readonly Sql[], separator: string): Sql {
  return parts.map((part, index) => (index > 0 ? [separator, part] : part));
}

export function flatten(whole: Sql): Chunk[] {
  const chunks: Chunk[] = [];
  const add = (sql: Sql): void => {
    const last = chunks.at(-1);
    if (Array.isArray(sql)) sql.forEach(add);
    // An ORM spends its time on each piece, however short.
    else if (typeof sql === 'string' && typeof last === 'string')
      chunks[chunks.length - 1] = last + sql;
    else chunks.push(sql as Chunk);
  };
  add(whole);
  return chunks;
}
