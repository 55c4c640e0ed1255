import fastifyCookie from '@fastify/cookie';
import fastifySession from '@fastify/session';
import {
  All,
  Body,
  Controller,
  Get,
  type INestApplication,
  Injectable,
  Post,
  Req,
} from '@nestjs/common';
import { PassportSerializer, PassportStrategy } from '@nestjs/passport';
import expressSession from 'express-session';
import {
  Allow,
  check,
  Authenticated,
  AuthenticateWith,
  CurrentPrincipal,
  OptionalAuth,
  passportAuth,
  type Principal,
  Public,
  Roles,
  sessionAuth,
} from 'nestjs-authz';
import passport from 'passport';
import { Strategy as LocalStrategy } from 'passport-local';
import OAuth2Strategy from 'passport-oauth2';
import {
  type Platform,
  PLATFORMS,
  startApp,
  startupProblems,
  type TestApp,
} from '../../harness/app.js';
import { json, LoopbackServer } from '../../harness/servers.js';
import { SECRET } from '../../harness/tokens.js';

@Controller()
class Account {
  @Public() @Post('session') fill(@Req() request: any, @Body() fields: object) {
    Object.assign(request.session, fields);
  }
  @Authenticated() @Post('logout') logout(@Req() request: any) {
    return new Promise<void>((resolve) => request.session.destroy(() => resolve()));
  }
  @Authenticated() @All('me') me(@CurrentPrincipal() principal: Principal) {
    return principal;
  }
  @Authenticated() @Post('promote') promote(@Req() request: any) {
    request.user.roles.push('admin');
  }
  @OptionalAuth() @Post('maybe') maybe() {}
  @Roles('admin') @Get('admin') admin() {}
}

async function useSessions(nest: INestApplication, platform: Platform = 'express'): Promise<void> {
  if (platform === 'express') {
    nest.use(expressSession({ secret: SECRET, resave: false, saveUninitialized: false }));
    return;
  }
  const fastify = nest.getHttpAdapter().getInstance();
  await fastify.register(fastifyCookie);
  await fastify.register(fastifySession, { secret: SECRET, cookie: { secure: false } });
}

async function cookieOf(
  app: TestApp,
  fields: object,
  route = 'POST /session',
): Promise<{ Cookie: string }> {
  const { headers } = await app.send(route).send(fields).expect(201);
  return { Cookie: headers['set-cookie']![0]!.split(';')[0]! };
}

describe.each(PLATFORMS)('sessionAuth, on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      platform,
      controllers: [Account],
      options: { authenticators: [sessionAuth({ trustedOrigins: ['https://app.example'] })] },
      beforeInit: (nest) => useSessions(nest, platform),
    });
  });

  it("signs in the session's user, until logout", async () => {
    const cookie = await cookieOf(app, { user: { id: 7, name: 'Ann', roles: ['admin'] } });
    const { body } = await app.send('GET /me').set(cookie);
    expect(body).toMatchObject({ id: '7', via: 'session', user: { name: 'Ann' } });
    await app.send('GET /admin').set(cookie).expect(200);
    await app.send('POST /logout').set(cookie).expect(201);
    await app.send('GET /admin').set(cookie).expect(401);
  });

  it.each([
    [{ userId: 0 }, '0'],
    [{ user: 'ann' }, 'ann'],
    [{ user: { _id: 'a1' } }, 'a1'],
  ])('finds the id in %j', async (fields, id) => {
    expect((await app.send('GET /me').set(await cookieOf(app, fields))).body.id).toBe(id);
  });

  it.each([{ cart: [1] }, { user: null }, { user: false }, { passport: {} }])(
    'takes %j for no credential',
    async (fields) => {
      const cookie = await cookieOf(app, fields);
      expect((await app.send('GET /me').set(cookie)).body.code).toBe('credentials_missing');
      await app
        .send('POST /maybe')
        .set({ ...cookie, Origin: 'https://other.example' })
        .expect(201);
    },
  );

  it.each([{ user: {} }, { user: true }, { userId: '' }, { passport: { user: 'ann' } }])(
    'refuses %j',
    async (fields) => {
      const { body } = await app.send('GET /me').set(await cookieOf(app, fields));
      expect(body.code).toBe('credentials_invalid');
    },
  );

  it('refuses a cookie whose signature is wrong', async () => {
    const { Cookie } = await cookieOf(app, { userId: 1 });
    await app
      .send('GET /me')
      .set({ Cookie: `${Cookie}x` })
      .expect(401)
      .expect('WWW-Authenticate', 'Bearer realm="api", Session');
  });

  it('does not store what a handler does to request.user', async () => {
    const cookie = await cookieOf(app, { user: { id: 7, roles: [] } });
    await app.send('POST /promote').set(cookie).expect(201);
    await app.send('GET /admin').set(cookie).expect(403);
  });

  it('refuses a write from an origin that is not trusted', async () => {
    const cookie = await cookieOf(app, { userId: 1 });
    const send = (route: string, Origin: string) => app.send(route).set({ ...cookie, Origin });
    await send('PUT /me', app.url).expect(200);
    await send('PUT /me', 'https://app.example').expect(200);
    await send('GET /me', 'https://other.example').expect(200);
    const before = app.ran.length;
    await send('PUT /me', 'https://other.example').expect(403);
    expect(app.ran).toHaveLength(before);
  });
});

