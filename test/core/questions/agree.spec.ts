import fc from 'fast-check';
import * as authz from 'nestjs-authz';
import { testAuthz } from 'nestjs-authz/testing';
import { SEED } from '../../sources/worlds.js';
import { policyOf } from '../policies/policy-of.js';
import { expectQuestionsAgree, makeTally } from './agree.js';

const { allOf, anyOf, anyone, byField, caller, can, check, is, matches, not, through } = authz;

// Random rules with every kind of part, on objects in memory. `test/sources` does the same on databases.

const UUID = '0a1b2c3d-0000-4000-8000-00000000000a';
const IDS = ['ann', 'bob', UUID];
const pick = <T>(...values: T[]) => fc.constantFrom(...values);
const someId = pick<string | null>(...IDS, UUID.toUpperCase(), null);

const relations = {
  owner: byField('ownerId'),
  member: byField('members.userId'),
  editor: matches({ members: { some: { userId: caller(), role: 'editor' } } }),
  stranger: matches({ ownerId: { not: caller() } }),
  alone: matches({ members: { every: { userId: caller() } } }),
  open: matches({ open: true }),
  local: matches({ city: caller('user.city') }),
  lucky: ({ id }: authz.Principal, node: any) => id.length % 2 === node.id % 2,
};

const leaf = fc.oneof(
  { weight: 4, arbitrary: pick(...Object.keys(relations)).map((name) => is(name)) },
  {
    weight: 2,
    arbitrary: pick(
      is('owner', 'lucky', 'editor'),
      authz.self('ownerId'),
      authz.role('admin'),
      authz.permission('edit'),
      authz.signedIn(),
      anyone(),
      authz.platform(authz.role('support')),
      authz.platform(allOf(authz.role('support'), is('open'))),
      check('short', ({ principal }) => principal.id.length === 3),
      check<any>('odd', (input) => input.resource.id % 2 === 1),
    ),
  },
);

function ruleOf(size: number, inStep = false): fc.Arbitrary<authz.Rule> {
  if (size === 0) return leaf;
  const inner = ruleOf(size - 1, inStep);
  const pair = fc.tuple(inner, inner);
  // A step learns its resource from a part that names one.
  const named = authz.relation('node', 'owner');
  const step = fc.tuple(pick('parent', 'children'), ruleOf(size - 1, true));
  return fc.oneof(
    leaf,
    pair.map((rules) => anyOf(rules)),
    pair.map((rules) => allOf(rules)),
    inner.map((rule) => not(rule)),
    inner.map((rule) => anyone(rule)),
    step.map(([field, rule]) => through(field, anyOf(named, rule))),
  );
}

const node = fc.record({
  orgId: pick('a', 'a', 'a', 'a', 'b'),
  ownerId: someId,
  open: pick(true, false, false, undefined),
  city: pick('Oslo', 'Rome'),
  parent: pick(null, 0, 1, 2, 3),
  members: fc.array(fc.record({ userId: someId, role: pick('editor', 'guest') }), { maxLength: 3 }),
});

const worlds = fc.record({
  nodes: fc.array(node, { minLength: 4, maxLength: 4 }),
  rules: fc.tuple(ruleOf(1), ruleOf(2), ruleOf(3)),
});

function link(rows: { parent: number | null }[]): any[] {
  const nodes: any[] = rows.map((row, id) => ({ ...row, id }));
  for (const one of nodes) one.children = nodes.filter((_, at) => rows[at]!.parent === one.id);
  for (const one of nodes) one.parent = nodes[one.parent] ?? null;
  return nodes;
}

const USERS: Record<string, object> = {
  ann: { city: 'Oslo' },
  bob: { roles: ['admin'] },
  [UUID]: { city: 'Rome', permissions: ['edit'] },
  carl: {},
  sam: { roles: ['support'] },
};

async function expectFieldsAgree(
  service: authz.AuthzService,
  principal: authz.Principal | undefined,
  object: object,
) {
  for (const stored of [object, undefined]) {
    const accepted = [];
    for (const name of ['id', 'title', 'note', 'text']) {
      const writing = service.authorizeChanges(principal, 'node', { [name]: 'new' }, stored);
      if (await writing.catch(() => false)) accepted.push(name);
    }
    expect((await service.fields(principal, 'node', stored)).write).toEqual(accepted);
  }
  const served = Object.keys(await service.redact(principal, 'node', object));
  expect((await service.fields(principal, 'node', object)).read).toEqual(served);
}

it('explain, whoCan, filterPrincipals and fields agree with what is decided, for random rules', async () => {
  const tally = makeTally();
  await fc.assert(
    fc.asyncProperty(worlds, async ({ nodes, rules: [small, medium, large] }) => {
      const read = anyOf(small, through('parent', can('node', 'read'), { depth: 3 }));
      const actions = { read, update: medium, delete: large, share: not(can('node', 'read')) };
      const fields = {
        read: ['id', { city: medium }, { ownerId: small }],
        write: ['title', { note: large }, { text: small }],
      };
      const Policy = policyOf('node', { tenant: 'orgId', relations, actions, fields });
      const service = testAuthz({
        policies: [new Policy()],
        users: { load: ({ id }) => USERS[id], roles: 'roles', permissions: 'permissions' },
        tenants: { of: () => undefined, grants: () => ({}) },
      });
      const principals = [undefined, await service.principalFor('sam')];
      for (const id of Object.keys(USERS))
        principals.push(await service.principalFor(id, { tenant: 'a' }));

      for (const [index, object] of link(nodes).entries()) {
        const action = Object.keys(actions)[index]!;
        const about = { tenant: object.orgId, name: action, tally };
        await expectQuestionsAgree(service, principals, can('node', action), object, about);
        const principal = principals[(index + nodes[0]!.members.length * 2) % principals.length];
        await expectFieldsAgree(service, principal, object);
      }
    }),
    { seed: SEED, numRuns: 100, endOnFailure: true },
  );
  expect(Math.min(...Object.values(tally))).toBeGreaterThan(30);
}, 120_000);
