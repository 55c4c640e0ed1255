import { jest } from '@jest/globals';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import type { AuthzOptions, JwtOptions, Principal } from 'nestjs-authz';
import { startupProblems } from '../../../harness/app.js';
import { type Handler, json, KeyServer, signed, signingKey } from '../../../harness/servers.js';
import { startTokenApp, stopClock } from '../../../harness/token-app.js';
import { SECRET } from '../../../harness/tokens.js';

const INVALID = '401 credentials_invalid';
const DOWN = '503 auth_unavailable';

let pass: (milliseconds: number) => void;
beforeEach(() => void (pass = stopClock()));
afterEach(() => void jest.restoreAllMocks());

describe('a key set', () => {
  async function start(serve: (jwk: object) => Handler) {
    const server = await new KeyServer().start();
    server.fault = serve(server.key.jwk);
    const app = await startTokenApp({ jwt: { ...server.options, jwksUri: `${server.url}/keys` } });
    return { server, app };
  }
  const encoded =
    (encoding: string, body: Buffer): Handler =>
    (_, response) =>
      response.setHeader('content-encoding', encoding).end(body);
  const text = (jwk: object) => JSON.stringify({ keys: [jwk] });

  it.each<[string, (jwk: object) => Handler]>([
    ['more key_ops', (jwk) => json({ keys: [{ ...jwk, key_ops: ['sign', 'verify'] }] })],
    ['a key twice', (jwk) => json({ keys: [jwk, { ...jwk, alg: 'ES256' }] })],
    ['a BOM', (jwk) => (_, response) => response.end(`\uFEFF${text(jwk)}`)],
    ['gzip', (jwk) => encoded('gzip', gzipSync(text(jwk)))],
    ['brotli', (jwk) => encoded('br', brotliCompressSync(text(jwk)))],
    [
      'a redirect within its origin',
      (jwk) => (request, response) =>
        request.url === '/keys'
          ? response.writeHead(301, { location: 'keys/' }).end()
          : response.end(text(jwk)),
    ],
    [
      'its own media type only',
      (jwk) => (request, response) =>
        request.headers.accept?.includes('application/jwk-set+json')
          ? response.end(text(jwk))
          : response.writeHead(406).end(),
    ],
  ])('works with %s', async (_, serve) => {
    const { server, app } = await start(serve);
    expect(await app.answer(await server.token())).toBe('200');
    expect(await app.answer(await server.token({}, signingKey('first')))).toBe(INVALID);
  });

  it.each<[string, (jwk: object) => Handler, number]>([
    ['redirects in a circle', () => (_, to) => to.writeHead(302, { location: '/keys' }).end(), 4],
    ['unpacks to too much', (jwk) => encoded('gzip', gzipSync(text(jwk) + ' '.repeat(6e5))), 1],
  ])('is an outage if it %s', async (_, serve, fetches) => {
    const { server, app } = await start(serve);
    expect([await app.answer(await server.token()), server.fetches]).toEqual([DOWN, fetches]);
  });

  it('takes neither of two keys under one kid', async () => {
    const { server, app } = await start((jwk) => json({ keys: [jwk, signingKey('first').jwk] }));
    expect(await app.answer(await server.token())).toBe(INVALID);
  });

  it('with no usable key is one warning', async () => {
    const { server, app } = await start((jwk) => json({ keys: [{ ...jwk, use: 'enc' }] }));
    for (let round = 0; round < 3; round++, pass(600_000))
      expect(await app.answer(await server.token())).toBe(INVALID);
    expect(app.logs.filter((line) => line.startsWith('warn'))).toEqual([
      expect.stringContaining('has no usable key (it lists 1)'),
    ]);
  });
});

