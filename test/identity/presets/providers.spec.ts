import { verifyToken } from '@clerk/backend';
import { signedInAuthObject } from '@clerk/backend/internal';
import { jest } from '@jest/globals';
import { Controller, Get, Post } from '@nestjs/common';
import { Keyv } from 'keyv';
import { Authenticated, Permissions, Roles } from 'nestjs-authz';
import { clerk, clerkOrganization, cognito, entra, keycloak, supabase } from 'nestjs-authz/presets';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { KeyServer, signed, signingKey } from '../../harness/servers.js';
import { MeController, startTokenApp, stopClock } from '../../harness/token-app.js';
import { secondsFromNow, SECRET } from '../../harness/tokens.js';

const INVALID = '401 credentials_invalid';
const server = new KeyServer(signingKey('k', 'RS256'));
const local = () => ({ jwksUri: `${server.url}/keys` });
const sign = (claims: object, header?: object) =>
  signed({ sub: 'ann', ...claims }, server.key, header);

beforeAll(() => server.start());
afterEach(() => void jest.restoreAllMocks());

describe('supabase', () => {
  const url = 'https://db.example';
  const claims = { iss: `${url}/auth/v1`, aud: 'authenticated', app_metadata: { role: 'admin' } };

  it.each([
    [undefined, 401],
    [[], 401],
    [['ours'], 200],
  ])(`takes an OAuth client's token only if clients lists it: %j`, async (clients, status) => {
    const app = await startTokenApp({ jwt: supabase({ url, secret: SECRET, clients }) });
    expect(await app.status('GET /admin', claims)).toBe(200);
    expect(await app.status('GET /admin', { ...claims, client_id: 'ours' })).toBe(status);
    expect(await app.status('GET /admin', { ...claims, client_id: 'theirs' })).toBe(401);
  });

  it(`takes a self-hosted server's token with no iss, by its secret only`, async () => {
    const app = await startTokenApp({ jwt: supabase({ url, secret: SECRET }) });
    expect(await app.status('GET /admin', { ...claims, iss: undefined })).toBe(200);
    expect(await app.status('GET /admin', { ...claims, iss: 'https://other.example' })).toBe(401);
    expect(await app.status('GET /me', { role: 'anon', sub: undefined })).toBe(401);
    const fetching = await startTokenApp({ jwt: supabase({ url, ...local() }) });
    expect(await fetching.answer(await sign({ ...claims, iss: undefined }))).toBe(INVALID);
  });
});

it(`cognito takes both forms of its pool's issuer, and no other pool's`, async () => {
  const settings = { userPoolId: 'eu-west-1_AbC', clientId: 'web' };
  const app = await startTokenApp({ jwt: cognito({ ...settings, ...local() }) });
  const issuer = (host: string, pool = 'AbC') =>
    `https://${host}.eu-west-1.amazonaws.com/eu-west-1_${pool}`;
  const answer = async (iss: string) =>
    app.answer(await sign({ iss, token_use: 'access', client_id: 'web' }));
  expect(await answer(issuer('cognito-idp'))).toBe('200');
  expect(await answer(issuer('issuer-cognito-idp'))).toBe('200');
  expect(await answer(issuer('issuer-cognito-idp', 'Other'))).toBe(INVALID);
  const keysOf = cognito(settings).jwksUri as (issuer: string) => string;
  expect(keysOf(issuer('cognito-idp'))).toBe(`${issuer('cognito-idp')}/.well-known/jwks.json`);
});

it('entra tokens, dated five minutes back, are refused for that long after revokeAll', async () => {
  const pass = stopClock();
  const tenantId = '11111111-2222-3333-4444-555555555555';
  const app = await startTokenApp({
    jwt: entra({ tenantId, audience: 'api', ...local() }),
    revocation: { store: new Keyv() },
  });
  const iss = `https://login.microsoftonline.com/${tenantId}/v2.0`;
  const login = () => sign({ iss, aud: 'api', azp: 'web', oid: 'o', iat: secondsFromNow(-300) });
  await app.tokens.revokeAll('o');
  pass(300_000);
  const early = await login();
  pass(1000);
  expect([await app.answer(early), await app.answer(await login())]).toEqual([
    '401 token_revoked',
    '200',
  ]);
});

it('keycloak asks its function about the name of a realm on its own server', async () => {
  const realm = jest.fn((name: string) => name === 'acme');
  const url = 'https://id.example';
  const app = await startTokenApp({ jwt: keycloak({ url, realm, clientId: 'api', ...local() }) });
  const token = (iss: string) =>
    sign({ iss, typ: 'Bearer', azp: 'api', realm_access: { roles: ['admin'] } });
  const { body } = await app.send('GET /me', await token(`${url}/realms/acme`));
  expect(body).toMatchObject({ id: `${url}/realms/acme#ann`, roles: [] });
  for (const iss of [
    `${url}/realms/bolt`,
    `${url}/realms/acme/x`,
    'https://xx.example/realms/acme',
  ])
    expect(await app.answer(await token(iss))).toBe(INVALID);
  expect(realm.mock.calls).toEqual([['acme'], ['bolt']]);
});

