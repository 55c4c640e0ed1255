/** @jest-environment node */
import { jest } from '@jest/globals';
import { startupProblems } from '../../../harness/app.js';
import { KeyServer, signingKey } from '../../../harness/servers.js';
import { startTokenApp } from '../../../harness/token-app.js';

jest.unstable_mockModule('fast-jwt', () => {
  throw new Error(`Cannot find package 'fast-jwt'`);
});

describe('without the EdDSA peer', () => {
  const key = signingKey('ed', 'EdDSA');

  it.each([
    { publicKey: key.publicKey },
    { issuer: 'https://id.example', audience: 'api', algorithms: ['EdDSA' as const] },
  ])('an app that is known to need it refuses to start, and names the fix', async (jwt) => {
    expect(await startupProblems({ options: { jwt } })).toEqual([
      expect.stringContaining('npm install fast-jwt'),
    ]);
  });

  it('the other keys of a set work, and an EdDSA token is a logged 500', async () => {
    const server = await new KeyServer().start();
    server.keys.push(key.jwk);
    const app = await startTokenApp({ jwt: server.options });
    expect(await app.status('GET /me', await server.token())).toBe(200);
    expect(await app.status('GET /me', await server.token({}, key))).toBe(500);
    expect(app.logs.join('\n')).toContain('npm install fast-jwt');
  });
});
