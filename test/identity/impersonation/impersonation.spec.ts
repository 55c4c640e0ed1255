import fastifyCookie from '@fastify/cookie';
import fastifySession from '@fastify/session';
import { Controller, Delete, Get, Param, Post, Req } from '@nestjs/common';
import session from 'express-session';
import {
  Allow,
  Authenticated,
  AuthUnavailableError,
  type AuthzOptions,
  check,
  CurrentPrincipal,
  ImpersonationService,
  notImpersonated,
  permission,
  platform,
  type Principal,
  Public,
  relation,
  Roles,
} from 'nestjs-authz';
import request from 'supertest';
import {
  type AppSpec,
  PLATFORMS,
  startApp,
  startupProblems,
  type TestApp,
} from '../../harness/app.js';
import { SECRET, tokenFor } from '../../harness/tokens.js';

let users: Map<string, { roles: string[]; can?: string[] }>;
let unreachable: string | undefined;
beforeEach(() => {
  unreachable = undefined;
  users = new Map(
    Object.entries({
      sam: { roles: ['support'] },
      sue: { roles: ['support'] },
      ann: { roles: ['member'] },
      bob: { roles: ['member'], can: ['posts:pin'] },
      pat: { roles: ['member'], can: ['billing:read'] },
      wil: { roles: ['member'], can: ['*'] },
      ida: { roles: ['auditor'] },
    }),
  );
});

@Controller()
class Accounts {
  constructor(private readonly impersonation: ImpersonationService) {}
  @Authenticated() @Get('me') me(
    @CurrentPrincipal() { id, actor, roles, scopes, token, claims, tenant }: Principal,
  ) {
    return {
      id,
      actor: actor?.id,
      roles,
      scopes,
      tenant,
      hasToken: token !== undefined,
      email: claims.email,
    };
  }
  @Roles('support') @Get('tickets') tickets() {}
  @Allow(notImpersonated()) @Get('password') password() {}
  @Authenticated() @Post('as/:id') async start(
    @CurrentPrincipal() principal: Principal,
    @Param('id') id: string,
  ) {
    return { id: (await this.impersonation.start(principal, id)).id };
  }
  @Authenticated() @Delete('as') stop(@CurrentPrincipal() principal: Principal) {
    this.impersonation.stop(principal);
  }
  @Public() @Post('session') write(@Req() { session, body }: any) {
    return { stored: Object.assign(session, body).authzImpersonation };
  }
}

const allow = permission('impersonate');
const spec = (options: AuthzOptions<any> = {}): AppSpec => ({
  controllers: [Accounts],
  options: {
    roles: {
      member: ['posts:read'],
      support: { inherits: ['member'], permissions: ['impersonate', 'posts:*'] },
    },
    users: {
      load({ id }) {
        if (id === unreachable) throw new AuthUnavailableError();
        return users.get(id);
      },
      roles: 'roles',
      permissions: 'can',
    },
    impersonation: { allow },
    ...options,
  },
});
const as = (app: TestApp, actor: string | object, target: string, route = 'GET /me') =>
  app.send(route, typeof actor === 'string' ? { sub: actor } : actor).set('x-impersonate', target);

