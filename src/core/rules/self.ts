import { andThen } from '../maybe-promise.js';
import { readField, toText } from '../values.js';
import { type Condition, join, listSpellings, negate } from './condition.js';
import type { Context, Evaluator } from './context.js';
import type { SelfRule } from './rule.js';
import { unknownFor, type Verdict } from './verdict.js';

/** At an endpoint it reads a parameter of the call, and anywhere else a field of the object. */
export function compileSelf(rule: SelfRule): Evaluator {
  const unmet = { rule };
  const path = [rule.param];
  const fieldIs = (id: string): Condition => ({ kind: 'id', path, id, notInList: true });

  const decideParameter = (id: string, { evaluation, isNegated }: Context): Verdict => {
    const given = toText(readField(evaluation.call?.params, rule.param));
    if (!isNegated) return given === id ? true : unmet;
    if (given === id) return unmet;
    const isSomeoneElse = given !== undefined && !mayBeReadAs(given, id);
    if (isSomeoneElse) return true;
    return unknownFor(rule, `'${rule.param}' is no id, or may be another spelling of the caller's`);
  };

  return (context) => {
    const { caller, target, isNegated } = context;
    if (!caller) return unmet;
    if (context.question === 'endpoint') return decideParameter(caller.id, context);
    const rows = isNegated
      ? negate(join('or', listSpellings(caller.id).map(fieldIs)))
      : fieldIs(caller.id);
    return andThen(target?.read(context), (object) =>
      target && object !== undefined ? target.meets(rule, rows) : unmet,
    );
  };
}

/** Whether a text may end up as the id. The caller chooses it, and a pipe or a database reads `007` as 7, and a uuid in any case. */
function mayBeReadAs(given: string, id: string): boolean {
  const plain = (text: string): string => text.replace(/[\s{}-]/g, '').toLowerCase();
  const numbers = [Number(given), Number.parseInt(given), Number.parseFloat(given)];
  return (
    plain(given).replace(/^\+?0*/, '') === plain(id).replace(/^0*/, '') ||
    numbers.some((number) => toText(number) === id)
  );
}
