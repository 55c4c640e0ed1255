import { jest } from '@jest/globals';
import { Keyv } from 'keyv';
import { introspectionAuth, type IntrospectionOptions } from 'nestjs-authz';
import http from 'node:http';
import { connect } from 'node:net';
import { IntrospectionServer } from '../../../harness/servers.js';
import { present, startTokenApp, stopClock } from '../../../harness/token-app.js';
import { secondsFromNow, tokenFor } from '../../../harness/tokens.js';

const INVALID = '401 credentials_invalid';

afterEach(() => void jest.restoreAllMocks());

async function start(options: Partial<IntrospectionOptions> = {}) {
  const server = await new IntrospectionServer().start();
  const authenticator = introspectionAuth({ ...server.options, cache: false, ...options });
  const app = await startTokenApp({ jwt: undefined, authenticators: [authenticator] });
  const answer = (fields: object, token = 'opaque') => {
    server.answers.set(token, fields);
    return app.answer(token);
  };
  return { server, authenticator, app, answer };
}

describe('an active refresh token', () => {
  it.each([
    { token_usage: 'refresh_token' },
    { tokenName: 'refresh_token' },
    { type: 'refresh' },
    { jti: 'RT.abc' },
    { jti: 'ID.abc' },
  ])('is 401 where the answer has %j', async (fields) => {
    const { answer } = await start({ accept: () => true });
    expect(await answer(fields)).toBe(INVALID);
    expect(await answer({ type: 'user', name: 'Id', tokenName: 'access_token' })).toBe('200');
  });

  it(`is 401 in Okta's shape, which calls it Bearer`, async () => {
    const { answer } = await start({ audience: false });
    expect(await answer({ aud: undefined, device_id: 'phone' })).toBe(INVALID);
    expect(await answer({ jti: 'AT.abc', uid: '00u', device_id: 'phone' })).toBe('200');
  });

  it(`is 401 in authentik's shape, which is the same for its access token`, async () => {
    const { answer } = await start();
    const fields = { token_type: undefined, acr: 'goauthentik.io/providers/oauth2/default' };
    expect(await answer(fields)).toBe(INVALID);
    expect(await answer(fields, tokenFor({}))).toBe('200');
  });

  it('is told by the accept of the docs where the answer does not show it', async () => {
    const okta = await start({ accept: ({ jti }) => String(jti).startsWith('AT.') });
    expect([await okta.answer({ jti: 'AT.a' }), await okta.answer({})]).toEqual(['200', INVALID]);
    const { answer } = await start({ accept: (_, token) => token.includes('.') });
    expect([await answer({}, tokenFor({})), await answer({})]).toEqual(['200', INVALID]);
  });
});

it('takes null for a time that the token does not have', async () => {
  const { answer } = await start();
  expect(await answer({ exp: null, nbf: null, iat: null })).toBe('200');
  expect(await answer({ exp: null, aud: null })).toBe(INVALID);
});

it('allows for a clock that differs by clockTolerance', async () => {
  const [exact, lenient] = [await start(), await start({ clockTolerance: 600 })];
  expect(await exact.answer({ nbf: secondsFromNow(300) })).toBe(INVALID);
  expect(await lenient.answer({ nbf: secondsFromNow(300), exp: secondsFromNow(-300) })).toBe('200');
  expect(await lenient.answer({ exp: secondsFromNow(-900) })).toBe('401 token_expired');
});

it('keeps a token revoked for as long as clockTolerance takes it', async () => {
  const pass = stopClock();
  const server = await new IntrospectionServer().start();
  const app = await startTokenApp({
    jwt: undefined,
    authenticators: [introspectionAuth({ ...server.options, clockTolerance: 600 })],
    revocation: { store: new Keyv() },
  });
  const claims = { exp: secondsFromNow(1) };
  server.answers.set(tokenFor(claims), claims);
  await app.tokens.revoke(tokenFor(claims));
  pass(500_000);
  expect(await app.answer(tokenFor(claims))).toBe('401 token_revoked');
});

it(`goes through the app's global agent, where a proxy or a private CA is set`, async () => {
  const { server } = await start();
  const direct = await new IntrospectionServer().start();
  const { app } = await start({ url: direct.url });
  server.answers.set('opaque', {});
  const original = http.globalAgent;
  const tunnel = new http.Agent();
  tunnel.createConnection = () => connect(Number(new URL(server.url).port), '127.0.0.1');
  http.globalAgent = tunnel;
  try {
    expect([await app.answer('opaque'), direct.requests]).toEqual(['200', []]);
  } finally {
    http.globalAgent = original;
    tunnel.destroy();
  }
});

it('answers more tokens at once than it opens connections', async () => {
  const { server, authenticator } = await start({ timeoutMs: 25_000 });
  const tokens = Array.from({ length: 300 }, (_, index) => `token-${index}`);
  for (const sub of tokens) server.answers.set(sub, { sub });
  const callers = await Promise.all(tokens.map((token) => present(authenticator, token)));
  expect(callers).toMatchObject(tokens.map((id) => ({ id })));
});
