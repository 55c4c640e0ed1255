import * as drizzle from 'drizzle-orm';
import type { Column, Table } from 'drizzle-orm';

/** The tables and `relations()` of Drizzle 0.x, or what `defineRelations()` of Drizzle 1 gives. */
export type Schema = Record<string, unknown>;

/** A relation, the same for both versions of Drizzle. */
export interface DrizzleRelation {
  readonly target: Table;
  readonly isList: boolean;
  /** Whether its own table holds the foreign key, where the schema says so. */
  readonly isOwning?: boolean;
  readonly hasFilter?: boolean;
  /** Each table on the way, with the pairs of columns that lead to it. */
  steps(): { to: Table; near: readonly Column[]; far: readonly Column[] }[];
}

interface ColumnReference {
  readonly _: { readonly column: Column };
}

interface DefinedTable {
  readonly table: Table;
  readonly relations: Record<
    string,
    {
      readonly relationType: 'one' | 'many';
      readonly targetTable: Table;
      readonly sourceColumns: ColumnReference[];
      readonly targetColumns: ColumnReference[];
      readonly throughTable?: Table;
      readonly through?: { source: ColumnReference[]; target: ColumnReference[] };
      readonly where?: unknown;
    }
  >;
}

/** Read by a computed name, so that a bundler does not look for an export that one version lacks. */
function exported<Name extends keyof typeof drizzle>(name: Name): (typeof drizzle)[Name] {
  return drizzle[name];
}

/** Gives the name that the database knows a table by, after that of its schema if it has one. */
export function readTableName(table: Table | undefined): string[] {
  const read = (key: string): string | undefined =>
    (table as Record<symbol, string> | undefined)?.[Symbol.for(`drizzle:${key}`)];
  return [read('Schema'), read('OriginalName')].filter((part) => part !== undefined);
}

/** `undefined` if the schema does not have the table. */
export function listRelations(
  table: Table,
  schema: Schema,
): [string, DrizzleRelation][] | undefined {
  return 'defineRelations' in drizzle ? defined(table, schema) : declared(table, schema);
}

function defined(table: Table, schema: Schema): [string, DrizzleRelation][] | undefined {
  // `db.query` hands its filters an alias of the table.
  const toFullName = (one: Table): string => readTableName(one).join();
  const found = (Object.values(schema) as (DefinedTable | undefined)[]).find(
    (entry) => entry?.relations && toFullName(entry.table) === toFullName(table),
  );
  const columns = (list: ColumnReference[]): Column[] => list.map(({ _ }) => _.column);
  return (
    found &&
    Object.entries(found.relations).map(([name, relation]) => {
      const { targetTable: target, throughTable, through, where } = relation;
      const [near, far] = [columns(relation.sourceColumns), columns(relation.targetColumns)];
      const steps: DrizzleRelation['steps'] = () =>
        throughTable && through
          ? [
              { to: throughTable, near, far: columns(through.source) },
              { to: target, near: columns(through.target), far },
            ]
          : [{ to: target, near, far }];
      const isList = relation.relationType === 'many';
      return [name, { target, isList, hasFilter: typeof where === 'object', steps }];
    })
  );
}

type Extracted = ReturnType<
  typeof drizzle.extractTablesRelationalConfig<drizzle.TablesRelationalConfig>
>;
const extracted = new WeakMap<Schema, Extracted>();

function declared(table: Table, schema: Schema): [string, DrizzleRelation][] | undefined {
  const all =
    extracted.get(schema) ??
    exported('extractTablesRelationalConfig')(schema, exported('createTableRelationsHelpers'));
  extracted.set(schema, all);
  const own = drizzle.getTableColumns(table);
  const found = Object.values(all.tables).find(({ columns }) => columns === own);
  return (
    found &&
    Object.entries(found.relations).map(([name, relation]) => {
      const { referencedTable: target } = relation;
      const steps: DrizzleRelation['steps'] = () => {
        const link = exported('normalizeRelation')(all.tables, all.tableNamesMap, relation);
        return [{ to: target, near: link.fields, far: link.references }];
      };
      const isOne = drizzle.is(relation, drizzle.One);
      return [name, { target, isList: !isOne, isOwning: isOne && Boolean(relation.config), steps }];
    })
  );
}
