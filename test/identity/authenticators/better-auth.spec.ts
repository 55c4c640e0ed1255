import { All, Controller, Get } from '@nestjs/common';
import { type BetterAuthOptions as Settings, betterAuth as makeAuth } from 'better-auth';
import { memoryAdapter } from 'better-auth/adapters/memory';
import { admin, anonymous, bearer, customSession } from 'better-auth/plugins';
import {
  Allow,
  Authenticated,
  betterAuth,
  type BetterAuthOptions,
  CurrentPrincipal,
  notImpersonated,
  OptionalAuth,
  type Principal,
  Roles,
} from 'nestjs-authz';
import { type Platform, PLATFORMS, startApp, startupProblems } from '../../harness/app.js';
import { SECRET } from '../../harness/tokens.js';

const OTHER = 'https://other.example';
const TRUSTED = 'https://app.example';

@Controller()
class Api {
  @Authenticated() @All('me') me(@CurrentPrincipal() principal: Principal) {
    return principal;
  }
  @OptionalAuth() @Get('maybe') maybe() {}
  @Roles('admin') @Get('admin') admin() {}
  @Allow(notImpersonated()) @Get('password') password() {}
}

async function start(
  settings: Settings = { plugins: [bearer(), admin()] },
  platform?: Platform,
  options: BetterAuthOptions = { trustedOrigins: [TRUSTED] },
) {
  const tables: Record<string, any[]> = { user: [], session: [], account: [], verification: [] };
  const auth = makeAuth({
    baseURL: 'http://127.0.0.1',
    secret: SECRET,
    database: memoryAdapter(tables),
    logger: { disabled: true },
    telemetry: { enabled: false },
    // Hashing is slow, and is not what is tested.
    emailAndPassword: { enabled: true, password: { hash: async (text) => text } },
    ...settings,
  });
  const app = await startApp({
    platform,
    controllers: [Api],
    options: { jwt: undefined, authenticators: [betterAuth(auth, options)] },
  });
  const cookieOf = (headers: Headers) =>
    headers
      .getSetCookie()
      .map((cookie) => cookie.split(';')[0]!)
      .filter((cookie) => !cookie.endsWith('='))
      .join('; ');
  const signUp = async (name: string, fields = {}) => {
    const body = { name, email: `${name}@x.example`, password: 'a long password', ...fields };
    const { headers, response } = await auth.api.signUpEmail({ body, returnHeaders: true });
    return { id: response.user.id, token: response.token!, Cookie: cookieOf(headers) };
  };
  return { auth, app, tables, signUp, cookieOf };
}

describe.each(PLATFORMS)('betterAuth, on %s', (platform) => {
  it('signs in by cookie or bearer token, until the user signs out', async () => {
    const { auth, app, signUp } = await start(undefined, platform);
    const { id, token, Cookie } = await signUp('ann');
    const { body, text } = await app.send('GET /me').set({ Cookie }).expect(200);
    expect(body).toMatchObject({
      id,
      via: 'betterAuth',
      user: { name: 'ann' },
      claims: { userId: id },
    });
    expect(text).not.toContain(token);
    expect(await app.status('GET /me', token)).toBe(200);
    await auth.api.signOut({ headers: new Headers({ Cookie }) });
    await app.send('GET /me').set({ Cookie }).expect(401);
    expect(await app.status('GET /me', token)).toBe(401);
  });

  it('tells no credential from a bad one', async () => {
    const { app } = await start(undefined, platform);
    await app.send('GET /maybe').set({ Cookie: 'theme=dark' }).expect(200);
    await app.send('GET /maybe').set({ Cookie: 'better-auth.session_token=a.b' }).expect(401);
    expect(await app.status('GET /maybe', 'made-up')).toBe(401);
  });

  it('refuses the cookie on a write from another origin, beside a made-up token too', async () => {
    const { app, signUp } = await start(undefined, platform);
    const [{ Cookie }, bob] = [await signUp('ann'), await signUp('bob')];
    await app.send('POST /me').set({ Cookie, Origin: OTHER }).expect(403);
    await app.send('POST /me', 'made.up').set({ Cookie, Origin: OTHER }).expect(403);
    expect(app.ran).toEqual([]);
    await app.send('POST /me').set({ Cookie, Origin: TRUSTED }).expect(200);
    const { body } = await app.send('POST /me', bob.token).set({ Cookie, Origin: OTHER });
    expect(body.id).toBe(bob.id);
  });
});

