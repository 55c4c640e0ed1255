import { isDeepStrictEqual } from 'node:util';
import { hasKind, objectRulesIn, type Rule } from '../../../core/rules/rule.js';
import { FIELD_LISTS } from '../../report/policies.js';
import { type Change, type Narrows, pairDifferences, ruleWords } from './compare.js';
import {
  type Snapshot,
  sorted,
  type StoredField,
  type StoredRelation,
  type StoredResource,
} from './snapshot.js';

/** @param negated The parts of the new rules that stand under a `not`. */
export function policyChanges(
  was: Snapshot,
  now: Snapshot,
  narrows: Narrows,
  negated: readonly Rule[],
): Change[] {
  return [
    ...pairDifferences(was.resources, now.resources, ({ resource }) => resource).flatMap((pair) =>
      resourceChanges(pair, now),
    ),
    ...relationChanges(was, now),
    ...actionChanges(was, now, narrows, negated),
    ...fieldChanges(was, now, narrows),
  ];
}

function resourceChanges(
  [name, before, after]: [string, StoredResource | undefined, StoredResource | undefined],
  { fields = [] }: Snapshot,
): Change[] {
  const line = (wider: boolean, what: string): Change => ({ wider, text: `${name}: ${what}` });
  // A plain resolver may have stood in its place, of which a snapshot knows nothing.
  if (!before || !after) return [line(true, after ? 'new resource' : 'no longer in a policy')];
  const changes: Change[] = [];
  if (before.tenant !== after.tenant) {
    const what = `tenant was ${before.tenant ?? 'none'}, now ${after.tenant ?? 'none'}`;
    changes.push(line(before.tenant !== undefined, what));
  }
  const [had, has] = [before.parents ?? [], after.parents ?? []];
  for (const parent of had.filter((one) => !has.includes(one)))
    changes.push(line(true, `parent ${parent} is gone`));
  // On create, a parent becomes a field of the object that `after` is decided on, which may then hold.
  const feedsAfter = fields.some(
    ({ resource, rule }) => resource === name && rule !== undefined && hasKind(rule, ['after']),
  );
  for (const parent of has.filter((one) => !had.includes(one)))
    changes.push(line(feedsAfter, `parent ${parent} is new`));
  if (before.conceal !== after.conceal)
    changes.push(line(!after.conceal, `conceal now ${after.conceal ? 'on' : 'off'}`));
  for (const list of FIELD_LISTS) {
    const hasList = after.lists.includes(list);
    if (hasList === before.lists.includes(list)) continue;
    changes.push(
      line(
        !hasList,
        hasList ? `fields.${list} is new` : `fields.${list} is gone, so every field opens`,
      ),
    );
  }
  return changes;
}

/** One that is new or gone shows in the rules that name it. */
function relationChanges(was: Snapshot, now: Snapshot): Change[] {
  const words = ({ matches }: StoredRelation): string => matches ?? 'a function';
  return pairDifferences(
    was.relations,
    now.relations,
    (one) => `${one.resource} relation ${one.name}`,
  ).map(([name, before, after]) => ({
    wider: before !== undefined && after !== undefined,
    text: `${name}: ${wasAndNow(before, after, words)}`,
  }));
}

function actionChanges(
  was: Snapshot,
  now: Snapshot,
  narrows: Narrows,
  negated: readonly Rule[],
): Change[] {
  return pairDifferences(
    was.actions,
    now.actions,
    (one) => `${one.resource} action ${one.name}`,
  ).map(([name, before, after]) => {
    const text = `${name}: ${wasAndNow(before, after, ({ rule }) => ruleWords(rule))}`;
    // With no `read` action, a nested object is served to whoever gets its parent.
    if (!before || !after) return { wider: after !== undefined || before?.name === 'read', text };
    const isNegated = negated.some(
      (part) =>
        part.kind === 'can' && part.resource === after.resource && part.action === after.name,
    );
    return isNegated
      ? { wider: true, text: `${text}, and it stands under not()` }
      : { wider: !narrows(before.rule, after.rule), text };
  });
}

function fieldChanges(was: Snapshot, now: Snapshot, narrows: Narrows): Change[] {
  const hasList = ({ resources = [] }: Snapshot, { resource, list }: StoredField): boolean =>
    resources.some((one) => one.resource === resource && one.lists.includes(list));
  const isNoWider = (before: StoredField, after: StoredField): boolean => {
    if (before.nested !== undefined && before.nested !== after.nested) return false;
    // What a written field's rule names decides on which object it is tried, and whose tenant is tested.
    if (
      after.list === 'write' &&
      before.rule &&
      !isDeepStrictEqual(namedBy(before), namedBy(after))
    )
      return false;
    return !before.rule || (after.rule !== undefined && narrows(before.rule, after.rule));
  };
  const words = ({ rule, nested }: StoredField): string =>
    `${rule ? ruleWords(rule) : 'whoever passes the endpoint'}${nested ? ` (as ${nested})` : ''}`;

  const nameField = ({ resource, name, list }: StoredField): string =>
    `${resource}.${name} (${list})`;
  return pairDifferences(was.fields, now.fields, nameField).flatMap(
    ([name, before, after]): Change | [] => {
      if (before && after)
        return {
          wider: !isNoWider(before, after),
          text: `${name}: ${wasAndNow(before, after, words)}`,
        };
      if (after) {
        const isWider = hasList(was, after);
        return {
          wider: isWider,
          text: `${name}: ${isWider ? 'opens' : 'listed,'} for ${words(after)}`,
        };
      }
      // A list that is gone has a line of its own.
      return before && hasList(now, before) ? { wider: false, text: `${name}: closes` } : [];
    },
  );
}

function namedBy({ rule }: StoredField): string[] {
  return sorted((rule ? objectRulesIn(rule) : []).map((part) => `${part.kind} ${part.resource}`));
}

function wasAndNow<Item>(
  before: Item | undefined,
  after: Item | undefined,
  words: (item: Item) => string,
): string {
  const now = after ? words(after) : 'gone';
  return before ? `was ${words(before)}, now ${now}` : `new, ${now}`;
}
