import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  AccessReport,
  allOf,
  Allow,
  anyOf,
  anyone,
  Authenticated,
  AuthzService,
  byField,
  caller,
  Can,
  can,
  CanList,
  check,
  CurrentPrincipal,
  is,
  type ListFilter,
  matches,
  not,
  now,
  permission,
  platform,
  type Principal,
  relation,
  Relations,
  RelationsOf,
  Resource,
  role,
  type Rule,
  scope,
  self,
  signedIn,
  through,
  Where,
} from 'nestjs-authz';
import { startApp, type TestApp } from '../../harness/app.js';
import { reply, startSocketApp } from '../../harness/websocket.js';
import { policyOf, resolverOf, sourceOf } from './policy-of.js';

const tenants = {
  of: (call: any) => call.query.org,
  grants: ({ id }: Principal) => (id === 'out' ? null : { roles: ['editor', 'root'] }),
  grantable: { roles: ['editor'] },
};
const serviceOf = async (providers: any[], options = {}) =>
  (await startApp({ providers, options })).nest.get(AuthzService);

describe('a rule ends', () => {
  const operator = role('support');
  const isEditor = check('editor', ({ principal }) => principal.roles.includes('editor'));
  const seen: unknown[] = [];
  const relations = {
    author: byField('authorId'),
    any: (_principal: unknown, object: unknown) => seen.push(object) > 0,
  };
  const ACTIONS = {
    public: anyone(),
    authored: anyone(is('author')),
    any: is('any'),
    operate: platform(allOf(operator, anyone(is('author')))),
    inFolder: through('folder', relation('folder', 'any')),
    operateFolder: through('folder', can('folder', 'operate')),
    leaveFolder: not(through('folder', can('folder', 'operate'))),
    operateAcross: platform(allOf(operator, through('folder', relation('folder', 'author')))),
  };
  let authz: AuthzService;
  let ann: Principal;
  let sam: Principal;
  beforeAll(async () => {
    authz = await serviceOf(
      [
        policyOf('post', { tenant: 'orgId', relations, actions: ACTIONS }),
        policyOf('folder', {
          tenant: 'orgId',
          relations,
          actions: { operate: platform(operator) },
        }),
        policyOf('secret', {
          tenant: 'orgId',
          conceal: true,
          actions: { read: signedIn(), own: self() },
        }),
        resolverOf('team', { relations }),
      ],
      { tenants },
    );
    const inTenant = (id: string, roles: string[]) => ({
      ...authz.principal({ id, tenant: 'a', roles: [...roles, 'editor'] }),
      ownGrants: { roles, permissions: [] },
    });
    [ann, sam] = [inTenant('ann', []), inTenant('sam', ['support'])];
  });
  const row = (orgId: string, folder = orgId) => ({
    orgId,
    authorId: 'sam',
    folder: { orgId: folder, authorId: 'sam' },
  });
  const allowed = async (who: Principal, object: object) => {
    const [actions] = await authz.actions(who, 'post', [object, object]);
    expect(await authz.actions(who, 'post', object)).toEqual(actions);
    return Object.keys(ACTIONS).filter((name) => actions![name]);
  };

  it('at the tenant, for the object and for each step, unless it is the platform’s', async () => {
    expect(await allowed(ann, row('a'))).toEqual(['public', 'any', 'inFolder', 'leaveFolder']);
    expect(await allowed(ann, row('a', 'b'))).toEqual(['public', 'any']);
    expect(await allowed(ann, row('b', 'a'))).toEqual([]);
    expect(await allowed(sam, row('b'))).toEqual(['operate', 'operateFolder', 'operateAcross']);
    expect(await allowed({ ...ann, tenant: '' }, row(''))).toEqual([]);
    expect(await authz.where(ann, can('post', 'public'))).toEqual({
      kind: 'id',
      path: ['orgId'],
      id: 'a',
    });
    expect(await authz.where(sam, can('folder', 'operate'))).toEqual({ kind: 'all' });
    expect(await authz.decide(ann, can('secret', 'own'), { orgId: 'b' })).toMatchObject({
      code: 'resource_not_found',
    });
  });

  it('before a function sees a missing object, or another tenant’s', async () => {
    seen.length = 0;
    expect(await authz.can(ann, can('post', 'any'), row('b'))).toBe(false);
    expect(await authz.can(ann, relation('team', 'any'), undefined)).toBe(false);
    expect(await authz.can(ann, relation('team', 'any'))).toBe(false);
    expect(seen).toEqual([]);
  });

  it('at the caller’s own grants inside platform(), also for a check that has run', async () => {
    expect(await authz.can(sam, allOf(isEditor, platform(operator)))).toBe(true);
    expect(await authz.can(sam, allOf(isEditor, platform(allOf(operator, isEditor))))).toBe(false);
    const isSam = check(
      'sam',
      ({ principal }) => principal.id === 'sam' && principal.roles.length === 1,
    );
    expect(await authz.can(sam, platform(allOf(operator, isSam, not(role('editor')))))).toBe(true);
    const untold = { ...sam, scopes: ['ops'], ownGrants: undefined };
    expect((await authz.decide(untold, platform(scope('ops')))).reason).toEqual(
      "needs platform scope ops; the principal does not tell its own grants from its tenant's",
    );
  });

  it('where the app has taken a grant from a principal', async () => {
    const ownGrants = { roles: ['support'], permissions: ['ops'] };
    const full = { ...sam, permissions: ['ops'], ownGrants };
    const either = platform(anyOf(operator, permission('ops')));
    expect(await authz.can({ ...full, roles: [] }, either)).toBe(true);
    expect(await authz.can({ ...full, roles: [], permissions: [] }, either)).toBe(false);
    const { tenant: _tenant, ...removed } = sam;
    expect(await authz.can(removed, platform(role('editor')))).toBe(false);
  });

  it('at a role that a tenant could grant, under not and with no tenant', async () => {
    const alone = authz.principal({ id: 'ann', roles: ['support'] });
    expect(await authz.can(alone, not(role('root')))).toBe(true);
    expect(await authz.can(alone, not(role('root', 'editor')))).toBe(false);
    expect(await authz.can(alone, platform(allOf(operator, not(role('editor')))))).toBe(true);
  });
});

