import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  Body,
  Controller,
  type ExecutionContext,
  Get,
  Inject,
  Injectable,
  type NestInterceptor,
  ParseArrayPipe,
  Patch,
  Post,
  Res,
  Scope,
  Sse,
  UseInterceptors,
  ValidationPipe,
} from '@nestjs/common';
import { APP_INTERCEPTOR, APP_PIPE, REQUEST } from '@nestjs/core';
import * as express from '@nestjs/platform-express';
import * as fastify from '@nestjs/platform-fastify';
import { IsOptional } from 'class-validator';
import {
  Can,
  CanList,
  Changes,
  type ListFilter,
  Policy,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { Readable } from 'node:stream';
import { map, of } from 'rxjs';
import { PLATFORMS, startApp, startupProblems, type TestApp } from '../../harness/app.js';
import {
  admin,
  ann,
  bob,
  FIRST,
  FolderPolicy,
  POLICIES,
  PostPolicy,
  POSTS,
  UserPolicy,
  USERS,
} from './blog.js';

const OPEN = { id: 1, title: 'One', locked: false };
const OWN = { ...OPEN, notes: 'mine' };
const BOBS = { id: 3, title: 'Three', locked: false, notes: 'mine' };

const got: unknown[] = [];
const take = (body: unknown) => void got.push(JSON.parse(JSON.stringify(body)));
beforeEach(() => void (got.length = 0));

const envelope = (wrap: (data: any) => unknown) => ({
  options: { envelope: 'data' },
  providers: [
    ...POLICIES,
    {
      provide: APP_INTERCEPTOR,
      useValue: { intercept: (_, next) => next.handle().pipe(map(wrap)) } as NestInterceptor,
    },
  ],
});

class PostChanges {
  @IsOptional() title?: string;
  @IsOptional() locked?: boolean;
}

@Controller()
class Posts {
  @CanList('post', 'read') @Get() list(@Where() where: ListFilter) {
    return where.filter(POSTS);
  }
  @CanList('post', 'read') @Get('forgot') forgot(@Where() _where: ListFilter) {
    return POSTS;
  }
  @Can('post', 'update') @Patch(':id') update(@Body() changes: PostChanges) {
    take(changes);
    return FIRST;
  }
}

async function expectClosed(app: TestApp): Promise<void> {
  await Promise.all([
    app.send('GET /', bob).expect(200, [OPEN, BOBS]),
    app.send('GET /').expect(200, [OPEN]),
    app.send('GET /forgot', bob).expect(500),
    app.send('PATCH /1', ann).send({ title: 'a', locked: true }).expect(403),
    app.send('PATCH /1', ann).send({ authorId: 'bob' }).expect(403),
  ]);
  expect(got).toEqual([]);
  await app.send('PATCH /1', ann).send({ id: 1, title: 'a', locked: false }).expect(200, OWN);
  await app.send('PATCH /1', admin).send({ locked: true }).expect(200, OPEN);
  expect(got).toEqual([{ title: 'a' }, { locked: true }]);
}

describe.each(PLATFORMS)('rows, fields and writes stay closed on %s', (platform) => {
  it.each([
    {},
    { transform: true, whitelist: true },
    { transform: true, whitelist: true, forbidNonWhitelisted: true },
    { transform: true, validateCustomDecorators: true },
  ])('under a global ValidationPipe with %j', async (options) => {
    const pipe = { provide: APP_PIPE, useValue: new ValidationPipe(options) };
    const providers = [pipe, ...POLICIES];
    await expectClosed(await startApp({ platform, controllers: [Posts], providers }));
  });

  it('in handlers that a controller inherits', async () => {
    @Controller()
    class Heir extends Posts {}
    await expectClosed(await startApp({ platform, controllers: [Heir], providers: POLICIES }));
  });

  it('in a request-scoped controller', async () => {
    @Controller({ scope: Scope.REQUEST })
    class Scoped extends Posts {}
    await expectClosed(await startApp({ platform, controllers: [Scoped], providers: POLICIES }));
  });

  it('with a request-scoped policy', async () => {
    @Policy('post')
    @Injectable()
    class Scoped extends PostPolicy {
      constructor(@Inject(REQUEST) readonly request: unknown) {
        super();
      }
    }
    const providers = [Scoped, UserPolicy, FolderPolicy];
    await expectClosed(await startApp({ platform, controllers: [Posts], providers }));
  });

  it('with a request-scoped global interceptor', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Adding implements NestInterceptor {
      intercept: NestInterceptor['intercept'] = (_context, next) =>
        next.handle().pipe(map((answer) => (Array.isArray(answer) ? answer : { ...FIRST })));
    }
    const providers = [{ provide: APP_INTERCEPTOR, useClass: Adding }, ...POLICIES];
    await expectClosed(await startApp({ platform, controllers: [Posts], providers }));
  });
});

