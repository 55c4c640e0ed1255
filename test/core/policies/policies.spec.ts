import { Controller, Delete, Get, Patch, Post, type Type } from '@nestjs/common';
import {
  AccessReport,
  allOf,
  Allow,
  anyOf,
  anyone,
  type AuthzOptions,
  AuthzService,
  byField,
  caller,
  Can,
  can,
  check,
  CurrentPrincipal,
  is,
  matches,
  not,
  now,
  permission,
  platform,
  Policy,
  type Principal,
  relation,
  Resource,
  role,
  Roles,
  type Rule,
  scope,
  self,
  signedIn,
  through,
} from 'nestjs-authz';
import { PLATFORMS, startApp, startupProblems, type TestApp } from '../../harness/app.js';

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const PAST = new Date('2020-01-01');
const FUTURE = new Date('2999-01-01');

const root = { id: 'root', orgId: 'a', ownerId: 'olga', parent: null };
const inner = { id: 'inner', orgId: 'a', ownerId: 'ivy', parent: root };
const base = {
  orgId: 'a',
  authorId: 'ann',
  locked: false,
  publishedAt: null,
  members: [],
  folder: null,
};
const POSTS: Record<string, any> = {
  draft: base,
  published: { ...base, publishedAt: PAST },
  scheduled: { ...base, publishedAt: FUTURE },
  locked: { ...base, locked: true },
  unloaded: { ...base, locked: undefined },
  numeric: { ...base, locked: 1 },
  shared: {
    ...base,
    members: new Set([
      { userId: 'ed', role: 'editor' },
      { userId: 'vic', role: 'viewer' },
    ]),
  },
  filed: { ...base, folder: inner },
  misfiled: { ...base, folder: { ...inner, orgId: 'b' } },
  foreign: { ...base, orgId: 'b', publishedAt: PAST },
};
const loads: string[] = [];
beforeEach(() => void (loads.length = 0));

@Policy('folder')
class FolderPolicy {
  tenant = 'orgId';
  relations = { owner: byField('ownerId') };
  actions = { read: anyOf(is('owner'), through('parent', can('folder', 'read'), { depth: 3 })) };
}

@Policy('post')
class PostPolicy {
  load = (id: string) => (loads.push(id), POSTS[id]);
  tenant = 'orgId';
  relations = {
    author: byField('authorId'),
    editor: matches({ members: { some: { userId: caller(), role: { in: ['editor', 'owner'] } } } }),
    published: matches({ publishedAt: { lte: now() } }),
    locked: matches({ locked: true }),
  };
  actions = {
    read: anyOf(
      anyone(is('published')),
      is('author', 'editor'),
      through('folder', can('folder', 'read')),
    ),
    create: permission('posts:create'),
    update: anyOf(role('admin'), allOf(is('author', 'editor'), not(is('locked')))),
    delete: anyOf(role('admin'), platform(role('support'))),
  };
}

@Controller()
class Posts {
  @Allow(anyone()) @Get('me') me(@CurrentPrincipal() principal?: Principal) {
    return principal ?? {};
  }
  @Allow(platform(role('support'))) @Get('ops') ops() {}
  @Roles('support') @Get('support') support() {}
  @Allow(permission('billing:refund')) @Get('refund') refund() {}
  @Allow(not(role('banned'))) @Get('unbanned') unbanned() {}
  @Allow(not(role('admin'))) @Get('plain') plain() {}
  @Allow(not(self())) @Delete('users/:id') removeOther() {}
  @Can('post', 'create') @Post() create() {}
  @Can('post', 'read') @Get(':id') read(@Resource() post: any) {
    return { authorId: post.authorId };
  }
  @Can('post', 'update') @Patch(':id') update() {}
  @Can('post', 'delete') @Delete(':id') remove(@Resource() post: any) {
    return { orgId: post.orgId };
  }
}

const GRANTS: Record<string, object | null> = {
  ada: { roles: ['admin'] },
  star: { permissions: ['*'] },
  fake: { roles: ['support'] },
  ban: { roles: ['banned'] },
  out: null,
  sam: null,
};
const tenants: AuthzOptions['tenants'] = {
  of: (call) => call.query.org,
  grants: ({ id }) => (id in GRANTS ? GRANTS[id] : {}),
};
const sam = { sub: 'sam', roles: ['support'] };
const who = (name: string | object | undefined) =>
  typeof name === 'string' ? { sub: name } : name;
