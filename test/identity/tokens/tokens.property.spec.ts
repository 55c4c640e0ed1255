import { jest } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import fc from 'fast-check';
import { jwtVerify } from 'jose';
import Keyv from 'keyv';
import { Authenticated, type JwtOptions, TokenService } from 'nestjs-authz';
import {
  createHmac,
  createSecretKey,
  generateKeyPairSync,
  type KeyObject,
  sign,
} from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { isCanonical } from '../../../src/identity/tokens/decode.js';
import { startApp, type TestApp } from '../../harness/app.js';
import { SECRET } from '../../harness/tokens.js';

const SEED = 20_261_221;
const NOW = 1_800_000_000;

@Controller()
class Closed {
  @Authenticated() @Get() read() {}
}

const encode = (part: unknown) =>
  Buffer.from(typeof part === 'string' ? part : JSON.stringify(part)).toString('base64url');

/** Signs whatever it is given, by the type of the key and with no look at the header. */
function signed(header: unknown, payload: unknown, key: KeyObject): string {
  const input = Buffer.from(`${encode(header)}.${encode(payload)}`);
  const signature =
    key.type === 'secret'
      ? createHmac('sha256', key).update(input).digest()
      : sign(key.asymmetricKeyType === 'ed25519' ? null : 'sha256', input, {
          key,
          dsaEncoding: 'ieee-p1363',
        });
  return `${input}.${signature.toString('base64url')}`;
}

/** The denial's code, or 200. */
async function answer(app: TestApp, token: string): Promise<string | number> {
  const { status, body } = await app.send('GET /', token);
  return body.code ?? status;
}

afterEach(() => void jest.restoreAllMocks());

it('a part of a token counts exactly if Node would spell its bytes that way', () => {
  const characters = Array.from({ length: 300 }, (_, code) => String.fromCharCode(code));
  const texts = ['', 'Q', 'QU', 'QUJ', 'QUJD', 'QUJDQ'].flatMap((rest) =>
    characters.flatMap((one) => [rest + one, one + rest]),
  );
  expect(texts.filter(isCanonical)).toEqual(
    texts.filter((text) => Buffer.from(text, 'base64url').toString('base64url') === text),
  );
});

