import type { Condition } from '../core/rules/condition.js';
import { compare } from './compare.js';
import { group, not, type Shape, type Test } from './model.js';
import { fail, NO_CONDITION, refuser } from './refuse.js';

type AtPath = Extract<Condition, { path: unknown }>;

/** The test for the rows that, fully loaded, would meet the condition in memory. */
export function translate(adapter: string, condition: Condition, model: Shape): Test {
  /** @param isNegated The test will be negated, so it must also hold wherever the answer is unknown. */
  function visit(
    part: Condition | undefined,
    shape: Shape,
    above: readonly string[],
    isNegated: boolean,
  ): Test {
    switch (part?.kind) {
      case 'all':
      case 'none':
        return part.kind === 'all';
      case 'and':
      case 'or':
        if (part.conditions.length === 0) return isNegated && part.kind === 'and';
        return group(
          part.kind,
          part.conditions.map((one) => visit(one, shape, above, isNegated)),
        );
      case 'not':
        return not(visit(part.condition, shape, above, !isNegated));
      case 'some':
      case 'id':
      case 'value':
      case 'order':
        return follow(part, 0, shape, [...above, ...part.path], isNegated);
      default:
        return fail(adapter, NO_CONDITION);
    }
  }

  function follow(
    part: AtPath,
    depth: number,
    shape: Shape,
    whole: readonly string[],
    isNegated: boolean,
  ): Test {
    const refuse = refuser(adapter, whole);
    const name = part.path[depth] ?? '';
    const isLast = depth === part.path.length - 1;
    const field =
      shape.fields.get(name) ??
      refuse(`${shape.name} has no column or relation '${name}'.${shape.hint ?? ''}`);
    if (field.problem) return refuse(field.problem);
    if (field.kind === 'column') {
      return isLast && part.kind !== 'some'
        ? compare(part, field.column, isNegated, refuse)
        : refuse(`'${name}' is a column, and a path cannot lead into one.`);
    }

    const asksIfAbsent = isLast && part.kind === 'value' && part.value === null;
    if (asksIfAbsent && field.kind === 'relation') {
      if (field.isList) refuse(`'${name}' is a list, which is never null. Use { none: ... }.`);
      return not({
        kind: 'related',
        relation: field,
        joins: field.joins?.(refuse) ?? [],
        test: true,
      });
    }

    const inside = (inner: Shape): Test => {
      if (!isLast) return follow(part, depth + 1, inner, whole, isNegated);
      if (part.kind === 'some') return visit(part.condition, inner, whole, isNegated);
      return refuse(`'${name}' is not a column. Name one, as in '${name}.id'.`);
    };
    if (field.kind === 'embedded') return inside(field.shape);
    const joins = field.joins?.(refuse) ?? [];
    const test = inside(field.target());
    return test && { kind: 'related', relation: field, joins, test };
  }

  return visit(condition, model, [], false);
}
