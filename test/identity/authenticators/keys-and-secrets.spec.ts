import { All, Controller, Get } from '@nestjs/common';
import {
  apiKeyAuth,
  Authenticated,
  type Authenticator,
  basicAuth,
  CurrentPrincipal,
  fromBearer,
  OptionalAuth,
  type Principal,
  Roles,
} from 'nestjs-authz';
import {
  type Platform,
  PLATFORMS,
  startApp,
  startupProblems,
  type TestApp,
} from '../../harness/app.js';

const BILLING = 'key-of-the-billing-service';
const PLAIN = 'key-with-no-caller';

@Controller()
class Internal {
  @Authenticated() @All('me') me(@CurrentPrincipal() principal: Principal) {
    return { ...principal, token: principal.token };
  }
  @OptionalAuth() @Get('maybe') maybe() {}
  @Roles('service') @Get('invoices') invoices() {}
}

const appWith = (authenticator: Authenticator, platform?: Platform) =>
  startApp({
    platform,
    controllers: [Internal],
    options: { jwt: undefined, authenticators: [authenticator] },
    beforeInit: (nest) => (nest.getHttpServer().maxHeaderSize = 64 * 1024),
  });
const problemsOf = (authenticator: Authenticator) =>
  startupProblems({ options: { authenticators: [authenticator] } });

async function expectRefusal(app: TestApp, headers: Record<string, string>): Promise<void> {
  const before = app.ran.length;
  for (const route of ['GET /me', 'GET /maybe']) {
    const { status, body } = await app.send(route).set(headers);
    expect([status, body.code]).toEqual([401, 'credentials_invalid']);
  }
  expect(app.ran).toHaveLength(before);
}

it.each([
  ['keys', { keys: [{ key: BILLING, scopes: ['a', 'b'] }] }],
  ['verify', { verify: () => ({ id: 'billing', scopes: ['a', 'b'] }) }],
  ['verify, as scope', { verify: () => ({ id: 'billing', scope: 'a b' }) }],
  ['claims', { verify: () => ({ id: 'x', scopes: 'c', may: 'a b' }), claims: { scopes: 'may' } }],
])('gives an API key its scopes from %s', async (_name, options) => {
  const app = await appWith(apiKeyAuth(options));
  expect((await app.send('GET /me').set('x-api-key', BILLING)).body.scopes).toEqual(['a', 'b']);
});

describe.each(PLATFORMS)('apiKeyAuth with keys, on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    const keys = [PLAIN, { key: BILLING, id: 'billing', roles: ['service'], team: 'money' }];
    app = await appWith(apiKeyAuth({ header: 'X-Internal-Secret', keys }), platform);
  });
  const send = (route: string, key: string) => app.send(route).set('x-internal-secret', key);

  it('gives each key its own caller, and keeps the key out of the principal', async () => {
    const { body, text } = await send('GET /me', BILLING).expect(200);
    expect(body).toMatchObject({ id: 'billing', via: 'apiKey', user: { team: 'money' } });
    expect(text).not.toContain(BILLING);
    expect((await send('GET /me', PLAIN)).body).toMatchObject({ id: 'apiKey', roles: [] });
    await send('GET /invoices', BILLING).expect(200);
    await send('GET /invoices', PLAIN).expect(403);
  });

  it.each([
    ['of the same length', `${BILLING.slice(0, -1)}X`],
    ['that is shorter', BILLING.slice(0, -1)],
    ['that is longer', `${BILLING}X`],
    ['in another case', BILLING.toUpperCase()],
    ['of the same length in characters, and not in bytes', `${BILLING.slice(0, -1)}é`],
    ["'undefined'", 'undefined'],
  ])('refuses a wrong secret %s', async (_, key) => {
    await expectRefusal(app, { 'x-internal-secret': key });
    expect(app.logs.join()).not.toContain(BILLING.slice(0, -1));
  });

  it('challenges a caller with no key, or an empty one', async () => {
    const { body } = await app.send('GET /me').expect(401).expect('WWW-Authenticate', 'ApiKey');
    expect(body.code).toBe('credentials_missing');
    await send('GET /me', '').expect(401);
    expect(await app.status('GET /maybe')).toBe(200);
  });
});

it('lets users.load tell a service from a user who has the same id', async () => {
  const app = await startApp({
    controllers: [Internal],
    options: {
      authenticators: [apiKeyAuth({ keys: [{ key: BILLING, id: 'billing', roles: ['service'] }] })],
      users: {
        load: ({ id, via, user }) => (via === 'apiKey' ? user : { id, roles: [] }),
        roles: 'roles',
      },
    },
  });
  await app.send('GET /invoices').set('x-api-key', BILLING).expect(200);
  expect(await app.status('GET /invoices', { sub: 'billing' })).toBe(403);
});

describe('apiKeyAuth with verify', () => {
  const answers: Record<string, unknown> = {
    user: { name: 'sensor', grants: ['service'] },
    null: null,
    false: false,
    text: 'yes',
    rows: [],
    idless: {},
  };
  const asked: string[] = [];
  let app: TestApp;
  beforeAll(async () => {
    app = await appWith(
      apiKeyAuth({
        name: 'device',
        from: fromBearer(),
        claims: { id: 'name', roles: 'grants' },
        async verify(key) {
          asked.push(key);
          if (key === 'down') throw new Error('the database is down');
          return answers[key] as never;
        },
      }),
    );
  });

  it('reads the user through the claim selectors', async () => {
    const { body } = await app.send('GET /me', 'user');
    expect(body).toMatchObject({ id: 'sensor', roles: ['service'], via: 'device' });
  });

  it.each(['null', 'false', 'text', 'rows', 'idless', 'unknown'])(
    'refuses when it answers %s',
    (key) => expectRefusal(app, { Authorization: `Bearer ${key}` }),
  );

  it('is 500 when it throws', async () => {
    expect(await app.status('GET /me', 'down')).toBe(500);
  });

  it('is not asked about an empty key, or one over 16 KiB', async () => {
    asked.length = 0;
    await expectRefusal(app, { Authorization: 'Bearer' });
    await expectRefusal(app, { Authorization: `Bearer ${'k'.repeat(16 * 1024 + 1)}` });
    expect(asked).toEqual([]);
  });

  it('names the caller after the authenticator when it answers true', async () => {
    const app = await appWith(
      apiKeyAuth({ name: 'cron', claims: { id: 'name' }, verify: (key) => key === PLAIN }),
    );
    expect((await app.send('GET /me').set('x-api-key', PLAIN)).body.id).toBe('cron');
    await expectRefusal(app, { 'x-api-key': BILLING });
  });
});

