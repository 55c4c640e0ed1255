import { jest } from '@jest/globals';
import { Controller, Get, Post } from '@nestjs/common';
import { JwtModule, JwtService } from '@nestjs/jwt';
import {
  Authenticated,
  AuthenticateWith,
  AuthzService,
  CurrentPrincipal,
  fromHeader,
  jwtAuth,
  type JwtOptions,
  type Principal,
  TokenService,
} from 'nestjs-authz';
import { createHmac, createSecretKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { startApp, startupProblems, type TestApp } from '../../../harness/app.js';
import { secondsFromNow, SECRET, tokenFor } from '../../../harness/tokens.js';

@Controller()
class Me {
  @Authenticated() @Get() me(@CurrentPrincipal() principal: Principal) {
    return principal;
  }
  @Authenticated() @Post() post() {}
}

const serve = (jwt: JwtOptions | JwtOptions[]) => startApp({ controllers: [Me], options: { jwt } });
const encode = (part: unknown) =>
  (Buffer.isBuffer(part)
    ? part
    : Buffer.from(typeof part === 'string' ? part : JSON.stringify(part))
  ).toString('base64url');
const claimsIn = (token: string) =>
  JSON.parse(Buffer.from(token.split('.')[1]!, 'base64url').toString());
function hmacSigned(header: unknown, payload: unknown, secret = SECRET) {
  const input = `${encode(header)}.${encode(payload)}`;
  return `${input}.${createHmac('sha256', secret).update(input).digest('base64url')}`;
}

const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
const ec = (namedCurve: string) => generateKeyPairSync('ec', { namedCurve });
const p256 = ec('P-256');
const publicPem = rsa.publicKey.export({ type: 'spki', format: 'pem' }) as string;
const privatePem = rsa.privateKey.export({ type: 'pkcs8', format: 'pem' }) as string;

afterEach(() => void jest.restoreAllMocks());

describe('the Authorization header', () => {
  let app: TestApp;
  beforeAll(async () => void (app = await serve({ secret: SECRET })));
  const token = tokenFor({});
  const HS256 = { alg: 'HS256', typ: 'JWT' };

  it.each(['Bearer ', 'bearer ', 'BEARER ', 'Bearer  '])(
    'is read with the scheme %j',
    async (scheme) => {
      await app
        .send('GET /')
        .set('Authorization', scheme + token)
        .expect(200);
    },
  );

  it.each([
    ['no token', 'Bearer', 'credentials_invalid'],
    ['undefined', 'Bearer undefined', 'credentials_invalid'],
    ['three parts of nothing', 'Bearer a.b.c', 'credentials_invalid'],
    ['no scheme', token, 'credentials_missing'],
    ['no space', `Bearer${token}`, 'credentials_missing'],
    ['another scheme', `Basic ${token}`, 'credentials_missing'],
    ['two tokens', `Bearer ${token} ${token}`, 'credentials_invalid'],
    [
      'alg none',
      `Bearer ${encode({ alg: 'none' })}.${encode({ sub: 'a' })}.`,
      'credentials_invalid',
    ],
    [
      'alg none with a signature',
      `Bearer ${hmacSigned({ alg: 'none' }, { sub: 'a' })}`,
      'credentials_invalid',
    ],
    ['another secret', `Bearer ${tokenFor({}, 'another')}`, 'credentials_invalid'],
    [
      'another secret, and expired',
      `Bearer ${tokenFor({ exp: 1 }, 'another')}`,
      'credentials_invalid',
    ],
    ['a null header', `Bearer ${hmacSigned('null', { sub: 'a' })}`, 'credentials_invalid'],
    [
      'a crit header',
      `Bearer ${hmacSigned({ ...HS256, crit: ['x'], x: 1 }, { sub: 'a' })}`,
      'credentials_invalid',
    ],
    ...['null', '7', '"a"', '[]', '{'].map((payload) => [
      `the payload ${payload}`,
      `Bearer ${hmacSigned(HS256, payload)}`,
      'credentials_invalid',
    ]),
    ...[
      { sub: undefined },
      { sub: '' },
      { sub: null },
      { sub: ['a'] },
      { sub: { id: 1 } },
      { sub: true },
      { sub: 2 ** 53 },
      { exp: '99999999999' },
      { exp: null },
      { iat: 'now' },
      { nbf: 99999999999 },
      { nbf: '1' },
      { act: {} },
      { act: { iss: 'them' } },
    ].map((claims) => [
      JSON.stringify(claims),
      `Bearer ${tokenFor(claims)}`,
      'credentials_invalid',
    ]),
    ['exp 0', `Bearer ${tokenFor({ exp: 0 })}`, 'token_expired'],
  ])('with %s is 401', async (_name, header, code) => {
    const before = app.ran.length;
    expect((await app.send('GET /').set('Authorization', header!).expect(401)).body.code).toBe(
      code,
    );
    expect(app.ran).toHaveLength(before);
  });

  it('refuses a credential over 16 KiB before parsing it', async () => {
    // Node's own limit on headers is no larger, so the token comes in the body.
    const byBody = await serve({ secret: SECRET, from: (call) => (call.body as any).token });
    const sized = (length: number) => {
      for (let pad = Math.floor(length * 0.74); ; pad++) {
        const padded = tokenFor({ pad: 'x'.repeat(pad) });
        if (padded.length >= length) return padded;
      }
    };
    const verify = jest.spyOn(JwtService.prototype, 'verify');
    await byBody
      .send('POST /')
      .send({ token: sized(16_385) })
      .expect(401);
    await byBody
      .send('POST /')
      .send({ token: [token] })
      .expect(401);
    expect(verify).not.toHaveBeenCalled();
    await byBody
      .send('POST /')
      .send({ token: sized(16_383) })
      .expect(201);
  });

  it('is not read where the app names another place', async () => {
    const raw = await serve({ secret: SECRET, from: fromHeader('X-Token') });
    await raw.send('GET /').set('x-token', token).expect(200);
    expect(await raw.status('GET /', token)).toBe(401);
  });
});

describe('keys', () => {
  const secret = createSecretKey(Buffer.from(SECRET));
  it.each([
    ...['HS256', 'HS384', 'HS512'].map(
      (algorithm) => [algorithm, { privateKey: secret, publicKey: undefined }] as const,
    ),
    ...['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'].map(
      (algorithm) => [algorithm, rsa] as const,
    ),
    ['ES256', p256] as const,
    ['ES384', ec('P-384')] as const,
    ['ES512', ec('P-521')] as const,
  ])('verify %s, and refuse a changed payload', async (algorithm, { publicKey, privateKey }) => {
    const app = await serve(publicKey ? { publicKey } : { secret });
    const token = tokenFor({}, privateKey, algorithm);
    expect(await app.status('GET /', token)).toBe(200);
    expect(await app.status('GET /', token.replace(/\..*\./, `.${encode({ sub: 'root' })}.`))).toBe(
      401,
    );
  });

  it('allow what the key and the options allow, never what the token asks', async () => {
    const app = await serve({ publicKey: publicPem, algorithms: ['PS256'] });
    expect(await app.status('GET /', tokenFor({}, rsa.privateKey, 'PS256'))).toBe(200);
    expect(await app.status('GET /', tokenFor({}, rsa.privateKey, 'RS256'))).toBe(401);
    const byDefault = await serve({ publicKey: publicPem });
    expect(
      await byDefault.status('GET /', hmacSigned({ alg: 'HS256' }, { sub: 'a' }, publicPem)),
    ).toBe(401);
    expect(await byDefault.status('GET /', tokenFor({}, p256.privateKey, 'ES256'))).toBe(401);
  });

  it.each<[string, (pem: string) => string | Buffer]>([
    ['a literal \\n', (pem) => pem.replaceAll('\n', '\\n')],
    ['a literal \\r\\n, escaped twice', (pem) => pem.replaceAll('\n', '\\\\r\\\\n')],
    ['CRLF', (pem) => pem.replaceAll('\n', '\r\n')],
    ['spaces for line breaks', (pem) => pem.replaceAll('\n', ' ')],
    ['a BOM', (pem) => `\uFEFF${pem}`],
    ['quotes', (pem) => `"${pem.replaceAll('\n', '\\n')}"`],
    ['base64 of it all', (pem) => Buffer.from(pem).toString('base64')],
    ['a Buffer', (pem) => Buffer.from(pem)],
  ])('are read from PEM with %s', async (_name, mangle) => {
    const app = await serve({ publicKey: mangle(publicPem), privateKey: mangle(privatePem) });
    expect(await app.status('GET /', tokenFor({}, rsa.privateKey, 'RS256'))).toBe(200);
    expect(await app.status('GET /', await app.nest.get(TokenService).issue({ id: 1 }))).toBe(200);
    expect(await app.status('GET /', {})).toBe(401);
  });

  it('are read from a certificate', async () => {
    const { certificate, token } = JSON.parse(
      readFileSync(new URL('certificate.json', import.meta.url), 'utf8'),
    );
    expect(new X509Certificate(certificate).subject).toBe('CN=nestjs-authz test');
    const app = await serve({ publicKey: certificate });
    expect(await app.status('GET /', token)).toBe(200);
    expect(await app.status('GET /', tokenFor({}, p256.privateKey, 'ES256'))).toBe(401);
  });

  it.each<[object, string]>([
    [{ secret: undefined }, 'options.jwt.secret is undefined'],
    [{ secret: '' }, 'options.jwt.secret must be a string that is not empty'],
    [{ secret: ' ' }, 'options.jwt.secret must be'],
    [{ secret: null }, 'options.jwt.secret must be'],
    [{ publicKey: undefined }, 'options.jwt.publicKey is undefined'],
    [{}, 'options.jwt needs'],
    [{ secret: publicPem }, 'options.jwt.secret holds a PEM key'],
    [{ secret: rsa.publicKey }, 'options.jwt.secret is not a secret key'],
    [{ secret: SECRET, publicKey: publicPem }, 'options.jwt has both'],
    [{ publicKey: './key.pem' }, 'options.jwt.publicKey has no -----BEGIN'],
    [
      { publicKey: publicPem.replace(/\n.*/, '') },
      'options.jwt.publicKey cannot be read as a public key',
    ],
    [{ privateKey: publicPem }, 'options.jwt.privateKey cannot be read as a private key'],
    [
      {
        privateKey: rsa.privateKey.export({
          type: 'pkcs8',
          format: 'pem',
          cipher: 'aes-256-cbc',
          passphrase: 'x',
        }),
      },
      'options.jwt.privateKey is encrypted',
    ],
    [
      { publicKey: p256.publicKey, privateKey: ec('P-256').privateKey },
      'options.jwt.publicKey does not belong to privateKey',
    ],
    [
      { publicKey: generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey },
      'options.jwt.publicKey has 1024 bits',
    ],
    [
      { publicKey: ec('secp256k1').publicKey },
      'options.jwt.publicKey is of a type that is not supported',
    ],
    [{ publicKey: publicPem, algorithms: ['HS256'] }, `options.jwt.algorithms has 'HS256'`],
    [{ secret: SECRET, algorithms: ['none'] }, `options.jwt.algorithms`],
    [{ secret: SECRET, algorithms: [] }, 'options.jwt.algorithms must not be empty'],
    [{ secret: SECRET, audiance: 'api' }, 'options.jwt.audiance is not an option'],
    [{ secret: SECRET, audience: undefined }, 'options.jwt.audience is undefined'],
    [{ secret: 'undefined' }, 'options.jwt.secret must be'],
    [{ secret: Buffer.from('null') }, 'options.jwt.secret must be'],
    [{ secret: SECRET, issuer: '' }, 'options.jwt.issuer must be'],
    [{ secret: SECRET, expiresIn: 'soon' }, 'options.jwt.expiresIn must be'],
    [{ secret: SECRET, expiresIn: 0 }, 'options.jwt.expiresIn must be'],
    [{ secret: SECRET, clockTolerance: NaN }, 'options.jwt.clockTolerance must be'],
    [{ secret: SECRET, claims: { role: 'x' } }, 'options.jwt.claims.role is not an option'],
    [{ secret: SECRET, from: fromHeader }, 'options.jwt.from must be called'],
    [{ secret: SECRET, cache: { max: 1 } }, 'options.jwt.cache.max must be a whole number over 1'],
    [{ secret: SECRET, audience: '' }, 'options.jwt.audience must be'],
    [{ secret: SECRET, audience: true }, 'options.jwt.audience must be'],
  ])(
    'and options that are wrong stop start-up, with no key in the message (%#)',
    async (jwt, problem) => {
      const problems = await startupProblems({ controllers: [Me], options: { jwt } });
      expect(problems).toEqual([expect.stringContaining(problem)]);
      expect(problems.join()).not.toMatch(/MII|thirty-two/);
    },
  );
});

it('jwtAuth names itself in a mistake, and keeps its name for the endpoints that use it', async () => {
  @Controller()
  class Named {
    @AuthenticateWith('jwt') @Authenticated() @Get() handle() {}
  }
  const options = { jwt: undefined, authenticators: [jwtAuth({ publicKey: 'no key' })] };
  expect(await startupProblems({ controllers: [Named], options })).toEqual([
    expect.stringContaining('jwtAuth().publicKey'),
  ]);
});

describe('a refused token', () => {
  let app: TestApp;
  const accept: JwtOptions['accept'] = (claims) => (claims.accepted ?? true) as boolean;
  beforeAll(async () => {
    app = await serve({
      secret: SECRET,
      issuer: 'us',
      audience: 'api',
      algorithms: ['HS256'],
      accept,
    });
  });
  const good = { sub: 'a', iss: 'us', aud: 'api' };
  const token = tokenFor(good);
  const brokenUtf8 = Buffer.from(JSON.stringify({ ...good, sub: 'a\xff' }), 'latin1');

  it.each([
    ['the token is no signed JWT', `${token}.`],
    ['the token is no signed JWT', token.replace(/\.[^.]*$/, '')],
    ['the token is no signed JWT', `${token}=`],
    ['the token is no signed JWT', hmacSigned({ alg: 'HS256' }, brokenUtf8)],
    ['the token has a crit header', hmacSigned({ alg: 'HS256', crit: [] }, good)],
    ['invalid algorithm', tokenFor(good, undefined, 'HS384')],
    ['invalid signature', tokenFor(good, 'another')],
    ['the token is of another issuer', tokenFor({ ...good, iss: 'them' })],
    ['the token is for another audience', tokenFor({ ...good, aud: 'web' })],
    ['the token is not valid yet', tokenFor({ ...good, nbf: 99999999999 })],
    ['iat, nbf or exp is not a number', tokenFor({ ...good, exp: 'never' })],
    ['accept() refuses', tokenFor({ ...good, accepted: false })],
    ['accept() refuses', tokenFor({ ...good, accepted: 'true' })],
  ])('is logged with the reason "%s" (%#)', async (reason, bad) => {
    expect(await app.status('GET /', token)).toBe(200);
    expect(await app.status('GET /', bad)).toBe(401);
    expect(app.logs.at(-1)).toContain(reason);
  });
});

describe('claims that are checked', () => {
  it('not iss or aud, where the options name none', async () => {
    const app = await serve({ secret: SECRET, audience: false });
    expect(await app.status('GET /', { iss: 'anyone', aud: 'anything' })).toBe(200);
  });

  it('issuer and audience', async () => {
    const app = await serve({ secret: SECRET, issuer: 'us', audience: ['api', 'old'] });
    expect(await app.status('GET /', { iss: 'us', aud: ['web', 'old'] })).toBe(200);
    for (const claims of [
      { iss: 'us' },
      { aud: 'api' },
      { iss: 'them', aud: 'api' },
      { iss: 'us', aud: 'apis' },
    ]) {
      expect(await app.status('GET /', claims)).toBe(401);
    }
  });

  it('exp and nbf, within a tolerance that may come as text', async () => {
    const app = await serve({ secret: SECRET, clockTolerance: '600' });
    expect(await app.status('GET /', { exp: secondsFromNow(-300), nbf: secondsFromNow(300) })).toBe(
      200,
    );
    expect(await app.status('GET /', { exp: secondsFromNow(-900) })).toBe(401);
    expect(await app.status('GET /', { nbf: secondsFromNow(900) })).toBe(401);
  });

  it('by the issuer that signed them, of several', async () => {
    const app = await serve([
      { secret: 'one', issuer: 'one' },
      { secret: 'two', issuer: 'two' },
    ]);
    expect(await app.status('GET /', tokenFor({ iss: 'one' }, 'one'))).toBe(200);
    expect(await app.status('GET /', tokenFor({ iss: 'two' }, 'two'))).toBe(200);
    expect(await app.status('GET /', tokenFor({ iss: 'one' }, 'two'))).toBe(401);
    for (const iss of ['one', 'two']) {
      expect((await app.send('GET /', tokenFor({ iss, exp: 1 }, iss))).body.code).toBe(
        'token_expired',
      );
    }
  });
});

describe('the token cache', () => {
  it.each([
    [undefined, 1],
    [false, 3],
  ])('with cache: %s, verifies a returning token %i times', async (cache, times) => {
    const app = await serve({ secret: SECRET, cache });
    const verify = jest.spyOn(JwtService.prototype, 'verify');
    for (let call = 0; call < 3; call++) expect(await app.status('GET /', {})).toBe(200);
    expect(verify).toHaveBeenCalledTimes(times);
  });

  it('does not take other claims under a cached signature', async () => {
    const app = await serve({ secret: SECRET });
    const cached = tokenFor({ sub: 'ann' });
    const forged = tokenFor({ sub: 'bob' }).replace(/[^.]+$/, cached.split('.')[2]!);
    expect(await app.status('GET /', cached)).toBe(200);
    expect(await app.status('GET /', forged)).toBe(401);
    expect(await app.status('GET /', cached)).toBe(200);
  });

  it(`gives accept a header of the token's own`, async () => {
    const accept = (_: object, header: Record<string, unknown>) =>
      'alg' in header && delete header.alg;
    const app = await serve({ secret: SECRET, accept });
    for (const sub of ['ann', 'bob']) expect(await app.status('GET /', { sub })).toBe(200);
  });

  it('never outlives exp', async () => {
    const app = await serve({ secret: SECRET });
    const exp = secondsFromNow(600);
    expect(await app.status('GET /', { exp })).toBe(200);
    const now = jest.spyOn(Date, 'now').mockReturnValue(exp * 1000 - 1);
    expect(await app.status('GET /', { exp })).toBe(200);
    now.mockReturnValue(exp * 1000);
    expect((await app.send('GET /', { exp }).expect(401)).body.code).toBe('token_expired');
  });

  it('holds a token to its nbf when the clock is set back', async () => {
    const app = await serve({ secret: SECRET });
    const nbf = secondsFromNow(0);
    const now = jest.spyOn(Date, 'now').mockReturnValue(nbf * 1000);
    const verify = jest.spyOn(JwtService.prototype, 'verify');
    for (let call = 0; call < 2; call++) expect(await app.status('GET /', { nbf })).toBe(200);
    expect(verify).toHaveBeenCalledTimes(1);
    now.mockReturnValue(nbf * 1000 - 1);
    expect(await app.status('GET /', { nbf })).toBe(401);
  });

  it('counts a long token as several', async () => {
    const app = await serve({ secret: SECRET, cache: { max: 4 } });
    const verify = jest.spyOn(JwtService.prototype, 'verify');
    const long = { padding: 'x'.repeat(1000) };
    for (let call = 0; call < 2; call++) expect(await app.status('GET /', long)).toBe(200);
    expect(verify).toHaveBeenCalledTimes(2);
  });

  it(`passes on another issuer's returning token unread`, async () => {
    const app = await serve([
      { secret: 'one', issuer: 'one' },
      { secret: 'two', issuer: 'two' },
    ]);
    const token = tokenFor({ iss: 'two' }, 'two');
    expect(await app.status('GET /', token)).toBe(200);
    const payload = JSON.stringify(claimsIn(token));
    const parse = jest.spyOn(JSON, 'parse');
    expect(await app.status('GET /', token)).toBe(200);
    expect(parse).not.toHaveBeenCalledWith(payload);
  });

  it('forgets tokens beyond its bound', async () => {
    const app = await serve({ secret: SECRET, cache: { max: 4 } });
    for (const sub of [1, 2, 3, 4, 5]) await app.status('GET /', { sub });
    const verify = jest.spyOn(JwtService.prototype, 'verify');
    await app.status('GET /', { sub: 5 });
    expect(verify).not.toHaveBeenCalled();
    expect(await app.status('GET /', { sub: 1 })).toBe(200);
    expect(verify).toHaveBeenCalledTimes(1);
  });
});

describe('TokenService.issue', () => {
  const identity = {
    id: 7,
    roles: ['editor'],
    permissions: ['a:b'],
    scopes: ['x', 'y'],
    claims: { email: 'e' },
    actor: { id: 'root' },
  };
  const issue = async (jwt: JwtOptions, given: any = identity) => {
    const app = await serve(jwt);
    return { app, token: await app.nest.get(TokenService).issue(given) };
  };

  it.each<[string, JwtOptions]>([
    ['a secret', { secret: SECRET, issuer: 'us', audience: ['a', 'b'], algorithms: ['HS512'] }],
    ['a private key alone', { privateKey: p256.privateKey }],
    [
      'selectors',
      {
        secret: SECRET,
        claims: {
          id: 'uid',
          roles: 'https://x.example/roles',
          permissions: ['app', 'can'],
          scopes: ['app', 'scp'],
        },
      },
    ],
  ])('makes a token that verifies, with %s', async (_name, jwt) => {
    const { app, token } = await issue(jwt);
    expect((await app.send('GET /', token).expect(200)).body).toMatchObject({
      ...identity,
      id: '7',
    });
  });

  it.each([
    [undefined, 3600],
    ['3600', 3600],
    [60, 60],
    ['15m', 900],
    ['2 days', 172_800],
  ])('reads expiresIn %j as %i seconds', async (expiresIn, seconds) => {
    const { exp, iat } = claimsIn(
      (await issue({ secret: SECRET, expiresIn }, { id: 1, claims: { exp: 1, iat: 1 } })).token,
    );
    expect(Math.round(exp - iat)).toBe(seconds);
    expect(iat).toBeGreaterThan(secondsFromNow(-600));
  });

  it('refuses a principal within a tenant, whose roles would become global', async () => {
    const { nest } = await serve({ secret: SECRET });
    const issueFor = (tenant?: string) =>
      nest
        .get(TokenService)
        .issue(nest.get(AuthzService).principal({ id: 'ann', roles: ['admin'], tenant }));
    await expect(issueFor('acme')).rejects.toThrow('a principal within a tenant');
    expect(claimsIn(await issueFor()).roles).toEqual(['admin']);
  });

  it('refuses what it could not verify', async () => {
    await expect(issue({ publicKey: publicPem })).rejects.toThrow(
      'Give it a secret or a privateKey',
    );
    await expect(issue({ secret: SECRET }, { id: undefined })).rejects.toThrow(
      'TokenService.issue needs an id',
    );
    const jwt = { secret: SECRET, claims: { roles: (claims: any) => claims.groups } };
    await expect(issue(jwt)).rejects.toThrow('would not give back its roles');
    await expect(
      issue(jwt, { id: 1, roles: ['a'], claims: { groups: ['a'] } }),
    ).resolves.toBeDefined();
  });

  it(`neither uses nor disturbs the app's own JwtModule`, async () => {
    const app = await startApp({
      controllers: [Me],
      imports: [JwtModule.register({ secret: 'their own', global: true })],
    });
    const theirs = app.nest.get(JwtService);
    const ours = await app.nest.get(TokenService).issue({ id: 'ann' });
    expect(await app.status('GET /', ours)).toBe(200);
    expect(await app.status('GET /', theirs.sign({ sub: 'ann' }))).toBe(401);
    expect(theirs.verify(theirs.sign({ sub: 'ann' })).sub).toBe('ann');
    expect(() => theirs.verify(ours)).toThrow('invalid signature');
  });
});
