import fastifyCookie, { sign } from '@fastify/cookie';
import { Authenticator as FastifyPassport } from '@fastify/passport';
import secureSession from '@fastify/secure-session';
import fastifySession from '@fastify/session';
import { All, Controller, Get, Param, Post, Req, UnauthorizedException } from '@nestjs/common';
import { PassportModule } from '@nestjs/passport';
import cookieParser from 'cookie-parser';
import expressSession from 'express-session';
import { Authenticated, fromCookie, passportAuth, Public, sessionAuth } from 'nestjs-authz';
import { randomBytes } from 'node:crypto';
import passport from 'passport';
import { type AppSpec, PLATFORMS, startApp } from '../../../harness/app.js';
import { SECRET, tokenFor } from '../../../harness/tokens.js';

const OTHER = 'https://other.example';

@Controller()
class Api {
  @Authenticated() @All('me') me(@Req() { user, account }: any) {
    return { user, account };
  }
  @Public() @Get('session') session(@Req() { session }: any) {
    session.visits = (session.visits ?? 0) + 1;
    return { idToken: session.idToken };
  }
  @Public() @Post('login/:id') login(@Req() request: any, @Param('id') id: string) {
    return request.logIn({ id });
  }
}

const cookiesOf = ({ headers }: any): string =>
  [headers['set-cookie']]
    .flat()
    .map((cookie) => cookie.split(';')[0])
    .join('; ');

function withStrategy(
  act: (strategy: any, request: any) => void,
  spec: AppSpec = {},
  fields: object = {},
) {
  const own = new passport.Passport().use('own', {
    ...fields,
    authenticate(request) {
      act(this, request);
    },
  });
  const authenticators = [passportAuth('own', { passport: own })];
  return startApp({
    controllers: [Api],
    ...spec,
    options: { jwt: undefined, authenticators, ...spec.options },
  });
}

it.each<[string, (strategy: any) => void]>([
  ['an object', (strategy) => strategy.fail({ message: 'Account locked' })],
  ['a text', (strategy) => strategy.fail('Account locked')],
  ['an exception', (strategy) => strategy.error(new UnauthorizedException('Account locked'))],
])(
  `a strategy's message in %s reaches the log and mapError, and not the caller`,
  async (_, act) => {
    const plain = await withStrategy(act);
    expect((await plain.send('GET /me').expect(401)).text).not.toContain('locked');
    expect(plain.logs.at(-1)).toContain('Account locked');
    const mapped = await withStrategy(act, {
      options: { mapError: ({ detail }) => new UnauthorizedException(detail) },
    });
    expect((await mapped.send('GET /me').expect(401)).body.message).toBe('Account locked');
  },
);

it('a Basic strategy challenges with Basic', async () => {
  const fields = { name: 'basic', _realm: 'Users' };
  const app = await withStrategy((strategy) => strategy.fail('Basic realm="Users"'), {}, fields);
  await app
    .send('GET /me')
    .auth('a', 'b')
    .expect(401)
    .expect('WWW-Authenticate', 'Basic realm="Users"');
});

describe.each(PLATFORMS)(`PassportModule's property, on %s`, (platform) => {
  const succeed = (strategy: any) => strategy.success({ id: 7 });
  const property = 'account';

  it('holds the user', async () => {
    const app = await withStrategy(succeed, {
      platform,
      imports: [PassportModule.register({ property })],
    });
    await app.send('GET /me').expect(200, { user: { id: 7 }, account: { id: 7 } });
  });

  it('holds the record of users.load, under registerAsync too', async () => {
    const app = await withStrategy(succeed, {
      platform,
      imports: [PassportModule.registerAsync({ useFactory: () => ({ property }) })],
      options: { users: { load: () => ({ name: 'ann' }) } },
    });
    expect((await app.send('GET /me')).body.account).toEqual({ name: 'ann' });
  });
});

it('keeps what a strategy writes to the session in a cross-origin callback, and shows it nothing else', async () => {
  const app = await withStrategy(
    (strategy, { session }) => {
      session.idToken = 'from the provider';
      session.save(() => strategy.success({ id: 1, saw: [session.idToken, session.visits] }));
    },
    {
      beforeInit: (nest) =>
        nest.use(expressSession({ secret: SECRET, resave: false, saveUninitialized: false })),
    },
  );
  const Cookie = cookiesOf(await app.send('GET /session'));
  const { body } = await app.send('POST /me').set({ Cookie, Origin: OTHER }).expect(200);
  expect(body.user.saw).toEqual(['from the provider', null]);
  await app.send('GET /session').set({ Cookie }).expect({ idToken: 'from the provider' });
});