describe('an issuer for each tenant', () => {
  const keys = { acme: signingKey('k'), bolt: signingKey('k'), core: signingKey('k') };
  type Realm = keyof typeof keys;

  async function start(options: JwtOptions = {}, more: AuthzOptions = {}) {
    const server = await new KeyServer().start();
    server.handler = (request, response) => {
      const [, realm, rest] = request.url!.split('/') as [string, Realm, string];
      const issuer = `${server.url}/${realm}`;
      const document = { issuer, jwks_uri: `${issuer}/keys` };
      json(rest === 'keys' ? { keys: [keys[realm].jwk] } : document)(request, response);
    };
    const known = new Set(Object.keys(keys).map((realm) => `${server.url}/${realm}`));
    const issuer = jest.fn(async (iss: string) => known.has(iss));
    const app = await startTokenApp({ jwt: { issuer, audience: 'api', ...options }, ...more });
    const token = (realm: Realm, claims = {}) =>
      signed({ iss: `${server.url}/${realm}`, aud: 'api', sub: 'ann', ...claims }, keys[realm]);
    return { server, app, known, issuer, token };
  }

  it(`verifies a token with its own issuer's keys only`, async () => {
    const { server, app, token } = await start();
    expect(await app.answer(await token('acme'))).toBe('200');
    expect(await app.answer(await token('bolt'))).toBe('200');
    expect(await app.answer(await token('bolt', { iss: `${server.url}/acme` }))).toBe(INVALID);
  });

  it(`lets no issuer claim another's user, or a role, unless claims says so`, async () => {
    const grants = { roles: ['admin'], permissions: ['*'], scope: 'all' };
    const { server, app, token } = await start();
    expect((await app.send('GET /me', await token('acme', grants))).body).toEqual({
      id: `${server.url}/acme#ann`,
      roles: [],
      permissions: [],
      scopes: [],
    });
    expect(await app.answer(await token('acme', { sub: undefined }))).toBe(INVALID);
    const trusting = await start({ claims: { id: 'sub', roles: 'roles' } });
    expect(await trusting.app.status('GET /admin', await trusting.token('acme', grants))).toBe(200);
  });

  it(`lets no issuer name another's user as the actor`, async () => {
    const actors: unknown[] = [];
    const users = { load: ({ actor }: Principal) => ({ count: actors.push(actor?.id) }) };
    const { server, app, token } = await start({}, { users });
    const trusting = await start({ claims: { id: 'sub' } }, { users });
    const act = { sub: 'operator' };
    expect(await app.answer(await token('acme', { act }))).toBe('200');
    expect(await app.answer(await token('acme', { act: { email: 'a@x.example' } }))).toBe(INVALID);
    expect(await trusting.app.answer(await trusting.token('acme', { act }))).toBe('200');
    expect(actors).toEqual([`${server.url}/acme#operator`, 'operator']);
  });

  it('fetches nothing for an issuer that is not confirmed with true', async () => {
    const { server, app, issuer, token } = await start();
    expect(await app.answer(await token('acme', { iss: `${server.url}/other` }))).toBe(INVALID);
    issuer.mockResolvedValueOnce('yes' as never);
    expect(await app.answer(await token('acme'))).toBe(INVALID);
    issuer.mockRejectedValueOnce(new Error('the database is down'));
    expect(await app.status('GET /me', await token('acme'))).toBe(500);
    expect(server.requests).toEqual([]);
  });

  it('does not ask about an iss that would lead elsewhere than it reads', async () => {
    const { server, app, issuer, token } = await start();
    const odd = ['/acme/../bolt', '/acme/%2e%2e/bolt', '/acme?', '/acme#', '/acme%2fx'];
    for (const iss of [...odd.map((path) => server.url + path), 'acme', 7, undefined])
      expect(await app.answer(await token('acme', { iss }))).toBe(INVALID);
    expect(issuer).not.toHaveBeenCalled();
  });

  it('asks once in ten seconds, and then ends the cached tokens of an issuer that has gone', async () => {
    const { server, app, known, issuer, token } = await start();
    const [acme, bolt] = [await token('acme'), await token('bolt')];
    await Promise.all([acme, acme, bolt].map((one) => app.send('GET /me', one).expect(200)));
    known.delete(`${server.url}/acme`);
    pass(9999);
    expect(await app.answer(acme)).toBe('200');
    expect(issuer).toHaveBeenCalledTimes(2);
    pass(1);
    expect([await app.answer(acme), await app.answer(bolt)]).toEqual([INVALID, '200']);
    expect(server.requests).toHaveLength(4);
  });

  it('keeps no more key sets than maxIssuers', async () => {
    const { server, app, token } = await start({ jwks: { maxIssuers: 2 } });
    for (const realm of ['acme', 'bolt', 'core', 'core', 'acme'] as const)
      expect(await app.answer(await token(realm))).toBe('200');
    expect(server.requests.filter((path) => path.endsWith('/keys'))).toEqual(
      ['acme', 'bolt', 'core', 'acme'].map((realm) => `/${realm}/keys`),
    );
  });

  it('takes the place of the keys from a jwksUri function', async () => {
    const { server, app, token } = await start({ jwksUri: (iss) => `${iss}/keys` });
    expect([await app.answer(await token('acme')), server.requests]).toEqual([
      '200',
      ['/acme/keys'],
    ]);
    const wrong = await start({ jwksUri: () => 'keys' });
    expect(await wrong.app.answer(await wrong.token('acme'))).toBe(DOWN);
  });

  it('may be a list, with a key of its own too, and a function may not', async () => {
    const app = await startTokenApp({ jwt: { secret: SECRET, issuer: ['new', 'old'] } });
    expect(await app.answer(await app.tokens.issue({ id: 1 }))).toBe('200');
    expect(await app.status('GET /me', { iss: 'old' })).toBe(200);
    expect(await app.status('GET /me', { iss: 'other' })).toBe(401);
    const jwt = { secret: SECRET, issuer: () => true };
    expect(await startupProblems({ options: { jwt } })).toEqual([
      expect.stringContaining('issuer is a function, which is for fetched keys'),
    ]);
  });
});
