import { ALL, type Condition, type FixedValue, join, NONE } from '../core/rules/condition.js';
import { type Field, group, type Join, type Model, type Shape } from './model.js';
import { listReachable } from './recognize.js';
import { fail, type Refuse, refuser } from './refuse.js';
import { translate } from './translate.js';

// The option `related`: which related rows count, for an ORM that does not know of soft deletes.

/** By column, the value that a related row must have. */
export type RelatedRows = Readonly<Record<string, FixedValue>>;

/** Gives a copy of a model in which every relation, at any depth, leads only to the rows that count. */
export function withRelatedRows(adapter: string, root: Model, values: RelatedRows): Model {
  const reachable = [...listReachable(root)];
  for (const name of Object.keys(values)) {
    if (!reachable.some((model) => model.fields.get(name)?.kind === 'column'))
      fail(adapter, `the option related names '${name}', and no related table has that column.`);
  }

  const copies = new Map<Model, Model>();
  function copyModel(model: Model): Model {
    const copy = copies.get(model) ?? { ...model, ...copyShape(model) };
    copies.set(model, copy);
    return copy;
  }

  function copyShape(shape: Shape): Shape {
    const fields = new Map(Array.from(shape.fields, ([name, field]) => [name, copyField(field)]));
    return { ...shape, fields };
  }

  function copyField(field: Field): Field {
    if (field.kind === 'column') return field;
    if (field.kind === 'embedded') return { ...field, shape: copyShape(field.shape) };
    const target = field.target();
    const counts = findCondition(target);
    const test = translate(adapter, counts, target);
    const findOnly = (): Condition | undefined => {
      const junctions = field.problem
        ? []
        : (field.joins?.(refuser(adapter, [field.name])) ?? []).slice(0, -1);
      // A loaded row does not tell whether the junction's row that led to it counts.
      if (junctions.some(({ to }) => findCondition(to) !== ALL)) return NONE;
      return counts === ALL ? field.only : join('and', [field.only ?? ALL, counts]);
    };
    return {
      ...field,
      only: findOnly(),
      target: () => copyModel(target),
      joins(refuse: Refuse) {
        // An ORM that writes its own joins reads only the test of this one.
        const joins: readonly Join[] = field.joins?.(refuse) ?? [{ to: target, on: [] }];
        return joins.map(({ to, on, only: before = true }, index) => {
          // A row of a junction table can be soft-deleted too.
          const added =
            index === joins.length - 1 ? test : translate(adapter, findCondition(to), to);
          return { to: copyModel(to), on, only: group('and', [before, added]) };
        });
      },
    };
  }

  function findCondition({ fields }: Model): Condition {
    const tests = Object.entries(values)
      .filter(([name]) => fields.get(name)?.kind === 'column')
      .map(([name, value]): Condition => ({ kind: 'value', path: [name], value }));
    return join('and', tests);
  }

  return copyModel(root);
}
