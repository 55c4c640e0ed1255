import { jest } from '@jest/globals';
import { introspectionAuth, type IntrospectionOptions } from 'nestjs-authz';
import { startupProblems } from '../../../harness/app.js';
import { type Handler, hang, IntrospectionServer, json } from '../../../harness/servers.js';
import { present, startTokenApp, stopClock } from '../../../harness/token-app.js';
import { secondsFromNow, tokenFor } from '../../../harness/tokens.js';

const INVALID = '401 credentials_invalid';
const DOWN = '503 auth_unavailable';

let pass: (milliseconds: number) => void;
beforeEach(() => void (pass = stopClock()));
afterEach(() => void jest.restoreAllMocks());

async function start(options: Partial<IntrospectionOptions> = {}) {
  const server = await new IntrospectionServer().start();
  server.answers.set('good', {});
  const authenticator = introspectionAuth({ ...server.options, ...options });
  const app = await startTokenApp({ jwt: undefined, authenticators: [authenticator] });
  return { server, authenticator, app };
}

describe('introspectionAuth', () => {
  it('follows the roles at the server within ten seconds', async () => {
    const { server, app } = await start();
    server.answers.set('1|a+b&c=', { roles: ['admin'] });
    expect(await app.status('GET /admin', '1|a+b&c=')).toBe(200);
    server.answers.set('1|a+b&c=', { roles: [] });
    pass(9999);
    expect(await app.status('GET /admin', '1|a+b&c=')).toBe(200);
    expect(server.requests).toHaveLength(1);
    pass(1);
    expect(await app.status('GET /admin', '1|a+b&c=')).toBe(403);
  });

  it('keeps no answer past its exp, and none for a token that is not active', async () => {
    const { server, app } = await start();
    expect(await app.answer('late')).toBe(INVALID);
    server.answers.set('late', { exp: secondsFromNow(2) });
    expect(await app.answer('late')).toBe('200');
    pass(2000);
    expect(await app.answer('late')).toBe('401 token_expired');
  });

  it('shares one request among the calls with one token, and not among tokens', async () => {
    const { server, authenticator } = await start({ cache: false });
    server.answers.set('other', { sub: 'bo' });
    const tokens = Array.from({ length: 100 }, (_, index) => (index % 2 ? 'other' : 'good'));
    const callers = await Promise.all(tokens.map((token) => present(authenticator, token)));
    expect(callers).toMatchObject(tokens.map((token) => ({ id: token === 'good' ? 'ann' : 'bo' })));
    expect(server.requests).toHaveLength(2);
    await present(authenticator, 'good');
    expect(server.requests).toHaveLength(3);
  });

  it('keeps no more than cache.max tokens', async () => {
    const { server, app } = await start({ cache: { max: 2 } });
    for (const token of ['a', 'b', 'c', 'a']) {
      server.answers.set(token, {});
      expect(await app.answer(token)).toBe('200');
    }
    expect(server.requests).toHaveLength(4);
  });

  it('refuses an active token of the wrong kind, audience, issuer or time', async () => {
    const { server, app } = await start({ issuer: 'us', accept: ({ banned }) => !banned });
    server.answers.set('good', { iss: 'us' });
    expect(await app.answer('good')).toBe('200');
    for (const answer of [
      { aud: 'other' },
      { aud: undefined },
      { iss: 'them' },
      { iss: undefined },
      { sub: undefined },
      { nbf: secondsFromNow(60) },
      { exp: 'never' },
      { token_type: 'refresh_token' },
      { token_use: 'refresh_token' },
      { typ: 'ID' },
      { cnf: { 'x5t#S256': 'abc' } },
      { banned: true },
    ]) {
      server.answers.set('odd', { iss: 'us', ...answer });
      expect([answer, await app.answer('odd')]).toEqual([answer, INVALID]);
    }
  });

  it(`sends neither a malformed token nor another issuer's JWT`, async () => {
    const { server, app } = await start({ issuer: 'us' });
    const nested = Buffer.from(`{"iss":${'['.repeat(5500)}${']'.repeat(5500)}}`);
    const deep = `e30.${nested.toString('base64url')}.x`;
    for (const token of ['', 'two words', 'é', tokenFor({ iss: 'them' }), deep])
      expect(await app.answer(token)).toBe(INVALID);
    expect(server.requests).toEqual([]);
  });

  it.each<[string, Handler]>([
    ['fails', (_, response) => response.writeHead(500).end('{"active":true,"sub":"ann"}')],
    ['redirects', (_, response) => response.writeHead(307, { location: '/next' }).end()],
    ['hangs', hang],
    ['answers a page', (_, response) => response.end('<html>')],
    ['answers no boolean', json({ active: 'false', sub: 'ann', aud: 'api' })],
  ])('is 503 while the server %s, with no stale answer, and recovers', async (_, fault) => {
    const { server, app } = await start({ timeoutMs: 1000 });
    expect(await app.answer('good')).toBe('200');
    server.fault = fault;
    pass(10_000);
    expect(await app.answer('good')).toBe(DOWN);
    expect(server.requests).toEqual(['/', '/']);
    server.fault = undefined;
    expect(await app.answer('good')).toBe('200');
  });

  it('asks again when the server closes a kept connection', async () => {
    const { server, app } = await start({ cache: false });
    expect(await app.answer('good')).toBe('200');
    server.fault = (request) => {
      server.fault = undefined;
      request.socket.destroy();
    };
    expect(await app.answer('good')).toBe('200');
    expect(server.requests).toHaveLength(3);
  });

  it.each<[object, string]>([
    [{ url: undefined }, 'url must be an http or https URL'],
    [{ url: 'http://id.example' }, 'url is plain http'],
    [{ clientSecret: '' }, 'clientSecret must be'],
    [{ audience: undefined }, 'or false to opt out'],
    [{ issuer: undefined }, 'issuer must be'],
    [{ cache: { ttl: 5 } }, 'cache.ttl is not an option'],
  ])('refuses to start with %j', async (options, problem) => {
    const sound = { url: 'https://id.example', clientId: 'a', clientSecret: 'b', audience: 'c' };
    const authenticators = [introspectionAuth({ ...sound, ...options })];
    expect(await startupProblems({ options: { authenticators } })).toEqual([
      expect.stringContaining(problem),
    ]);
  });
});
