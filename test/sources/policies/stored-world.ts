import fc from 'fast-check';
import type { Resource, Rule, Spec } from './world.js';

// Random rows with soft deletes, random policies over them, and random ways to load a row.

export const DOC_IDS = [1, 2, 3, 4, 5, 6, 7, 8];
const FOLDER_IDS = [1, 2, 3, 4];
const USERS = [1, 2, 7];

const pick = <T>(...values: T[]) => fc.constantFrom(...values);
const each = (ids: number[], columns: Record<string, fc.Arbitrary<unknown>>) =>
  fc.tuple(...ids.map((id) => fc.record({ id: fc.constant(id), ...columns })));

const deletedAt = pick(null, null, '2020-01-01');
const shared = {
  orgId: pick(1, 1, 1, 1, 1, 1, 2),
  label: pick('ann', 'bob', null),
  locked: pick(true, true, false, false, null),
};

const rows = fc.record({
  folders: each(FOLDER_IDS, { ...shared, parentId: pick(null, ...FOLDER_IDS), deletedAt }),
  docs: each(DOC_IDS, {
    ...shared,
    parentId: pick(null, null, ...DOC_IDS),
    folderId: pick(null, ...FOLDER_IDS),
    authorId: pick(null, ...USERS),
    // Each way to load keeps it, since it is the field that has a rule.
    mark: pick(1),
  }),
  members: fc.uniqueArray(
    fc.record({
      docId: pick(...DOC_IDS),
      userId: pick(...USERS),
      role: pick('owner', 'guest'),
      deletedAt,
    }),
    { selector: ({ docId, userId }) => `${docId} ${userId}`, minLength: 8, maxLength: 16 },
  ),
});

const CALLER = { caller: null };
const OWN: Spec[] = [
  { locked: true },
  { locked: false },
  { locked: { not: true } },
  { label: 'ann' },
  { label: null },
  { parent: null },
  { 'parent.locked': true },
];
const MEMBER: Spec[] = [{ userId: CALLER }, { role: 'guest' }, { userId: CALLER, role: 'owner' }];

const quantified = (field: string, inner: Spec[]) =>
  fc
    .tuple(pick('some', 'some', 'every', 'none'), pick(...inner))
    .map(([operator, spec]): Spec => ({ [field]: { [operator]: spec } }));

const SPECS: Record<Resource, fc.Arbitrary<Spec>> = {
  folder: fc.oneof(pick(...OWN), pick(...OWN), quantified('children', OWN)),
  doc: fc.oneof(
    pick(...OWN, { authorId: CALLER }),
    pick<Spec>(
      { 'members.userId': CALLER },
      { members: { none: {} } },
      { folder: null },
      { folder: { not: null } },
      { 'folder.parent': null },
      { 'folder.label': 'ann' },
    ),
    quantified('members', MEMBER),
    fc.oneof(
      quantified('folder', OWN),
      quantified('children', [...OWN, { members: { some: { userId: CALLER } } }]),
    ),
  ),
};

function rule(on: Resource, size: number): fc.Arbitrary<Rule> {
  const leaf = fc.record({ is: SPECS[on] });
  if (size === 0) return leaf;
  const inner = rule(on, size - 1);
  const step = (through: string, to: Resource, next: fc.Arbitrary<Rule>) =>
    next.map((one): Rule => ({ through, to, rule: one }));
  const inFolder = fc.oneof(rule('folder', size - 1), pick<Rule>({ can: 'read' }));
  return fc.oneof(
    leaf,
    fc.record({ not: inner }),
    fc.record({ anyOf: fc.tuple(inner, inner) }),
    fc.record({ allOf: fc.tuple(inner, inner) }),
    on === 'doc' ? step('folder', 'folder', inFolder) : step('parent', on, inner),
    fc.oneof(step('parent', on, inner), step('children', on, inner)),
  );
}

const inheriting = (on: Resource) =>
  rule(on, 1).map((own): Rule => ({
    anyOf: [own, { through: 'parent', to: on, rule: { can: 'read' }, depth: 2 }],
  }));

export const storedWorlds = fc.record({
  rows,
  tenants: pick<Resource[]>([], ['doc'], ['doc', 'folder']),
  policies: fc.record({
    folder: fc.record({ read: inheriting('folder') }),
    doc: fc.record({
      read: inheriting('doc'),
      update: rule('doc', 2),
      delete: fc.record({ not: rule('doc', 1) }),
      share: rule('doc', 0),
      // Each world has a rule about a list, since that is what a handler trims.
      invite: fc.record({ is: quantified('members', MEMBER) }),
    }),
  }),
  /** A member of tenant 1. */
  user: pick(1, 7),
  /** Says, in turn, whether each field and each related row is loaded. */
  loaded: fc.array(pick(true, true, true, false), { minLength: 53, maxLength: 53 }),
  /** What is changed in each doc, and not saved. */
  unsaved: fc.record({ folderId: pick(...FOLDER_IDS), authorId: pick(...USERS) }),
});

export type StoredWorld = typeof storedWorlds extends fc.Arbitrary<infer Value> ? Value : never;

/**
 * The docs as plain objects, with their related rows two steps deep, the deleted ones too. Where
 * `isLoaded` gives false, a field is left out, a list loses a row, or a join is filtered to null.
 */
export function loadByHand({ rows }: StoredWorld, isLoaded = () => true): any[] {
  function load(row: any, table: any[], depth: number): any {
    const object = { ...row };
    const one = (from: any[], id: unknown) => {
      const found = from.find((other) => other.id === id);
      return found && isLoaded() ? load(found, from, depth - 1) : null;
    };
    const many = (from: any[], key: string) =>
      from
        .filter((other) => other[key] === row.id && isLoaded())
        .map((other) => load(other, from, depth - 1));
    if (depth > 0 && table !== rows.members) {
      object.parent = one(table, row.parentId);
      object.children = many(table, 'parentId');
    }
    if (depth > 0 && table === rows.docs) {
      object.folder = one(rows.folders, row.folderId);
      object.members = many(rows.members, 'docId');
    }
    const kept = depth === 2 ? ['id', 'mark'] : [];
    for (const name of Object.keys(object))
      if (!kept.includes(name) && !isLoaded()) delete object[name];
    return object;
  }
  return rows.docs.map((doc) => load(doc, rows.docs, 2));
}
