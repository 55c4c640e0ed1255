import { applyDecorators, Controller, Get, Module, type Type } from '@nestjs/common';
import {
  Allow,
  allOf,
  anyOf,
  Authenticated,
  AuthenticateWith,
  BypassAuth,
  check,
  CurrentUser,
  OptionalAuth,
  permission,
  Permissions,
  Public,
  role,
  Roles,
  Scopes,
  self,
} from 'nestjs-authz';
import { startApp, startupProblems } from '../../harness/app.js';

/** A controller with one route, `GET /`. Decorators are listed as they would be written, top first. */
function controller(onClass: ClassDecorator[], onHandler: MethodDecorator[]): Type {
  @Controller()
  class Subject {
    handle() {}
  }
  const descriptor = Object.getOwnPropertyDescriptor(Subject.prototype, 'handle')!;
  const decorated = Reflect.decorate(
    [Get(), ...onHandler],
    Subject.prototype,
    'handle',
    descriptor,
  );
  Object.defineProperty(Subject.prototype, 'handle', decorated);
  return Reflect.decorate(onClass, Subject) as Type;
}

/** Swaps the method for a wrapper that has neither its metadata nor its name. */
const Traced: MethodDecorator = (_target, _key, descriptor: PropertyDescriptor) => {
  const original = descriptor.value;
  descriptor.value = function traced(...args: unknown[]) {
    return original.apply(this, args);
  };
};

enum Level {
  Guest,
  Staff,
}
const admin = { roles: ['admin'] };
const nobody = {};
type Row = [
  string,
  ClassDecorator[],
  MethodDecorator[],
  ...[caller: object | string | undefined, status: number][],
];

