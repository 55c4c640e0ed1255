import {
  Controller,
  ForbiddenException,
  Get,
  type INestApplicationContext,
  Module,
  NotFoundException,
  Param,
  UnauthorizedException,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  allOf,
  anyOf,
  Authenticated,
  AuthzModule,
  AuthzService,
  byField,
  check,
  CurrentPrincipal,
  matches,
  notImpersonated,
  permission,
  type Principal,
  relation,
  RelationsOf,
  role,
  type Rule,
  scope,
  self,
} from 'nestjs-authz';
import { createHook } from 'node:async_hooks';
import { setImmediate as tick } from 'node:timers/promises';
import { startApp } from '../../harness/app.js';

interface Post {
  authorId?: string;
  published?: boolean;
  n?: number;
}
const waiting = { now: 0, most: 0, calls: 0 };

@RelationsOf('post')
class PostRelations {
  relations = {
    author: byField('authorId'),
    published: matches({ published: true }),
    even: (_principal: Principal, post: Post) => post.n! % 2 === 0,
    async slow(_principal: Principal, post: Post) {
      waiting.calls++;
      waiting.most = Math.max(waiting.most, ++waiting.now);
      for (let turn = 0; turn <= post.n! % 3; turn++) await tick();
      waiting.now--;
      if (post.n! < 0) throw new Error('the database is down');
      return post.n! % 2 === 0;
    },
  };
}

const canEdit = anyOf(role('admin'), relation('post', 'author'));
const draft = check<Post | undefined>('draft', ({ resource }) => !resource?.published);
const post = { authorId: 'ann' };

