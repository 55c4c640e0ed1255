import { Controller, Get } from '@nestjs/common';
import { apiKeyAuth, Authenticated, type AuthzOptions, introspectionAuth } from 'nestjs-authz';
import type { AppSpec, TestApp } from '../../harness/app.js';
import { SECRET } from '../../harness/tokens.js';
import { caller, expectServed, problemsAt, stoppedAtStartup } from '../harness.js';

const resource = 'https://api.example/mcp';
const protectedResource = { resource, authorizationServers: ['https://auth.example'] };

@Controller()
class Notes {
  @Authenticated() @Get('notes') list() {}
}
const appOf = (options: AuthzOptions): AppSpec => ({
  controllers: [Notes],
  options: { protectedResource, ...options },
});
const jwt = { secret: SECRET, audience: resource };
const statusFor = (app: TestApp, aud: string) => app.status('GET /notes', caller('ann', { aud }));

stoppedAtStartup('a protected resource that checks no audience', {
  code: 'audience_missing',
  place: 'jwt',
  fix: `Set audience: '${resource}'`,
  mistaken: appOf({}),
  harm: async (app) => expect(await statusFor(app, 'https://other.example')).toBe(200),
  corrected: appOf({ jwt }),
  async served(app) {
    expect(await statusFor(app, resource)).toBe(200);
    expect(await statusFor(app, 'https://other.example')).toBe(401);
  },
});

it('finds introspection with no audience', async () => {
  const server = { url: 'https://auth.example/introspect', clientId: 'api', clientSecret: 's' };
  const introspecting = (audience: string | false) =>
    appOf({ jwt, authenticators: [introspectionAuth({ ...server, audience })] });
  expect(await problemsAt(introspecting(false))).toEqual([
    expect.stringContaining(`'audience_missing:introspection'`),
  ]);
  await expectServed(introspecting(resource));
});

it('leaves alone API keys, and an app that is no protected resource', async () => {
  const keys = apiKeyAuth({ verify: () => undefined });
  await expectServed(appOf({ jwt, authenticators: [keys] }));
  await expectServed(appOf({ protectedResource: undefined }));
});
