import {
  Body,
  type CallHandler,
  Controller,
  type ExecutionContext,
  Get,
  Injectable,
  Param,
  Patch,
  Res,
  Scope,
  Sse,
  UseInterceptors,
} from '@nestjs/common';
import { Args, Field, ObjectType, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  Allow,
  allOf,
  anyOf,
  anyone,
  Authenticated,
  AuthzService,
  Can,
  can,
  CanList,
  Changes,
  check,
  type ListFilter,
  type Message,
  Policy,
  Public,
  Resource,
  role,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { request, type ServerResponse } from 'node:http';
import { of } from 'rxjs';
import { type RunJob, startJobs } from '../../core/fields/jobs.js';
import { startApp, type TestApp } from '../../harness/app.js';
import { codesOf, type GraphqlApp, startGraphql } from '../../harness/graphql.js';
import { reply, type SocketApp, startSocketApp } from '../../harness/websocket.js';
import { policyOf } from '../../core/policies/policy-of.js';

const ann = { sub: 'ann' };
const admin = { sub: 'root', roles: ['admin'] };
const ROW = { title: 'a', secret: 'hidden' };

const providers = [
  policyOf('post', {
    load: (id: string) => ({ ...ROW, locked: id === 'locked' }),
    actions: { read: anyone(), update: anyone() },
    fields: { read: ['title', 'event', { data: role('admin') }], write: ['title'] },
  }),
  // With no list of its own, it lets through all of an object that is taken for one of its rows.
  policyOf('shelf', { actions: { read: anyone() }, fields: { nested: { post: 'post' } } }),
  policyOf('tag', { load: () => ({}), actions: { read: anyone() } }),
];

const got: unknown[] = [];
beforeEach(() => void (got.length = 0));

describe('a body over HTTP', () => {
  /** Leaves the body that a parser would, as the path names it. */
  const BODIES: Record<string, () => unknown> = {
    none: () => undefined,
    empty: () => ({}),
    fileAlone: () => Object.create(null),
    title: () => ({ title: 'a' }),
    secret: () => ({ secret: 'a' }),
  };
  const parser = {
    intercept(context: ExecutionContext, next: CallHandler) {
      const incoming = context.switchToHttp().getRequest();
      incoming.body = BODIES[incoming.params.id]!();
      return next.handle();
    },
  };
  @Controller()
  class Routes {
    @Can('post', 'update') @UseInterceptors(parser) @Patch(':id') update(@Body() body: unknown) {
      got.push(body);
    }
  }
  let app: TestApp;
  beforeAll(async () => void (app = await startApp({ controllers: [Routes], providers })));

  /** Supertest would give a body a type and a length. */
  const send = (parsed: string, headers: Record<string, string | number>, body?: string) =>
    new Promise<object>((resolve, reject) => {
      request(`${app.url}/${parsed}`, { method: 'PATCH', headers, agent: false }, (response) => {
        response.toArray().then((chunks) => {
          const { fields } = JSON.parse(chunks.join('') || '{}');
          resolve({ status: response.statusCode, fields, ran: got.splice(0).length });
        }, reject);
      })
        .on('error', reject)
        .end(body);
    });
  const TAKEN = { status: 200, ran: 1 };
  const refused = (...fields: string[]) => ({ status: 403, fields, ran: 0 });

  it('is taken in parts only once an interceptor has parsed them', async () => {
    const multipart = { 'content-type': 'multipart/form-data; boundary=a' };
    expect(await send('none', multipart, '--a--')).toEqual(refused());
    expect(await send('empty', multipart, '--a--')).toEqual(refused());
    expect(await send('secret', multipart, '--a--')).toEqual(refused('secret'));
    expect(await send('title', multipart, '--a--')).toEqual(TAKEN);
    expect(await send('fileAlone', multipart, '--a--')).toEqual(TAKEN);
    expect(await send('none', { 'content-type': 'image/png;of=multipart/a' }, 'a')).toEqual(TAKEN);
  });

  it('is refused where nothing has read it, whether it has a length or comes in chunks', async () => {
    expect(await send('none', { 'content-length': 2 }, '{}')).toEqual(refused());
    expect(await send('none', { 'transfer-encoding': 'chunked' }, '{}')).toEqual(refused());
    expect(await send('title', { 'content-length': 2 }, '{}')).toEqual(TAKEN);
    expect(await send('none', { 'content-length': 0 })).toEqual(TAKEN);
  });
});

describe('an answer over HTTP', () => {
  const JSON_TYPE = 'application/json';
  const ALLOW = 'Access-Control-Allow-Headers';
  /** The ways to give an answer its type, beside headers that only mention one. */
  const HEADS: Record<string, (response: ServerResponse, type: string) => ServerResponse> = {
    object: (response, type) =>
      response.writeHead(200, { [ALLOW]: 'Content-Type', 'Content-Type': type }),
    values: (response, type) =>
      response.writeHead(200, { [ALLOW]: ['Content-Type', 'Accept'], 'Content-Type': type }),
    list: (response, type) =>
      response.writeHead(200, 'OK', [ALLOW, 'Content-Type', 'Content-Type', type]),
    before: (response, type) =>
      response.setHeader('Content-Type', type).writeHead(200, { [ALLOW]: 'Content-Type' }),
    alike: (response, type) =>
      response
        .setHeader('Content-Type', type)
        .writeHead(200, { 'X-Content-Type': 'a', 'Content-Type-Of-Source': 'a' }),
  };

  @Controller()
  class Routes {
    @Public() @Serves('shelf') @Get('wrapped') wrapped() {
      return { ok: true, data: { post: ROW } };
    }
    @CanList('shelf', 'read') @Get('page') async page(@Where() where: ListFilter) {
      return { items: await where.filter([{ post: ROW }]) };
    }
    @CanList('shelf', 'read') @Get('list') list(@Where() where: ListFilter) {
      return where.filter([{ post: ROW }]);
    }
    @CanList('tag', 'read') @Get('tags') async tags(@Where() where: ListFilter) {
      return { items: await where.filter([{ name: 'a' }]) };
    }
    @Public() @Serves('post') @Sse('events') events() {
      return of({ ...ROW, id: 'hidden', type: 'hidden' }, { id: 'shown', type: 'ping' });
    }
    @CanList('post', 'read') @Sse('feed') async feed(@Where() where: ListFilter) {
      return of(...(await where.filter([ROW])).map((data) => ({ data })));
    }
    @Public() @Serves('post') @Get('head/:how/:kind') head(
      @Param() { how, kind }: { how: string; kind: string },
      @Res({ passthrough: true }) response: ServerResponse,
    ) {
      const type = kind === 'json' ? JSON_TYPE : 'text/plain';
      HEADS[how]!(response, type).end(kind === 'json' ? JSON.stringify(ROW) : 'text');
      got.push('went on');
    }
    @CanList('post', 'read') @Serves(false) @Get('status/:status') status(
      @Where() _where: ListFilter,
      @Param('status') status: string,
      @Res() response: ServerResponse,
    ) {
      response.writeHead(Number(status), { 'content-type': JSON_TYPE }).end('["a"]');
    }
  }
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ controllers: [Routes], providers, options: { envelope: 'data' } });
  });

  it('is cut inside its envelope', async () => {
    await app.send('GET /wrapped').expect(200, { ok: true, data: { post: { title: 'a' } } });
  });

  it('is not sent as a page that does not say where its rows are, if they are to be cut', async () => {
    expect((await app.send('GET /page').expect(500)).body.code).toBe('answer_unreadable');
    await app.send('GET /list').expect(200, [{ post: { title: 'a' } }]);
    await app.send('GET /tags').expect(200, { items: [{ name: 'a' }] });
  });

  it('does not send the hidden id and type of a row as those of an event', async () => {
    const { text } = await app.send('GET /events').expect(200);
    expect(text).not.toContain('hidden');
    expect(text).toContain('event: ping\nid: shown');
  });

  it('may be the rows of a list as events, one by one', async () => {
    const { text } = await app.send('GET /feed').expect(200);
    expect(text.match(/^data: .*/gm)).toEqual(['data: {"title":"a"}']);
  });

  it.each(Object.keys(HEADS))(
    'is not written as JSON by the handler, whatever its other headers say: %s',
    async (how) => {
      const { body } = await app.send(`GET /head/${how}/json`).expect(500);
      expect(body.code).toBe('answer_unreadable');
      await app.send(`GET /head/${how}/text`).expect(200, 'text');
    },
  );

  it('is replaced without an exception in the handler that wrote it', async () => {
    await app.send('GET /head/object/json').expect(500);
    expect(got).toEqual(['went on']);
  });

  it('may be any redirect before the filter of a list is used, and no success', async () => {
    await app.send('GET /status/300').expect(300, ['a']);
    expect((await app.send('GET /status/299').expect(500)).body.code).toBe('list_unfiltered');
  });
});

