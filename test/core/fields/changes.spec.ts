import multipart from '@fastify/multipart';
import { Body, Controller, Patch, Post, UseInterceptors, ValidationPipe } from '@nestjs/common';
import { NoFilesInterceptor } from '@nestjs/platform-express';
import { IsOptional } from 'class-validator';
import {
  AuthzService,
  byField,
  Can,
  can,
  CanList,
  Changes,
  is,
  type ListFilter,
  Policy,
  Serves,
  through,
  anyOf,
  Where,
} from 'nestjs-authz';
import { PLATFORMS, startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { admin, ann, FIRST, POLICIES } from './blog.js';

let got: unknown[] = [];
const take = (body: unknown) => void got.push(JSON.parse(JSON.stringify(body ?? null)));

class Dto {
  @IsOptional() title?: string = undefined;
  @IsOptional() locked?: boolean = undefined;
}

@Controller()
class Posts {
  @Can('post', 'create') @Post() create(@Body() body: object) {
    take(body);
  }
  @Can('post', 'update') @Patch(':id') update(@Body() body: object) {
    take(body);
  }
  @Can('post', 'update') @Patch('piped/:id') piped(
    @Body(new ValidationPipe({ whitelist: true, transform: true })) body: Dto,
  ) {
    take(body);
  }
  @Can('post', 'update') @Changes('post', { at: 'data.post' }) @Patch('at/:id') at(
    @Body() body: object,
  ) {
    take(body);
  }
  @Can('post', 'update') @Changes(false) @Patch('free/:id') free(@Body() body: object) {
    take(body);
  }
  @CanList('post', 'update') @Patch() many(@Where() where: ListFilter, @Body() body: object) {
    take(body);
    return where.filter([]);
  }
}

/** The refused fields, having checked that the handler did not run; else the body that it got. */
async function outcome(sent: PromiseLike<{ status: number; body: any }>) {
  got = [];
  const { status, body } = await sent;
  if (status < 300) return got[0];
  expect({ status, code: body.code, got }).toEqual({
    status: 403,
    code: 'field_forbidden',
    got: [],
  });
  return `refused ${body.fields}`;
}

describe.each(PLATFORMS)('a body on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ platform, controllers: [Posts], providers: POLICIES });
  });

  it.each<[string, object, object, unknown]>([
    ['PATCH /1', ann, { title: 'New', notes: 'x' }, { title: 'New', notes: 'x' }],
    ['PATCH /1', ann, { title: 'New', authorId: 'bob', locked: true }, 'refused authorId,locked'],
    ['PATCH /1', admin, { locked: true }, { locked: true }],
    ['PATCH /1', admin, { notes: 'x' }, 'refused notes'],
    [
      'PATCH /1',
      ann,
      { 'author.id': 1, $set: { locked: true }, constructor: 1 },
      'refused author.id,$set,constructor',
    ],
    ['PATCH /1', ann, [{ title: 'a' }, [{ locked: true }]], 'refused locked'],
    ['PATCH /1', ann, [{ title: 'a' }], [{ title: 'a' }]],
    // What was served comes back.
    [
      'PATCH /1',
      ann,
      { id: 1, title: 'New', locked: false, can: { read: true, update: true, purge: false } },
      { title: 'New' },
    ],
    ['PATCH /1', ann, { id: 2 }, 'refused id'],
    ['PATCH /1', ann, { secret: FIRST.secret }, 'refused secret'],
    ['PATCH /1', admin, { notes: FIRST.notes }, 'refused notes'],
    // The folder that the new value points to decides.
    ['PATCH /1', ann, { folderId: 'ann-g' }, { folderId: 'ann-g' }],
    ['PATCH /1', ann, { folderId: 'bob-f' }, 'refused folderId'],
    ['PATCH /1', ann, { folderId: 'none' }, 'refused folderId'],
    ['PATCH /1', ann, { folderId: null }, 'refused folderId'],
    ['PATCH /1', ann, { folderId: { set: 'bob-f' } }, 'refused folderId'],
    ['PATCH /1', ann, { folderId: ['ann-g', 'bob-f'] }, 'refused folderId'],
    // With no object.
    ['POST /', ann, { title: 'a', folderId: 'ann-f' }, { title: 'a', folderId: 'ann-f' }],
    ['POST /', ann, { notes: 'x', locked: false }, 'refused notes,locked'],
    ['POST /', admin, { locked: true }, { locked: true }],
    ['PATCH /', ann, { title: 'a' }, { title: 'a' }],
    ['PATCH /', ann, { notes: 'x', id: 1 }, 'refused notes,id'],
    ['PATCH /piped/1', ann, { title: 'a' }, { title: 'a' }],
    ['PATCH /piped/1', ann, { authorId: 'bob' }, 'refused authorId'],
    [
      'PATCH /at/1',
      ann,
      { why: 1, data: { post: { title: 'a' } } },
      { why: 1, data: { post: { title: 'a' } } },
    ],
    ['PATCH /at/1', ann, { data: [{ post: { locked: true } }] }, 'refused locked'],
    ['PATCH /free/1', ann, { locked: true }, { locked: true }],
  ])('%s by %j with %j', async (route, caller, body, expected) => {
    expect(await outcome(app.send(route, caller).send(body))).toEqual(expected);
  });

  it('checks a form', async () => {
    const form = (text: string) => outcome(app.send('PATCH /1', ann).type('form').send(text));
    expect(await form('title=a&id=1&locked=false')).toEqual({ title: 'a' });
    expect(await form('title=a&locked=true')).toBe('refused locked');
  });

  it('refuses __proto__, and a multipart body that nothing has parsed', async () => {
    got = [];
    const { status } = await app
      .send('PATCH /1', ann)
      .type('json')
      .send('{"__proto__":{"locked":true}}');
    expect([status, got]).toEqual([platform === 'fastify' ? 400 : 403, []]);
    const parts = await app.send('PATCH /1', ann).field('locked', 'true');
    expect([parts.status, got]).toEqual([platform === 'fastify' ? 415 : 403, []]);
  });
});

