// A library may bring a copy of 0.2, and the app may list its authenticators. The two copies know
// each other's objects by these names.

import { type Authenticator, jwtAuth } from 'nestjs-authz';
import { createSecretKey } from 'node:crypto';
import { startTokenApp } from '../../harness/token-app.js';
import { SECRET, tokenFor } from '../../harness/tokens.js';
import { MessageCall } from '../../../src/nest/message.call.js';

it('keeps the refresh tokens of a verifier of 0.2 from the other routes', async () => {
  const refresh = {
    name: 'refresh',
    default: false,
    expects: { keys: [createSecretKey(Buffer.from(SECRET))], issuers: [], audiences: ['refresh'] },
    meet: () => undefined,
    authenticate: () => undefined,
  } as Authenticator;
  const authenticators = [jwtAuth({ secret: SECRET }), refresh];
  const app = await startTokenApp({ jwt: undefined, authenticators });
  expect(await app.status('GET /me', { sub: 'ann' })).toBe(200);
  expect(await app.status('GET /me', { sub: 'ann', aud: 'refresh' })).toBe(401);
});

it("has an identity's warnings where 0.2 has them", async () => {
  const token = tokenFor({ sub: 'ann' });
  const headers = { authorization: `Bearer ${token}` };
  const call = new MessageCall('job', undefined as never, { headers });
  expect(await jwtAuth({ secret: SECRET }).authenticate(call)).toMatchObject({
    remarks: [{ code: 'token_without_expiry' }],
  });
});

it('lists the class by which fromPayload() of 0.2 knows a message', () => {
  const copies = Reflect.get(globalThis, Symbol.for('nestjs-authz:copies'));
  expect(copies.map(({ values }: any) => values.MessageCall)).toContain(MessageCall);
});
