import { jest } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import {
  AccessReport,
  Authenticated,
  AuthenticateWith,
  type Authenticator,
  type AuthzOptions,
  introspectionAuth,
  jwtAuth,
  type JwtOptions,
  passportAuth,
  TokenService,
} from 'nestjs-authz';
import { randomBytes } from 'node:crypto';
import passport from 'passport';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { Findings } from '../../../src/core/errors/findings.js';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { IntrospectionServer, KeyServer, signingKey } from '../../harness/servers.js';
import { MeController, startTokenApp } from '../../harness/token-app.js';
import { secondsFromNow, SECRET, tokenFor } from '../../harness/tokens.js';

const exp = secondsFromNow(3600);
const found = ({ nest }: TestApp) =>
  nest
    .get(AccessReport)
    .findings()
    .map(({ code, place }) => `${code}:${place}`);
const warnings = ({ logs }: TestApp) => logs.filter((line) => line.startsWith('warn'));

type Settings = Pick<JwtOptions, 'name' | 'default' | 'secret' | 'audience' | 'issuer'>;

function viaPassport({ name, default: isDefault, secret, ...rest }: Settings, more = {}) {
  const strategy = new Strategy(
    {
      jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
      secretOrKey: secret as string,
      ...(rest as object),
      ...more,
    },
    (claims, done) => done(null, claims),
  );
  const own = new passport.Passport().use(strategy);
  return passportAuth('jwt', { name, default: isDefault, passport: own });
}

const KINDS: [string, (settings: Settings) => Authenticator][] = [
  ['jwtAuth', jwtAuth],
  ['passport-jwt', viaPassport],
];
const start = (authenticator: Authenticator, strict?: AuthzOptions['strict']) =>
  startTokenApp({ jwt: undefined, authenticators: [authenticator], strict });

afterEach(() => void jest.restoreAllMocks());

describe.each(KINDS)('under %s', (_, make) => {
  it('a secret of 31 bytes is weak_secret, which stops a strict app', async () => {
    const secret = 'x'.repeat(31);
    const app = await start(make({ secret }));
    expect(found(app)).toEqual(['weak_secret:jwt']);
    expect(warnings(app).join()).toContain('[weak_secret]');
    expect(warnings(app).join()).not.toContain(secret);
    const options = { jwt: undefined, authenticators: [make({ secret })], strict: true };
    expect(await startupProblems({ options })).toEqual([expect.stringContaining('weak_secret')]);
    expect(found(await start(make({ secret }), { allow: ['weak_secret:jwt'] }))).toEqual([]);
  });

  it('a secret of 32 bytes is none, in however few letters', async () => {
    for (const secret of ['é'.repeat(16), randomBytes(32)])
      expect(found(await start(make({ secret }), true))).toEqual([]);
  });

  describe.each([
    ['token_without_expiry', {}],
    ['bound_token', { exp, cnf: { jkt: 'thumbprint' } }],
  ] as const)('%s', (code, claims) => {
    it('is one warning, however many tokens come', async () => {
      const app = await start(make({ secret: SECRET }));
      for (const sub of ['a', 'a', 'b'])
        expect(await app.status('GET /me', { sub, ...claims })).toBe(200);
      expect(warnings(app)).toEqual([expect.stringContaining(`[${code}]`)]);
      expect(found(app)).toEqual([`${code}:jwt`]);
    });

    it('is 401 each time under strict, though a lenient app has cached the token', async () => {
      const shared = make({ secret: SECRET });
      const [strict, lenient] = [await start(shared, true), await start(shared, { allow: [code] })];
      for (let round = 0; round < 2; round++) {
        expect(await lenient.status('GET /me', claims)).toBe(200);
        expect(await strict.answer(tokenFor(claims))).toBe('401 credentials_invalid');
      }
      expect(found(lenient)).toEqual([]);
    });

    it('is raised neither by a sound token nor by one that does not verify', async () => {
      const app = await start(make({ secret: SECRET }), true);
      expect(await app.status('GET /me', { exp, cnf: null, conf: {} })).toBe(200);
      expect(await app.status('GET /me', tokenFor(claims, 'another'))).toBe(401);
      expect([found(app), warnings(app)]).toEqual([[], []]);
    });
  });
});

it('does not look at a returning token again', async () => {
  const app = await start(jwtAuth({ secret: SECRET }));
  const raise = jest.spyOn(Findings.prototype, 'raise');
  for (const claims of [{}, {}, {}, { exp }, { exp }]) await app.status('GET /me', claims);
  expect(raise).toHaveBeenCalledTimes(1);
});

it('finds nothing in a short public key, or in an introspected token with no exp', async () => {
  const server = await new IntrospectionServer().start();
  server.answers.set('opaque', {});
  const app = await startTokenApp({
    jwt: { publicKey: signingKey('k', 'EdDSA').publicKey },
    authenticators: [introspectionAuth(server.options)],
    strict: true,
  });
  expect([await app.answer('opaque'), found(app)]).toEqual(['200', []]);
});

