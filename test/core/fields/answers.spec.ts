import { jest } from '@jest/globals';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  ClassSerializerInterceptor,
  Controller,
  Get,
  type NestInterceptor,
  Redirect,
  Res,
  Sse,
  StreamableFile,
  type Type,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { Exclude, Expose } from 'class-transformer';
import mongoose from 'mongoose';
import {
  allOf,
  Allow,
  Authenticated,
  AuthzService,
  Can,
  can,
  Public,
  Resource,
  Serves,
} from 'nestjs-authz';
import { map, of } from 'rxjs';
import { PLATFORMS, startApp, startupProblems } from '../../harness/app.js';
import { ann, bob, FIRST, POLICIES, POSTS, USERS } from './blog.js';

const OPEN = { id: 1, title: 'One', locked: false };
const OWN = { ...OPEN, notes: 'mine' };

/** A controller whose one route, `GET /:id` under `@Can('post', 'read')`, gives this answer. */
function answering(answer: () => unknown, ...decorators: MethodDecorator[]): Type {
  @Controller()
  class Posts {
    @Can('post', 'read') @Get(':id') read() {
      return answer();
    }
  }
  Reflect.decorate(
    decorators,
    Posts.prototype,
    'read',
    Object.getOwnPropertyDescriptor(Posts.prototype, 'read'),
  );
  return Posts;
}
const start = (controller: Type, more = {}) =>
  startApp({ controllers: [controller], providers: POLICIES, ...more });

class Entity {
  constructor() {
    Object.assign(this, FIRST);
  }
}
const Document = mongoose.model(
  'Post',
  new mongoose.Schema({
    id: Number,
    title: String,
    locked: Boolean,
    notes: String,
    authorId: String,
    secret: String,
  }),
);

describe.each(PLATFORMS)('an answer on %s', (platform) => {
  it.each<[string, () => unknown]>([
    ['a plain object', () => FIRST],
    ['a promise', async () => FIRST],
    ['an observable', () => of(FIRST)],
    ['an instance', () => new Entity()],
    [
      'an object with toJSON',
      () => ({ authorId: 'ann', toJSON: () => ({ ...FIRST, authorId: undefined }) }),
    ],
    ['a Mongoose document', () => new Document(FIRST)],
  ])('is cut for each caller: %s', async (_name, answer) => {
    const app = await start(answering(answer), { platform });
    await app.send('GET /1', ann).expect(200, OWN);
    await app.send('GET /1', bob).expect(200, OPEN);
    await app.send('GET /1').expect(200, OPEN);
  });

  it('passes numbers, text, files and nothing', async () => {
    const answers = [
      7,
      'text',
      new StreamableFile(Buffer.from('file'), { type: 'text/plain' }),
      undefined,
    ];
    const app = await start(
      answering(() => answers.shift()),
      { platform },
    );
    for (const text of ['7', 'text', 'file', '']) await app.send('GET /1').expect(200, text);
  });

  it('cuts each event of a stream', async () => {
    @Controller()
    class Events {
      @Can('post', 'read') @Serves('post') @Sse(':id/events') events() {
        return of({ data: FIRST, type: 'post' }, { data: 'tick' });
      }
    }
    const app = await start(Events, { platform });
    const { text } = await app.send('GET /1/events', bob).expect(200);
    expect(text.match(/^(data|event).*/gm)).toEqual([
      'event: post',
      `data: ${JSON.stringify(OPEN)}`,
      'data: tick',
    ]);
  });
});

it(`decides a field's rule on each object that is served`, async () => {
  const app = await start(answering(() => [POSTS, null]));
  const { body } = await app.send('GET /1', bob).expect(200);
  expect(body[0].map(({ notes }: any) => notes)).toEqual([undefined, undefined, 'mine']);
});

