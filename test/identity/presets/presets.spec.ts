import type { JwtOptions } from 'nestjs-authz';
import {
  auth0,
  cognito,
  entra,
  firebase,
  keycloak,
  okta,
  supabase,
  zitadel,
} from 'nestjs-authz/presets';
import { startupProblems } from '../../harness/app.js';
import { json, KeyServer, signed, signingKey } from '../../harness/servers.js';
import { startTokenApp } from '../../harness/token-app.js';
import { SECRET, tokenFor } from '../../harness/tokens.js';

const TENANT = '11111111-2222-3333-4444-55555555abcd';
const ROLES = 'urn:zitadel:iam:org:project';
const INVALID = '401 credentials_invalid';
const server = new KeyServer(signingKey('k', 'RS256'));

beforeAll(() => server.start());

interface Case {
  make(overrides: Pick<JwtOptions, 'jwksUri' | 'claims' | 'accept'>): JwtOptions;
  claims: object;
  caller: object;
  /** Each is laid over `claims`. */
  accepted?: object[];
  refused: object[];
}

const CASES: Record<string, Case> = {
  keycloak: {
    make: (more) =>
      keycloak({ url: 'https://id.example/', realm: 'shop', clientId: 'my.api', ...more }),
    claims: {
      iss: 'https://id.example/realms/shop',
      aud: 'account',
      azp: 'my.api',
      typ: 'Bearer',
      scope: 'openid email',
      realm_access: { roles: ['user'] },
      resource_access: { 'my.api': { roles: ['editor'] }, other: { roles: ['admin'] } },
    },
    caller: { id: 'ann', roles: ['user', 'editor'], scopes: ['openid', 'email'] },
    accepted: [{ azp: 'web', aud: ['account', 'my.api'] }, { resource_access: undefined }],
    refused: [
      { typ: 'ID', aud: 'my.api' },
      { typ: 'Refresh' },
      { azp: 'other' },
      { sub: undefined },
    ],
  },
  auth0: {
    make: (more) =>
      auth0({
        domain: 'id.example',
        audience: 'api',
        clientId: 'web',
        organization: 'org_1',
        ...more,
        claims: { roles: 'https://shop.example/roles', ...more.claims },
      }),
    claims: {
      iss: 'https://id.example/',
      sub: 'auth0|123',
      aud: ['api', 'https://id.example/userinfo'],
      azp: 'web',
      org_id: 'org_1',
      permissions: ['posts:read'],
      'https://shop.example/roles': ['editor'],
    },
    caller: { id: 'auth0|123', roles: ['editor'], permissions: ['posts:read'] },
    accepted: [{ azp: undefined, client_id: 'web' }],
    refused: [{ aud: 'web' }, { azp: 'other' }, { org_id: 'org_2' }, { org_id: undefined }],
  },
  cognito: {
    make: (more) => cognito({ userPoolId: 'eu-west-1_AbC', clientId: ['web', 'app'], ...more }),
    claims: {
      iss: 'https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_AbC',
      token_use: 'access',
      client_id: 'app',
      'cognito:groups': ['editor'],
      scope: 'shop/read',
    },
    caller: { id: 'ann', roles: ['editor'], scopes: ['shop/read'] },
    refused: [{ token_use: 'id', aud: 'app' }, { client_id: 'other' }, { client_id: undefined }],
  },
  entra: {
    make: (more) => entra({ tenantId: TENANT.toUpperCase(), audience: 'api', ...more }),
    claims: {
      iss: `https://login.microsoftonline.com/${TENANT}/v2.0`,
      aud: 'api',
      azp: 'web',
      oid: 'object-1',
      roles: ['editor'],
      groups: ['admin'],
      scp: 'read write',
    },
    caller: { id: 'object-1', roles: ['editor'], scopes: ['read', 'write'] },
    accepted: [{ scp: undefined }],
    refused: [{ azp: undefined, scp: undefined, nonce: 'n' }, { aud: 'other' }, { oid: undefined }],
  },
  'entra, version 1': {
    make: (more) =>
      entra({ tenantId: TENANT, audience: 'api://shop', version: 1, clientId: 'web', ...more }),
    claims: {
      iss: `https://sts.windows.net/${TENANT}/`,
      aud: 'api://shop',
      appid: 'web',
      oid: 'o',
    },
    caller: { id: 'o' },
    refused: [{ appid: 'other' }, { appid: undefined }],
  },
  okta: {
    make: (more) =>
      okta({
        issuer: 'https://id.example/oauth2/default',
        audience: 'api',
        clientId: 'web',
        ...more,
      }),
    claims: {
      iss: 'https://id.example/oauth2/default',
      aud: 'api',
      cid: 'web',
      uid: '00u1',
      groups: ['editor'],
      scp: ['read'],
    },
    caller: { id: '00u1', roles: ['editor'], scopes: ['read'] },
    accepted: [{ uid: undefined }],
    refused: [{ cid: undefined }, { cid: 'other' }, { aud: 'web' }],
  },
  firebase: {
    make: (more) => firebase({ projectId: 'shop', ...more }),
    claims: {
      iss: 'https://securetoken.google.com/shop',
      aud: 'shop',
      role: 'editor',
      firebase: { sign_in_provider: 'password' },
    },
    caller: { id: 'ann', roles: ['editor'] },
    refused: [{ aud: 'other' }, { firebase: { sign_in_provider: 'anonymous' } }],
  },
  supabase: {
    make: (more) => supabase({ url: 'https://db.example', ...more }),
    claims: {
      iss: 'https://db.example/auth/v1',
      aud: 'authenticated',
      role: 'authenticated',
      app_metadata: { role: 'editor', permissions: ['posts:read'] },
      user_metadata: { roles: ['admin'] },
    },
    caller: { id: 'ann', roles: ['editor'], permissions: ['posts:read'] },
    refused: [{ sub: undefined, role: 'service_role' }, { aud: undefined }, { is_anonymous: true }],
  },
  zitadel: {
    make: (more) =>
      zitadel({ url: 'https://id.example', projectId: '1', organization: 'o1', ...more }),
    claims: {
      iss: 'https://id.example',
      aud: ['web', '1'],
      [`${ROLES}:1:roles`]: { editor: { o1: 'one.example' }, admin: { o2: 'two.example' } },
      [`${ROLES}:2:roles`]: { admin: { o1: 'one.example' } },
    },
    caller: { id: 'ann', roles: ['editor'] },
    refused: [{ auth_time: 1 }, { at_hash: 'x' }, { aud: ['web', '2'] }],
  },
};

