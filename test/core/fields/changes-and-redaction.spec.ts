import {
  Body,
  Controller,
  Get,
  Param,
  Patch,
  Post,
  Res,
  Sse,
  StreamableFile,
} from '@nestjs/common';
import { Args, Int, ObjectType, Field, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  allOf,
  Allow,
  anyOf,
  anyone,
  AuthzService,
  byField,
  Can,
  can,
  CanList,
  Changes,
  check,
  is,
  type ListFilter,
  matches,
  type Principal,
  Public,
  relation,
  Resource,
  role,
  Serves,
  signedIn,
  through,
  Where,
} from 'nestjs-authz';
import { request } from 'node:http';
import { of } from 'rxjs';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { codesOf, graphqlSpec, startGraphql } from '../../harness/graphql.js';
import { reply, startSocketApp } from '../../harness/websocket.js';
import { COLUMN, keyOf, policyOf, RELATION, sourceOf } from '../policies/policy-of.js';

const tenants = { of: () => 'a', grants: () => ({}) };
const objectId = (text: string) => ({ toHexString: () => text, toJSON: () => text });

describe('a change', () => {
  const FOLDERS = [
    { id: 1, code: 'mine', slug: '2', orgId: 'a', ownerId: 'ann' },
    { id: 2, code: 'bobs', slug: '1', orgId: 'a', ownerId: 'bob' },
    { id: 3, code: 'abroad', orgId: 'b', ownerId: 'ann' },
  ];
  const NOTES: Record<string, object | null> = {
    mine: { ownerId: 'ann' },
    bobs: { ownerId: 'bob' },
    gone: null,
  };
  const owned = { relations: { owner: byField('ownerId') } };
  const fill = can('folder', 'fill');
  const providers = [
    policyOf('folder', {
      ...owned,
      source: sourceOf({}, FOLDERS),
      tenant: 'orgId',
      actions: { fill: anyOf(is('owner'), role('admin')) },
    }),
    policyOf('post', {
      ...owned,
      source: sourceOf({
        '': {
          ownerId: COLUMN,
          settings: COLUMN,
          code: keyOf('folder', 'code'),
          tags: RELATION,
          tagId: keyOf('tag'),
        },
      }),
      actions: { update: signedIn() },
      fields: {
        read: ['count', 'nested', { notes: is('owner') }],
        write: [
          'settings',
          'tags',
          'tagId',
          'editor',
          { code: fill, folders: fill, pinned: is('owner') },
        ],
        nested: { editor: 'open' },
      },
    }),
    policyOf('note', {
      ...owned,
      load: (id: string) => NOTES[id],
      actions: {
        edit: is('owner'),
        read: anyOf(role('admin'), through('parent', can('note', 'edit'))),
      },
      fields: {
        write: [
          {
            parentId: can('note', 'edit'),
            twin_id: can('note', 'edit'),
            otherId: can('note', 'edit'),
            parent: is('owner'),
            linkId: can('note', 'read'),
          },
        ],
        nested: { twin: 'note', link: 'note' },
      },
    }),
    policyOf('open', {}),
  ];
  let authz: AuthzService;
  let ann: Principal;
  let admin: Principal;
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ providers, options: { tenants } });
    authz = app.nest.get(AuthzService);
    ann = authz.principal({ id: 'ann', tenant: 'a' });
    admin = authz.principal({ id: 'root', tenant: 'a', roles: ['admin'] });
  });
  const refusal = (changes: object, object?: object, resource = 'post', who = ann) =>
    authz.authorizeChanges(who, resource, changes, object).then(
      () => undefined,
      (error) => error,
    );
  const isTaken = async (...given: Parameters<typeof refusal>) => {
    const error = await refusal(...given);
    if (error) expect(error.getResponse().code).toBe('field_forbidden');
    return !error;
  };

  it.each<[object, boolean]>([
    [{ settings: { theme: 'dark' } }, true],
    [{ tags: [1, '2', null, true, objectId('3')] }, true],
    [{ tags: [1, { create: {} }] }, false],
    [{ tagId: { set: 1 } }, false],
    [{ editor: { connect: 1 } }, false],
    [{ code: 'mine' }, true],
    [{ code: 'bobs' }, false],
    [{ code: 'abroad' }, false],
    [{ code: 'gone' }, false],
    [{ code: null }, false],
    [{ folders: [1] }, true],
    [{ folders: [1, 2] }, false],
    [{ folders: [] }, true],
  ])('to a relation is decided on the row that it names: %j', async (changes, expected) => {
    expect(await isTaken(changes)).toBe(expected);
  });

  it('may clear a key, but not point it at nothing, where the rule needs no object', async () => {
    const taken = (changes: object) => isTaken(changes, undefined, 'post', admin);
    for (const folders of [null, [], 2]) expect(await taken({ folders })).toBe(true);
    for (const folders of [3, 9, true, [null, true], [null, 'true']])
      expect([folders, await taken({ folders })]).toEqual([folders, false]);
    for (const linkId of ['gone', 'never'])
      expect(await isTaken({ linkId }, undefined, 'note', admin)).toBe(false);
  });

  it('to a key of its own kind is decided on the object that it points to', async () => {
    const taken = (field: string, id: string, on: string) =>
      isTaken({ [field]: id }, NOTES[on]!, 'note');
    for (const field of ['parentId', 'twin_id'])
      expect([await taken(field, 'mine', 'bobs'), await taken(field, 'bobs', 'mine')]).toEqual([
        true,
        false,
      ]);
    for (const field of ['otherId', 'parent'])
      expect([await taken(field, 'mine', 'bobs'), await taken(field, 'bobs', 'mine')]).toEqual([
        false,
        true,
      ]);
  });

  it('is free where there is no list', async () => {
    expect(await authz.authorizeChanges(ann, 'open', [{ a: 1 }])).toEqual([{ a: 1 }]);
  });

  it('is refused with a reason for each field', async () => {
    await refusal({ other: 1, tags: {}, pinned: true });
    await refusal({ pinned: true }, { ownerId: 'bob' });
    expect(app.logs.slice(-2)).toEqual([
      "debug: AuthzService.authorizeChanges denied to 'ann': field_forbidden: in fields.write of 'post', 'other' is not listed; 'tags' takes no object, such as { id }. Send the id itself; 'pinned' needs owner of post (with no object in hand). To remove unlisted fields, set unlistedFields: 'drop'. If one holds the changes, name it with the at of @Changes",
      "debug: AuthzService.authorizeChanges denied to 'ann': field_forbidden: in fields.write of 'post', 'pinned' needs owner of post",
    ]);
  });

  it('is not bytes, unless there are none', async () => {
    expect((await refusal([Buffer.from('a')])).getResponse().fields).toEqual([]);
    expect(app.logs.at(-1)).toContain('the changes are bytes, so their fields cannot be checked');
    expect(await isTaken([Buffer.alloc(0), { byteLength: 1 }], undefined, 'open')).toBe(true);
  });

  it('is refused with at most 20 names of 100 letters', async () => {
    const names = Array.from({ length: 21 }, (_none, at) => String(at).padEnd(101, 'x'));
    const error = await refusal(Object.fromEntries(names.map((name) => [name, 1])));
    expect(error.getResponse().fields).toEqual(
      names.slice(0, 20).map((name) => name.slice(0, 100)),
    );
  });

  it('is no repeat of what cannot be read or compared', async () => {
    const stored = { ownerId: 'bob', count: 1n, nested: {}, notes: 'a' };
    const cyclic: any = {};
    cyclic.self = cyclic;
    const repeats = { count: '1', can: { update: true } };
    expect(await authz.authorizeChanges(ann, 'post', repeats, stored)).toEqual({});
    for (const changes of [{ nested: cyclic }, { notes: 'a' }, { ownerId: 'bob' }, { can: {} }])
      expect(await isTaken(changes, stored)).toBe(false);
  });

  it('is a repeat in any order of keys, and in no other shape', async () => {
    const stored = { ownerId: 'bob', nested: { a: null, b: ['x'] } };
    expect(await isTaken({ nested: { b: ['x'], a: null } }, stored)).toBe(true);
    for (const nested of [
      { a: null },
      { a: null, b: ['x'], c: null },
      { c: null, b: ['x'] },
      { a: {}, b: ['x'] },
      { a: null, b: { 0: 'x' } },
      { a: null, b: 'x' },
      { a: null, b: ['y'] },
    ])
      expect(await isTaken({ nested }, stored)).toBe(false);
  });
});

