import {
  Controller,
  Get,
  Module,
  Post,
  RequestMethod,
  Version,
  VERSION_NEUTRAL,
  VersioningType,
} from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import fc from 'fast-check';
import {
  AccessReport,
  Allow,
  allOf,
  anyOf,
  type AuthzOptions,
  BypassAuth,
  permission,
  Public,
  relation,
  role,
  Roles,
  type Rule,
} from 'nestjs-authz';
import { signedInAs, withTestSignIn } from 'nestjs-authz/testing';
import { io } from 'socket.io-client';
import { PLATFORMS, startApp, type TestApp } from '../../harness/app.js';
import { deviceAuth, DraftsController, PostRelations, PostsController, ROLES } from './blog.js';

describe('the report of a blog', () => {
  let app: TestApp;
  let report: AccessReport;
  beforeAll(async () => {
    app = await startApp({
      options: { roles: ROLES, authenticators: [deviceAuth] },
      controllers: [PostsController, DraftsController],
      providers: [PostRelations],
    });
    report = app.nest.get(AccessReport);
  });

  it('lists each endpoint with its handler and its rule in words', () => {
    expect(report.render('table')).toBe(
      `METHOD  PATH             HANDLER                   ACCESS
GET     /drafts          DraftsController.list     undeclared
GET     /posts           PostsController.list      permission posts:read
POST    /posts           PostsController.create    permission posts:create
DELETE  /posts/:id       PostsController.remove    role admin
PATCH   /posts/:id       PostsController.update    role admin or (permission posts:create and author of post)
GET     /posts/export    PostsController.export    scope export and role reader
GET     /posts/featured  PostsController.featured  public
GET     /posts/feed      PostsController.feed      public, sign-in optional
POST    /posts/hook      PostsController.hook      bypassed: signed by the sender
GET     /posts/log       PostsController.log       role auditor, via device
GET     /posts/mine      PostsController.mine      signed in

11 endpoints: 2 public, 1 bypassed, 1 undeclared
`,
    );
  });

  it('has the roles of the role map, then those that only a rule names', () => {
    expect(report.roles()).toEqual(['reader', 'editor', 'admin', 'auditor']);
  });

  it('says for each role what the guards then do', async () => {
    const conditions: Record<
      string,
      (role: string, route: string) => PromiseLike<{ ok: boolean }>
    > = {
      'if author of post': (role, route) => app.send(route, { sub: 'ann', roles: [role] }),
      'if scope export': (role, route) => app.send(route, { roles: [role], scope: 'export' }),
      'if via device': (role, route) => app.send(route).set('x-device', role),
    };
    const seen = new Set<string>();
    for (const endpoint of report.endpoints()) {
      const route = `${endpoint.method} ${endpoint.path.replace(':id', '1')}`;
      for (const role of report.roles()) {
        const answer = report.answer(endpoint, role);
        const alone = (await app.status(route, { roles: [role] })) < 300;
        const helped = [];
        for (const [condition, send] of alone ? [] : Object.entries(conditions)) {
          if ((await send(role, route)).ok) helped.push(condition);
        }
        expect([route, role, answer]).toEqual([route, role, alone ? 'yes' : (helped[0] ?? 'no')]);
        seen.add(answer);
      }
    }
    expect(seen).toEqual(new Set(['yes', 'no', ...Object.keys(conditions)]));
  });

  it('keeps to what one role reaches', () => {
    const { roles, endpoints } = JSON.parse(report.render('json', { role: 'editor' }));
    expect(roles).toEqual(['editor']);
    expect(endpoints.map(({ handler }: any) => handler.split('.')[1]).join(' ')).toBe(
      'list create update export featured feed hook mine',
    );
    expect(endpoints[2].roles).toEqual({ editor: 'if author of post' });
  });

  it('has a column a role in Markdown, with open endpoints in bold', () => {
    const lines = report.render('markdown').split('\n');
    expect(lines[2]).toBe(
      '| Endpoint | Handler | Access | `reader` | `editor` | `admin` | `auditor` |',
    );
    expect(lines).toContain(
      '| `GET /posts/featured` | `PostsController.featured` | **`public`** | yes | yes | yes | yes |',
    );
  });

  it('marks public, bypassed and undeclared rows in a page that fetches nothing', () => {
    const html = report.render('html');
    expect(Array.from(html.matchAll(/<tr class="(\w+)"/g), ([, flag]) => flag)).toEqual([
      'undeclared',
      'public',
      'public',
      'bypassed',
    ]);
    expect(html).toContain('<td class="if">if author of post</td>');
    expect(html).not.toMatch(/\b(src|href)=|url\(|@import/);
  });

  it('refuses a format that it does not have', () => {
    expect(() => report.render('constructor' as never)).toThrow(`'constructor' is not a format`);
  });
});

it('agrees with the guards on any rule of roles, permissions and a relation', async () => {
  const leaves = [
    ...['reader', 'editor', 'admin'].map((name) => role(name)),
    role('admin', 'editor'),
    permission('posts:read'),
    permission('posts:read', 'posts:create'),
    relation('post', 'author'),
  ];
  const { rule } = fc.letrec<{ rule: Rule }>((tie) => {
    const parts = fc.array(tie('rule'), { minLength: 1, maxLength: 3 });
    const groups = [anyOf, allOf].map((group) => parts.map((rules) => group(rules)));
    return { rule: fc.oneof({ maxDepth: 3 }, fc.constantFrom(...leaves), ...groups) };
  });
  const controllers = fc.sample(rule, { seed: 6, numRuns: 25 }).map((one, index) => {
    @Controller(`r${index}`)
    class Generated {
      @Allow(one) @Get(':id') get() {}
    }
    return Generated;
  });
  const app = await startApp({
    options: { roles: ROLES },
    controllers,
    providers: [PostRelations],
  });
  const report = app.nest.get(AccessReport);
  expect(report.endpoints()).toHaveLength(25);
  for (const endpoint of report.endpoints()) {
    for (const name of report.roles()) {
      const gets = async (sub: string) =>
        (await app.send(`GET ${endpoint.path}`, { sub, roles: [name] })).ok;
      const truth = (await gets('bob')) ? /^yes/ : (await gets('ann')) ? /^if .*author/ : /^no/;
      expect(report.answer(endpoint, name)).toMatch(truth);
    }
  }
});

it(`holds a gateway's message to the rule of its connection too, as the gateway does`, async () => {
  @Roles('reader')
  @WebSocketGateway()
  class Chat {
    @Roles('admin', 'editor') @SubscribeMessage('say') say() {
      return 'said';
    }
  }
  const app = await startApp({
    options: { roles: ROLES },
    providers: [Chat],
    override: withTestSignIn,
  });
  const report = app.nest.get(AccessReport);
  const say = report.endpoints().find(({ path }) => path === 'say')!;
  const truths = [];
  for (const name of report.roles()) {
    const socket = io(app.url, {
      extraHeaders: signedInAs({ roles: [name] }),
      reconnection: false,
    });
    truths.push(
      await new Promise((resolve) => {
        socket.on('connect_error', () => resolve('no')).on('exception', () => resolve('no'));
        socket.emit('say', 'hello', () => resolve('yes'));
      }),
    );
    socket.close();
  }
  expect(truths).toEqual(['no', 'yes', 'no']);
  expect(report.roles().map((name) => report.answer(say, name))).toEqual(truths);
});

it('shows what the endpoints and undeclared options make of an endpoint', async () => {
  @Controller('theirs')
  class Theirs {
    @Get() get() {}
  }
  const app = await startApp({
    options: { undeclared: 'authenticated', endpoints: [{ controller: Theirs, use: [Public()] }] },
    controllers: [Theirs, DraftsController],
  });
  const report = app.nest.get(AccessReport);
  expect(report.endpoints()).toMatchObject([
    { path: '/drafts', declared: false, description: 'signed in (undeclared)' },
    { path: '/theirs', declared: true, access: 'public' },
  ]);
  expect(report.answer(report.endpoints()[0]!, 'anyone')).toBe('yes');
  expect(await app.status('GET /drafts', {})).toBe(200);
});

it('says that the columns leave out impersonation, where the app has it', async () => {
  const notesOf = async (options: AuthzOptions) => {
    const { nest } = await startApp({ options: { roles: ROLES, ...options } });
    return JSON.parse(nest.get(AccessReport).render('json')).notes;
  };
  const users = { load: () => ({}) };
  expect(await notesOf({ users })).toEqual([]);
  expect(await notesOf({ users, impersonation: { allow: role('admin') } })).toEqual([
    expect.stringContaining('impersonates'),
  ]);
});

describe.each(PLATFORMS)('paths on %s', (platform) => {
  @Public()
  @Controller({ path: ['cats', 'kittens'], version: ['1', '2'] })
  class Cats {
    @Get(':id') one() {}
    @Version(VERSION_NEUTRAL) @Post() add() {}
  }
  @Module({ controllers: [Cats] })
  class ZooModule {}
  @Public()
  @Controller('health')
  class Health {
    @Get() get() {}
    @Post() post() {}
  }
  const spec = {
    platform,
    imports: [ZooModule, RouterModule.register([{ path: 'zoo', module: ZooModule }])],
    controllers: [Health],
  };

  it('are those that the app serves, with prefix, exclusions, versions and RouterModule', async () => {
    const app = await startApp({
      ...spec,
      beforeInit: (nest) =>
        nest
          .setGlobalPrefix('api', { exclude: [{ path: 'health', method: RequestMethod.GET }] })
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '3' }),
    });
    const endpoints = app.nest.get(AccessReport).endpoints();
    const routes = endpoints.map(({ method, path }) => `${method} ${path}`);
    expect(routes).toEqual([
      'GET /api/v1/zoo/cats/:id',
      'GET /api/v1/zoo/kittens/:id',
      'GET /api/v2/zoo/cats/:id',
      'GET /api/v2/zoo/kittens/:id',
      'POST /api/v3/health',
      'POST /api/zoo/cats',
      'POST /api/zoo/kittens',
      'GET /v3/health',
    ]);
    for (const route of routes) expect(await app.status(route)).toBeLessThan(300);
  });

  it('come with the host, and with a version that is not in the path', async () => {
    @Controller({ host: ['a.test', 'b.test'], version: '2' })
    class Hosted {
      @Roles('admin') @Get() home() {}
    }
    const app = await startApp({
      platform,
      controllers: [Hosted],
      beforeInit: (nest) => nest.enableVersioning({ type: VersioningType.HEADER, header: 'v' }),
    });
    expect(app.nest.get(AccessReport).endpoints()).toMatchObject([
      { path: '/', host: 'a.test', version: '2' },
      { path: '/', host: 'b.test', version: '2' },
    ]);
    await app.send('GET /').set({ host: 'b.test', v: '2' }).expect(401);
  });
});