/** Every app here gets its keys from the test's own server, so no provider is ever called. */
const local = () => ({ jwksUri: `${server.url}/keys` });
const sign = (...claims: object[]) => signed(Object.assign({ sub: 'ann' }, ...claims), server.key);

describe.each(Object.entries(CASES))(
  '%s',
  (_, { make, claims, caller, accepted = [], refused }) => {
    it('reads its access token, and refuses the tokens that only look like one', async () => {
      const app = await startTokenApp({ jwt: make(local()) });
      expect((await app.send('GET /me', await sign(claims))).body).toMatchObject(caller);
      for (const change of accepted)
        expect(await app.answer(await sign(claims, change))).toBe('200');
      for (const change of [...refused, { iss: 'https://other.example' }])
        expect([change, await app.answer(await sign(claims, change))]).toEqual([change, INVALID]);
    });

    it('keeps its checks and its other selectors under an override', async () => {
      const jwt = make({ ...local(), claims: { roles: 'mine' }, accept: ({ banned }) => !banned });
      const app = await startTokenApp({ jwt });
      const { body } = await app.send('GET /me', await sign(claims, { mine: 'x' }));
      expect(body).toMatchObject({ ...caller, roles: ['x'] });
      for (const change of [...refused, { banned: true }])
        expect([change, await app.answer(await sign(claims, change))]).toEqual([change, INVALID]);
    });
  },
);

