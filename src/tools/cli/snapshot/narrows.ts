import { RoleMap } from '../../../core/principal/grants.js';
import { flattenRule, listChildren, type Rule } from '../../../core/rules/rule.js';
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
  const parts = new Set(rules.flatMap(flattenRule));
  for (const part of parts) {
    if (part.kind !== 'can') continue;
    const action = actions.find(
      (one) => one.resource === part.resource && one.name === part.action,
    );
    for (const inner of action ? flattenRule(action.rule) : []) parts.add(inner);
  }
  return [...parts];
}

/** The parts that stand under a `not`. Where fewer callers pass one of these, more may pass the rule. */
export function negatedIn(snapshot: Snapshot): Rule[] {
  const { endpoints, actions = [], fields = [], impersonation } = snapshot;
  const negated = [...endpoints, ...actions, ...fields, { rule: impersonation }]
    .flatMap(({ rule }) => (rule ? flattenRule(rule) : []))
    .filter(({ kind }) => kind === 'not')
    .flatMap(listChildren);
  return partsReachedFrom(negated, snapshot);
}