it('cuts nested objects by their own policy, and leaves out those that fail it', async () => {
  const readers = new Set([USERS.ann, USERS.ghost, 'an-id']);
  const app = await start(
    answering(() => [
      { ...FIRST, author: USERS.ann, readers },
      { id: 2, author: USERS.ghost },
    ]),
  );
  await app.send('GET /1', bob).expect(200, [
    { ...OPEN, author: { name: 'Ann' }, readers: [{ name: 'Ann' }, 'an-id'] },
    { id: 2, author: null },
  ]);
  expect((await app.send('GET /1', ann)).body[0].author).toEqual({
    name: 'Ann',
    email: 'ann@example.com',
  });
});

it('ends a cycle, and serves in full an object that only comes twice', async () => {
  const author: any = { ...USERS.ann };
  const [first, second] = POSTS.map((post) => ({ ...post, author }));
  author.posts = [first, second];
  const answers: unknown[] = [
    first,
    [
      {
        ...FIRST,
        author: { ...USERS.ann, posts: [{ ...FIRST, author: USERS.ann }] },
        readers: [USERS.ann],
      },
    ],
  ];
  const app = await start(answering(() => answers.shift()));
  await app.send('GET /1', bob).expect(200, { ...OPEN, author: { name: 'Ann', posts: [OPEN] } });
  expect((await app.send('GET /1', bob)).body[0].author.posts[0].author).toEqual({ name: 'Ann' });
});

it('finds the resource at a path, adds actions, and changes nothing of the handler', async () => {
  const page = Object.freeze({ total: 3, edges: [Object.freeze({ cursor: 'a', node: FIRST })] });
  const app = await start(
    answering(() => page, Serves('post', { at: 'edges.node', actions: true })),
  );
  const edges = (node: object) => ({ total: 3, edges: [{ cursor: 'a', node }] });
  await app
    .send('GET /1', ann)
    .expect(200, edges({ ...OWN, can: { read: true, update: true, purge: false } }));
  await app
    .send('GET /1')
    .expect(200, edges({ ...OPEN, can: { read: true, update: false, purge: false } }));
});

it('sends nothing where the path finds nothing', async () => {
  const app = await start(answering(() => ({ rows: [FIRST] }), Serves('post', { at: 'items' })));
  const { body } = await app.send('GET /1', ann).expect(500);
  expect(body).toMatchObject({
    code: 'answer_unreadable',
    message: expect.stringContaining(`nothing at 'items'`),
  });
});

it('cuts inside the envelope of a global interceptor', async () => {
  const wrap: NestInterceptor = {
    intercept: (_context, next) => next.handle().pipe(map((data) => ({ data, ok: true }))),
  };
  const providers = [...POLICIES, { provide: APP_INTERCEPTOR, useValue: wrap }];
  const told = await start(
    answering(() => ({ items: [FIRST] }), Serves('post', { at: 'items' })),
    { providers, options: { envelope: 'data' } },
  );
  await told.send('GET /1').expect(200, { ok: true, data: { items: [OPEN] } });
  const untold = await start(
    answering(() => FIRST),
    { providers },
  );
  await untold.send('GET /1').expect(200, {});
});

describe('ClassSerializerInterceptor', () => {
  class Serialized extends Entity {
    @Exclude() declare title: string;
    @Expose() get leak() {
      return FIRST.notes;
    }
  }
  it.each([
    ['global', [], [{ provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor }]],
    ['on the handler', [UseInterceptors(ClassSerializerInterceptor)], []],
  ])('hides its own, and brings nothing back: %s', async (_name, decorators, global) => {
    const app = await start(
      answering(() => new Serialized(), ...decorators),
      { providers: [...global, ...POLICIES] },
    );
    await app.send('GET /1', bob).expect(200, { id: 1, locked: false });
    await app.send('GET /1', ann).expect(200, { id: 1, locked: false, notes: 'mine' });
  });
});