describe('a principal', () => {
  let authz: AuthzService;
  beforeAll(async () => void (authz = await serviceOf([])));

  it('needs every permission and every scope that is named', async () => {
    const ann = authz.principal({ id: 'ann', permissions: ['a', 'b'], scopes: ['a', 'b'] });
    for (const needs of [permission, scope]) {
      expect(await authz.can(ann, needs('a', 'b'))).toBe(true);
      expect(await authz.decide(ann, needs('a', 'c'))).toMatchObject({
        allowed: false,
        reason: `needs ${needs.name} a and c`,
      });
      expect(await authz.can(undefined, anyone(not(needs('a'))))).toBe(false);
    }
  });

  it('is told what it lacks, with brackets where they are needed and at most seven notes', async () => {
    const ann = authz.principal({ id: 'ann' });
    const reasonOf = async (rule: Rule) => (await authz.decide(ann, rule, {})).reason;
    const [a, b] = [role('a'), role('b')];
    expect(await reasonOf(not(anyOf(not(a))))).toBe('needs not not role a');
    expect(await reasonOf(not(anyOf(not(a), b)))).toBe('needs not (not role a or role b)');
    expect(await reasonOf(anyOf(a, anyOf(anyOf(a, b))))).toBe('needs role a or (role a or role b)');
    const fields = [...'abcdefghi'].map((name) => self(name));
    expect((await reasonOf(anyOf(fields))).split('; ').slice(1)).toEqual(
      [...'abcdefg'].map((name) => `'${name}' was not loaded`),
    );
  });

  it('holds what its lists hold now, however long they are', async () => {
    const roles = Array.from({ length: 40 }, (_none, at) => `r${at}`);
    const frozen = authz.principal({ id: 'ann', roles });
    const own = { ...frozen, roles };
    for (const who of [frozen, own, frozen])
      expect([await authz.can(who, role('r39')), await authz.can(who, role('r40'))]).toEqual([
        true,
        false,
      ]);
    roles.pop();
    expect(await authz.can(own, role('r39'))).toBe(false);
  });

  it('passes no test of a list that is none, under not either', async () => {
    const ann = authz.principal({ id: 'ann' });
    expect(await authz.can({ ...ann, roles: 'superadmin' as never }, role('admin'))).toBe(false);
    expect(await authz.can({ ...ann, roles: 'banned' as never }, not(role('banned')))).toBe(false);
    expect(await authz.can({ ...ann, permissions: 'a' as never }, not(permission('a')))).toBe(
      false,
    );
    await expect(authz.can({ ...ann, id: 7 as never }, signedIn())).rejects.toThrow(
      'expected a Principal',
    );
  });
});

