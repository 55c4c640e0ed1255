import { jest } from '@jest/globals';
import { Controller, Get, Req } from '@nestjs/common';
import {
  Allow,
  apiKeyAuth,
  Authenticated,
  type AuthzOptions,
  basicAuth,
  CurrentUser,
  fromAuthorization,
  fromBearer,
  jwtAuth,
  notImpersonated,
} from 'nestjs-authz';
import { signedInAs, withTestSignIn } from 'nestjs-authz/testing';
import { Keyv } from 'keyv';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { MeController, stopClock } from '../../harness/token-app.js';
import { secondsFromNow, SECRET, tokenFor } from '../../harness/tokens.js';

@Controller()
class Account {
  @Authenticated() @Get('user') user(@CurrentUser('id') id: unknown, @Req() request: any) {
    return { id, user: request.user };
  }
  @Authenticated() @Get('count') count(@CurrentUser() user: any) {
    return { calls: ++user.calls, seen: user.seen.push('one') };
  }
  @Allow(notImpersonated()) @Get('password') password() {}
}

const exp = secondsFromNow(3600);
const serve = (options: AuthzOptions<any> = {}) =>
  startApp({ controllers: [MeController, Account], options });
const warnings = ({ logs }: TestApp) => logs.filter((line) => line.startsWith('warn'));

afterEach(() => void jest.restoreAllMocks());

describe('one warning names the option to set', () => {
  it.each(['id', 'userId'])('for tokens that hold %s and no sub', async (claim) => {
    const claims = (id: string) => ({ sub: undefined, [claim]: id, email: 'ann@x.example', exp });
    const app = await serve();
    expect(await app.status('GET /me', tokenFor(claims('u-1'), 'another'))).toBe(401);
    expect(warnings(app)).toEqual([]);
    for (const id of ['u-1', 'u-2']) expect(await app.status('GET /me', claims(id))).toBe(401);
    expect(warnings(app)).toEqual([
      expect.stringContaining(`It has: ${claim}, email, exp. Set claims.id`),
    ]);
    expect(app.logs.join()).not.toMatch(/u-1|ann@/);
    const mended = await serve({ jwt: { secret: SECRET, claims: { id: claim } } });
    expect(await mended.status('GET /me', claims('u-1'))).toBe(200);
  });

  it.each([
    [
      { role: { id: 1, name: 'admin' } },
      /fields: id, name.*Set claims\.roles.*'role\.name'/,
      'role.name',
    ],
    [
      { roles: [{ id: 1, name: 'admin' }] },
      /fields: id, name.*Set claims\.roles.*source\.roles\.map\(\(one\) => one\.name\)/,
      (source: any) => source.roles.map((one: any) => one.name),
    ],
    [
      { roles: 'support, admin' },
      /with commas.*Set claims\.roles.*source\.roles\.split/,
      (source: any) => source.roles.split(/, ?/),
    ],
  ])('for the roles %j', async (grants, advice, roles) => {
    const app = await serve();
    for (const sub of ['a', 'b'])
      expect(await app.status('GET /admin', { sub, exp, ...grants })).toBe(403);
    expect(warnings(app)).toEqual([expect.stringMatching(advice)]);
    expect(warnings(app)[0]).not.toContain('admin');
    const mended = await serve({ jwt: { secret: SECRET, claims: { roles } } });
    expect(await mended.status('GET /admin', { exp, ...grants })).toBe(200);
    expect(warnings(mended)).toEqual([]);
  });

  it(`for a record's roles, and not for the token's that they replace`, async () => {
    const role = { id: 1, name: 'admin' };
    const app = await serve({ users: { load: () => ({ role }), roles: 'role' } });
    for (const sub of ['a', 'b'])
      expect(await app.status('GET /admin', { sub, exp, role })).toBe(403);
    expect(warnings(app)).toEqual([expect.stringContaining('Set users.roles')]);
  });

  const guid = '11111111-2222-3333-4444-555555555555';
  it.each([
    ['issuer', 'https://id.example', 'https://id.example/'],
    ['issuer', 'https://id.example/', 'http://ID.example'],
    ['issuer', 'http://keycloak:8080/realms/shop', 'https://id.example/realms/shop'],
    ['issuer', `https://login.example/${guid}/v2.0`, `https://sts.example/${guid}/`],
    ['audience', 'https://api.example', 'https://api.example/'],
    ['audience', guid, `api://${guid}`],
  ])('for the %s %s and a token with %s', async (option, wanted, sent) => {
    const app = await serve({ jwt: { secret: SECRET, [option]: wanted } });
    const claims = (value: string, sub = 'a') => ({ [option.slice(0, 3)]: value, sub, exp });
    expect(await app.status('GET /me', claims('https://other.example'))).toBe(401);
    expect(app.logs.at(-1)).toContain(`"https://other.example", and the option ${option} is`);
    expect(warnings(app)).toEqual([]);
    for (const sub of 'aabc') expect(await app.status('GET /me', claims(sent, sub))).toBe(401);
    expect(warnings(app)).toEqual([
      expect.stringContaining(`"${sent}", and the option ${option} is "${wanted}"`),
    ]);
    expect(await app.status('GET /me', claims(wanted))).toBe(200);
  });

  it('in one short line, whatever a flood of unsigned tokens holds', async () => {
    const app = await serve({ jwt: { secret: SECRET, issuer: 'https://id.example/realm' } });
    for (let count = 0; count < 20; count++) {
      const iss = `https://${count}\nerror:${'x'.repeat(300)}/realm`;
      expect(await app.status('GET /me', tokenFor({ iss }, 'another'))).toBe(401);
    }
    expect(warnings(app)).toEqual([expect.stringMatching(/^[ -~]{100,400}$/)]);
  });

  it('but not when another authenticator takes the token', async () => {
    const app = await serve({
      jwt: [
        { secret: SECRET, issuer: 'us/' },
        { secret: SECRET },
        { secret: SECRET, claims: { id: 'uid' } },
      ],
    });
    expect(await app.status('GET /me', { iss: 'us', sub: undefined, uid: 1, exp })).toBe(200);
    expect(warnings(app)).toEqual([]);
  });
});

