import type { Source } from 'nestjs-authz';

export type Dialect = 'postgres' | 'mysql' | 'sqlite';

export interface Connection {
  dialect: Dialect;
  url: string;
  schema?: string;
  /** For SQLite, whose drivers are not in the root install. */
  requireDriver?: (name: string) => any;
}

/** The tables of the proof, through one ORM. */
export interface Backend {
  name: string;
  source(table: 'doc' | 'folder' | 'member', key?: string, more?: object): Source<any, any, any>;
  /** The docs that a filter finds, by each way that the ORM has to query. */
  find(filter: any): Promise<{ id: number }[][]>;
  /** The ORM's own ways to load every doc. Each keeps `id` and `mark`. */
  ways?: Record<string, () => Promise<object[]>>;
  /** Writes `mark` into the docs that a filter finds. */
  mark(filter: any, mark: number): Promise<unknown>;
  close(): Promise<unknown>;
}
