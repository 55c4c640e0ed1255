import { jest } from '@jest/globals';
import {
  All,
  Controller,
  ForbiddenException,
  Get,
  Injectable,
  Post,
  Req,
  UnauthorizedException,
  UseGuards,
} from '@nestjs/common';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import { Keyv } from 'keyv';
import {
  Authenticated,
  AuthenticateWith,
  Allow,
  type Authenticator,
  CurrentPrincipal,
  CurrentToken,
  CurrentUser,
  fromCookie,
  fromHeader,
  notImpersonated,
  OptionalAuth,
  passportAuth,
  type Principal,
  Public,
  Roles,
  TokenService,
} from 'nestjs-authz';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import passport from 'passport';
import { ExtractJwt, Strategy as JwtStrategy } from 'passport-jwt';
import { Strategy as LocalStrategy } from 'passport-local';
import OAuth2Strategy from 'passport-oauth2';
import {
  type AppSpec,
  PLATFORMS,
  startApp,
  startupProblems,
  type TestApp,
} from '../../../harness/app.js';
import { stopClock } from '../../../harness/token-app.js';
import { secondsFromNow, SECRET, tokenFor } from '../../../harness/tokens.js';

const PARTNER_SECRET = `another ${SECRET}`;
const OTHER = 'https://other.example';
const bearer = ExtractJwt.fromAuthHeaderAsBearerToken();
const cookieIn = (request: any) => /token=([^;]+)/.exec(request.headers.cookie ?? '')?.[1] ?? null;

@Injectable()
class Jwt extends PassportStrategy(JwtStrategy) {
  constructor() {
    super({
      jwtFromRequest: ExtractJwt.fromExtractors([cookieIn, bearer]),
      secretOrKey: SECRET,
      passReqToCallback: true,
    });
  }
  async validate(request: any, { sub, roles }: any) {
    if (sub === 'gone') return null;
    if (sub === 'thrown-out') throw new UnauthorizedException('thrown out');
    if (sub === 'banned') throw new ForbiddenException('banned');
    if (sub === 'down') throw new Error('the database is down');
    request.note = 'from validate';
    return [{ userId: sub, roles }, { strategy: 'jwt' }];
  }
}

@Injectable()
class Partner extends PassportStrategy(JwtStrategy, 'partner') {
  constructor() {
    const secretOrKeyProvider = (_: unknown, token: string, done: any) =>
      done(null, token === tokenFor({ sub: 'thrown-out' }) ? SECRET : PARTNER_SECRET);
    super({ jwtFromRequest: bearer, secretOrKeyProvider });
  }
  validate({ sub }: any) {
    return { account: { number: sub } };
  }
}

@Injectable()
class Local extends PassportStrategy(LocalStrategy) {
  validate(username: string, password: string) {
    if (password !== 'right') throw new UnauthorizedException();
    return { id: username };
  }
}

@Controller()
class Api {
  @Authenticated() @All('me') me(
    @CurrentPrincipal() principal: Principal,
    @CurrentToken() token: string,
    @Req() request: any,
  ) {
    return {
      ...principal,
      token,
      request: { user: request.user, note: request.note, authInfo: request.authInfo },
    };
  }
  @OptionalAuth() @All('maybe') maybe(@CurrentPrincipal() principal?: Principal) {
    return { id: principal?.id };
  }
  @Roles('admin') @Get('admin') admin() {}
  @Allow(notImpersonated()) @Get('password') password() {}
}

afterEach(() => void jest.restoreAllMocks());

const appWith = (authenticators: Authenticator[], spec: AppSpec = {}) =>
  startApp({
    controllers: [Api],
    providers: [Jwt, Partner, Local],
    ...spec,
    options: { jwt: undefined, authenticators, ...spec.options },
  });

