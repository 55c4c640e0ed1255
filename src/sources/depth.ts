// How many relations in a row one query can follow. A rule past these limits stops start-up.
import type { Dialect } from './column.js';
import type { Relation, Shape } from './model.js';

/** MySQL limits nested selects, and SQLite the height of an expression. A larger rule meets them sooner. */
const MAX_SUBQUERIES: Partial<Record<Dialect, [database: string, limit: number]>> = {
  mysql: ['MySQL', 63],
  sqlite: ['SQLite', 24],
};

export function describeExcess(count: number, what: string, who: string, limit: number): string {
  return `it follows ${count} ${what} in a row, and ${who} can follow ${limit}. Lower the depth of its through().`;
}

/** Why the database would refuse a subquery for each of these relations, one inside the other. */
export function findNestingProblem(
  { length }: readonly Relation[],
  dialect: Dialect = 'other',
): string | undefined {
  const [database = '', limit = Infinity] = MAX_SUBQUERIES[dialect] ?? [];
  return length > limit ? describeExcess(length, 'relations', database, limit) : undefined;
}

/** The relations on a path of fields, as far as the model knows it. */
export function listRelations(model: Shape, path: readonly string[]): Relation[] {
  const relations: Relation[] = [];
  let shape = model;
  for (const name of path) {
    const field = shape.fields.get(name);
    if (!field || field.kind === 'column') break;
    if (field.kind === 'relation') relations.push(field);
    shape = field.kind === 'relation' ? field.target() : field.shape;
  }
  return relations;
}
