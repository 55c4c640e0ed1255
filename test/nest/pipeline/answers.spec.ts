import {
  type ArgumentsHost,
  Catch,
  Controller,
  Get,
  HttpException,
  Patch,
  Post,
  UnauthorizedException,
} from '@nestjs/common';
import {
  Allow,
  anyOf,
  AuthUnavailableError,
  byField,
  check,
  CurrentUser,
  Permissions,
  Public,
  relation,
  Relations,
  RelationsOf,
  Resource,
  role,
  Scopes,
} from 'nestjs-authz';
import { PLATFORMS, startApp, type TestApp } from '../../harness/app.js';
import { secondsFromNow, tokenFor } from '../../harness/tokens.js';

@RelationsOf('post')
class PostRelations {
  load(id: string) {
    if (id === 'broken') throw new Error('the database is down');
    return id === '1' ? { id, authorId: 'ann' } : null;
  }
  relations = {
    author: byField('authorId'),
    cursed: () => Promise.reject(new HttpException('no tea', 418)),
  };
}

@Controller('posts')
class PostsController {
  @Public() @Get('featured') featured() {}
  @Get('drafts') drafts() {}
  @Scopes('posts.export') @Get('export') export() {}
  @Allow(check('broken', () => JSON.parse('{'))) @Get('check') check() {}
  @Relations('post', 'author', { id: (call) => call.query.id }) @Get('by-query') byQuery() {}
  @Relations('post', 'cursed') @Get(':id/cursed') cursed() {}
  @Permissions('posts:create') @Post() create(@CurrentUser('id') authorId: string) {
    return { authorId };
  }
  @Allow(anyOf(role('admin'), relation('post', 'author')))
  @Patch(':id')
  update(@Resource('post') post: object) {
    return post;
  }
}

const blog = { controllers: [PostsController], providers: [PostRelations] };
const roles = { editor: ['posts:create'], admin: ['*'] };
const ann = { sub: 'ann', roles: ['editor'] };
const bob = { sub: 'bob' };