it('cuts a cached answer for the caller who gets it', async () => {
  let runs = 0;
  const app = await start(
    answering(() => (runs++, FIRST)),
    {
      imports: [CacheModule.register()],
      providers: [{ provide: APP_INTERCEPTOR, useClass: CacheInterceptor }, ...POLICIES],
    },
  );
  await app.send('GET /1', ann).expect(200, OWN);
  await app.send('GET /1', bob).expect(200, OPEN);
  await app.send('GET /1', ann).expect(200, OWN);
  expect(runs).toBe(1);
});

it('cuts where only @Serves names the resource, and not under @Serves(false) or a redirect', async () => {
  @Controller()
  class Posts {
    @Public() @Serves('post') @Get('open') open() {
      return FIRST;
    }
    @Authenticated() @Get('taken/:id') taken(@Resource('post') post: object) {
      return post;
    }
    @Can('post', 'read') @Serves(false) @Get(':id/stats') stats() {
      return { views: 3 };
    }
    @Can('post', 'read') @Redirect() @Get(':id/link') link() {
      return { url: '/elsewhere' };
    }
    @Can('post', 'read') @Get('with/:id') passing(@Res({ passthrough: true }) _response: object) {
      return FIRST;
    }
  }
  const app = await start(Posts);
  await app.send('GET /open', ann).expect(200, OPEN);
  await app.send('GET /taken/1', bob).expect(200, OPEN);
  await app.send('GET /with/1', bob).expect(200, OPEN);
  await app.send('GET /1/stats').expect(200, { views: 3 });
  await app.send('GET /1/link').expect(302).expect('Location', '/elsewhere');
});

it('asks at start-up where it cannot tell, or cannot cut', async () => {
  @Controller()
  class Posts {
    @Can('post', 'read') @Get(':id/comments') comments() {}
    @Allow(allOf(can('folder', 'update'), can('post', 'read'))) @Get(':folderId/:postId') both() {}
    @Can('post', 'read') @Get('raw/:id') raw(@Res() _response: object) {}
    @Public() @Serves('psot') @Get() typo() {}
  }
  expect(await startupProblems({ controllers: [Posts], providers: POLICIES })).toEqual([
    expect.stringMatching(/^Posts.comments: cannot tell which resource its answer holds/),
    expect.stringMatching(/^Posts.both: cannot tell which resource its answer holds/),
    expect.stringMatching(/^Posts.raw: it writes its answer through @Res\(\).*@Serves\(false\)/),
    expect.stringMatching(/^Posts.typo: .*Did you mean 'post'\?/),
  ]);
});

it('binds no interceptor of ours to an endpoint with no policy', async () => {
  @Controller()
  class Mixed {
    @Authenticated() @Get('plain') plain() {}
    @Can('post', 'read') @Get(':id') cut() {}
  }
  const app = await start(Mixed);
  const intercept = jest.spyOn(InterceptorsConsumer.prototype, 'intercept');
  await app.send('GET /plain', ann).expect(200);
  await app.send('GET /1', ann).expect(200);
  // One of them is the test app's own, and ours stand on both sides of it.
  expect(intercept.mock.calls.map(([interceptors]) => interceptors.length)).toEqual([1, 3]);
  intercept.mockRestore();
});

it('does the same in a service', async () => {
  const authz = (await startApp({ providers: POLICIES })).nest.get(AuthzService);
  const principal = authz.principal({ id: 'ann' });
  expect(await authz.redact(principal, 'post', FIRST)).toEqual(OWN);
  expect(await authz.redact(undefined, 'post', [FIRST])).toEqual([OPEN]);
  expect(await authz.actions(principal, 'post', FIRST)).toEqual({
    read: true,
    update: true,
    purge: false,
  });
  expect((await authz.actions(principal, 'post', POSTS)).map(({ read }) => read)).toEqual([
    true,
    true,
    false,
  ]);
  await expect(authz.redact(principal, 'post', Promise.resolve(FIRST))).rejects.toThrow(
    'Is an await missing?',
  );
});
