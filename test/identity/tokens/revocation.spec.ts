import { jest } from '@jest/globals';
import { createHash } from 'node:crypto';
import { Keyv } from 'keyv';
import { type AuthzOptions, introspectionAuth, jwtAuth } from 'nestjs-authz';
import { startupProblems } from '../../harness/app.js';
import { IntrospectionServer, signingKey } from '../../harness/servers.js';
import { startTokenApp, stopClock } from '../../harness/token-app.js';
import { secondsFromNow, SECRET, tokenFor } from '../../harness/tokens.js';

const REVOKED = '401 token_revoked';
const INVALID = '401 credentials_invalid';
const DOWN = '503 auth_unavailable';
const DAY = 24 * 3600 * 1000;

afterEach(() => void jest.restoreAllMocks());

async function start(options: AuthzOptions = {}, revocation: object = {}) {
  const map = new Map<string, string>();
  const store = new Keyv({ store: map });
  const app = await startTokenApp({ revocation: { store, ...revocation }, ...options });
  return { map, store, app, tokens: app.tokens };
}

const fresh = (claims: object = {}) => tokenFor({ sub: 'ann', iat: secondsFromNow(0), ...claims });

describe('revoke', () => {
  it('ends one cached token at once, and no other', async () => {
    const { app, tokens, map } = await start();
    const [one, two] = [await tokens.issue({ id: 'ann' }), await tokens.issue({ id: 'ann' })];
    expect(await app.answer(one)).toBe('200');
    await tokens.revoke(one);
    expect([await app.answer(one), await app.answer(two)]).toEqual([REVOKED, '200']);
    for (const part of one.split('.')) expect(JSON.stringify([...map])).not.toContain(part);
  });

  it('ends the twin of an ECDSA token too, and takes no other spelling', async () => {
    const { app, tokens } = await start({ jwt: { privateKey: signingKey('k').privateKey } });
    const token = await tokens.issue({ id: 'ann' });
    const dot = token.lastIndexOf('.') + 1;
    const hex = Buffer.from(token.slice(dot), 'base64url').toString('hex');
    const order = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
    const flipped = (order - BigInt(`0x${hex.slice(64)}`)).toString(16).padStart(64, '0');
    const twin =
      token.slice(0, dot) + Buffer.from(hex.slice(0, 64) + flipped, 'hex').toString('base64url');
    const respelt =
      token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
    expect(await app.answer(twin)).toBe('200');
    await tokens.revoke(token);
    expect([await app.answer(twin), await app.answer(respelt)]).toEqual([REVOKED, INVALID]);
  });

  it('is final: a later authenticator does not let the token in', async () => {
    const lenient = { name: 'lenient', authenticate: () => ({ id: 'ann' }) };
    const { app, tokens } = await start({ authenticators: [lenient] });
    const token = fresh();
    await tokens.revoke(token);
    expect([await app.answer(token), await app.answer('no-jwt')]).toEqual([REVOKED, '200']);
  });

  it('keeps the record for as long as any authenticator would take the token', async () => {
    const pass = stopClock();
    const authenticators = [jwtAuth({ name: 'slack', secret: SECRET, clockTolerance: 300 })];
    const { app, tokens, map } = await start({ authenticators });
    const token = fresh({ exp: secondsFromNow(60) });
    await tokens.revoke(token);
    expect([...map.values()].map((text) => JSON.parse(text))).toEqual([
      { value: { v: 1 }, expires: Date.now() + 390_000 },
    ]);
    pass(359_999);
    expect(await app.answer(token)).toBe(REVOKED);
    pass(1);
    expect(await app.answer(token)).toBe('401 token_expired');
  });

  it('stores nothing for a token that is long expired', async () => {
    const { tokens, map } = await start();
    await tokens.revoke(fresh({ exp: 1 }));
    expect(map.size).toBe(0);
  });

  it('ends opaque tokens, whose answers are cached', async () => {
    const server = await new IntrospectionServer().start();
    for (const token of ['one', 'two']) server.answers.set(token, { iat: secondsFromNow(0) });
    const { app, tokens } = await start({ authenticators: [introspectionAuth(server.options)] });
    expect(await app.answer('one')).toBe('200');
    await tokens.revoke('one');
    expect([await app.answer('one'), await app.answer('two')]).toEqual([REVOKED, '200']);
    await tokens.revokeAll('ann');
    expect(await app.answer('two')).toBe(REVOKED);
  });

  it('throws on what is no token or id, and without the option', async () => {
    const { tokens } = await start();
    for (const token of [undefined, '', `Bearer ${fresh()}`])
      await expect(tokens.revoke(token as string)).rejects.toThrow('needs the bare token');
    await expect(tokens.revokeAll(undefined as never)).rejects.toThrow('needs an id');
    const plain = await startTokenApp({});
    await expect(plain.tokens.revoke(fresh())).rejects.toThrow('needs the option revocation');
  });
});

