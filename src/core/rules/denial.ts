import { DenialError } from '../errors/denial.js';
import { describeRule } from './evaluate.js';
import { isGroup, type Rule } from './rule.js';
import type { Unmet, Verdict } from './verdict.js';

/** The denial for a rule that failed. Its reason names the part, and what could not be looked at. */
export function toDenial(unmet: Unmet): DenialError {
  const reason = explained(`needs ${describeRule(unmet.rule)}`, unmet);
  return new DenialError(lacksOnlyScopes(unmet) ? 'insufficient_scope' : 'forbidden', reason);
}

/** A reason, followed by the first few notes of a verdict. */
export function explained(reason: string, verdict: Verdict): string {
  const notes: string[] = [];
  if (verdict !== true) explain(verdict, notes, new Set());
  return [reason, ...new Set(notes)].slice(0, 8).join('; ');
}

function explain(unmet: Unmet, notes: string[], seen: Set<Unmet>): void {
  if (seen.has(unmet)) return;
  seen.add(unmet);
  const { rule, causes = [] } = unmet;
  const [cause] = causes;
  if (rule.kind === 'can' && cause)
    notes.push(`${rule.action} of ${rule.resource} fails at ${describeRule(failedPartOf(cause))}`);
  unmet.explain?.(notes);
  for (const one of causes) explain(one, notes, seen);
}

/** Of an `anyOf`, what failed in each of its branches. */
function failedPartOf({ rule, causes }: Unmet): Rule {
  return rule.kind === 'anyOf' && causes
    ? { kind: 'anyOf', rules: causes.map(failedPartOf) }
    : rule;
}

function lacksOnlyScopes({ rule, causes }: Unmet): boolean {
  const isScopes = (part: Rule): boolean =>
    isGroup(part) ? part.rules.length > 0 && part.rules.every(isScopes) : part.kind === 'scope';
  return rule.kind === 'can' && causes ? causes.every(lacksOnlyScopes) : isScopes(rule);
}