describe('a function of the app', () => {
  let authz: AuthzService;
  let ann: Principal;
  const calls: unknown[] = [];
  beforeAll(async () => {
    const slow = async (_principal: unknown, object: unknown) => calls.push(object) < 0;
    const source = sourceOf({}, [], { matching: async (objects) => objects.map(() => true) });
    const relations = {
      slow,
      author: byField('authorId'),
      described: Object.assign(() => false, { spec: 'its own' }),
      gone: matches({ a: caller('claims.gone'), b: 1 }),
      maybe: matches({ a: { in: [caller('claims.gone'), 1] } }),
      other: matches({ a: { not: 1 } }),
      none: matches({ a: caller('claims.empty') }),
      notNone: matches({ a: { not: caller('claims.empty') }, b: 1 }),
      odd: matches({ a: caller((principal) => principal.claims.gone) }),
    };
    const actions = { inherit: through('parent', is('author')), own: self() };
    const fields = { nested: { parent: 'post' } };
    authz = await serviceOf([policyOf('post', { source, relations, actions, fields })]);
    ann = authz.principal({ id: 'ann', claims: { empty: [] } });
  });

  it('gets its object, however it is written', async () => {
    for (const test of [
      (input: any) => [1].every(() => !input.resource?.locked),
      ({ principal: { id, claims }, resource }: any) => id && claims && !resource?.locked,
      ({ ...rest }: any) => !rest.resource?.locked,
    ]) {
      const rule = check('unlocked', test);
      expect(await authz.can(ann, rule, { locked: true })).toBe(false);
      expect(await authz.can(ann, rule, { locked: false })).toBe(true);
    }
  });

  it('is a condition if its parameters show that it needs no object', async () => {
    const nested = ({ principal: { id, resource, claims } }: any) =>
      id === 'ann' && !resource && !!claims;
    for (const test of [() => true, nested])
      expect(await authz.where(ann, check('a', test))).toEqual({ kind: 'all' });
  });

  it('runs for an anonymous caller only if it takes no principal', async () => {
    const notBob = check('not bob', ({ principal }) => principal?.id !== 'bob');
    expect(await authz.decide(undefined, anyone(notBob))).toEqual({
      allowed: false,
      reason: 'no caller is signed in, and the rule needs anyone with check not bob',
      code: 'credentials_missing',
    });
    expect(await authz.can(undefined, anyone(check('open', () => true)))).toBe(true);
  });

  it('runs once though it waits, and its error is not swallowed', async () => {
    expect(await authz.can(ann, relation('post', 'slow', 'described'), {})).toBe(false);
    expect(calls).toHaveLength(1);
    const failing = check<any>('fails', ({ resource }) => resource.a.b);
    await expect(authz.can(ann, failing, {})).rejects.toThrow(TypeError);
  });

  it('is named in a reason where it gives no value', async () => {
    const { reason } = await authz.decide(ann, relation('post', 'odd'), { a: 1 });
    expect(reason).toBe(
      'needs odd of post; the caller has no value for caller((principal) => principal.claims.gone)',
    );
  });

  it('is not stood in for by the database where the object is missing', async () => {
    for (const rule of [can('post', 'inherit'), can('post', 'own'), relation('post', 'author')])
      expect([await authz.can(ann, rule, {}), await authz.can(ann, rule, undefined)]).toEqual([
        true,
        false,
      ]);
  });

  it('leaves a condition with no part that is always or never true', async () => {
    const equals = (field: string) => ({ kind: 'value', path: [field], value: 1 });
    const where = (name: string, wrap = (rule: Rule) => rule) =>
      authz.where(ann, wrap(relation('post', name)));
    expect(await where('gone')).toEqual({ kind: 'none' });
    expect(await where('gone', not)).toEqual({ kind: 'not', condition: equals('b') });
    expect(await where('maybe')).toEqual(equals('a'));
    expect(await where('maybe', not)).toEqual({ kind: 'none' });
    expect(await where('other', not)).toEqual(equals('a'));
    expect(await where('none', not)).toEqual({ kind: 'all' });
    expect(await where('notNone')).toEqual(equals('b'));
  });

  it('is checked against the relations of each app that asks', async () => {
    const rule = anyOf(signedIn(), relation('post', 'author'));
    expect([await authz.can(ann, rule, {}), await authz.can(ann, rule, {})]).toEqual([true, true]);
    const other = await serviceOf([resolverOf('post', {})]);
    await expect(other.can(ann, rule, {})).rejects.toThrow(`relation 'author' is not defined`);
  });
});