it('the token cache never changes an answer, through expiry, rotation, outages and revocation', async () => {
  let now = NOW * 1000;
  jest.spyOn(Date, 'now').mockImplementation(() => now);
  const pairs = [0, 1, 2].map(() => generateKeyPairSync('ec', { namedCurve: 'P-256' }));
  // The third key takes the first one's kid.
  const kidOf = (key: number) => `k${key % 2}`;
  let published: number[] | 'down' = [0];
  const server = createServer((_request, response) => {
    if (published === 'down') return void response.writeHead(500).end();
    response.end(
      JSON.stringify({
        keys: published.map((key) => ({
          ...pairs[key]!.publicKey.export({ format: 'jwk' }),
          kid: kidOf(key),
        })),
      }),
    );
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const jwt: JwtOptions = {
    issuer: 'us',
    audience: false,
    clockTolerance: 2,
    jwksUri: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    // No stale keys, whose refresh runs beside the calls and would race them.
    jwks: { refreshMs: 10_000, cooldownMs: 3000, staleMs: 0 },
  };
  const store = new Keyv();
  const apps: TestApp[] = [];
  for (const cache of [false, true, { max: 4 }]) {
    apps.push(
      await startApp({
        platform: 'fastify',
        controllers: [Closed],
        options: { jwt: { ...jwt, cache }, revocation: { store } },
      }),
    );
  }

  const index = fc.nat(5);
  const step = fc.oneof(
    { weight: 12, arbitrary: fc.record({ call: index }) },
    { weight: 3, arbitrary: fc.record({ wait: fc.constantFrom(1, 999, 1000, 4000, 10_000) }) },
    {
      weight: 4,
      arbitrary: fc.record({
        issue: index,
        key: fc.nat(2),
        life: fc.integer({ min: 1, max: 40 }),
        delay: fc.constantFrom(0, 0, 4),
      }),
    },
    {
      weight: 1,
      arbitrary: fc.record({
        publish: fc.constantFrom<number[] | 'down'>([0], [0, 1], [0, 1], [1, 2], [1, 2], 'down'),
      }),
    },
    { weight: 1, arbitrary: fc.record({ revoke: index, all: fc.boolean() }) },
  );
  const tokens: string[] = [];
  const seen = new Set<string | number>();
  try {
    for (const [at, action] of fc.sample(step, { seed: SEED, numRuns: 500 }).entries()) {
      if ('wait' in action) now += action.wait;
      else if ('publish' in action) published = action.publish;
      else if ('issue' in action) {
        const iat = Math.floor(now / 1000);
        const claims = {
          iss: 'us',
          sub: action.issue,
          iat,
          nbf: iat + action.delay,
          exp: iat + action.life,
        };
        tokens[action.issue] = signed(
          { alg: 'ES256', kid: kidOf(action.key) },
          claims,
          pairs[action.key]!.privateKey,
        );
      } else if ('revoke' in action) {
        const service = apps[0]!.nest.get(TokenService);
        // revokeAll waits for the second to end.
        now += 999 - (now % 1000);
        await (action.all
          ? service.revokeAll(action.revoke)
          : service.revoke(tokens[action.revoke] ?? 'none'));
      } else if (tokens[action.call]) {
        const [uncached, ...cached] = await Promise.all(
          apps.map((app) => answer(app, tokens[action.call]!)),
        );
        expect({ at, cached }).toEqual({ at, cached: [uncached, uncached] });
        seen.add(uncached!);
      }
    }
  } finally {
    server.close();
  }
  expect([...seen].sort()).toEqual([
    200,
    'auth_unavailable',
    'credentials_invalid',
    'token_expired',
    'token_revoked',
  ]);
}, 120_000);

describe('we accept no token that jose rejects', () => {
  const secret = createSecretKey(Buffer.from(SECRET));
  const junk = fc.constantFrom<unknown>(
    undefined,
    null,
    true,
    0,
    -1,
    1.5,
    '',
    'x',
    [],
    ['x'],
    {},
    String(NOW + 60),
  );
  const mostly = (good: fc.Arbitrary<unknown>, ...odd: unknown[]) =>
    fc.oneof({ weight: 14, arbitrary: good }, junk, fc.constantFrom(...odd));
  const near = [-11, -10.5, -10, -9.5, -9, 0, 9, 10, 10.2, 11].map((offset) => NOW + offset);
  const payload = fc.oneof(
    {
      weight: 20,
      arbitrary: fc.record({
        sub: mostly(fc.constant('ann'), 7),
        iss: mostly(fc.constant('us'), 'US', 'us ', ['us']),
        aud: mostly(
          fc.constantFrom('api', ['web', 'api']),
          'apis',
          [['api']],
          ['api', 7],
          'web,api',
        ),
        exp: mostly(fc.constantFrom(NOW + 60, ...near), Infinity),
        nbf: mostly(fc.constantFrom(undefined, ...near), [NOW]),
        iat: mostly(fc.constantFrom(undefined, NOW), NOW + 999),
      }),
    },
    fc.constantFrom<unknown>(
      'null',
      '[]',
      '7',
      '',
      '\uFEFF{"sub":"a","iss":"us","aud":"api"}',
      JSON.stringify('{"sub":"a","iss":"us","aud":"api"}'),
      '{"sub":"a","iss":"us","aud":"api","exp":1e999}',
    ),
  );
  const headerFor = (alg: string) =>
    fc.oneof(
      {
        weight: 8,
        arbitrary: fc.record({
          alg: mostly(fc.constant(alg), 'none', alg.toLowerCase(), 'HS256', 'PS256', [alg]),
          typ: mostly(fc.constant('JWT'), 'at+jwt'),
        }),
      },
      fc.constantFrom<unknown>(
        { alg, crit: [] },
        { alg, crit: ['exp'], exp: 1 },
        { alg, crit: null },
        { alg, crit: ['b64'], b64: false },
        { alg, b64: false },
        'null',
        `[]`,
      ),
    );
  const character = fc.constantFrom(...'AB_-=+/. %');
  const mutation = fc.oneof(
    { weight: 6, arbitrary: fc.constant((token: string) => token) },
    fc.tuple(fc.nat(), fc.nat(1), character).map(
      ([at, cut, text]) =>
        (token: string) =>
          token.slice(0, at % token.length) + text + token.slice((at % token.length) + cut),
    ),
    fc.tuple(fc.nat(2), character).map(
      ([cut, text]) =>
        (token: string) =>
          token.slice(0, token.length - cut) + text,
    ),
    fc.constantFrom(
      (token: string) => token.replace(/[^.]*$/, ''),
      (token: string) => token.replace(/[^.]*$/, (signature) => 'A'.repeat(signature.length)),
      (token: string) => token.replaceAll('-', '+').replaceAll('_', '/'),
      (token: string) => `${token}.${token}`,
    ),
  );

  it.each([
    ['HS256', { publicKey: secret, privateKey: secret }],
    ['RS256', generateKeyPairSync('rsa', { modulusLength: 2048 })],
    ['ES256', generateKeyPairSync('ec', { namedCurve: 'P-256' })],
    ['EdDSA', generateKeyPairSync('ed25519')],
  ] as const)(
    'under %s',
    async (alg, { publicKey, privateKey }) => {
      jest.spyOn(Date, 'now').mockReturnValue(NOW * 1000 + 400);
      const settings = { issuer: 'us', audience: 'api', clockTolerance: 10, algorithms: [alg] };
      const jwt = { ...settings, [alg === 'HS256' ? 'secret' : 'publicKey']: publicKey };
      const app = await startApp({ platform: 'fastify', controllers: [Closed], options: { jwt } });
      const counts = { accepted: 0, refused: 0 };
      for (const [header, claims, mutate] of fc.sample(
        fc.tuple(headerFor(alg), payload, mutation),
        { seed: SEED, numRuns: 350 },
      )) {
        // HTTP drops the spaces around a value.
        const token = mutate(signed(header, claims, privateKey)).trim();
        const { status } = await app.send('GET /', token);
        expect([200, 401]).toContain(status);
        counts[status === 200 ? 'accepted' : 'refused']++;
        // jose reads the clock in whole seconds, and RFC 7519 does not.
        if (status !== 200 || (claims as { nbf?: unknown }).nbf === NOW + 10.2) continue;
        const verdict = await jwtVerify(token, publicKey, {
          ...settings,
          currentDate: new Date(Date.now()),
        }).then(() => 'accepted', String);
        expect({ header, claims, token, verdict }).toEqual({
          header,
          claims,
          token,
          verdict: 'accepted',
        });
      }
      expect(counts.accepted).toBeGreaterThan(25);
      expect(counts.refused).toBeGreaterThan(100);
    },
    120_000,
  );
});