describe('revokeAll', () => {
  it('ends a token from just before it, and spares a login right after, whoever signs', async () => {
    const { app, tokens } = await start();
    const login = async () => [await tokens.issue({ id: 7 }), fresh({ sub: 7 })];
    const other = await tokens.issue({ id: 8 });
    const before = await login();
    await tokens.revokeAll(7);
    const after = await login();
    for (const token of before) expect(await app.answer(token)).toBe(REVOKED);
    for (const token of [...after, other]) expect(await app.answer(token)).toBe('200');
  });

  it('ends the tokens in which the id is the actor, and those with no believable iat', async () => {
    const { app, tokens } = await start();
    const exp = secondsFromNow(600);
    const all = [
      await tokens.issue({ id: 'bo', actor: { id: 'ann' } }),
      fresh({ iat: undefined, exp }),
      fresh({ iat: Date.now(), exp }),
    ];
    for (const token of all) expect(await app.answer(token)).toBe('200');
    await tokens.revokeAll('ann');
    for (const token of all) expect(await app.answer(token)).toBe(REVOKED);
  });

  it('reads iat from the token where an authenticator gives no claims', async () => {
    const own = {
      name: 'own',
      authenticate: (call: any) => ({ id: 'ann', token: call.header('authorization').slice(7) }),
    };
    const { app, tokens } = await start({ jwt: undefined, authenticators: [own] });
    const before = fresh();
    await tokens.revokeAll('ann');
    expect([await app.answer(before), await app.answer(fresh())]).toEqual([REVOKED, '200']);
  });

  it('never lets a token outlive its record', async () => {
    const pass = stopClock();
    const { app, tokens, store, map } = await start({}, { maxTokenAge: 2 * 24 * 3600 });
    const [byId, byToken] = [fresh(), fresh({ sub: 'bo' })];
    expect(await app.answer(fresh({ iat: undefined }))).toBe(INVALID);
    expect(await app.answer(fresh({ iat: undefined, exp: secondsFromNow(1e6) }))).toBe(INVALID);
    await Promise.all([tokens.revokeAll('ann'), tokens.revoke(byToken)]);
    pass(2 * DAY - 1);
    for (const token of [byId, byToken]) expect(await app.answer(token)).toBe(REVOKED);
    pass(2 * DAY);
    for (const token of [byId, byToken]) expect(await app.answer(token)).toBe('401 token_expired');
    expect(await store.getMany([...map.keys()])).toEqual([undefined, undefined, undefined]);
  });
});

describe('the age of a token', () => {
  it('is at most 366 days by default, to the millisecond', async () => {
    const pass = stopClock();
    const { app } = await start();
    const token = fresh();
    pass(366 * DAY - 1);
    expect(await app.answer(token)).toBe('200');
    pass(1);
    expect(await app.answer(token)).toBe('401 token_expired');
  });

  it('is not taken from an iat that is no number', async () => {
    const own = {
      name: 'own',
      authenticate: (call: any) => {
        const token = call.header('authorization').slice(7);
        const iat = secondsFromNow(0);
        return { id: 'ann', token, claims: { iat: token === 'text' ? String(iat) : iat } };
      },
    };
    const { app } = await start({ jwt: undefined, authenticators: [own] });
    expect([await app.answer('number'), await app.answer('text')]).toEqual(['200', INVALID]);
  });

  it('leaves a minute for clocks that differ before an id is forgotten', async () => {
    stopClock();
    const { tokens, map } = await start({}, { maxTokenAge: 100 });
    await tokens.revokeAll('ann');
    const [text] = [...map].filter(([key]) => key.includes(':id:')).map(([, value]) => value);
    expect(JSON.parse(text!).expires).toBe(Date.now() + 160_000);
  });

  it.each([0, 1.5, '60'])('cannot be limited to %p', async (maxTokenAge: any) => {
    const revocation = { store: new Keyv(), maxTokenAge };
    expect(await startupProblems({ options: { revocation } })).toEqual([
      expect.stringContaining('maxTokenAge must be a whole number of seconds over 0'),
    ]);
  });
});