const providers = [PostPolicy, FolderPolicy];

describe.each(PLATFORMS)('a policy on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ platform, controllers: [Posts], providers, options: { tenants } });
  });

  it.each<[string, string | object | undefined, number]>([
    ['GET /published?org=a', undefined, 200],
    ['GET /published?org=a', 'out', 200],
    ['GET /published?org=b', undefined, 404],
    ['GET /published', 'ann', 404],
    ['GET /foreign?org=a', 'ann', 404],
    ['GET /scheduled?org=a', undefined, 401],
    ['GET /draft?org=a', undefined, 401],
    ['GET /draft?org=a', 'bob', 403],
    ['GET /draft?org=a', 'ann', 200],
    ['GET /gone?org=a', undefined, 404],
    ['GET /shared?org=a', 'ed', 200],
    ['GET /shared?org=a', 'vic', 403],
    ['GET /filed?org=a', 'ivy', 200],
    ['GET /filed?org=a', 'olga', 200],
    ['GET /filed?org=a', 'bob', 403],
    ['GET /misfiled?org=a', 'ivy', 403],
    ['PATCH /draft?org=a', 'ann', 200],
    ['PATCH /draft?org=a', undefined, 401],
    ['PATCH /locked?org=a', 'ann', 403],
    ['PATCH /unloaded?org=a', 'ann', 403],
    ['PATCH /numeric?org=a', 'ann', 403],
    ['PATCH /locked?org=a', 'ada', 200],
    ['PATCH /foreign?org=a', 'ada', 404],
    ['PATCH /draft?org=a', sam, 403],
    ['DELETE /draft?org=a', 'ada', 200],
    ['DELETE /foreign?org=a', 'ada', 404],
    ['DELETE /foreign?org=a', sam, 200],
    ['DELETE /foreign', sam, 200],
    ['DELETE /gone', sam, 404],
    ['DELETE /draft?org=a', 'fake', 403],
    ['DELETE /foreign?org=a', 'fake', 403],
    ['DELETE /draft?org=a', { sub: 'out', roles: ['admin'] }, 403],
    ['POST /?org=a', 'star', 201],
    ['POST /?org=a', 'ann', 403],
    ['POST /', { permissions: ['posts:create'] }, 403],
    ['GET /ops?org=a', sam, 200],
    ['GET /ops?org=a', 'fake', 403],
    ['GET /ops?org=a', 'star', 403],
    ['GET /unbanned?org=a', 'ann', 200],
    ['GET /unbanned?org=a', 'ban', 403],
    ['GET /unbanned?org=a', 'out', 403],
    ['GET /unbanned', 'ban', 403],
    ['GET /unbanned', undefined, 401],
    ['DELETE /users/8', '7', 200],
    ['DELETE /users/7', '7', 403],
    ['DELETE /users/007', '7', 403],
    ['DELETE /users/0x7', '7', 403],
    ['DELETE /users/7abc', '7', 403],
    ['DELETE /users/9007199254740993', '9007199254740992', 200],
    ['DELETE /users/ANN', 'ann', 403],
    [`DELETE /users/${UUID.replaceAll('-', '')}`, UUID, 403],
    [`DELETE /users/${UUID.replace('a', 'b')}`, UUID, 200],
  ])('%s by %j is %d', async (route, name, status) => {
    expect(await app.status(route, who(name))).toBe(status);
  });

  it('counts a non-member as anonymous, though the post is their own', async () => {
    POSTS.own = { ...base, authorId: 'out' };
    expect(await app.status('GET /own?org=a', who('out'))).toBe(403);
  });

  it('refuses a bad credential where anyone may call, and gives an anonymous caller the object', async () => {
    expect(await app.status('GET /published?org=a', 'not-a-token')).toBe(401);
    await app.send('GET /published?org=a').expect(200, { authorId: 'ann' });
    await app.send('DELETE /foreign', sam).expect(200, { orgId: 'b' });
  });

  it('loads nothing for a caller whom no branch could let in', async () => {
    expect(await app.status('DELETE /gone?org=a', who('out'))).toBe(403);
    expect(await app.status('DELETE /gone?org=a', who('ann'))).toBe(403);
    expect(loads).toEqual([]);
  });

  it(`reports a step from a tenant's object as a way in`, () => {
    const report = app.nest.get(AccessReport);
    const read = report.endpoints().find(({ method, path }) => method + path === 'GET/:id')!;
    expect(report.answer(read, 'admin')).toContain('through folder');
  });

  it('reports an endpoint that anyone may reach as one with an optional sign-in', () => {
    const access = app.nest
      .get(AccessReport)
      .endpoints()
      .filter(({ path }) => path === '/:id');
    expect(access.map(({ method, access }) => `${method} ${access}`)).toEqual([
      'DELETE authenticated',
      'GET optional',
      'PATCH authenticated',
    ]);
  });
});