describe('a cut', () => {
  const providers = [
    policyOf('post', {
      fields: { read: ['id', 'next', 'users'], nested: { next: 'post', users: 'user' } },
    }),
    policyOf('user', {
      relations: { shown: matches({ shown: true }) },
      actions: { read: is('shown') },
      fields: {
        read: ['id', { email: check<any>('own', ({ resource }) => resource.id.startsWith('ann')) }],
      },
    }),
    policyOf('page', { fields: { nested: { post: 'post' } } }),
    policyOf('open', {}),
  ];
  let redact: (resource: string, value: any) => Promise<any>;
  beforeAll(async () => {
    const authz = (await startApp({ providers })).nest.get(AuthzService);
    redact = (resource, value) => authz.redact(authz.principal({ id: 'ann' }), resource, value);
  });
  const row = { id: 1, secret: 'hidden' };

  it('leaves an object as it is where there is nothing to cut', async () => {
    expect(await redact('open', row)).toBe(row);
  });

  it('takes no prototype or function over where there is no list', async () => {
    const page = { ...JSON.parse('{"__proto__":{"a":1}}'), n: 1, post: row, f() {} };
    const cut = await redact('page', page);
    expect([cut, cut.a]).toEqual([{ n: 1, post: { id: 1 } }, undefined]);
  });

  it('passes dates, ids and bytes, and reads all else by its toJSON', async () => {
    const kept = [
      null,
      1,
      new Date(),
      objectId('7'),
      Buffer.from('a'),
      new ArrayBuffer(1),
      new Blob([]),
      new StreamableFile(Buffer.from('a')),
    ];
    (await redact('post', kept)).forEach((one: unknown, at: number) => expect(one).toBe(kept[at]));
    const others = [
      { ...row, toJSON: () => 'text' },
      { toJSON: () => [row] },
      { ...row, [Symbol.toStringTag]: 'Row' },
      { ...row, getStream() {}, getHeaders() {} },
      new Set([row]),
      Object.create(row),
    ];
    expect(await redact('post', others)).toStrictEqual([
      'text',
      [{ id: 1 }],
      { id: 1 },
      { id: 1 },
      [{ id: 1 }],
      {},
    ]);
  });

  it('decides no field of a hidden object, and each field that only some objects have', async () => {
    const users = [
      { shown: false, email: 'a' },
      { shown: true, id: 'ann', email: 'b' },
      { shown: true, id: 'bob', email: 'c' },
      { shown: true, id: 'cy' },
    ];
    expect(await redact('post', { users })).toStrictEqual({
      users: [{ id: 'ann', email: 'b' }, { id: 'bob' }, { id: 'cy' }],
    });
  });

  it('follows an object that stands twice, and ends a circle', async () => {
    const shared = { id: 2, next: row };
    const twice = await redact('post', [shared, { id: 3, next: shared }]);
    expect(twice[1]).toEqual({ id: 3, next: { id: 2, next: { id: 1 } } });
    const circle: any = { id: 1 };
    circle.next = { id: 2, next: circle };
    const chain = [3, 4, 5, 6].reduce<object>((next, id) => ({ id, next }), { id: 0 });
    expect(await redact('post', [circle, chain])).toEqual([
      { id: 1, next: { id: 2, next: { id: 1 } } },
      chain,
    ]);
  });

  it('ends a toJSON that goes on for ever', async () => {
    const endless = (): object => ({ toJSON: () => ({ next: endless() }) });
    expect(JSON.stringify(await redact('post', endless())).match(/next/g)).toHaveLength(64);
  });
});

