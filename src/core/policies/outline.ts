// Writes a rule out at start-up as a query would, to see whether it ends and how deep it goes.
import { ALL, type Condition, join, negate, NONE, some } from '../rules/condition.js';
import { describeRule } from '../rules/kinds.js';
import {
  type ActionFinder,
  type CanRule,
  hasKind,
  leavesLoop,
  listChildren,
  type Rule,
  type ThroughRule,
} from '../rules/rule.js';

/** A rule with all its actions and steps written out may have this many parts, and this many steps in a row. */
const MAX_PARTS = 5000;
const MAX_STEPS = 100;

const TOO_LARGE = `written out, it has more than ${MAX_PARTS} parts or ${MAX_STEPS} steps in a row. Lower a depth, or follow fewer fields.`;

/** Stands for any test of the caller or of a row. */
const A_TEST: Condition = { kind: 'value', path: [], value: null };

interface Place {
  readonly isNegated: boolean;
  /** How many steps led here. */
  readonly length: number;
  /** The last of them. */
  readonly last?: ThroughRule;
  /** How often each step with a depth was taken, of those that can be reached again. */
  readonly taken: ReadonlyMap<Rule, number>;
  /** The actions that were entered since the last step with a depth. */
  readonly entered: readonly Rule[];
}

/** A step that is written out once, however many turns of a loop lead to it. */
interface Shared {
  readonly condition: Condition;
  /** The most steps in a row, from this one on. */
  readonly length: number;
}

/** Gives the form of the rule's condition, with its real steps and made-up tests. For a rule that is endless or too large it gives the mistake. */
export function outlineRule(whole: Rule, findAction: ActionFinder): Condition | string {
  const shared = { held: new Map<Rule, Shared>(), negated: new Map<Rule, Shared>() };
  let problem: string | undefined;
  let parts = 0;
  let longest = 0;

  function outline(rule: Rule, place: Place): Condition {
    if (++parts > MAX_PARTS || longest > MAX_STEPS) problem ??= TOO_LARGE;
    if (problem) return NONE;
    if (rule.kind === 'can') return outlineAction(rule, place);
    if (rule.kind === 'through') return outlineStep(rule, place);
    if (rule.kind === 'not')
      return negate(outline(rule.rule, { ...place, isNegated: !place.isNegated }));

    const inner = listChildren(rule).map((part) => outline(part, place));
    // What `platform` asks of rows is asked of other tenants' too, so each turn of a loop differs from the next.
    if (rule.kind === 'platform' && hasKind(rule, ['relation', 'can', 'through']))
      return join('or', [{ kind: 'value', path: [], value: parts }, ...inner]);
    return inner.length > 0 ? join(rule.kind === 'allOf' ? 'and' : 'or', inner) : A_TEST;
  }

  function outlineAction(rule: CanRule, place: Place): Condition {
    const action = findAction(rule);
    if (!action) return A_TEST;
    if (place.entered.includes(action))
      problem ??= `${describeRule(rule)} reaches itself. Give a through() on the way a depth, as in { depth: 10 }.`;
    return outline(action, { ...place, entered: [...place.entered, action] });
  }

  function outlineStep(rule: ThroughRule, place: Place): Condition {
    const { last, taken, isNegated, length } = place;
    if (!last || taken.size === 0 || !leavesLoop(last, rule, findAction))
      return follow(rule, place);

    const known = isNegated ? shared.negated : shared.held;
    const before = longest;
    let step = known.get(rule);
    if (!step) {
      longest = length;
      const condition = follow(rule, { ...place, taken: new Map() });
      known.set(rule, (step = { condition, length: longest - length }));
    }
    longest = Math.max(before, length + step.length);
    return step.condition;
  }

  function follow(rule: ThroughRule, place: Place): Condition {
    const path = rule.field.split('.');
    const times = place.taken.get(rule) ?? 0;
    // Past the depth nothing is known, which fails under `not` too.
    if (times === rule.depth) return some(path, place.isNegated ? ALL : NONE);

    const next = { ...place, length: place.length + 1, last: rule };
    longest = Math.max(longest, next.length);
    if (rule.depth === undefined) return some(path, outline(rule.rule, next));
    const taken = new Map(place.taken).set(rule, times + 1);
    return some(path, outline(rule.rule, { ...next, taken, entered: [] }));
  }

  const condition = outline(whole, { isNegated: false, length: 0, taken: new Map(), entered: [] });
  return problem ?? (longest > MAX_STEPS ? TOO_LARGE : condition);
}
