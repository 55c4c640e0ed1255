import { Body, Controller, Get, Injectable, Patch, Scope } from '@nestjs/common';
// Loaded by way of @nestjs/microservices, Nest 11 finds no socket module, and serves no gateway.
import '@nestjs/core';
import { GrpcStreamMethod } from '@nestjs/microservices';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  AccessReport,
  Allow,
  allOf,
  anyOf,
  anyone,
  Authenticated,
  AuthenticateWith,
  AuthorizationGuard,
  can,
  Can,
  CanList,
  Changes,
  type ListFilter,
  platform,
  type PolicyFields,
  Public,
  relation,
  Relations,
  RelationsOf,
  Resource,
  role,
  Roles,
  type Rule,
  self,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { reply, startSocketApp } from '../../harness/websocket.js';
import { policyOf } from '../../core/policies/policy-of.js';

const admin = { roles: ['admin'] };

/** For an anonymous caller, a user and an admin. */
async function answers(app: TestApp, route: string): Promise<number[]> {
  return [await app.status(route), await app.status(route, {}), await app.status(route, admin)];
}

const reported = (app: Pick<TestApp, 'nest'>) => app.nest.get(AccessReport).endpoints();

const policyWith = (resource: string, fields?: PolicyFields, rule: Rule = signedIn()) =>
  policyOf(resource, {
    load: (id: string) => ({ id }),
    actions: { read: rule, update: rule },
    fields,
  });

describe('a class that is open', () => {
  it('is closed by a subclass', async () => {
    @Public()
    @Controller('open')
    class Open {
      @Get() list() {}
    }
    @Roles('admin')
    @Controller('closed')
    class Closed extends Open {}
    const app = await startApp({ controllers: [Open, Closed] });
    expect(await answers(app, 'GET /closed')).toEqual([401, 403, 200]);
    expect(await app.status('GET /open')).toBe(200);
  });

  it('does not open a handler that needs a caller and names its authenticator', async () => {
    @Public()
    @Controller()
    class Routes {
      @Authenticated() @AuthenticateWith('jwt') @Get('me') me() {}
      @Get('open') open() {}
    }
    const app = await startApp({ controllers: [Routes] });
    expect(await answers(app, 'GET /me')).toEqual([401, 200, 200]);
    expect(await app.status('GET /open')).toBe(200);
  });
});

it('reports a lone rule as it was written, and none where there is none', async () => {
  @Controller()
  class Routes {
    @Roles('admin') @Get('admin') admin() {}
    @Authenticated() @Get('me') me() {}
  }
  const app = await startApp({ controllers: [Routes] });
  expect(reported(app).map(({ rule }) => rule)).toEqual([role('admin'), undefined]);
});

it('needs a caller where a test has replaced the guard that decides', async () => {
  @Controller()
  class Routes {
    @Authenticated() @Get('me') me() {}
  }
  const app = await startApp({
    controllers: [Routes],
    override: (builder) =>
      builder.overrideProvider(AuthorizationGuard).useValue({ canActivate: () => true }),
  });
  expect([await app.status('GET /me', {}), await app.status('GET /me')]).toEqual([200, 401]);
  expect(app.logs.at(-1)).toMatch(/credentials_missing: no credential was sent$/);
});

it('refuses a non-member by name, before a rule that only members can pass', async () => {
  @Controller()
  class Posts {
    @Can('post', 'read') @Get('posts/:id') one() {}
  }
  const app = await startApp({
    controllers: [Posts],
    providers: [policyWith('post')],
    options: { tenants: { of: () => 'acme', grants: ({ id }) => (id === 'ann' ? {} : undefined) } },
  });
  expect(await app.status('GET /posts/1', { sub: 'ann' })).toBe(200);
  expect(await app.status('GET /posts/1', { sub: 'bob' })).toBe(403);
  expect(app.logs.at(-1)).toBe(
    "debug: Posts.one denied to 'bob': forbidden: 'bob' is not a member of the call's tenant",
  );
});

it('takes the relation of a request-scoped resolver beside a platform rule', async () => {
  @RelationsOf('team')
  @Injectable({ scope: Scope.REQUEST })
  class Teams {
    load = (id: string) => ({ id });
    relations = { member: (team: { id: string }, { id }: { id: string }) => team.id === id };
  }
  @Controller()
  class Routes {
    @Allow(anyOf(relation('team', 'member'), platform(role('admin')))) @Get('teams/:id') one() {}
  }
  const app = await startApp({ controllers: [Routes], providers: [Teams] });
  expect(await app.status('GET /teams/ann', { sub: 'ann' })).toBe(200);
  expect(await app.status('GET /teams/ann', { sub: 'bob' })).toBe(403);
});