describe('the options of apiKeyAuth', () => {
  it.each<[unknown, string]>([
    [{ keys: [undefined] }, 'keys[0] is empty or undefined'],
    [{ keys: [PLAIN, ''] }, 'keys[1] is empty or undefined'],
    [{ keys: [`${undefined}`] }, 'keys[0] is empty or undefined'],
    [{ keys: [{ key: undefined, id: 'a' }] }, 'keys[0].key is empty or undefined'],
    [{ keys: [`${PLAIN}\n`] }, 'keys[0] must be a string of printable ASCII'],
    [{ keys: [{ key: PLAIN, id: undefined }] }, 'keys[0].id must be'],
    [{ keys: [PLAIN, { key: PLAIN, id: 'a' }] }, 'holds one key twice'],
    [{ keys: [] }, 'one or more keys'],
    [{ keys: { [PLAIN]: { id: 'a' } } }, 'one or more keys'],
    [{ keys: undefined }, 'needs either keys or verify'],
    [{ keys: [PLAIN], verify: () => true }, 'needs either keys or verify'],
    [{ keys: [PLAIN], header: 'a', from: fromBearer() }, 'both header and from'],
    [undefined, 'must be an object'],
  ])('stop start-up when they are %j, and print no key', async (options, problem) => {
    const problems = await problemsOf(apiKeyAuth(options as never));
    expect(problems).toEqual([expect.stringContaining(problem)]);
    expect(problems.join()).not.toContain(PLAIN);
  });
});

describe.each(PLATFORMS)('basicAuth, on %s', (platform) => {
  const basic = (pair: string | Buffer) => ({
    Authorization: `Basic ${Buffer.from(pair).toString('base64')}`,
  });
  const answers: Record<string, unknown> = {
    'Aladdin/open sesame': true,
    'test/123£': true,
    'ann/a:b:c': { id: 7, role: 'service' },
    'bob/truthy': 'yes',
  };
  const asked: string[] = [];
  let app: TestApp;
  beforeAll(async () => {
    const verify = async (username: string, password: string) => {
      asked.push(username);
      if (username === 'down') throw new Error('the database is down');
      return answers[`${username}/${password}`] as never;
    };
    app = await appWith(
      basicAuth({ verify, realm: 'metrics', trustedOrigins: ['https://app.example'] }),
      platform,
    );
  });

  it.each([
    ['Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==', 'Aladdin'],
    ['bASIC dGVzdDoxMjPCow==', 'test'],
  ])("accepts RFC 7617's example %s", async (Authorization, id) => {
    expect((await app.send('GET /me').set({ Authorization })).body).toMatchObject({
      id,
      via: 'basic',
    });
  });

  it('splits at the first colon, takes the user from verify, and keeps no password', async () => {
    const { body } = await app.send('GET /me').set(basic('ann:a:b:c'));
    expect(body).toMatchObject({ id: '7', roles: ['service'] });
    expect(body.token).toBeUndefined();
  });

  it.each(['Aladdin:wrong', 'Aladdin:', 'bob:truthy'])('refuses %s', (pair) =>
    expectRefusal(app, basic(pair)),
  );

  it('refuses a malformed credential without asking verify', async () => {
    asked.length = 0;
    for (const headers of [
      { Authorization: 'Basic' },
      { Authorization: 'Basic QWxhZGRp*bjpvcGVuIHNlc2FtZQ==' },
      basic('no colon'),
      basic('ann\0:a'),
      basic(Buffer.from([0x61, 0x3a, 0xff])),
      basic(`ann:${'p'.repeat(16 * 1024)}`),
    ])
      await expectRefusal(app, headers);
    expect(asked).toEqual([]);
  });

  it('challenges with its realm, and leaves other schemes alone', async () => {
    await app
      .send('GET /me')
      .expect(401)
      .expect('WWW-Authenticate', 'Basic realm="metrics", charset="UTF-8"');
    expect(await app.status('GET /maybe', 'a-bearer-token')).toBe(200);
  });

  it('is 500 when verify throws', () => app.send('GET /me').set(basic('down:a')).expect(500));

  it('refuses a write from an origin that is not trusted', async () => {
    const send = (route: string, Origin: string) =>
      app.send(route).set({ ...basic('test:123£'), Origin });
    await send('PUT /me', 'https://app.example').expect(200);
    await send('GET /me', 'https://other.example').expect(200);
    const before = app.ran.length;
    await send('PUT /me', 'https://other.example').expect(403);
    expect(app.ran).toHaveLength(before);
  });
});

it('stops start-up on each wrong option of basicAuth', async () => {
  expect(await problemsOf(basicAuth({ realm: 'a"b', trustedOrigins: ['*'] } as never))).toEqual([
    expect.stringContaining('basicAuth().trustedOrigins[0] must be an origin'),
    'basicAuth().verify must be a function.',
    expect.stringContaining('basicAuth().realm must be'),
  ]);
});
