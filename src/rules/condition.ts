/**
 * Which rows a rule lets a principal reach, as plain data for `toDrizzle`, `toTypeOrm` and
 * `toPrisma`. A `path` of more than one name leads through related rows, of which any may match.
 */
export type Condition =
  | { readonly kind: 'all' | 'none' }
  | { readonly kind: 'and' | 'or'; readonly conditions: readonly Condition[] }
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
  | { readonly kind: 'value'; readonly path: readonly string[]; readonly value: FixedValue };

export type FixedValue = string | number | bigint | boolean | null;

export const ALL: Condition = Object.freeze({ kind: 'all' });
export const NONE: Condition = Object.freeze({ kind: 'none' });

/** Joins conditions, so that `all` and `none` only ever stand alone and a group has two parts or more. */
export function join(kind: 'and' | 'or', parts: readonly Condition[]): Condition {
  const [neutral, decisive] = kind === 'and' ? [ALL, NONE] : [NONE, ALL];
  if (parts.some((part) => part.kind === decisive.kind)) return decisive;
  const conditions = parts.filter((part) => part.kind !== neutral.kind);
  return conditions.length > 1 ? { kind, conditions } : (conditions[0] ?? neutral);
}