describe('a handler with several paths', () => {
  it('does not start if one of them lacks the parameter of its rule', async () => {
    @Controller()
    class Users {
      @Allow(self('userId')) @Get(['people/:id', 'users/:userId']) one() {}
    }
    expect(await startupProblems({ controllers: [Users] })).toEqual([
      expect.stringContaining("Users.one: self(): /people/:id has no parameter 'userId'"),
    ]);
  });
});

describe('a global prefix that is set after the plans were first used', () => {
  const setLate = (prefix: string) => (nest: TestApp['nest']) => {
    reported({ nest });
    nest.setGlobalPrefix(prefix);
  };

  it('gives the id of the object that is checked', async () => {
    @RelationsOf('team')
    class Teams {
      load = (id: string) => ({ id });
      relations = { member: (team: { id: string }, { id }: { id: string }) => team.id === id };
    }
    @Controller()
    class Routes {
      @Allow(relation('team', 'member')) @Get('files/:id') file() {}
    }
    const beforeInit = setLate(':teamId');
    const app = await startApp({ controllers: [Routes], providers: [Teams], beforeInit });
    expect(await app.status('GET /ann/files/1', { sub: 'ann' })).toBe(200);
    expect(await app.status('GET /bob/files/ann', { sub: 'ann' })).toBe(403);
  });

  it('leaves a gateway closed, and each of its endpoints in the report once', async () => {
    @WebSocketGateway()
    class Gateway {
      @Authenticated() @SubscribeMessage('ping') ping() {
        return reply('pong');
      }
    }
    const app = await startSocketApp('ws', { providers: [Gateway], beforeInit: setLate('api') });
    expect(reported(app).map(({ handler }) => handler)).toEqual([
      'Gateway.handleConnection',
      'Gateway.ping',
    ]);
    expect(await app.connect({}).ask('ping')).toBe('pong');
    expect((await app.connect().ended).reason).toContain('credentials_missing');
  });
});

describe('an endpoint that names two resources', () => {
  const Both = Allow(allOf(can('team', 'read', { id: () => 'ours' }), can('post', 'update')));
  const start = (fields: PolicyFields, ...more: MethodDecorator[]) => {
    @Controller()
    class Posts {
      @Both @Patch('posts/:id') update(@Body() _changes: object) {
        return { id: '1', notes: 'hidden' };
      }
    }
    const descriptor = Object.getOwnPropertyDescriptor(Posts.prototype, 'update')!;
    for (const decorate of more) decorate(Posts.prototype, 'update', descriptor);
    return { controllers: [Posts], providers: [policyWith('team'), policyWith('post', fields)] };
  };
  const route = 'PATCH /posts/1';

  it('must say which its answer holds, where one has fields.read', async () => {
    expect(await startupProblems(start({ read: ['id'] }))).toEqual([
      "Posts.update: cannot tell which resource its answer holds. Say it with @Serves('post') or another name, or @Serves(false).",
    ]);
    const app = await startApp(start({ read: ['id'] }, Serves('post')));
    expect((await app.send(route, {})).body).toEqual({ id: '1' });
  });

  it('must say which its body holds, where one has fields.write', async () => {
    expect(await startupProblems(start({ write: ['title'] }))).toEqual([
      "Posts.update: cannot tell which resource its body holds. Say it with @Changes('post') or another name, or @Changes(false).",
    ]);
    const app = await startApp(start({ write: ['title'] }, Changes('post')));
    expect((await app.send(route, {}).send({ title: 'Hi' })).status).toBe(200);
    expect((await app.send(route, {}).send({ notes: '' })).body.code).toBe('field_forbidden');
  });
});

describe('an endpoint whose rule names a resource with no policy', () => {
  @RelationsOf('team')
  class Teams {
    load = (id: string) => ({ id });
    relations = { member: () => true };
  }
  const providers = [Teams, policyWith('post', { read: ['id'] })];

  it('still cuts the list of one that has', async () => {
    @Controller()
    class Posts {
      @Relations('team', 'member')
      @CanList('post', 'read')
      @Get(':teamId/posts')
      list(@Where() where: ListFilter) {
        return where.filter([{ id: '1', notes: 'hidden' }]);
      }
    }
    const app = await startApp({ controllers: [Posts], providers });
    expect((await app.send('GET /a/posts', {})).body).toEqual([{ id: '1' }]);
  });

  it('must say what its answer holds, if it takes an object of one that has', async () => {
    @Controller()
    class Posts {
      @Relations('team', 'member') @Get(':teamId/:postId') read(@Resource('post') post: object) {
        return post;
      }
    }
    expect(await startupProblems({ controllers: [Posts], providers })).toEqual([
      expect.stringContaining('Posts.read: cannot tell which resource its answer holds.'),
    ]);
  });
});

