import type { Condition } from '../rules/condition.js';

/**
 * Where the objects of a policy are kept. `typeOrmSource`, `drizzleSource` and `prismaSource` make one.
 *
 * @example
 * source() { return typeOrmSource(this.posts); }
 */
export interface Source<Row = unknown, Filter = unknown, Own = never> {
  /** The field that is the primary key, if one alone is. */
  readonly primaryKey: string | undefined;
  /**
   * The row whose key is `id`, in one query. An id that the column cannot hold gives `undefined`, in none.
   *
   * @param field The unique field to look in. Default: the source's own key.
   */
  load(id: string, field?: string): Promise<Row | undefined>;
  /** For each object, whether its stored row meets the condition. The number of queries does not grow with the list. */
  matching(objects: readonly object[], condition: Condition): Promise<boolean[]>;
  /** The ORM's filter for a condition, joined to the app's own so that neither can widen the other. */
  filter(condition: Condition, own?: Own): Filter;
  /** The fields of a row, or of the related or embedded rows at `path`. `undefined` where it cannot tell. */
  fields(path: readonly string[]): ReadonlyMap<string, SourceField> | undefined;
}

/** One field of a source's rows. */
export interface SourceField {
  readonly kind: 'column' | 'embedded' | 'relation';
  /** For a foreign key: the relation that it serves, and the field of the related row that it holds. */
  readonly references?: { readonly relation: string; readonly field: string };
}
