import type { Condition } from '../rules/condition.js';

/**
 * Where the objects of a policy are kept. `typeOrmSource` and its like make one.
 * The first five members are enough. Each of the others makes answers more exact, or cheaper.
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

  /** The field that `load` looks in by default, if that is not the primary key. */
  readonly key?: string;
  /**
   * For each id, all the rows that have it, in one query.
   *
   * @param options `field` is as for `load`. Only rows that meet `within` are given.
   */
  loadMany?(
    ids: readonly string[],
    options?: { readonly field?: string; readonly within?: Condition },
  ): Promise<Row[][]>;
  /**
   * Answers several questions, in one query where the database allows it. For each question it
   * gives one answer for each object, which is `undefined` for an object with no usable key.
   */
  ask?(questions: readonly SourceQuestion[]): Promise<(boolean | undefined)[][]>;
  /**
   * Gives a plain copy of an object's row with all that the condition reads: its columns, and every
   * related row that counts. The number of queries does not grow with the rows. What it cannot load
   * stays `undefined`. `whoCan` and `filterPrincipals` use it.
   *
   * @param given Its columns count in place of the stored ones. A to-one relation in it holds the
   *   `related` fields of its foreign key, or `null`.
   */
  loadFor?(given: object, condition: Condition): Promise<object>;
  /**
   * Tells whose row an object is.
   *
   * - `own`: an instance of the source's entity or model, or a plain object that has all its columns.
   * - `other`: clearly a row of another table.
   * - `undefined`: neither, as a DTO or a row with only some columns.
   */
  recognize?(object: object): 'own' | 'other' | undefined;
  /**
   * For a database whose filters cannot follow a relation. It looks the related rows up, and gives a
   * condition for the same rows that `filter` can take. It is called before a list's handler runs.
   */
  resolve?(condition: Condition): Promise<Condition>;
  /** The same source, with every query sent through a transaction. `undefined` for one that is not of its database. */
  using?(transaction: object): Source<Row, Filter, Own> | undefined;
}

/** One field of a source's rows. */
export interface SourceField {
  readonly kind: 'column' | 'embedded' | 'relation';
  /** For a foreign key: the relation that it serves, and the field of the related row that it holds. */
  readonly references?: { readonly relation: string; readonly field: string };
  /** It holds a list of related or embedded rows. A loaded one may lack some, so it never proves that one is absent. */
  readonly isList?: boolean;
  /**
   * For a to-one relation whose key is in this row: each field that holds a part of the key, with
   * the field of the related row that it equals. Where the key has no field of its own, `own` is
   * the name of the relation. A source that gives this must have `ask`.
   */
  readonly foreignKey?: readonly { readonly own: string; readonly related: string }[];
  /** For an embedded object: there is a relation somewhere in it. */
  readonly holdsRelation?: boolean;
  /** For a relation: the related rows that count, such as those that are not soft-deleted. Default: all. */
  readonly only?: Condition;
  /** @internal For a relation: the fields of this row that it is joined on. */
  readonly joinedOn?: readonly JoinedField[];
  /** Whether a value may have come from a constructor or a schema, and not from the row. The database is then asked. */
  mayBeDefault?(value: unknown, holder: object): boolean;
}

/** @internal A field that a relation is joined on. */
export interface JoinedField {
  /** Its name or dotted path, or the name of the relation if it has no field of its own. */
  readonly own: string;
  /** The field of the related row that it equals. There is none where a junction table lies between. */
  readonly related: string | undefined;
  /** The relation is joined on the whole primary key, which finds the stored row and so cannot differ from it. */
  readonly isPrimaryKey: boolean;
}

/** What `Source.ask` is asked: for each object, whether its stored row meets the condition. */
export interface SourceQuestion {
  readonly objects: readonly object[];
  readonly condition: Condition;
  /**
   * With this, the question is about the rows that a relation with a `foreignKey` leads to. Each
   * object holds only the `related` fields of that key, and only rows that count are looked at.
   */
  readonly related?: {
    /** The way to the relation: its name, after those of any embedded objects. */
    readonly path: readonly string[];
    /** `some`: such a row exists and meets the condition. `none`: none exists, or it is known not to meet it. */
    readonly expects: 'some' | 'none';
  };
}

// These are symbols, so that they are no part of `Source`, and shared ones, so that both builds know them.
export const READ_PASSING = Symbol.for('nestjs-authz.readPassing');
export const READ_JOINED = Symbol.for('nestjs-authz.readJoined');
export const IN_TRANSACTION = Symbol.for('nestjs-authz.inTransaction');
export const RELATED_ROWS = Symbol.for('nestjs-authz.relatedRows');

/** What the library's own sources have besides. */
export interface SourceInternals {
  /**
   * Only a source that takes a query for each question has this. It gives for each object its stored
   * row, with these fields, if that meets the condition.
   */
  [READ_PASSING]?(
    objects: readonly object[],
    condition: Condition,
    fields: readonly string[],
  ): Promise<(object | undefined)[]>;
  /** Gives for each object its stored row, with the fields that the relation at this path is joined on. */
  [READ_JOINED]?(
    objects: readonly object[],
    path: readonly string[],
  ): Promise<(object | undefined)[]>;
  /** Whether its queries go through a transaction at this moment, though it was given none. */
  readonly [IN_TRANSACTION]?: () => boolean;
  /** Its option `related`. */
  readonly [RELATED_ROWS]?: Readonly<Record<string, unknown>>;
}
