import { DenialError } from '../errors/denial.js';
import { andThen, firstOtherThan, isPending, type MaybePromise } from '../maybe-promise.js';
import { explainFailure } from '../questions/explain.js';
import { describeExamples } from '../questions/notes.js';
import {
  ANY_ROW,
  type Context,
  type Evaluation,
  IN_TENANT,
  NO_OBJECT,
  Target,
} from '../rules/context.js';
import { compileRule } from '../rules/evaluate.js';
import { hasKind, listChildren, type Rule } from '../rules/rule.js';
import { TargetList } from '../rules/target-list.js';
import { withinTenant } from '../rules/tenant-boundary.js';
import { addNotes, toDenial, type Unmet, type Verdict } from '../rules/verdict.js';
import type { ResourceType } from './resource-type.js';

/** `undefined` when the rule holds. A `DenialError` is costly to make, and most askers need none. */
export type Refusal = (() => DenialError) | undefined;

/** Decides a rule on its objects, tenant included, and asks the database what they do not tell. */
export function decide(
  rule: Rule,
  context: Context,
  targets: readonly Target[],
): MaybePromise<Verdict> {
  const verdict = withinTenant(rule, compileRule(rule), context, targets);
  const { target } = context;
  return target?.canAsk ? andThen(verdict, (inMemory) => target.askSource(inMemory)) : verdict;
}

/** Makes the answer for a rule that failed. An object that the caller may not know of is answered as a missing one is. */
export function refusalFor(
  rule: Rule,
  unmet: Unmet,
  context: Context,
  targets: readonly Target[],
): MaybePromise<Refusal> {
  const evaluation = context.evaluation as Evaluation;
  const hidden = firstOtherThan<Target, Target | undefined>(undefined, targets, (target) => {
    // The objects of `{ ids }` are tested together, by the caller of this.
    if (!target.wasRead || target instanceof TargetList) return undefined;
    return andThen(isKnownTo(evaluation, target), (isKnown) => (isKnown ? undefined : target));
  });
  return andThen(hidden, (target) => () => {
    const denial = makeDenial(unmet, evaluation, target);
    if (reasonSaysAll(rule, unmet, evaluation)) return denial;
    denial.explain = () =>
      andThen(explainFailure(rule, context, targets), ({ failed, tree }) => ({
        reason: failed ? makeDenial(failed, evaluation, target).reason : denial.reason,
        printTree: () => [tree(), ...targets.flatMap(describeExamples)].join('\n'),
      }));
    return denial;
  });
}

/** Whether the reason names the one test that stood in the way, so that a tree would add nothing. */
function reasonSaysAll(rule: Rule, unmet: Unmet, { app }: Evaluation): boolean {
  if (unmet.rule !== IN_TENANT) return isChainOfCallerTests(rule);
  // A list in a call with no tenant.
  const action = rule.kind === 'can' && rule.list ? app.findAction?.(rule) : undefined;
  return action !== undefined && !hasKind(action, ['anyOf', 'allOf', 'platform']);
}

/** Whether the rule is a test of the caller, or several that must all hold, as stacked decorators make. */
function isChainOfCallerTests(rule: Rule): boolean {
  if (rule.kind === 'allOf') return rule.rules.every(isChainOfCallerTests);
  return rule.kind !== 'can' && rule.kind !== 'relation' && listChildren(rule).length === 0;
}

/** @param hidden The object that the caller may not know of, if there is one. */
function makeDenial(unmet: Unmet, evaluation: Evaluation, hidden: Target | undefined): DenialError {
  if (hidden && !hidden.isInTenant) return notFound(hidden);
  const denial = toDenial(unmet);
  if (hidden) return notFound(hidden, `; it is concealed, and the rule ${denial.reason}`);
  const { isMember, caller } = evaluation;
  if (isMember) return denial;
  if (!caller) {
    const reason = `no caller is signed in, and the rule ${denial.reason}`;
    return new DenialError('credentials_missing', reason);
  }
  const reason = `'${caller.id}' is not a member of the call's tenant, and ${denial.reason}`;
  return new DenialError('forbidden', reason);
}

/** Makes the 404 for an object. Only the reason, which no caller sees, tells a hidden object from a missing one. */
export function notFound({ type, tenantVerdict }: Target, why = ''): DenialError {
  const missing = type?.notFound().reason ?? 'no such resource';
  return new DenialError('resource_not_found', addNotes(missing + why, tenantVerdict));
}

/** Whether the caller may know of the object: it is the tenant's own and, under `conceal`, they may read it. */
function isKnownTo(evaluation: Evaluation, target: Target): MaybePromise<boolean> {
  const { type, object } = target;
  const context = evaluation.contextFor(target);
  if (object === undefined || object === NO_OBJECT) return false;
  const verdict = type?.policy?.conceal
    ? decide(findReadRule(type), context, [target])
    : andThen(target.inTenant(context), (inTenant) => target.askSource(inTenant));
  return andThen(verdict, (known) => known === true);
}

/** What an object must pass to be seen at all: its `read` action, if it has one. `decide` adds its tenant. */
export function findReadRule({ policy }: ResourceType): Rule {
  return policy?.actions.get('read') ?? ANYONE;
}

export const ANYONE: Rule = { kind: 'anyone' };

/** The rows for which a rule holds, or why no query can say. */
export function evaluateForRows(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType | undefined,
  question: 'query' | 'dataOnly' = 'query',
): MaybePromise<Verdict> {
  const target = new Target(type, ANY_ROW);
  const evaluate = (evaluation.compile ?? compileRule)(rule);
  return withinTenant(rule, evaluate, evaluation.contextFor(target, question), [target]);
}

/** Throws for a list or a promise. In a list, one item's relation would answer for all. In either, `!resource.locked` would pass. */
export function assertOneObject(resource: unknown, place: string): void {
  if (Array.isArray(resource))
    throw new TypeError(
      `${place}: expected one object and got a list. Use filter() on a list of objects.`,
    );
  if (isPending(resource))
    throw new TypeError(`${place}: expected an object and got a promise. Is an await missing?`);
}
