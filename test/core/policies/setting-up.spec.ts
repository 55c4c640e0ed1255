import { Controller, Get, Inject, Injectable, Module, Scope, type Type } from '@nestjs/common';
import { LazyModuleLoader, REQUEST } from '@nestjs/core';
import {
  allOf,
  AuthzService,
  byField,
  Can,
  can,
  is,
  matches,
  not,
  platform,
  Policy,
  relation,
  RelationRegistry,
  Relations,
  RelationsOf,
  role,
  type Rule,
  signedIn,
} from 'nestjs-authz';
import { type AppSpec, startApp, startupProblems } from '../../harness/app.js';
import { COLUMN, keyOf, policyOf, RELATION, resolverOf, sourceOf } from './policy-of.js';

const author = byField('authorId');
const tenants = { of: () => 'a', grants: () => ({}), grantable: { roles: ['editor'] } };
const [ANNS, BOBS] = [{ authorId: 'ann' }, { authorId: 'bob' }];
const load = (authorId: string) => ({ authorId });

async function serviceOf(spec: AppSpec) {
  const app = await startApp(spec);
  const authz = app.nest.get(AuthzService);
  return { app, authz, ann: authz.principal({ id: 'ann', tenant: 'a' }) };
}

function route(path: string, declaration: MethodDecorator): Type {
  @Controller()
  class Routes {
    @declaration @Get(path) get() {}
  }
  return Routes;
}

const warningsOf = ({ logs }: { logs: string[] }) => logs.filter((line) => /^warn/.test(line));

describe('a strict app', () => {
  const strict = (resource: string, path: string): AppSpec => ({
    options: { strict: { allow: ['token_without_expiry'] } },

    controllers: [route(path, Relations(resource, 'author'))],
    providers: [resolverOf(resource, { load, relations: { author } })],
  });

  it.each([
    ':org/blog-post-comments/:id',
    'posts/:id/comments/:id',
    'threads/:firstPost/:id',
    ':org/comment-:id',
  ])('does not guess that the last :id of %s is a post’s', async (path) => {
    expect(await startupProblems(strict('post', path))).toEqual([
      expect.stringContaining(`'post' is loaded by 'id', which may be another object's`),
    ]);
  });

  it.each([
    ['post', 'my-blog-posts'],
    ['shelf', 'shelves'],
    ['blogPost', 'blogposts'],
  ])('finds a %s at :org/%s/:id', async (resource, segment) => {
    const app = await startApp(strict(resource, `:org/${segment}/:id`));
    expect(await app.status(`GET /a/${segment}/ann`, { sub: 'ann' })).toBe(200);
    expect(await app.status(`GET /ann/${segment}/bob`, { sub: 'ann' })).toBe(403);
  });

  it('takes a policy that a tenant’s role opens only if it says that it has no tenant', async () => {
    const spec = (members: object): AppSpec => ({
      options: { strict: true, tenants },
      providers: [policyOf('post', { actions: { read: role('editor') }, ...members })],
    });
    expect(await startupProblems(spec({}))).toEqual([expect.stringContaining('it has no tenant')]);
    expect(warningsOf(await startApp(spec({ tenant: false })))).toEqual([]);
  });
});