describe('what a gateway sends', () => {
  const ROWS: Record<string, object> = {
    event: reply(ROW),
    more: { event: 'launch', data: 'for admins', title: 'a' },
    data: { data: 'for admins' },
    numbered: { event: 7, data: 'for admins' },
  };
  @WebSocketGateway()
  class Gateway {
    @Authenticated() @Serves('post') @SubscribeMessage('row') row(_client: unknown, name: string) {
      return ROWS[name];
    }
    @CanList('shelf', 'read') @SubscribeMessage('page') async page(@Where() where: ListFilter) {
      return reply({ items: await where.filter([{ post: ROW }]) });
    }
    @CanList('shelf', 'read') @SubscribeMessage('list') async list(@Where() where: ListFilter) {
      return reply(await where.filter([{ post: ROW }]));
    }
  }
  let app: SocketApp;
  beforeAll(async () => {
    app = await startSocketApp('ws', { providers: [Gateway, ...providers] });
  });

  it('is not taken for an event because it has a field named event or data', async () => {
    const [user, root] = [app.connect(ann), app.connect(admin)];
    expect(await user.ask('row', 'event')).toEqual({ title: 'a' });
    for (const name of ['more', 'data', 'numbered']) {
      expect([name, await user.ask('row', name)]).toEqual([name, undefined]);
      expect([name, await root.ask('row', name)]).toEqual([name, 'for admins']);
    }
  });

  it('is no page that does not say where its rows are', async () => {
    const client = app.connect(ann);
    expect((await client.ask('page')).code).toBe('answer_unreadable');
    expect(await client.ask('list')).toEqual([{ post: { title: 'a' } }]);
  });
});

