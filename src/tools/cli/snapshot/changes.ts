import { isDeepStrictEqual } from 'node:util';
import { grantsCovering, holdsAny } from '../../../core/principal/grants.js';
import {
  type Change,
  listNegatedParts,
  type Narrows,
  narrowsUnder,
  pairDifferences,
  ruleWords,
} from './compare.js';
import { endpointChanges } from './endpoint-changes.js';
import { policyChanges } from './policy-changes.js';
import type { Snapshot, StoredRole } from './snapshot.js';

/** Lists all that differs between two snapshots. */
export function changesBetween(was: Snapshot, now: Snapshot): Change[] {
  // A changed role map is reported role by role. A rule must be no wider under either map.
  const narrows = narrowsUnder([was, now]);
  const negated = listNegatedParts(now);
  const lossMayWiden = negated.some(({ kind }) => kind === 'role' || kind === 'permission');
  return [
    ...endpointChanges(was, now, narrows),
    ...policyChanges(was, now, narrows, negated),
    ...roleChanges(was, now, lossMayWiden),
    ...grantableChanges(was, now, lossMayWiden),
    ...authenticatorChanges(was, now),
    ...optionChanges(was, now, narrows),
  ];
}

function roleChanges(was: Snapshot, now: Snapshot, lossMayWiden: boolean): Change[] {
  return pairDifferences(was.roles, now.roles, ({ name }) => name).flatMap(
    ([name, before, after]) => {
      const changes = grantChanges(`role ${name}`, before, after, lossMayWiden);
      if (changes.length > 0) return changes;
      let what = 'grants the same in other words';
      if (!before) what = 'new';
      if (!after) what = 'gone';
      return { wider: false, text: `role ${name}: ${what}` };
    },
  );
}

function grantableChanges(was: Snapshot, now: Snapshot, lossMayWiden: boolean): Change[] {
  const name = 'tenants.grantable';
  if (isDeepStrictEqual(was.grantable, now.grantable)) return [];
  const [before, after] = [was, now].map(
    ({ grantable }) => grantable && { inherits: grantable.roles, ...grantable },
  );
  if (!after) return [{ wider: true, text: `${name}: gone` }];
  if (!before) return [{ wider: lossMayWiden, text: `${name}: new` }];
  const changes = grantChanges(name, before, after, lossMayWiden);
  // Beside `a:*`, a listed `a:b` adds nothing, but the file must still be written again.
  return changes.length > 0
    ? changes
    : [{ wider: false, text: `${name}: grants the same in other words` }];
}

type Granted = Omit<StoredRole, 'name'> | undefined;

/** @param lossMayWiden Whether some rule lets a caller in for lacking a role or a permission. */
function grantChanges(
  name: string,
  before: Granted,
  after: Granted,
  lossMayWiden: boolean,
): Change[] {
  const [gains, losses] = [beyond(after, before), beyond(before, after)];
  const why = lossMayWiden ? ', which may meet a not()' : '';
  return [
    ...(gains.length > 0 ? [{ wider: true, text: `${name}: gains ${gains.join(', ')}` }] : []),
    ...(losses.length > 0
      ? [{ wider: lossMayWiden, text: `${name}: loses ${losses.join(', ')}${why}` }]
      : []),
  ];
}

/** What one role grants and another does not. */
function beyond(role: Granted, other: Granted): string[] {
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

function optionChanges(was: Snapshot, now: Snapshot, narrows: Narrows): Change[] {
  const changes: Change[] = [];
  const [before, after] = [was.impersonation, now.impersonation];
  if (!isDeepStrictEqual(before, after)) {
    const isNoWider = after === undefined || (before !== undefined && narrows(before, after));
    changes.push({
      wider: !isNoWider,
      text: `impersonation: was ${before ? ruleWords(before) : 'off'}, now ${after ? ruleWords(after) : 'off'}`,
    });
  }
  // It says which part of an answer is redacted.
  if (was.envelope !== now.envelope) {
    const text = `envelope: was ${was.envelope ?? 'none'}, now ${now.envelope ?? 'none'}`;
    changes.push({ wider: true, text });
  }
  // Calls that were refused get through, without those fields.
  if (was.unlistedFields !== now.unlistedFields) {
    const drops = now.unlistedFields === 'drop';
    changes.push({ wider: drops, text: `unlisted fields: now ${drops ? 'dropped' : 'refused'}` });
  }
  // Tenants both grant roles and refuse non-members.
  if (was.tenants !== now.tenants)
    changes.push({ wider: true, text: `tenants: now ${now.tenants ? 'on' : 'off'}` });
  return changes;
}