describe('an endpoint', () => {
  const POSTS: Record<string, object> = {
    anns: { id: 'bob', orgId: 'a', authorId: 'ann', open: true },
    bobs: { id: 'ann', orgId: 'a', authorId: 'bob', open: false },
    foreign: { orgId: 'b', authorId: 'ann', open: true },
  };
  const byQuery = (name: string) => relation('post', 'author', { id: (call) => call.query[name] });

  @RelationsOf('visit')
  @Injectable({ scope: Scope.REQUEST })
  class Visits {
    static made = 0;
    relations = { asked: () => this.request.query.ask === 'yes' };
    constructor(@Inject(REQUEST) private readonly request: any) {
      Visits.made++;
    }
  }

  @Controller()
  class Routes {
    constructor(private readonly authz: AuthzService) {}
    @Authenticated() @Get('members') members() {}
    @Allow(role('root')) @Get('root') root() {}
    @Allow(not(role('root'))) @Get('unrooted') unrooted() {}
    @Can('post', 'own') @Get('own/:id') own() {}
    @Allow(allOf(byQuery('one'), byQuery('two'))) @Get('pair') pair() {}
    @Allow(relation('post', 'author', { id: () => ({ toHexString: () => 'anns' }) }))
    @Get('object')
    object() {}
    @Relations('post', 'author') @Get('spelt/:post_id/:postId') spelt() {}
    @Allow(anyOf(role('editor'), relation('post', 'author'), relation('tag', 'any')))
    @Get('mixed/:postId/:tagId')
    mixed() {}
    @Allow(
      anyOf(allOf(relation('tag', 'any'), relation('post', 'author')), platform(role('support'))),
    )
    @Get('operated/:postId/:tagId')
    operated() {}
    @CanList('post', 'open') @Get('list') list(@Where() where: ListFilter) {
      return where.filter(Object.values(POSTS));
    }
    @Authenticated() @Get('taken/:id') taken(@Resource('post') post: object) {
      return post;
    }
    @Authenticated() @Get('visit') async visit(@CurrentPrincipal() principal: Principal) {
      const asked = relation('visit', 'asked');
      return { asked: await this.authz.can(principal, allOf(asked, asked), {}) };
    }
  }
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      controllers: [Routes],
      providers: [
        policyOf('post', {
          load: (id: string) => POSTS[id],
          tenant: 'orgId',
          relations: { author: byField('authorId') },
          actions: { own: self(), open: check<any>('open', (input) => input.resource.open) },
        }),
        resolverOf('tag', { load: () => ({}), relations: { any: () => true } }),
        Visits,
      ],
      options: { tenants },
    });
  });

  it('lets in no caller past their tenant, and no id for another', async () => {
    const [ann, out, sam] = [{ sub: 'ann' }, { sub: 'out' }, { sub: 'sam', roles: ['support'] }];
    const CASES: [string, object, number][] = [
      ['members?org=a', ann, 200],
      ['members?org=a', out, 403],
      ['taken/anns?org=a', ann, 200],
      ['taken/foreign?org=a', ann, 404],
      ['unrooted?org=a', ann, 403],
      ['own/bobs?org=a', ann, 200],
      ['own/anns?org=a', { sub: 'anns' }, 403],
      ['pair?org=a&one=anns&two=anns', ann, 200],
      ['pair?org=a&one=anns&two=bobs', ann, 403],
      ['object?org=a', ann, 400],
      ['spelt/bobs/anns?org=a', ann, 200],
      ['spelt/anns/bobs?org=a', ann, 403],
      ['mixed/bobs/1?org=a', ann, 200],
      ['mixed/foreign/1?org=a', ann, 404],
      ['operated/foreign/1?org=a', ann, 404],
      ['operated/foreign/1?org=a', sam, 200],
      ['list', ann, 403],
    ];
    for (const [path, who, status] of CASES)
      expect([path, who, await app.status(`GET /${path}`, who)]).toEqual([path, who, status]);
  });

  it('logs whom it refuses, and why', async () => {
    await app.send('GET /root?org=a', {}).expect(403);
    await app.send('GET /pair?org=a', {}).expect(400);
    await app.send('GET /members?org=a', { sub: 'out' }).expect(403);
    await app.send('GET /list', {}).expect(403);
    expect(app.logs.slice(-4)).toEqual([
      "debug: Routes.root denied to 'someone': forbidden: needs role root; the tenant gave it, and tenants.grantable does not list it",
      "debug: Routes.pair denied to 'someone': resource_id_invalid: the id of 'post' is missing, ambiguous, or not a string or number",
      "debug: Routes.members denied to 'out': forbidden: 'out' is not a member of the call's tenant",
      "debug: Routes.list denied to 'someone': forbidden: needs an object of the tenant",
    ]);
  });

  it('runs a check on each row of a list', async () => {
    await app.send('GET /list?org=a', {}).expect(200, [POSTS.anns]);
  });

  it('gives a service the call’s own resolver, made once', async () => {
    const { made } = Visits;
    await app.send('GET /visit?ask=yes', {}).expect(200, { asked: true });
    expect(Visits.made - made).toBe(1);
    await app.send('GET /visit?ask=no', {}).expect(200, { asked: false });
  });
});