describe('a job', () => {
  const notLocked = check<any>('not locked', (input) => !input.resource?.locked);
  @Injectable()
  class Jobs {
    @Authenticated() @Serves('post') row() {
      return { ...ROW, data: 'for admins' };
    }
    @Allow(can('post', 'update', { id: (call) => call.header('authorization') && 'a' }))
    update({ payload }: Message) {
      got.push(payload);
    }
    @Authenticated() @Changes('tag') tag({ payload }: Message) {
      got.push(payload);
    }
    @Allow(allOf(can('post', 'read'), notLocked)) @Changes(false) unlocked() {
      got.push('unlocked');
    }
    @Allow(notLocked) free() {
      got.push('free');
    }
  }
  let run: RunJob;
  beforeAll(async () => {
    run = await startJobs(Jobs, { providers, options: { envelope: 'data' } });
  });

  it('has no envelope, so a field of that name is cut like any other', async () => {
    expect(await run('row', {}, ann)).toEqual({ title: 'a' });
    expect(await run('row', {}, admin)).toEqual({ title: 'a', data: 'for admins' });
  });

  it('has every field checked as a change where a function finds the id', async () => {
    await expect(run('update', { id: 'a', title: 'b' }, ann)).rejects.toMatchObject({
      code: 'field_forbidden',
      fields: ['id'],
    });
    await run('update', { title: 'b' }, ann);
    expect(got).toEqual([{ title: 'b' }]);
  });

  it('may hold bytes, unless the policy lists what may be written', async () => {
    const bytes = Buffer.from('a');
    await expect(run('update', bytes, ann)).rejects.toMatchObject({ code: 'field_forbidden' });
    await run('tag', bytes, ann);
    expect(got).toEqual([bytes]);
  });

  it('gives a check the one object that it names, or none', async () => {
    await expect(run('unlocked', { id: 'locked' }, ann)).rejects.toMatchObject({
      code: 'forbidden',
    });
    await run('unlocked', { id: 'a' }, ann);
    await run('free', {}, ann);
    expect(got).toEqual(['unlocked', 'free']);
  });
});

it('does not run a job whose answer must be cut, for a library that runs no interceptors', async () => {
  @Injectable()
  class Jobs {
    @Public() @Serves('post') open() {
      return (got.push('open'), ROW);
    }
    @Authenticated() @Serves('post') own() {
      return (got.push('own'), ROW);
    }
    @Authenticated() plain() {
      got.push('plain');
    }
  }
  const enhancers = { guards: true, interceptors: false, filters: true };
  const run = await startJobs(Jobs, { providers }, enhancers);
  for (const name of ['open', 'own'])
    await expect(run(name, {}, ann)).rejects.toThrow('cannot add its interceptor here');
  await run('plain', {}, ann);
  expect(got).toEqual(['plain']);
});

it('does not run such a job either where a route shares its method, and is cut', async () => {
  class Shared {
    @Public() @Serves('post') @Get() open() {
      return ROW;
    }
  }
  @Controller()
  class Routes extends Shared {}
  @Injectable()
  class Jobs extends Shared {}
  const spec = { providers, controllers: [Routes] };
  const run = await startJobs(Jobs, spec, { guards: true, interceptors: false, filters: true });
  await expect(run('open')).rejects.toThrow('cannot add its interceptor here');
  await (await startApp(spec)).send('GET /').expect(200, { title: 'a' });
  // Another app of the process, whose library runs them.
  expect(await (await startJobs(Jobs, spec))('open')).toEqual({ title: 'a' });
});

