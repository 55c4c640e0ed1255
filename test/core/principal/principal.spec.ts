import { jest } from '@jest/globals';
import { Controller, Get, ParseIntPipe, Req } from '@nestjs/common';
import {
  Authenticated,
  AuthenticateWith,
  type Authenticator,
  AuthUnavailableError,
  type AuthzOptions,
  type Call,
  type ClaimSelectors,
  CurrentPrincipal,
  CurrentToken,
  CurrentUser,
  InvalidCredentialsError,
  OptionalAuth,
  type Principal,
  Roles,
} from 'nestjs-authz';
import { inspect } from 'node:util';
import { type Platform, PLATFORMS, startApp, startupProblems } from '../../harness/app.js';
import { stopClock } from '../../harness/token-app.js';
import { SECRET, tokenFor } from '../../harness/tokens.js';

afterEach(() => void jest.restoreAllMocks());

@Controller()
class Me {
  @Authenticated() @Get() me(@CurrentPrincipal() principal: Principal) {
    return principal;
  }
  @Roles('admin') @Get('admin') admin() {}
  @OptionalAuth()
  @Get('parameters')
  parameters(
    @CurrentUser() user: object,
    @CurrentUser('id') id: string,
    @CurrentToken() token: string,
    @CurrentPrincipal() principal: Principal,
    @Req() request: any,
  ) {
    return {
      user,
      id,
      token,
      same: request.user === user && principal?.user === user,
      printed: inspect(principal, { depth: null }),
    };
  }
  @Authenticated() @Get('piped') piped(
    @CurrentUser('id', ParseIntPipe) id: number,
    @CurrentToken({ transform: (token: any) => token.split('.').length }) parts: number,
  ) {
    return { id, parts };
  }
  @Authenticated() @Get('vandal') vandal(
    @Req() request: any,
    @CurrentPrincipal() principal: Principal,
  ) {
    request.user.roles.push('admin');
    request.user.profile.tags.push('vandalised');
    request.user.profile.since?.setTime?.(0);
    principal.claims.extra = true;
    principal.id = 'root';
    request.user = 'replaced';
    return {
      user: request.user,
      frozen: [principal.roles, principal.permissions, principal.scopes].every(Object.isFrozen),
    };
  }
}

const serve = (options: AuthzOptions<any> = {}, platform?: Platform) =>
  startApp({ controllers: [Me], options, platform });
const roles = {
  reader: ['read'],
  editor: { inherits: ['reader'], permissions: ['write'] },
  chief: { inherits: ['editor', 'reader'] },
};

describe.each(PLATFORMS)('the principal on %s', (platform) => {
  it('has a string id, inherited roles, and the permissions of credential and roles', async () => {
    const app = await serve({ roles }, platform);
    const claims = {
      sub: 7,
      roles: ['chief', 'other'],
      permissions: ['own', 'read'],
      scope: 'a  b',
    };
    const held = {
      id: '7',
      roles: ['chief', 'other', 'editor', 'reader'],
      permissions: ['own', 'read', 'write'],
    };
    await app.send('GET /', claims).expect(200, {
      ...held,
      scopes: ['a', 'b'],
      claims,
      user: { ...claims, ...held },
      via: 'jwt',
    });
  });

  it('reaches the parameter decorators and request.user, and keeps its token out of print', async () => {
    const app = await serve({}, platform);
    const token = tokenFor({ sub: 7 });
    const { body } = await app.send('GET /parameters', token).expect(200);
    expect(body).toEqual({
      user: { sub: 7, id: '7', roles: [], permissions: [] },
      id: '7',
      token,
      same: true,
      printed: expect.stringContaining(`via: 'jwt'`),
    });
    expect(body.printed).not.toContain(token.slice(-20));
    await app.send('GET /parameters').expect(200, { same: true, printed: 'undefined' });
    await app.send('GET /piped', token).expect(200, { id: 7, parts: 3 });
  });

  const record = () => ({ roles: ['reader'], profile: { tags: ['a'], since: new Date(1000) } });
  const shared = record();
  it.each<[string, AuthzOptions<any>]>([
    ['a cached token', {}],
    ['a record that users.load keeps', { users: { load: () => shared, roles: 'roles' } }],
    [
      `an authenticator's constant`,
      {
        jwt: undefined,
        authenticators: [
          { name: 'fixed', authenticate: () => ({ id: 1, user: shared, claims: shared }) },
        ],
      },
    ],
  ])('from %s shows no other request what a handler did to it', async (_name, options) => {
    const app = await serve(options, platform);
    const before = (await app.send('GET /', record()).expect(200)).body;
    await app.send('GET /vandal', record()).expect(200, { user: 'replaced', frozen: true });
    await app.send('GET /', record()).expect(200, before);
    expect(await app.status('GET /admin', record())).toBe(403);
    expect(shared).toEqual(record());
  });
});

