import { isGroup, type ResourceRule, type Rule } from '../../../core/rules/rule.js';

/** A rule with its keys and names in a fixed order, so that the same rule gives the same text. */
export function storedRule(rule: Rule): Rule {
  if (isGroup(rule)) return { kind: rule.kind, rules: rule.rules.map(storedRule) };
  switch (rule.kind) {
    case 'relation': {
      const { kind, resource, names } = rule;
      return { kind, resource, names: sorted(names), ...locatorOf(rule) };
    }
    case 'can': {
      const { kind, resource, action, list } = rule;
      return { kind, resource, action, list, ...locatorOf(rule) };
    }
    case 'through': {
      const { kind, field, resource, depth } = rule;
      return { kind, field, resource, depth, rule: storedRule(rule.rule) };
    }
    default:
      if ('names' in rule) return { kind: rule.kind, names: sorted(rule.names) };
      return 'rule' in rule && rule.rule ? { kind: rule.kind, rule: storedRule(rule.rule) } : rule;
  }
}

function locatorOf({ id, parent }: ResourceRule): { id?: string; parent?: true } {
  // A function is known by its text, whatever its line ends and indentation.
  return {
    id: typeof id === 'function' ? String(id).replace(/\s+/g, ' ') : id,
    ...(parent && { parent }),
  };
}

export function sorted(names: Iterable<string>): string[] {
  return [...new Set(names)].sort();
}