describe('start-up', () => {
  const post = (members: object, ...others: Type[]): AppSpec => ({
    options: { tenants },
    providers: [policyOf('post', members), ...others],
  });

  it.each<[string, string, unknown]>([
    ['tenat', 'tenant', 'orgId'],
    ['relation', 'relations', {}],
    ['action', 'actions', { read: signedIn() }],
    ['feilds', 'fields', { read: ['id'] }],
    ['concel', 'conceal', true],
  ])('refuses %s for %s', async (key, member, value) => {
    expect(await startupProblems(post({ [key]: value }))).toEqual([
      `PostPolicy.${key} is not read. Did you mean '${member}'?`,
    ]);
  });

  it.each<[string, unknown]>([
    ['an instance', new Map()],
    ['an object with a method', { find() {}, table: 'tenants' }],
    ['a function', () => []],
  ])('does not take %s named tenants for a misspelt tenant', async (_name, service) => {
    const { authz, ann } = await serviceOf(
      post({ tenants: service, relations: { author }, actions: { read: is('author') } }),
    );
    expect(await authz.filter(ann, can('post', 'read'), [ANNS, BOBS])).toEqual([ANNS]);
  });

  it.each<[string, Rule]>([
    ['being signed in', signedIn()],
    ['lacking a role', not(role('banned'))],
  ])('refuses a platform() that asks only for %s', async (_name, rule) => {
    const reading = (inner: Rule) => post({ tenant: 'orgId', actions: { read: platform(inner) } });
    expect(await startupProblems(reading(rule))).toEqual([
      expect.stringContaining('would open every tenant'),
    ]);
    const { authz, ann } = await serviceOf(reading(allOf(role('support'), rule)));
    expect(await authz.can(ann, can('post', 'read'), { orgId: 'b' })).toBe(false);
  });

  it('refuses a writable relation of the tenant’s key, also with Id inside its name', async () => {
    const writing = (field: string) =>
      post({ tenant: 'orgIdentityId', fields: { write: [field] } });
    expect(await startupProblems(writing('orgIdentity'))).toEqual([
      expect.stringContaining(`'orgIdentity' holds the tenant`),
    ]);
    expect(warningsOf(await startApp(writing('title')))).toEqual([]);
  });

  it.each([
    ['has no resolver', [], `resource 'tag' has no resolver`],
    ['has no policy', [resolverOf('tag', {})], `cannot be decided on a 'post'`],
  ])('names a resource that %s, behind another action', async (_name, others, problem) => {
    const actions = { read: can('post', 'tag'), tag: can('tag', 'read') };
    expect(await startupProblems(post({ actions }, ...others))).toEqual([
      expect.stringContaining(problem),
    ]);
  });

  it('names a misspelt action inside platform() with its place', async () => {
    const actions = { read: platform(can('post', 'opreate')), operate: role('support') };
    expect(await startupProblems(post({ actions }))).toEqual([
      expect.stringContaining(`PostPolicy.actions.read: action 'opreate' is not defined`),
    ]);
  });

  it('names the mistake of a policy, and none that only follows from it', async () => {
    const broken = { relations: { author: 'authorId' }, actions: { read: is('author') } };
    const source = sourceOf({ '': { id: COLUMN } });
    const members = { ...broken, source, fields: { read: ['ib'], nested: { tag: 'tga' } } };
    const Notes = policyOf('note', {
      fields: { write: [{ postId: relation('post', 'author') }] },
    });
    expect(await startupProblems(post(members, Notes))).toEqual([
      expect.stringContaining(`relation 'author' must be byField(), matches() or a function`),
    ]);
  });

  describe('with a source', () => {
    const source = sourceOf({
      '': { data: COLUMN, at: COLUMN, folderId: keyOf('folder'), folder: RELATION },
      folder: { orgId: COLUMN },
    });

    it.each<[string, unknown]>([
      ['a function', () => true],
      ['a path into a column', byField('data.author.id')],
      ['an operator', matches({ at: { gt: 1 } })],
      ['a null', matches({ at: null })],
      ['a key', byField('folderId')],
    ])('refuses to serve a relation whole, beside a relation that is %s', async (_name, one) => {
      const reading = (field: string) =>
        post({ source, tenant: false, relations: { one }, fields: { read: [field] } });
      expect(await startupProblems(reading('folder'))).toEqual([
        expect.stringContaining(`'folder' is a relation, and would be served whole`),
      ]);
      expect(warningsOf(await startApp(reading('data')))).toEqual([]);
    });

    it('names a writable key of the tenant once', async () => {
      const members = { source, tenant: 'folder.orgId', fields: { write: ['folderId'] } };
      expect(await startupProblems(post(members))).toEqual([
        expect.stringContaining(`'folderId' holds the tenant`),
      ]);
    });
  });

  it.each<[string, object]>([
    ['no source', { load }],
    ['a source that cannot tell its fields', { source: sourceOf({}) }],
  ])('checks the actions that endpoints name, of a policy with %s', async (_name, members) => {
    const fields = { read: ['title'], write: ['title'] };
    const asking = (action: string): AppSpec => ({
      ...post({ ...members, tenant: false, actions: { read: signedIn() }, fields }),
      controllers: [route(':id', Can('post', action))],
    });
    expect(await startupProblems(asking('raed'))).toEqual([
      expect.stringContaining(`action 'raed' is not defined`),
    ]);
    expect(warningsOf(await startApp(asking('read')))).toEqual([]);
  });
});