describe('declarations', () => {
  const rows: Row[] = [
    [
      '@OptionalAuth lets anyone in, but for bad credentials',
      [],
      [OptionalAuth()],
      [undefined, 200],
      [nobody, 200],
      ['bad', 401],
    ],
    [
      'a role may hold a space',
      [],
      [Roles('team lead')],
      [{ role: 'team lead' }, 200],
      [{ role: 'team' }, 403],
    ],
    [
      `a handler's decorator replaces its like on the class, beside another`,
      [Roles('admin')],
      [Roles('support'), Scopes('s')],
      [{ role: 'support', scope: 's' }, 200],
      [{ role: 'admin', scope: 's' }, 403],
    ],
    [
      '@AuthenticateWith stands beside @OptionalAuth',
      [],
      [AuthenticateWith('jwt'), OptionalAuth()],
      [undefined, 200],
      ['bad', 401],
    ],
    ['@Authenticated needs a caller', [], [Authenticated()], [nobody, 200], [undefined, 401]],
    [
      '@BypassAuth reads no credentials',
      [Roles('admin')],
      [BypassAuth('signed link')],
      [undefined, 200],
      ['bad', 200],
    ],
    ['@Roles needs any', [], [Roles('a', 'b')], [{ roles: ['b'] }, 200], [{ roles: ['c'] }, 403]],
    [
      '@Permissions needs all',
      [],
      [Permissions(['a', 'b'])],
      [{ permissions: ['b', 'a'] }, 200],
      [{ permissions: ['a'] }, 403],
    ],
    [
      '@Scopes needs all, exactly, and no role grants one',
      [],
      [Scopes('a:x', 'b')],
      [{ scope: 'b a:x' }, 200],
      [{ scope: 'a:x' }, 403],
      [{ scope: '* a:* b' }, 403],
      [{ ...admin, permissions: ['a:x', 'b'] }, 403],
    ],
    ['names are case-sensitive', [], [Roles('admin')], [admin, 200], [{ roles: ['Admin'] }, 403]],
    [
      'a numeric enum member is a name, 0 too',
      [],
      [Roles(Level.Guest)],
      [{ roles: [0] }, 200],
      [{ role: '0' }, 200],
      [{ roles: [1] }, 403],
    ],
    [
      'a role claim may be one string, and never matches by part',
      [],
      [Roles('admin')],
      [{ roles: 'admin' }, 200],
      [{ roles: 'superadmin' }, 403],
    ],
    [
      'a role named like a property of Object grants nothing',
      [],
      [Permissions('a')],
      [admin, 200],
      [{ roles: ['constructor'] }, 403],
      [{ roles: ['__proto__'] }, 403],
      [{ roles: ['toString'] }, 403],
    ],
    [
      'a granted wildcard covers what starts with it',
      [],
      [Permissions('posts:tags:add')],
      [{ permissions: ['posts:*'] }, 200],
      [{ permissions: ['posts:tags:*'] }, 200],
      [admin, 200],
      [{ permissions: ['post:*', 'posts*', 'posts', '*:tags:add', 'posts:tags:add:*'] }, 403],
    ],
    [
      'a required name is never a pattern',
      [],
      [Permissions('posts:*')],
      [{ permissions: ['posts:*'] }, 200],
      [{ permissions: ['posts:read'] }, 403],
    ],
    [
      'a wildcard is no role',
      [],
      [Roles('editor')],
      [{ roles: ['editor'] }, 200],
      [{ roles: ['*', 'admin'] }, 403],
    ],
    [
      'anyOf with no token is 401, not 403',
      [],
      [Allow(anyOf(role('a'), permission('b')))],
      [undefined, 401],
      [nobody, 403],
      [{ permissions: 'b' }, 200],
    ],
    [
      'groups nest',
      [],
      [Allow(allOf(role('a'), anyOf([role('b'), role('c')])))],
      [{ roles: ['a', 'c'] }, 200],
      [{ roles: ['b', 'c'] }, 403],
      [{ roles: ['a'] }, 403],
    ],
    [
      'a check passes only on true',
      [],
      [Allow(check('ok', ({ principal }) => principal.claims.ok as boolean))],
      [{ ok: true }, 200],
      [{ ok: 'true' }, 403],
      [{ ok: 1 }, 403],
      [{ ok: {} }, 403],
      [nobody, 403],
    ],
    [
      'an async check passes only on true',
      [],
      [
        Allow(
          check(
            'ok',
            async ({ principal, call }) =>
              call?.type === 'http' && (principal.claims.ok as boolean),
          ),
        ),
      ],
      [{ ok: true }, 200],
      [{ ok: 'yes' }, 403],
      [{ ok: false }, 403],
    ],
    ['a class rule covers its handlers', [Roles('admin')], [], [admin, 200], [nobody, 403]],
    [
      `the same decorator on a handler replaces its class's`,
      [Roles('admin')],
      [Roles('support')],
      [{ roles: ['support'] }, 200],
      [admin, 403],
    ],
    [
      'different decorators must all hold',
      [Roles('staff')],
      [Permissions('a')],
      [{ permissions: ['a'] }, 403],
      [{ roles: ['staff'] }, 403],
      [{ roles: ['staff'], permissions: ['a'] }, 200],
    ],
    [
      'a decorator stacked twice must hold twice',
      [],
      [Roles('a'), Roles('b')],
      [{ roles: ['a', 'b'] }, 200],
      [{ roles: ['a'] }, 403],
      [{ roles: ['b'] }, 403],
    ],
    [
      'so on a class',
      [Roles('a'), Roles('b')],
      [],
      [{ roles: ['a', 'b'] }, 200],
      [{ roles: ['a'] }, 403],
      [{ roles: ['b'] }, 403],
    ],
    [
      'a rule on a handler closes a public class',
      [Public()],
      [Roles('admin')],
      [undefined, 401],
      [nobody, 403],
      [admin, 200],
    ],
    ['and an optional one', [OptionalAuth()], [Roles('admin')], [undefined, 401], [admin, 200]],
    ['and a bypassed one', [BypassAuth()], [Roles('admin')], [undefined, 401], [admin, 200]],
    [
      `@Public on a handler replaces all of its class's`,
      [Roles('a'), Scopes('b')],
      [Public()],
      [undefined, 200],
    ],
    [
      `so does @Authenticated`,
      [Roles('a'), Scopes('b')],
      [Authenticated()],
      [nobody, 200],
      [undefined, 401],
    ],
    [
      '@Authenticated beside a rule keeps the rule',
      [Scopes('b')],
      [Authenticated(), Roles('admin')],
      [admin, 200],
      [nobody, 403],
    ],
    [
      'composed decorators work',
      [],
      [applyDecorators(Roles('a'), Scopes('b'))],
      [{ role: 'a', scp: ['b'] }, 200],
      [{ role: 'a' }, 403],
    ],
    [
      'a wrapper above a rule does not drop it',
      [Public()],
      [Traced, Roles('admin')],
      [admin, 200],
      [nobody, 403],
      [undefined, 401],
    ],
    [
      'nor does one below it',
      [Public()],
      [Roles('admin'), Traced],
      [admin, 200],
      [nobody, 403],
      [undefined, 401],
    ],
    [
      'nor one between two rules',
      [],
      [Roles('a'), Traced, Roles('b')],
      [{ roles: ['a', 'b'] }, 200],
      [{ roles: ['a'] }, 403],
      [{ roles: ['b'] }, 403],
    ],
  ];

  it.each(rows)('%s', async (_name, onClass, onHandler, ...calls) => {
    const app = await startApp({
      controllers: [controller(onClass, onHandler)],
      options: { roles: { admin: ['*'] } },
    });
    for (const [caller, status] of calls)
      expect([caller, await app.status('GET /', caller)]).toEqual([caller, status]);
  });

  it('self() compares a path parameter with the caller, and never the query', async () => {
    @Controller()
    class Users {
      @Allow(self()) @Get('users/:id') user() {}
      @Allow(self('userId')) @Get('users/:userId/keys/:id') key() {}
    }
    const app = await startApp({ controllers: [Users] });
    expect(await app.status('GET /users/7', { sub: 7 })).toBe(200);
    expect(await app.status('GET /users/8?id=7', { sub: 7 })).toBe(403);
    expect(await app.status('GET /users/7/keys/8', { sub: 7 })).toBe(200);
    expect(await app.status('GET /users/8/keys/7', { sub: 7 })).toBe(403);
  });
});