describe('over HTTP', () => {
  const ROW = { id: 1, secret: 'hidden', open: true };
  const got: unknown[] = [];
  const ANSWERS: Record<string, () => unknown> = {
    nothing: () => ({ page: null }),
    elsewhere: () => ({ page: { rows: [ROW] } }),
    pages: () => [{ page: { items: [ROW] } }],
    json: () => Response.json(ROW),
  };

  @Controller()
  class Routes {
    @Can('post', 'read') @Serves('post', { at: 'page.items' }) @Get('at/:how/:id') at(
      @Param('how') how: string,
    ) {
      return ANSWERS[how]!();
    }
    @CanList('post', 'read') @Serves('post', { at: 'first' }) @Get('first') async first(
      @Where() where: ListFilter,
    ) {
      return { first: (await where.filter([ROW]))[0] };
    }
    @CanList('post', 'read') @Serves(false) @Get('query') query(@Where() where: any) {
      return where('own');
    }
    @CanList('post', 'read') @Get('forgot') forgot(@Where() _where: ListFilter) {
      return [ROW];
    }
    @Can('tag', 'update') @Serves('tag', { actions: true }) @Get('close/:id') close(
      @Resource() tag: any,
    ) {
      return Object.assign(tag, { open: false });
    }
    @Can('post', 'read') @Sse('events/:id') events() {
      const data = Object.create({ data: ROW }, { secret: { value: 'hidden', enumerable: true } });
      return of('text', { type: 'a', id: 'b', retry: 1, comment: 'c' }, data, ROW);
    }
    @Can('post', 'read') @Get('write/:id') write(@Res({ passthrough: true }) response: any) {
      response.set({ 'content-disposition': 'attachment', 'content-encoding': 'gzip', etag: 'a' });
      response.type('json').write(JSON.stringify(ROW));
      response.end(JSON.stringify(ROW));
    }
    @Can('post', 'update') @Patch(':id') update(@Body() body: unknown) {
      got.push(body);
    }
    @Can('post', 'update') @Changes('post', { at: 'a.b' }) @Post(':id') nested(
      @Body() body: unknown,
    ) {
      got.push(body);
    }
  }
  const providers = [
    policyOf('post', {
      source: sourceOf({}, [{ ...ROW, slug: 1 }]),
      relations: { open: matches({ open: true }) },
      actions: { read: anyone(is('open')), update: anyone() },
      fields: { read: ['id'], write: ['title'] },
    }),
    policyOf('tag', {
      load: () => ({ open: true }),
      actions: { update: anyone(check<any>('open', ({ resource }) => resource.open)) },
    }),
  ];
  let app: TestApp;
  beforeAll(async () => void (app = await startApp({ controllers: [Routes], providers })));
  beforeEach(() => void (got.length = 0));
  const lastReason = () => app.logs.at(-1)!.replace(/^.*? denied to .*?: /, '');

  it('finds the resource at its path, or sends nothing', async () => {
    await app.send('GET /at/nothing/1').expect(200, { page: null });
    await app.send('GET /at/pages/1').expect(200, [{ page: { items: [{ id: 1 }] } }]);
    await app.send('GET /first').expect(200, { first: { id: 1 } });
    expect((await app.send('GET /at/elsewhere/1').expect(500)).body.message).toEqual(
      "The answer cannot be cut to the caller's fields: it has nothing at 'page.items'. Correct the at of @Serves(), or the envelope option.",
    );
    expect((await app.send('GET /at/json/1').expect(500)).body.message).toEqual(
      "The answer cannot be cut to the caller's fields: it is a Response with JSON. Return the data itself, or use @Serves(false).",
    );
  });

  it('gives a list its source’s filter, and says when it was not used', async () => {
    const condition = { kind: 'value', path: ['open'], value: true };
    await app.send('GET /query').expect(200, { condition, own: 'own' });
    await app.send('GET /forgot').expect(500);
    expect(lastReason()).toEqual(
      'list_unfiltered: the handler used none of where(), where.condition and where.filter()',
    );
  });

  it('decides actions on the object as the handler left it', async () => {
    await app.send('GET /close/1').expect(200, { open: false, can: { update: false } });
  });

  it('cuts the data of an event, and a row that is sent as one', async () => {
    const { text } = await app.send('GET /events/1').expect(200);
    expect(text.match(/^(data|event|retry): .*/gm)).toEqual([
      'data: text',
      'event: a',
      'retry: 1',
      'data: {"id":1}',
    ]);
    expect(text).not.toContain('hidden');
  });

  it('replaces an answer that is written piece by piece, with its headers', async () => {
    const { body, headers } = await app.send('GET /write/1').expect(500);
    expect(body).toEqual({
      statusCode: 500,
      message:
        "The answer cannot be cut to the caller's fields: the handler or an interceptor writes it to the response. Return it, or say @Serves(false) and use AuthzService.redact().",
      error: 'Internal Server Error',
      code: 'answer_unreadable',
    });
    expect(
      Object.keys(headers).filter((name) => /etag|disposition|content-enc/.test(name)),
    ).toEqual([]);
    expect(app.logs.join()).toContain('Routes.write denied');
  });

  it('takes a body that has no objects where its changes would be, and no other', async () => {
    await app
      .send('POST /1')
      .send({ n: 1, a: { n: 'text' } })
      .expect(201);
    const { body } = await app
      .send('POST /1')
      .send({ n: 1, c: { secret: 1 } })
      .expect(403);
    expect([body.fields, lastReason()]).toEqual([
      [],
      "field_forbidden: the body holds objects, and nothing at 'a.b'. Correct the at of @Changes()",
    ]);
    await app
      .send('POST /1')
      .send({ a: { b: 'text' } })
      .expect(201);
    const text = await app
      .send('POST /1')
      .send({ a: { b: '{"secret":1}' } })
      .expect(403);
    expect([text.body.fields, lastReason()]).toEqual([
      [],
      'field_forbidden: the changes are text, so their fields cannot be checked',
    ]);
    expect(got).toHaveLength(2);
  });

  /** Supertest would give a body a type and a length. */
  const statusOf = (headers: Record<string, string | number>, body?: string) =>
    new Promise((resolve, reject) => {
      request(`${app.url}/1`, { method: 'PATCH', headers, agent: false }, (response) =>
        resolve(response.resume().statusCode),
      )
        .on('error', reject)
        .end(body);
    });

  it.each<[Record<string, string | number>, string]>([
    [
      { 'content-length': 2 },
      'field_forbidden: no body parser has read the body, so its fields cannot be checked',
    ],
    [
      { 'transfer-encoding': 'chunked' },
      'field_forbidden: no body parser has read the body, so its fields cannot be checked',
    ],
    [
      { 'content-type': 'application/vnd.api+json' },
      'field_forbidden: no body parser has read the body, so its fields cannot be checked',
    ],
    [
      { 'content-type': 'multipart/form-data; boundary=a' },
      'field_forbidden: the multipart body was not parsed, so its fields cannot be checked. Use a file interceptor, or attachFieldsToBody on Fastify',
    ],
  ])('refuses a body that nothing has parsed: %j', async (headers, reason) => {
    // Express 4 gives every request a body, so there the handler gets an empty one.
    if (process.env.NEST_MAJOR === '10' && !reason.includes('multipart')) return;
    expect([await statusOf(headers, '{}'), lastReason(), got]).toEqual([403, reason, []]);
  });

  it('takes a request with no body, or with one that holds no fields', async () => {
    expect(await statusOf({ 'content-length': 0 })).toBe(200);
    expect(await statusOf({ 'content-type': 'image/png; name="multipart/a"' }, 'a')).toBe(200);
  });
});

