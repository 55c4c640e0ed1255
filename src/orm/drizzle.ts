import {
  aliasedTableColumn,
  arrayContains,
  type Column as DrizzleColumn,
  createTableRelationsHelpers,
  eq,
  extractTablesRelationalConfig,
  getTableColumns,
  getTableName,
  isNull,
  normalizeRelation,
  type SQL,
  sql,
  type SQLWrapper,
  type Table,
  type TablesRelationalConfig,
} from 'drizzle-orm';
import type { Condition, FieldCondition } from '../rules/condition.js';
import { type Column, isText, valueFor } from './column.js';
import { deadEnd, type Refuse, translate } from './translate.js';

type Schema = Record<string, unknown>;
type Relations = ReturnType<typeof extractTablesRelationalConfig<TablesRelationalConfig>>;

/**
 * The `where` of a Drizzle query for the rows that a condition allows. Join it to a filter of your
 * own with `and()`. It throws for a field that it cannot compare exactly as the rule does.
 *
 * @param schema The tables and their `relations()`, as given to `drizzle()`. Needed for dotted paths.
 * @example
 * const allowed = toDrizzle(await authz.where(principal, canRead), posts, schema);
 * await db.select().from(posts).where(and(allowed, eq(posts.topic, topic))).limit(20);
 */
export function toDrizzle(condition: Condition, table: Table, schema?: Schema): SQL {
  return translate<SQL>(condition, {
    name: 'toDrizzle',
    constant: (holds) => (holds ? sql`1 = 1` : sql`1 = 0`),
    group,
    field: (field, refuse) => follow(field, 0, table, schema, refuse),
  });
}

function group(kind: 'and' | 'or', parts: SQL[]): SQL {
  return sql`(${sql.join(parts, sql.raw(` ${kind} `))})`;
}

function follow(
  field: FieldCondition,
  depth: number,
  table: Table,
  schema: Schema | undefined,
  refuse: Refuse,
): SQL | undefined {
  const name = field.path[depth] ?? '';
  const isLast = depth === field.path.length - 1;
  const columns: Record<string, DrizzleColumn> = getTableColumns(table);
  const column = Object.hasOwn(columns, name) ? columns[name] : undefined;
  const owner = `the table '${getTableName(table)}'`;
  if (column) {
    return isLast ? compare(field, column, depth, refuse) : refuse(deadEnd(owner, name, 'column'));
  }
  if (!schema) {
    return refuse(`${deadEnd(owner, name)} For relations, give the schema as a third argument.`);
  }

  const { tables, tableNamesMap } = relationsIn(schema);
  const { relations } =
    Object.values(tables).find((config) => config.columns === columns) ??
    refuse(`${owner} is an alias, or is not in the schema.`);
  const relation = Object.hasOwn(relations, name) ? relations[name] : undefined;
  if (!relation || isLast) return refuse(deadEnd(owner, name, relation && 'relation'));

  const inner = follow(field, depth + 1, relation.referencedTable, schema, refuse);
  const { fields, references } = normalizeRelation(tables, tableNamesMap, relation);
  const links = fields.map((own, index) =>
    eq(at(depth + 1, references[index] as DrizzleColumn), at(depth, own)),
  );
  const from = sql`${relation.referencedTable} ${sql.identifier(aliasAt(depth + 1))}`;
  return inner && sql`exists (select 1 from ${from} where ${group('and', [...links, inner])})`;
}

function compare(
  field: FieldCondition,
  column: DrizzleColumn,
  depth: number,
  refuse: Refuse,
): SQL | undefined {
  const described = describe(column);
  const value = valueFor(field, described, refuse);
  const target = at(depth, column);
  if (value === undefined) return undefined;
  if (value === null) return isNull(target);
  if (described.isList) return arrayContains(target, sql.param([value], column));
  const equal = eq(target, sql.param(value, column));
  if (!column.columnType.startsWith('MySql') || !isText(described)) return equal;
  // MySQL's usual collations ignore case, accents and trailing spaces. `equal` still uses the index.
  const bytes = (text: unknown): SQL => sql`cast(convert(${text} using utf8mb4) as binary)`;
  return group('and', [equal, eq(bytes(target), bytes(value))]);
}

function describe(column: DrizzleColumn): Column {
  const { baseColumn } = column as { baseColumn?: DrizzleColumn };
  if (baseColumn) {
    return { ...describe(baseColumn), isList: true, ...('baseColumn' in baseColumn && NESTED) };
  }
  const { dataType, columnType, enumValues } = column;
  const declared = column.getSQLType();
  const isPlain = ['string', 'number', 'bigint'].includes(dataType);
  return {
    // SQLite keeps dates, booleans and JSON in integer and text columns.
    type: isPlain ? declared.replace(/ ?\(.*\)/, '') : dataType,
    loadsAs: dataType,
    isList: false,
    isPostgres: columnType.startsWith('Pg'),
    length: Number(/\((\d+)\)/.exec(declared)?.[1] ?? 1),
    // On a text column, `enum` narrows only the TypeScript type.
    members: columnType.includes('Enum') ? enumValues : undefined,
  };
}

const NESTED = { type: 'lists', members: undefined };

function aliasAt(depth: number): string {
  return `authz_${depth}`;
}

/** `db.query` points every column that it sees in a filter at its own table, so those of related rows are wrapped. */
function at(depth: number, column: DrizzleColumn): SQLWrapper {
  if (depth === 0) return column;
  return { getSQL: () => sql`${aliasedTableColumn(column, aliasAt(depth))}` };
}

const extracted = new WeakMap<Schema, Relations>();

function relationsIn(schema: Schema): Relations {
  const relations =
    extracted.get(schema) ?? extractTablesRelationalConfig(schema, createTableRelationsHelpers);
  extracted.set(schema, relations);
  return relations;
}