describe('AuthzService in a worker, with no server and no authenticator', () => {
  let worker: INestApplicationContext;
  let authz: AuthzService;
  let ann: Principal, bob: Principal, admin: Principal;
  beforeAll(async () => {
    @Module({
      imports: [
        AuthzModule.forRoot({ roles: { admin: { inherits: ['staff'] }, staff: ['posts:*'] } }),
      ],
      providers: [PostRelations],
    })
    class Worker {}
    worker = await NestFactory.createApplicationContext(Worker, {
      logger: false,
      abortOnError: false,
    });
    authz = worker.get(AuthzService);
    ann = authz.principal({ id: 'ann' });
    bob = authz.principal({ id: 'bob' });
    admin = authz.principal({ id: 7, roles: ['admin'], scopes: ['a'] });
  });
  afterAll(() => worker.close());

  it('makes a principal by the role map', () => {
    expect(admin).toMatchObject({
      id: '7',
      roles: ['admin', 'staff'],
      permissions: ['posts:*'],
      scopes: ['a'],
      via: 'system',
    });
    expect(() => authz.principal({ id: '' })).toThrow('AuthzService.principal needs an id');
  });

  it('answers can() for every kind of rule', async () => {
    const answers = (rule: any, resource?: unknown) =>
      Promise.all([ann, bob, admin, undefined].map((who) => authz.can(who, rule, resource)));
    expect(await answers(canEdit, post)).toEqual([true, false, true, false]);
    expect(await answers(canEdit)).toEqual([false, false, true, false]);
    expect(await answers(allOf(permission('posts:read'), scope('a')))).toEqual([
      false,
      false,
      true,
      false,
    ]);
    expect(await answers(self(), { id: 7 })).toEqual([false, false, true, false]);
    expect(await answers(self('userId'))).toEqual([false, false, false, false]);
    expect(await answers(notImpersonated())).toEqual([true, true, true, false]);
    expect(await answers(allOf(canEdit, draft), post)).toEqual([true, false, true, false]);
    expect(await answers(allOf(canEdit, draft), { ...post, published: true })).toEqual([
      false,
      false,
      false,
      false,
    ]);
  });

  it('never lets a check that reads the resource pass for want of one', async () => {
    expect(await authz.can(ann, draft, {})).toBe(true);
    expect(await authz.can(ann, draft, null)).toBe(false);
    expect(await authz.can(admin, allOf(canEdit, draft))).toBe(false);
    expect(await authz.filter(ann, draft, [null, undefined, {}])).toEqual([{}]);
  });

  it('takes a principal that the app made or changed', async () => {
    const many = Array.from({ length: 50 }, (_, index) => `p${index}`);
    const own = { ...bob, permissions: many };
    expect(await authz.can(own, permission('p49'))).toBe(true);
    many.pop();
    expect(await authz.can(own, permission('p49'))).toBe(false);
    expect(await authz.can({ ...bob, roles: 'superadmin' as any }, role('admin'))).toBe(false);
  });

  it.each<[string, () => any]>([
    ['a user record', () => ({ userId: 'bob' })],
    ['the user of a principal', () => bob.user],
    ['a promise', () => Promise.resolve(bob)],
  ])('rejects %s in place of a principal', async (_name, make) => {
    const rule = anyOf(self('ownerId'), notImpersonated());
    for (const answer of [
      () => authz.can(make(), rule, { ownerId: null }),
      () => authz.decide(make(), rule, {}),
      () => authz.authorize(make(), rule, {}),
      () => authz.filter(make(), rule, [{}]),
      () => authz.where(make(), rule),
      () => authz.select(make(), [[rule, 1]]),
    ])
      await expect(answer()).rejects.toThrow('expected a Principal');
    expect(await authz.can(JSON.parse(JSON.stringify(bob)), rule, {})).toBe(true);
  });

  it('rejects a list of objects, of which one would answer for all', async () => {
    const both = [post, { authorId: 'bob' }];
    await expect(authz.authorize(ann, canEdit, both)).rejects.toThrow('Use filter()');
    await expect(authz.can(ann, draft, [{ published: true }])).rejects.toThrow('Use filter()');
    await expect(authz.filter(ann, canEdit, [both])).rejects.toThrow('Use filter()');
    expect(await authz.filter(ann, canEdit, both)).toEqual([post]);
  });

  it('rejects a promise of an object, in which a check would find nothing to object to', async () => {
    const pending = Promise.resolve({ published: true });
    await expect(authz.authorize(ann, draft, pending)).rejects.toThrow('Is an await missing?');
    await expect(authz.filter(ann, draft, [pending])).rejects.toThrow('Is an await missing?');
    await expect(authz.authorize(ann, draft, await pending)).rejects.toThrow(ForbiddenException);
  });

  it('settles in where() what the principal settles, and leaves the rest as data', async () => {
    const isAnn = check('ann', ({ principal }) => principal.id === 'ann');
    const answers = (rule: Rule) =>
      Promise.all([ann, bob, admin, undefined].map((who) => authz.where(who, rule)));
    const [all, none] = [{ kind: 'all' }, { kind: 'none' }];
    const by = (id: string) => ({ kind: 'id', path: ['authorId'], id });
    expect(await answers(canEdit)).toEqual([by('ann'), by('bob'), all, none]);
    expect(await answers(allOf(canEdit, isAnn))).toEqual([by('ann'), none, none, none]);
  });

  it.each([
    [relation('post', 'author', 'even'), `relation 'even' of 'post' is a function`],
    [draft, `check 'draft' reads the resource`],
  ])('throws in where() for a function of the row, if it matters (%#)', async (rule, problem) => {
    const [either, both] = [anyOf(rule, role('admin')), allOf(rule, role('admin'))];
    await expect(authz.where(ann, either)).rejects.toThrow(problem);
    await expect(authz.where(admin, both)).rejects.toThrow(problem);
    expect(await authz.where(admin, either)).toEqual({ kind: 'all' });
    expect(await authz.where(ann, both)).toEqual({ kind: 'none' });
  });

  it('says why, as plain data', async () => {
    expect(await authz.decide(ann, canEdit, post)).toEqual({
      allowed: true,
      reason: 'the rule holds',
    });
    expect(await authz.decide(ann, allOf(canEdit, permission('a', 'b')), post)).toEqual({
      allowed: false,
      code: 'forbidden',
      reason: 'needs permission a and b',
    });
    expect(await authz.decide(ann, anyOf(scope('a'), scope('b')))).toMatchObject({
      code: 'insufficient_scope',
    });
    expect(await authz.decide(ann, anyOf(scope('a'), role('b')))).toMatchObject({
      code: 'forbidden',
    });
    expect(await authz.decide(ann, canEdit, null)).toEqual({
      allowed: false,
      code: 'resource_not_found',
      reason: 'no such post',
    });
    expect(await authz.decide(undefined, canEdit, post)).toMatchObject({
      allowed: false,
      code: 'credentials_missing',
    });
  });

  it('gives the resource back from authorize(), or throws what the guard would', async () => {
    expect(await authz.authorize(ann, canEdit, post)).toBe(post);
    await authz.authorize(admin, role('admin'));
    await expect(authz.authorize(bob, canEdit, post)).rejects.toThrow(ForbiddenException);
    await expect(authz.authorize(undefined, canEdit, post)).rejects.toThrow(UnauthorizedException);
    await expect(authz.authorize(ann, canEdit, null)).rejects.toThrow(NotFoundException);
    await expect(authz.authorize(admin, role('admin'), undefined)).rejects.toThrow(
      NotFoundException,
    );
    await expect(authz.authorize(bob, role('admin'), undefined)).rejects.toThrow(
      ForbiddenException,
    );
  });

  it('selects the value of the first rule that holds', async () => {
    const choices = [
      [role('admin'), 'all'],
      [role('staff'), 'some'],
      [check('ann', ({ principal }) => principal.id === 'ann'), 'own'],
    ] as const;
    expect(
      await Promise.all(
        [admin, ann, bob, undefined].map((who) => authz.select(who, choices, 'none')),
      ),
    ).toEqual(['all', 'own', 'none', 'none']);
  });

  it('rejects a rule with a mistake, even for an admin who would not reach it', async () => {
    await expect(
      authz.can(admin, anyOf(role('admin'), relation('post', 'autor')), post),
    ).rejects.toThrow(`AuthzService.can: relation 'autor' is not defined`);
    await expect(authz.can(admin, relation('psot', 'author'), post)).rejects.toThrow(
      `resource 'psot' has no resolver`,
    );
    await expect(authz.filter(admin, allOf(), [])).rejects.toThrow(
      'AuthzService.filter: allOf() is empty',
    );
    await expect(authz.decide(admin, undefined as any)).rejects.toThrow('expected a rule');
    await expect(authz.can(admin, allOf(canEdit, relation('tag', 'owner')), post)).rejects.toThrow(
      'names the resources post and tag',
    );
  });

  const posts = (length: number) =>
    Array.from({ length }, (_, n) => ({ n, authorId: n % 4 ? 'bob' : 'ann' }));

  it('filters in order, with no promise for an item that does not wait', async () => {
    const rule = allOf(canEdit, relation('post', 'even'), draft);
    const promisesFor = async (length: number) => {
      let promises = 0;
      const items = posts(length);
      const hook = createHook({
        init: (_id, type) => void (type === 'PROMISE' && promises++),
      }).enable();
      const passed = await authz.filter(ann, rule, items);
      hook.disable();
      expect(passed).toEqual(items.filter(({ n }) => n % 4 === 0));
      return promises;
    };
    const promises = await promisesFor(5000);
    expect(promises).toBeGreaterThan(0);
    expect(promises).toBeLessThan(100);
    expect(await authz.filter(undefined, canEdit, [post])).toEqual([]);
  });

  it('filters in order with at most ten waiting, and stops at an error', async () => {
    const items = posts(200);
    expect(await authz.filter(ann, relation('post', 'slow'), new Set(items))).toEqual(
      items.filter(({ n }) => n % 2 === 0),
    );
    expect(waiting).toEqual({ now: 0, most: 10, calls: 200 });
    await expect(
      authz.filter(ann, relation('post', 'slow'), [{ n: -3 }, ...items]),
    ).rejects.toThrow('the database is down');
    while (waiting.now > 0) await tick();
    expect(waiting.calls).toBeLessThan(230);
  });
});

it('authorize() in a handler answers as the guard would, through mapError', async () => {
  @Controller()
  class Posts {
    constructor(private readonly authz: AuthzService) {}
    @Authenticated() @Get(':id') read(
      @CurrentPrincipal() principal: Principal,
      @Param('id') id: string,
    ) {
      return this.authz.authorize(principal, canEdit, id === '1' ? post : null);
    }
  }
  const mapError = ({ status }: { status: number }) =>
    status === 404 ? new ForbiddenException('mapped') : undefined;
  const app = await startApp({
    controllers: [Posts],
    providers: [PostRelations],
    options: { mapError },
  });
  await app.send('GET /1', { sub: 'ann' }).expect(200, post);
  expect((await app.send('GET /1', { sub: 'bob' }).expect(403)).body.code).toBe('forbidden');
  expect((await app.send('GET /2', { sub: 'ann' }).expect(403)).body.message).toBe('mapped');
});