describe.each(PLATFORMS)('answers on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      ...blog,
      platform,
      options: { roles },
      beforeInit: (nest) => nest.enableCors(),
    });
  });

  it('serves a public route, whatever credentials come with it', async () => {
    expect(await app.status('GET /posts/featured')).toBe(200);
    expect(await app.status('GET /posts/featured', 'garbage')).toBe(200);
  });

  it('serves the author and an admin, and hands the handler its post', async () => {
    await app.send('POST /posts', ann).expect(201, { authorId: 'ann' });
    await app.send('PATCH /posts/1', ann).expect(200, { id: '1', authorId: 'ann' });
    await app
      .send('PATCH /posts/1', { roles: ['admin'] })
      .expect(200, { id: '1', authorId: 'ann' });
  });

  const invalid = 'Bearer error="invalid_token"';
  it.each([
    ['PATCH /posts/1', undefined, 401, 'Unauthorized', 'credentials_missing', 'Bearer realm="api"'],
    ['PATCH /posts/1', 'a.b.c', 401, 'Unauthorized', 'credentials_invalid', invalid],
    ['PATCH /posts/1', { exp: secondsFromNow(-1) }, 401, 'Unauthorized', 'token_expired', invalid],
    ['PATCH /posts/1', bob, 403, 'Forbidden', 'forbidden', undefined],
    ['POST /posts', bob, 403, 'Forbidden', 'forbidden', undefined],
    [
      'GET /posts/export',
      bob,
      403,
      'Forbidden',
      'insufficient_scope',
      'Bearer error="insufficient_scope"',
    ],
    ['GET /posts/by-query', ann, 400, 'Bad Request', 'resource_id_invalid', undefined],
    ['PATCH /posts/2', ann, 404, 'Not Found', 'resource_not_found', undefined],
    ['PATCH /posts/2', { roles: ['admin'] }, 404, 'Not Found', 'resource_not_found', undefined],
    [
      'GET /posts/drafts',
      undefined,
      401,
      'Unauthorized',
      'credentials_missing',
      'Bearer realm="api"',
    ],
    [
      'GET /posts/drafts',
      { roles: ['admin'] },
      500,
      'Internal Server Error',
      'endpoint_undeclared',
      undefined,
    ],
  ])(
    '%s by %j is %i %s, with the code %s',
    async (route, caller, statusCode, error, code, challenge) => {
      expect(await app.status(route, caller)).toBe(statusCode);
      const { body, headers } = await app.send(route, caller);
      expect(body).toEqual({ statusCode, error, code, message: expect.any(String) });
      expect(headers['www-authenticate']).toBe(challenge);
    },
  );

  it('names a forgotten route at start-up and to a signed-in caller, never to an anonymous one', async () => {
    const message = 'Missing @Public() or @Permissions() on PostsController.drafts';
    expect(app.logs).toContainEqual(
      expect.stringContaining(`error: GET /posts/drafts: ${message}`),
    );
    expect((await app.send('GET /posts/drafts', ann)).body.message).toContain(message);
    expect((await app.send('GET /posts/drafts')).text).not.toContain('PostsController');
  });

  it('tells the log what was missing, and the caller nothing; and neither the token', async () => {
    const token = tokenFor(bob);
    const { text } = await app.send('PATCH /posts/1', token).expect(403);
    expect(text).not.toMatch(/admin|author/);
    expect(app.logs.at(-1)).toBe(
      `debug: PostsController.update denied to 'bob': forbidden: needs role admin or author of post`,
    );
    expect(app.logs.join()).not.toContain(token.split('.')[2]);
  });

  it(`passes on what the app's loader, relation or check throws`, async () => {
    expect(await app.status('PATCH /posts/broken', ann)).toBe(500);
    expect(await app.status('GET /posts/1/cursed', ann)).toBe(418);
    expect(await app.status('GET /posts/check', ann)).toBe(500);
  });

  it('leaves a CORS preflight and an unknown path alone, and guards HEAD like GET', async () => {
    await app
      .send('OPTIONS /posts/1')
      .set('Origin', 'https://app.example')
      .set('Access-Control-Request-Method', 'PATCH')
      .expect(204);
    expect(await app.status('GET /nowhere')).toBe(404);
    expect(await app.status('HEAD /posts/export')).toBe(401);
    expect(await app.status('HEAD /posts/export', bob)).toBe(403);
    expect(await app.status('HEAD /posts/export', { scope: 'posts.export' })).toBe(200);
  });

  it('answers 503 when an authenticator cannot tell', async () => {
    const authenticate = () => Promise.reject(new AuthUnavailableError());
    const down = await startApp({
      ...blog,
      platform,
      options: { roles, authenticators: [{ name: 'down', authenticate }] },
    });
    expect((await down.send('POST /posts', 'opaque').expect(503)).body.code).toBe(
      'auth_unavailable',
    );
    expect(down.ran).toEqual([]);
    expect(await down.status('POST /posts', ann)).toBe(201);
  });

  it(`throws Nest's own exceptions, so that the app's filters catch them`, async () => {
    @Catch(UnauthorizedException)
    class LoginFilter {
      catch(_error: unknown, host: ArgumentsHost) {
        host.switchToHttp().getResponse().status(401).send({ login: '/login' });
      }
    }
    const filtered = await startApp({
      ...blog,
      platform,
      beforeInit: (nest) => nest.useGlobalFilters(new LoginFilter()),
    });
    await filtered.send('POST /posts').expect(401, { login: '/login' });
  });

  it('throws what mapError gives, and its own exception where that gives nothing', async () => {
    const mapped = await startApp({
      ...blog,
      platform,
      options: {
        mapError: (denial) =>
          denial.status === 403 ? new HttpException({ denial }, 404) : undefined,
      },
    });
    await mapped.send('POST /posts', bob).expect(404, {
      denial: {
        code: 'forbidden',
        status: 403,
        message: 'You are not allowed to do this',
        transport: 'http',
      },
    });
    expect(await mapped.status('POST /posts')).toBe(401);
    expect(mapped.ran).toEqual([]);
  });
});