describe('grantable', () => {
  let app: TestApp;
  beforeAll(async () => {
    const grantable = { roles: ['admin'], permissions: ['posts:create'] };
    const roles = {
      admin: { inherits: ['support'], permissions: ['billing:refund'] },
      support: [],
    };
    app = await startApp({
      controllers: [Posts],
      providers,
      options: { roles, tenants: { ...tenants, grantable } },
    });
  });

  it.each<[string, string | object, number]>([
    ['POST /?org=a', 'star', 201],
    ['GET /refund?org=a', 'star', 403],
    ['GET /refund?org=a', 'ada', 403],
    ['GET /refund?org=a', { permissions: ['billing:refund'] }, 200],
    ['PATCH /locked?org=a', 'ada', 200],
    ['GET /support?org=a', 'ada', 403],
    ['GET /support?org=a', 'fake', 403],
    ['GET /support?org=a', { roles: ['support'] }, 200],
    ['GET /unbanned?org=a', 'ban', 403],
    ['GET /unbanned', 'ann', 200],
    ['GET /plain', 'ann', 403],
    ['GET /plain?org=a', 'ann', 200],
  ])('%s by %j is %d', async (route, name, status) => {
    expect(await app.status(route, who(name))).toBe(status);
  });

  it('keeps own and dropped grants apart through JSON', async () => {
    const authz = app.nest.get(AuthzService);
    const me = async (claims: object) =>
      (await app.send('GET /me?org=a', claims)).body as Principal;
    const support = platform(role('support'));
    const real = await me({ roles: ['support'] });
    expect(await authz.can(real, support)).toBe(true);
    expect(await authz.can({ ...real, roles: [] }, support)).toBe(false);
    expect(await authz.can({ ...real, ownGrants: undefined }, support)).toBe(false);
    expect(await authz.can(await me({ sub: 'fake' }), support)).toBe(false);
    expect(await authz.can(await me({ sub: 'ban' }), not(role('banned')))).toBe(false);
    expect(await authz.can(real, not(role('banned')))).toBe(true);
    const tenantsAdmin = { ...(await me({ sub: 'ada' })), tenant: undefined };
    expect(tenantsAdmin.roles).toContain('admin');
    expect(await authz.can(tenantsAdmin, platform(role('admin')))).toBe(false);
    expect(await authz.can({ ...real, tenant: undefined }, support)).toBe(true);
  });
});