describe('inheritance', () => {
  class Base {
    @Get('list') list() {}
    @Roles('admin') @Get('purge') purge() {}
  }

  it('keeps the class rule of each controller that inherits a handler', async () => {
    @Roles('a')
    @Controller('a')
    class A extends Base {}
    @Roles('b')
    @Controller('b')
    class B extends Base {}
    @Permissions('p')
    @Controller('c')
    class C extends A {}
    const app = await startApp({ controllers: [A, B, C] });
    expect(await app.status('GET /a/list', { role: 'a' })).toBe(200);
    expect(await app.status('GET /b/list', { role: 'a' })).toBe(403);
    expect(await app.status('GET /b/list', { role: 'b' })).toBe(200);
    expect(await app.status('GET /a/list', { role: 'b' })).toBe(403);
    expect(await app.status('GET /c/list', { role: 'a', permissions: 'p' })).toBe(200);
    expect(await app.status('GET /c/list', { role: 'a' })).toBe(403);
    expect(await app.status('GET /c/list', { permissions: 'p' })).toBe(403);
  });

  it(`keeps the parent's rule on an override that declares nothing, and not on one that declares`, async () => {
    @Public()
    @Controller('silent')
    class Silent extends Base {
      @Get('purge') override purge() {}
    }
    @Controller('own')
    class Own extends Base {
      @Permissions('purge') @Get('purge') override purge() {}
    }
    const app = await startApp({ controllers: [Silent, Own] });
    expect(await app.status('GET /silent/list')).toBe(200);
    expect(await app.status('GET /silent/purge')).toBe(401);
    expect(await app.status('GET /silent/purge', nobody)).toBe(403);
    expect(await app.status('GET /silent/purge', admin)).toBe(200);
    expect(await app.status('GET /own/purge', { permissions: 'purge' })).toBe(200);
    expect(await app.status('GET /own/purge', admin)).toBe(403);
  });

  it('keeps the rule of a method that a mixin copied, or that was bound to its instance', async () => {
    @Public()
    @Controller('mixed')
    class Mixed {}
    Object.defineProperty(
      Mixed.prototype,
      'purge',
      Object.getOwnPropertyDescriptor(Base.prototype, 'purge')!,
    );
    @Public()
    @Controller('bound')
    class Bound extends Base {
      constructor() {
        super();
        this.purge = this.purge.bind(this);
      }
    }
    const app = await startApp({ controllers: [Mixed, Bound] });
    for (const route of ['GET /mixed/purge', 'GET /bound/purge']) {
      expect(await app.status(route, nobody)).toBe(403);
      expect(await app.status(route, admin)).toBe(200);
    }
  });

  it('serves no one when a handler cannot be traced to its method', async () => {
    @Public()
    @Controller()
    class Swapped extends Base {
      constructor() {
        super();
        this.purge = function mystery() {};
      }
    }
    const app = await startApp({ controllers: [Swapped] });
    expect(await app.status('GET /list')).toBe(200);
    expect(await app.status('GET /purge', admin)).toBe(500);
    expect(app.logs.join()).toContain(`Swapped: cannot tell which method the handler 'mystery' is`);
  });
});

