import { isPending, type MaybePromise } from '../maybe-promise.js';
import { ALL, type Condition, join, NONE } from './condition.js';
import type { Context } from './context.js';
import type { GroupRule, Rule } from './rule.js';

/** What the evaluator gives: the rule holds, it fails, or a part of it is still open. */
export type Verdict = true | Unmet;

export type Evaluator = (context: Context) => MaybePromise<Verdict>;

export interface Unmet {
  /** The part that did not hold. */
  readonly rule: Rule;
  /** With this, it may hold yet. */
  readonly open?: Open;
  /** The parts of that part which did not hold. */
  readonly causes?: readonly Unmet[];
  /** Adds, in words, what could not be looked at. It runs only when someone reads the reason. */
  readonly explain?: (notes: string[]) => unknown;
}

interface Open {
  /** What is left of the rule. */
  readonly rule: Rule;
  /** The rows for which that holds, or why no query can say. */
  readonly condition: Condition | string;
}

export function openAs(rule: Rule, condition: Condition | string): Verdict {
  if (condition === ALL) return true;
  return condition === NONE ? { rule } : { rule, open: { rule, condition } };
}

/** The rule fails, under `not` too. */
export function unknownFor(rule: Rule, why: string): Unmet {
  return { rule, explain: (notes) => notes.push(why) };
}

/** For a function of the row, where there is no row to give it. */
export function inexpressible(rule: Rule, { asks }: Context, why: string): Verdict {
  return asks === 'query' || asks === 'data' ? openAs(rule, why) : unknownFor(rule, why);
}

/** The verdict of a rule from that of the one inside it. */
export function around(rule: Rule, inner: Verdict): Verdict {
  return inner === true || { rule, open: inner.open, causes: [inner] };
}

/** The rows that a verdict leaves, or why no query can say. */
export function toCondition(verdict: Verdict): Condition | string {
  return verdict === true ? ALL : (verdict.open?.condition ?? NONE);
}

/** An `anyOf` is known not to hold when all its parts are, and an `allOf` when any is. */
export function groupIn({ isNegated }: Context, kind: GroupRule['kind']): GroupRule['kind'] {
  return isNegated === (kind === 'anyOf') ? 'allOf' : 'anyOf';
}

/** Decides parts one after another, until one settles the group. It makes no promise unless a part does. */
export function combine<Part>(
  kind: GroupRule['kind'],
  whole: Rule,
  parts: readonly Part[],
  context: Context,
  decide: (part: Part, context: Context) => MaybePromise<Verdict>,
  /** How far it had come, when it had to wait for the verdict of a part. */
  waited?: { index: number; verdict: Verdict; causes: Unmet[] | undefined },
): MaybePromise<Verdict> {
  let causes = waited?.causes;
  for (let index = waited?.index ?? 0; index < parts.length; index++) {
    const verdict =
      index === waited?.index ? waited.verdict : decide(parts[index] as Part, context);
    if (verdict === true) {
      if (kind === 'anyOf') return true;
    } else if (isPending(verdict)) {
      const at = { index, causes };
      return verdict.then((settled) =>
        combine(kind, whole, parts, context, decide, { ...at, verdict: settled }),
      );
    } else if (kind === 'allOf' && !verdict.open) return verdict;
    else if (causes) causes.push(verdict);
    else causes = [verdict];
  }
  if (!causes) return kind === 'allOf' || { rule: whole };
  return { rule: whole, open: joinOpen(kind, causes), causes };
}

export function evaluatePart(part: Evaluator, context: Context): MaybePromise<Verdict> {
  return part(context);
}

function joinOpen(kind: GroupRule['kind'], causes: readonly Unmet[]): Open | undefined {
  const opens = causes.flatMap(({ open }) => open ?? []);
  if (opens.length <= 1) return opens[0];
  const conditions = opens.map(({ condition }) => condition);
  return {
    rule: { kind, rules: opens.map(({ rule }) => rule) },
    condition:
      conditions.find((condition) => typeof condition === 'string') ??
      join(kind === 'anyOf' ? 'or' : 'and', conditions as Condition[]),
  };
}
