import { isGroup, type Rule } from '../../core/rules/rule.js';

/** Whether every way to pass the rule leads through a part of one of these kinds. */
export function leadsThrough(rule: Rule, kinds: readonly Rule['kind'][]): boolean {
  if (!isGroup(rule)) return kinds.includes(rule.kind);
  return rule.rules[rule.kind === 'anyOf' ? 'every' : 'some']((part) => leadsThrough(part, kinds));
}