it('keeps no @Serves(false) or @Changes(false) for an override that declares its own access', async () => {
  class Base {
    @Can('post', 'update') @Serves(false) @Changes(false) @Patch(':id') update(_body: object) {
      return {};
    }
  }
  @Controller()
  class Heir extends Base {
    @Can('post', 'update') @Patch(':id') override update(@Body() body: object) {
      take(body);
      return FIRST;
    }
  }
  const app = await startApp({ controllers: [Heir], providers: POLICIES });
  await app.send('PATCH /1', ann).send({}).expect(200, OWN);
  await app.send('PATCH /1', ann).send({ locked: true }).expect(403);
});

describe('changes that a pipe reads out of text', () => {
  @Controller()
  class Parsing {
    @Can('post', 'create') @Post('many') many(
      @Body(new ParseArrayPipe({ items: PostChanges })) all: PostChanges[],
    ) {
      take(all);
    }
    @Can('post', 'create')
    @Changes('post', { at: 'post' })
    @UseInterceptors(express.NoFilesInterceptor())
    @Post('form')
    form(@Body('post', { transform: (text: string) => JSON.parse(text) }) post: object) {
      take(post);
    }
  }
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ controllers: [Parsing], providers: POLICIES });
  });

  it(`do not get through Nest's ParseArrayPipe`, async () => {
    await app.send('POST /many', ann).send(['{"locked":true}']).expect(403);
    expect(got).toEqual([]);
    await app
      .send('POST /many', ann)
      .send([{ title: 'a' }])
      .expect(201);
    expect(got).toEqual([[{ title: 'a' }]]);
  });

  it('do not get through in a part of a form', async () => {
    await app.send('POST /form', ann).field('post', '{"locked":true}').expect(403);
    expect(got).toEqual([]);
  });
});

it('lets no body through that has its changes elsewhere than at says', async () => {
  @Controller()
  class Misspelt {
    @Can('post', 'create') @Changes('post', { at: 'pots' }) @Post() create(
      @Body('post') post: object,
    ) {
      take(post);
    }
  }
  const app = await startApp({ controllers: [Misspelt], providers: POLICIES });
  const { status } = await app.send('POST /', ann).send({ post: { locked: true } });
  expect([status >= 400, got]).toEqual([true, []]);
});

it('does not take a row that has a field of that name for the envelope', async () => {
  @Controller()
  class WithData {
    @Can('post', 'read') @Get(':id') read() {
      return { ...FIRST, data: 'a column' };
    }
  }
  const app = await startApp({
    controllers: [WithData],
    ...envelope((answer) => ('data' in answer ? answer : { data: answer })),
  });
  expect((await app.send('GET /1', bob)).text).not.toContain('secret');
});