describe('clerk', () => {
  @Controller()
  class Organizations {
    @Roles('org:admin') @Get('orgs/:org/settings') settings() {}
    @Permissions('org:invoices:read') @Get('orgs/:org/invoices') invoices() {}
    @Roles('org:admin') @Get('operators') operators() {}
    @Authenticated() @Post('notes') note() {}
  }
  const PAGE = 'https://app.example';
  const authorizedParties = [PAGE];
  const session = (more: object = {}) => ({
    iss: server.url,
    azp: PAGE,
    sid: 'sess_1',
    sts: 'active',
    v: 2,
    exp: secondsFromNow(600),
    ...more,
  });
  const V2 = {
    fea: 'u:themes,o:reports,uo:invoices',
    o: { id: 'org_1', rol: 'admin', slg: 'acme', per: 'manage,read', fpm: '3,2' },
  };
  const V1 = {
    v: undefined,
    org_id: 'org_1',
    org_role: 'org:admin',
    org_permissions: ['org:invoices:read'],
  };
  const jwtKey = () => server.key.publicKey.export({ type: 'spki', format: 'pem' }) as string;
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      controllers: [MeController, Organizations],
      options: {
        jwt: clerk({ domain: server.url, authorizedParties, ...local() }),
        tenants: { of: (call) => call.params.org, grants: clerkOrganization },
      },
    });
  });

  it.each<[object, object, boolean]>([
    [{}, { typ: 'JWT', cat: 'cl_B7d4PD111AAA' }, true],
    [{ azp: 'https://other.example' }, {}, false],
    [{ azp: undefined }, {}, false],
    [{ exp: 1 }, {}, false],
    [{}, { typ: 'at+jwt' }, false],
    [{}, { cat: 'cl_B7d4PD333AAA' }, false],
  ])(`agrees with Clerk's verifier on %j with the header %j`, async (claims, header, valid) => {
    const token = await sign(session(claims), header);
    const theirs = await verifyToken(token, { jwtKey: jwtKey(), authorizedParties }).then(
      () => true,
      () => false,
    );
    expect([theirs, await app.status('GET /me', token)]).toEqual([valid, valid ? 200 : 401]);
  });

  it('refuses a pending session, and a token that is of no session', async () => {
    for (const claims of [{ sts: 'pending' }, { sid: undefined }])
      expect(await app.status('GET /me', await sign(session(claims)))).toBe(401);
  });

  it.each([V2, V1])(`counts an organization's role only there (%#)`, async (organization) => {
    const token = await sign(session({ ...organization, role: 'org:admin' }));
    expect(await app.status('GET /orgs/org_1/settings', token)).toBe(200);
    expect(await app.status('GET /orgs/org_1/invoices', token)).toBe(200);
    expect(await app.status('GET /orgs/org_2/settings', token)).toBe(403);
    expect(await app.status('GET /operators', token)).toBe(403);
    expect(await app.status('GET /orgs/org_1/settings', await sign(session()))).toBe(403);
  });

  it.each(['3,2', '1', '0,1,3', 'x,2', ''])('reads the permission map %j as Clerk does', (fpm) => {
    const claims = session({ sub: 'ann', ...V2, o: { ...V2.o, fpm } });
    const { orgRole, orgPermissions } = signedInAuthObject({} as never, '', claims as never);
    expect(clerkOrganization({ claims }, 'org_1')).toEqual({
      roles: [orgRole],
      permissions: orgPermissions,
    });
  });

  it('reads the __session cookie, and lets only the authorized parties write with it', async () => {
    const Cookie = `__session=${await sign(session())}`;
    await app.send('POST /notes').set({ Cookie, Origin: PAGE }).expect(201);
    await app.send('POST /notes').set({ Cookie, Origin: 'https://other.example' }).expect(403);
  });

  it('takes a token with no azp where the app opts out, and its public key', async () => {
    const native = await startTokenApp({
      jwt: clerk({ domain: server.url, authorizedParties: false, publicKey: jwtKey() }),
    });
    expect(await native.answer(await sign(session({ azp: undefined })))).toBe('200');
  });

  it.each([[undefined], [[]], [[undefined]], [[`${PAGE}/`]]])(
    'stops start-up with the authorized parties %j',
    async (parties) => {
      const jwt = clerk({ domain: 'clerk.example', authorizedParties: parties as never });
      expect(await startupProblems({ options: { jwt } })).toEqual([
        expect.stringContaining('clerk().authorizedParties'),
      ]);
    },
  );
});
