import { readField } from '../core/values.js';
import type { Field, Model, Shape } from './model.js';

// Tells by its columns whose row a plain object is.

/** As much of a `Model` as that takes. */
export interface Recognizable {
  readonly fields: ReadonlyMap<
    string,
    Pick<Field, 'kind' | 'references' | 'problem' | 'isLoadedOnRequest'>
  >;
  readonly primaryKey: readonly unknown[];
}

/** Another table, as it differs from the source's own. */
interface OtherTable {
  readonly model: Recognizable;
  /** Its columns, beginning with those that the source's own table lacks. */
  readonly columns: readonly string[];
}

/** @param listOthers Is called at the first use, when all tables are known. */
export function makeRecognizer(
  own: Recognizable,
  listOthers: () => Iterable<Recognizable>,
): (object: object) => 'own' | 'other' | undefined {
  const ownColumns = listLoadedColumns(own);
  /** By the first of their columns, so that an object is compared with few of them. */
  let others: Map<string | undefined, OtherTable[]> | undefined;

  /** It has all of the other table's columns, and nothing that only the source's own table has. */
  const isRowOf = (object: object, { model, columns }: OtherTable): boolean =>
    hasAll(object, columns) &&
    Object.keys(object).every((name) => model.fields.has(name) || !own.fields.has(name));

  return (object) => {
    others ??= indexTables(own, listOthers());
    for (const name in object) {
      const candidates = others.get(name);
      if (candidates?.some((other) => isRowOf(object, other))) return 'other';
    }
    return hasAll(object, ownColumns) ? 'own' : undefined;
  };
}

function indexTables(
  own: Recognizable,
  models: Iterable<Recognizable>,
): Map<string | undefined, OtherTable[]> {
  const tables = new Map<string | undefined, OtherTable[]>();
  for (const model of models) {
    const table = compareTables(own, model);
    if (table && !tables.get(table.columns[0])?.push(table)) tables.set(table.columns[0], [table]);
  }
  return tables;
}

/** Gives `undefined` for a table so like the source's own that a DTO could be taken for its row. */
function compareTables(own: Recognizable, model: Recognizable): OtherTable | undefined {
  const all = listLoadedColumns(model);
  const strange = all.filter((name) => !own.fields.has(name));
  const hasStrangeKey = strange.some((name) => model.fields.get(name)?.references);
  // A view, or a table with no key, may well be another way to read the same rows.
  if (model.primaryKey.length === 0 || (strange.length < 2 && !hasStrangeKey)) return undefined;
  return { model, columns: [...new Set([...strange, ...all])] };
}

/** Lists the fields that a row has when it is loaded in the usual way. */
function listLoadedColumns({ fields }: Recognizable): string[] {
  return [...fields].flatMap(([name, field]) =>
    field.kind === 'relation' || field.problem || field.isLoadedOnRequest ? [] : name,
  );
}

function hasAll(object: object, names: readonly string[]): boolean {
  for (const name of names) if (readField(object, name) === undefined) return false;
  return true;
}

/** Lists the tables that any chain of relations leads to. A table is among them only if one leads back. */
export function listReachable(root: Model): Set<Model> {
  const models = new Set<Model>();
  const visit = ({ fields }: Shape): void => {
    for (const field of fields.values()) {
      if (field.kind === 'embedded') visit(field.shape);
      if (field.kind === 'relation') models.add(field.target());
    }
  };
  visit(root);
  for (const model of models) visit(model);
  return models;
}
