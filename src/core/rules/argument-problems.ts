import type { ResourceRule, Rule } from './rule.js';

const OPTION_KEYS = ['kind', 'resource', 'names', 'action', 'list', 'id', 'parent'];

export function namesProblems({
  kind: own,
  names,
}: Rule & { names: readonly unknown[] }): string[] {
  const kind = own === 'is' ? 'relation' : own;
  if (names.length === 0) return [`the list of ${kind}s is empty. Name at least one.`];
  if (!names.every(isName)) {
    return [
      `a ${kind} is undefined, empty or not a name. Look for a misspelt enum member or a circular import.`,
    ];
  }
  return kind === 'scope' && names.some((name) => name.includes(' '))
    ? [`a scope cannot hold a space. List scopes one by one, as in @Scopes('a', 'b').`]
    : [];
}

export function resourceRuleProblems(rule: ResourceRule): string[] {
  if (!isName(rule.resource))
    return [
      rule.kind === 'can'
        ? `can() needs a resource, as in can('post', 'update').`
        : `a relation needs a resource, as in relation('post', 'author').`,
    ];
  const hasId = isName(rule.id) || typeof rule.id === 'function';
  const valid =
    Object.keys(rule).every((key) => OPTION_KEYS.includes(key)) &&
    ('id' in rule ? hasId && !rule.parent : true) &&
    ('parent' in rule ? typeof rule.parent === 'boolean' : true);
  return valid
    ? []
    : [
        `the options of ${rule.kind}('${rule.resource}') must be { id: name or function } or { parent: true }.`,
      ];
}

export function isName(value: unknown): value is string {
  return typeof value === 'string' && value.trim() !== '';
}