it.each(PLATFORMS)(
  "keeps a redirecting strategy's state in the session, on %s",
  async (platform) => {
    const { url } = await new LoopbackServer(json({ access_token: 'of-ann' })).start();
    const strategy = new OAuth2Strategy(
      { authorizationURL: url, tokenURL: url, clientID: 'app', clientSecret: SECRET, state: true },
      (id: string, _refresh: string, _profile: unknown, done: any) => done(null, { id }),
    );
    const app = await startApp({
      platform,
      controllers: [Account],
      options: {
        authenticators: [
          passportAuth('oauth2', { passport: new passport.Passport().use(strategy) }),
        ],
      },
      beforeInit: (nest) => useSessions(nest, platform),
    });
    const { headers } = await app.send('GET /me').expect(302);
    const back = `GET /me?code=1&state=${new URL(headers.location!).searchParams.get('state')}`;
    const Cookie = headers['set-cookie']![0]!.split(';')[0]!;
    expect(await app.status(back)).toBe(401);
    expect((await app.send(back).set({ Cookie })).body.id).toBe('of-ann');
  },
);

describe('the options of sessionAuth', () => {
  it('read the user from another field, and from no other', async () => {
    const app = await startApp({
      controllers: [Account],
      options: { authenticators: [sessionAuth({ user: 'auth.account', claims: { id: 'email' } })] },
      beforeInit: useSessions,
    });
    const cookie = await cookieOf(app, { auth: { account: { email: 'ann@example.com' } } });
    expect((await app.send('GET /me').set(cookie)).body.id).toBe('ann@example.com');
    await app
      .send('GET /me')
      .set(await cookieOf(app, { user: { email: 'a' } }))
      .expect(401);
  });

  it('stop start-up when they are wrong', async () => {
    const authenticators = [sessionAuth({ trustedOrigins: ['app.example'], user: '' })];
    expect(await startupProblems({ options: { authenticators } })).toEqual([
      expect.stringContaining('sessionAuth().trustedOrigins[0] must be an origin'),
      expect.stringContaining('sessionAuth().user must be'),
    ]);
  });
});

it("does not take another middleware's request.user for a session's", async () => {
  const app = await startApp({
    controllers: [Account],
    options: { authenticators: [sessionAuth()] },
    async beforeInit(nest) {
      await useSessions(nest);
      nest.use((request: any, _: unknown, next: () => void) => {
        request.user = { id: 'guest' };
        next();
      });
    },
  });
  expect(await app.status('GET /me')).toBe(401);
});

describe('a passport session', () => {
  const users = new Map<string, object>();

  @Injectable()
  class Local extends PassportStrategy(LocalStrategy) {
    validate(username: string, password: string) {
      return password === 'right' && users.get(username);
    }
  }

  @Injectable()
  class Serializer extends PassportSerializer {
    serializeUser(user: any, done: any) {
      done(null, user.id);
    }
    deserializeUser(id: string, done: any) {
      done(null, users.get(id) ?? false);
    }
  }

  const session = sessionAuth();

  /** Asks again, as a second GraphQL field would, once request.user is the caller of the first. */
  const asksAgain = check(
    'asks again',
    async ({ call }) => (await session.authenticate(call!))?.id === 'ann',
  );

  @Controller()
  class Login {
    @Authenticated() @AuthenticateWith('local') @Post('login') login(@Req() request: any) {
      return new Promise((resolve) => request.logIn(request.user, resolve));
    }
    @Allow(asksAgain) @Get('again') again(@Req() request: any) {
      return request.user;
    }
  }

  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      controllers: [Account, Login],
      providers: [Local, Serializer],
      options: { authenticators: [session, passportAuth('local', { default: false })] },
      async beforeInit(nest) {
        await useSessions(nest);
        nest.use(passport.session());
      },
    });
  });
  beforeEach(() => users.set('ann', { id: 'ann', roles: ['admin'] }));
  const logIn = () => cookieOf(app, { username: 'ann', password: 'right' }, 'POST /login');

  it('gives the user that deserializeUser gives, on each request', async () => {
    const cookie = await logIn();
    await app.send('GET /admin').set(cookie).expect(200);
    users.set('ann', { id: 'ann', roles: [] });
    await app.send('GET /admin').set(cookie).expect(403);
    users.delete('ann');
    await app.send('GET /admin').set(cookie).expect(401);
  });

  it("does not fall back on the app's own copy of a user whom deserializeUser refuses", async () => {
    const cookie = await logIn();
    await app
      .send('POST /session')
      .set(cookie)
      .send({ user: users.get('ann') })
      .expect(201);
    await app.send('GET /admin').set(cookie).expect(200);
    users.delete('ann');
    const before = app.ran.length;
    await app.send('GET /admin').set(cookie).expect(401);
    await app.send('GET /admin').set(cookie).expect(401);
    expect(app.ran).toHaveLength(before);
  });

  it('does not take the request.user of another authenticator for its own', async () => {
    const { body } = await app
      .send('GET /again', { sub: 'bob' })
      .set(await logIn())
      .expect(200);
    expect(body.id).toBe('bob');
  });
});
