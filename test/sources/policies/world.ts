import fc from 'fast-check';

// Random rows, policies and callers, as plain data that a failing case prints.

export type Resource = 'doc' | 'folder';

/** What `matches` takes, with `{ caller }` and `{ now }` for the values that are read late. */
export type Spec = Record<string, any>;

export type Rule =
  | { is: Spec }
  | { role: string }
  | { signedIn: true }
  | { not: Rule }
  | { anyone: Rule | null }
  | { platform: Rule }
  | { anyOf: Rule[] }
  | { allOf: Rule[] }
  | { can: 'read' }
  | { through: string; to: Resource; rule: Rule; depth?: number };

export interface Caller {
  claims: { sub: string; roles: string[]; labels?: unknown; level?: unknown } | undefined;
  tenant: string | undefined;
}

export const DOC_IDS = [1, 2, 3, 4, 5, 6, 7];
const FOLDER_IDS = [1, 2, 3, 4];
const USERS = [1, 2, 7];
const TEXTS = ['1', '2', '7', '007', 'ann', 'Ann', 'ann ', ''];
const BIGS = ['9007199254740992', '9007199254740993'];

/** Who is a member of which tenant, and what it grants them. Tenant 2 has a role named like the operator's. */
export function grantsOf(id: string, tenant: string): string[] | undefined {
  if (tenant === '1') return id === '2' ? undefined : id === '7' ? ['editor'] : [];
  return id === '7' || id === 'Ann' ? undefined : ['support'];
}

const pick = <T>(...values: T[]) => fc.constantFrom(...values);
const orNull = <T>(...values: T[]) => fc.option(pick(...values), { freq: 5 });
const each = (ids: number[], columns: Record<string, fc.Arbitrary<unknown>>) =>
  fc.tuple(...ids.map((id) => fc.record({ id: fc.constant(id), ...columns })));
const weighted = <T>(...choices: [number, fc.Arbitrary<T>][]) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

const NOON = '2020-06-01 12:00:00';
const orgId = fc.option(pick(1, 1, 1, 1, 2), { freq: 12 });

const rows = (bigs: string[]) =>
  fc.record({
    folders: each(FOLDER_IDS, {
      orgId,
      parentId: orNull(...FOLDER_IDS),
      label: orNull(...TEXTS),
      locked: orNull(true, false),
    }),
    docs: each(DOC_IDS, {
      orgId,
      parentId: fc.option(pick(...DOC_IDS), { freq: 3 }),
      folderId: orNull(...FOLDER_IDS),
      authorId: orNull(...USERS),
      label: orNull(...TEXTS),
      locked: orNull(true, false),
      big: orNull('1', '7', ...bigs),
      level: orNull(-1, 0, 1, 2),
      score: orNull(0.1, 1, 1.5),
      due: orNull(
        ...['.000000', '.000500', '.001000', '.001999'].map((fraction) => NOON + fraction),
        '2020-06-01 11:59:59.999900',
        '2999-01-01 00:00:00.000000',
      ),
    }),
    members: fc.uniqueArray(
      fc.record({
        docId: pick(...DOC_IDS),
        userId: pick(...USERS),
        role: orNull('owner', 'guest'),
      }),
      { selector: ({ docId, userId }) => `${docId} ${userId}`, minLength: 4, maxLength: 10 },
    ),
  });

const CALLER = { caller: null };
const date = pick(...['.000', '.001'].map((ms) => new Date(`${NOON.replace(' ', 'T')}${ms}Z`)));

const equality = (value: fc.Arbitrary<unknown>) =>
  fc.oneof(
    value,
    value,
    fc.record({ not: value }),
    fc.record({ in: fc.array(value, { minLength: 1, maxLength: 3 }) }),
  );
const order = (bound: fc.Arbitrary<unknown>) =>
  fc.dictionary(pick('lt', 'lte', 'gt', 'gte'), bound, {
    minKeys: 1,
    maxKeys: 2,
    noNullPrototype: true,
  });
const specOf = (fields: Record<string, fc.Arbitrary<unknown>>): fc.Arbitrary<Spec> => {
  const field = fc.oneof(
    ...Object.entries(fields).map(([name, test]) => test.map((one) => ({ [name]: one }))),
  );
  return weighted([4, field], [1, fc.tuple(field, field).map(([a, b]) => ({ ...a, ...b }))]);
};

const shared = {
  label: equality(pick<unknown>('ann', '', null, CALLER, CALLER, { caller: 'labels' })),
  locked: equality(pick(true, false, null)),
};
const member = {
  userId: equality(pick<unknown>(CALLER, CALLER, 7)),
  role: equality(pick('owner', 'guest', null)),
};
const SPECS = {
  folder: specOf({ ...shared, 'parent.label': shared.label }),
  doc: fc.oneof(
    specOf({
      ...shared,
      authorId: equality(pick<unknown>(CALLER, CALLER, 1, null)),
      big: equality(pick<unknown>(CALLER, null)),
      level: order(pick<unknown>(0, 1, 0.5, -0.5, 1n, 2 ** 40, -(2 ** 40), { caller: 'level' })),
      score: fc.oneof(order(pick(0.1, 1, 1.25)), equality(pick(0.1, 1))),
    }),
    specOf({ due: fc.oneof(order(date), order(pick({ now: true })), equality(fc.option(date))) }),
    specOf({
      members: fc.record({ some: specOf(member) }),
      'members.userId': member.userId,
      folder: fc.record({ some: specOf(shared) }),
      'folder.parent.locked': shared.locked,
      children: fc.record({
        some: specOf({ ...shared, members: fc.record({ some: specOf(member) }) }),
      }),
    }),
    // The usual policy, which PostgreSQL is given as a union.
    pick<Spec>({ authorId: CALLER }, { 'members.userId': CALLER }, { 'folder.label': CALLER }),
  ),
};