describe.each(PLATFORMS)('passportAuth, on %s', (platform) => {
  @Controller()
  class Guarded {
    @Public() @UseGuards(AuthGuard('local')) @Post('old-login') login(@Req() request: any) {
      return request.user;
    }
    @Roles('admin') @UseGuards(AuthGuard('jwt')) @Get('old-admin') admin(
      @Req() request: any,
      @CurrentUser() user: object,
    ) {
      return [request.user, user];
    }
    @OptionalAuth() @AuthenticateWith('local') @Post('login') local(
      @CurrentUser('id') id?: string,
    ) {
      return { id };
    }
  }

  let app: TestApp;
  beforeAll(async () => {
    app = await appWith(
      [
        passportAuth('jwt', { trustedOrigins: ['https://app.example'] }),
        passportAuth('partner', { claims: { id: 'account.number' } }),
        passportAuth('local', { default: false }),
      ],
      {
        platform,
        imports: [PassportModule.register({})],
        controllers: [Api, Guarded],
        beforeInit: (nest) => (nest.getHttpServer().maxHeaderSize = 64 * 1024),
      },
    );
  });

  it("makes validate()'s result the user, and keeps the token and its claims", async () => {
    const token = tokenFor({ sub: 7, roles: ['admin'], plan: 'pro' });
    const user = { userId: 7, roles: ['admin'] };
    expect((await app.send('GET /me', token)).body).toMatchObject({
      id: '7',
      via: 'jwt',
      user,
      token,
      claims: { plan: 'pro' },
      request: { user, note: 'from validate', authInfo: { strategy: 'jwt' } },
    });
    expect(await app.status('GET /admin', token)).toBe(200);
    expect(await app.status('GET /admin', { roles: ['reader'] })).toBe(403);
  });

  it('takes no role from the token that validate() left out, and sees an actor that it left out', async () => {
    expect(await app.status('GET /admin', tokenFor({ roles: ['admin'] }, PARTNER_SECRET))).toBe(
      403,
    );
    expect(await app.status('GET /password', {})).toBe(200);
    expect(await app.status('GET /password', { act: { sub: 'support' } })).toBe(403);
  });

  it.each([
    ['fails', tokenFor({ sub: 'p1' }, PARTNER_SECRET), 'p1'],
    ['throws UnauthorizedException', tokenFor({ sub: 'thrown-out' }), 'thrown-out'],
  ])('goes on to the second strategy when the first %s', async (_, token, id) => {
    expect((await app.send('GET /me', token)).body).toMatchObject({ id, via: 'partner' });
  });

  it('tells no credential from a bad one', async () => {
    const { body } = await app
      .send('GET /me')
      .expect(401)
      .expect('WWW-Authenticate', 'Bearer realm="api"');
    expect(body.code).toBe('credentials_missing');
    await app.send('GET /maybe').expect(200, {});
  });

  it.each([
    ['malformed', 'a.b.c', 'credentials_invalid'],
    ['signed with another key', tokenFor({}, 'a third secret'), 'credentials_invalid'],
    ['of a user who is gone', tokenFor({ sub: 'gone' }), 'credentials_invalid'],
    ['with no id', tokenFor({ sub: undefined }), 'credentials_invalid'],
    ['over 16 KiB', tokenFor({ pad: 'x'.repeat(16 * 1024) }), 'credentials_invalid'],
    ['expired', tokenFor({ exp: secondsFromNow(-5) }), 'token_expired'],
  ])('refuses a token that is %s, on an optional route too', async (_, token, code) => {
    expect(await app.status('GET /maybe', token)).toBe(401);
    expect((await app.send('GET /me', token)).body.code).toBe(code);
    expect(app.logs.join()).not.toContain(token);
  });

  it("leaves validate()'s other errors as they are", async () => {
    expect(await app.status('GET /maybe', { sub: 'down' })).toBe(500);
    expect((await app.send('GET /me', { sub: 'banned' }).expect(403)).body.message).toBe('banned');
  });

  it('runs passport-local only where it is named', async () => {
    const right = { username: 'ann', password: 'right' };
    await app.send('POST /login').send(right).expect(201, { id: 'ann' });
    await app.send('POST /login').expect(201, {});
    const { body } = await app
      .send('POST /login')
      .send({ ...right, password: 'wrong' })
      .expect(401);
    expect(body.code).toBe('credentials_invalid');
    await app.send('POST /me').send(right).expect(401);
  });

  it("keeps the app's own AuthGuard working", async () => {
    await app
      .send('POST /old-login')
      .send({ username: 'ann', password: 'right' })
      .expect(201, { id: 'ann' });
    await app.send('POST /old-login').send({ username: 'ann', password: 'wrong' }).expect(401);
    const user = { userId: 'ann', roles: ['admin'] };
    await app.send('GET /old-admin', { sub: 'ann', roles: ['admin'] }).expect(200, [user, user]);
    expect(await app.status('GET /old-admin', {})).toBe(403);
  });

  it("refuses a strategy's cookie on a write from an origin that is not trusted", async () => {
    const Cookie = `token=${tokenFor({ sub: 'ann' })}`;
    await app.send('PUT /me').set({ Cookie, Origin: app.url }).expect(200);
    await app.send('PUT /me').set({ Cookie, Origin: 'https://app.example' }).expect(200);
    await app.send('GET /me').set({ Cookie, Origin: OTHER }).expect(200);
    const before = app.ran.length;
    await app.send('PUT /me').set({ Cookie, Origin: OTHER }).expect(403);
    expect(app.ran).toHaveLength(before);
  });

  it('takes the Bearer token of such a write, and what validate() put on the request', async () => {
    const headers = { Cookie: `token=${tokenFor({ sub: 'ann' })}`, Origin: OTHER };
    const { body } = await app.send('PUT /me', { sub: 'bob' }).set(headers);
    expect(body).toMatchObject({ id: 'bob', request: { note: 'from validate' } });
  });
});

