import { andThen, firstOtherThan, type MaybePromise } from '../maybe-promise.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Condition } from './condition.js';
import { type Context, Target, type TargetEvaluator } from './context.js';
import type { Rule } from './rule.js';
import type { Unmet, Verdict } from './verdict.js';

/** What one object does not tell. */
interface OpenQuestion {
  readonly target: Target;
  readonly condition: Condition;
  readonly unmet: Unmet;
}

/**
 * The objects of `{ ids }`. A part of a rule holds if it holds for each of them. They are loaded
 * together when a part first needs one, and the database is asked about all of them at once.
 */
export class TargetList extends Target {
  private readonly members: readonly Target[];
  /** By part of the rule, the object at which it failed. */
  readonly refused = new Map<Rule, Target>();

  constructor(
    override readonly type: ResourceType,
    count: number,
    private readonly loadAll: () => MaybePromise<readonly unknown[]>,
  ) {
    super(type, undefined);
    this.members = Array.from({ length: count }, (_none, index) => {
      const load = (): MaybePromise<unknown> => andThen(this.read(), (all) => all[index]);
      return new Target(type, undefined, load);
    });
  }

  /** Gives the list, whichever tenants its objects are in. No rule reads it as one object. */
  override read(): MaybePromise<readonly unknown[]> {
    return andThen(this.loadAll(), (objects) => (this.object = objects));
  }

  override inTenant(context: Context): MaybePromise<Verdict> {
    const decided = this.decidePart(context, (inner, member) => member.inTenant(inner));
    return andThen(decided, (verdict) => {
      this.wasRead = true;
      return (this.tenantVerdict = verdict);
    });
  }

  override decidePart(context: Context, decide: TargetEvaluator): MaybePromise<Verdict> {
    const open: OpenQuestion[] = [];
    const inMemory = firstOtherThan<Target, Verdict>(true, this.members, (target) =>
      andThen(decide({ ...context, target }, target), (verdict): Verdict => {
        if (verdict === true) return true;
        const { undecided, ...unmet } = verdict;
        if (!undecided || typeof undecided.condition === 'string' || !target.canAsk)
          return this.refuse(target, unmet);
        open.push({ target, condition: undecided.condition, unmet });
        return true;
      }),
    );
    return andThen(inMemory, (verdict) =>
      verdict === true && open.length > 0 ? this.askAll(open) : verdict,
    );
  }

  private askAll(open: readonly OpenQuestion[]): MaybePromise<Verdict> {
    const inquiry = this.type.startInquiry();
    for (const { target, condition } of open) inquiry.add(target.object as object, condition);
    return andThen(inquiry.answer(), (truths) => {
      const failed = open.find((_one, at) => truths[at] !== true);
      return failed ? this.refuse(failed.target, failed.unmet) : true;
    });
  }

  private refuse(target: Target, unmet: Unmet): Unmet {
    if (!this.refused.has(unmet.rule)) this.refused.set(unmet.rule, target);
    return unmet;
  }

  /** Gives the object that shows how a part was decided: the one at which it failed, else the first. */
  findExample(part: Rule): Target {
    return this.refused.get(part) ?? (this.members[0] as Target);
  }
}
