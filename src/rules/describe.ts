import { isGroup, type Rule } from './rule.js';

/** A rule in words: `role admin or author of post`. */
export function describeRule(rule: Rule): string {
  switch (rule.kind) {
    case 'role':
      return `role ${rule.names.join(' or ')}`;
    case 'permission':
    case 'scope':
      return `${rule.kind} ${rule.names.join(' and ')}`;
    case 'relation':
      return `${rule.names.join(' or ')} of ${rule.resource}`;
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
            ? `(${describeRule(part)})`
            : describeRule(part),
        )
        .join(rule.kind === 'anyOf' ? ' or ' : ' and ');
  }
}

function isCompound(rule: Rule): boolean {
  if (isGroup(rule)) return rule.rules.length > 1 || rule.rules.some(isCompound);
  return 'names' in rule && rule.names.length > 1;
}
