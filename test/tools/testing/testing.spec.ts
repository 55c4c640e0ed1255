import { Controller, Get } from '@nestjs/common';
import {
  Allow,
  Authenticated,
  AuthzService,
  CurrentPrincipal,
  notImpersonated,
  permission,
  type Principal,
  TokenService,
} from 'nestjs-authz';
import {
  assertPublicEndpoints,
  signedInAs,
  type TestIdentity,
  testPrincipal,
  withTestSignIn,
} from 'nestjs-authz/testing';
import { type AppSpec, PLATFORMS, startApp, type TestApp } from '../../harness/app.js';
import {
  deviceAuth,
  DraftsController,
  PostRelations,
  PostsController,
  ROLES,
} from '../report/blog.js';

@Controller()
class MeController {
  @Authenticated() @Get('me') me(@CurrentPrincipal() principal: Principal) {
    return principal;
  }
  @Allow(notImpersonated()) @Get('password') password() {}
}

const blog = ({ options, ...spec }: AppSpec = {}) =>
  startApp({
    options: { roles: ROLES, authenticators: [deviceAuth], ...options },
    controllers: [PostsController, DraftsController, MeController],
    providers: [PostRelations],
    override: withTestSignIn,
    ...spec,
  });

describe.each(PLATFORMS)('signedInAs on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await blog({ platform });
  });

  it.each<[string, TestIdentity, number]>([
    ['GET /posts', { roles: ['editor'] }, 200],
    ['POST /posts', { roles: ['reader'] }, 403],
    ['PATCH /posts/1', { id: 'ann', roles: ['editor'] }, 200],
    ['PATCH /posts/1', { id: 'bob', roles: ['editor'] }, 403],
    ['GET /posts/export', { roles: ['reader'], scopes: ['export'] }, 200],
    ['GET /posts/export', { roles: ['reader'] }, 403],
    ['GET /posts/log', { roles: ['auditor'] }, 200],
    ['GET /posts/log', { roles: ['auditor'], via: 'device' }, 200],
    ['GET /posts/log', { roles: ['auditor'], via: 'jwt' }, 401],
    ['GET /posts/mine', { via: 'device' }, 401],
    ['GET /password', {}, 200],
    ['GET /password', { actor: { id: 'root' } }, 403],
    ['GET /drafts', { roles: ['admin'] }, 500],
  ])('leaves %s for %j to the real rules: %i', async (route, identity, status) => {
    const before = app.ran.length;
    await app.send(route).set(signedInAs(identity)).expect(status);
    expect(app.ran.length - before).toBe(status === 200 ? 1 : 0);
  });

  it('still refuses an anonymous caller, and still takes real tokens', async () => {
    await app.send('GET /posts').expect(401).expect('WWW-Authenticate', 'Bearer realm="api"');
    const token = await app.nest.get(TokenService).issue({ id: 'ann', roles: ['reader'] });
    expect(await app.status('GET /posts', token)).toBe(200);
  });

  it('refuses a header that it did not make', async () => {
    const [name] = Object.keys(signedInAs());
    await app.send('GET /me').set(name!, '{"id":"root","roles":["admin"]}').expect(401);
  });
});

it('does nothing in an app that was not made with withTestSignIn, though another was', async () => {
  const [testing, production] = [await blog(), await blog({ override: undefined })];
  const admin = signedInAs({ roles: ['admin'] });
  await testing.send('DELETE /posts/1').set(admin).expect(200);
  await production.send('DELETE /posts/1').set(admin).expect(401);
  expect(production.ran).toEqual([]);
});

it('runs users.load and tenants', async () => {
  const app = await blog({
    options: {
      users: { load: ({ id }) => (id === 'ann' ? { roles: ['reader'] } : null), roles: 'roles' },
      tenants: {
        of: (call) => call.header('x-org'),
        grants: (_, org) => (org === 'acme' ? { roles: ['editor'] } : null),
      },
    },
  });
  const ann = signedInAs({ id: 'ann', roles: ['admin'], claims: { email: 'ann@example.com' } });
  const { body } = await app.send('GET /me').set(ann).set('x-org', 'acme').expect(200);
  expect(body).toMatchObject({
    roles: ['reader', 'editor'],
    tenant: 'acme',
    via: 'jwt',
    claims: { email: 'ann@example.com' },
  });
  await app.send('GET /me').set(ann).set('x-org', 'other').expect(403);
  await app
    .send('GET /me')
    .set(signedInAs({ id: 'gone' }))
    .expect(401);
});

it('never asks the identity provider', async () => {
  const authenticate = () => Promise.reject(new Error('the provider was asked'));
  const app = await blog({
    options: { jwt: undefined, authenticators: [{ name: 'sso', authenticate }, deviceAuth] },
  });
  expect((await app.send('GET /me').set(signedInAs())).body).toMatchObject({
    id: 'test-user',
    via: 'sso',
  });
  await app.send('GET /me').expect(500);
});

it('names an id that is undefined by mistake', () => {
  expect(() => signedInAs({ id: undefined })).toThrow('signedInAs() needs an id');
  expect(() => testPrincipal({ id: undefined })).toThrow('testPrincipal() needs an id');
});

describe('testPrincipal', () => {
  it('expands roles by a role map, and AuthzService takes it', async () => {
    const editor = testPrincipal({ id: 7, roles: ['editor'], tenant: 'acme' }, ROLES);
    expect(editor).toMatchObject({ id: '7', roles: ['editor', 'reader'], tenant: 'acme' });
    const authz = (await blog()).nest.get(AuthzService);
    expect(await authz.can(editor, permission('posts:read'))).toBe(true);
    expect(await authz.can(testPrincipal(), permission('posts:read'))).toBe(false);
  });

  it('refuses a role map that the module would refuse', () => {
    expect(() => testPrincipal({}, { a: { inherits: ['b'] } })).toThrow(`unknown role 'b'`);
  });
});

describe('assertPublicEndpoints', () => {
  it('passes for exactly the public, optional and bypassed endpoints, by their full paths', async () => {
    const { nest } = await blog({ beforeInit: (app) => app.setGlobalPrefix('api') });
    const open = ['POST /api/posts/hook', 'GET /api/posts/featured', 'GET /api/posts/feed'];
    expect(() => assertPublicEndpoints(nest, open)).not.toThrow();
    expect(() => assertPublicEndpoints(nest, [...open.slice(1), 'GET /api/posts'])).toThrow(
      `The public endpoints differ from the list:
  - not listed: 'POST /api/posts/hook' (PostsController.hook, bypassed: signed by the sender)
  - listed, and not public: 'GET /api/posts'`,
    );
  });
});
