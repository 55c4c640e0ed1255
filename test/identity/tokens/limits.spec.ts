import { jest } from '@jest/globals';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Keyv } from 'keyv';
import {
  Authenticated,
  type Authenticator,
  type AuthzOptions,
  InvalidCredentialsError,
  jwtAuth,
  type JwtOptions,
  TokenService,
} from 'nestjs-authz';
import { createHmac, type KeyObject } from 'node:crypto';
import { startupProblems, type TestApp } from '../../harness/app.js';
import { signingKey } from '../../harness/servers.js';
import { startTokenApp, stopClock } from '../../harness/token-app.js';
import { secondsFromNow, SECRET, tokenFor } from '../../harness/tokens.js';
import { reply, startSocketApp } from '../../harness/websocket.js';

const REVOKED = '401 token_revoked';
const EXPIRED = '401 token_expired';
const INVALID = '401 credentials_invalid';

afterEach(() => void jest.restoreAllMocks());

const fresh = (claims: object = {}) =>
  tokenFor({ sub: 'ann', iat: secondsFromNow(0), exp: secondsFromNow(600), ...claims });
const encoded = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');
const pemOf = (key: KeyObject) => key.export({ type: 'spki', format: 'pem' }).toString();
const warningsOf = ({ logs }: TestApp) => logs.filter((line) => line.startsWith('warn: '));

/** The same bytes, with a spare bit of the last character set. */
const respelt = (text: string) =>
  text.slice(0, -1) + String.fromCharCode(text.charCodeAt(text.length - 1) + 1);

describe('the spelling of a token', () => {
  it('may have no spare bit set in its signature', async () => {
    const app = await startTokenApp({ jwt: { privateKey: signingKey('k').privateKey } });
    const token = await app.tokens.issue({ id: 'ann' });
    expect([await app.answer(token), await app.answer(respelt(token))]).toEqual(['200', INVALID]);
  });

  it('may have no character after its signature', async () => {
    const app = await startTokenApp({ jwt: { privateKey: signingKey('k', 'ES384').privateKey } });
    const token = await app.tokens.issue({ id: 'ann' });
    expect([await app.answer(token), await app.answer(`${token}e`)]).toEqual(['200', INVALID]);
  });

  it('may have no spare bit set in its claims, though they are signed so', async () => {
    const app = await startTokenApp({});
    const signed = (claims: string) => {
      const text = `${encoded({ alg: 'HS256' })}.${claims}`;
      return `${text}.${createHmac('sha256', SECRET).update(text).digest('base64url')}`;
    };
    const claims = encoded({ sub: 'ann' });
    expect(await app.answer(signed(claims))).toBe('200');
    expect(await app.answer(signed(respelt(claims)))).toBe(INVALID);
  });
});

describe('the claims of a token', () => {
  it('are not left unchecked by an empty audience', async () => {
    expect(await startupProblems({ options: { jwt: { secret: SECRET, audience: '' } } })).toEqual([
      expect.stringContaining('jwt.audience must be'),
    ]);
  });

  it('count from clockTolerance before their nbf', async () => {
    stopClock();
    const app = await startTokenApp({ jwt: { secret: SECRET, clockTolerance: 5 } });
    expect(await app.answer(fresh({ nbf: secondsFromNow(5) }))).toBe('200');
    expect(await app.answer(fresh({ nbf: secondsFromNow(6) }))).toBe(INVALID);
  });

  it('are warned of once for each time that is no number', async () => {
    const app = await startTokenApp({});
    for (const claims of [{ exp: '1' }, { exp: '2' }, { nbf: null }])
      expect(await app.answer(fresh(claims))).toBe(INVALID);
    expect(warningsOf(app)).toEqual([
      'warn: jwt: A signed token was refused: its exp is of the type string. Its issuer must write a number of seconds there.',
      'warn: jwt: A signed token was refused: its nbf is null. Its issuer must write a number of seconds there.',
    ]);
  });

  it('need an exp under strict', async () => {
    const app = await startTokenApp({ strict: true });
    expect(await app.answer(fresh())).toBe('200');
    expect(await app.answer(fresh({ exp: undefined }))).toBe(INVALID);
  });

  it.each([
    [true, 'options.users'],
    [false, 'jwt'],
  ])('with loadUser: %s, have unreadable roles blamed on %s', async (loadUser, place) => {
    const roles = [{ name: 'admin' }];
    const app = await startTokenApp({
      jwt: { secret: SECRET, loadUser },
      users: { load: () => ({ roles }), roles: 'roles' } as never,
    });
    expect(await app.status('GET /admin', fresh({ roles }))).toBe(403);
    expect(warningsOf(app)).toEqual([expect.stringMatching(`^warn: ${place}: `)]);
  });
});

