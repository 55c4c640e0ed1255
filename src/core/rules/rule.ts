import type { Call } from '../call.js';
import type { MaybePromise } from '../maybe-promise.js';
import type { Principal } from '../principal/principal.js';
import { isRecord } from '../values.js';

/** Who may do something, as data. Make one with `role`, `permission`, `can`, `anyOf` or another builder. */
export type Rule =
  | NamesRule
  | ResourceRule
  | IsRule
  | SelfRule
  | CheckRule
  | CallerRule
  | AnyoneRule
  | WrappingRule
  | ThroughRule
  | GroupRule;

/** A rule that names a resource. */
export type ResourceRule = RelationRule | CanRule;

/** The one action that has no object. */
export const CREATE = 'create';

export interface NamesRule {
  readonly kind: 'role' | 'permission' | 'scope';
  readonly names: readonly string[];
}

export interface RelationRule extends RelationOptions {
  readonly kind: 'relation';
  readonly resource: string;
  readonly names: readonly string[];
}

export interface CanRule extends RelationOptions {
  readonly kind: 'can';
  readonly resource: string;
  readonly action: string;
  /** From `@CanList`: it holds if some row could pass. */
  readonly list?: true;
}

interface IsRule {
  readonly kind: 'is';
  readonly names: readonly string[];
}

export interface ThroughRule {
  readonly kind: 'through';
  readonly field: string;
  readonly rule: Rule;
  readonly depth?: number;
  /** What the field leads to. The policy fills it in. */
  readonly resource?: string;
}

export interface AnyoneRule {
  readonly kind: 'anyone';
  readonly rule?: Rule;
}

export interface WrappingRule {
  readonly kind: 'not' | 'platform' | 'after';
  readonly rule: Rule;
}

/** Where an endpoint finds the object of a relation or an action. */
export interface RelationOptions {
  /** The parameter that holds the id, or a function that reads it. Default: `<resource>Id`, else a last `id`. */
  readonly id?: string | ((call: Call) => unknown);
  /** For many objects, which must all pass: the name of a list of ids in the body, the query or a message, or a function that gives one. */
  readonly ids?: string | ((call: Call) => unknown);
  /** In a GraphQL field resolver: check the parent object, and load nothing. */
  readonly parent?: boolean;
}

export interface SelfRule {
  readonly kind: 'self';
  readonly param: string;
}

export interface CheckRule {
  readonly kind: 'check';
  readonly name: string;
  readonly test: (input: CheckInput<never>) => MaybePromise<unknown>;
}

/** What a `check` is given. */
export interface CheckInput<Resource = unknown> {
  readonly principal: Principal;
  /** `undefined` when `AuthzService` asks. */
  readonly call: Call | undefined;
  /** The object given to `AuthzService`, or the one resource that the endpoint names. */
  readonly resource: Resource;
}

interface CallerRule {
  readonly kind: 'notImpersonated' | 'signedIn';
}

export interface GroupRule {
  readonly kind: 'anyOf' | 'allOf';
  readonly rules: readonly Rule[];
}

export function isGroup(rule: Rule): rule is GroupRule {
  return rule.kind === 'anyOf' || rule.kind === 'allOf';
}

/** The rules directly inside a rule. */
export function listChildren(rule: Rule): readonly Rule[] {
  if (isGroup(rule)) return rule.rules;
  return 'rule' in rule ? [rule.rule as Rule] : [];
}

/** Gives the rule of the action that a `can` names, if there is one. */
export type ActionFinder = (rule: CanRule) => Rule | undefined;

/**
 * Visits a rule and the parts inside it, each before its own parts.
 *
 * @param visit Gives whether to go on into the part. `above` holds the parts that lead to it,
 *   outermost first, and changes as the walk goes on.
 * @param findAction With this, the walk goes from a `can` into its action. An action may reach
 *   itself, so `visit` must then end the walk.
 */
export function walkRule(
  rule: Rule,
  visit: (part: Rule, above: readonly Rule[]) => boolean,
  findAction?: ActionFinder,
): void {
  const above: Rule[] = [];
  const enter = (part: Rule): void => {
    if (!visit(part, above)) return;
    const action = part.kind === 'can' ? findAction?.(part) : undefined;
    above.push(part);
    for (const inner of action ? [action] : listChildren(part)) enter(inner);
    above.pop();
  };
  enter(rule);
}

/**
 * Copies a rule with each part changed, a part before those inside it.
 *
 * @param change `step` is the nearest `through` above the part, as it was changed.
 */