describe('passport-jwt', () => {
  it('with ignoreExpiration is token_without_expiry', async () => {
    const app = await start(viaPassport({ secret: SECRET }, { ignoreExpiration: true }));
    expect(await app.status('GET /me', { exp: 1 })).toBe(200);
    expect(warnings(app)).toEqual([expect.stringMatching(/ignoreExpiration.*token_without_exp/)]);
  });

  it(`does not have the app's key provider called at start-up`, async () => {
    const secretOrKeyProvider = jest.fn();
    await start(viaPassport({}, { secretOrKeyProvider }), true);
    expect(secretOrKeyProvider).not.toHaveBeenCalled();
  });

  it('stops start-up with a public key that it would take for a secret', async () => {
    const { publicKey, privateKey } = signingKey('k');
    const pem = publicKey.export({ type: 'spki', format: 'pem' }) as string;
    for (const secret of [pem.replace(/-----.*|\n/g, ''), pem.replaceAll('\n', '\\n')]) {
      const options = { jwt: undefined, authenticators: [viaPassport({ secret })] };
      expect(await startupProblems({ options })).toEqual([
        expect.stringContaining('secretOrKey holds a public key'),
      ]);
    }
    const app = await start(viaPassport({ secret: pem }), true);
    expect(await app.answer(tokenFor({ exp }, privateKey, 'ES256'))).toBe('200');
  });
});

describe('a token for an authenticator with default: false', () => {
  @Controller()
  class Refresh {
    @AuthenticateWith('refresh') @Authenticated() @Get('refresh') refresh() {}
  }
  const refresh = { name: 'refresh', default: false, secret: SECRET };
  const serve = (...authenticators: Authenticator[]) =>
    startApp({ controllers: [MeController, Refresh], options: { jwt: undefined, authenticators } });

  describe.each(KINDS)('does not open the routes of %s', (_, make) => {
    it.each(KINDS)('that has the same key as %s, and no audience', async (_, makeRefresh) => {
      for (const [settings, claims] of [
        [{ audience: 'refresh' }, { aud: 'refresh' }],
        [{ audience: ['refresh', 'old'] }, { aud: ['web', 'old'] }],
        [{ issuer: 'refresh' }, { iss: 'refresh' }],
      ] as const) {
        const app = await serve(
          make({ secret: Buffer.from(SECRET) }),
          makeRefresh({ ...refresh, ...settings }),
        );
        expect(await app.status('GET /refresh', claims)).toBe(200);
        expect(await app.status('GET /me', claims)).toBe(401);
        expect(await app.status('GET /me', { aud: 'web', iss: 'shop' })).toBe(200);
        expect(await app.status('GET /refresh', {})).toBe(401);
      }
    });

    it('but does where the keys differ, or both name its audience', async () => {
      const theirs = { ...refresh, audience: 'api' };
      const apart = await serve(
        make({ secret: SECRET }),
        jwtAuth({ ...theirs, secret: `2${SECRET}` }),
      );
      const alike = await serve(make({ secret: SECRET, audience: 'api' }), jwtAuth(theirs));
      for (const app of [apart, alike])
        expect(await app.status('GET /me', { aud: 'api' })).toBe(200);
    });
  });

  it('is told by its key pair too', async () => {
    const { publicKey, privateKey } = signingKey('k');
    const app = await serve(
      jwtAuth({ publicKey }),
      jwtAuth({ name: 'refresh', default: false, privateKey, audience: 'refresh' }),
    );
    const token = await app.nest.get(TokenService).issue({ id: 1 }, { via: 'refresh' });
    expect(await app.status('GET /refresh', token)).toBe(200);
    expect(await app.status('GET /me', token)).toBe(401);
  });

  it(`is, from a provider, one that names no other audience`, async () => {
    const server = await new KeyServer().start();
    const app = await serve(
      jwtAuth({ issuer: server.url, audience: false }),
      jwtAuth({ name: 'refresh', default: false, issuer: server.url, audience: 'jobs' }),
    );
    expect(await app.status('GET /me', await server.token({ aud: 'jobs' }))).toBe(401);
    expect(await app.status('GET /me', await server.token({ aud: ['jobs', 'api'] }))).toBe(200);
  });

  it.each([
    [{}, [expect.stringContaining(`refresh: Its tokens may open every route, since 'jwt'`)]],
    [{ audience: 'refresh' }, []],
    [{ secret: `2${SECRET}` }, []],
  ])('is one warning when issued, if nothing tells it apart (%#)', async (settings, expected) => {
    const app = await serve(jwtAuth({ secret: SECRET }), jwtAuth({ ...refresh, ...settings }));
    for (const id of [1, 2]) await app.nest.get(TokenService).issue({ id }, { via: 'refresh' });
    expect(warnings(app)).toEqual(expected);
  });
});

it('does not warn of a refresh token where accept may tell it apart', async () => {
  const app = await startTokenApp({
    jwt: { secret: SECRET, accept: ({ kind }) => kind !== 'refresh' },
    authenticators: [jwtAuth({ name: 'refresh', default: false, secret: SECRET })],
  });
  await app.tokens.issue({ id: 1, claims: { kind: 'refresh' } }, { via: 'refresh' });
  expect(warnings(app)).toEqual([]);
});