it('finds an id in a message by each usual spelling, unless two differ', async () => {
  @WebSocketGateway()
  class Gateway {
    @Relations('team-blogPost', 'author') @SubscribeMessage('read') read() {
      return reply('done');
    }
  }
  const members = { load: (id: string) => ({ id }), relations: { author: byField('id') } };
  const app = await startSocketApp('ws', {
    providers: [Gateway, resolverOf('team-blogPost', members)],
  });
  const client = app.connect({ sub: 'ann' });
  for (const name of ['team-blogPostId', 'team-blogPostID', 'team_blog_post_id']) {
    expect(await client.ask('read', { [name]: 'ann' })).toBe('done');
    for (const other of ['bob', ['bob']])
      expect((await client.ask('read', { id: 'ann', [name]: other })).code).toBe(
        'resource_id_invalid',
      );
  }
});

it('puts a relation into words for the report, with its keys in order', async () => {
  const team = (principal: Principal) => {
    return principal.claims.team;
  };
  const due = matches({
    n: { in: [1n, 'a'] },
    at: { lt: now(), gt: new Date(0) },
    by: caller(team),
  });
  const providers = [policyOf('post', { relations: { due } })];
  expect((await startApp({ providers })).nest.get(AccessReport).render('json')).toContain(
    JSON.stringify(
      'due: { at: { gt: 1970-01-01T00:00:00.000Z, lt: now() }, by: caller((principal) => { return principal.claims.team; }), n: { in: [1n, "a"] } }',
    ),
  );
  expect(matches({ at: { lt: now() } })({ id: 'ann' }, { at: new Date(0) })).toBe(true);
});

it('finds each resolver once, however it is provided', async () => {
  const Posts = resolverOf('post', { load: () => ({}), relations: { any: () => true } });
  let made = 0;
  @RelationsOf('tag')
  @Injectable({ scope: Scope.TRANSIENT })
  class Tags {
    readonly number = ++made;
    relations = { any: () => this.number > 0 };
  }
  @Module({ providers: [Posts, { provide: 'alias', useExisting: Posts }] })
  class Other {}
  const app = await startApp({ imports: [Other], providers: [Posts, Tags] });
  const authz = app.nest.get(AuthzService);
  const ask = (resource: string) =>
    authz.can(authz.principal({ id: 'ann' }), relation(resource, 'any'), {});
  expect([await ask('post'), await ask('tag')]).toEqual([true, true]);
  await expect(ask('other')).rejects.toThrow(/Known: post, tag\.$/);
});
