import { isDeepStrictEqual } from 'node:util';
import { grantsCovering, holdsAny } from '../../principal/holds.js';
import { RoleMap } from '../../principal/role-map.js';
import { ACCESS_WORDS, describeTerms, labelOf } from '../../report/endpoints.js';
import { describeRule } from '../../rules/describe.js';
import type { Rule } from '../../rules/rule.js';
import { implies } from './implies.js';
import type { Snapshot, StoredEndpoint, StoredRole } from './snapshot.js';

export interface Change {
  /** False only where it is proved that no one gains access. */
  readonly wider: boolean;
  readonly text: string;
}

export function changesBetween(was: Snapshot, now: Snapshot): Change[] {
  // What a changed role map opens is told by role, so rules are compared under the new one alone.
  const roleMap = new RoleMap(Object.fromEntries(now.roles.map((role) => [role.name, role])));
  return [
    ...endpointChanges(was, now, roleMap),
    ...roleChanges(was, now),
    ...authenticatorChanges(was, now),
    ...optionChanges(was, now, roleMap),
  ];
}

function endpointChanges(was: Snapshot, now: Snapshot, roleMap: RoleMap): Change[] {
  const defaults = now.authenticators.filter((one) => one.default).map(({ name }) => name);
  return pairsOf(was.endpoints, now.endpoints, labelOf).map(([label, before, after]) => {
    const words = after ? wordsFor(after) : 'gone';
    const text = `${label}: ${before ? `was ${wordsFor(before)}, now` : 'new,'} ${words}`;
    if (!after || after.access === 'undeclared') return { wider: false, text };
    return { wider: !before || !isNoWider(before, after, defaults, roleMap), text };
  });
}

function isNoWider(
  was: StoredEndpoint,
  now: StoredEndpoint,
  defaults: readonly string[],
  roleMap: RoleMap,
): boolean {
  if (was.access === 'public') return true;
  // A rule that no longer names a resource no longer keeps other tenants from it.
  if (!isWithin(was.resources ?? [], now.resources ?? [])) return false;
  if (!isWithin(now.authenticators ?? defaults, was.authenticators ?? defaults)) return false;
  if (now.access === 'authenticated' && ['optional', 'covered'].includes(was.access)) return true;
  return (
    now.access === was.access &&
    (!was.rule || (now.rule !== undefined && implies(now.rule, was.rule, roleMap)))
  );
}

function roleChanges(was: Snapshot, now: Snapshot): Change[] {
  return pairsOf(was.roles, now.roles, ({ name }) => name).flatMap(([name, before, after]) => {
    const [gains, losses] = [beyond(after, before), beyond(before, after)];
    const line = (wider: boolean, what: string): Change => ({
      wider,
      text: `role ${name}: ${what}`,
    });
    if (gains.length + losses.length === 0)
      return line(
        false,
        before && after ? 'grants the same in other words' : after ? 'new' : 'gone',
      );
    return [
      ...(gains.length > 0 ? [line(true, `gains ${gains.join(', ')}`)] : []),
      ...(losses.length > 0 ? [line(false, `loses ${losses.join(', ')}`)] : []),
    ];
  });
}

/** What one role grants and another does not. */
function beyond(role: StoredRole | undefined, other: StoredRole | undefined): string[] {
  const { inherits = [], permissions = [] } = role ?? {};
  return [
    ...inherits.filter((name) => !other?.inherits.includes(name)).map((name) => `role ${name}`),
    ...permissions.filter((name) => !holdsAny(other?.permissions ?? [], grantsCovering(name))),
  ];
}

function authenticatorChanges(was: Snapshot, now: Snapshot): Change[] {
  const [before = [], after = []] = [was, now].map(({ authenticators }) =>
    authenticators.map((one) => (one.default ? one.name : `${one.name} (where named)`)),
  );
  if (isDeepStrictEqual(before, after)) return [];
  // The first that accepts says who the caller is, so only dropping the last ones is surely no wider.
  const wider = after.some((name, index) => name !== before[index]);
  const list = (names: string[]): string => names.join(' and ') || 'none';
  return [{ wider, text: `authenticators: was ${list(before)}, now ${list(after)}` }];
}

function optionChanges(was: Snapshot, now: Snapshot, roleMap: RoleMap): Change[] {
  const changes: Change[] = [];
  const [before, after] = [was.impersonation, now.impersonation];
  if (!isDeepStrictEqual(before, after)) {
    changes.push({
      wider: after !== undefined && !(before && implies(after, before, roleMap)),
      text: `impersonation: was ${before ? ruleWords(before) : 'off'}, now ${after ? ruleWords(after) : 'off'}`,
    });
  }
  // Tenants both grant roles and refuse strangers.
  if (was.tenants !== now.tenants)
    changes.push({ wider: true, text: `tenants: now ${now.tenants ? 'on' : 'off'}` });
  return changes;
}

/** The items that differ, by key. Those that share a key are paired in order: the first route wins. */
function pairsOf<Item>(
  was: readonly Item[],
  now: readonly Item[],
  keyOf: (item: Item) => string,
): [string, Item | undefined, Item | undefined][] {
  const earlier = new Map<string, Item[]>();
  for (const item of was) earlier.set(keyOf(item), [...(earlier.get(keyOf(item)) ?? []), item]);
  const pairs: ReturnType<typeof pairsOf<Item>> = [];
  for (const item of now) pairs.push([keyOf(item), earlier.get(keyOf(item))?.shift(), item]);
  for (const [key, gone] of earlier) for (const item of gone) pairs.push([key, item, undefined]);
  return pairs.filter(([, before, after]) => !isDeepStrictEqual(before, after));
}

function wordsFor(endpoint: StoredEndpoint): string {
  const { resources } = endpoint;
  const tenant = resources ? ` (tenant check on ${resources.join(' and ')})` : '';
  return describeTerms(endpoint, ruleWords) + tenant;
}

/** Plain `admin` for a role, unless the role's name could be taken for a kind of access. */
function ruleWords(rule: Rule): string {
  return rule.kind === 'role' && !rule.names.some((name) => name in ACCESS_WORDS)
    ? rule.names.join(' or ')
    : describeRule(rule, { ids: true });
}

function isWithin(names: readonly string[], others: readonly string[]): boolean {
  return names.every((name) => others.includes(name));
}
