import { DenialError } from '../errors/denial.js';
import { isPending, type MaybePromise } from '../maybe-promise.js';
import { ALL, type Condition, join, NONE } from './condition.js';
import { describeRule } from './kinds.js';
import { type GroupRule, isGroup, listParts, type Rule } from './rule.js';

/** What the evaluator gives. Only `true` lets a caller in: a rule that is undecided has not held. */
export type Verdict = true | Unmet;

export interface Unmet {
  /** The part that did not hold. */
  readonly rule: Rule;
  /** With this it may hold yet, since the answer depends on rows that have not been looked at. */
  readonly undecided?: Undecided;
  /** The parts of that part which did not hold. */
  readonly causes?: readonly Unmet[];
  /** The object lacks a field that the part reads, and there is no source to ask. */
  readonly lacksData?: boolean;
  /** The answer cannot be known, for the reason that `explain` gives. */
  readonly isUnknown?: true;
  /** Adds, in words, what could not be looked at. It runs only when someone reads the reason. */
  readonly explain?: (notes: string[]) => unknown;
}

interface Undecided {
  /** What is left of the rule. */
  readonly rule: Rule;
  /** The rows for which that holds, or why no query can say. */
  readonly condition: Condition | string;
}

/** Makes the verdict of a rule that holds for the rows of a condition. It is undecided, unless that is all rows or none. */
export function dependsOn(rule: Rule, condition: Condition | string): Verdict {
  if (condition === ALL) return true;
  return condition === NONE ? { rule } : { rule, undecided: { rule, condition } };
}

/** Makes the verdict of a rule whose answer cannot be known. It fails, under `not` too. */
export function unknownFor(rule: Rule, why: string): Unmet {
  return { rule, isUnknown: true, explain: (notes) => notes.push(why) };
}

/** Makes the verdict of a rule from that of the one inside it. */
export function wrapVerdict(rule: Rule, inner: Verdict): Verdict {
  if (inner === true) return true;
  return { rule, undecided: inner.undecided, causes: [inner] };
}

/** Whether a rule failed only for what its object lacks, as far as can be told. */
export function lacksData(verdict: Verdict): boolean {
  if (verdict === true) return false;
  // Verdicts on cyclic data share their causes, and a `Set` visits each once.
  const parts = new Set([verdict]);
  for (const part of parts) {
    if (part.lacksData) return true;
    for (const cause of part.causes ?? []) parts.add(cause);
  }
  return false;
}

/** Gives the rows that a verdict leaves, or why no query can say. */
export function toCondition(verdict: Verdict): Condition | string {
  return verdict === true ? ALL : (verdict.undecided?.condition ?? NONE);
}

/**
 * Decides parts one after another, until one decides the group. It makes no promise unless a part does.
 *
 * @param waited How far it had come, when it had to wait for the verdict of a part.
 */
export function combine<Part, Context>(
  kind: GroupRule['kind'],
  whole: Rule,
  parts: readonly Part[],
  context: Context,
  decide: (part: Part, context: Context) => MaybePromise<Verdict>,
  waited?: { index: number; verdict: Verdict; causes: Unmet[] | undefined },
): MaybePromise<Verdict> {
  let causes = waited?.causes;
  for (let index = waited?.index ?? 0; index < parts.length; index++) {
    const verdict =
      index === waited?.index ? waited.verdict : decide(parts[index] as Part, context);
    if (verdict === true) {
      if (kind === 'anyOf') return true;
      continue;
    }
    if (isPending(verdict)) {
      const progress = { index, causes };
      return verdict.then((awaited) =>
        combine(kind, whole, parts, context, decide, { ...progress, verdict: awaited }),
      );
    }
    if (kind === 'allOf' && !verdict.undecided) return verdict;
    if (causes) causes.push(verdict);
    else causes = [verdict];
  }
  if (causes) return { rule: whole, undecided: joinUndecided(kind, causes), causes };
  // Every part of an `allOf` has held, or an `anyOf` has no part.
  return kind === 'allOf' ? true : { rule: whole };
}

function joinUndecided(kind: GroupRule['kind'], causes: readonly Unmet[]): Undecided | undefined {
  const parts = causes.flatMap(({ undecided }) => undecided ?? []);
  if (parts.length <= 1) return parts[0];
  const conditions = parts.map(({ condition }) => condition);
  const whyNoQuery = conditions.find((condition) => typeof condition === 'string');
  return {
    rule: { kind, rules: parts.map(({ rule }) => rule) },
    condition: whyNoQuery ?? join(kind === 'anyOf' ? 'or' : 'and', conditions as Condition[]),
  };
}

/** A reason takes no further note once it would be longer than this. The tree of `explain` has the rest. */
const MAX_REASON_LENGTH = 300;

/** Makes the denial for a rule that failed. Its reason names the part, and what could not be looked at. */
export function toDenial(unmet: Unmet): DenialError {
  const reason = addNotes(`needs ${describeRule(findFailedPart(unmet))}`, unmet);
  return new DenialError(lacksOnlyScopes(unmet) ? 'insufficient_scope' : 'forbidden', reason);
}

/** Adds the first few notes of a verdict to a reason. */
export function addNotes(reason: string, verdict: Verdict): string {
  const notes: string[] = [];
  if (verdict !== true) collectNotes(verdict, notes, new Set());
  const parts = [reason, ...new Set(notes)].slice(0, 8);
  while (parts.length > 2 && parts.join('; ').length > MAX_REASON_LENGTH) parts.pop();
  return parts.join('; ');
}

function collectNotes(unmet: Unmet, notes: string[], seen: Set<Unmet>): void {
  if (seen.has(unmet)) return;
  seen.add(unmet);
  const { rule, causes = [] } = unmet;
  const [cause] = causes;
  if (rule.kind === 'can' && cause)
    notes.push(
      `${rule.action} of ${rule.resource} fails at ${describeRule(findFailedPart(cause))}`,
    );
  unmet.explain?.(notes);
  for (const one of causes) collectNotes(one, notes, seen);
}

/** Finds the part that failed. Of an `anyOf`, that is what failed in each of its branches. */
function findFailedPart({ rule, causes }: Unmet): Rule {
  if (!causes) return rule;
  if (rule.kind === 'anyOf') return { kind: 'anyOf', rules: causes.map(findFailedPart) };
  const [cause, another] = causes;
  if (!cause || another) return rule;
  if (cause.rule === rule) return findFailedPart(cause);
  // Inside `through`, `anyone` and `platform` too, only what failed is named.
  const inner = rule.kind !== 'not' && 'rule' in rule ? rule.rule : undefined;
  const failedInside = inner && listParts(inner, isGroup).includes(cause.rule);
  return failedInside ? ({ ...rule, rule: findFailedPart(cause) } as Rule) : rule;
}

function lacksOnlyScopes({ rule, causes }: Unmet): boolean {
  if (rule.kind === 'can' && causes) return causes.every(lacksOnlyScopes);
  return listParts(rule, isGroup).every((part) =>
    isGroup(part) ? part.rules.length > 0 : part.kind === 'scope',
  );
}
