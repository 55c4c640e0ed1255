import { isDeepStrictEqual } from 'node:util';
import type { RoleMap } from '../../core/principal/grants.js';
import { hasKind, isGroup, type Rule } from '../../core/rules/rule.js';
import { simplify } from '../../core/rules/simplify.js';

/** The tests that only a signed-in member can pass. */
const OF_CALLER = ['role', 'permission', 'scope', 'self', 'notImpersonated'];

/**
 * True only if whoever meets `a` meets `b`: anonymous or not, in any tenant, and whatever is unknown.
 * False may also mean that it found no proof.
 *
 * @param roleMap What comes with a role, however the caller got it.
 */
export function implies(a: Rule, b: Rule, roleMap: RoleMap): boolean {
  const [given, goal] = [split(a), split(b)];
  const fromPart = (part: Rule): boolean => implies(part, goal, roleMap);
  const toPart = (part: Rule): boolean => implies(given, part, roleMap);
  if (given.kind === 'anyOf') return given.rules.every(fromPart);
  if (goal.kind === 'allOf') return goal.rules.every(toPart);
  if (given.kind === 'allOf' && given.rules.some(fromPart)) return true;
  if (goal.kind === 'anyOf') return goal.rules.some(toPart);
  return isDeepStrictEqual(given, goal) || follows(given, goal, roleMap);
}

function follows(given: Rule, goal: Rule, roleMap: RoleMap): boolean {
  const has = (...kinds: Rule['kind'][]): boolean => hasKind(given, kinds);
  switch (goal.kind) {
    case 'role':
    case 'permission': {
      if (given.kind !== 'role' && given.kind !== 'permission') return false;
      const held = { roles: [], permissions: [], [`${given.kind}s`]: given.names };
      return simplify(goal, { held: roleMap.expand(held) }) === true;
    }
    case 'signedIn':
      return OF_CALLER.includes(given.kind);
    case 'anyone':
      // An action may hold a `platform` or an `anyone`.
      if (!goal.rule) return !has('platform', 'can');
      return given.kind === 'anyone' && given.rule
        ? implies(given.rule, goal.rule, roleMap)
        : !has('platform', 'can', 'anyone') && implies(given, goal.rule, roleMap);
    case 'platform':
    case 'after':
      return given.kind === goal.kind && implies(given.rule, goal.rule, roleMap);
    case 'through':
      return (
        given.kind === 'through' &&
        given.field === goal.field &&
        given.resource === goal.resource &&
        (given.depth ?? Infinity) <= (goal.depth ?? Infinity) &&
        implies(given.rule, goal.rule, roleMap)
      );
    default:
      return false;
  }
}

/** A rule of several names as a group of rules of one, and a `not` of a group as a group of `not`s. */
function split(rule: Rule): Rule {
  if (rule.kind === 'not') {
    // A list of permissions is unknown if any of them is, where a group may be known to fail.
    const inner = rule.rule.kind === 'permission' ? rule.rule : split(rule.rule);
    if (!isGroup(inner) || rule.rule.kind === 'not') return rule;
    return {
      kind: inner.kind === 'anyOf' ? 'allOf' : 'anyOf',
      rules: inner.rules.map((part) => ({ kind: 'not', rule: part })),
    };
  }
  if (!('names' in rule) || rule.names.length === 1) return rule;
  return {
    kind: rule.kind === 'permission' || rule.kind === 'scope' ? 'allOf' : 'anyOf',
    rules: rule.names.map((name) => ({ ...rule, names: [name] })),
  };
}
