// Decides a rule on one object for many principals. The evaluator runs for each, as for `can`. What
// it leaves for the database is answered from one load of the object's data.
import { isPending } from '../maybe-promise.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Principal } from '../principal/principal.js';
import { type Condition, join, listSpellings } from '../rules/condition.js';
import { type Evaluation, Target } from '../rules/context.js';
import { compileRule } from '../rules/evaluate.js';
import type { Rule } from '../rules/rule.js';
import { withinTenant } from '../rules/tenant-boundary.js';
import { toCondition } from '../rules/verdict.js';
import { loadData } from './stored-data.js';
import { ANY_CALLER, isOnWay, WayFinder } from './ways.js';

/** After this many principals, or forms, other requests get their turn. */
const PER_TURN = 100;

/**
 * Tells for each principal whether the rule holds.
 *
 * @param nextTurn Waits for the next turn of the event loop.
 */
export async function decideForEach(
  principals: readonly (Principal | undefined)[],
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType | undefined,
  object: unknown,
  nextTurn: () => Promise<void>,
): Promise<boolean[]> {
  const passes = principals.map(() => false);
  if (object === undefined && type?.hasTenant) return passes;
  const evaluate = compileRule(rule);

  // Most principals leave the same condition, but for their id.
  const forms = new Forms();
  const byForm = new Map<Condition, number[]>();
  for (const [index, principal] of principals.entries()) {
    if (endsTurn(index)) await nextTurn();
    const target = new Target(type, object);
    const context = evaluation.forCaller(principal).contextFor(target);
    const decided = withinTenant(rule, evaluate, context, [target]);
    const verdict = isPending(decided) ? await decided : decided;
    const rows = toCondition(verdict);
    if (verdict === true) passes[index] = true;
    else if (verdict.undecided && typeof rows !== 'string') {
      const form = forms.find(rows, principal?.id);
      if (!byForm.get(form)?.push(index)) byForm.set(form, [index]);
    }
  }
  if (byForm.size === 0 || !type?.hasSource) return passes;

  const { row, shape } = await loadData(type, object, {
    kind: 'or',
    conditions: [...byForm.keys()],
  });
  const finder = new WayFinder(rule);
  // Where the source could not load all that the rule reads, it is asked as `can` would ask.
  const inquiry = type.startInquiry();
  const asked: number[] = [];
  for (const [at, [form, indexes]] of [...byForm].entries()) {
    if (endsTurn(at)) await nextTurn();
    const ways = finder.find(form, row, shape);
    for (const index of indexes) {
      const id = principals[index]?.id;
      const own = ways.filter((way) => isOnWay(way, id));
      passes[index] = own.some(({ needs }) => needs.length === 0);
      if (passes[index] || own.length === 0) continue;
      inquiry.add(object as object, fillIn(form, id ?? '', false));
      asked.push(index);
    }
  }
  const answers = await inquiry.answer();
  for (const [at, index] of asked.entries()) passes[index] = answers[at] === true;
  return passes;
}

function endsTurn(done: number): boolean {
  return done > 0 && done % PER_TURN === 0;
}

/** Gives one object for all conditions that are the same, once the caller's id is taken out. */
class Forms {
  private readonly byText = new Map<string, Condition>();
  private readonly numbers = new Map<Condition, number>();

  find(whole: Condition, callerId: string | undefined): Condition {
    const spellings = callerId === undefined ? [] : listSpellings(callerId);
    // Under `not`, `ANY_CALLER` stands for a uuid in both its cases. One in mixed case stays as it is.
    const negatedIds = spellings.length > 2 ? [] : spellings;
    // The turns of a loop share their parts.
    const seen = {
      held: new Map<Condition, Condition>(),
      negated: new Map<Condition, Condition>(),
    };

    const visit = (part: Condition, isNegated: boolean): Condition => {
      const known = isNegated ? seen.negated : seen.held;
      const form = known.get(part) ?? build(part, isNegated);
      known.set(part, form);
      return form;
    };
    const build = (part: Condition, isNegated: boolean): Condition => {
      if ('conditions' in part) {
        const conditions = part.conditions.map((one) => visit(one, isNegated));
        return this.share({ ...part, conditions }, conditions.map(this.number).join());
      }
      if ('condition' in part) {
        const condition = visit(part.condition, part.kind === 'not' ? !isNegated : isNegated);
        return this.share({ ...part, condition }, this.number(condition));
      }
      if (part.kind !== 'id') return this.share(part, describeValue(part));
      const isCaller = isNegated ? negatedIds.includes(part.id) : part.id === callerId;
      const test = isCaller ? { ...part, id: ANY_CALLER } : part;
      return this.share(test, `${String(test.notInList)} ${test.id}`);
    };
    return visit(whole, false);
  }

  private readonly number = (form: Condition): string => String(this.numbers.get(form));

  /** @param detail Tells it from the others of its kind and path. */
  private share(form: Condition, detail: string): Condition {
    const text = `${form.kind} ${'path' in form ? form.path.join('.') : ''} ${detail}`;
    const known = this.byText.get(text);
    if (known) return known;
    this.byText.set(text, form);
    this.numbers.set(form, this.numbers.size);
    return form;
  }
}

function describeValue(test: Condition): string {
  if (!('value' in test)) return '';
  const { value } = test;
  const text = typeof value === 'object' ? value?.getTime() : value;
  return `${'operator' in test ? test.operator : ''} ${typeof value} ${String(text)}`;
}

/** Puts a caller's id back into a form. */
function fillIn(form: Condition, id: string, isNegated: boolean): Condition {
  if ('conditions' in form)
    return { ...form, conditions: form.conditions.map((part) => fillIn(part, id, isNegated)) };
  if ('condition' in form) {
    const isInnerNegated = form.kind === 'not' ? !isNegated : isNegated;
    return { ...form, condition: fillIn(form.condition, id, isInnerNegated) };
  }
  if (form.kind !== 'id' || form.id !== ANY_CALLER) return form;
  const ids = isNegated ? listSpellings(id) : [id];
  return join(
    'or',
    ids.map((one) => ({ ...form, id: one })),
  );
}
