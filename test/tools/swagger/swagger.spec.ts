import { All, Controller, Get, Post, Version, VersioningType } from '@nestjs/common';
import {
  ApiOperation,
  ApiResponse,
  ApiSecurity,
  DocumentBuilder,
  type OpenAPIObject,
  type SwaggerDocumentOptions,
  SwaggerModule,
} from '@nestjs/swagger';
import { Validator } from '@seriousme/openapi-schema-validator';
import {
  Authenticated,
  AuthenticateWith,
  BypassAuth,
  fromBearer,
  fromCookie,
  fromQuery,
  Public,
  Roles,
} from 'nestjs-authz';
import { withAccess } from 'nestjs-authz/swagger';
import { type AppSpec, startApp, type TestApp } from '../../harness/app.js';
import { SECRET } from '../../harness/tokens.js';
import {
  deviceAuth,
  DraftsController,
  PostRelations,
  PostsController,
  ROLES,
} from '../report/blog.js';

const BLOG: AppSpec = {
  options: { roles: ROLES, authenticators: [deviceAuth] },
  controllers: [PostsController, DraftsController],
  providers: [PostRelations],
};

function documentOf(
  app: TestApp,
  builder = new DocumentBuilder(),
  options?: SwaggerDocumentOptions,
): OpenAPIObject {
  return withAccess(app.nest, SwaggerModule.createDocument(app.nest, builder.build(), options));
}

async function expectValid(document: OpenAPIObject) {
  expect(await new Validator().validate(JSON.parse(JSON.stringify(document)))).toEqual({
    valid: true,
  });
}

/** `GET /posts: jwt | 200 401 | signed in` for each operation. */
function summary({ paths }: OpenAPIObject): string[] {
  return Object.entries(paths).flatMap(([path, item]) =>
    Object.entries<any>(item).map(([method, { security, responses, description }]) => {
      const schemes = security?.map((one: object) => Object.keys(one)[0] ?? 'anonymous').join(' ');
      const words = description?.replace('**Access:** ', '').replaceAll('`', '');
      return `${method.toUpperCase()} ${path}: ${schemes || 'none'} | ${Object.keys(responses).join(' ')} | ${words}`;
    }),
  );
}

describe('the document of a blog', () => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp(BLOG);
  });

  it('has the security, the refusals and the rule of each operation, and is valid', async () => {
    const document = documentOf(app);
    expect(summary(document)).toEqual([
      'GET /posts/featured: none | 200 | public',
      'GET /posts/feed: anonymous jwt | 200 401 | public, sign-in optional',
      'GET /posts/mine: jwt | 200 401 | signed in',
      'GET /posts/export: jwt | 200 401 403 | scope export and role reader',
      'GET /posts/log: device | 200 401 403 | role auditor, via device',
      'GET /posts: jwt | 200 401 403 | permission posts:read',
      'POST /posts: jwt | 201 401 403 | permission posts:create',
      'POST /posts/hook: none | 201 | bypassed: signed by the sender',
      'PATCH /posts/{id}: jwt | 200 401 403 | role admin or (permission posts:create and author of post)',
      'DELETE /posts/{id}: jwt | 200 401 403 | role admin',
      'GET /drafts: jwt | 200 401 | undeclared',
    ]);
    expect(document.components?.securitySchemes).toEqual({
      jwt: { type: 'http', scheme: 'bearer' },
      device: { type: 'apiKey', in: 'header', name: 'x-device' },
    });
    await expectValid(document);
  });

  it('lists every 401 and 403 that the app gives', async () => {
    for (const [path, item] of Object.entries(documentOf(app).paths)) {
      for (const [method, { responses, security }] of Object.entries<any>(item)) {
        const route = `${method} ${path.replace('{id}', '1')}`;
        const anonymous = await app.send(route);
        expect(anonymous.ok).toBe(security.length === 0 || !Object.keys(security[0])[0]);
        for (const caller of ['broken', {}]) {
          const { status } = await app.send(route, caller);
          if (status !== 500) expect(responses).toHaveProperty(String(status));
        }
      }
    }
  });

  it(`uses the app's own scheme, and lifts a global requirement from public operations`, () => {
    const builder = new DocumentBuilder().addBearerAuth().addSecurityRequirements('bearer');
    const { paths, components } = documentOf(app, builder);
    expect(Object.keys(components!.securitySchemes!)).toEqual(['bearer', 'device']);
    expect(paths['/posts']!.get!.security).toEqual([{ bearer: [] }]);
    expect(paths['/posts/featured']!.get!.security).toEqual([]);
  });

  it('uses an OAuth flow that has the name of the authenticator', async () => {
    const flows = { clientCredentials: { tokenUrl: 'https://id.example.com/token', scopes: {} } };
    const document = documentOf(
      app,
      new DocumentBuilder().addOAuth2({ type: 'oauth2', flows }, 'jwt'),
    );
    expect(document.paths['/posts']!.get!.security).toEqual([{ jwt: [] }]);
    expect(document.components!.securitySchemes!.jwt).toMatchObject({ type: 'oauth2' });
    await expectValid(document);
  });

  it('is the same after a second call', () => {
    expect(withAccess(app.nest, documentOf(app))).toEqual(documentOf(app));
  });

  it('warns of an operation that no controller serves, and leaves it', () => {
    const document = withAccess(app.nest, { paths: { '/other': { get: {}, parameters: [] } } });
    expect(document.paths).toEqual({ '/other': { get: {}, parameters: [] } });
    expect(app.logs.at(-1)).toMatch(/^warn: withAccess\(\) .* GET \/other\.$/);
  });
});