describe('a row with a field that is named like a wrapper', () => {
  const ROW = { title: 'a', data: 1, undefined: 1, null: 1, secret: 'hidden' };
  const providers = [
    policyOf('post', {
      load: () => ({}),
      actions: { read: anyone(), create: anyone() },
      fields: { read: ['title', 'event'], write: ['title'] },
    }),
    policyOf('folder', { load: () => ({}), actions: { read: anyone() } }),
  ];
  const got: unknown[] = [];
  beforeEach(() => void (got.length = 0));

  @Controller()
  class Routes {
    @Public() @Serves('post') @Get('row') row() {
      return ROW;
    }
    @Public() @Serves('post') @Get('event') event() {
      return { event: 'a', data: 'hidden' };
    }
    @Can('post', 'read') @Patch(':id') bare() {
      got.push('bare');
    }
  }

  @WebSocketGateway()
  class Gateway {
    @Public() @Serves('post') @SubscribeMessage('row') row() {
      return reply(ROW);
    }
    @Public() @Changes('post') @SubscribeMessage('open') open(@MessageBody() body: object) {
      got.push(body);
      return reply('done');
    }
    @Can('folder', 'read') @Serves(false) @Changes('post') @SubscribeMessage('file') file(
      @MessageBody() body: object,
    ) {
      got.push(body);
      return reply('done');
    }
  }

  it('is cut as a row', async () => {
    const app = await startSocketApp('ws', {
      controllers: [Routes],
      providers: [Gateway, ...providers],
    });
    await app.send('GET /row').expect(200, { title: 'a' });
    await app.send('GET /event').expect(200, { event: 'a' });
    expect(await app.connect().ask('row')).toEqual({ title: 'a' });
  });

  it('is not written by a public message, by a handler that takes no body, or as another’s id', async () => {
    const app = await startSocketApp('ws', {
      controllers: [Routes],
      providers: [Gateway, ...providers],
    });
    const client = app.connect();
    expect((await client.ask('open', { secret: 1 })).code).toBe('field_forbidden');
    expect((await client.ask('file', { id: 7, title: 'a' })).code).toBe('field_forbidden');
    await app.send('PATCH /1').send({ secret: 1 }).expect(403);
    expect(got).toEqual([]);
    await client.ask('open', { title: 'a' });
    await client.ask('file', { folderId: 7, title: 'a' });
    await app.send('PATCH /1').send({ title: 'a' }).expect(200);
    expect(got).toEqual([{ title: 'a' }, { folderId: 7, title: 'a' }, 'bare']);
  });
});