export function mapRule(rule: Rule, change: (part: Rule, step?: ThroughRule) => Rule): Rule {
  const copy = (original: Rule, step?: ThroughRule): Rule => {
    const part = change(original, step);
    if (isGroup(part)) return { ...part, rules: part.rules.map((inner) => copy(inner, step)) };
    if (part.kind === 'through') return { ...part, rule: copy(part.rule, part) };
    return 'rule' in part && part.rule ? { ...part, rule: copy(part.rule, step) } : part;
  };
  return copy(rule);
}

/** Whether a rule, valid or not, has a part of one of these kinds. */
export function hasKind(rule: Rule, kinds: readonly Rule['kind'][]): boolean {
  if (!isRecord(rule)) return false;
  return kinds.includes(rule.kind) || listChildren(rule).some((part) => hasKind(part, kinds));
}

/** Whether every way to pass the rule leads through a part of one of these kinds. */
export function leadsThrough(rule: Rule, kinds: readonly Rule['kind'][]): boolean {
  if (!isGroup(rule)) return kinds.includes(rule.kind);
  const leads = (part: Rule): boolean => leadsThrough(part, kinds);
  return rule.kind === 'anyOf' ? rule.rules.every(leads) : rule.rules.some(leads);
}

/** Lists a rule and all parts inside it, without the actions that it names. */
export function flattenRule(rule: Rule): Rule[] {
  return listParts(rule, () => true);
}

/**
 * As `flattenRule`, and it looks only inside the parts that pass `looksInside`. It is cheaper than
 * `walkRule`, which counts because `AuthzService` checks a new rule with it on each call.
 */
export function listParts(rule: Rule, looksInside: (part: Rule) => boolean): Rule[] {
  const parts = [rule];
  if (!looksInside(rule)) return parts;
  for (const inner of listChildren(rule))
    for (const part of listParts(inner, looksInside)) parts.push(part);
  return parts;
}

/** Lists each part of some rules once, with the parts of the actions that they name. */
export function listPartsWithActions(
  rules: readonly Rule[],
  findAction: ActionFinder,
  looksInside: (part: Rule) => boolean = () => true,
): Rule[] {
  const parts = new Set<Rule>();
  const visit = (part: Rule): boolean => {
    if (parts.has(part)) return false;
    parts.add(part);
    return looksInside(part);
  };
  for (const rule of rules) walkRule(rule, visit, findAction);
  return [...parts];
}

const actionCounts = new WeakMap<ThroughRule, number>();

/**
 * Whether no step before this one can be taken again after it, so that their depths no longer matter.
 * A step that could lead back to the one before it would reach just as many actions.
 */
export function leavesLoop(
  before: ThroughRule,
  step: ThroughRule,
  findAction: ActionFinder,
): boolean {
  const countActions = (from: ThroughRule): number => {
    const known = actionCounts.get(from);
    if (known !== undefined) return known;
    const parts = listPartsWithActions([from], findAction);
    const { size } = new Set(
      parts.flatMap((part) => (part.kind === 'can' ? (findAction(part) ?? []) : [])),
    );
    actionCounts.set(from, size);
    return size;
  };
  return before !== step && countActions(step) < countActions(before);
}

/** Picks the `through` steps out of the parts that `walkRule` says are above a part. */
export function stepsIn(above: readonly Rule[]): ThroughRule[] {
  return above.filter((part) => part.kind === 'through');
}

/** Lists the parts that name a resource. */
export function resourceRulesIn(rule: Rule): ResourceRule[] {
  return flattenRule(rule).filter((part) => part.kind === 'relation' || part.kind === 'can');
}

/** Lists the parts that name the resource of the rule's own object as it is, and not of a related or a changed one. */
export function objectRulesIn(rule: Rule): ResourceRule[] {
  return listParts(rule, ({ kind }) => kind !== 'through' && kind !== 'after').filter(needsObject);
}

/** Whether the part names a resource and is decided on one object of it. */
export function needsObject(rule: Rule): rule is ResourceRule {
  if (rule.kind === 'can') return rule.action !== CREATE && !rule.list;
  return rule.kind === 'relation';
}

const POLICY_KINDS: readonly Rule['kind'][] = [
  'can',
  'is',
  'through',
  'anyone',
  'platform',
  'after',
];

/** Whether a rule, valid or not, has a part that needs a policy or may let in a non-member. */
export function usesPolicies(rule: Rule): boolean {
  return hasKind(rule, POLICY_KINDS);
}
