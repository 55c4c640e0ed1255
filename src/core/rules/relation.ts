import { andThen, isPending, type MaybePromise } from '../maybe-promise.js';
import {
  type DataRelation,
  isDataRelation,
  isFieldRelation,
  type LateValue,
  type Reading,
  specText,
} from '../policies/field-relations.js';
import type { Relation } from '../policies/policy.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Principal } from '../principal/principal.js';
import { type Condition, join, negate, standsForObject } from './condition.js';
import {
  ANY_ROW,
  type Context,
  groupIn,
  inexpressible,
  principalIn,
  type Target,
} from './context.js';
import type { RelationRule } from './rule.js';
import { combine, dependsOn, unknownFor, type Verdict } from './verdict.js';

/** Enough for one object with its related ones. A list needs none kept. */
const KEPT_ANSWERS = 100;

/** Decides whether the caller has any of the rule's relations to the object. None holds for a missing object. */
export function decideRelation(
  rule: RelationRule,
  context: Context,
  object: unknown,
): MaybePromise<Verdict> {
  const type = context.target?.type;
  if (!type || object === undefined) return { rule };
  const { names } = rule;
  if (names.length === 1) return decideOne(type, names[0] as string, rule, context, object);
  return combine(groupIn(context, 'anyOf'), rule, putDataFirst(type, names), context, (name) =>
    decideOne(type, name, rule, context, object),
  );
}

/** Orders relations so that a function of the app runs only if no field has decided. */
export function putDataFirst(
  { relations }: ResourceType,
  names: readonly string[],
): readonly string[] {
  const isData = (name: string): boolean => isFieldRelation(relations.get(name) ?? {});
  return names.every(isData)
    ? names
    : [...names.filter(isData), ...names.filter((name) => !isData(name))];
}

function decideOne(
  type: ResourceType,
  name: string,
  rule: RelationRule,
  context: Context,
  object: unknown,
): MaybePromise<Verdict> {
  const relation = type.findRelation(name, rule);
  if (isDataRelation(relation)) return decideByData(relation, rule, context);

  const { isNegated } = context;
  const principal = principalIn(context);
  if (!principal) return { rule };
  if (context.steps && standsForObject(object)) return context.steps.unloaded(rule);
  if (object !== ANY_ROW) {
    return andThen(callRelation(relation, principal, object, context), (answer) => {
      const wanted = !isNegated;
      if (answer === wanted) return true;
      if (!isNegated || typeof answer === 'boolean') return { rule };
      return unknownFor(rule, `relation '${name}' gave neither true nor false`);
    });
  }
  // An app's own `condition` says where the relation holds, and not where it is known not to.
  if (isFieldRelation(relation) && !isNegated && context.question !== 'dataOnly')
    return dependsOn(rule, join('or', [relation.condition(principal)]));
  return inexpressible(
    rule,
    context,
    `relation '${name}' of '${rule.resource}' is a function, which no query can express. Define it with byField() or matches(), or use filter().`,
  );
}

/** Calls a relation that is a function. Where a rule is decided again to explain it, the first answer stands. */
function callRelation(
  relation: Relation<unknown>,
  principal: Principal,
  object: unknown,
  { evaluation, standing }: Context,
): MaybePromise<unknown> {
  const answers = (evaluation.answers ??= []);
  const before =
    evaluation.compile &&
    answers.find(
      (one) => one.relation === relation && one.object === object && one.standing === standing,
    );
  if (before) return before.answer;
  const given = relation(principal, object);
  // An ORM's query would run again each time that it is awaited.
  const answer = isPending(given) ? Promise.resolve(given) : given;
  if (answers.length < KEPT_ANSWERS) answers.push({ relation, object, standing, answer });
  return answer;
}

/** Decides a relation that `byField` or `matches` made. */
function decideByData(relation: DataRelation, rule: RelationRule, context: Context): Verdict {
  const { isNegated, caller } = context;
  const { rows, lacked } = findRows(relation, context);
  const verdict = (context.target as Target).meets(rule, isNegated ? negate(rows) : rows);
  if (verdict === true || !lacked || !caller) return verdict;
  return {
    ...verdict,
    causes: [unknownFor(rule, `the caller has no value for ${specText(lacked)}`)],
  };
}

/** Makes the condition of a relation. One that comes from a long list of the caller's is kept for the next object. */
function findRows(
  relation: DataRelation,
  context: Context,
): { rows: Condition; lacked?: LateValue } {
  const { isNegated, caller, evaluation, standing } = context;
  const kept = evaluation.longConditions?.find(
    ({ relation: other, context: before }) =>
      other === relation &&
      before.caller === caller &&
      before.standing === standing &&
      before.isNegated === isNegated,
  );
  if (kept) return kept;

  const reading: Reading = {
    id: caller?.id,
    principal: () => principalIn(context),
    now: () => evaluation.now,
  };
  const rows = relation.rows(reading, isNegated);
  const { lacked } = reading;
  if (reading.readLongList)
    (evaluation.longConditions ??= []).push({ relation, context, rows, lacked });
  return { rows, lacked };
}
