import { isRecord } from '../values.js';
import { type Kind, KINDS } from './kinds.js';
import { isGroup, listChildren, type Rule } from './rule.js';
import { type Evaluator, openAs } from './verdict.js';

const compiled = new WeakMap<Rule, Evaluator>();

/** Compiles a valid rule into the one evaluator. It makes no promise unless something waits. */
export function compileRule(rule: Rule): Evaluator {
  let evaluate = compiled.get(rule);
  if (!evaluate) compiled.set(rule, (evaluate = compile(rule)));
  return evaluate;
}

function compile(rule: Rule): Evaluator {
  const kind = kindOf(rule);
  const parts = listChildren(rule).toSorted((a, b) => costOf(a) - costOf(b));
  const evaluate = kind.compile(rule, parts.map(compile));
  if (kind.passesOn) return evaluate;
  const unmet = { rule };
  return (context) => {
    if (context.isClosed) return unmet;
    if (context.evaluation.decidedKinds?.includes(rule.kind) !== false) return evaluate(context);
    return openAs(context.isNegated ? { kind: 'not', rule } : rule, 'there is no call');
  };
}

/** The mistakes in a rule that show without knowing the app. */
export function ruleProblems(value: unknown): string[] {
  if (!isRecord(value) || !Object.hasOwn(KINDS, String(value.kind))) {
    return [
      `expected a rule and got ${typeof value}. Make one with role(), permission(), relation() ` +
        `or another builder; an undefined one often comes from a circular import.`,
    ];
  }
  const rule = value as unknown as Rule;
  return (kindOf(rule).problems?.(rule) ?? []).concat(...listChildren(rule).map(ruleProblems));
}

/** A rule in words: `role admin or author of post`. With `ids`, it says where a relation's object is found. */
export function describeRule(rule: Rule, { ids = false } = {}): string {
  const isAlone = isGroup(rule) && rule.rules.length === 1;
  const part = (inner: Rule): string =>
    !isAlone && isCompound(inner)
      ? `(${describeRule(inner, { ids })})`
      : describeRule(inner, { ids });
  return kindOf(rule).words(rule, part, ids);
}

function kindOf(rule: Rule): Kind<Rule> {
  return KINDS[rule.kind];
}

function costOf(rule: Rule): number {
  return Math.max(kindOf(rule).cost ?? 0, ...listChildren(rule).map(costOf));
}

function isCompound(rule: Rule): boolean {
  if (isGroup(rule)) return rule.rules.length > 1 || rule.rules.some(isCompound);
  return 'names' in rule && rule.names.length > 1;
}
