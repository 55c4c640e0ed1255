// Remembers what rules say of the objects of one resource, for one caller. An object that tells is
// decided at once. The others wait for the next turn of the event loop, and then share one query.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Candidate } from '../../core/fields/level.js';
import { andThen, attempt, isPending, type MaybePromise } from '../../core/maybe-promise.js';
import { decideTogether, makeQuickTest, type Outcome } from '../../core/policies/decide-lists.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { Truth } from '../../core/rules/condition.js';
import type { Evaluation } from '../../core/rules/context.js';
import type { Rule } from '../../core/rules/rule.js';

/** The objects that one rule is put to together. */
interface Batch {
  /** Whether each passes. None does until the batch is decided. */
  readonly passes: Map<unknown, boolean>;
  /** It is cleared once the batch is decided. If that fails, it stays. */
  deciding: Promise<void> | undefined;
}

/** The batches that wait for the same turn. */
interface Round {
  readonly batches: Map<Rule, Batch>;
  /** For each of them, in their order, whether its objects pass. */
  readonly decisions: Promise<Promise<boolean[]>[]>;
}

type QuickTest = (object: unknown) => Truth;

const CANNOT_TELL: QuickTest = () => undefined;

export class ResourceOutcomes {
  private readonly known = new Map<Rule, WeakMap<object, Batch>>();
  private readonly quickTests = new Map<Rule, QuickTest>();
  private waiting: Round | undefined;

  constructor(
    private readonly type: ResourceType,
    private readonly findEvaluation: () => MaybePromise<Evaluation>,
    private readonly isMutation: boolean,
  ) {}

  test(rule: Rule, candidates: readonly Candidate[]): MaybePromise<Outcome[]> {
    const found = this.findOrAdd(rule, candidates);
    const read = (): Outcome[] =>
      found.map((one, at) => {
        const passes = typeof one === 'boolean' ? one : one.passes.get(candidates[at]?.object);
        return passes ? 'holds' : 'fails';
      });
    const waits = found.flatMap((one) => (typeof one === 'boolean' ? [] : (one.deciding ?? [])));
    return waits.length === 0 ? read() : Promise.all(new Set(waits)).then(read);
  }

  /**
   * Lets the rules of these fields share the query that says whether the objects may be read at all.
   * A rule that runs the app's code is left for later, since it must not see a hidden object.
   */
  addFieldRules(fields: Iterable<string>, candidates: readonly Candidate[]): void {
    if (!this.type.hasSource) return;
    for (const name of fields) {
      const rule = this.type.policy?.read?.get(name) ?? true;
      if (rule !== true && this.findQuickTest(rule) !== CANNOT_TELL)
        this.findOrAdd(rule, candidates);
    }
  }

  forget(objects: readonly unknown[]): void {
    for (const batches of this.known.values())
      for (const object of objects) batches.delete(object as object);
  }

  /** Gives for each object whether it passes, or else the batch that says so. */
  private findOrAdd(rule: Rule, candidates: readonly Candidate[]): (boolean | Batch)[] {
    const quickTest = this.findQuickTest(rule);
    const batches = this.known.get(rule);
    return candidates.map(
      ({ object }) => batches?.get(object as object) ?? quickTest(object) ?? this.add(rule, object),
    );
  }

  /** It serves for one turn of the event loop, since a rule may read the time and a subscription may last for days. */
  private findQuickTest(rule: Rule): QuickTest {
    const known = this.quickTests.get(rule);
    if (known) return known;
    setImmediate(() => this.quickTests.delete(rule));
    // A rule that waits or throws is left to the batch.
    const made = attempt(
      () => this.evaluateAnew((evaluation) => makeQuickTest(rule, evaluation, this.type)),
      () => undefined,
    );
    const quickTest = made && !isPending(made) ? made : CANNOT_TELL;
    this.quickTests.set(rule, quickTest);
    return quickTest;
  }

  private add(rule: Rule, object: unknown): Batch {
    const round = (this.waiting ??= this.startRound());
    const batch = round.batches.get(rule) ?? startBatch(round, rule);
    batch.passes.set(object, false);
    if (!this.known.has(rule)) this.known.set(rule, new WeakMap());
    if (typeof object === 'object' && object !== null) this.known.get(rule)?.set(object, batch);
    return batch;
  }

  private startRound(): Round {
    const batches = new Map<Rule, Batch>();
    const decisions = nextTurn().then(() => {
      this.waiting = undefined;
      const asked = Array.from(
        batches,
        ([rule, { passes }]) => [rule, [...passes.keys()]] as const,
      );
      return this.evaluateAnew((evaluation) => decideTogether(asked, evaluation, this.type));
    });
    return { batches, decisions };
  }

  /** A resolver may have changed an object since it was last decided. */
  private evaluateAnew<Result>(
    work: (evaluation: Evaluation) => MaybePromise<Result>,
  ): MaybePromise<Result> {
    return andThen(this.findEvaluation(), (evaluation) => {
      evaluation.forgetObjects();
      evaluation.mayHaveWritten = this.isMutation;
      return work(evaluation);
    });
  }
}

function startBatch({ batches, decisions }: Round, rule: Rule): Batch {
  const batch: Batch = { passes: new Map(), deciding: undefined };
  const place = batches.size;
  batches.set(rule, batch);
  batch.deciding = decisions.then(async (all) => {
    const passes = await all[place];
    let at = 0;
    for (const object of batch.passes.keys()) batch.passes.set(object, passes?.[at++] === true);
    batch.deciding = undefined;
  });
  // Nothing waits for the rule of a field whose objects are all hidden.
  batch.deciding.catch(() => undefined);
  return batch;
}
