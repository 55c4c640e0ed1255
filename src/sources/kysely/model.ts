// Kysely has no schema at run time, so the app describes its tables.
import { suggest } from '../../core/errors/configuration.js';
import type { Column, Dialect } from '../column.js';
import type { Field, Model } from '../model.js';
import { fail } from '../refuse.js';

type Name<Row> = keyof Row & string;

/**
 * The tables that rules read, under their names in Kysely's database type.
 *
 * @example
 * const tables: KyselyTables<DB> = {
 *   posts: {
 *     columns: { id: 'integer', title: 'text' },
 *     relations: { members: { table: 'members', on: { id: 'postId' } } },
 *   },
 *   members: { primaryKey: ['postId', 'userId'], columns: { postId: 'integer', userId: 'uuid' } },
 * };
 */
export type KyselyTables<DB> = {
  readonly [Table in Name<DB>]?: {
    /** Default: `id`. */
    readonly primaryKey?: Name<DB[Table]> | readonly Name<DB[Table]>[];
    /** The SQL type of each column. It decides which values are sent, and how they are compared. */
    readonly columns: { readonly [Field in Name<DB[Table]>]: string | ColumnOptions };
    readonly relations?: Readonly<Record<string, RelationOptions<DB, DB[Table]>>>;
  };
};

interface ColumnOptions {
  readonly type: string;
  /** The members of an enum. */
  readonly values?: readonly string[];
  /** How the driver gives an integer. Default: a `bigint` of PostgreSQL as a string, and any other as a number. */
  readonly loadsAs?: 'number' | 'bigint' | 'string';
  /** What is stored for a date. SQLite has no type for dates, so there no rule can compare one without this. */
  readonly fromDate?: (date: Date) => string | number;
}

type RelationOptions<DB, Row> = {
  [Target in Name<DB>]: {
    readonly table: Target;
    /** For each column of this table, the column of the related table that it equals. */
    readonly on: { readonly [Own in Name<Row>]?: Name<DB[Target]> };
    /** It leads to at most one row. Default: whether `on` names the related table's primary key. */
    readonly isOne?: boolean;
  };
}[Name<DB>];

export type AnyTables = KyselyTables<Record<string, Record<string, unknown>>>;
type TableOptions = NonNullable<AnyTables[string]>;

export const ADAPTER = 'kyselySource';

/** Other names that PostgreSQL has for a type. */
const SYNONYMS: Record<string, string> = {
  int2: 'smallint',
  int4: 'integer',
  int8: 'bigint',
  float8: 'double precision',
  bool: 'boolean',
};

/** A request-scoped policy makes its source in each request. */
const described = new WeakMap<AnyTables, Map<Dialect, ReadonlyMap<string, Model>>>();

/** Gives a model for each table, whose `native` is its name. It throws for a name that is not described. */
export function describeTables(tables: AnyTables, dialect: Dialect): ReadonlyMap<string, Model> {
  const byDialect = described.get(tables) ?? new Map<Dialect, ReadonlyMap<string, Model>>();
  const models = byDialect.get(dialect) ?? makeModels(tables, dialect);
  described.set(tables, byDialect.set(dialect, models));
  return models;
}

function makeModels(tables: AnyTables, dialect: Dialect): Map<string, Model> {
  const entries = Object.entries(tables) as [string, TableOptions][];
  const models = new Map(entries.map(([name, table]) => [name, makeModel(name, table, dialect)]));
  for (const [table, { relations = {} }] of entries) {
    for (const [name, relation] of Object.entries(relations))
      addRelation(findModel(models, table), name, relation, findModel(models, relation.table));
  }
  return models;
}

export function findModel(models: ReadonlyMap<string, Model>, table: string): Model {
  return (
    models.get(table) ??
    fail(ADAPTER, `the option tables has no '${table}'. ${suggest(table, models.keys())}`)
  );
}