describe.each(PLATFORMS)('a redirecting strategy, on %s', (platform) => {
  const provider = createServer((_, response) => {
    response.setHeader('Content-Type', 'application/json').setHeader('Connection', 'close');
    response.end(JSON.stringify({ access_token: 'of-ann' }));
  });
  let base: string;
  let app: TestApp;

  @Injectable()
  class Social extends PassportStrategy(OAuth2Strategy, 'social') {
    constructor() {
      super({
        authorizationURL: `${base}/authorize`,
        tokenURL: `${base}/token`,
        clientID: 'app',
        clientSecret: SECRET,
      });
    }
    validate(accessToken: string) {
      return { id: accessToken };
    }
  }

  beforeAll(async () => {
    await once(provider.listen(0, '127.0.0.1'), 'listening');
    base = `http://127.0.0.1:${(provider.address() as AddressInfo).port}`;
    app = await appWith([passportAuth('social', { strategyOptions: { scope: ['email'] } })], {
      platform,
      providers: [Social],
    });
  });
  afterAll(() => void provider.close());

  it('redirects, runs no handler and logs no error', async () => {
    await app
      .send('GET /me')
      .expect(302)
      .expect('Location', `${base}/authorize?response_type=code&scope=email&client_id=app`);
    expect(app.ran).toEqual([]);
    expect(app.logs.filter((line) => /^(error|warn)/.test(line))).toEqual([]);
  });

  it('signs in on the way back, unless the user declined', async () => {
    expect((await app.send('GET /me?code=1')).body).toMatchObject({ id: 'of-ann', via: 'social' });
    expect(await app.status('GET /me?error=access_denied')).toBe(401);
  });
});

describe("a strategy of the app's own", () => {
  let act: (strategy: any, request: any) => void;
  const own = new passport.Passport().use('own', {
    authenticate(request) {
      act(this, request);
    },
  });
  const ownApp = (options: object = {}) =>
    appWith([passportAuth('own', { passport: own, ...options })], {
      providers: [],
      beforeInit: (nest) =>
        nest.use((request: any, _: unknown, next: () => void) => {
          const id = 'ann';
          Object.assign(request, {
            cookies: { id },
            signedCookies: { id },
            session: { id },
            user: { id },
          });
          next();
        }),
    });
  let app: TestApp;
  beforeAll(async () => {
    app = await ownApp();
  });

  it.each<[string, typeof act, number]>([
    ['passes', (strategy) => strategy.pass(), 200],
    ['says that a key is missing', (strategy) => strategy.fail(new Error('Missing API Key')), 200],
    ['challenges', (strategy) => strategy.fail('Bearer realm="Users"'), 200],
    [
      'challenges with an error',
      (strategy) => strategy.fail('Bearer realm="Users", error="invalid_token"'),
      401,
    ],
    ['fails with a bare 400', (strategy) => strategy.fail(400), 401],
    ['fails with no word', (strategy) => strategy.fail(), 401],
    ['succeeds with no user', (strategy) => strategy.success(), 401],
    ['succeeds with true', (strategy) => strategy.success(true), 401],
    [
      'throws',
      () => {
        throw new Error('a bug');
      },
      500,
    ],
  ])('answers an optional route when it %s', async (_, action, status) => {
    act = action;
    expect(await app.status('GET /maybe')).toBe(status);
  });

  it('takes a challenge for a rejection when the caller sent an Authorization header', async () => {
    act = (strategy) => strategy.fail('Basic realm="Users"');
    expect(await app.status('GET /maybe', 'junk')).toBe(401);
  });

  it.each<[string, (request: any) => unknown]>([
    ['the Cookie header', (request) => request.headers.cookie],
    ['req.get', (request) => request.get('Cookie')],
    ['req.cookies', (request) => request.cookies.id],
    ['req.signedCookies', (request) => request.signedCookies.id],
    ['the session', (request) => request.session.id],
    ["the session's user", (request) => request.user?.id],
    ['a Basic header', (request) => request.headers.authorization],
  ])('finds nothing in %s on a cross-origin write', async (_, read) => {
    act = (strategy, request) =>
      read(request) ? strategy.success({ id: 'ann' }) : strategy.fail();
    const headers = { Cookie: 'id=ann', Authorization: 'Basic YTpi' };
    await app.send('PUT /me').set(headers).expect(200);
    await app
      .send('PUT /me')
      .set({ ...headers, Origin: OTHER })
      .expect(401);
  });

  it.each(['Digest username="ann"', 'Negotiate YTpi', 'ntlm YTpi'])(
    'does not see %s on a cross-origin write, since browsers repeat that too',
    async (Authorization) => {
      act = (strategy, request) =>
        request.headers.authorization ? strategy.success({ id: 'ann' }) : strategy.fail();
      await app.send('PUT /me').set({ Authorization }).expect(200);
      await app.send('PUT /me').set({ Authorization, Origin: OTHER }).expect(401);
      await app.send('PUT /me').set({ Authorization: 'Token abc', Origin: OTHER }).expect(200);
    },
  );

  it('is run only when `from` finds a credential', async () => {
    const app = await ownApp({
      from: [fromHeader('x-key'), fromCookie('id', { trustedOrigins: ['https://app.example'] })],
    });
    act = (strategy) => strategy.fail();
    await app.send('GET /maybe').expect(200);
    await app.send('GET /maybe').set('x-key', 'wrong').expect(401);
    act = (strategy, request) => strategy.success({ id: request.cookies.id });
    await app.send('PUT /me').set({ Cookie: 'id=ann', Origin: 'https://app.example' }).expect(200);
    await app.send('PUT /me').set({ Cookie: 'id=ann', Origin: OTHER }).expect(403);
  });
});