it.each([false, true])(
  'finds handlers whatever their operationId, prefix, version and paths (ignoreGlobalPrefix: %s)',
  async (ignoreGlobalPrefix) => {
    class Base {
      @Get(['one/:id', 'uno/:key']) one() {}
    }
    @Public()
    @Controller('open')
    class Open extends Base {}
    @Roles('admin')
    @Controller('shut')
    class Shut extends Base {
      @ApiOperation({ operationId: 'Open_one' }) @Version(['1', '2']) @Post() add() {}
    }
    const app = await startApp({
      controllers: [Open, Shut],
      beforeInit: (nest) =>
        nest
          .setGlobalPrefix('api', { exclude: ['open/uno/:key'] })
          .enableVersioning({ type: VersioningType.URI }),
    });
    const options = { ignoreGlobalPrefix, operationIdFactory: () => 'same' };
    const api = ignoreGlobalPrefix ? '' : '/api';
    expect(summary(documentOf(app, undefined, options))).toEqual([
      `GET ${api}/open/one/{id}: none | 200 | public`,
      `GET /open/uno/{key}: none | 200 | public`,
      `POST ${api}/v1/shut: jwt | 201 401 403 | role admin`,
      `POST ${api}/v2/shut: jwt | 201 401 403 | role admin`,
      `GET ${api}/shut/one/{id}: jwt | 200 401 403 | role admin`,
      `GET ${api}/shut/uno/{key}: jwt | 200 401 403 | role admin`,
    ]);
  },
);

it.each(
  process.env.NEST_MAJOR === '10'
    ? ([
        ['express', ['', 'a/*', 'b/:id?', 'c/:id(\\d+)', 'd/:from-:to', 'e/:rest*']],
        ['fastify', ['a/*', 'b/:id?', 'c/:id(^\\d+)']],
      ] as const)
    : ([
        [
          'express',
          ['', 'a/*', 'b{/:id}', 'c/*rest', 'd/:from-:to', 'e/{*rest}', 'f\\:do', 'g/*/h'],
        ],
        ['fastify', ['a/*', 'c/:id(^\\d+)', 'f::do']],
      ] as const),
)('finds wildcards, optional parts, patterns and @All on %s', async (platform, paths) => {
  @Roles('admin')
  @Controller()
  class Odd {
    @Get([...paths]) get() {}
    @All('all') all() {}
  }
  const lines = summary(documentOf(await startApp({ platform, controllers: [Odd] })));
  expect(lines.length).toBeGreaterThan(paths.length);
  expect(lines.filter((line) => !/: jwt \| .*401 403 \| role admin$/.test(line))).toEqual([]);
});

it('makes credentials optional where only some routes behind one operation ask for them', async () => {
  @Controller('same')
  class Same {
    @Version('1') @Roles('admin') @Get() first() {}
    @Version('2') @Public() @Get() second() {}
  }
  const app = await startApp({
    controllers: [Same],
    beforeInit: (nest) => nest.enableVersioning({ type: VersioningType.HEADER, header: 'v' }),
  });
  expect(summary(documentOf(app))).toEqual([
    'GET /same: anonymous jwt | 200 401 403 | role admin at GET /same (version 1); public at GET /same (version 2)',
  ]);
  await app.send('GET /same').set('v', '1').expect(401);
  await app.send('GET /same').set('v', '2').expect(200);
});

it(`keeps the app's descriptions and responses, and the security of a bypassed operation`, async () => {
  @Controller()
  class Own {
    @ApiOperation({ description: 'Lists things.' })
    @ApiResponse({ status: 403, description: 'Ours' })
    @ApiSecurity('stale')
    @Roles('admin')
    @Get('a')
    a() {}
    @ApiSecurity('signature') @BypassAuth() @Get('b') b() {}
    @ApiSecurity('stale') @Public() @Get('c') c() {}
  }
  const { paths } = documentOf(await startApp({ controllers: [Own] }));
  expect(paths['/a']!.get).toMatchObject({
    description: 'Lists things.\n\n**Access:** `role admin`',
    responses: { 403: { description: 'Ours' } },
    security: [{ jwt: [] }],
  });
  expect(paths['/b']!.get!.security).toEqual([{ signature: [] }]);
  expect(paths['/c']!.get!.security).toEqual([]);
});

describe('an app with several ways to sign in', () => {
  @Authenticated()
  @Controller()
  class Ways {
    @Get() get() {}
    @Post() post() {}
    @AuthenticateWith('my sso') @Get('sso') sso() {}
  }
  const options = {
    jwt: { secret: SECRET, from: [fromBearer(), fromCookie('token'), fromQuery('t')] },
    authenticators: [{ name: 'my sso', default: false, authenticate: () => undefined }],
  };

  it('has a scheme for each source, one for an authenticator with none, and 403 on a write by cookie', async () => {
    const document = documentOf(await startApp({ options, controllers: [Ways] }));
    expect(summary(document)).toEqual([
      'GET /: jwt jwt-2 jwt-3 | 200 401 | signed in',
      'POST /: jwt jwt-2 jwt-3 | 201 401 403 | signed in',
      'GET /sso: my_sso | 200 401 | signed in, via my sso',
    ]);
    expect(document.components!.securitySchemes).toMatchObject({
      'jwt-2': { type: 'apiKey', in: 'cookie', name: 'token' },
      'jwt-3': { type: 'apiKey', in: 'query', name: 't' },
      my_sso: { type: 'http', description: expect.stringContaining('not documented') },
    });
    await expectValid(document);
  });

  it('has 403 wherever a tenant may refuse the caller', async () => {
    const tenants = { of: () => 'acme', grants: () => null };
    const app = await startApp({ options: { ...options, tenants }, controllers: [Ways] });
    expect(summary(documentOf(app))[0]).toContain('200 401 403');
    expect(await app.status('GET /', {})).toBe(403);
  });
});