describe('a lazily loaded module, which start-up has not seen', () => {
  async function loading(provider: Type) {
    @Module({ providers: [provider] })
    class Lazy {}
    const { app, authz, ann } = await serviceOf({ options: { tenants } });
    await app.nest.get(LazyModuleLoader).load(() => Lazy);
    return (rule: Rule, orgId: string) => authz.can(ann, rule, { ...ANNS, orgId });
  }
  const members = { tenant: 'orgId', relations: { author } };

  it('has its policy used, in the tenant', async () => {
    const ask = await loading(policyOf('post', { ...members, actions: { read: is('author') } }));
    expect(await ask(can('post', 'read'), 'a')).toBe(true);
    expect(await ask(can('post', 'read'), 'b')).toBe(false);
  });

  it('has no policy used that would open every tenant', async () => {
    const actions = { read: platform(is('author')) };
    const ask = await loading(policyOf('post', { ...members, actions }));
    await expect(ask(can('post', 'read'), 'b')).rejects.toThrow('would open every tenant');
  });

  it('has no resolver used whose tenant is no field', async () => {
    const ask = await loading(resolverOf('post', { ...members, tenant: 'orgId.' }));
    await expect(ask(relation('post', 'author'), 'b')).rejects.toThrow('tenant must name a field');
  });

  it.each([
    ['resolver', 'policy', resolverOf, policyOf('tag', { conceal: true })],
    ['policy', 'resolver', policyOf, resolverOf('tag', { tenant: '' })],
  ])('does not stop a sound %s by the mistake of its %s', async (_sound, _broken, of, broken) => {
    @Module({ providers: [broken] })
    class Lazy {}
    const { app, authz, ann } = await serviceOf({
      providers: [of('post', { relations: { author } })],
    });
    await app.nest.get(LazyModuleLoader).load(() => Lazy);
    expect(await authz.filter(ann, relation('post', 'author'), [ANNS, BOBS])).toEqual([ANNS]);
  });
});

