import { createSecretKey, generateKeyPairSync, type KeyObject, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { jwtAuth, type JwtOptions } from 'nestjs-authz';
import { startupProblems } from '../../../harness/app.js';
import { signed, signingKey } from '../../../harness/servers.js';
import { startTokenApp } from '../../../harness/token-app.js';
import { tokenFor } from '../../../harness/tokens.js';

const INVALID = '401 credentials_invalid';
const [rsa, ec, ed] = [signingKey('r', 'RS256'), signingKey('e'), signingKey('d', 'EdDSA')];
const pem = (key: KeyObject) =>
  key.export({ type: key.type === 'public' ? 'spki' : 'pkcs8', format: 'pem' }) as string;
const der = (key: KeyObject) =>
  key.export({ type: key.type === 'public' ? 'spki' : 'pkcs8', format: 'der' });
const jwk = (key: KeyObject) => JSON.stringify(key.export({ format: 'jwk' }));
const base64 = (text: string) => Buffer.from(text).toString('base64');
const fixture = (name: string) => JSON.parse(readFileSync(new URL(name, import.meta.url), 'utf8'));
const { certificate, token: ofCertificate } = fixture('certificate.json');
const problemsOf = async (jwt: JwtOptions) => await jwtAuth(jwt).validate!();

describe('a public key given as secret', () => {
  it('stops start-up, and is not quoted', async () => {
    const secret = der(rsa.publicKey).toString('base64');
    const problems = await startupProblems({ options: { jwt: { secret } } });
    expect(problems).toEqual([expect.stringContaining('options.jwt.secret holds a public key')]);
    expect(problems.join()).not.toContain('MII');
  });

  it.each<[string, (key: KeyObject) => JwtOptions['secret']]>([
    ['bare base64', (key) => der(key).toString('base64')],
    ['base64url', (key) => der(key).toString('base64url')],
    ['hex', (key) => der(key).toString('hex')],
    ['DER', der],
    ['base64 twice', (key) => base64(der(key).toString('base64'))],
    ['a quoted PEM body', (key) => JSON.stringify(pem(key).replace(/-----.*\n/g, ''))],
    [`a PEM's first line`, (key) => pem(key).split('\n')[0]],
    [`a PEM body's first line`, (key) => pem(key).split('\n')[1]],
    ['a PEM with no end', (key) => pem(key).replace(/-----END.*/, '')],
    ['a JWK', jwk],
    ['a key set', (key) => `{"keys":[${jwk(key)}]}`],
    ['a JWK in base64', (key) => base64(jwk(key))],
    ['a secret KeyObject', (key) => createSecretKey(Buffer.from(pem(key)))],
  ])('is known as %s', async (_, spell) => {
    for (const { publicKey } of [rsa, ec, ed]) {
      expect(await problemsOf({ secret: spell(publicKey) })).toEqual([
        expect.stringMatching(/secret holds a (public|PEM) key/),
      ]);
    }
  });

  it.each([
    ['PKCS #1', rsa.publicKey.export({ type: 'pkcs1', format: 'der' }).toString('base64')],
    ['a certificate', new X509Certificate(certificate).raw.toString('base64')],
    ['an SSH key', 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAI'],
  ])('is known as %s', async (_, secret) => {
    expect(await problemsOf({ secret })).toEqual([expect.stringContaining('holds a public key')]);
  });

  it('is not seen in random secrets, or in text that only its holder knows', async () => {
    const random = fc
      .sample(fc.uint8Array({ minLength: 32, maxLength: 64 }), { seed: 1, numRuns: 500 })
      .map((bytes) => Buffer.from(bytes))
      .flatMap((bytes) => [bytes, bytes.toString('base64'), bytes.toString('hex')]);
    const known = [der(rsa.privateKey).toString('base64'), jwk(ec.privateKey), '{"kty":"oct"}'];
    for (const secret of [...random, ...known]) expect(await problemsOf({ secret })).toEqual([]);
  });
});

describe('publicKey and privateKey', () => {
  it.each<[string, (key: KeyObject) => string | Buffer]>([
    ['bare base64, as Keycloak shows it', (key) => der(key).toString('base64')],
    ['DER', der],
    ['a JWK', jwk],
  ])('may be %s', async (_, spell) => {
    const app = await startTokenApp({
      jwt: { publicKey: spell(rsa.publicKey), privateKey: spell(rsa.privateKey) },
    });
    expect(await app.answer(await signed({ sub: 'ann' }, rsa))).toBe('200');
    expect(await app.answer(await app.tokens.issue({ id: 1 }))).toBe('200');
    expect(await app.answer(tokenFor({}, createSecretKey(Buffer.from(spell(rsa.publicKey)))))).toBe(
      INVALID,
    );
  });

  it.each([
    [{}, 'PS256'],
    [{ hashAlgorithm: 'sha384', mgf1HashAlgorithm: 'sha384' }, 'PS384'],
  ])('may be an RSA-PSS pair with %j, for %s', async (limits, alg) => {
    const pair = generateKeyPairSync('rsa-pss', { modulusLength: 2048, ...limits });
    const issuer = await startTokenApp({ jwt: { privateKey: pem(pair.privateKey) } });
    const app = await startTokenApp({ jwt: { publicKey: pem(pair.publicKey) } });
    const token = await issuer.tokens.issue({ id: 1 });
    expect(JSON.parse(Buffer.from(token.split('.')[0]!, 'base64url').toString()).alg).toBe(alg);
    expect(await app.answer(token)).toBe('200');
    expect(await app.answer(await signed({ sub: 'ann' }, { ...rsa, alg }))).toBe(INVALID);
    expect(await problemsOf({ publicKey: pair.publicKey, algorithms: ['RS256'] })).toHaveLength(1);
  });

  it('verifies with each of several PEM keys, and signs with the private one', async () => {
    const next = signingKey('n');
    const publicKey = [rsa, ec, next].map((key) => pem(key.publicKey)).join('');
    const app = await startTokenApp({ jwt: { publicKey, privateKey: next.privateKey } });
    for (const key of [rsa, ec, next])
      expect(await app.answer(await signed({ sub: 'ann' }, key))).toBe('200');
    expect(await app.answer(await app.tokens.issue({ id: 1 }))).toBe('200');
    expect(await app.answer(await signed({ sub: 'ann' }, signingKey('n')))).toBe(INVALID);
  });

  it(`takes a chain's first certificate, and not its authority`, async () => {
    const { leaf, authority, ofLeaf, ofAuthority } = fixture('chain.json');
    const app = await startTokenApp({ jwt: { publicKey: leaf + authority } });
    expect([await app.answer(ofLeaf), await app.answer(ofAuthority)]).toEqual(['200', INVALID]);
    expect(await app.answer(ofCertificate)).toBe(INVALID);
    expect(await problemsOf({ publicKey: leaf + certificate })).toEqual([
      expect.stringContaining('certificates that are no chain'),
    ]);
  });

  it('names two private keys as the cause', async () => {
    expect(await problemsOf({ privateKey: pem(rsa.privateKey) + pem(ec.privateKey) })).toEqual([
      expect.stringContaining('privateKey holds two keys'),
    ]);
  });
});
