// Finds the columns of a row that one of its relations is joined on.
import type { JoinedField } from '../core/policies/source.js';
import type { Column } from './column.js';
import type { Field, Model, Relation, Shape } from './model.js';
import { refuser } from './refuse.js';

interface JoinedColumn extends JoinedField {
  readonly column: Column;
}

/** Gives none for a relation that no query can follow. */
export function listJoinedColumns(shape: Shape, relation: Field & Relation): JoinedColumn[] {
  const pairs = listPairs(shape, relation);
  const { primaryKey = [] } = shape as Partial<Model>;
  const isPrimaryKey =
    primaryKey.length === pairs.length && pairs.every(({ column }) => primaryKey.includes(column));
  return pairs.map((pair) => ({ ...pair, isPrimaryKey }));
}

function listPairs(shape: Shape, relation: Field & Relation): Omit<JoinedColumn, 'isPrimaryKey'>[] {
  const [first, second] = findJoins(shape, relation);
  const key = relation.foreignKey ?? relation.inverseKey?.();
  if (key) {
    return key.flatMap(({ own, related }, at) => {
      const field = shape.fields.get(own);
      const column = field?.kind === 'column' ? field.column : first?.on[at]?.[0];
      return column ? { own, related, column } : [];
    });
  }
  return (first?.on ?? []).flatMap(([column, far]) => {
    const own = column.path.at(-1) ?? '';
    const related = second || far.path.length > 1 ? undefined : far.path[0];
    return shape.fields.get(own)?.kind === 'column' ? { own, related, column } : [];
  });
}

function findJoins(shape: Shape, relation: Relation): ReturnType<NonNullable<Relation['joins']>> {
  try {
    return relation.joins?.(refuser(shape.name, [relation.name])) ?? [];
  } catch {
    // Start-up reports it for a relation that a rule follows, and no other matters.
    return [];
  }
}