describe('a policy with nested and no read list', () => {
  @Policy('team')
  class TeamPolicy {
    load = () => ({});
    actions = { read: signedIn() };
    fields = { write: ['lead'], nested: { lead: 'user' } };
  }
  const providers = [TeamPolicy, ...POLICIES];
  /** What it gives has the same `toJSON` again. */
  const withOwnToJson = (object: object) => {
    const whole = { ...object, toJSON: (): object => ({ ...whole }) };
    return whole;
  };
  @Controller()
  class Teams {
    @Can('team', 'read') @Get(':id') read() {
      return { name: 'Team', lead: USERS.ann };
    }
    @Can('team', 'read') @Serves('team', { at: 'team' }) @Get(':id/page') page() {
      return withOwnToJson({ team: withOwnToJson(this.read()) });
    }
    @Can('team', 'read') @Patch(':id') update(@Body() body: object) {
      take(body);
    }
  }
  const TEAM = { name: 'Team', lead: { name: 'Ann' } };
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      controllers: [Teams],
      providers,
      beforeInit: (nest: any) => nest.useBodyParser('raw'),
    });
  });

  it('cuts what is nested', () => app.send('GET /1', bob).expect(200, TEAM));

  it('lets no toJSON of a page or a row undo the cut', () =>
    app.send('GET /1/page', bob).expect(200, { team: TEAM }));

  it('takes a key for a nested field, and no object or bytes', async () => {
    const update = () => app.send('PATCH /1', bob);
    const { body } = await update().send({ lead: { passwordHash: 'mine' } });
    expect([body.code, body.fields]).toEqual(['field_forbidden', ['lead']]);
    await update().type('application/octet-stream').send(Buffer.from('{"name":"a"}')).expect(403);
    await update().send({ lead: 'ann' }).expect(200);
    expect(got).toEqual([{ lead: 'ann' }]);
  });

  it('asks at start-up where it cannot tell, or cannot cut', async () => {
    @Controller()
    class Unclear {
      @Can('team', 'read') @Get(':id/full') full() {}
      @Can('team', 'read') @Get(':id') raw(@Res() _response: object) {}
    }
    expect(await startupProblems({ controllers: [Unclear], providers })).toEqual([
      expect.stringMatching(/^Unclear.full: cannot tell which resource its answer holds/),
      expect.stringMatching(/^Unclear.raw: it writes its answer through @Res/),
    ]);
  });
});

it('refuses to start where the key of the object that holds the tenant is freely writable', async () => {
  @Policy('note')
  class NotePolicy {
    tenant = 'folder.orgId';
    fields = { write: ['folderId'] };
  }
  expect(await startupProblems({ providers: [NotePolicy] })).toEqual([
    expect.stringMatching(/^NotePolicy.fields.write: 'folderId'/),
  ]);
});

it(`cuts server-sent events of the platform's own class, and keeps one with no data`, async () => {
  @Controller()
  class Events {
    @Can('post', 'read') @Serves('post') @Sse(':id/events') events() {
      return of({ type: 'ping' }, new MessageEvent('post', { data: FIRST }));
    }
  }
  const app = await startApp({ controllers: [Events], providers: POLICIES });
  const { text } = await app.send('GET /1/events', bob).expect(200);
  expect(text.match(/^(data|event).*/gm)).toEqual([
    'event: ping',
    'event: post',
    `data: ${JSON.stringify(OPEN)}`,
  ]);
});

it('refuses to start where a relation that has the tenant for its key is freely writable', async () => {
  @Policy('note')
  class NotePolicy {
    tenant = 'orgId';
    fields = { write: ['org'] };
  }
  expect(await startupProblems({ providers: [NotePolicy] })).toEqual([
    expect.stringMatching(/^NotePolicy.fields.write: 'org'/),
  ]);
});

describe('a list under a global cache', () => {
  const cached = (useClass: typeof CacheInterceptor) => ({
    imports: [CacheModule.register()],
    controllers: [Posts],
    providers: [{ provide: APP_INTERCEPTOR, useClass }, ...POLICIES],
  });

  it('stops start-up where the key is the URL', async () => {
    expect(await startupProblems(cached(CacheInterceptor))).toEqual([
      expect.stringMatching(/^Posts.list: @CanList gives each caller their own rows/),
      expect.stringMatching(/^Posts.forgot: /),
    ]);
  });

  it('is served where each caller has a key, and one that was not filtered is never kept', async () => {
    @Injectable()
    class PerCaller extends CacheInterceptor {
      override trackBy(context: ExecutionContext) {
        const { url, user } = context.switchToHttp().getRequest();
        return `${url} ${user?.id}`;
      }
    }
    const app = await startApp(cached(PerCaller));
    for (const source of ['MISS', 'HIT']) {
      await app.send('GET /', bob).expect(200, [OPEN, BOBS]).expect('X-Cache', source);
      await app.send('GET /').expect(200, [OPEN]);
      await app.send('GET /forgot', bob).expect(500);
    }
  });
});

