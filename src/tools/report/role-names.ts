import { describeRule } from '../../core/rules/evaluate.js';
import { isGroup, type Rule } from '../../core/rules/rule.js';
import type { ReportSource } from './source.js';

/** `Admin (1)` for a role that is a number of the enum in `roleNames`. */
export function roleInWords({ options }: ReportSource, role: string): string {
  const name = /^\d+$/.test(role) ? options.roleNames?.[Number(role)] : undefined;
  return typeof name === 'string' ? `${name} (${role})` : role;
}

/** `describeRule`, with the names of such roles. */
export function ruleInWords(source: ReportSource, rule: Rule): string {
  const named = (part: Rule): Rule => {
    if (part.kind === 'role')
      return { ...part, names: part.names.map((role) => roleInWords(source, role)) };
    if (isGroup(part)) return { ...part, rules: part.rules.map(named) };
    return 'rule' in part && part.rule ? { ...part, rule: named(part.rule) } : part;
  };
  return describeRule(source.options.roleNames ? named(rule) : rule);
}