describe('impersonation by header', () => {
  it(`shows rules the target, with the actor's scopes and neither their token nor their claims`, async () => {
    const app = await startApp(spec());
    await as(app, { sub: 'sam', scope: 'read', email: 'sam@x' }, 'ann').expect(200, {
      id: 'ann',
      actor: 'sam',
      roles: ['member'],
      scopes: ['read'],
      hasToken: false,
    });
    await as(app, 'sam', 'ann', 'GET /tickets').expect(403);
    await as(app, 'sam', 'ann', 'GET /password').expect(403);
    expect(app.ran).toEqual(['Accounts.me']);
    expect(await app.status('GET /tickets', { sub: 'sam' })).toBe(200);
    expect(await app.status('GET /password', { sub: 'sam' })).toBe(200);
  });

  it.each([
    ['a target whose permission a wildcard of the actor covers', 'sam', 'bob', 200],
    ['an equal', 'sam', 'sue', 200],
    ['an actor without the right', 'bob', 'ann', 403],
    ['a target with a role that the actor lacks', 'sam', 'ida', 403],
    ['a target with a permission that the actor lacks', 'sam', 'pat', 403],
    ['a target with a wider wildcard', 'sam', 'wil', 403],
    ['an unknown target', 'sam', 'nobody', 403],
    ['an empty name', 'sam', '', 403],
    ['oneself', 'sam', 'sam', 403],
    ['a chain', { sub: 'sam', act: { sub: 'sue' } }, 'ann', 403],
  ])('%s', async (_name, actor, target, status) => {
    const app = await startApp(spec());
    await as(app, actor, target).expect(status);
    expect(app.ran).toHaveLength(status === 200 ? 1 : 0);
  });

  it('lets canImpersonate decide, on true alone, and only for an actor with the right', async () => {
    const answers: Record<string, any> = { ida: true, ann: false, bob: 'yes' };
    const app = await startApp(
      spec({ impersonation: { allow, canImpersonate: async (_actor, { id }) => answers[id] } }),
    );
    await as(app, 'sam', 'ida').expect(200);
    await as(app, 'sam', 'ann').expect(403);
    await as(app, 'sam', 'bob').expect(403);
    await as(app, 'ann', 'ida').expect(403);
  });

  it('gives a check the actor and the target', async () => {
    const pair = check<Principal>(
      'pair',
      ({ principal, resource }) => principal.id === 'sam' && resource.id === 'ann',
    );
    const app = await startApp(spec({ impersonation: { allow: pair } }));
    await as(app, 'sam', 'ann').expect(200);
    await as(app, 'sam', 'bob').expect(403);
    await as(app, 'sue', 'ann').expect(403);
  });

  it('looks up no target for a caller whom a check refuses on their own', async () => {
    const loaded: string[] = [];
    const app = await startApp(
      spec({
        users: { load: ({ id }) => (loaded.push(id), users.get(id)) },
        impersonation: { allow: check('sam', ({ principal }) => principal.id === 'sam') },
      }),
    );
    await as(app, 'bob', 'ann').expect(403);
    expect(loaded).toEqual(['bob']);
    await as(app, 'sam', 'ann').expect(200);
    expect(loaded).toEqual(['bob', 'sam', 'ann']);
  });

  it.each([
    [{ allow, header: 'X-Act-As' }, 'ann'],
    [{ allow, header: false as const }, 'sam'],
    [undefined, 'sam'],
  ])('reads only the header that is configured (%#)', async (impersonation, id) => {
    const app = await startApp(spec({ impersonation }));
    expect((await as(app, 'sam', 'bob').set('x-act-as', 'ann')).body.id).toBe(id);
  });

  it(`counts the target's roles in the tenant, of which the target must be a member`, async () => {
    const members: Record<string, object> = {
      'ann@a': {},
      'ann@b': { roles: ['owner'] },
      'sue@b': { roles: ['owner'] },
      'sam@c': {},
    };
    const app = await startApp(
      spec({
        tenants: { of: (call) => call.query.org, grants: ({ id }, org) => members[`${id}@${org}`] },
      }),
    );
    expect((await as(app, 'sam', 'ann', 'GET /me?org=a').expect(200)).body).toMatchObject({
      id: 'ann',
      tenant: 'a',
    });
    await as(app, 'sam', 'ann', 'GET /me?org=b').expect(403);
    await as(app, 'sue', 'ann', 'GET /me?org=b').expect(200);
    await as(app, 'sam', 'ann', 'GET /me?org=c').expect(403);
  });

  it(`keeps the right from a tenant's admin under platform`, async () => {
    const grants = ({ id }: Principal) => (id === 'pat' ? { permissions: ['*'] } : {});
    const tenants = { of: () => 'a', grants };
    await as(await startApp(spec({ tenants })), 'pat', 'ann').expect(200);
    const app = await startApp(spec({ tenants, impersonation: { allow: platform(allow) } }));
    await as(app, 'pat', 'ann').expect(403);
    await as(app, 'sam', 'ann').expect(200);
  });

  it('takes the actor from an act claim, with no option set', async () => {
    const app = await startApp({ controllers: [Accounts] });
    const delegated = { sub: 'ann', act: { sub: 7, act: { sub: 'earlier' } } };
    expect((await app.send('GET /me', delegated)).body).toMatchObject({ id: 'ann', actor: '7' });
    expect([
      await app.status('GET /password', delegated),
      await app.status('GET /password', { sub: 'ann' }),
    ]).toEqual([403, 200]);
  });

  it.each<[AuthzOptions<any>, string]>([
    [{ users: undefined }, 'options.impersonation needs options.users'],
    [{ impersonation: {} as any }, 'options.impersonation.allow: expected a rule'],
    [
      { impersonation: { allow: relation('user', 'manager') } },
      'options.impersonation.allow cannot use relation()',
    ],
  ])('refuses to start on a wrong option (%#)', async (options, problem) => {
    expect(await startupProblems(spec(options))).toEqual([expect.stringContaining(problem)]);
  });

  it('cannot start without a session', async () => {
    const app = await startApp(spec());
    await app.send('POST /as/ann', { sub: 'sam' }).expect(500);
    expect(app.logs.join()).toContain('a request that has a session');
  });
});

