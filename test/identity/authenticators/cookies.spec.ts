import { All, Controller, Get, Post } from '@nestjs/common';
import {
  Authenticated,
  AuthenticateWith,
  type Authenticator,
  CurrentUser,
  fromBearer,
  fromCookie,
  fromHeader,
  fromQuery,
  jwtAuth,
  OptionalAuth,
} from 'nestjs-authz';
import { PLATFORMS, startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { SECRET, tokenFor } from '../../harness/tokens.js';

const TRUSTED = 'https://app.example';
const OTHER = 'https://other.example';
const ann = tokenFor({ sub: 'ann' });

@Controller()
class Notes {
  @Authenticated() @All('notes') notes(@CurrentUser('id') id: string) {
    return { id };
  }
  @OptionalAuth() @Post('feedback') feedback(@CurrentUser('id') id?: string) {
    return { id };
  }
  @Authenticated() @AuthenticateWith('link') @Get('download') download() {}
}

describe.each(PLATFORMS)('a JWT outside the Bearer header, on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    const cookie = fromCookie('token', { trustedOrigins: [TRUSTED, 'capacitor://localhost'] });
    app = await startApp({
      platform,
      controllers: [Notes],
      options: {
        jwt: { secret: SECRET, from: [cookie, fromBearer(), fromHeader('X-Token')] },
        authenticators: [
          jwtAuth({ name: 'link', default: false, secret: SECRET, from: fromQuery('token') }),
        ],
      },
    });
  });

  async function status(route: string, headers: Record<string, string>): Promise<number> {
    const before = app.ran.length;
    const { status } = await app
      .send(route)
      .set({ Host: 'api.example', Cookie: `a=b; token=${ann}`, ...headers });
    expect(app.ran.length - before).toBe(status < 300 ? 1 : 0);
    return status;
  }

  it.each<[Record<string, string>, number]>([
    [{}, 200],
    [{ 'Sec-Fetch-Site': 'same-origin' }, 200],
    [{ 'Sec-Fetch-Site': 'none' }, 200],
    [{ 'Sec-Fetch-Site': 'same-origin', Origin: 'https://in-front-of-a-proxy.example' }, 200],
    [{ 'Sec-Fetch-Site': 'cross-site', Origin: TRUSTED }, 200],
    [{ 'Sec-Fetch-Site': 'cross-site', Origin: 'capacitor://localhost' }, 200],
    [{ Origin: 'https://api.example' }, 200],
    [{ Origin: TRUSTED }, 200],
    [{ 'Sec-Fetch-Site': 'cross-site' }, 403],
    [{ 'Sec-Fetch-Site': 'same-site', Origin: 'https://blog.api.example' }, 403],
    [{ 'Sec-Fetch-Site': 'cross-site', Origin: 'http://api.example' }, 403],
    [{ 'Sec-Fetch-Site': 'something-new' }, 403],
    [{ Origin: OTHER }, 403],
    [{ Origin: 'null' }, 403],
    [{ Origin: '' }, 403],
    [{ Origin: 'https://api.example:8443' }, 403],
    [{ Origin: `${TRUSTED}.other.example` }, 403],
    [{ Origin: 'http://app.example' }, 403],
    [{ Origin: OTHER, 'X-Forwarded-Host': 'other.example' }, 403],
  ])('answers a PUT with the cookie and %j with %i', async (headers, expected) => {
    expect(await status('PUT /notes', headers)).toBe(expected);
  });

  it.each([
    ['GET', 200],
    ['HEAD', 200],
    ['OPTIONS', 200],
    ['POST', 403],
    ['PATCH', 403],
    ['DELETE', 403],
  ])('answers a cross-origin %s with %i', async (method, expected) => {
    expect(await status(`${method} /notes`, { Origin: OTHER })).toBe(expected);
  });

  it('tells the caller why, and the log which option opens it', async () => {
    const { body } = await app.send('POST /notes').set({ Cookie: `token=${ann}`, Origin: OTHER });
    expect(body).toMatchObject({
      code: 'forbidden',
      message: expect.stringContaining('another origin'),
    });
    expect(app.logs.at(-1)).toContain('trustedOrigins');
    expect(app.logs.join()).not.toContain(ann);
  });

  it('takes the Bearer token of a cross-origin call, and not the cookie that came along', async () => {
    const { body } = await app
      .send('POST /notes', { sub: 'bob' })
      .set({ Cookie: `token=${ann}`, Origin: OTHER });
    expect(body).toEqual({ id: 'bob' });
  });

  it.each(['a=b', 'token=', `my-token=${ann}`])(
    'finds no credential in the cookie %s',
    async (Cookie) => {
      await app.send('POST /feedback').set({ Cookie, Origin: OTHER }).expect(201, {});
      expect(await status('GET /notes', { Cookie })).toBe(401);
    },
  );

  it.each(['token=junk', 'token=%E0%A4%A'])('answers the cookie %s with 401', async (Cookie) => {
    expect(await status('POST /feedback', { Cookie })).toBe(401);
  });

  it('reads a header with no scheme, from any origin', async () => {
    expect(await status('PUT /notes', { Cookie: '', Origin: OTHER, 'x-token': ann })).toBe(200);
    expect(await status('PUT /notes', { Cookie: '', 'x-token': 'junk' })).toBe(401);
  });

  it('reads the query string on the download route only', async () => {
    expect(await app.status(`GET /download?token=${ann}`)).toBe(200);
    expect(await app.status(`GET /download?token=${ann}&token=${ann}`)).toBe(401);
    expect(await app.status('GET /download', ann)).toBe(401);
    expect(await app.status(`GET /notes?token=${ann}`)).toBe(401);
  });
});