it('a claim may be nested to any depth', async () => {
  @Controller()
  class Deep {
    @Authenticated() @Get() id(@CurrentUser('id') id: string) {
      return { id };
    }
  }
  let deep: unknown[] = [];
  for (let depth = 0; depth < 50_000; depth++) deep = [deep];
  const authenticators = [{ name: 'deep', authenticate: () => ({ id: 'a', claims: { deep } }) }];
  const app = await startApp({ controllers: [Deep], options: { authenticators } });
  await app.send('GET /').expect(200, { id: 'a' });
});

describe('selectors', () => {
  it.each<[string, ClaimSelectors | undefined, object, object]>([
    [
      'role stands in for roles, and scp for scope',
      undefined,
      { role: 3, scp: ['a b', 'c'] },
      { roles: ['3'], scopes: ['a', 'b', 'c'] },
    ],
    ['null grants nothing', { permissions: () => null }, {}, { permissions: [] }],
    [
      'an own key that Object.prototype has too',
      { roles: 'valueOf' },
      { valueOf: 'a' },
      { roles: ['a'] },
    ],
    ['roles wins over role', undefined, { roles: [], role: 'admin' }, { roles: [] }],
    [
      'only scopes split on spaces',
      undefined,
      { roles: 'a b', permissions: 'c d' },
      { roles: ['a b'], permissions: ['c d'] },
    ],
    [
      'a matrix grants where it says true',
      undefined,
      {
        permissions: {
          leads: { view: true, edit: false, own: 'true' },
          flat: true,
          list: [true],
          none: null,
        },
      },
      { permissions: ['leads:view'] },
    ],
    [
      'other shapes grant nothing',
      undefined,
      {
        roles: { admin: { x: true } },
        permissions: [['*'], { a: 1 }, null, true, '', 'ok'],
        scope: true,
      },
      { roles: [], permissions: ['ok'], scopes: [] },
    ],
    [
      'an exact key comes before a dotted path',
      { roles: 'a.b' },
      { 'a.b': 'exact', a: { b: 'path' } },
      { roles: ['exact'] },
    ],
    [
      'a dotted path',
      { roles: 'a.b', id: 'user.id' },
      { a: { b: 'path' }, user: { id: 0 }, roles: 'default' },
      { id: '0', roles: ['path'] },
    ],
    [
      'a path that leads nowhere',
      { roles: 'a.b.c', permissions: 'constructor.name', scopes: 'sub.length' },
      { a: null },
      { roles: [], permissions: [], scopes: [] },
    ],
    [
      'an array path',
      { roles: ['https://x.example/app', 'roles'] },
      { 'https://x.example/app': { roles: ['r'] } },
      { roles: ['r'] },
    ],
    [
      'a function',
      { permissions: (claims) => String(claims.can).split(',') },
      { can: 'a,b' },
      { permissions: ['a', 'b'] },
    ],
  ])('%s', async (_name, claims, token, expected) => {
    const app = await serve({ jwt: { secret: SECRET, claims } });
    expect((await app.send('GET /', token).expect(200)).body).toMatchObject(expected);
  });
});

it('takes no role from a polluted Object.prototype', async () => {
  const app = await serve();
  const token = tokenFor({});
  Object.defineProperty(Object.prototype, 'role', {
    value: 'admin',
    configurable: true,
    writable: true,
  });
  try {
    expect(await app.status('GET /admin', token)).toBe(403);
    expect(await app.status('GET /admin', { role: 'admin' })).toBe(200);
  } finally {
    delete (Object.prototype as any).role;
  }
});

describe('users.load', () => {
  class User {
    #level = 'editor';
    name = 'Ann';
    get level() {
      return this.#level;
    }
  }
  const token = { sub: 'ann', roles: ['admin'], permissions: ['own'] };

  it(`gives the user, and leaves the credential's roles`, async () => {
    const app = await serve({ users: { load: async ({ id }) => ({ id, name: 'Ann' }) } });
    expect((await app.send('GET /', token)).body).toMatchObject({
      user: { id: 'ann', name: 'Ann' },
      roles: ['admin'],
      permissions: ['own'],
    });
  });

  it(`replaces the credential's roles with the record's, getters too`, async () => {
    const app = await serve({
      roles: { ...roles, admin: ['*'] },
      users: { load: () => new User(), roles: 'level' },
    });
    expect((await app.send('GET /', token)).body).toMatchObject({
      roles: ['editor', 'reader'],
      permissions: ['own', 'write', 'read'],
    });
    expect(await app.status('GET /admin', token)).toBe(403);
  });

  it(`replaces the credential's permissions, also with none`, async () => {
    const app = await serve({ users: { load: () => ({}), permissions: 'can' } });
    expect((await app.send('GET /', token)).body).toMatchObject({
      roles: ['admin'],
      permissions: [],
    });
  });

  it('runs on every call, so that a user who is gone is 401 at once', async () => {
    let answer: () => unknown = () => ({});
    const app = await serve({ users: { load: () => answer() } });
    expect(await app.status('GET /', token)).toBe(200);
    for (const gone of [null, undefined, false, []]) {
      answer = async () => gone;
      expect((await app.send('GET /parameters', token).expect(401)).body.code).toBe(
        'credentials_invalid',
      );
    }
    answer = () => Promise.reject(new Error('the database is down'));
    expect(await app.status('GET /', token)).toBe(500);
    expect(app.ran).toHaveLength(1);
  });
});