describe('a policy in a service', () => {
  let authz: AuthzService;
  const member = (id: string, more = {}) => authz.principal({ id, tenant: 'a', ...more });
  beforeAll(async () => {
    authz = (await startApp({ providers, options: { tenants } })).nest.get(AuthzService);
  });

  it('filters as the guard decides', async () => {
    const names = async (principal: Principal, action: string) => {
      const all = Object.entries(POSTS).map(([name, post]) => ({ ...post, name }));
      return (await authz.filter(principal, can('post', action), all)).map(({ name }) => name);
    };
    expect(await names(member('olga'), 'read')).toEqual(['published', 'filed']);
    expect(await names(member('ed'), 'update')).toEqual(['shared']);
    expect(await names(authz.principal({ id: 'sam', roles: ['support'] }), 'delete')).toContain(
      'foreign',
    );
    expect(await names(member('sam', { roles: ['support'] }), 'delete')).toEqual([]);
  });

  it('gives conditions with the tenant for each branch', async () => {
    const inTenant = { kind: 'id', path: ['orgId'], id: 'a' };
    const remove = can('post', 'delete');
    expect(await authz.where(member('ada', { roles: ['admin'] }), remove)).toEqual(inTenant);
    expect(await authz.where(authz.principal({ id: 's', roles: ['support'] }), remove)).toEqual({
      kind: 'all',
    });
    expect(await authz.where(undefined, can('post', 'read'))).toEqual({ kind: 'none' });
    expect(await authz.where(member('ann'), not(relation('post', 'locked')))).toEqual({
      kind: 'and',
      conditions: [
        inTenant,
        { kind: 'not', condition: { kind: 'value', path: ['locked'], value: true } },
      ],
    });
  });

  it.each<[object, string]>([
    [{ locked: true }, 'update of post fails at role admin or not locked of post'],
    [{ locked: undefined }, `'locked' was not loaded`],
    [{ orgId: undefined }, `no such post in the caller's tenant; 'orgId' was not loaded`],
    [{ locked: 1 }, `'locked' is of the wrong kind (number)`],
    [{ authorId: { id: 'ann' } }, `Name its id, as in 'authorId.id'`],
    [{ authorId: 'x', members: Promise.resolve([]) }, `'members' is a promise`],
    [
      { authorId: 'x', members: { isInitialized: () => false, [Symbol.iterator]: () => fail() } },
      `'members' was not loaded`,
    ],
  ])('says why %j fails', async (change, words) => {
    const { reason } = await authz.decide(member('ann'), can('post', 'update'), {
      ...base,
      ...change,
    });
    expect(reason).toContain(words);
  });

  it('says when two uuids differ in case alone', async () => {
    const decision = await authz.decide(member(UUID.toUpperCase()), can('post', 'update'), {
      ...base,
      authorId: UUID,
    });
    expect(decision).toMatchObject({
      allowed: false,
      reason: expect.stringContaining('letter case'),
    });
  });

  it(`does not take a uuid in the other case for someone else's`, async () => {
    const byOthers = not(relation('post', 'author'));
    const ids = [UUID, UUID.toUpperCase(), UUID.replace('a', 'b')];
    const posts = ids.map((authorId) => ({ ...base, authorId }));
    for (const id of ids.slice(0, 2)) {
      expect(await authz.filter(member(id), byOthers, posts)).toEqual([posts[2]]);
      expect(await Promise.all(posts.map((post) => authz.can(member(id), byOthers, post)))).toEqual(
        [false, false, true],
      );
    }
  });

  it('takes a tenant of null, as a database or a queue may give it back, for none', async () => {
    const admin = { ...member('ada', { roles: ['admin'] }), tenant: null as never };
    expect(await authz.can(admin, role('admin'))).toBe(true);
    expect(await authz.can(admin, can('post', 'delete'), base)).toBe(false);
  });

  it('follows a chain to its depth, and never passes under not for want of looking', async () => {
    const chain = (length: number): object =>
      length === 0 ? root : { ...inner, parent: chain(length - 1) };
    const read = can('folder', 'read');
    const both = (id: string, folder: object) =>
      Promise.all([read, not(read)].map((rule) => authz.can(member(id), rule, folder)));
    expect(await both('olga', chain(3))).toEqual([true, false]);
    expect(await both('bob', chain(3))).toEqual([false, true]);
    expect(await both('olga', chain(4))).toEqual([false, false]);
    expect(await both('bob', { ...inner, parent: { ...root, orgId: 'b' } })).toEqual([
      false,
      false,
    ]);
    expect(await both('bob', { ...inner, parent: undefined })).toEqual([false, false]);
  });

  it('answers self() with no object as not found, and a failed check as forbidden', async () => {
    const rules = [self(), check('no', (input) => input.principal.id === 'bob')];
    expect(await Promise.all(rules.map((rule) => authz.decide(member('ann'), rule)))).toMatchObject(
      [{ code: 'resource_not_found' }, { code: 'forbidden' }],
    );
  });

  it('rejects what only a policy may say', async () => {
    await expect(authz.can(member('ann'), is('author'), base)).rejects.toThrow(
      `policy's own object`,
    );
    await expect(authz.can(member('ann'), platform(signedIn()))).rejects.toThrow(
      'would open every tenant',
    );
    await expect(authz.can(member('ann'), can('post', 'raed'), base)).rejects.toThrow(
      `Did you mean 'read'?`,
    );
  });
});