it(`reads the admin plugin's roles, and its impersonation`, async () => {
  const { auth, app, tables, signUp, cookieOf } = await start();
  const [ann, bob] = [await signUp('ann'), await signUp('bob')];
  tables.user![0].role = 'support,admin';
  expect(await app.status('GET /admin', ann.token)).toBe(200);
  expect(await app.status('GET /admin', bob.token)).toBe(403);
  expect(await app.status('GET /password', bob.token)).toBe(200);
  const { headers } = await (auth.api as any).impersonateUser({
    body: { userId: bob.id },
    headers: new Headers({ Cookie: ann.Cookie }),
    returnHeaders: true,
  });
  const Cookie = cookieOf(headers);
  const { body } = await app.send('GET /me').set({ Cookie });
  expect(body).toMatchObject({ id: bob.id, actor: { id: ann.id } });
  await app.send('GET /password').set({ Cookie }).expect(403);
});

it('reads no role that users can set for themselves', async () => {
  const open = await start({ user: { additionalFields: { role: { type: 'string' } } } });
  const { Cookie } = await open.signUp('eve', { role: 'admin' });
  expect(open.tables.user![0].role).toBe('admin');
  await open.app.send('GET /admin').set({ Cookie }).expect(403);
  const role = { type: 'string', input: false, defaultValue: 'admin' } as const;
  const closed = await start({ user: { additionalFields: { role } } });
  await closed.app
    .send('GET /admin')
    .set({ Cookie: (await closed.signUp('ann')).Cookie })
    .expect(200);
});

it.each([
  [{}, 401, [expect.stringContaining('set allowAnonymous')]],
  [{ allowAnonymous: true }, 200, []],
])('answers an anonymous account under %j with %i', async (options, status, warnings) => {
  const { auth, app, signUp } = await start(
    { plugins: [bearer(), anonymous()] },
    undefined,
    options,
  );
  const { token } = await (auth.api as any).signInAnonymous();
  expect(await app.status('GET /me', token)).toBe(status);
  expect(app.ran).toHaveLength(status === 200 ? 1 : 0);
  expect(app.logs.filter((line) => line.startsWith('warn'))).toEqual(warnings);
  expect(await app.status('GET /me', (await signUp('ann')).token)).toBe(200);
});

it('says why it refuses an answer that customSession has reshaped', async () => {
  const { app, signUp } = await start({ plugins: [customSession(async ({ user }) => ({ user }))] });
  const { Cookie } = await signUp('ann');
  await app.send('GET /me').set({ Cookie }).expect(401);
  expect(app.logs.join()).toContain('has only: user. Let customSession return both');
});

it.each<Settings['advanced']>([
  { cookiePrefix: 'shop', useSecureCookies: true },
  { cookies: { session_token: { name: 'sid' } } },
])('finds the cookie under %j, and takes no token without the bearer plugin', async (advanced) => {
  const { app, signUp } = await start({ advanced });
  const { Cookie, token } = await signUp('ann');
  await app.send('GET /me').set({ Cookie }).expect(200);
  expect(await app.status('GET /me', token)).toBe(401);
});

it('does not renew a session, and refuses one that has expired', async () => {
  const { app, tables, signUp } = await start();
  const { token } = await signUp('ann');
  const soon = new Date(Date.now() + 600_000);
  tables.session![0].expiresAt = soon;
  expect(await app.status('GET /me', token)).toBe(200);
  expect(tables.session![0].expiresAt).toEqual(soon);
  tables.session![0].expiresAt = new Date(0);
  expect(await app.status('GET /me', token)).toBe(401);
});

it(`takes an ended session for as long as Better Auth's cookie cache does`, async () => {
  const { app, tables, signUp } = await start({ session: { cookieCache: { enabled: true } } });
  const { Cookie } = await signUp('ann');
  tables.session = [];
  await app.send('GET /me').set({ Cookie }).expect(200);
  await app
    .send('GET /me')
    .set({ Cookie: Cookie.split(';')[0]! })
    .expect(401);
});

it('is 503 while its database fails', async () => {
  const { app, tables, signUp } = await start();
  const { token } = await signUp('ann');
  delete tables.session;
  expect(await app.status('GET /me', token)).toBe(503);
});

it('stops start-up for anything but an instance', async () => {
  const authenticators = [betterAuth({ secret: SECRET } as never)];
  expect(await startupProblems({ options: { authenticators } })).toEqual([
    expect.stringContaining('takes the instance'),
  ]);
});