describe('user', () => {
  const claims = { sub: undefined, id: 7, sessionId: 3, exp };
  const jwt = { secret: SECRET, claims: { id: 'id' } };

  it('keeps request.user as the app had it, with its numeric id', async () => {
    expect((await (await serve({ jwt })).send('GET /user', claims)).body.id).toBe('7');
    const app = await serve({ jwt: { ...jwt, user: (all) => all } });
    await app.send('GET /user', claims).expect(200, { id: 7, user: { id: 7, sessionId: 3, exp } });
    expect((await app.send('GET /me', claims)).body.id).toBe('7');
  });

  it('shares no instance of a class between the calls with one token', async () => {
    class User {
      calls = 0;
    }
    const app = await serve({ jwt: { ...jwt, user: (all) => Object.assign(new User(), all) } });
    const token = tokenFor({ ...claims, seen: [] });
    for (let call = 0; call < 2; call++)
      await app.send('GET /count', token).expect(200, { calls: 1, seen: 1 });
  });

  it('gives way to the record of users.load', async () => {
    const app = await serve({
      jwt: { ...jwt, user: (all) => all },
      users: { load: () => ({ a: 1 }) },
    });
    expect((await app.send('GET /user', claims)).body.user).toEqual({ a: 1 });
  });

  it.each(['profile', async () => ({})])(
    'refuses a token for which it gives no object',
    async (user) => {
      const app = await serve({ jwt: { ...jwt, user } });
      expect(await app.status('GET /user', claims)).toBe(401);
      expect(warnings(app)).toEqual([expect.stringContaining('the option user gave no object')]);
    },
  );
});

it('loadUser: false keeps users.load from that authenticator only', async () => {
  const load = jest.fn(() => undefined);
  const app = await serve({
    users: { load },
    authenticators: [
      jwtAuth({ name: 'other', secret: `2${SECRET}`, loadUser: false }),
      apiKeyAuth({ keys: ['key'], loadUser: false }),
    ],
  });
  expect(await app.status('GET /me', tokenFor({}, `2${SECRET}`))).toBe(200);
  await app.send('GET /me').set('x-api-key', 'key').expect(200);
  expect(load).not.toHaveBeenCalled();
  expect(await app.status('GET /me', {})).toBe(401);
});