/** A policy for `thing` with these members. */
function policyOf(members: object, resource = 'thing'): Type {
  @Policy(resource)
  class ThingPolicy {
    constructor() {
      Object.assign(this, members);
    }
  }
  return ThingPolicy;
}

async function decider(members: object) {
  const authz = (await startApp({ providers: [policyOf(members)] })).nest.get(AuthzService);
  return {
    authz,
    both: (principal: Principal | undefined, object: object) =>
      Promise.all(
        ['yes', 'no'].map((action) => authz.can(principal, can('thing', action), object)),
      ),
  };
}
const YES_NO = { yes: anyone(is('it')), no: anyone(not(is('it'))) };

describe('matches', () => {
  const [holds, fails, unknown] = [
    [true, false],
    [false, true],
    [false, false],
  ];
  it.each<[Parameters<typeof matches>[0], object, boolean[]]>([
    [{ n: { gt: 1, lt: 3 } }, { n: 2n }, holds],
    [{ n: { gte: 3 } }, { n: 2 }, fails],
    [{ n: { gte: 3 } }, { n: null }, fails],
    [{ n: { gte: 3 } }, { n: '4' }, unknown],
    [{ at: { lt: now() } }, { at: '2020-01-01' }, unknown],
    [{ at: PAST }, { at: new Date(PAST) }, holds],
    [{ s: { not: 'x' } }, { s: null }, holds],
    [{ s: { not: 'x' } }, {}, unknown],
    [{ s: { in: ['x', null] } }, { s: null }, holds],
    [{ 'a.s': { not: null } }, { a: null }, fails],
    [{ teamId: caller('user.teamId') }, { teamId: '7' }, holds],
    [{ teamId: caller('claims.groups') }, { teamId: 'h' }, holds],
    [{ teamId: caller('claims.groups') }, { teamId: 'z' }, fails],
    [{ teamId: caller('user.none') }, { teamId: null }, unknown],
    [{ teamId: caller('user.absent') }, {}, unknown],
    [{ teamId: { not: caller('user.absent') } }, { teamId: 1 }, unknown],
    [{ teamId: caller('user.absent'), s: 'x' }, { teamId: 1, s: 'y' }, fails],
    [{ level: { lte: caller('user.teamId') } }, { level: 7 }, holds],
  ])('%o on %o', async (spec, object, expected) => {
    const { authz, both } = await decider({ relations: { it: matches(spec) }, actions: YES_NO });
    const ann = authz.principal({
      id: 'ann',
      user: { teamId: 7, none: null },
      claims: { groups: ['g', 'h'] },
    });
    expect(await both(ann, object)).toEqual(expected);
  });

  it.each<[string, unknown]>([
    ['a field', byField('ownerId')],
    ['a function', () => false],
  ])('knows nothing of an anonymous caller by %s', async (_name, it) => {
    const { authz, both } = await decider({ relations: { it }, actions: YES_NO });
    expect(await both(undefined, { ownerId: 'ann' })).toEqual(unknown);
    expect(await both(authz.principal({ id: 'bob' }), { ownerId: 'ann' })).toEqual(fails);
  });

  it('takes a function that gives neither true nor false as unknown', async () => {
    const { authz, both } = await decider({ relations: { it: () => undefined }, actions: YES_NO });
    const ann = authz.principal({ id: 'ann' });
    expect(await both(ann, {})).toEqual(unknown);
    expect(await authz.can(ann, not(check('vague', () => undefined)))).toBe(false);
    expect(await authz.can(ann, not(check('clear', () => false)))).toBe(true);
  });
});

it.each<[string, object]>([
  ['an ObjectId', { toHexString: () => 'ff' }],
  ['a reference that was not loaded', { id: 1, isInitialized: () => false }],
  ['a Map', new Map([[1, { locked: true }]])],
  ['an iterator', [{ locked: true }].values()],
])('gives no function %s for the related object', async (_name, parent) => {
  const step = (rule: Rule) => through('thing', rule);
  const { authz, both } = await decider({
    relations: { locked: (_principal: Principal, thing: any) => thing.locked === true },
    actions: {
      yes: step(check<any>('open', ({ resource }) => !resource.locked)),
      no: not(step(is('locked'))),
    },
  });
  const ann = authz.principal({ id: 'ann' });
  expect(await both(ann, { thing: { locked: false } })).toEqual([true, true]);
  expect(await both(ann, { thing: parent })).toEqual([false, false]);
  const { reason } = await authz.decide(ann, can('thing', 'no'), { thing: parent });
  expect(reason).toContain(`'thing' holds no loaded object`);
});

