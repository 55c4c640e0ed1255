import { isGroup, type Rule } from './rule.js';

/** A rule in words: `role admin or author of post`. With `ids`, it says where a relation's object is found. */
export function describeRule(rule: Rule, { ids = false } = {}): string {
  switch (rule.kind) {
    case 'role':
      return `role ${rule.names.join(' or ')}`;
    case 'permission':
    case 'scope':
      return `${rule.kind} ${rule.names.join(' and ')}`;
    case 'relation': {
      const source = ids && (rule.parent ? 'parent' : rule.id);
      return `${rule.names.join(' or ')} of ${rule.resource}${source ? ` (by ${String(source)})` : ''}`;
    }
    case 'self':
      return `self (${rule.param})`;
    case 'check':
      return `check ${rule.name}`;
    case 'notImpersonated':
      return 'not impersonated';
    case 'anyOf':
    case 'allOf':
      return rule.rules
        .map((part) =>
          rule.rules.length > 1 && isCompound(part)
            ? `(${describeRule(part, { ids })})`
            : describeRule(part, { ids }),
        )
        .join(rule.kind === 'anyOf' ? ' or ' : ' and ');
  }
}

function isCompound(rule: Rule): boolean {
  if (isGroup(rule)) return rule.rules.length > 1 || rule.rules.some(isCompound);
  return 'names' in rule && rule.names.length > 1;
}