it('cuts the answer of the root path, whose id is in the global prefix', async () => {
  @Controller()
  class Posts {
    @Can('post', 'read') @Get() one() {
      return { id: '1', notes: 'hidden' };
    }
  }
  const app = await startApp({
    controllers: [Posts],
    providers: [policyWith('post', { read: ['id'] })],
    beforeInit: (nest) => nest.setGlobalPrefix(':postId'),
  });
  expect((await app.send('GET /1', {})).body).toEqual({ id: '1' });
});

it('does not start with a body that it cannot check, and says what to use', async () => {
  @Controller()
  class Posts {
    @Authenticated() @Changes('post') @GrpcStreamMethod('Posts', 'Upload') upload() {}
  }
  const providers = [policyWith('post', { write: ['title'] })];
  expect(await startupProblems({ controllers: [Posts], providers })).toEqual([
    "Posts.upload: it reads a stream of messages, which fields.write of 'post' cannot check. Say @Changes(false), and use AuthzService.authorizeChanges().",
  ]);
});

it('reports that an answer is not cut and a body not checked, with no policy too', async () => {
  @Controller()
  class Routes {
    @Authenticated() @Serves(false) @Changes(false) @Patch() raw() {}
  }
  const app = await startApp({ controllers: [Routes] });
  expect(reported(app)).toMatchObject([{ serves: false, changes: false }]);
});

it('does not ask for a @CanList that is there, and has a mistake', async () => {
  @Controller()
  class Posts {
    @CanList('post', '') @Get() list(@Where() _where: ListFilter) {}
  }
  expect(await startupProblems({ controllers: [Posts], providers: [policyWith('post')] })).toEqual([
    expect.stringContaining('can() needs an action'),
  ]);
});

describe('a gateway', () => {
  function gatewayWith(rule: Rule) {
    @WebSocketGateway()
    class Gateway {
      @Allow(rule) @SubscribeMessage('ping') ping() {
        return reply('pong');
      }
      @Authenticated() @SubscribeMessage('me') me() {
        return reply('me');
      }
    }
    return Gateway;
  }

  it('lets an anonymous caller connect for a message that anyone may send, and no other', async () => {
    const app = await startSocketApp('ws', { providers: [gatewayWith(anyone())] });
    expect(reported(app)[0]).toMatchObject({ method: 'connect', access: 'optional' });
    const client = app.connect();
    expect(await client.ask('ping')).toBe('pong');
    expect(await client.ask('me')).toMatchObject({ code: 'credentials_missing' });
  });

  it.each<[string, Rule]>([
    ['is no rule', anyOf(anyone(), undefined as never)],
    ['has a mistake', anyOf(anyone(), platform(signedIn()))],
  ])('is not opened by a message whose rule %s', async (_, rule) => {
    let access: unknown;
    const beforeInit = (nest: TestApp['nest']) => void (access = reported({ nest })[0]?.access);
    await expect(
      startSocketApp('ws', { providers: [gatewayWith(rule)], beforeInit }),
    ).rejects.toMatchObject({ problems: [expect.stringMatching(/^Gateway\.ping: /)] });
    expect(access).toBe('authenticated');
  });

  it('serves no undeclared message, though its method is that of the connection', async () => {
    const start = (...decorators: ClassDecorator[]) => {
      @WebSocketGateway()
      class Gateway {
        @SubscribeMessage('hello') handleConnection() {
          return reply('hello');
        }
      }
      for (const decorate of decorators) decorate(Gateway);
      return startSocketApp('ws', { providers: [Gateway] });
    };
    const refused = (await start()).connect({});
    expect(await refused.ask('hello')).toMatchObject({ code: 'endpoint_undeclared' });
    expect(await (await start(Authenticated())).connect({}).ask('hello')).toBe('hello');
  });

  it('does not serve a message that it cannot trace under the rule of its connection', async () => {
    const ran: string[] = [];
    @WebSocketGateway()
    class Gateway {
      @Authenticated() @SubscribeMessage('ping') ping() {
        return reply('pong');
      }
      @Roles('admin') @SubscribeMessage('purge') purge() {
        ran.push('purge');
        return reply('purged');
      }
    }
    Object.assign(Gateway.prototype, { alias: Gateway.prototype.purge });
    const app = await startSocketApp('socket.io', { providers: [Gateway] });
    const client = app.connect({});
    expect(await client.ask('ping')).toBe('pong');
    expect(await client.ask('purge')).toMatchObject({ status: 'error' });
    expect(app.logs.join()).toContain('Gateway: cannot tell which method');
    expect(ran).toEqual([]);
  });
});