describe('several public keys', () => {
  it('each verify their own tokens, and the private key may belong to any', async () => {
    const [old, current, other] = [signingKey('a'), signingKey('b'), signingKey('c')];
    const publicKey = pemOf(old.publicKey) + pemOf(current.publicKey);
    const app = await startTokenApp({ jwt: { publicKey, privateKey: current.privateKey } });
    const answers = [];
    for (const { privateKey } of [old, current, other])
      answers.push(await app.answer(tokenFor({}, privateKey, 'ES256')));
    expect(answers).toEqual(['200', '200', INVALID]);
  });
});

describe('the cache of verified tokens', () => {
  /** How often the tokens are verified, when they are sent in this order. */
  async function verifications(cache: JwtOptions['cache'], tokens: string[]): Promise<number> {
    const accept = jest.fn(() => true);
    const app = await startTokenApp({ jwt: { secret: SECRET, cache, accept } });
    for (const token of tokens) expect(await app.answer(token)).toBe('200');
    return accept.mock.calls.length;
  }

  it.each<[JwtOptions['cache'], number]>([
    [true, 2],
    [{ max: 4 }, 2],
    [false, 4],
  ])('with cache: %j, verifies two returning tokens %i times', async (cache, count) => {
    const [ann, bob] = [fresh(), fresh({ sub: 'bob' })];
    expect(await verifications(cache, [ann, bob, ann, bob])).toBe(count);
  });

  it('keeps no token that is too long for it', async () => {
    const long = fresh({ note: 'x'.repeat(1000) });
    expect(await verifications({ max: 4 }, [long, long])).toBe(2);
  });

  it('needs room for two', async () => {
    const jwt = { secret: SECRET, cache: { max: 1 } };
    expect(await startupProblems({ options: { jwt } })).toEqual([
      expect.stringContaining('cache.max must be a whole number over 1'),
    ]);
  });
});

describe('an authenticator that is no default, and shares its key', () => {
  it.each<[string, JwtOptions, number]>([
    ['warns once that its tokens may open every route', {}, 1],
    ['does not warn where accept() may tell them apart', { accept: () => true }, 0],
  ])('%s', async (_, more, count) => {
    const refresh = jwtAuth({ name: 'refresh', secret: SECRET, default: false });
    const app = await startTokenApp({
      jwt: { secret: SECRET, ...more },
      authenticators: [refresh],
    });
    for (const id of ['ann', 'bob']) await app.tokens.issue({ id }, { via: 'refresh' });
    expect(warningsOf(app).filter((line) => line.includes('open every route'))).toHaveLength(count);
  });
});

it('gives no warning of a shared key where both authenticators are defaults', async () => {
  const app = await startTokenApp({ authenticators: [jwtAuth({ name: 'twin', secret: SECRET })] });
  expect(await app.answer(await app.tokens.issue({ id: 'ann' }, { via: 'twin' }))).toBe('200');
  expect(warningsOf(app)).toEqual([]);
});

