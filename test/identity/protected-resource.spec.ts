import { Controller, Get } from '@nestjs/common';
import {
  AccessReport,
  Allow,
  allOf,
  anyOf,
  Authenticated,
  Can,
  not,
  Policy,
  Public,
  role,
  Roles,
  scope,
  Scopes,
} from 'nestjs-authz';
import { type AppSpec, PLATFORMS, startApp, startupProblems } from '../harness/app.js';

const WELL_KNOWN = '/.well-known/oauth-protected-resource';
const METADATA = `resource_metadata="https://api.example${WELL_KNOWN}/mcp"`;
const protectedResource = {
  resource: 'https://api.example/mcp',
  authorizationServers: ['https://auth.example'],
  scopes: ['read', 'profile'],
};

@Policy('note')
class Notes {
  actions = { create: allOf(scope('notes:write'), not(scope('guest'))) };
  fields = { read: [], write: [] };
}

@Controller()
class Routes {
  @Authenticated() @Get('me') me() {}
  @Roles('admin') @Get('admin') admin() {}
  @Scopes('write') @Get('write') write() {}
  @Can('note', 'create') @Get('note') note() {}
  @Allow(anyOf(scope('a'), scope('b'), allOf(role('editor'), scope('c')))) @Get('any') any() {}
  @Public() @Get(':any/:thing') catchAll() {}
}

describe.each(PLATFORMS)('protectedResource on %s', (platform) => {
  const spec: AppSpec = {
    platform,
    controllers: [Routes],
    providers: [Notes],
    options: { protectedResource },
  };

  it.each(['', 'api'])(
    `serves its metadata to anyone, under the prefix '%s' too`,
    async (prefix) => {
      const app = await startApp({ ...spec, beforeInit: (nest) => nest.setGlobalPrefix(prefix) });
      for (const path of [`${WELL_KNOWN}/mcp`, WELL_KNOWN]) {
        await app
          .send(`GET ${path}`, 'junk')
          .expect('Access-Control-Allow-Origin', '*')
          .expect(200, {
            resource: 'https://api.example/mcp',
            authorization_servers: ['https://auth.example'],
            scopes_supported: ['read', 'profile'],
            bearer_methods_supported: ['header'],
          });
      }
      expect(app.nest.get(AccessReport).findings()).toEqual([]);
    },
  );

  it('names the metadata and the scopes in each challenge', async () => {
    const app = await startApp(spec);
    const challenge = async (path: string, caller?: string | object) =>
      (await app.send(`GET ${path}`, caller)).headers['www-authenticate'];
    expect(await challenge('/me')).toBe(`Bearer ${METADATA}, scope="read profile"`);
    expect(await challenge('/me', 'junk')).toBe(
      `Bearer error="invalid_token", ${METADATA}, scope="read profile"`,
    );
    expect(await challenge('/write', {})).toBe(
      `Bearer error="insufficient_scope", ${METADATA}, scope="write"`,
    );
    expect(await challenge('/note')).toBe(`Bearer ${METADATA}, scope="notes:write"`);
    // Either of the first two is enough. Only some callers can use the third.
    expect(await challenge('/any')).toBe(`Bearer ${METADATA}, scope="a c"`);
    expect(await challenge('/admin', {})).toBeUndefined();
  });
});

it('serves nothing without the option', async () => {
  await (await startApp({})).send(`GET ${WELL_KNOWN}`).expect(404);
});

it.each([
  [{ resource: '/mcp' }, 'resource must be an http or https URL'],
  [{ resource: 'https://api.example/#a' }, 'resource must be an http or https URL'],
  [{ authorizationServers: [] }, 'authorizationServers must not be empty'],
  [{ authorizationServers: 'https://auth.example' }, 'authorizationServers must be an array'],
  [{ scopes: ['read write'] }, 'scopes[0] must be one scope'],
])('stops start-up for %j', async (wrong, problem) => {
  const options = { protectedResource: { ...protectedResource, ...wrong } as any };
  expect(await startupProblems({ options })).toEqual([
    expect.stringContaining(`options.protectedResource.${problem}`),
  ]);
});