describe('the endpoints option', () => {
  @Controller('health')
  class Health {
    @Get() check() {}
    @Get('deep') deep() {}
  }
  @Controller('metrics')
  class Metrics {
    @Get() all() {}
  }
  @Module({ controllers: [Health, Metrics] })
  class Foreign {}

  it('opens one handler of a foreign class, and leaves its neighbours and other apps closed', async () => {
    const app = await startApp({
      imports: [Foreign],
      options: { endpoints: [{ controller: Health, handler: 'check', use: [Public()] }] },
    });
    expect(await app.status('GET /health')).toBe(200);
    expect(await app.status('GET /health/deep')).toBe(401);
    expect(await app.status('GET /metrics', admin)).toBe(500);
    expect(await (await startApp({ imports: [Foreign] })).status('GET /health')).toBe(401);
  });

  it('declares for a whole class, with the precedence of decorators', async () => {
    const endpoints = [
      { controller: Health, use: [applyDecorators(Roles('ops'), Scopes('health'))] },
      { controller: Health, handler: 'deep', use: [Roles('admin')] },
    ];
    const app = await startApp({ imports: [Foreign], options: { endpoints } });
    expect(await app.status('GET /health', { role: 'ops', scope: 'health' })).toBe(200);
    expect(await app.status('GET /health', { role: 'ops' })).toBe(403);
    expect(await app.status('GET /health/deep', { role: 'ops', scope: 'health' })).toBe(403);
    expect(await app.status('GET /health/deep', { ...admin, scope: 'health' })).toBe(200);
  });

  it.each([
    [Permissions('x'), [403, 403, 200]],
    [Roles('ops'), [403, 200, 200]],
    [Authenticated(), [200, 200, 200]],
  ])(`lays an entry over the handler's own rule (%#)`, async (decorator, expected) => {
    const subject = controller([], [Roles('admin')]);
    const endpoints = [{ controller: subject, handler: 'handle', use: [decorator] }];
    const app = await startApp({ controllers: [subject], options: { endpoints } });
    expect([
      await app.status('GET /', admin),
      await app.status('GET /', { roles: ['ops'], permissions: ['x'] }),
      await app.status('GET /', { roles: ['ops', 'admin'], permissions: ['x'] }),
    ]).toEqual(expected);
  });

  it.each([
    [
      { controller: Health, handler: 'chek', use: [Public()] },
      `options.endpoints[0]: Health has no method 'chek'. Known: check, deep.`,
    ],
    [
      { controller: class Absent {}, use: [Public()] },
      'options.endpoints[0]: Absent is in no module of this app',
    ],
    [
      { controller: Health, handler: undefined, use: [Public()] },
      'options.endpoints[0].handler is undefined',
    ],
    [
      { controller: Health, method: 'check', use: [Public()] },
      'options.endpoints[0].method is not an option',
    ],
    [
      { controller: Health, use: [Public] },
      'options.endpoints[0].use[0] must be a called decorator',
    ],
    [
      { controller: Health, use: [Get()] },
      'options.endpoints[0].use[0] must be a called decorator',
    ],
    [{ controller: Health, use: [] }, 'options.endpoints[0].use must not be empty'],
    [{ controller: undefined, use: [Public()] }, 'options.endpoints[0].controller must be a class'],
  ])('refuses to start on a wrong entry (%#)', async (entry: any, problem) => {
    expect(await startupProblems({ imports: [Foreign], options: { endpoints: [entry] } })).toEqual([
      expect.stringContaining(problem),
    ]);
  });
});

it('keeps the rule of a method whose override only picks authenticators', async () => {
  @Public()
  @Controller()
  class Child extends controller([], [Roles('admin')]) {
    @AuthenticateWith('jwt') @Get() handle() {}
  }
  const app = await startApp({ controllers: [Child] });
  expect([await app.status('GET /', admin), await app.status('GET /', nobody)]).toEqual([200, 403]);
});