it(`calls a function of the app's that has taken on the members of byField`, async () => {
  const owner = byField('ownerId');
  const it = Object.assign((p: Principal, thing: any) => owner(p, thing) && !thing.gone, owner);
  const { authz, both } = await decider({ relations: { it }, actions: YES_NO });
  const ann = authz.principal({ id: 'ann' });
  expect(await both(ann, { ownerId: 'ann' })).toEqual([true, false]);
  expect(await both(ann, { ownerId: 'ann', gone: true })).toEqual([false, true]);
});

it('ends on data in which every object leads to every other', async () => {
  const things: any[] = Array.from({ length: 10 }, () => ({ ownerId: 'x' }));
  for (const thing of things) thing.parents = things;
  const { authz } = await decider({
    relations: { owner: byField('ownerId') },
    actions: { read: anyOf(is('owner'), through('parents', can('thing', 'read'), { depth: 30 })) },
  });
  expect(await authz.filter(authz.principal({ id: 'ann' }), can('thing', 'read'), things)).toEqual(
    [],
  );
  expect(
    await authz.filter(authz.principal({ id: 'x' }), can('thing', 'read'), things),
  ).toHaveLength(10);
});

it('conceals an object from a caller who may not read it, and runs each check once', async () => {
  let runs = 0;
  const owner = check<any>(
    'owner',
    ({ principal, resource }) => (runs++, resource.ownerId === principal.id),
  );
  @Controller()
  class Things {
    @Can('thing', 'update') @Patch(':id') update() {}
    @Can('thing', 'delete') @Delete(':id') remove() {}
  }
  const policy = policyOf({
    conceal: true,
    load: (id: string) => (id === '1' ? { ownerId: 'ann' } : null),
    actions: { read: anyOf(role('reader'), owner), update: owner, delete: role('admin') },
  });
  const app = await startApp({ controllers: [Things], providers: [policy] });
  const answer = async (route: string, claims: object) => {
    const { status, body } = await app.send(route, claims);
    return { status, body };
  };
  expect(await answer('PATCH /1', { sub: 'bob' })).toEqual(
    await answer('PATCH /2', { sub: 'bob' }),
  );
  expect(runs).toBe(1);
  expect(app.logs).toContainEqual(
    expect.stringContaining(
      'no such thing; it is concealed, and the rule needs can update thing; update of thing fails at check owner',
    ),
  );
  expect(await app.status('PATCH /1', { sub: 'bob' })).toBe(404);
  expect(await app.status('PATCH /1', { roles: ['reader'] })).toBe(403);
  expect(await app.status('PATCH /1', { sub: 'ann' })).toBe(200);
  expect(await answer('DELETE /1', { sub: 'bob' })).toEqual(
    await answer('DELETE /2', { sub: 'bob' }),
  );
  expect(await app.status('DELETE /1', { roles: ['admin'] })).toBe(200);
});