it('loadUser: false holds for a test sign-in too', async () => {
  const app = await startApp({
    controllers: [MeController],
    options: { jwt: { secret: SECRET, loadUser: false }, users: { load: () => undefined } },
    override: withTestSignIn,
  });
  await app.send('GET /me').set(signedInAs()).expect(200);
});

describe('fromAuthorization', () => {
  it('reads its own scheme, and challenges with it', async () => {
    const app = await serve({ jwt: { secret: SECRET, from: fromAuthorization('Token') } });
    const sent = (value: string) => app.send('GET /me').set('Authorization', value);
    await sent(`Token ${tokenFor({})}`).expect(200);
    await sent(`token ${tokenFor({})}`).expect(200);
    await sent(`Bearer ${tokenFor({})}`)
      .expect(401)
      .expect('WWW-Authenticate', 'Token');
  });

  it('must be called, with one word', async () => {
    expect(() => fromAuthorization('Token ')).toThrow('must be one word');
    const jwt = { secret: SECRET, from: [fromBearer(), fromAuthorization as never] };
    expect(await startupProblems({ options: { jwt } })).toEqual([
      expect.stringContaining('must be called'),
    ]);
  });
});

describe('act', () => {
  it.each([['root'], [2], [false], [['a']], [{ id: 2, title: 'The second' }]])(
    'of %j is no actor',
    async (act) => {
      const app = await serve({ authenticators: [apiKeyAuth({ verify: () => ({ id: 1, act }) })] });
      expect(await app.status('GET /password', { act })).toBe(200);
      await app.send('GET /password').set('x-api-key', 'key').expect(200);
    },
  );

  it('that describes someone never passes for no actor', async () => {
    const app = await serve({
      authenticators: [apiKeyAuth({ verify: () => ({ id: 1, act: { sub: 'sam' } }) })],
    });
    expect(await app.status('GET /password', { act: { client_id: 'job' } })).toBe(403);
    expect(await app.status('GET /password', { act: { email: 'sam@x.example' } })).toBe(401);
    await app.send('GET /password').set('x-api-key', 'key').expect(403);
  });
});

describe('times', () => {
  it('count to the fraction', async () => {
    const pass = stopClock();
    const app = await serve({ revocation: { store: new Keyv() } });
    const at = secondsFromNow(0) + 0.25;
    pass(249);
    expect(await app.status('GET /me', { nbf: at, iat: at })).toBe(401);
    pass(1);
    expect(await app.status('GET /me', { nbf: at, iat: at })).toBe(200);
  });

  it.each(['iat', 'nbf', 'exp'])('must be numbers, and the reason names %s', async (claim) => {
    const app = await serve();
    expect(await app.status('GET /me', { [claim]: String(exp) })).toBe(401);
    expect(app.logs.at(-1)).toContain(`its ${claim} is of the type string`);
  });
});

describe('a challenge', () => {
  const BASIC = 'Basic realm="api", charset="UTF-8"';
  let app: TestApp;
  beforeAll(async () => {
    const verify = (_: string, password: string) => password === 'right';
    app = await serve({
      authenticators: [basicAuth({ verify })],
      users: { load: () => undefined },
    });
  });

  it.each(['wrong', 'right'])(
    'is Basic first, with no Bearer error, for a %s password',
    async (password) => {
      const { headers } = await app.send('GET /me').auth('gone', password).expect(401);
      expect(headers['www-authenticate']).toBe(`${BASIC}, Bearer realm="api"`);
    },
  );

  it('has a parameter, and an error only for a bad token', async () => {
    await app.send('GET /me').expect('WWW-Authenticate', `Bearer realm="api", ${BASIC}`);
    await app
      .send('GET /me', 'x')
      .expect('WWW-Authenticate', `Bearer error="invalid_token", ${BASIC}`);
  });
});
