import fc from 'fast-check';
import {
  allOf,
  anyOf,
  byField,
  check,
  matches,
  notImpersonated,
  permission,
  relation,
  role,
  type Rule,
  scope,
  self,
} from 'nestjs-authz';
import type { Rows } from './database.js';

export const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const BIG = '9007199254740993';

/** Few enough that callers and rows often meet. */
const NUMBERS = [1, 2, 3, 7];
const TEXTS = ['1', '2', '7', '007', '7  ', 'ann', 'Ann', 'auth0|7', 'null', '', '\uFFFD', UUID];

/** Ids that a database would take for one of the above, or would fail on. */
const AWKWARD_IDS = [
  ...['007', ' 7', '7 ', '7  ', '7.0', '+7', '7e0', '-0', 'auth0|7', 'ann', 'Ann', 'null', 'true'],
  ...['32768', '2147483648', BIG, '9007199254740992', '9223372036854775808', '7\0', '\uD800', '%'],
  ...[UUID, UUID.toUpperCase(), UUID.replaceAll('-', ''), `' or '1'='1`, '{7}', 'a","7'],
];

const ID_PATHS = [
  ...['authorId', 'owner', 'key', 'big', 'small', 'code', 'status', 'published', 'score'],
  ...['editors', 'readers', 'author.id', 'author.handle', 'author.manager.id', 'parent.authorId'],
  ...['parent.author.handle', 'children.owner', 'members.userId', 'members.user.handle'],
];

const FIXED_VALUES = {
  published: [true, false, null, 'true', 1],
  status: ['live', 'draft', null, 'gone', 'LIVE'],
  owner: ['ann', '7', 7, '', null],
  small: [7, '7', 1.5, 70_000, null],
  score: [7, 0.1, null],
  code: ['7', '7  ', '007'],
  key: [UUID, UUID.toUpperCase(), null],
  id: [1, null],
  archivedAt: [null],
  editors: ['ann', 7],
  readers: [7, '7'],
  'author.active': [true, false, null],
  'author.manager.handle': ['ann', null],
  'parent.status': ['live', null],
  'children.published': [true, null],
  'members.role': ['owner', null],
};

const pick = <T>(values: readonly T[]) => fc.constantFrom(...values);
const orNull = <T>(values: readonly T[]) => fc.option(pick(values), { freq: 4 });
const each = (ids: number[], columns: Record<string, fc.Arbitrary<unknown>>) =>
  fc.tuple(...ids.map((id) => fc.record({ id: fc.constant(id), ...columns })));

export const DOC_IDS = [1, 2, 3, 4, 5, 6, 7, 8];
const org = fc.option(pick([1, 1, 7]), { freq: 8 });

const rows: fc.Arbitrary<Rows> = fc.record({
  users: each(NUMBERS, {
    org_id: org,
    handle: orNull(TEXTS),
    active: orNull([true, false]),
    manager_id: orNull(NUMBERS),
  }),
  docs: each(DOC_IDS, {
    org_id: org,
    author_id: orNull(NUMBERS),
    parent_id: orNull(DOC_IDS),
    owner: orNull(TEXTS),
    key: orNull([UUID, UUID.replace('a0', 'b0')]),
    big: orNull([...NUMBERS, BIG]),
    small: orNull([...NUMBERS, 0]),
    code: orNull(['7', '007', 'ann']),
    status: orNull(['draft', 'live', 'ann']),
    published: orNull([true, false]),
    score: orNull([...NUMBERS, 0.1]),
    archived_at: pick([null, '2020-01-01T00:00:00Z']),
    editors: fc.option(fc.array(pick(TEXTS), { maxLength: 3 })),
    readers: fc.option(fc.array(pick(NUMBERS), { maxLength: 3 })),
  }),
  members: fc.uniqueArray(
    fc.record({ doc_id: pick(DOC_IDS), user_id: pick(NUMBERS), role: orNull(['owner', 'guest']) }),
    { selector: (member) => `${member.doc_id} ${member.user_id}`, minLength: 4, maxLength: 14 },
  ),
});

const fixed = fc.oneof(
  ...Object.entries(FIXED_VALUES).map(([path, values]) =>
    fc.tuple(fc.constant(path), pick<string | number | boolean | null>(values)),
  ),
);

/** A relation's name is its definition, so that a failing case can be read. */
const relationName = fc.oneof(
  pick(ID_PATHS).map((path) => JSON.stringify(path)),
  fc
    .array(fixed, { minLength: 1, maxLength: 2 })
    .map((fields) => JSON.stringify(Object.fromEntries(fields))),
);

export function relationNamed(name: string) {
  const definition = JSON.parse(name);
  return typeof definition === 'string' ? byField(definition) : matches(definition);
}

const onPrincipal = pick([
  role('admin'),
  role('editor'),
  permission('docs:read'),
  scope('docs'),
  notImpersonated(),
  self('id'),
  check('verified', ({ principal }) => principal.claims.verified === true),
  check('verified, later', async ({ principal }) => principal.claims.verified === true),
]);
const onRow = fc
  .uniqueArray(relationName, { minLength: 1, maxLength: 3 })
  .map((names) => relation('doc', names));

function rule(depth: number): fc.Arbitrary<Rule> {
  if (depth === 0) return fc.oneof(onRow, onRow, onPrincipal);
  const parts = fc.array(rule(depth - 1), { minLength: 1, maxLength: 3 });
  return fc.oneof(
    rule(0),
    parts.map((rules) => anyOf(rules)),
    parts.map((rules) => allOf(rules)),
  );
}

const caller = fc.record({
  claims: fc.record({
    sub: fc.oneof(pick(NUMBERS), pick(AWKWARD_IDS)),
    roles: pick([[], [], ['editor'], ['admin']]),
    scope: pick(['', 'docs']),
    verified: fc.boolean(),
    act: pick([undefined, { sub: 'support' }]),
  }),
  tenant: pick(['1', '1', '1', '1', '7', '7', '01', 'acme', undefined]),
});

/** Rows, the field that holds their tenant, rules about them, and callers. */
export const world = fc.record({
  rows,
  tenantField: pick([undefined, undefined, 'orgId', 'author.orgId']),
  rules: fc.array(rule(2), { minLength: 5, maxLength: 5 }),
  callers: fc.array(caller, { minLength: 3, maxLength: 3 }),
});