function makeModel(table: string, options: TableOptions, dialect: Dialect): Model {
  const name = `the table '${table}'`;
  const columns = options.columns as TableOptions['columns'] | undefined;
  if (!columns) fail(ADAPTER, `${name} needs columns, as in { columns: { id: 'integer' } }.`);
  const fields = new Map<string, Field>();
  for (const [field, given] of Object.entries(columns)) {
    const column = makeColumn(field, typeof given === 'string' ? { type: given } : given, dialect);
    fields.set(field, { kind: 'column', column });
  }
  const keys = [options.primaryKey ?? (fields.has('id') ? 'id' : [])].flat();
  const primaryKey = keys.map((key) => findColumn({ name, fields }, key));
  return { name, fields, primaryKey, native: table, hint: ' Describe it in the option tables.' };
}

function makeColumn(name: string, options: ColumnOptions, dialect: Dialect): Column {
  const declared = options.type.toLowerCase();
  const bare = declared.replace(/ ?\(.*\)|\[]$/g, '');
  const type = SYNONYMS[bare] ?? bare;
  const isLoadedAsText = dialect === 'postgres' && /^big(int|serial)$/.test(type);
  const isDate = dialect !== 'sqlite' && /^(timestamp|datetime$)/.test(type);
  return {
    path: [name],
    // The text or number that stands for a date must not be compared as one.
    type: options.fromDate ? 'timestamp' : type,
    loadsAs: options.loadsAs ?? (isLoadedAsText ? 'string' : 'number'),
    isList: declared.endsWith('[]'),
    dialect,
    length: Number(/\((\d+)\)/.exec(declared)?.[1] ?? 1),
    members: options.values,
    dateStep: isDate || options.fromDate ? 1 : undefined,
    native: options,
  };
}

/** Gives a value as the driver takes it. */
export function toParameter(value: unknown, column: Column | undefined): unknown {
  const fromDate = (column?.native as ColumnOptions | undefined)?.fromDate;
  if (fromDate && typeof value === 'object' && value !== null) return fromDate(value as Date);
  return typeof value === 'boolean' && column?.dialect === 'sqlite' ? Number(value) : value;
}

function addRelation(
  model: Model,
  name: string,
  options: NonNullable<TableOptions['relations']>[string],
  target: Model,
): void {
  const fields = model.fields as Map<string, Field>;
  const pairs = Object.entries({ ...options.on }) as [string, string][];
  const about = `the relation '${name}' of ${model.name}`;
  // With no columns to join on, every row would be related to every other.
  if (pairs.length === 0) fail(ADAPTER, `${about} needs on, as in { on: { folderId: 'id' } }.`);
  if (fields.has(name)) fail(ADAPTER, `${about} is named like a column. Rename it.`);

  const on = pairs.map(([own, far]) => [findColumn(model, own), findColumn(target, far)] as const);
  const [near, far] = [on.map(([column]) => column), on.map(([, column]) => column)];
  const isList = !(options.isOne ?? isPrimaryKey(far, target));
  const holdsKey = !isList && !isPrimaryKey(near, model);
  fields.set(name, {
    kind: 'relation',
    name,
    isList,
    target: () => target,
    joins: () => [{ to: target, on }],
    foreignKey: holdsKey ? pairs.map(([own, related]) => ({ own, related })) : undefined,
  });
  for (const [own, field] of holdsKey ? pairs : []) {
    const key = fields.get(own) as Field;
    // Of two relations that share a column, it serves the one whose key has no other.
    if (!key.references || pairs.length === 1)
      fields.set(own, { ...key, references: { relation: name, field } });
  }
}

function isPrimaryKey(columns: readonly Column[], { primaryKey }: Model): boolean {
  return primaryKey.length === columns.length && primaryKey.every((key) => columns.includes(key));
}

function findColumn({ name, fields }: Pick<Model, 'name' | 'fields'>, column: string): Column {
  const field = fields.get(column);
  if (field?.kind === 'column') return field.column;
  return fail(ADAPTER, `${name} has no column '${column}'. ${suggest(column, fields.keys())}`);
}