describe('mistakes in a policy', () => {
  const relations = { owner: byField('ownerId') };
  const again = (field: string, depth?: number): Rule =>
    through(field, can('thing', 'read'), depth ? { depth } : undefined);
  it.each<[object, string]>([
    [
      { actions: { read: is('onwer') } },
      `relation 'onwer' is not defined for 'thing'. Known: owner. Did you mean 'owner'?`,
    ],
    [{ actions: { read: signedIn(), edit: can('thing', 'raed') } }, `Did you mean 'read'?`],
    [{ actions: { read: through('box', is('owner')) } }, `leads to no resource 'box'`],
    [{ actions: { create: is('owner') } }, 'create has no object'],
    [{ actions: { read: signedIn(), create: again('parent') } }, 'create has no object'],
    [{ actions: { read: again('parent') } }, 'reaches itself'],
    [{ actions: { read: can('thing', 'read') } }, 'reaches itself'],
    [{ actions: { read: anyOf(again('a', 40), again('b', 40)) } }, 'more than 5000 parts'],
    [{ actions: { read: again('parent', 1e9) } }, '100 steps'],
    [{ actions: { read: platform(is('owner')) } }, 'would open every tenant'],
    [
      { actions: { read: platform(anyOf(scope('ops'), not(role('x')))) } },
      'would open every tenant',
    ],
    [{ actions: { read: anyone(undefined as never) } }, 'expected a rule'],
    [{ conceal: true }, 'needs a read action'],
    [{ tennant: 'orgId' }, `Did you mean 'tenant'?`],
    [{ fields: { raed: ['id'] } }, 'fields.raed is not an option'],
    [{ fields: { read: ['id', { id: role('a') }] } }, `has 'id' twice`],
    [{ fields: { read: ['a'], nested: { a: 'thign' } } }, `Did you mean 'thing'?`],
    [{ tenant: 'orgId', fields: { write: [{ orgId: role('admin') }] } }, 'holds the tenant'],
    [{ relations: { it: matches({ a: { like: 'x' } as never }) } }, `at 'a.like'`],
    [{ relations: { it: matches({ a: { lt: 'x' as never } }) } }, 'a number, bigint or date'],
    [{ relations: { it: matches({ a: caller(undefined) }) } }, `for 'a'`],
  ])('stop start-up (%#)', async (members, problem) => {
    const problems = await startupProblems({ providers: [policyOf({ relations, ...members })] });
    expect(problems).toEqual([expect.stringContaining(problem)]);
  });

  it.each<[Rule, object, boolean]>([
    [can('box', 'fill'), { tenant: 'orgId' }, true],
    [can('box', 'fill'), {}, false],
    [is('owner'), { tenant: 'orgId' }, false],
  ])(
    `lets the key of a tenant's box be written only by a rule on that box (%#)`,
    async (rule, box, starts) => {
      const providers = [
        policyOf({ relations, tenant: 'box.orgId', fields: { write: [{ boxId: rule }] } }),
        policyOf({ ...box, load: () => ({}), actions: { fill: signedIn() } }, 'box'),
      ];
      if (starts) await expect(startApp({ providers })).resolves.toBeDefined();
      else
        expect(await startupProblems({ providers })).toEqual([
          expect.stringContaining('holds the tenant'),
        ]);
    },
  );

  const columns = new Map<string, object>([
    ['ownerId', { kind: 'column' }],
    ['parent', { kind: 'relation' }],
    ['above', { kind: 'column', references: { relation: 'parent', field: 'id' } }],
  ]);
  const source = () => ({ matching: () => [], fields: () => columns });
  it.each<[object, string]>([
    [{ actions: { read: through('thing', signedIn()) } }, `no field 'thing'`],
    [
      {
        actions: { read: through('parent', allOf(relation('thing', 'owner'), again('parnet', 2))) },
      },
      `Did you mean 'parent'?`,
    ],
    [{ actions: { read: self('onwerId') } }, `Did you mean 'ownerId'?`],
    [{ actions: { read: again('above', 2) } }, `is a key. Follow its relation, 'parent'`],
    [
      { fields: { write: [{ ownerId: through('parnet', relation('thing', 'owner')) }] } },
      `Did you mean 'parent'?`,
    ],
    [{ tenant: 'parent.ownerId', fields: { write: ['above'] } }, `'above' holds the tenant`],
  ])('stop start-up where the source can tell (%#)', async (members, problem) => {
    const providers = [policyOf({ relations, source, ...members })];
    expect(await startupProblems({ providers })).toEqual([expect.stringContaining(problem)]);
  });

  it('starts with what only looks like them', async () => {
    const actions = { read: anyOf(again('parent', 20), platform(allOf(role('ops'), is('owner')))) };
    const fields = { write: [{ orgId: platform(role('ops')) }] };
    await expect(
      startApp({ providers: [policyOf({ relations, actions, fields, tenant: 'orgId' })] }),
    ).resolves.toBeDefined();
  });

  it('names an unknown action at an endpoint', async () => {
    @Controller()
    class Things {
      @Can('thing', 'udpate') @Patch(':id') update() {}
    }
    const providers = [policyOf({ load: () => ({}), actions: { update: signedIn() } })];
    expect(await startupProblems({ controllers: [Things], providers })).toEqual([
      `Things.update: action 'udpate' is not defined for 'thing'. Known: update. Did you mean 'update'?`,
    ]);
  });
});
