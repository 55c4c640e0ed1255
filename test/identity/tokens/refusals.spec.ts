import { jest } from '@jest/globals';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Keyv } from 'keyv';
import { Authenticated, jwtAuth } from 'nestjs-authz';
import { generateKeyPairSync } from 'node:crypto';
import { startupProblems } from '../../harness/app.js';
import { startTokenApp, stopClock } from '../../harness/token-app.js';
import { secondsFromNow, SECRET, tokenFor } from '../../harness/tokens.js';
import { reply, startSocketApp } from '../../harness/websocket.js';

afterEach(() => void jest.restoreAllMocks());

it.each([true, false])('logs why each token is refused, with cache: %s', async (cache) => {
  const app = await startTokenApp({
    jwt: { secret: SECRET, algorithms: ['HS256'], cache },
    revocation: { store: new Keyv(), maxTokenAge: 60 },
    users: { load: ({ id }: any) => (id === 'gone' ? null : {}) } as never,
  });
  const iat = secondsFromNow(0);
  const revoked = tokenFor({ iat, jti: 'a' });
  await app.tokens.revoke(revoked);
  expect(await app.answer(tokenFor({ iat }))).toBe('200');
  const reasons = [];
  for (const token of [
    tokenFor({ iat }, `another ${SECRET}`),
    tokenFor({ iat }, SECRET, 'HS512'),
    `${tokenFor({ iat })}.`,
    tokenFor({ iat, exp: iat }),
    tokenFor({ iat, nbf: iat + 60 }),
    tokenFor({ iat, exp: null }),
    tokenFor({ iat, nbf: '1' }),
    tokenFor({ iat: true }),
    tokenFor({ iat: iat - 60 }),
    tokenFor({}),
    tokenFor({ iat, sub: 'gone' }),
    revoked,
  ]) {
    expect(await app.answer(token)).toMatch(/^401/);
    reasons.push(app.logs.at(-1)!.replace(/^.*? denied to .*?: /, ''));
  }
  expect(reasons).toEqual([
    'credentials_invalid: invalid signature',
    'credentials_invalid: invalid algorithm',
    'credentials_invalid: the token is no signed JWT',
    'token_expired: the token has expired',
    'credentials_invalid: the token is not valid yet, by its nbf. If clocks differ, set clockTolerance',
    'credentials_invalid: its exp is null: a token is invalid if iat, nbf or exp is not a number',
    'credentials_invalid: its nbf is of the type string: a token is invalid if iat, nbf or exp is not a number',
    'credentials_invalid: its iat is of the type boolean: a token is invalid if iat, nbf or exp is not a number',
    'token_expired: the token is older than revocation.maxTokenAge',
    'credentials_invalid: revocation needs a token with an iat, or with an exp within revocation.maxTokenAge',
    "credentials_invalid: users.load found no user 'gone'",
    'token_revoked: the token is revoked',
  ]);
});

it('ends an open socket once its token could outlive a record', async () => {
  @WebSocketGateway()
  class Gateway {
    @Authenticated() @SubscribeMessage('ping') ping() {
      return reply('pong');
    }
  }
  const pass = stopClock();
  const revocation = { store: new Keyv(), maxTokenAge: 60, recheckMs: 10 };
  const app = await startSocketApp('ws', { providers: [Gateway], options: { revocation } });
  const client = app.connect({ iat: secondsFromNow(0) });
  expect(await client.ask('ping')).toBe('pong');
  pass(60_000);
  expect((await client.ended).reason).toContain('token_expired');
});

it('names the option that holds a wrong key', async () => {
  const pair = (namedCurve: string) => generateKeyPairSync('ec', { namedCurve }).publicKey;
  const publicKey = [pair('P-256'), pair('P-384')]
    .map((key) => key.export({ type: 'spki', format: 'pem' }))
    .join('');
  const authenticators = [
    jwtAuth({ name: 'a', publicKey, algorithms: ['ES256'] }),
    jwtAuth({ name: 'b', publicKey, algorithms: ['RS256'] }),
    jwtAuth({ name: 'c', secret: publicKey }),
    jwtAuth({ name: 'd', privateKey: 'no key' }),
  ];
  expect(await startupProblems({ options: { authenticators } })).toEqual([
    'jwtAuth().algorithms has none for a key of publicKey.',
    "jwtAuth().algorithms has 'RS256', and the key allows only ES256, ES384.",
    'jwtAuth().secret holds a PEM key. Pass it as publicKey or privateKey.',
    'jwtAuth().privateKey has no -----BEGIN ...----- and -----END ...----- lines, and is no key in base64 or as a JWK. Pass the whole key, not its path.',
  ]);
});