describe('presets', () => {
  it('keep their token checks when claims is replaced by a spread', async () => {
    const { make, claims } = CASES.cognito!;
    const app = await startTokenApp({ jwt: { ...make(local()), claims: { roles: 'mine' } } });
    expect(await app.status('GET /admin', await sign(claims, { mine: 'admin' }))).toBe(200);
    expect(await app.answer(await sign(claims, { token_use: 'id' }))).toBe(INVALID);
  });

  it('find the keys below the URL that they are given', async () => {
    const { url, key } = await new KeyServer().start().then((own) => {
      own.handler = (request, response) =>
        json(
          {
            '/realms/shop/.well-known/openid-configuration': {
              issuer: `${own.url}/realms/shop`,
              jwks_uri: `${own.url}/certs`,
            },
            '/certs': { keys: own.keys },
            '/auth/v1/.well-known/jwks.json': { keys: own.keys },
          }[request.url!],
        )(request, response);
      return own;
    });
    const app = await startTokenApp({
      jwt: [keycloak({ url, realm: 'shop', clientId: 'api' }), supabase({ url })],
    });
    for (const claims of [
      { iss: `${url}/realms/shop`, typ: 'Bearer', azp: 'api' },
      { iss: `${url}/auth/v1`, aud: 'authenticated' },
    ])
      expect(await app.answer(await signed({ sub: 'ann', ...claims }, key))).toBe('200');
  });

  it(`take Supabase's shared secret, and anonymous accounts on request, with no Postgres role`, async () => {
    const app = await startTokenApp({
      jwt: supabase({ url: server.url, secret: SECRET, allowAnonymous: true }),
    });
    const claims = { aud: 'authenticated', role: 'authenticated', is_anonymous: true };
    const { body } = await app.send(
      'GET /me',
      tokenFor({ iss: `${server.url}/auth/v1`, ...claims }),
    );
    expect(body).toMatchObject({ id: 'someone', roles: [] });
  });

  it(`trust Zitadel's roles with no project id only from a named client`, async () => {
    const options = { url: 'https://id.example', projectId: '1', ...local() };
    const claims = { iss: options.url, aud: ['1'], [`${ROLES}:roles`]: { admin: { o1: 'x' } } };
    const open = await startTokenApp({ jwt: zitadel(options) });
    const named = await startTokenApp({ jwt: zitadel({ ...options, clientId: 'web' }) });
    expect(await open.status('GET /admin', await sign(claims, { client_id: 'web' }))).toBe(403);
    expect(await named.status('GET /admin', await sign(claims, { client_id: 'web' }))).toBe(200);
    expect(await named.status('GET /admin', await sign(claims, { client_id: 'other' }))).toBe(401);
  });

  it.each<[JwtOptions, string]>([
    [
      keycloak({ url: 'https://id.example', realm: 'a', clientId: undefined }),
      'keycloak().clientId',
    ],
    [
      auth0({ domain: 'id.example', audience: 'a', organization: undefined }),
      'auth0().organization',
    ],
    [cognito({ userPoolId: 'AbC', clientId: 'a' }), 'cognito().userPoolId'],
    [entra({ tenantId: 'common', audience: 'a' }), 'entra().tenantId'],
    [okta({ issuer: 'https://id.example', audience: undefined }), 'okta().audience'],
    [firebase({ projectId: 'a', project: 'b' } as never), 'jwt.project is not an option'],
    [supabase({ url: 'https://db.example', secret: undefined }), 'jwt.secret is undefined'],
    [{ ...zitadel({ url: undefined, projectId: '1' }), name: 'z' }, 'zitadel().url'],
  ])('stop start-up on a mistake, and name it (%#)', async (jwt, problem) => {
    expect(await startupProblems({ options: { jwt } })).toEqual([expect.stringContaining(problem)]);
  });
});