// These versions of the plugins need Fastify 5, and Nest 10 has Fastify 4.
const onFastify5 = process.env.NEST_MAJOR === '10' ? describe.skip : describe;

onFastify5.each(['@fastify/session', '@fastify/secure-session'])(
  '@fastify/passport on %s',
  (store) => {
    async function start({ deserializes = true, userProperty = 'user', asObject = false } = {}) {
      const active = new Set(['ann']);
      const own = new FastifyPassport({ userProperty });
      own.registerUserSerializer(async ({ id }: any) => (asObject ? { id } : id));
      own.registerUserDeserializer(async (kept: any) =>
        active.has(kept.id ?? kept) ? { id: 'ann', fresh: true } : null,
      );
      const app = await startApp({
        platform: 'fastify',
        controllers: [Api],
        options: { jwt: undefined, authenticators: [sessionAuth()] },
        async beforeInit(nest: any) {
          if (store === '@fastify/session') {
            await nest.register(fastifyCookie);
            await nest.register(fastifySession, { secret: SECRET, cookie: { secure: false } });
          } else await nest.register(secureSession, { key: randomBytes(32) });
          await nest.register(own.initialize());
          if (deserializes) await nest.register(own.secureSession());
        },
      });
      return { app, active, Cookie: cookiesOf(await app.send('POST /login/ann').expect(201)) };
    }

    it.each([{}, { asObject: true }, { userProperty: 'account' }])(
      'signs in the deserialized user, for as long as there is one (%j)',
      async (settings) => {
        const { app, active, Cookie } = await start(settings);
        const { body } = await app.send('GET /me').set({ Cookie }).expect(200);
        expect(body.user).toEqual({ id: 'ann', fresh: true });
        await app.send('POST /me').set({ Cookie, Origin: OTHER }).expect(403);
        expect(await app.status('GET /me')).toBe(401);
        active.clear();
        await app.send('GET /me').set({ Cookie }).expect(401);
      },
    );

    it('is 401 with a warning where nothing deserializes', async () => {
      const { app, Cookie } = await start({ deserializes: false });
      await app.send('GET /me').set({ Cookie }).expect(401);
      expect(app.logs).toContainEqual(
        expect.stringMatching(/^warn: .*secureSession\(\) has not run/),
      );
    });
  },
);

it.each(PLATFORMS)('a signed cookie may hold the JWT, on %s', async (platform) => {
  const app = await startApp({
    platform,
    controllers: [Api],
    options: { jwt: { secret: SECRET, from: fromCookie('token') } },
    beforeInit: (nest: any) =>
      platform === 'express'
        ? nest.use(cookieParser('cookies'))
        : nest.register(fastifyCookie, { secret: 'cookies' }),
  });
  const signed = (token: string, secret = 'cookies') => ({
    Cookie: `token=${encodeURIComponent((platform === 'express' ? 's:' : '') + sign(token, secret))}`,
  });
  await app
    .send('GET /me')
    .set(signed(tokenFor({})))
    .expect(200);
  await app
    .send('GET /me')
    .set({ Cookie: `token=${tokenFor({})}` })
    .expect(200);
  await app
    .send('GET /me')
    .set(signed(tokenFor({}), 'another'))
    .expect(401);
  await app
    .send('GET /me')
    .set(signed(tokenFor({}, 'another')))
    .expect(401);
  await app
    .send('POST /me')
    .set(signed(tokenFor({})))
    .set({ Origin: OTHER })
    .expect(403);
  expect(app.ran).toHaveLength(2);
});

it(`goes by the JWT's own signature where no cookie parser has run, as for a socket's handshake`, async () => {
  const jwt = { secret: SECRET, from: fromCookie('token') };
  const app = await startApp({ controllers: [Api], options: { jwt } });
  const sent = (token: string) =>
    app.send('GET /me').set({ Cookie: `token=s:${sign(token, 'cookies')}` });
  await sent(tokenFor({})).expect(200);
  await sent(tokenFor({}, 'another')).expect(401);
});
