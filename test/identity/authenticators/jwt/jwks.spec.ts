import { jest } from '@jest/globals';
import { createSecretKey, generateKeyPairSync, sign } from 'node:crypto';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { jwtAuth, type JwtOptions } from 'nestjs-authz';
import { discoveredUrl } from '../../../../src/identity/remote/urls.js';
import { startupProblems } from '../../../harness/app.js';
import {
  type Handler,
  hang,
  json,
  KeyServer,
  signingKey,
  until,
} from '../../../harness/servers.js';
import { present, startTokenApp, stopClock } from '../../../harness/token-app.js';
import { secondsFromNow, SECRET, tokenFor } from '../../../harness/tokens.js';

const INVALID = '401 credentials_invalid';
const DOWN = '503 auth_unavailable';
const [COOLDOWN, REFRESH, STALE] = [10_000, 600_000, 3_600_000];

let pass: (milliseconds: number) => void;
beforeEach(() => void (pass = stopClock()));
afterEach(() => void jest.restoreAllMocks());

async function start(options: JwtOptions = {}, key = signingKey('first')) {
  const server = await new KeyServer(key).start();
  return { server, app: await startTokenApp({ jwt: { ...server.options, ...options } }) };
}

describe('fetched keys', () => {
  it('are discovered on the first call, once for all calls that wait', async () => {
    const { server, app } = await start();
    expect(server.requests).toEqual([]);
    const tokens = await Promise.all(Array.from({ length: 20 }, (_, sub) => server.token({ sub })));
    const responses = await Promise.all(tokens.map((token) => app.send('GET /me', token)));
    expect(responses.map(({ body }) => body.id)).toEqual(tokens.map((_, sub) => String(sub)));
    expect(server.requests).toEqual(['/.well-known/openid-configuration', '/keys']);
  });

  it('come from jwksUri with no discovery', async () => {
    const server = await new KeyServer().start();
    const app = await startTokenApp({ jwt: { ...server.options, jwksUri: `${server.url}/keys` } });
    expect(await app.answer(await server.token())).toBe('200');
    expect(server.requests).toEqual(['/keys']);
  });

  it('verify known and new tokens without a promise while they are fresh', async () => {
    const server = await new KeyServer().start();
    const authenticator = jwtAuth(server.options);
    const token = await server.token();
    const first = await present(authenticator, token);
    expect(present(authenticator, token)).toBe(first);
    expect(present(authenticator, await server.token({ sub: 'bo' }))).toMatchObject({ id: 'bo' });
  });

  it.each(['RS256', 'PS384', 'ES256', 'ES384', 'ES512', 'EdDSA'])('verify %s', async (alg) => {
    const { server, app } = await start({}, signingKey('k', alg));
    expect(await app.answer(await server.token())).toBe('200');
    expect(await app.answer(await server.token({}, signingKey('k', alg)))).toBe(INVALID);
    expect(await app.answer(await server.token({ aud: 'other' }))).toBe(INVALID);
    expect(await app.answer(await server.token({ aud: undefined }))).toBe(INVALID);
    expect(await app.answer(await server.token({ nbf: secondsFromNow(5) }))).toBe(INVALID);
    expect(await app.answer(await server.token({ exp: secondsFromNow(0) }))).toBe(
      '401 token_expired',
    );
  });

  it('work beside keys that we cannot use, and those verify nothing', async () => {
    const { server, app } = await start();
    const unusable = Object.entries({
      encryption: { use: 'enc' },
      operations: { key_ops: ['encrypt'] },
      algorithm: { alg: 'ES384' },
      leaked: { d: 'AAAA' },
    }).map(([kid, fields]) => ({ key: signingKey(kid), fields }));
    const short = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey;
    server.keys.unshift(
      ...unusable.map(({ key, fields }) => ({ ...key.jwk, ...fields })),
      { kty: 'oct', k: Buffer.from(SECRET).toString('base64url') },
      { kty: 'AKP', kid: 'first' },
      { kty: 'EC', crv: 'P-256', kid: 'first', x: '!', y: '!' },
      short.export({ format: 'jwk' }),
      null,
      'key',
    );
    expect(await app.answer(await server.token())).toBe('200');
    for (const { key } of unusable)
      expect(await app.answer(await server.token({}, key))).toBe(INVALID);
    expect(await app.answer(tokenFor({ iss: server.url, aud: 'api' }))).toBe(INVALID);
  });

  it('are never used as an HMAC secret, or with an algorithm that the app left out', async () => {
    const key = signingKey('k', 'RS256');
    const { server, app } = await start({ algorithms: ['RS256'] }, key);
    const pem = createSecretKey(Buffer.from(key.publicKey.export({ type: 'spki', format: 'pem' })));
    expect(await app.answer(await server.token())).toBe('200');
    expect(await app.answer(await server.token({}, { ...key, alg: 'PS256' }))).toBe(INVALID);
    expect(
      await app.answer(await server.token({}, { ...key, alg: 'HS256', privateKey: pem })),
    ).toBe(INVALID);
  });

  it('take a token with no kid only while one key fits, cached or not', async () => {
    const { server, app } = await start();
    const token = await server.token({}, server.key, { kid: undefined });
    expect(await app.answer(token)).toBe('200');
    server.keys.push(signingKey('second').jwk);
    pass(REFRESH);
    expect(await app.answer(token)).toBe(INVALID);
  });

  it('pass accept() only on true, which sees the header too', async () => {
    const { server, app } = await start({
      accept: (claims, header) => header.typ === 'at+jwt' && (claims.ok as boolean),
    });
    const typed = (ok: unknown) => server.token({ ok }, server.key, { typ: 'at+jwt' });
    expect(await app.answer(await typed(true))).toBe('200');
    expect(await app.answer(await typed('yes'))).toBe(INVALID);
    expect(await app.answer(await server.token({ ok: true }))).toBe(INVALID);
  });

  it('accept no oddly encoded token that jose rejects', async () => {
    const { server, app } = await start({}, signingKey('k', 'ES384'));
    const part = (bytes: string) => Buffer.from(bytes, 'latin1').toString('base64url');
    const raw = (header: string, payload: string) => {
      const input = `${part(header)}.${part(payload)}`;
      const key = { key: server.key.privateKey, dsaEncoding: 'ieee-p1363' as const };
      return `${input}.${sign('sha384', Buffer.from(input), key).toString('base64url')}`;
    };
    const header = (more = '') => `{"alg":"ES384","typ":"JWT"${more}}`;
    const claims = (more = '') => `{"iss":"${server.url}","aud":"api","sub":"ann"${more}}`;
    expect(await app.answer(raw(header(), claims()))).toBe('200');
    // U+FFFD, which is also what broken UTF-8 is read as.
    expect(await app.answer(raw(header(), claims(',"name":"\xef\xbf\xbd"')))).toBe('200');
    for (const token of [
      `${raw(header(), claims())}A`,
      raw(header(), JSON.stringify(claims())),
      raw(header(), claims(',"name":"\xff"')),
      raw(header(), claims(',"iat":"1"')),
      raw(header(), claims(',"exp":null')),
      raw(header(',"kid":7'), claims()),
      raw(header(',"crit":["x"],"x":1'), claims()),
    ]) {
      await expect(
        jwtVerify(token, createLocalJWKSet({ keys: [server.key.jwk] })),
      ).rejects.toThrow();
      expect(await app.answer(token)).toBe(INVALID);
    }
  });
});