describe('a multipart body', () => {
  @Controller()
  class Multer {
    @Can('post', 'update') @UseInterceptors(NoFilesInterceptor()) @Patch(':id') update(
      @Body() body: object,
    ) {
      take(body);
    }
  }
  const fastify = (options: object) => ({
    platform: 'fastify' as const,
    controllers: [Posts],
    beforeInit: (app: any) => app.register(multipart, options),
  });

  it.each([
    ['Express', { controllers: [Multer] }, { title: 'a' }, 'refused locked'],
    ['Fastify', fastify({ attachFieldsToBody: 'keyValues' }), { title: 'a' }, 'refused locked'],
    ['Fastify, read by the handler', fastify({}), 'refused ', 'refused '],
  ])('is checked on %s', async (_name, spec, allowed, denied) => {
    const app = await startApp({ ...spec, providers: POLICIES });
    expect(await outcome(app.send('PATCH /1', ann).field('title', 'a'))).toEqual(allowed);
    expect(await outcome(app.send('PATCH /1', ann).field('locked', 'true'))).toEqual(denied);
  });
});

it('decides the key of a parent on the new parent, in its tenant', async () => {
  const folders: Record<string, object> = {
    own: { orgId: 'a', ownerId: 'ann', parent: null },
    bobs: { orgId: 'a', ownerId: 'bob', parent: null },
    abroad: { orgId: 'b', ownerId: 'ann', parent: null },
  };
  @Policy('folder')
  class Folders {
    load = (id: string) => folders[id];
    tenant = 'orgId';
    relations = { owner: byField('ownerId') };
    actions = {
      update: anyOf(is('owner'), through('parent', can('folder', 'update'), { depth: 5 })),
    };
    fields = { write: [{ parentId: can('folder', 'update') }] };
  }
  const authz = (await startApp({ providers: [Folders] })).nest.get(AuthzService);
  const move = (parentId: string) =>
    authz.authorizeChanges(
      authz.principal({ id: 'ann', tenant: 'a' }),
      'folder',
      { parentId },
      folders.own,
    );
  expect(await move('own')).toEqual({ parentId: 'own' });
  await expect(move('bobs')).rejects.toMatchObject({ response: { fields: ['parentId'] } });
  await expect(move('abroad')).rejects.toMatchObject({ status: 403 });
});

it('gives a service the changes without repeats, and leaves its DTO as it is', async () => {
  const authz = (await startApp({ providers: POLICIES })).nest.get(AuthzService);
  const principal = authz.principal({ id: 'ann' });
  const dto = Object.freeze(Object.assign(new Dto(), { id: 1, title: 'a' }));
  expect(await authz.authorizeChanges(principal, 'post', dto, FIRST)).toEqual({ title: 'a' });
  await expect(authz.authorizeChanges(principal, 'post', dto)).rejects.toMatchObject({
    response: { code: 'field_forbidden', fields: ['id'] },
  });
});

it('asks at start-up which resource a body is, where a handler takes one', async () => {
  @Controller()
  class Comments {
    @Can('post', 'read') @Serves(false) @Post(':id/comments') add(@Body() _body: object) {}
    @Can('post', 'update') @Serves(false) @Post(':id/publish') publish() {}
  }
  expect(await startupProblems({ controllers: [Comments], providers: POLICIES })).toEqual([
    expect.stringMatching(/^Comments.add: cannot tell which resource its body holds/),
  ]);
});