describe('trustedOrigins', () => {
  @Controller()
  class Writes {
    @Authenticated() @Post() write() {}
  }

  it('is an option of jwt too, and adds to those of the cookie', async () => {
    const from = fromCookie('token', { trustedOrigins: ['https://one.example'] });
    const app = await startApp({
      controllers: [Writes],
      options: { jwt: { secret: SECRET, from, trustedOrigins: [TRUSTED] } },
    });
    const post = (Origin: string) => app.send('POST /').set({ Cookie: `token=${ann}`, Origin });
    await post(TRUSTED).expect(201);
    await post('https://one.example').expect(201);
    await post(OTHER).expect(403);
  });

  it.each([
    'app.example',
    'localhost:3000',
    'https://app.example/',
    'https://app.example/path',
    'https://APP.example',
    'https://app.example:443',
    'https://*.example',
    'https://user@app.example',
    '*',
    'null',
    '',
    undefined,
    /example/,
  ])('stops start-up on the entry %p', async (entry) => {
    const from = fromCookie('token', { trustedOrigins: [entry as string] });
    expect(await startupProblems({ options: { jwt: { secret: SECRET, from } } })).toEqual([
      expect.stringContaining('options.jwt.from.trustedOrigins[0] must be an origin'),
    ]);
  });

  it.each([
    [fromCookie('token', { trustedOrigins: TRUSTED as never }), 'trustedOrigins must be an array'],
    [fromCookie('token', { trustedOrigin: [TRUSTED] } as never), 'trustedOrigin is not an option'],
    [fromCookie(undefined as never), 'name must be a string'],
    [fromCookie as never, 'must be called'],
  ])('stops start-up on a cookie extractor that is wrong (%#)', async (from, problem) => {
    expect(await startupProblems({ options: { jwt: { secret: SECRET, from } } })).toEqual([
      expect.stringContaining(problem),
    ]);
  });

  it("serves no one when it is malformed inside the app's own authenticator", async () => {
    const from = fromCookie('id', { trustedOrigins: `${TRUSTED}.com` as never });
    const own: Authenticator = { name: 'own', authenticate: (call) => ({ id: from(call) ?? '' }) };
    const app = await startApp({ controllers: [Writes], options: { authenticators: [own] } });
    await app.send('POST /').set({ Cookie: 'id=ann', Origin: TRUSTED }).expect(500);
    expect(app.ran).toEqual([]);
  });
});