describe('the arguments of a GraphQL field', () => {
  const providersWith = (fields: object) => [
    policyOf('post', {
      load: () => ({}),
      relations: { any: () => true },
      actions: { read: signedIn(), update: signedIn() },
      fields,
    }),
    policyOf('folder', { load: () => ({}), actions: { read: signedIn() } }),
  ];
  const Arg = (name: string) => Args(name, { type: () => Int });
  const [read, update] = [can('post', 'read'), can('post', 'update')];

  it('are changes only where it finds an object by one of them, to do more than read it', async () => {
    @ObjectType()
    class Shelf {
      @Field(() => Int) id!: number;
    }
    @Resolver(() => Shelf)
    class Shelves {
      @Allow(allOf(read, can('folder', 'read'))) @Query(() => Shelf) shelf(
        @Arg('postId') id: number,
        @Arg('folderId') _folderId: number,
      ) {
        return { id };
      }
      @Allow(read) @ResolveField(() => Int) read(@Arg('id') _id: number, @Arg('n') n: number) {
        return n;
      }
      @Allow(relation('post', 'any')) @ResolveField(() => Int) related(
        @Arg('id') _id: number,
        @Arg('n') n: number,
      ) {
        return n;
      }
      @Allow(can('post', 'update', { parent: true })) @ResolveField(() => Int) own(
        @Arg('n') n: number,
      ) {
        return n;
      }
      @Allow(allOf(read, update)) @ResolveField(() => Int) both(
        @Arg('id') _id: number,
        @Arg('n') n: number,
      ) {
        return n;
      }
    }
    const app = await startGraphql({
      driver: 'apollo',
      providers: [Shelves, ...providersWith({ write: ['title'] })],
    });
    const ask = (fields: string) => app.ask(`{ shelf(postId: 1, folderId: 1) { ${fields} } }`, {});
    expect(await ask('read(id: 1, n: 1) related(id: 1, n: 2) own(n: 3)')).toEqual({
      data: { shelf: { read: 1, related: 2, own: 3 } },
    });
    expect(codesOf(await ask('both(id: 1, n: 1)'))).toEqual(['FORBIDDEN field_forbidden']);
  });

  it('bring no actions into its answer', async () => {
    @Resolver()
    class Posts {
      @Allow(read) @Serves('post', { actions: true }) @Query(() => Int) post(
        @Arg('id') id: number,
      ) {
        return id;
      }
    }
    expect(
      await startupProblems(
        graphqlSpec({
          driver: 'apollo',
          providers: [Posts, ...providersWith({ write: ['title'] })],
        }),
      ),
    ).toEqual([
      'Posts.post: @Serves() cannot add actions to a GraphQL type. Give it a field that calls AuthzService.actions(), and list that in fields.read.',
    ]);
  });
});