const isOlder = ['10', '11'].includes(process.env.NEST_MAJOR ?? '');

it.each(isOlder ? (['express'] as const) : PLATFORMS)(
  'checks the fields beside an uploaded file, and takes a file alone, on %s',
  async (platform) => {
    @Controller()
    class Uploads {
      @Can('post', 'update')
      @UseInterceptors({ express, fastify }[platform].FileInterceptor('cover'))
      @Patch(':id')
      update(@Body() body: object) {
        take(body);
      }
    }
    const app = await startApp({ platform, controllers: [Uploads], providers: POLICIES });
    const upload = () => app.send('PATCH /1', ann).attach('cover', Buffer.from('a'), 'a.txt');
    await upload().expect(200);
    await upload().field('title', 'a').expect(200);
    await upload().field('locked', 'true').expect(403);
    expect(got).toEqual([{}, { title: 'a' }]);
  },
);

(isOlder ? describe.skip : describe).each(PLATFORMS)('a streamed body on %s', (platform) => {
  async function* each(rows: Promise<unknown[]> | unknown[]) {
    yield* await rows;
  }
  let source: Readable;
  @Controller()
  class Streams {
    @CanList('post', 'read') @Get('generator') async *generator(@Where() where: ListFilter) {
      yield* await where.filter(POSTS);
    }
    @CanList('post', 'read') @Get('node') async node(@Where() where: ListFilter) {
      return (source = Readable.from(await where.filter(POSTS)));
    }
    @CanList('post', 'read') @Get('web') web(@Where() where: ListFilter) {
      return Readable.toWeb(Readable.from(each(where.filter(POSTS))));
    }
    @CanList('post', 'read') @Get('forgot') forgot(@Where() _where: ListFilter) {
      return each(POSTS);
    }
    @CanList('post', 'read') @Get('forgot-bytes') forgotBytes(@Where() _where: ListFilter) {
      return Readable.from([JSON.stringify(POSTS)], { objectMode: false });
    }
    @Can('post', 'read') @Get('bytes/:id') bytes() {
      return each(['a', Buffer.from('b'), new TextEncoder().encode('c').buffer]);
    }
    @Can('post', 'read') @Get('response/:id') response() {
      return new Response('a file');
    }
    @Can('post', 'read') @Get('json/:id') json() {
      return Response.json(FIRST);
    }
  }
  const text = async (app: TestApp, route: string) => {
    const { status, body } = await app
      .send(route, bob)
      .buffer()
      .parse((response, done) => {
        let all = '';
        response.on('data', (chunk) => (all += chunk)).on('end', () => done(null, all));
      });
    return `${status} ${body}`;
  };
  const LINES = `200 ${JSON.stringify(OPEN)}\n${JSON.stringify(BOBS)}\n`;
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ platform, controllers: [Streams], providers: POLICIES });
  });

  it.each(['generator', 'node', 'web'])('is cut line by line: %s', async (kind) => {
    expect(await text(app, `GET /${kind}`)).toBe(LINES);
  });

  it('is cut inside an envelope, out of which Nest takes it', async () => {
    const wrapping = envelope((data) => ({ data }));
    const wrapped = await startApp({ platform, controllers: [Streams], ...wrapping });
    expect(await text(wrapped, 'GET /generator')).toBe(LINES);
  });

  it('is not sent unfiltered', async () => {
    for (const route of ['GET /forgot', 'GET /forgot-bytes'])
      expect(await text(app, route)).toMatch(/^500 .*list_unfiltered/);
  });

  it('passes as text and bytes', async () => {
    expect(await text(app, 'GET /bytes/1')).toBe('200 abc');
  });

  it('passes as a Response, unless that holds JSON', async () => {
    expect(await text(app, 'GET /response/1')).toBe('200 a file');
    expect(await text(app, 'GET /json/1')).toMatch(/^500 .*answer_unreadable/);
  });

  it('is closed where it is not sent', async () => {
    await app.send('HEAD /node', bob).expect(200);
    await app.send('GET /bytes/1', bob);
    expect(source.destroyed).toBe(true);
  });
});