describe('rotation', () => {
  it('fails no call, even twice in a row', async () => {
    const { server, app } = await start();
    const old = await server.token();
    expect(await app.answer(old)).toBe('200');
    for (const key of [signingKey('second'), signingKey('third', 'EdDSA')]) {
      server.keys.push(key.jwk);
      expect(await app.answer(await server.token({}, key))).toBe('200');
      expect(await app.answer(old)).toBe('200');
    }
    expect(server.fetches).toBe(3);
  });

  it('ends a cached token at the refresh after its key left the set', async () => {
    const { server, app } = await start();
    const token = await server.token();
    expect(await app.answer(token)).toBe('200');
    server.keys = [];
    pass(REFRESH - 1);
    expect(await app.answer(token)).toBe('200');
    pass(1);
    expect(await app.answer(token)).toBe(INVALID);
  });

  it('follows a key that changed under the same kid, and ends the cached token of the old one', async () => {
    const { server, app } = await start();
    const old = await server.token();
    expect(await app.answer(old)).toBe('200');
    const next = signingKey('first');
    server.keys = [next.jwk];
    expect(await app.answer(await server.token({}, next))).toBe('200');
    expect(await app.answer(old)).toBe(INVALID);
  });

  it('costs one fetch a cool-down for 1,000 unknown kids at once', async () => {
    const server = await new KeyServer().start();
    const authenticator = jwtAuth(server.options);
    const tokens = await Promise.all(
      Array.from({ length: 1000 }, (_, kid) => server.token({}, server.key, { kid: `k${kid}` })),
    );
    const flood = async () => {
      const results = await Promise.allSettled(tokens.map(async (t) => present(authenticator, t)));
      expect(new Set(results.map((result: any) => result.reason?.status))).toEqual(new Set([401]));
      return server.fetches;
    };
    expect(await flood()).toBe(1);
    pass(COOLDOWN - 1);
    expect(await flood()).toBe(1);
    pass(1);
    expect(await flood()).toBe(2);
  });

  it('never keeps a token past its exp', async () => {
    const { server, app } = await start({ clockTolerance: 2 });
    const token = await server.token({ exp: secondsFromNow(3) });
    expect(await app.answer(token)).toBe('200');
    pass(4999);
    expect(await app.answer(token)).toBe('200');
    pass(1);
    expect(await app.answer(token)).toBe('401 token_expired');
  });
});

