import { isDeepStrictEqual } from 'node:util';
import { describeRule } from '../../../core/rules/evaluate.js';
import type { Rule } from '../../../core/rules/rule.js';
import { ACCESS_WORDS } from '../../report/endpoints.js';

export interface Change {
  /** False only where it is proved that no one gains access. */
  readonly wider: boolean;
  readonly text: string;
}

/** The items that differ, by key. Those that share a key are paired in order: the first route wins. */
export function pairsOf<Item>(
  was: readonly Item[] | undefined,
  now: readonly Item[] | undefined,
  keyOf: (item: Item) => string,
): [string, Item | undefined, Item | undefined][] {
  const earlier = new Map<string, Item[]>();
  for (const item of was ?? [])
    earlier.set(keyOf(item), [...(earlier.get(keyOf(item)) ?? []), item]);
  const pairs: ReturnType<typeof pairsOf<Item>> = [];
  for (const item of now ?? []) pairs.push([keyOf(item), earlier.get(keyOf(item))?.shift(), item]);
  for (const [key, gone] of earlier) for (const item of gone) pairs.push([key, item, undefined]);
  return pairs.filter(([, before, after]) => !isDeepStrictEqual(before, after));
}

/** Plain `admin` for a role, unless the role's name could be taken for a kind of access. */
export function ruleWords(rule: Rule): string {
  return rule.kind === 'role' && !rule.names.some((name) => name in ACCESS_WORDS)
    ? rule.names.join(' or ')
    : describeRule(rule, { ids: true });
}