it('serves no one where two methods with their own rules are one function', async () => {
  @Controller()
  class Twins {
    @Public() @Get('open') open() {}
    @Roles('admin') closed() {}
  }
  expect(await (await startApp({ controllers: [Twins] })).status('GET /open')).toBe(200);
  Twins.prototype.closed = Twins.prototype.open;
  const app = await startApp({ controllers: [Twins] });
  expect(await app.status('GET /open')).toBe(500);
  expect(app.logs.join()).toContain('cannot tell which method');
});

describe('the undeclared option', () => {
  const controllers = [controller([], [])];
  const message = 'GET /: Missing @Public() or @Permissions() on Subject.handle.';

  it(`'refuse-to-start' names the endpoint`, async () => {
    expect(
      await startupProblems({ controllers, options: { undeclared: 'refuse-to-start' } }),
    ).toEqual([expect.stringContaining(message)]);
  });

  it(`'authenticated' serves signed-in callers, and warns`, async () => {
    const app = await startApp({ controllers, options: { undeclared: 'authenticated' } });
    expect(await app.status('GET /', nobody)).toBe(200);
    expect(await app.status('GET /')).toBe(401);
    expect(app.logs).toContainEqual(expect.stringContaining(`warn: ${message}`));
  });
});

describe('mistakes in declarations', () => {
  const missing = undefined as any;
  it.each<[ClassDecorator[], MethodDecorator[], string]>([
    [[], [Roles()], '@Roles: the list of roles is empty'],
    [[], [Permissions([])], '@Permissions: the list of permissions is empty'],
    [[Scopes()], [], '@Scopes: the list of scopes is empty'],
    [[], [Roles(missing)], '@Roles: a role is undefined'],
    [[], [Roles('admin', '')], '@Roles: a role is undefined, empty'],
    [[], [Roles(' ')], '@Roles: a role is undefined, empty'],
    [[], [Scopes('c', 'a b')], '@Scopes: a scope cannot hold a space'],
    [[], [Allow(anyOf())], '@Allow: anyOf() is empty'],
    [[], [Allow(anyOf(role('a'), allOf([])))], '@Allow: allOf() is empty'],
    [[], [Allow(missing)], '@Allow: expected a rule and got undefined'],
    [[], [Allow(allOf(role('a'), role as any))], '@Allow: expected a rule and got function'],
    [[], [Allow(check('x', missing))], '@Allow: check() needs a name and a function'],
    [[], [Allow(self(''))], '@Allow: self() needs the name of a parameter'],
    [[], [Allow(self())], `self(): / has no parameter 'id'`],
    [[], [Public(), Roles('a')], '@Public and @Roles contradict each other'],
    [[], [Scopes('a'), OptionalAuth()], '@OptionalAuth and @Scopes contradict each other'],
    [[BypassAuth(), Roles('a')], [], '@BypassAuth and @Roles contradict each other'],
    [[], [Authenticated(), Public()], '@Public and @Authenticated contradict each other'],
  ])('stop start-up, and name the handler (%#)', async (onClass, onHandler, problem) => {
    expect(await startupProblems({ controllers: [controller(onClass, onHandler)] })).toEqual([
      expect.stringContaining(`Subject.handle: ${problem}`),
    ]);
  });

  it('warns of @CurrentUser on a public handler, and of a rule that no guard will run', async () => {
    @Controller()
    class Feed {
      @Public() @Get() feed(@CurrentUser() user: unknown) {
        return { anonymous: user === undefined };
      }
      @OptionalAuth() @Get('mine') mine(@CurrentUser() _user: unknown) {}
    }
    class Billing {
      @Roles('admin') refund() {}
      total() {}
    }
    const app = await startApp({ controllers: [Feed], providers: [Billing] });
    expect(app.logs.filter((line) => line.startsWith('warn'))).toEqual([
      expect.stringMatching(/Feed\.feed: @CurrentUser\(\) is always undefined.*@OptionalAuth/),
      expect.stringContaining('Billing.refund has a rule, and is not an endpoint'),
    ]);
    await app.send('GET /', admin).expect(200, { anonymous: true });
  });
});
