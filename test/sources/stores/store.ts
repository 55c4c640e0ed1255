import type { Condition, Source } from 'nestjs-authz';

export type Doc = { id: number } & Record<string, any>;

export interface Query {
  /** Columns that the app itself filters on, joined to the condition in the documented way. */
  own?: Record<string, unknown>;
  skip?: number;
  take?: number;
}

/** The tables of schema.sql, through one ORM. */
export interface Store {
  /** The docs in order of id, each with `author.manager`, `parent.author`, `children` and `members.user`. */
  load(condition: Condition, query?: Query): Promise<Doc[]>;
  /** The same ids with no relation loaded, through the ORM's other way to query if it has one. */
  ids(condition: Condition): Promise<number[]>;
  count(condition: Condition, own?: Query['own']): Promise<number>;
  /** Sets `published`, and gives the number of rows. */
  publish(condition: Condition): Promise<number>;
  /** Deletes, and gives the number of rows. */
  remove(condition: Condition): Promise<number>;
  source(table: 'docs' | 'members', key?: string): Source<any, any, any>;
  /** Filters of the app's that could widen a careless join. Each lets in doc 1, unless its name starts with "no rows". */
  readonly ownFilters: Record<string, unknown>;
  /** Runs a filter that the source of docs gave, and gives the number of rows. */
  run(filter: any, action: 'count' | 'update' | 'delete'): Promise<number>;
  /** Some of the docs that such a filter finds, in order of id, with no relation loaded. */
  page(filter: any, skip: number, take: number): Promise<Doc[]>;
  /** Every statement sent so far. */
  readonly statements: { text: string; values: unknown[] }[];
  close(): Promise<void>;
}
