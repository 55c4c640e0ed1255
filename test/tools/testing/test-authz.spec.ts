import { anyOf, byField, can, is, permission, Policy, role, type Source } from 'nestjs-authz';
import { testAuthz } from 'nestjs-authz/testing';
import { policyOf } from '../../core/policies/policy-of.js';

@Policy('post')
class PostPolicy {
  source(): Source {
    throw new Error('there is no database');
  }
  relations = { author: byField('authorId'), member: byField('members.userId') };
  actions = { update: anyOf(permission('posts:edit'), is('author', 'member')) };
  fields = { read: ['id', { authorId: role('editor') }], write: ['title'] };
}

const update = can('post', 'update');

it('decides on the objects that it is given, with the role map and without the source', async () => {
  const policy = new PostPolicy();
  const authz = testAuthz({ policies: [policy], roles: { editor: ['posts:edit'] } });
  const [ann, bob] = [authz.principal({ id: 'ann' }), authz.principal({ id: 'bob' })];
  const post = { id: 1, authorId: 'ann' };
  expect(await authz.can(ann, update, post)).toBe(true);
  expect(await authz.can(authz.principal({ id: 'e', roles: ['editor'] }), update, post)).toBe(true);
  expect((await authz.decide(bob, update, post)).reason).toContain(`'members' was not loaded`);
  expect(await authz.can(bob, update, { ...post, members: [{ userId: 'bob' }] })).toBe(true);
  expect(await authz.redact(ann, 'post', post)).toEqual({ id: 1 });
  await expect(authz.authorize(bob, update, post)).rejects.toMatchObject({ status: 403 });
  expect(() => policy.source()).toThrow('there is no database');
});

it('throws for what would stop start-up', () => {
  const Wrong = policyOf('post', { actions: { read: is('autor') } });
  expect(() => testAuthz({ policies: [new Wrong()] })).toThrow(`relation 'autor' is not defined`);
  expect(() => testAuthz({ policies: [], rolse: {} } as never)).toThrow('rolse');
  expect(() => testAuthz({ policies: [PostPolicy] })).toThrow('needs instances');
  expect(() => testAuthz({ policies: [] }).middleware(role('a'))).toThrow('has no app');
});