describe('an unlisted field is refused, where the ids of a message are no changes', () => {
  // Mutation testing puts this name into each empty list, such as that of the fields to ignore.
  const UNLISTED = { 'Stryker was here': 1 };
  const Both = Allow(allOf(can('post', 'update'), can('tag', 'read', { id: 'title' })));
  const Computed = Can('post', 'update', { id: () => '1' });

  it.each([
    ['beside the id of another resource', Both],
    ['where a function finds the id', Computed],
  ])('%s', async (_name, declaration) => {
    @Injectable()
    class Jobs {
      @declaration @Changes('post') @Serves(false) save() {
        return 'saved';
      }
    }
    const run = await startJobs(Jobs, { providers });
    const payload = { title: 'a', ...(declaration === Both && { postId: '1' }) };
    expect(await run('save', payload, ann)).toBe('saved');
    await expect(run('save', { ...payload, ...UNLISTED }, ann)).rejects.toMatchObject({
      code: 'field_forbidden',
    });
  });

  it('over HTTP, and in the service', async () => {
    const saved: object[] = [];
    @Controller()
    class Posts {
      @Computed @Patch() save(@Body() changes: object) {
        saved.push(changes);
      }
    }
    const app = await startApp({ controllers: [Posts], providers });
    await app.send('PATCH /', ann).send({ title: 'a' }).expect(200);
    await app.send('PATCH /', ann).send(UNLISTED).expect(403);
    expect(saved).toEqual([{ title: 'a' }]);
    const authz = app.nest.get(AuthzService);
    const caller = authz.principal({ id: 'ann' });
    await expect(authz.authorizeChanges(caller, 'post', UNLISTED)).rejects.toThrow();
    await expect(authz.authorizeChanges(caller, 'post', { title: 'a' })).resolves.toBeDefined();
  });
});

describe('a GraphQL field under a query that takes non-members', () => {
  let app: GraphqlApp;
  beforeAll(async () => {
    @ObjectType()
    class Shop {
      @Field(() => String) name!: string;
    }
    @Resolver(() => Shop)
    class Shops {
      @Allow(anyone()) @Query(() => Shop) shop() {
        return { name: 'Shop' };
      }
      @ResolveField(() => String, { nullable: true }) memo(
        @Args('id', { type: () => String }) _id: string,
        @Resource('memo') memo?: { text: string },
      ) {
        return memo?.text;
      }
      @CanList('tag', 'read') @ResolveField(() => [String]) async tags(@Where() where: ListFilter) {
        return (await where.filter([{ name: 'a' }])).map(({ name }) => name);
      }
      @CanList('tag', 'read') @ResolveField(() => [String]) forgot(@Where() _where: ListFilter) {
        return ['a'];
      }
    }
    const memos = policyOf('memo', {
      tenant: 'orgId',
      load: () => ({ orgId: 'a', text: 'for members' }),
    });
    app = await startGraphql({
      driver: 'apollo',
      providers: [Shops, memos, ...providers],
      options: { tenants: { of: () => 'a', grants: ({ id }) => (id === 'ann' ? {} : null) } },
    });
  });

  it('is handed an object that no rule speaks of only for a member', async () => {
    const memoFor = (caller?: object) => app.ask('{ shop { memo(id: "1") } }', caller);
    expect(await memoFor(ann)).toEqual({ data: { shop: { memo: 'for members' } } });
    for (const caller of [{ sub: 'bob' }, undefined])
      expect(await memoFor(caller)).toEqual({ data: { shop: { memo: null } } });
  });

  it('gives a list once it was filtered', async () => {
    expect(await app.ask('{ shop { tags } }', ann)).toEqual({ data: { shop: { tags: ['a'] } } });
    expect(codesOf(await app.ask('{ shop { forgot } }', ann))).toEqual([
      'INTERNAL_SERVER_ERROR list_unfiltered',
    ]);
  });
});

describe('a rule that a service asks about', () => {
  let hasCreate = true;
  @Policy('folder')
  @Injectable({ scope: Scope.REQUEST })
  class FolderPolicy {
    actions = hasCreate ? { create: signedIn() } : {};
  }
  let authz: AuthzService;
  beforeAll(async () => {
    authz = (await startApp({ providers: [FolderPolicy, ...providers] })).nest.get(AuthzService);
  });
  afterEach(() => void (hasCreate = true));

  it('has its names checked anew against a policy that is made for each call', async () => {
    const rule = anyOf(can('post', 'read'), can('folder', 'create'));
    const ask = () => authz.can(authz.principal({ id: 'ann' }), rule, ROW);
    expect(await ask()).toBe(true);
    hasCreate = false;
    await expect(ask()).rejects.toThrow(`action 'create' is not defined for 'folder'`);
  });

  it('needs no object unless one is passed', async () => {
    const [principal, rule] = [authz.principal({ id: 'ann' }), can('post', 'update')];
    await expect(authz.authorize(principal, rule)).resolves.toBeUndefined();
    await expect(authz.authorize(principal, rule, undefined)).rejects.toMatchObject({
      status: 404,
    });
  });
});
