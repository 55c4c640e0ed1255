import { Controller, Get, Module, type Type } from '@nestjs/common';
import { LazyModuleLoader, RouterModule } from '@nestjs/core';
import { Args, Mutation, Resolver } from '@nestjs/graphql';
import { MessagePattern, Payload } from '@nestjs/microservices';
import {
  allOf,
  Allow,
  anyOf,
  Authenticated,
  AuthzService,
  byField,
  type Call,
  is,
  not,
  permission,
  platform,
  Policy,
  Public,
  relation,
  Relations,
  RelationsOf,
  Resource,
  role,
  Roles,
  self,
  signedIn,
} from 'nestjs-authz';
import { testPrincipal } from 'nestjs-authz/testing';
import { PLATFORMS, startApp, startupProblems } from '../../harness/app.js';
import { found, foundIn, TENANTS } from './found.js';

/** Each object has one member: the user who has its id. */
function resolverOf(resource: string): Type {
  @RelationsOf(resource)
  class Resolver {
    load = (id: string) => ({ id });
    relations = { member: byField('id') };
  }
  return Resolver;
}
const providers = ['team', 'board', 'org', 'category', 'blogPost'].map(resolverOf);
const ann = { sub: 'ann' };

function route(path: string, declaration: MethodDecorator): Type {
  @Controller()
  class Subject {
    @declaration @Get(path) get() {}
  }
  return Subject;
}

describe.each(PLATFORMS)('the id of a resource, on %s', (platform) => {
  it.each(['team', 'team_id', 'teamID', 'teamId'])('is :%s before a last :id', async (name) => {
    const controllers = [route(`teams/:${name}/boards/:id`, Relations('team', 'member'))];
    const app = await startApp({ platform, controllers, providers });
    expect(await app.status('GET /teams/ann/boards/other', ann)).toBe(200);
    expect(await app.status('GET /teams/other/boards/ann', ann)).toBe(403);
    expect(foundIn(app)).toEqual([]);
  });

  it(`is the global prefix's parameter`, async () => {
    const app = await startApp({
      platform,
      controllers: [route('projects/:id', Relations('org', 'member'))],
      providers,
      beforeInit: (nest) => nest.setGlobalPrefix('orgs/:orgId'),
    });
    expect(await app.status('GET /orgs/ann/projects/other', ann)).toBe(200);
    expect(await app.status('GET /orgs/other/projects/ann', ann)).toBe(403);
    expect(foundIn(app)).toEqual([]);
  });

  it(`is the parameter of a RouterModule's path`, async () => {
    @Module({ controllers: [route('projects/:id', Relations('org', 'member'))] })
    class Projects {}
    const imports = [Projects, RouterModule.register([{ path: 'orgs/:org', module: Projects }])];
    const app = await startApp({ platform, imports, providers });
    expect(await app.status('GET /orgs/ann/projects/other', ann)).toBe(200);
    expect(await app.status('GET /orgs/other/projects/ann', ann)).toBe(403);
  });
});

describe('id_guessed', () => {
  it('is found where nothing ties :id to the resource, and names the route as served', async () => {
    const app = await startApp({
      controllers: [route(':owner/cards/:id', Relations('board', 'member'))],
      providers,
      beforeInit: (nest) => nest.setGlobalPrefix('api'),
    });
    expect(await app.status('GET /api/x/cards/ann', ann)).toBe(200);
    expect(foundIn(app)).toEqual(['id_guessed:Subject.get']);
    expect(app.logs.join()).toContain('GET /api/:owner/cards/:id has several parameters');
  });

  it.each(['board-cards', 'dashboards'])(
    'is found at %s, which only hold the name',
    async (name) => {
      const controllers = [route(`:owner/${name}/:id`, Relations('board', 'member'))];
      expect(await found({ controllers, providers })).toEqual(['id_guessed:Subject.get']);
    },
  );

  it(`counts a host's parameter`, async () => {
    @Relations('team', 'member')
    @Controller({ host: ':team.example.com' })
    class Hosted {
      @Get('boards/:id') board() {}
      @Get('teams/:id') team() {}
    }
    expect(await found({ controllers: [Hosted], providers })).toEqual(['id_guessed:Hosted.board']);
  });

  it('is found for @Resource with no relation', async () => {
    @Controller()
    class Cards {
      @Authenticated() @Get(':owner/:id') get(@Resource('board') _board: unknown) {}
    }
    expect(await found({ controllers: [Cards], providers })).toEqual(['id_guessed:Cards.get']);
  });

  it.each([
    ['boards/:board/sub-boards/:id', Relations('board', 'member'), '/boards/ann/sub-boards/x'],
    ['boards/:id/links/:boardId', Relations('board', 'member'), '/boards/x/links/ann'],
    ['users/:userId/posts/:id', Allow(self()), '/users/x/posts/ann'],
  ])('is found at %s, where the rule passes over a parameter', async (path, declaration, url) => {
    const app = await startApp({ controllers: [route(path, declaration)], providers });
    expect(await app.status(`GET ${url}`, ann)).toBe(200);
    expect(foundIn(app)).toEqual(['id_guessed:Subject.get']);
  });

  it.each([
    ['boards/:board/sub-boards/:id', Relations('board', 'member', { id: 'board' })],
    ['users/:userId/posts/:id', Allow(self('userId'))],
    ['users/:userId/friends/:id', Allow(anyOf(self('userId'), self()))],
    ['accounts/:id/friends/:userId', Allow(self())],
    ['orgs/:orgId/users/:id', Allow(self())],
    [':owner/boards/:id', Relations('board', 'member')],
    [':owner/categories/:id', Relations('category', 'member')],
    [':owner/posts/:id', Relations('blogPost', 'member')],
    [':owner/cards/:id', Relations('board', 'member', { id: 'id' })],
    [':boardId/cards/:id', Relations('board', 'member')],
    ['b/:id', Relations('board', 'member')],
  ])('passes %s (%#)', async (path, declaration) => {
    expect(await found({ controllers: [route(path, declaration)], providers })).toEqual([]);
  });

  it('reads the named fields of messages and of GraphQL arguments', async () => {
    @Relations('board', 'member')
    @Controller()
    class Cards {
      @MessagePattern('card.move') move(@Payload('id') _id: string, @Payload('to') _to: string) {}
      @MessagePattern('card.add') add(@Payload('id') _id: string, @Payload('boardId') _b: string) {}
      @MessagePattern('board.name') name(@Payload('id') _id: string, @Payload('to') _to: string) {}
    }
    @Relations('board', 'member')
    @Resolver()
    class CardsResolver {
      @Mutation('move') move(@Args('id') _id: string, @Args('board') _board: string) {}
      @Mutation('renameBoard') rename(@Args('id') _id: string, @Args('title') _title: string) {}
    }
    expect(await found({ controllers: [Cards], providers: [...providers, CardsResolver] })).toEqual(
      ['id_guessed:Cards.move', 'id_guessed:CardsResolver.move'],
    );
  });
});