describe('a provider', () => {
  it('that is request-scoped adds its tenant to what a singleton says', async () => {
    @RelationsOf('post')
    @Injectable({ scope: Scope.REQUEST })
    class PostTenant {
      tenant = 'orgId';
    }
    const members = { load: (orgId: string) => ({ ...ANNS, orgId }), relations: { author } };
    const app = await startApp({
      options: { tenants },
      controllers: [route(':id', Relations('post', 'author'))],
      providers: [resolverOf('post', members), PostTenant],
    });
    expect(await app.status('GET /a', { sub: 'ann' })).toBe(200);
    expect(await app.status('GET /b', { sub: 'ann' })).toBe(404);
  });

  it('that is request-scoped is its own module’s, where another has the same token', async () => {
    const moduleOf = (useClass: Type) => {
      @Module({ providers: [{ provide: 'RELATIONS', useClass, scope: Scope.REQUEST }] })
      class Feature {}
      return Feature;
    };
    const { authz, ann } = await serviceOf({
      imports: [
        moduleOf(resolverOf('post', { relations: { owner: author } })),
        moduleOf(resolverOf('tag', { relations: { owner: byField('ownerId') } })),
      ],
    });
    const rows = [ANNS, { ownerId: 'ann' }];
    expect(await authz.filter(ann, relation('post', 'owner'), rows)).toEqual([rows[0]]);
    expect(await authz.filter(ann, relation('tag', 'owner'), rows)).toEqual([rows[1]]);
  });

  it('that reads the request in its constructor is checked at start-up, beside a policy', async () => {
    @RelationsOf('tag')
    @Injectable({ scope: Scope.REQUEST })
    class Tags {
      load = load;
      relations: object;
      constructor(@Inject(REQUEST) request: { query: { as?: string } }) {
        this.relations = { author: byField(request.query.as ?? 'authorId') };
      }
    }
    const asking = (name: string): AppSpec => ({
      controllers: [route(':id', Relations('tag', name))],
      providers: [Tags, policyOf('post', {})],
    });
    expect(await startupProblems(asking('autor'))).toEqual([
      expect.stringContaining(`relation 'autor' is not defined`),
    ]);
    const app = await startApp(asking('author'));
    expect(await app.status('GET /ann', { sub: 'ann' })).toBe(200);
    expect(await app.status('GET /bob', { sub: 'ann' })).toBe(403);
  });

  it('that takes its tenant from the request is not used where that names no field', async () => {
    @RelationsOf('post')
    @Injectable({ scope: Scope.REQUEST })
    class PostTenant {
      tenant: string;
      constructor(@Inject(REQUEST) request: { query: { field?: string } }) {
        this.tenant = request.query.field ?? 'orgId';
      }
    }
    const members = { load: (orgId: string) => ({ ...ANNS, orgId }), relations: { author } };
    const app = await startApp({
      options: { tenants },
      controllers: [route(':id', Relations('post', 'author'))],
      providers: [policyOf('post', members), PostTenant],
    });
    expect(await app.status('GET /a', { sub: 'ann' })).toBe(200);
    expect(await app.status('GET /b', { sub: 'ann' })).toBe(404);
    expect(await app.status('GET /b?field=', { sub: 'ann' })).toBe(500);
  });

  it('that gets the request as a property keeps its tenant', async () => {
    @RelationsOf('post')
    class PostTenant {
      @Inject(REQUEST) readonly request: unknown;
      tenant = 'orgId';
    }
    const { authz, ann } = await serviceOf({
      providers: [resolverOf('post', { relations: { author } }), PostTenant],
    });
    const rows = ['a', 'b'].map((orgId) => ({ ...ANNS, orgId }));
    expect(await authz.filter(ann, relation('post', 'author'), rows)).toEqual([rows[0]]);
  });

  it('is never made without its dependencies in an app with no policy', async () => {
    const given: unknown[] = [];
    @RelationsOf('post')
    @Injectable({ scope: Scope.REQUEST })
    class Posts {
      relations = { author };
      constructor(@Inject(REQUEST) request: unknown) {
        given.push(request);
      }
    }
    const { authz, ann } = await serviceOf({ providers: [Posts] });
    expect(await authz.filter(ann, relation('post', 'author'), [ANNS, BOBS])).toEqual([ANNS]);
    expect(given).not.toContain(undefined);
  });

  it('that is a singleton may take its rules from a dependency', async () => {
    @Policy('post')
    class Posts {
      relations = { author };
      actions: object;
      constructor(@Inject('RULES') rules: { read: Rule }) {
        this.actions = { read: rules.read };
      }
    }
    const rules = { provide: 'RULES', useValue: { read: is('author') } };
    const { authz, ann } = await serviceOf({ providers: [Posts, rules] });
    expect(await authz.filter(ann, can('post', 'read'), [ANNS, BOBS])).toEqual([ANNS]);
  });

  describe('that Nest has not made yet', () => {
    /** What `ask` gives while the provider still waits for a dependency, and once the app runs. */
    async function earlyAndLate(
      Waiting: Type,
      ask: (authz: AuthzService) => Promise<unknown>,
      ...others: Type[]
    ) {
      let early: unknown;
      const useFactory = async (service: AuthzService) => {
        await new Promise((resolve) => setImmediate(resolve));
        early = await ask(service).catch(String);
        return true;
      };
      const seed = { provide: 'SEED', inject: [AuthzService], useFactory };
      const { authz } = await serviceOf({ providers: [Waiting, seed, ...others] });
      return [early, await ask(authz)];
    }
    const tooEarly = expect.stringContaining(
      `Posts is needed before Nest has made it. Ask about 'post' in onModuleInit or later.`,
    );

    it('lets no hidden field through', async () => {
      @Policy('post')
      class Posts {
        fields = { read: ['title'] };
        constructor(@Inject('SEED') readonly seed: unknown) {}
      }
      const ask = (authz: AuthzService) =>
        authz.redact(undefined, 'post', { title: 'Hello', secret: 'hidden' });
      expect(await earlyAndLate(Posts, ask)).toEqual([tooEarly, { title: 'Hello' }]);
    });

    it('lets no row of another tenant through', async () => {
      @RelationsOf('post')
      class Posts {
        tenant = 'orgId';
        constructor(@Inject('SEED') readonly seed: unknown) {}
      }
      const rows = ['a', 'b'].map((orgId) => ({ ...ANNS, orgId }));
      const ask = (authz: AuthzService) =>
        authz.filter(authz.principal({ id: 'ann', tenant: 'a' }), relation('post', 'author'), rows);
      const Authors = resolverOf('post', { relations: { author } });
      expect(await earlyAndLate(Posts, ask, Authors)).toEqual([tooEarly, [rows[0]]]);
    });
  });

  it('that is a plain object counts for the class that it stands in for', async () => {
    const provide = resolverOf('post', {});
    const { authz, ann } = await serviceOf({
      providers: [
        resolverOf('post', { relations: { author } }),
        { provide, useValue: { tenant: 'orgId' } },
      ],
    });
    const rows = ['a', 'b'].map((orgId) => ({ ...ANNS, orgId }));
    expect(await authz.filter(ann, relation('post', 'author'), rows)).toEqual([rows[0]]);
  });

  it('that is registered by hand gives relations, and no actions', async () => {
    const { app, authz, ann } = await serviceOf({});
    const resolver = { relations: { author }, actions: { read: signedIn() } };
    app.nest.get(RelationRegistry).register('post', resolver);
    expect(await authz.filter(ann, relation('post', 'author'), [ANNS, BOBS])).toEqual([ANNS]);
    await expect(authz.can(ann, can('post', 'read'), BOBS)).rejects.toThrow(
      `action 'read' is not defined`,
    );
  });

  it('is asked for its source once, for start-up and all calls', async () => {
    let made = 0;
    const rows = [
      { slug: 'anns', ...ANNS },
      { slug: 'bobs', ...BOBS },
    ];
    const source = () => (made++, sourceOf({}, rows)());
    const app = await startApp({
      controllers: [route(':id', Relations('post', 'author'))],
      providers: [policyOf('post', { source, relations: { author } })],
    });
    expect(await app.status('GET /anns', { sub: 'ann' })).toBe(200);
    expect(await app.status('GET /bobs', { sub: 'ann' })).toBe(403);
    expect(made).toBe(1);
  });
});