it("revokes passport-jwt's tokens", async () => {
  const app = await appWith([passportAuth('jwt')], {
    options: { revocation: { store: new Keyv() } },
  });
  const tokens = app.nest.get(TokenService);
  const issue = (jti: number) => tokenFor({ sub: 'ann', jti, iat: secondsFromNow(0) });
  const [first, second] = [issue(1), issue(2)];
  await tokens.revoke(first);
  expect([await app.status('GET /me', first), await app.status('GET /me', second)]).toEqual([
    401, 200,
  ]);
  await tokens.revokeAll('ann');
  expect([await app.status('GET /me', second), await app.status('GET /me', issue(3))]).toEqual([
    401, 200,
  ]);
});

it.each([
  { ignoreExpiration: true },
  { jsonWebTokenOptions: { clockTolerance: 600 } },
  // As an env file gives it. jsonwebtoken then appends it to exp.
  { jsonWebTokenOptions: { clockTolerance: '5' as never } },
])('keeps a token revoked for as long as passport-jwt takes it, with %j', async (leniency) => {
  const pass = stopClock();
  const strategy = new JwtStrategy(
    { jwtFromRequest: bearer, secretOrKey: SECRET, ...leniency },
    (claims, done) => done(null, claims),
  );
  const app = await appWith(
    [passportAuth('jwt', { passport: new passport.Passport().use(strategy) })],
    { providers: [], options: { revocation: { store: new Keyv() } } },
  );
  const issue = (jti: number) => tokenFor({ jti, iat: secondsFromNow(0), exp: secondsFromNow(60) });
  const [early, late, kept] = [issue(1), issue(2), issue(3)];
  await app.nest.get(TokenService).revoke(early);
  pass(600_000);
  await app.nest.get(TokenService).revoke(late);
  expect([
    await app.status('GET /me', early),
    await app.status('GET /me', late),
    await app.status('GET /me', kept),
  ]).toEqual([401, 401, 200]);
});

describe('start-up', () => {
  it.each<[Authenticator, RegExp]>([
    [passportAuth('jtw'), /passportAuth\('jtw'\): no strategy has that name.* Known: .*jwt/],
    [passportAuth('constructor'), /no strategy has that name/],
    [passportAuth('session'), /Use sessionAuth\(\)/],
    [passportAuth(['jwt', 'local'] as never), /the name of one strategy/],
    [passportAuth('jwt', { scope: 'a' } as never), /scope is not an option/],
    [passportAuth('jwt', { passport: {} }), /passport must be/],
  ])('stops on a mistake (%#)', async (authenticator, problem) => {
    const spec = { providers: [Jwt], options: { jwt: undefined, authenticators: [authenticator] } };
    expect(await startupProblems(spec)).toEqual([expect.stringMatching(problem)]);
  });

  it('stops when the strategy is in no module', async () => {
    expect(await startupProblems({ options: { authenticators: [passportAuth('local')] } })).toEqual(
      [expect.stringContaining("Add its class to a module's providers")],
    );
  });
});
