import type { Condition, FieldCondition } from '../rules/condition.js';
import { valueFor } from './column.js';
import { type Models, modelsIn } from './prisma-schema.js';
import { deadEnd, fail, type Refuse, translate } from './translate.js';

/** The `where` type of a model of a Prisma client, such as `Prisma.PostWhereInput`. */
type WhereOf<Model> =
  Model extends Record<symbol, { types: { operations: { findMany: { args: infer Args } } } }>
    ? Args extends { where?: infer Where }
      ? NonNullable<Where>
      : never
    : never;

interface Delegate {
  readonly $name?: string;
  readonly $parent?: { readonly _engineConfig?: { readonly inlineSchema?: string } };
}

type Filter = Record<string, unknown>;

/** By the text of the schema, since each transaction and extension is a new client. */
const parsed = new Map<string, Models>();

/**
 * The `where` of a Prisma query for the rows that a condition allows. Join it to a filter of your
 * own with `AND`. It throws for a field that it cannot compare exactly as the rule does.
 *
 * @example
 * const allowed = toPrisma(await authz.where(principal, canRead), prisma.post);
 * await prisma.post.findMany({ where: { AND: [allowed, { topic }] }, take: 20 });
 */
export function toPrisma<Model extends object>(condition: Condition, model: Model): WhereOf<Model> {
  const { $name: name, $parent: client } = (model as Delegate | undefined) ?? {};
  const schema = client?._engineConfig?.inlineSchema;
  if (name === undefined || schema === undefined) {
    return fail('toPrisma', 'expected a model of a Prisma 7 client, such as prisma.post.');
  }
  const models = parsed.get(schema) ?? modelsIn(schema);
  parsed.set(schema, models);

  const filter = translate<Filter>(condition, {
    name: 'toPrisma',
    // Prisma drops a nested `{}` or `{ OR: [] }`, and never an empty `in`.
    constant: (holds) => ({ [listableField(models, name)]: { [holds ? 'notIn' : 'in']: [] } }),
    group: (kind, parts) => ({ [kind.toUpperCase()]: parts }),
    field: (field, refuse) => follow(field, field.path, models, name, refuse),
  });
  // Under AND, so that a field or an OR spread beside it cannot replace it.
  return { AND: [filter] } as WhereOf<Model>;
}

function follow(
  condition: FieldCondition,
  [name = '', ...rest]: readonly string[],
  models: Models,
  model: string,
  refuse: Refuse,
): Filter | undefined {
  const { type, column, isList, isOptional } =
    models.get(model)?.get(name) ?? refuse(deadEnd(model, name));
  if (!column) {
    if (rest.length === 0) return refuse(deadEnd(model, name, 'relation'));
    const inner = follow(condition, rest, models, type, refuse);
    return inner && { [name]: { [isList ? 'some' : 'is']: inner } };
  }
  if (rest.length > 0) return refuse(deadEnd(model, name, 'column'));
  const value = valueFor(condition, column, refuse);
  if (value === undefined || (value === null && !isOptional)) return undefined;
  return { [name]: { [isList ? 'has' : 'equals']: value } };
}

/** A field that takes `in`. */
function listableField(models: Models, model: string): string {
  for (const [name, { column, type, isList }] of models.get(model) ?? []) {
    if (column && !isList && !['Boolean', 'Json', 'Unsupported'].includes(type)) return name;
  }
  return fail('toPrisma', `${model} needs a field that is not a list, Boolean or Json.`);
}
