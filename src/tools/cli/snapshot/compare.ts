import { isDeepStrictEqual } from 'node:util';
import { RoleMap } from '../../../core/principal/grants.js';
import { describeRule } from '../../../core/rules/kinds.js';
import {
  flattenRule,
  listChildren,
  listPartsWithActions,
  type Rule,
} from '../../../core/rules/rule.js';
import { ACCESS_WORDS } from '../../report/endpoints.js';
import { implies } from '../../report/implies.js';
import type { Snapshot } from './snapshot.js';

/** True only if `now` lets in no one whom `was` refuses. */
export type Narrows = (was: Rule, now: Rule) => boolean;

export function narrowsUnder(snapshots: readonly Snapshot[]): Narrows {
  // Under `grantable`, a tenant may give a role without what the role map adds to it.
  const roleMaps = snapshots.map(
    ({ roles, grantable }) =>
      new RoleMap(grantable ? {} : Object.fromEntries(roles.map((role) => [role.name, role]))),
  );
  return (was, now) => roleMaps.every((roleMap) => implies(now, was, roleMap));
}

/** All parts of some rules, with those of the actions that they name. */
export function partsReachedFrom(rules: readonly Rule[], { actions = [] }: Snapshot): Rule[] {
  return listPartsWithActions(
    rules,
    ({ resource, action }) =>
      actions.find((one) => one.resource === resource && one.name === action)?.rule,
  );
}

/** The parts that stand under a `not`. Where fewer callers pass one of these, more may pass the rule. */
export function listNegatedParts(snapshot: Snapshot): Rule[] {
  const { endpoints, actions = [], fields = [], impersonation } = snapshot;
  const negated = [...endpoints, ...actions, ...fields, { rule: impersonation }]
    .flatMap(({ rule }) => (rule ? flattenRule(rule) : []))
    .filter(({ kind }) => kind === 'not')
    .flatMap(listChildren);
  return partsReachedFrom(negated, snapshot);
}

export interface Change {
  /** False only where it is proved that no one gains access. */
  readonly wider: boolean;
  readonly text: string;
}

/** The items that differ, by key. Those that share a key are paired in order: the first route wins. */
export function pairDifferences<Item>(
  was: readonly Item[] | undefined,
  now: readonly Item[] | undefined,
  getKey: (item: Item) => string,
): [string, Item | undefined, Item | undefined][] {
  const earlier = new Map<string, Item[]>();
  for (const item of was ?? [])
    earlier.set(getKey(item), [...(earlier.get(getKey(item)) ?? []), item]);
  const pairs: ReturnType<typeof pairDifferences<Item>> = [];
  for (const item of now ?? [])
    pairs.push([getKey(item), earlier.get(getKey(item))?.shift(), item]);
  for (const [key, gone] of earlier) for (const item of gone) pairs.push([key, item, undefined]);
  return pairs.filter(([, before, after]) => !isDeepStrictEqual(before, after));
}

/** Plain `admin` for a role, unless the role's name could be taken for a kind of access. */
export function ruleWords(rule: Rule): string {
  return rule.kind === 'role' && !rule.names.some((name) => name in ACCESS_WORDS)
    ? rule.names.join(' or ')
    : describeRule(rule, { ids: true });
}