describe('a key server that is down', () => {
  it('leaves known keys working for the stale time, then gives 503, then recovers', async () => {
    const { server, app } = await start();
    const token = await server.token();
    expect(await app.answer(token)).toBe('200');
    await server.stop();
    pass(REFRESH);
    expect(await app.answer(token)).toBe('200');
    expect(await app.answer(await server.token({}, signingKey('first')))).toBe(INVALID);
    expect(await app.answer(await server.token({}, signingKey('new')))).toBe(DOWN);
    pass(STALE - 1);
    expect(await app.answer(await server.token({ sub: 'bo' }))).toBe('200');
    pass(1);
    expect(await app.answer(token)).toBe(DOWN);
    expect(app.logs.filter((line) => line.startsWith('warn: The key server'))).toHaveLength(1);
    await server.start();
    pass(1000);
    expect(await app.answer(token)).toBe('200');
  });

  it('makes no call wait once the outage is known', async () => {
    const server = await new KeyServer().start();
    const authenticator = jwtAuth(server.options);
    const token = await server.token();
    await present(authenticator, token);
    server.fault = json('broken');
    pass(REFRESH);
    const credential = await present(authenticator, token);
    server.fault = undefined;
    server.keys = [];
    pass(COOLDOWN);
    expect(present(authenticator, token)).toBe(credential);
    const isRefused = async () => !(await present(authenticator, token));
    await until(() => isRefused().catch(() => true));
  });

  it.each<[string, Handler]>([
    ['fails', (_, response) => response.writeHead(500).end('{"keys":[]}')],
    ['hangs', hang],
    ['stalls in the body', (_, response) => response.write('{"keys":')],
    ['drops the connection', (request) => request.socket.destroy()],
    ['answers a page', (_, response) => response.end('<html>')],
    ['answers no key set', json({ keys: {} })],
    ['answers too much', json({ keys: [], padding: 'x'.repeat(600_000) })],
  ])('gives 503 with no key yet if it %s, and is asked once a second', async (_, fault) => {
    const server = await new KeyServer().start();
    const jwt = { ...server.options, jwksUri: `${server.url}/keys`, jwks: { timeoutMs: 1000 } };
    const app = await startTokenApp({ jwt });
    server.fault = fault;
    const token = await server.token();
    expect([await app.answer(token), await app.answer(token)]).toEqual([DOWN, DOWN]);
    expect(server.fetches).toBe(1);
    await until(async () => (await server.connections()) === 0);
    server.fault = undefined;
    pass(1000);
    expect(await app.answer(token)).toBe('200');
  });
});

describe('several issuers', () => {
  it('keep their own keys, and their own outages', async () => {
    const [a, b] = await Promise.all([new KeyServer().start(), new KeyServer().start()]);
    const app = await startTokenApp({ jwt: [a.options, b.options, { secret: SECRET }] });
    await a.stop();
    expect(await app.answer(await a.token())).toBe(DOWN);
    const ofB = await b.token();
    expect([await app.answer(ofB), await app.answer(ofB)]).toEqual(['200', '200']);
    expect(await app.answer(tokenFor({}))).toBe('200');
    expect(await app.answer(await b.token({}, a.key))).toBe(INVALID);
    expect(await app.answer(await b.token({ exp: 1 }))).toBe('401 token_expired');
    await a.start();
    pass(1000);
    expect(await app.answer(await a.token())).toBe('200');
    expect(await app.answer(await a.token({}, b.key))).toBe(INVALID);
  });
});