describe('stored records', () => {
  const ANN = 'keyv:authz:id:49915e0d7d4b402e3017d010bc1c0e83cac6c797d6c16e66340fe3268693a6a1';
  const TOKEN = 'keyv:authz:token:a839605d39e26a95743c0cbca8311a21d78ddbe9df28f33fa8f9db17c4aae804';

  it('of format 1 are still read', async () => {
    const { app, map } = await start({}, { maxTokenAge: 1e10 });
    map.set(ANN, '{"value":{"v":1,"before":1700000000},"expires":32503680000000}');
    map.set(TOKEN, '{"value":{"v":1},"expires":32503680000000}');
    expect(await app.answer(fresh({ iat: 1699999999 }))).toBe(REVOKED);
    expect(await app.answer(fresh({ iat: 1700000000 }))).toBe('200');
    expect(await app.answer(fresh({ sub: 'bo', iat: 1700000000 }))).toBe(REVOKED);
    expect(await app.answer(fresh({ sub: 'bo', iat: 1700000001 }))).toBe('200');
  });

  it.each(['{"v":2,"before":0}', '{"v":1}', '{"v":1,"before":null}', '0', '"text"'])(
    'deny if they hold %s',
    async (value) => {
      const { app, map } = await start();
      expect(await app.answer(fresh())).toBe('200');
      map.set(ANN, `{"value":${value}}`);
      expect(await app.answer(fresh())).toBe(REVOKED);
    },
  );
});

describe('a store that is down', () => {
  const fail = () => Promise.reject(new Error('redis://user:the-password@host is down'));
  const never = () => new Promise(() => undefined);

  it.each<[string, object]>([
    ['throws', { get: fail, set: fail }],
    ['hangs', { get: never, set: never }],
    ['hides its errors', { get: () => undefined, set: () => undefined }],
  ])('is 503 if it %s, for reads and writes, until it is back', async (_, faults) => {
    const { app, tokens, map, store } = await start({}, { timeoutMs: 300 });
    const [good, bad] = [fresh(), fresh({ sub: 'bo' })];
    await tokens.revoke(bad);
    expect(await app.answer(good)).toBe('200');
    Object.assign(map, faults);
    expect([await app.answer(good), await app.answer(bad)]).toEqual([DOWN, DOWN]);
    await expect(tokens.revoke(good)).rejects.toMatchObject({ status: 503 });
    await expect(tokens.revokeAll('ann')).rejects.toMatchObject({ status: 503 });
    for (const method of Object.keys(faults)) delete (map as any)[method];
    expect([await app.answer(good), await app.answer(bad)]).toEqual(['200', REVOKED]);
    expect(store.throwOnErrors).toBe(false);
    expect(app.logs.join('\n')).not.toContain('the-password');
  });

  it.each(['throws', 'emits'])('is 503 if it %s an error for one key only', async (way) => {
    const { app, tokens, map, store } = await start();
    const token = fresh();
    await tokens.revoke(token);
    const get = map.get.bind(map);
    const broken = () => (way === 'throws' ? fail() : store.emit('error', new Error('lost')));
    Object.assign(map, { get: (key: string) => (key.includes(':token:') ? broken() : get(key)) });
    expect(await app.answer(token)).toBe(DOWN);
  });

  it.each([1, '99999999999'])(
    'fails a revokeAll that leaves a record of %p in place',
    async (before) => {
      const { tokens, map, store } = await start();
      await store.set(`authz:id:${createHash('sha256').update('ann').digest('hex')}`, {
        v: 1,
        before,
      });
      Object.assign(map, { set: () => undefined });
      await expect(tokens.revokeAll('ann')).rejects.toMatchObject({ status: 503 });
    },
  );
});

it.each([undefined, new Map(), 'redis://', { opts: {}, getMany() {}, set() {} }])(
  'refuses to start with the store %p',
  async (store) => {
    expect(await startupProblems({ options: { revocation: { store: store as never } } })).toEqual([
      expect.stringContaining('revocation.store must be a Keyv instance'),
    ]);
  },
);
