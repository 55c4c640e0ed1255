import { Controller, Get, Post } from '@nestjs/common';
import fc from 'fast-check';
import {
  apiKeyAuth,
  Authenticated,
  basicAuth,
  fromBearer,
  fromCookie,
  fromHeader,
  fromQuery,
  Permissions,
  Roles,
  Scopes,
} from 'nestjs-authz';
import { PLATFORMS, startApp } from '../harness/app.js';
import { SECRET, tokenFor } from '../harness/tokens.js';

const SEED = 20_261_221;

@Controller()
class Closed {
  @Authenticated() @Get() read() {}
  @Authenticated() @Post() write() {}
  @Roles('admin') @Get('role') role() {}
  @Permissions('posts:edit') @Get('permission') permission() {}
  @Scopes('write') @Get('scope') scope() {}
}

const good = tokenFor({});
const KEY = 'a key of a service, of some length';
const basic = (text: string) => Buffer.from(text).toString('base64');
/** Near misses and the characters that parsers trip on. No sequence of them is a good credential. */
const noise = fc
  .array(
    fc.oneof(
      fc.constantFrom(
        ...[
          'Bearer',
          'bearer ',
          'Basic ',
          'token=',
          '__proto__=',
          'constructor',
          ' ',
          '\t',
          ';',
          '=',
          '"',
          ',',
          '.',
          ':',
          '%',
          '%E0%A4%A',
          '%00',
          '\\',
          'ÿ',
          'null',
          'e30',
        ],
        ...[
          good.slice(0, -3),
          good.slice(2),
          KEY.slice(1, -1),
          basic('ann:'),
          basic(':'),
          basic('ann'),
          'x'.repeat(3000),
        ],
      ),
      fc.string({ maxLength: 5 }),
    ),
    { maxLength: 5, size: 'max' },
  )
  .map((parts) => parts.join('').slice(0, 3500));

describe.each(PLATFORMS)('the readers of headers, cookies and queries on %s', (platform) => {
  const start = () =>
    startApp({
      platform,
      controllers: [Closed],
      options: {
        jwt: {
          secret: SECRET,
          from: [fromCookie('token'), fromHeader('x-token'), fromQuery('token'), fromBearer()],
        },
        authenticators: [
          apiKeyAuth({
            header: 'x-key',
            verify: (key) => (key === KEY ? { id: 'service' } : null),
          }),
          basicAuth({ verify: (name, password) => (password === 'right' ? { id: name } : null) }),
        ],
      },
    });

  it('answer noise with 401, never 500 and never a pass', async () => {
    const app = await start();
    const place = fc.constantFrom('authorization', 'cookie', 'x-token', 'x-key');
    const prefix = fc.constantFrom('', 'Bearer ', 'Basic ', 'token=', 'a=b; token="');
    for (const [header, before, value, query] of fc.sample(
      fc.tuple(place, prefix, noise, fc.option(noise, { freq: 2 })),
      { seed: SEED, numRuns: 300 },
    )) {
      const test = app.send('GET /').set(header, before + value);
      const { status } = await (query === null ? test : test.query({ token: query }));
      expect({ header, value: before + value, query, status }).toMatchObject({ status: 401 });
    }
    expect(app.ran).toEqual([]);
    await app.send('GET /').set('cookie', `a=b; token="${good}"`).expect(200);
    await app.send('GET /').set('x-key', KEY).expect(200);
    await app.send('GET /').auth('ann', 'right').expect(200);
  }, 120_000);

  it('never take a noisy origin for their own', async () => {
    const app = await start();
    const write = () => app.send('POST /').set('cookie', `token=${good}`);
    const scheme = fc.constantFrom(
      '',
      'https://',
      'http://',
      'null',
      `${app.url}@x`,
      `${app.url}0`,
      `${app.url}.x`,
    );
    for (const [before, value] of fc.sample(fc.tuple(scheme, noise), {
      seed: SEED,
      numRuns: 100,
    })) {
      const origin = `${before}${value}x`;
      const { status } = await write().set('origin', origin);
      expect({ origin, refused: status === 401 || status === 403 }).toEqual({
        origin,
        refused: true,
      });
    }
    await write().set('origin', app.url).expect(201);
  }, 120_000);
});

it('the readers of claims grant nothing that the claims do not plainly say, and never fail', async () => {
  const app = await startApp({
    platform: 'fastify',
    controllers: [Closed],
    options: {
      jwt: { secret: SECRET, claims: { roles: 'app.roles' } },
      roles: { admin: [], reader: ['posts:read'] },
    },
  });
  const words = [
    'admin',
    'admin ',
    'posts:edit',
    'posts',
    'edit',
    'write',
    'a write',
    '__proto__',
    'constructor',
    'toHexString',
    'toString',
    'then',
    'length',
    '0',
    'roles',
  ];
  const word = fc.constantFrom(...words);
  const { value } = fc.letrec<{ value: any }>((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(word, fc.constantFrom(null, true, false, 0, 1e30, '')),
      fc.array(tie('value'), { maxLength: 3 }),
      fc.dictionary(word, tie('value'), { maxKeys: 3 }),
    ),
  }));
  const says = (claim: unknown, name: string) => [claim].flat().includes(name);
  let passes = 0;
  for (const claim of fc.sample(value, { seed: SEED, numRuns: 200 })) {
    const token = { app: { roles: claim }, permissions: claim, scope: claim, other: claim };
    const statuses = await Promise.all(
      ['role', 'permission', 'scope'].map(
        async (path) => (await app.send(`GET /${path}`, token)).status,
      ),
    );
    const granted = [
      says(claim, 'admin'),
      says(claim, 'posts:edit') || claim?.posts?.edit === true,
      says(claim, 'write') || says(claim, 'a write'),
    ];
    expect({ claim, statuses }).toEqual({
      claim,
      statuses: granted.map((yes) => (yes ? 200 : 403)),
    });
    passes += granted.filter(Boolean).length;
    const { status } = await app.send('GET /', { sub: claim, app: claim });
    const isId = (typeof claim === 'string' && claim !== '') || claim === 0;
    expect({ claim, status }).toEqual({ claim, status: isId ? 200 : 401 });
  }
  expect(passes).toBeGreaterThan(10);
}, 120_000);