describe('a source that start-up could not see', () => {
  const schema = { '': { id: COLUMN, author: RELATION } };
  const row = { id: 1, author: { password: 'secret' } };

  async function afterFailedSource(read: string[]) {
    let calls = 0;
    const source = () => {
      if (calls++ === 0) throw new Error('not connected');
      return sourceOf(schema)();
    };
    const found = await serviceOf({ providers: [policyOf('post', { source, fields: { read } })] });
    expect(warningsOf(found.app)).toEqual([
      expect.stringContaining(`The source of 'post' failed at start-up (Error: not connected)`),
    ]);
    return found;
  }

  async function inLazyModule(read: string[]) {
    const found = await serviceOf({});
    @Module({ providers: [policyOf('post', { source: sourceOf(schema), fields: { read } })] })
    class Lazy {}
    await found.app.nest.get(LazyModuleLoader).load(() => Lazy, { logger: false });
    return found;
  }

  it.each([
    ['as it failed', afterFailedSource],
    ['in a lazy module', inLazyModule],
  ])('is checked before its policy is used: %s', async (_name, start) => {
    const sound = await start(['id']);
    expect(await sound.authz.redact(sound.ann, 'post', row)).toEqual({ id: 1 });
    const { authz, ann } = await start(['id', 'author']);
    for (let time = 0; time < 2; time++)
      await expect(authz.redact(ann, 'post', row)).rejects.toThrow('would be served whole');
  });

  it('is checked for each request that brings its own', async () => {
    @Policy('post')
    @Injectable({ scope: Scope.REQUEST })
    class PostPolicy {
      constructor(@Inject(REQUEST) private readonly request: any) {}
      source() {
        const author = this.request.query.as === 'relation' ? RELATION : COLUMN;
        return sourceOf({ '': { id: COLUMN, author } }, [row])();
      }
      actions = { read: signedIn() };
      fields = { read: ['id', 'author'] };
    }
    const controllers = [route(':id', Can('post', 'read'))];
    const app = await startApp({ controllers, providers: [PostPolicy] });
    expect(await app.status('GET /1?as=column', {})).toBe(200);
    expect(await app.status('GET /1?as=relation', {})).toBe(500);
  });
});