describe.each([
  ['at once', false],
  ['later', true],
])('authenticators that answer %s', (_name, later) => {
  const byHeader = (name: string, more = {}): Authenticator => {
    const read = (call: Call): any => {
      const value = call.header(`X-${name}`) ?? call.cookie(name);
      if (value === 'bad') throw new InvalidCredentialsError();
      if (value === 'expired') throw new InvalidCredentialsError('too old', 'token_expired');
      if (value === 'down') throw new AuthUnavailableError();
      if (value === 'crash') throw new Error('crashed');
      return value === undefined
        ? undefined
        : { id: value === 'nameless' ? undefined : value, roles: 'superadmin' };
    };
    return { name, authenticate: later ? async (call) => read(call) : read, ...more };
  };
  @AuthenticateWith('hidden', 'second')
  @Authenticated()
  @Controller('picked')
  class Picked {
    @Get() byClass(@CurrentPrincipal() { via }: Principal) {
      return { via };
    }
    @AuthenticateWith(['jwt']) @Get('jwt') byHandler() {}
    @OptionalAuth() @Get('optional') optional(@CurrentPrincipal() principal?: Principal) {
      return { via: principal?.via };
    }
  }
  const authenticators = [
    byHeader('first'),
    byHeader('second', { challenge: 'Second' }),
    byHeader('hidden', { default: false }),
  ];
  const start = () => startApp({ controllers: [Me, Picked], options: { authenticators } });

  it('are tried in order: the first to accept wins, and a rejection does not stop the next', async () => {
    const app = await start();
    const via = async (headers: Record<string, string>, token?: string) => {
      const { status, body } = await app.send('GET /', token).set(headers);
      return body.via ?? body.code ?? status;
    };
    expect(await via({ 'x-first': 'a' }, tokenFor({}))).toBe('jwt');
    expect(await via({ 'x-first': 'a', 'x-second': 'b' }, 'garbage')).toBe('first');
    expect(await via({ 'x-first': 'bad', cookie: 'other=1; second=b' })).toBe('second');
    expect(await via({ 'x-first': 'nameless', 'x-second': 'b' })).toBe('second');
    expect(app.ran).toHaveLength(4);
    expect(await via({ 'x-first': 'bad' })).toBe('credentials_invalid');
    expect(await via({ 'x-first': 'nameless' })).toBe('credentials_invalid');
    expect(await via({ 'x-first': 'crash', 'x-second': 'b' })).toBe(500);
    expect(await via({ 'x-first': 'expired', 'x-second': 'down' })).toBe('auth_unavailable');
    expect(await via({ 'x-first': 'down', 'x-second': 'expired' })).toBe('auth_unavailable');
    expect(await via({ 'x-hidden': 'c' })).toBe('credentials_missing');
    await app.send('GET /admin').set('x-first', 'a').expect(403);
    expect(app.ran).toHaveLength(4);
  });

  it('are held to the expiry that they give', async () => {
    const read = (call: Call) => ({ id: 'a', expiresAt: Number(call.header('x-until')) });
    const authenticators = [
      { name: 'timed', authenticate: later ? async (call: Call) => read(call) : read },
    ];
    const app = await startApp({ controllers: [Me], options: { authenticators } });
    stopClock();
    await app
      .send('GET /')
      .set('x-until', `${Date.now() + 1}`)
      .expect(200);
    const { body } = await app.send('GET /').set('x-until', `${Date.now()}`).expect(401);
    expect(body.code).toBe('token_expired');
    expect(app.ran).toHaveLength(1);
  });

  it('are picked by @AuthenticateWith, and so are their challenges', async () => {
    const app = await start();
    await app
      .send('GET /picked')
      .set({ 'x-second': 'b', 'x-hidden': 'c' })
      .expect(200, { via: 'hidden' });
    await app
      .send('GET /picked', {})
      .set('x-first', 'a')
      .expect(401)
      .expect('WWW-Authenticate', 'Second');
    await app.send('GET /').expect('WWW-Authenticate', 'Bearer realm="api", Second');
    await app.send('GET /picked/jwt', {}).expect(200);
    await app.send('GET /picked/jwt').set('x-hidden', 'c').expect(401);
    await app.send('GET /picked/optional', {}).expect(200, {});
    await app.send('GET /picked/optional').set('x-hidden', 'c').expect(200, { via: 'hidden' });
  });
});

it('an empty or doubled @AuthenticateWith stops start-up', async () => {
  @Authenticated()
  @Controller()
  class Wrong {
    @AuthenticateWith() @Get('a') empty() {}
    @AuthenticateWith('jwt') @AuthenticateWith('jwt') @Get('b') twice() {}
  }
  expect(await startupProblems({ controllers: [Wrong] })).toEqual([
    expect.stringContaining('Wrong.empty: @AuthenticateWith() is empty'),
    expect.stringContaining('Wrong.twice: @AuthenticateWith stands twice'),
  ]);
});
