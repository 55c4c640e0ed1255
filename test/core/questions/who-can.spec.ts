import { allOf, anyOf, anyone, byField, caller, can, check, is, matches, not } from 'nestjs-authz';
import { permission, relation, role, type Rule, signedIn, through } from 'nestjs-authz';
import { AuthzService } from 'nestjs-authz';
import { testAuthz } from 'nestjs-authz/testing';
import { startApp } from '../../harness/app.js';
import { COLUMN, policyOf, RELATION, sourceOf } from '../policies/policy-of.js';

const ran: string[] = [];
const relations = {
  author: byField('authorId'),
  member: byField('members.userId'),
  blocked: byField('blockedIds'),
  published: matches({ published: true }),
  local: matches({ city: caller('user.city') }),
  invited: () => ran.push('invited') > 0,
};
const doc = {
  id: 1,
  authorId: 'ann',
  published: true,
  blockedIds: ['bob'],
  members: [{ userId: 'bob' }, { userId: 'ann' }, { userId: null }],
  team: { leadId: 'lea' },
};
const read = can('doc', 'read');

function whoCan(rule: Rule, object: object = doc) {
  const Doc = policyOf('doc', { relations, actions: { read: rule } });
  const Team = policyOf('team', { relations: { lead: byField('leadId'), liked: () => true } });
  return testAuthz({ policies: [new Doc(), new Team()] }).whoCan(read, object);
}

it('gives each caller once, with all their relations, and an entry for those who need a grant', async () => {
  const edits = allOf(is('member'), permission('docs:read'));
  expect(
    await whoCan(anyOf(role('admin'), is('author'), edits, through('team', is('lead')))),
  ).toEqual([
    { id: 'ann', via: ['author', 'member'] },
    { id: 'bob', via: ['member'], needs: permission('docs:read') },
    { id: 'lea', via: ['team.lead'] },
    { via: [], needs: role('admin') },
  ]);
});

it('tells everyone from everyone who is signed in', async () => {
  expect(await whoCan(anyone(is('published')))).toEqual([{ via: ['published'] }]);
  expect(await whoCan(is('published'))).toEqual([{ via: ['published'], needs: signedIn() }]);
  expect(await whoCan(is('published'), { published: false })).toEqual([]);
});

it('leaves out whom a not keeps out', async () => {
  expect(await whoCan(allOf(is('member'), not(is('blocked'))))).toEqual([
    { id: 'ann', via: ['member'] },
  ]);
  expect(await whoCan(not(is('blocked')))).toEqual([
    { via: [], needs: not(relation('doc', 'blocked')) },
  ]);
});

it('runs no function, and says in needs what it cannot list', async () => {
  const verified = check('verified', () => ran.push('verified') > 0);
  expect(await whoCan(anyOf(is('invited', 'local'), allOf(is('author'), verified)))).toEqual([
    { id: 'ann', via: ['author'], needs: verified },
    { via: [], needs: relation('doc', 'local') },
    { via: [], needs: relation('doc', 'invited') },
  ]);
  expect(await whoCan(through('team', is('liked')))).toEqual([{ via: [], needs: read }]);
  expect(ran).toEqual([]);
});

it('says so where the object does not tell', async () => {
  expect(await whoCan(is('author', 'member'), { authorId: 'ann' })).toEqual([
    { id: 'ann', via: ['author'] },
    { via: ['member'], needs: read },
  ]);
});

it('works with a source that has only the five members of 0.2', async () => {
  const schema = {
    '': { id: COLUMN, authorId: COLUMN, members: RELATION },
    members: { userId: COLUMN },
  };
  const matching = async (objects: readonly object[], condition: object) =>
    objects.map(() => JSON.stringify(condition).includes('"bob"'));
  const policy = policyOf('doc', {
    source: sourceOf(schema, [], { matching }),
    relations: { author: relations.author, member: relations.member },
    actions: { read: is('author', 'member') },
  });
  const authz = (await startApp({ providers: [policy] })).nest.get(AuthzService);
  const [ann, bob, cy] = ['ann', 'bob', 'cy'].map((id) => authz.principal({ id }));
  const object = { id: 1, authorId: 'ann' };
  expect(await authz.filterPrincipals([ann, bob, cy], read, object)).toEqual([ann, bob]);
  expect(await authz.whoCan(read, object)).toContainEqual({ via: ['member'], needs: read });
});

it('lets other work run while it filters a long list', async () => {
  const turns: number[] = [];
  let turn = 0;
  let next = setImmediate(function count() {
    turn++;
    next = setImmediate(count);
  });
  const authz = testAuthz({ policies: [] });
  const principals = Array.from({ length: 1000 }, (_, id) => authz.principal({ id }));
  const even = check('even', ({ principal }) => (turns.push(turn), Number(principal.id) % 2 === 0));
  const kept = await authz.filterPrincipals(principals, even).finally(() => clearImmediate(next));
  expect(kept).toEqual(principals.filter((_, id) => id % 2 === 0));
  expect(new Set(turns).size).toBe(10);
});

it('refuses what is no principal, and a list in place of an object', async () => {
  const authz = testAuthz({ policies: [] });
  const users = [authz.principal({ id: 'ann' }), { id: 'bob' } as never];
  await expect(authz.filterPrincipals(users, signedIn())).rejects.toThrow('expected a Principal');
  await expect(authz.whoCan(signedIn(), [doc])).rejects.toThrow('got a list');
});