describe('tenant_unchecked', () => {
  const options = { tenants: TENANTS };
  const FOUND = ['tenant_unchecked:Subject.get'];

  it.each<[string, MethodDecorator, string[]]>([
    ['posts/:id', Roles('admin'), FOUND],
    ['posts/:postId/pdf', Authenticated(), FOUND],
    ['posts/:post', Roles('admin'), FOUND],
    ['posts/:slug', Roles('admin'), FOUND],
    ['orgs/:orgId/members', Roles('admin'), FOUND],
    ['users/:id', Allow(anyOf(role('admin'), self())), FOUND],
    ['posts', Roles('admin'), []],
    ['reports/:year/:grid', Roles('admin'), []],
    ['posts/:id', Public(), []],
    ['users/:id', Allow(anyOf(platform(role('support')), allOf(role('admin'), self()))), []],
    ['boards/:id', Allow(anyOf(role('admin'), relation('board', 'member'))), []],
  ])('at %s (%#)', async (path, declaration, expected) => {
    const controllers = [route(path, declaration)];
    expect(await found({ controllers, providers, options })).toEqual(expected);
  });

  it(`passes the tenant's own parameter, @Resource, and an app with no tenants`, async () => {
    @Roles('admin')
    @Controller('orgs/:orgId')
    class Subject {
      @Get('members') list() {}
      @Get('boards/:id') board(@Resource('board') _board: unknown) {}
      @Get('members/:id') get() {}
    }
    const tenants = { ...TENANTS, of: (call: Call) => call.params.orgId };
    expect(await found({ controllers: [Subject], providers, options: { tenants } })).toEqual(FOUND);
    expect(await found({ controllers: [Subject], providers })).toEqual([]);
  });

  const POLICY = ['tenant_unchecked:NotePolicy'];
  it.each<[object, string[], object?]>([
    [{ actions: { read: role('admin') } }, POLICY],
    [{ actions: { read: anyOf(is('author'), role('admin'), platform(role('admin'))) } }, POLICY],
    [{ actions: { read: permission('notes:read') } }, POLICY, { permissions: ['notes:*'] }],
    [{ actions: { read: allOf(role('a'), not(role('b'))) } }, POLICY, { roles: ['a', 'b'] }],
    [{ actions: { read: role('admin') }, tenant: 'orgId' }, []],
    [{ actions: { read: role('admin') }, tenant: false }, []],
    [{ actions: { create: role('admin'), read: signedIn() } }, []],
    [{ actions: { read: allOf(role('admin'), is('author')) } }, []],
    [{ actions: { read: role('operator') } }, []],
    [{ actions: { read: platform(role('admin')) } }, []],
  ])(
    'at a policy with no tenant (%#)',
    async (...[members, expected, grantable = TENANTS.grantable]) => {
      @Policy('note')
      class NotePolicy {
        relations = { author: byField('authorId') };
        constructor() {
          Object.assign(this, members);
        }
      }
      const tenants = { ...TENANTS, grantable };
      expect(await found({ providers: [NotePolicy], options: { tenants } })).toEqual(expected);
    },
  );

  it('counts an id in a message', async () => {
    @Roles('admin')
    @Controller()
    class Subject {
      @MessagePattern('get') get(@Payload('id') _id: string) {}
      @MessagePattern('find') find(@Payload('text') _text: string) {}
    }
    expect(await found({ controllers: [Subject], options })).toEqual(FOUND);
  });
});

describe('a resolver in a lazily loaded module', () => {
  @Module({ providers: [resolverOf('team')] })
  class Teams {}

  it('answers in the service once it is loaded, and is named as the cause until then', async () => {
    const { nest } = await startApp({});
    const ask = async (id: string) =>
      nest.get(AuthzService).can(testPrincipal({ id: 'ann' }), relation('team', 'member'), { id });
    await expect(ask('ann')).rejects.toThrow('lazily loaded module');
    await nest.get(LazyModuleLoader).load(() => Teams);
    expect([await ask('ann'), await ask('bob')]).toEqual([true, false]);
  });

  it('is named as the cause where an endpoint needs it', async () => {
    const controllers = [route('teams/:id', Relations('team', 'member'))];
    expect(await startupProblems({ controllers })).toEqual([
      expect.stringContaining('lazily loaded module'),
    ]);
  });
});
