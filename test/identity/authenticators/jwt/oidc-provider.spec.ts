/** @jest-environment node */
import { jest } from '@jest/globals';
import { introspectionAuth } from 'nestjs-authz';
import { createRequire } from 'node:module';
import { LoopbackServer, signingKey, type SigningKey } from '../../../harness/servers.js';
import { startTokenApp } from '../../../harness/token-app.js';

// The Jest config maps path-to-regexp to one copy, and the provider's router needs its own older one.
const require = createRequire(createRequire(import.meta.url).resolve('oidc-provider'));
jest.doMock('path-to-regexp', () => require('path-to-regexp/dist/index.js'));
require('@koa/router');
jest.dontMock('path-to-regexp');
const { default: Provider } = await import('oidc-provider');

const API = 'https://api.example';
const INVALID = '401 credentials_invalid';
const rsa = signingKey('rsa', 'RS256');
// These characters mean something in HTTP Basic and in a form.
const api = { clientId: 'the:api', clientSecret: 'a secret+with%20odd:characters&=' };

/** A real provider. The resource `…/opaque` gets opaque tokens, and any other JWTs signed with `key`. */
function serve(server: LoopbackServer, key: SigningKey = rsa) {
  const client = { redirect_uris: [], response_types: [], grant_types: ['client_credentials'] };
  const provider = new Provider(server.url, {
    clients: [
      { ...client, client_id: 'worker', client_secret: 'secret' },
      { ...client, client_id: api.clientId, client_secret: api.clientSecret },
    ],
    jwks: {
      keys: [...new Set([key, rsa])].map(({ kid, privateKey }) => ({
        ...privateKey.export({ format: 'jwk' }),
        kid,
      })),
    },
    adapter: memoryAdapter(),
    cookies: { keys: ['not used'] },
    ttl: { ClientCredentials: 600, AccessToken: 600, RefreshToken: 600, IdToken: 600, Grant: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true },
      resourceIndicators: {
        getResourceServerInfo: (_, resource) => ({
          scope: 'read write',
          audience: resource.replace('/opaque', ''),
          accessTokenFormat: resource.endsWith('/opaque') ? 'opaque' : 'jwt',
          jwt: { sign: { alg: key.alg as 'RS256', kid: key.kid } },
        }),
      },
    },
  });
  server.handler = provider.callback();
  return provider;
}

/** The provider's own adapter for development prints a warning. */
function memoryAdapter(): any {
  const items = new Map<string, object>();
  return class {
    upsert = async (id: string, payload: object) => void items.set(id, payload);
    find = async (id: string) => items.get(id);
    destroy = async (id: string) => void items.delete(id);
  };
}

function post(server: LoopbackServer, path: string, form: Record<string, string>) {
  const headers = { authorization: `Basic ${btoa('worker:secret')}` };
  return fetch(server.url + path, { method: 'POST', headers, body: new URLSearchParams(form) });
}

async function accessToken(server: LoopbackServer, resource = API): Promise<string> {
  const form = { grant_type: 'client_credentials', scope: 'read', resource };
  const response = await post(server, '/token', form);
  expect(response.status).toBe(200);
  return ((await response.json()) as { access_token: string }).access_token;
}

describe('JWTs of oidc-provider', () => {
  it('need only issuer and audience, through rotations from RS256 to ES256 to EdDSA', async () => {
    const server = await new LoopbackServer().start();
    const app = await startTokenApp({ jwt: { issuer: server.url, audience: API } });
    for (const key of [rsa, signingKey('ec'), signingKey('ed', 'EdDSA')]) {
      serve(server, key);
      const token = await accessToken(server);
      expect(JSON.parse(Buffer.from(token.split('.')[0]!, 'base64url').toString()).alg).toBe(
        key.alg,
      );
      expect((await app.send('GET /me', token)).body).toMatchObject({
        id: 'worker',
        scopes: ['read'],
      });
      expect(await app.answer(await accessToken(server, 'https://other.example'))).toBe(INVALID);
    }
  });

  it('work from two providers side by side, and not from a third or as an ID token', async () => {
    const servers = await Promise.all([1, 2, 3].map(() => new LoopbackServer().start()));
    const provider = servers.map((server) => serve(server))[0]!;
    const jwt = servers.slice(0, 2).map(({ url }) => ({ issuer: url, audience: API }));
    const app = await startTokenApp({ jwt });
    const answers = [];
    for (const server of servers) answers.push(await app.answer(await accessToken(server)));
    expect(answers).toEqual(['200', '200', INVALID]);
    expect(servers[2]!.requests).toEqual(['/token']);

    const idToken = new provider.IdToken({}, { client: await provider.Client.find('worker') });
    idToken.set('sub', 'ann');
    expect(await app.answer(await idToken.issue({ use: 'idtoken' }))).toBe(INVALID);
  });
});

describe('opaque tokens of oidc-provider', () => {
  async function start(options: object = {}) {
    const server = await new LoopbackServer().start();
    const provider = serve(server);
    const authenticator = introspectionAuth({
      url: `${server.url}/token/introspection`,
      ...api,
      issuer: server.url,
      audience: API,
      claims: { id: ({ sub, client_id }) => sub ?? client_id },
      cache: false,
      ...options,
    });
    return { server, provider, app: await startTokenApp({ authenticators: [authenticator] }) };
  }

  it('work until the provider revokes them', async () => {
    const { server, app } = await start();
    const token = await accessToken(server, `${API}/opaque`);
    expect((await app.send('GET /me', token)).body).toMatchObject({
      id: 'worker',
      scopes: ['read'],
    });
    expect(await app.answer(await accessToken(server, 'https://other.example/opaque'))).toBe(
      INVALID,
    );
    expect(await app.answer('made-up')).toBe(INVALID);
    await post(server, '/token/revocation', { token });
    expect(await app.answer(token)).toBe(INVALID);
  });

  it('are told from refresh tokens, even with no audience', async () => {
    const { server, provider, app } = await start({ audience: false });
    const grantId = await new provider.Grant({ accountId: 'ann', clientId: 'worker' }).save();
    const client = (await provider.Client.find('worker'))!;
    const fields = { accountId: 'ann', client, grantId, scope: 'read', gty: 'authorization_code' };
    const refresh = await new provider.RefreshToken(fields).save();
    const answer = await post(server, '/token/introspection', { token: refresh });
    expect(await answer.json()).toMatchObject({ active: true, sub: 'ann' });
    expect(await app.answer(refresh)).toBe(INVALID);
    expect(await app.answer(await new provider.AccessToken(fields).save())).toBe('200');
  });

  it(`are 503 when the provider refuses the API's own secret`, async () => {
    const { server, app } = await start({ clientSecret: 'a-wrong-secret' });
    const token = await accessToken(server, `${API}/opaque`);
    expect(await app.answer(token)).toBe('503 auth_unavailable');
    expect(app.logs.join('\n')).toContain('answered 401');
    expect(app.logs.join('\n')).not.toMatch(new RegExp(`a-wrong-secret|${token}`));
  });
});