describe('only configured URLs are fetched', () => {
  it('not for a token whose iss is not configured', async () => {
    const { server, app } = await start();
    const other = await new KeyServer().start();
    for (const iss of [other.url, `${server.url}/`, [server.url], undefined])
      expect(await app.answer(await server.token({ iss }))).toBe(INVALID);
    expect([...server.requests, ...other.requests]).toEqual([]);
  });

  it('not from a jku, x5u or jwk header', async () => {
    const { server, app } = await start();
    const other = await new KeyServer(signingKey('other')).start();
    const header = { jku: `${other.url}/keys`, x5u: `${other.url}/keys`, jwk: other.key.jwk };
    expect(await app.answer(await server.token({}, other.key, header))).toBe(INVALID);
    expect(other.requests).toEqual([]);
  });

  it('not through a redirect, or a discovery document that points elsewhere', async () => {
    const { server, app } = await start();
    const other = await new KeyServer(server.key).start();
    const token = await server.token();
    server.fault = (_, response) => response.writeHead(302, { location: other.url }).end();
    expect(await app.answer(token)).toBe(DOWN);
    server.fault = undefined;
    for (const document of [{ jwks_uri: `${other.url}/keys` }, { issuer: other.url }]) {
      server.document = document;
      pass(1000);
      expect(await app.answer(token)).toBe(DOWN);
    }
    expect([server.requests.length, server.fetches, other.requests.length]).toEqual([3, 0, 0]);
  });

  it.each([
    ['https://id.example/keys', true],
    ['https://keys.example/keys', true],
    ['http://id.example/keys', false],
    ['https://192.0.2.1/keys', false],
    ['https://[2001:db8::1]/keys', false],
    ['https://localhost/keys', false],
    ['https://user:pass@keys.example/', false],
    ['file:///keys', false],
    ['/keys', false],
  ])('a discovered jwks_uri of %s may be used: %s', (uri, allowed) => {
    expect(discoveredUrl(uri, 'https://id.example')?.href).toBe(allowed ? uri : undefined);
  });
});

describe('start-up', () => {
  const issuer = 'https://id.example';
  const audience = 'api';

  it.each<[object, string]>([
    [{ issuer }, 'jwt.audience is required'],
    [{ issuer, audience: undefined }, 'jwt.audience is undefined'],
    [{ issuer: undefined, audience }, 'jwt.issuer is undefined'],
    [{ jwksUri: issuer, audience }, 'jwt.issuer is required'],
    [{ secret: undefined, issuer, audience }, 'jwt.secret is undefined'],
    [{ jwksUri: undefined, issuer, audience }, 'jwt.jwksUri is undefined'],
    [{ secret: SECRET, jwksUri: issuer, issuer, audience }, 'both a jwksUri and a key'],
    [{ issuer: 'my-app', audience }, 'jwt.issuer must be an http or https URL'],
    [{ issuer: 'http://id.example', audience }, 'jwt.issuer is plain http'],
    [{ jwksUri: 'http://127.0.0.1.example', issuer, audience }, 'jwt.jwksUri is plain http'],
    [{ issuer, audience, algorithms: ['HS256'] }, 'algorithms[0] must be an algorithm for public'],
    [{ issuer, audience, jwks: { timeoutMs: Infinity } }, 'jwks.timeoutMs must be'],
  ])('refuses %j', async (jwt, problem) => {
    expect(await startupProblems({ options: { jwt } })).toEqual([expect.stringContaining(problem)]);
  });

  it('takes allowHttp, and audience: false', async () => {
    const server = await new KeyServer().start();
    const app = await startTokenApp({
      jwt: [
        { issuer: 'http://id.example', audience, allowHttp: true },
        { issuer: server.url, audience: false },
      ],
    });
    expect(await app.answer(await server.token({ aud: 'other' }))).toBe('200');
  });
});

describe('EdDSA with a key of its own', () => {
  it('issues tokens that it and jose verify', async () => {
    const { privateKey, publicKey } = signingKey(undefined, 'EdDSA');
    const expected = { issuer: 'me', audience: 'api' };
    const app = await startTokenApp({ jwt: { privateKey, expiresIn: '15m', ...expected } });
    const token = await app.tokens.issue({ id: 7, roles: ['admin'] });
    expect(await app.status('GET /admin', token)).toBe(200);
    const { payload, protectedHeader } = await jwtVerify(token, publicKey, expected);
    expect(protectedHeader.alg).toBe('EdDSA');
    expect(payload).toMatchObject({ sub: '7', iat: secondsFromNow(0), exp: secondsFromNow(900) });
    const stranger = await startTokenApp({
      jwt: { publicKey: signingKey('x', 'EdDSA').publicKey },
    });
    expect(await stranger.answer(token)).toBe(INVALID);
  });
});
