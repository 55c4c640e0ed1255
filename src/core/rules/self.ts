import { andThen } from '../maybe-promise.js';
import { readField, toText } from '../values.js';
import { type Condition, join, negate } from './condition.js';
import { spellingsOf } from './meets.js';
import type { SelfRule } from './rule.js';
import { type Evaluator, unknownFor } from './verdict.js';

/** At an endpoint it reads a parameter of the call, and anywhere else a field of the object. */
export function compileSelf(rule: SelfRule): Evaluator {
  const unmet = { rule };
  const path = [rule.param];
  const holding = (id: string): Condition => ({ kind: 'id', path, id, notInList: true });
  return (context) => {
    const { caller, target, isNegated } = context;
    if (!caller) return unmet;
    if (context.asks === 'endpoint') {
      const given = toText(readField(context.evaluation.call?.params, rule.param));
      if (given === caller.id) return !isNegated || unmet;
      if (!isNegated) return unmet;
      return (
        (given !== undefined && !mayBeReadAs(given, caller.id)) ||
        unknownFor(rule, `'${rule.param}' is no id, or may be another spelling of the caller's`)
      );
    }
    const rows = isNegated
      ? negate(join('or', spellingsOf(caller.id).map(holding)))
      : holding(caller.id);
    return andThen(target?.read(context), (object) =>
      target && object !== undefined ? target.meets(rule, rows) : unmet,
    );
  };
}

/** The caller chooses the text, and a pipe or a database reads `007` as 7, and a uuid in any case. */
function mayBeReadAs(given: string, id: string): boolean {
  const plain = (text: string): string => text.replace(/[\s{}-]/g, '').toLowerCase();
  const numbers = [Number(given), Number.parseInt(given), Number.parseFloat(given)];
  return (
    plain(given).replace(/^\+?0*/, '') === plain(id).replace(/^0*/, '') ||
    numbers.some((number) => toText(number) === id)
  );
}
