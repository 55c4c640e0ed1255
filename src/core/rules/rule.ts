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

interface AnyoneRule {
  readonly kind: 'anyone';
  readonly rule?: Rule;
}

interface WrappingRule {
  readonly kind: 'not' | 'platform';
  readonly rule: Rule;
}

/** Where an endpoint finds the object of a relation or an action. */
export interface RelationOptions {
  /** The parameter that holds the id, or a function that reads it. Default: `<resource>Id`, else a last `id`. */
  readonly id?: string | ((call: Call) => unknown);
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

/** A rule and all inside it. The actions that it names are not. */
export function flattenRule(rule: Rule): Rule[] {
  const found: Rule[] = [];
  const visit = (part: Rule): void => {
    found.push(part);
    for (const inner of listChildren(part)) visit(inner);
  };
  visit(rule);
  return found;
}

export function resourceRulesIn(rule: Rule): ResourceRule[] {
  return flattenRule(rule).filter((part) => part.kind === 'relation' || part.kind === 'can');
}

/** The parts that name the resource of the rule's own object. */
export function objectRulesIn(rule: Rule): ResourceRule[] {
  if (rule.kind === 'can') return rule.action === CREATE || rule.list ? [] : [rule];
  if (rule.kind === 'relation') return [rule];
  return rule.kind === 'through' ? [] : listChildren(rule).flatMap(objectRulesIn);
}

const OF_POLICIES = ['can', 'is', 'through', 'anyone', 'platform'];

/** Whether a rule, valid or not, has a part that needs a policy or may open a closed branch. */
export function usesPolicies(rule: Rule): boolean {
  return (
    isRecord(rule) && (OF_POLICIES.includes(rule.kind) || listChildren(rule).some(usesPolicies))
  );
}
