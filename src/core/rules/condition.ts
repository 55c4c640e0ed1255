/**
 * Which rows a rule lets a principal reach, as plain data for `toDrizzle`, `toTypeOrm`, `toPrisma`
 * and `toMongoose`. A `path` of more than one name leads through related rows, of which any may
 * match. A condition is true or false for each row, and never SQL's NULL.
 */
export type Condition =
  | { readonly kind: 'all' | 'none' }
  | { readonly kind: 'and' | 'or'; readonly conditions: readonly Condition[] }
  | { readonly kind: 'not'; readonly condition: Condition }
  /** One of the rows at `path` meets the whole condition. */
  | { readonly kind: 'some'; readonly path: readonly string[]; readonly condition: Condition }
  | FieldCondition;

export type FieldCondition =
  /** The field, as text, is `id`. Null never matches. Nor does a list that holds it, if `notInList` is set. */
  | {
      readonly kind: 'id';
      readonly path: readonly string[];
      readonly id: string;
      readonly notInList?: true;
    }
  /** The field is strictly equal to `value`. */
  | { readonly kind: 'value'; readonly path: readonly string[]; readonly value: FixedValue }
  /** The field stands in this order to `value`. Null never does. */
  | {
      readonly kind: 'order';
      readonly path: readonly string[];
      readonly operator: 'lt' | 'lte' | 'gt' | 'gte';
      readonly value: OrderedValue;
    };

export type FixedValue = string | number | bigint | boolean | null;
export type OrderedValue = number | bigint | Date;

export const ALL: Condition = Object.freeze({ kind: 'all' });
export const NONE: Condition = Object.freeze({ kind: 'none' });

/** Joins conditions, so that `all` and `none` only ever stand alone and a group has two parts or more. */
export function join(kind: 'and' | 'or', parts: readonly Condition[]): Condition {
  const [neutral, decisive] = kind === 'and' ? [ALL, NONE] : [NONE, ALL];
  if (parts.some((part) => part.kind === decisive.kind)) return decisive;
  const conditions = parts.filter((part) => part.kind !== neutral.kind);
  return conditions.length > 1 ? { kind, conditions } : (conditions[0] ?? neutral);
}

export function negate(condition: Condition): Condition {
  if (condition.kind === 'all') return NONE;
  if (condition.kind === 'none') return ALL;
  return condition.kind === 'not' ? condition.condition : { kind: 'not', condition };
}

export function some(path: readonly string[], condition: Condition): Condition {
  return condition.kind === 'none' ? NONE : { kind: 'some', path, condition };
}
