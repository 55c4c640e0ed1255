import {
  type Column as DrizzleColumn,
  entityKind,
  getTableColumns,
  getTableName,
  type Table,
} from 'drizzle-orm';
import { isDate } from '../../core/values.js';
import { type Column, DAY, type Dialect } from '../column.js';
import type { Field, Join, Model } from '../model.js';
import { type DrizzleRelation, listRelations, readTableName, type Schema } from './relations.js';

const NO_SCHEMA = {};
const models = new WeakMap<Schema, WeakMap<Table, Model>>();

export function findModel(table: Table, schema: Schema = NO_SCHEMA): Model {
  const known = models.get(schema) ?? new WeakMap<Table, Model>();
  const model = known.get(table) ?? describeTable(table, schema);
  models.set(schema, known.set(table, model));
  return model;
}

function describeTable(table: Table, schema: Schema): Model {
  const columns = Object.entries<DrizzleColumn>(getTableColumns(table)).map(([name, column]) =>
    describe(column, name),
  );
  const primaryKey = readPrimaryKey(table).flatMap((name) =>
    columns.filter(({ path }) => path[0] === name),
  );
  const relations = listRelations(table, schema);
  const fields = new Map<string, Field>(
    columns.map((column) => [
      column.path.join(),
      { kind: 'column', column, mayBeDefault: findMisreadTest(column) },
    ]),
  );
  const model: Model = {
    name: `the table '${getTableName(table)}'`,
    fields,
    primaryKey,
    tableName: readTableName(table).join('.'),
    native: table,
    hint:
      schema === NO_SCHEMA
        ? ' For relations, give the schema as a third argument.'
        : relations
          ? undefined
          : ' It is an alias, or is not in the schema.',
  };

  for (const [name, relation] of relations ?? []) {
    let joins: Join[] | undefined;
    fields.set(name, {
      kind: 'relation',
      name,
      isList: relation.isList,
      target: () => findModel(relation.target, schema),
      joins: () => (joins ??= listJoins(model, relation, schema)),
      foreignKey: findForeignKey(name, relation),
      problem: relation.hasFilter
        ? `the relation '${name}' has a where of its own. Use one without, and put that test in the rule.`
        : undefined,
    });
  }
  // Of two relations that share a column, it serves the one whose key has fewer.
  const keys = (relations ?? []).flatMap(([name, relation]) => foreignKeys(name, relation));
  for (const { own, references } of keys.toSorted((a, b) => b.width - a.width))
    fields.set(own, { ...(fields.get(own) as Field), references });
  return model;
}

/** What Drizzle 0.x makes of a timestamp of `infinity` or `-infinity`, and of the first day of the year 1. */
const MISREAD_TIMES = [Date.UTC(2000, 0, 1), Date.UTC(2001, 0, 1)];

/** The database is asked about a date that may stand for another. */
function findMisreadTest({ native }: Column): Field['mayBeDefault'] {
  if ((native as DrizzleColumn).columnType !== 'PgTimestamp') return undefined;
  return (value) => isDate(value) && MISREAD_TIMES.includes(value.getTime());
}

function listJoins(model: Model, relation: DrizzleRelation, schema: Schema): Join[] {
  const joins: Join[] = [];
  for (const { to: table, near, far } of relation.steps()) {
    const from = joins.at(-1)?.to ?? model;
    const to = findModel(table, schema);
    const on = near.map(
      (own, at) => [columnIn(from, own), columnIn(to, far[at] as DrizzleColumn)] as const,
    );
    joins.push({ to, on });
  }
  return joins;
}

function findForeignKey(name: string, relation: DrizzleRelation): Field['foreignKey'] {
  const keys = foreignKeys(name, relation);
  if (keys.length === 0) return undefined;
  return keys.map(({ own, references }) => ({ own, related: references?.field ?? '' }));
}