describe("an app's own authenticators", () => {
  it('have the first of two equal refusals logged', async () => {
    const refusing = (name: string): Authenticator => ({
      name,
      authenticate() {
        throw new InvalidCredentialsError(`${name} refuses`);
      },
    });
    const app = await startTokenApp({ jwt: undefined, authenticators: ['a', 'b'].map(refusing) });
    expect(await app.answer('token')).toBe(INVALID);
    expect(app.logs.at(-1)).toMatch(/a refuses$/);
  });

  it('cannot sign in an identity that has expired', async () => {
    const pass = stopClock();
    const identity = { id: 'ann', expiresAt: Date.now() + 1 };
    const authenticators = [{ name: 'own', authenticate: () => identity }];
    const app = await startTokenApp({ jwt: undefined, authenticators });
    expect(await app.answer('token')).toBe('200');
    pass(1);
    expect(await app.answer('token')).toBe(EXPIRED);
    expect(app.logs.at(-1)).toMatch(/the identity has expired$/);
  });
});

describe('revocation', () => {
  async function start(options: AuthzOptions = {}, more: object = {}) {
    const store = new Keyv();
    const app = await startTokenApp({ revocation: { store, ...more }, ...options });
    return { ...app, store };
  }
  /** Takes any token, and gives no claims. */
  const opaque: AuthzOptions = {
    jwt: undefined,
    authenticators: [
      {
        name: 'opaque',
        authenticate: (call) => ({
          id: 'ann',
          token: call.header('authorization')?.slice('Bearer '.length),
          expiresAt: Date.now() + 60_000,
        }),
      },
    ],
  };

  it('ends one token, and no other', async () => {
    const app = await start();
    const [one, two] = [fresh({ jti: '1' }), fresh({ jti: '2' })];
    await app.tokens.revoke(one);
    expect([await app.answer(two), await app.answer(one)]).toEqual(['200', REVOKED]);
    expect(app.logs.at(-1)).toMatch(/the token is revoked$/);
  });

  it('ends a token under every signature that is valid for it', async () => {
    const { privateKey } = signingKey('k');
    const app = await start({ jwt: { privateKey } });
    const claims = { iat: secondsFromNow(0) };
    const sign = () => tokenFor(claims, privateKey, 'ES256');
    const [token, twin] = [sign(), sign()];
    expect(twin).not.toBe(token);
    expect(await app.answer(twin)).toBe('200');
    await app.tokens.revoke(token);
    expect(await app.answer(twin)).toBe(REVOKED);
  });

  it.each([
    ['one part', `${encoded({ exp: 1 })}x`],
    ['four parts', `${tokenFor({ exp: 1 })}.x`],
  ])('ends an opaque token of %s that begins as an expired JWT would', async (_, token) => {
    const app = await start(opaque);
    expect(await app.answer(token)).toBe('200');
    await app.tokens.revoke(token);
    expect(await app.answer(token)).toBe(REVOKED);
  });

  it('leaves alone a caller who has no token', async () => {
    const authenticators = [{ name: 'device', authenticate: () => ({ id: 'device' }) }];
    const app = await start({ authenticators });
    const token = fresh();
    await app.tokens.revoke(token);
    expect([await app.status('GET /me'), await app.status('GET /me', token)]).toEqual([200, 401]);
  });

  it('takes null from a store for no record', async () => {
    const map = new Map<string, unknown>();
    const store = {
      getMany: async (keys: string[]) => keys.map((key) => map.get(key) ?? null),
      set: async (key: string, value: unknown) => map.set(key, value),
    };
    const app = await startTokenApp({ revocation: { store } });
    const token = fresh();
    expect(await app.answer(token)).toBe('200');
    await app.tokens.revoke(token);
    expect(await app.answer(token)).toBe(REVOKED);
  });

  it('ends all tokens of an id for as long as any is young enough to count', async () => {
    const pass = stopClock();
    const app = await start({}, { maxTokenAge: 100 });
    const [ann, bob] = [fresh(), fresh({ sub: 'bob' })];
    // revokeAll waits for the end of the second.
    pass(999);
    await app.tokens.revokeAll('ann');
    pass(99_000);
    expect([await app.answer(ann), await app.answer(bob)]).toEqual([REVOKED, '200']);
  });

  it('keeps that record for a server whose clock is 30 seconds behind', async () => {
    const pass = stopClock();
    const app = await start({}, { maxTokenAge: 100 });
    const old = fresh();
    pass(999);
    await app.tokens.revokeAll('ann');
    // The store drops a record that it finds expired.
    pass(125_000);
    expect(await app.answer(fresh())).toBe('200');
    pass(-30_000);
    expect(await app.answer(old)).toBe(REVOKED);
  });

  it('takes a token for 366 days by default, and no millisecond longer', async () => {
    const pass = stopClock();
    const app = await start();
    const token = fresh({ exp: undefined });
    pass(366 * 24 * 3600 * 1000 - 1);
    expect(await app.answer(token)).toBe('200');
    pass(1);
    expect(await app.answer(token)).toBe(EXPIRED);
  });

  it.each([
    ['no iat and a far exp', () => ({ exp: secondsFromNow(1000) })],
    ['an iat far ahead', () => ({ iat: secondsFromNow(900) })],
  ])('keeps a token with %s revoked once its time has come', async (_, dates) => {
    const pass = stopClock();
    const app = await start({}, { maxTokenAge: 100 });
    const [revoked, other] = ['ann', 'bob'].map((sub) => tokenFor({ sub, ...dates() }));
    await app.tokens.revoke(revoked!);
    pass(999_000);
    expect([await app.answer(revoked!), await app.answer(other!)]).toEqual([REVOKED, '200']);
  });

  it('needs an iat at most 30 seconds ahead, or an exp within maxTokenAge', async () => {
    stopClock();
    const app = await start({}, { maxTokenAge: 100 });
    const answers = [];
    for (const claims of [
      { iat: secondsFromNow(30) },
      { iat: secondsFromNow(31) },
      { exp: secondsFromNow(100) },
      { exp: secondsFromNow(101) },
    ])
      answers.push(await app.answer(tokenFor(claims)));
    expect(answers).toEqual(['200', INVALID, '200', INVALID]);
  });

  it.each([
    { recheckMs: 30_000, timeoutMs: 2000, periodMs: 28_000 },
    { recheckMs: 30_000, timeoutMs: 20_000, periodMs: 15_000 },
  ])(
    'rechecks sockets every $periodMs ms, to end them within $recheckMs when a read may take $timeoutMs',
    async ({ periodMs, ...times }) => {
      @WebSocketGateway()
      class Gateway {
        @Authenticated() @SubscribeMessage('ping') ping() {
          return reply('pong');
        }
      }
      const revocation = { store: new Keyv(), ...times };
      const app = await startSocketApp('ws', { providers: [Gateway], options: { revocation } });
      const timers = jest.spyOn(globalThis, 'setInterval');
      const token = fresh();
      const [ann, bob] = [app.connect(token), app.connect(fresh({ sub: 'bob' }))];
      expect([await ann.ask('ping'), await bob.ask('ping')]).toEqual(['pong', 'pong']);
      await app.nest.get(TokenService).revoke(token);

      const due = timers.mock.calls.filter(([, delay]) => delay === periodMs);
      expect(due).toHaveLength(1);
      for (const [recheck] of due) recheck();
      expect((await ann.ended).reason).toContain('token_revoked');
      expect(await bob.ask('ping')).toBe('pong');
    },
  );

  it("takes its listener off the app's store when the app closes", async () => {
    const app = await start();
    const listening = app.store.listeners('error').length;
    await app.close();
    expect(app.store.listeners('error')).toHaveLength(listening - 1);
  });
});

it('closes an app with a fixed key and no revocation without an error', async () => {
  const app = await startTokenApp({});
  await app.close();
  expect(app.logs.filter((line) => line.startsWith('error: '))).toEqual([]);
});