function rule(on: Resource, size: number): fc.Arbitrary<Rule> {
  const leaf = weighted<Rule>(
    [10, fc.record({ is: SPECS[on] })],
    [1, pick<Rule>({ role: 'editor' }, { role: 'support' }, { signedIn: true }, { anyone: null })],
  );
  if (size === 0) return leaf;
  const inner = rule(on, size - 1);
  const two = fc.array(inner, { minLength: 2, maxLength: 3 });
  const support = { role: 'support' };
  const step = (through: string, to: Resource, next: fc.Arbitrary<Rule>) =>
    next.map((one): Rule => ({ through, to, rule: one }));
  const inFolder = fc.oneof(rule('folder', size - 1), pick<Rule>({ can: 'read' }));
  return weighted<Rule>(
    [2, leaf],
    [4, fc.record({ anyOf: two })],
    [2, fc.record({ allOf: fc.tuple(inner, inner) })],
    [4, fc.record({ not: inner })],
    [2, fc.record({ anyone: inner })],
    [
      1,
      fc.record({
        platform: fc.oneof(
          pick(support),
          inner.map((one) => ({ allOf: [support, one] })),
        ),
      }),
    ],
    [on === 'doc' ? 4 : 0, step('folder', 'folder', inFolder)],
    [1, fc.oneof(step('parent', on, inner), step('children', on, inner))],
  );
}

/** A `read` that reaches itself, over rows that may form a circle. */
function inheriting(on: Resource): fc.Arbitrary<Rule> {
  const again = fc.record({
    through: pick('parent', 'parent', 'children'),
    to: pick(on),
    rule: pick<Rule>({ can: 'read' }),
    depth: pick(1, 2, on === 'folder' ? 3 : 2),
  });
  const parts = fc.tuple(rule(on, 1), weighted<Rule>([3, again], [1, fc.record({ not: again })]));
  return weighted<Rule>([4, fc.record({ anyOf: parts })], [1, fc.record({ allOf: parts })]);
}

const callerOf = (sub: fc.Arbitrary<string>, tenant: fc.Arbitrary<string | undefined>) =>
  fc.record({
    claims: fc.record(
      {
        sub,
        roles: pick([], [], ['support']),
        labels: pick<unknown>(['ann', '7'], 'Ann', [], null, ['1', null]),
        level: pick<unknown>(1, 1.5, '1'),
      },
      { requiredKeys: ['sub', 'roles'] },
    ),
    tenant,
  });

/** @param bigs Whether the database can load integers past 2^53. */
export const worlds = (bigs: boolean) =>
  fc.record({
    rows: rows(bigs ? BIGS : []),
    tenants: pick<Resource[]>([], ['doc'], ['doc', 'folder'], ['doc', 'folder']),
    policies: fc.record({
      folder: fc.record({ read: inheriting('folder') }),
      doc: fc.record({
        read: inheriting('doc'),
        update: fc.record({
          anyOf: fc.tuple<Rule[]>(
            fc.record({ anyone: rule('doc', 1) }),
            rule('doc', 1).map((one) => ({ platform: { allOf: [{ role: 'support' }, one] } })),
            rule('doc', 2),
          ),
        }),
        delete: rule('doc', 3),
        share: fc.record({ not: fc.oneof(rule('doc', 1), pick<Rule>({ can: 'read' })) }),
      }),
    }),
    callers: fc.tuple<Caller[]>(
      callerOf(pick('1', '7'), pick('1')),
      callerOf(pick('007', 'ann', 'Ann', ...BIGS), pick('1')),
      fc.oneof(callerOf(pick('2'), pick('1')), callerOf(pick('1', '7'), pick('2', undefined))),
      fc.record({ claims: pick(undefined), tenant: pick('1', '1', undefined) }),
    ),
    /** Says, in turn, whether each field of each object in memory was loaded. */
    loaded: fc.array(weighted([5, pick(true)], [1, pick(false)]), { minLength: 53, maxLength: 53 }),
  });

export type World = ReturnType<typeof worlds> extends fc.Arbitrary<infer Value> ? Value : never;
export type Row = { id: number } & Record<string, any>;

/** The docs as linked objects. Each field for which `isLoaded` gives false is left out. */
export function objectsOf({ rows }: World, isLoaded = () => true): Row[] {
  const [docs, folders, members] = [rows.docs, rows.folders, rows.members].map((table) =>
    table.map((row) => ({ ...row })),
  ) as [Row[], Row[], Row[]];
  for (const table of [docs, folders]) {
    for (const row of table) {
      row.parent = table.find(({ id }) => id === row.parentId) ?? null;
      row.children = table.filter(({ parentId }) => parentId === row.id);
    }
  }
  for (const doc of docs) {
    doc.folder = folders.find(({ id }) => id === doc.folderId) ?? null;
    doc.members = members.filter(({ docId }) => docId === doc.id);
    doc.due &&= new Date(`${doc.due.replace(' ', 'T').slice(0, 23)}Z`);
  }
  for (const row of [...docs, ...folders, ...members])
    for (const field of Object.keys(row)) if (field !== 'id' && !isLoaded()) delete row[field];
  return docs;
}