function foreignKeys(
  relation: string,
  described: DrizzleRelation,
): { own: string; width: number; references: Field['references'] }[] {
  const [step, another] = described.isList || described.isOwning === false ? [] : described.steps();
  if (!step || another) return [];
  const isPrimary = (columns: readonly DrizzleColumn[]): boolean =>
    readPrimaryKey((columns[0] as DrizzleColumn).table).join() ===
    columns.map(findFieldName).join();
  if (!described.isOwning && isPrimary(step.near) && !isPrimary(step.far)) return [];
  return step.near.map((own, at) => ({
    own: findFieldName(own),
    width: step.near.length,
    references: { relation, field: findFieldName(step.far[at] as DrizzleColumn) },
  }));
}

function findFieldName(column: DrizzleColumn): string {
  const columns = Object.entries<DrizzleColumn>(getTableColumns(column.table));
  return columns.find(([, one]) => one.name === column.name)?.[0] ?? column.name;
}

function columnIn({ fields }: Model, native: DrizzleColumn): Column {
  return (fields.get(findFieldName(native)) as Extract<Field, { kind: 'column' }>).column;
}

interface KeyBuilder {
  readonly constructor: { readonly [entityKind]?: string };
  readonly columns: readonly { readonly name: string }[];
}

/** The names of its fields. Drizzle's public `getTableConfig` is in each dialect's own entry point. */
function readPrimaryKey(table: Table): string[] {
  const inside = (key: string): unknown =>
    (table as unknown as Record<symbol, unknown>)[Symbol.for(`drizzle:${key}`)];
  const build = inside('ExtraConfigBuilder') as ((columns: unknown) => object) | undefined;
  const extras = Object.values(build?.(inside('ExtraConfigColumns')) ?? {}).flat() as KeyBuilder[];
  const listed = extras.find((one) => one.constructor[entityKind]?.endsWith('PrimaryKeyBuilder'));
  return Object.entries<DrizzleColumn>(getTableColumns(table))
    .filter(([, one]) => one.primary || listed?.columns.some(({ name }) => name === one.name))
    .map(([name]) => name);
}

function describe(native: DrizzleColumn, name: string): Column {
  // A list wraps the column of its items in Drizzle 0.x, and counts its dimensions in Drizzle 1.
  let item = native as DrizzleColumn & { baseColumn?: DrizzleColumn; dimensions?: number };
  let dimensions = item.dimensions ?? 0;
  for (; item.baseColumn; dimensions++) item = item.baseColumn;

  const { columnType, enumValues } = item;
  const [kind = '', detail = kind] = item.dataType.split(' ');
  const isPlain = kind === 'string' || kind === 'number' || kind === 'bigint';
  const declared = item.getSQLType();
  return {
    path: [name],
    // SQLite keeps dates, booleans and JSON in integer and text columns.
    type: dimensions > 1 ? 'lists' : isPlain ? declared.replace(/ ?\(.*\)|\[]/g, '') : detail,
    loadsAs: isPlain ? kind : 'number',
    isList: dimensions > 0,
    dialect: DIALECTS[/^(Pg|MySql|SQLite|SingleStore)/.exec(columnType)?.[0] ?? ''] ?? 'other',
    length: Number(/\((\d+)\)/.exec(declared)?.[1] ?? 1),
    // On a text column, `enum` narrows only the TypeScript type.
    members: columnType.includes('Enum') && dimensions < 2 ? enumValues : undefined,
    dateStep: (item as { mode?: string }).mode === 'timestamp' ? 1000 : DATE_STEPS[columnType],
    native,
  };
}

const DIALECTS: Record<string, Dialect> = {
  Pg: 'postgres',
  MySql: 'mysql',
  SingleStore: 'mysql',
  SQLite: 'sqlite',
};

const DATE_STEPS: Record<string, number> = {
  PgTimestamp: 1,
  PgDate: DAY,
  MySqlDateTime: 1,
  MySqlTimestamp: 1,
  SQLiteTimestamp: 1,
};