describe.each(PLATFORMS)('impersonation on a session, on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      ...spec(),
      platform,
      async beforeInit(nest: any) {
        if (platform === 'express')
          return nest.use(session({ secret: SECRET, resave: false, saveUninitialized: false }));
        await nest.register(fastifyCookie);
        await nest.register(fastifySession, { secret: SECRET, cookie: { secure: false } });
      },
    });
  });
  const browser = () => request.agent(app.url).auth(tokenFor({ sub: 'sam' }), { type: 'bearer' });
  const who = async (test: request.Test) => {
    const { id, actor } = (await test.expect(200)).body;
    return [id, actor];
  };

  it('lasts from start to stop, and allows no chain', async () => {
    const sam = browser();
    await sam.post('/as/ida').expect(403);
    await sam.post('/as/sue').expect(201, { id: 'sue' });
    expect(await who(sam.get('/me'))).toEqual(['sue', 'sam']);
    await sam.post('/as/ann').expect(403);
    await sam.get('/me').set('x-impersonate', 'ann').expect(403);
    await sam.delete('/as').expect(200);
    expect(await who(sam.get('/me'))).toEqual(['sam', undefined]);
  });

  it('checks the actor on every call, and ends when they lose the right', async () => {
    const sam = browser();
    await sam.post('/as/ann').expect(201);
    users.set('sam', { roles: ['member'] });
    await sam.get('/me').expect(403);
    expect(await who(sam.get('/me'))).toEqual(['sam', undefined]);
  });

  it('outlasts an outage, after which the actor would else act as themselves unawares', async () => {
    const sam = browser();
    await sam.post('/as/ann').expect(201);
    unreachable = 'ann';
    await sam.get('/me').expect(503);
    unreachable = undefined;
    expect(await who(sam.get('/me'))).toEqual(['ann', 'sam']);
  });

  it('does not pass to someone else who uses the session', async () => {
    const sam = browser();
    await sam.post('/as/ann').expect(201);
    expect(await who(sam.get('/me').auth(tokenFor({ sub: 'sue' }), { type: 'bearer' }))).toEqual([
      'sue',
      undefined,
    ]);
  });

  it('writes and reads format 1 of the session field, and no other', async () => {
    const stored = { v: 1, actor: 'sam', target: 'ann' };
    const sam = browser();
    await sam.post('/as/ann');
    await sam.post('/session').send({}).expect(201, { stored });
    await sam.post('/session').send({ authzImpersonation: { ...stored, target: 'bob' } });
    expect(await who(sam.get('/me'))).toEqual(['bob', 'sam']);
    await sam.post('/session').send({ authzImpersonation: { ...stored, v: 2 } });
    expect(await who(sam.get('/me'))).toEqual(['sam', undefined]);
  });
});
