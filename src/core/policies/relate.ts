import { andThen, type MaybePromise } from '../maybe-promise.js';
import { join, negate } from '../rules/condition.js';
import { type Context, principalIn } from '../rules/context.js';
import { standsForObject } from '../rules/meets.js';
import type { RelationRule } from '../rules/rule.js';
import { ANY_ROW, type Target } from '../rules/target.js';
import { inexpressible, openAs, unknownFor, type Verdict } from '../rules/verdict.js';
import { type DataRelation, isDataRelation, isFieldRelation } from './field-relations.js';
import { type Reading, specText } from './match-spec.js';
import type { Relation } from './relation-resolver.js';

/** The verdict of one relation, for the object of the context. `rule` is the part that names it. */
export function relate(
  name: string,
  relation: Relation<unknown>,
  rule: RelationRule,
  context: Context,
  object: unknown,
): MaybePromise<Verdict> {
  const { isNegated } = context;
  if (isDataRelation(relation)) return relateByData(relation, rule, context);
  const principal = principalIn(context);
  if (!principal) return { rule };
  if (context.steps && standsForObject(object)) return context.steps.unloaded(rule);
  if (object !== ANY_ROW) {
    return andThen(relation(principal, object), (answer) => {
      if (typeof answer === 'boolean') return answer !== isNegated || { rule };
      return isNegated
        ? unknownFor(rule, `relation '${name}' gave neither true nor false`)
        : { rule };
    });
  }
  // An app's own `condition` says where the relation holds, and not where it is known not to.
  if (isFieldRelation(relation) && !isNegated && context.asks !== 'data')
    return openAs(rule, join('or', [relation.condition(principal)]));
  return inexpressible(
    rule,
    context,
    `relation '${name}' of '${rule.resource}' is a function, which no query can express. Define it with byField() or matches(), or use filter().`,
  );
}

function relateByData(relation: DataRelation, rule: RelationRule, context: Context): Verdict {
  const { isNegated, caller, evaluation } = context;
  const reading: Reading = {
    id: caller?.id,
    principal: () => principalIn(context),
    now: () => evaluation.now,
  };
  const rows = relation.rows(reading, isNegated);
  const { lacked } = reading;
  const verdict = (context.target as Target).meets(rule, isNegated ? negate(rows) : rows);
  if (verdict === true || !lacked || !caller) return verdict;
  return {
    ...verdict,
    causes: [unknownFor(rule, `the caller has no value for ${specText(lacked)}`)],
  };
}