describe(`the app's own text`, () => {
  const TEXT = '<img src=x> [a](b) `c` \\| \x1b[2J\n\u202e&amp;';
  let report: AccessReport;
  beforeAll(async () => {
    @Controller()
    class Odd {
      @BypassAuth(TEXT) @Get('a') a() {}
      @Roles(TEXT, '__proto__') @Get('b') b() {}
    }
    report = (await startApp({ controllers: [Odd] })).nest.get(AccessReport);
  });

  it.each(['table', 'markdown', 'html'] as const)('has no control character in %s', (format) => {
    expect(report.render(format).replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    expect(report.render(format)).toContain('\\u001b[2J\\u000a\\u202e');
  });

  it('makes no tag or entity in HTML', () => {
    expect(report.render('html')).not.toMatch(/<img|&amp;/);
  });

  it('stays within its code span and its cell in Markdown', () => {
    expect(report.render('markdown').split('\n')[4]).toBe(
      '| `GET /a` | `Odd.a` | **`` bypassed: <img src=x> [a](b) `c` \\u005c\\| \\u001b[2J\\u000a\\u202e&amp; ``** | yes | yes |',
    );
  });

  it('comes back from JSON as it was', () => {
    const [first, second] = JSON.parse(report.render('json')).endpoints;
    expect(first.reason).toBe(TEXT);
    expect(Object.keys(second.roles)).toEqual([TEXT, '__proto__']);
  });
});
