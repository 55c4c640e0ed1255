import { Body, Controller, Patch, Post, Put } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { after, byField, can, Can, Changes, is, Permissions, Policy, signedIn } from 'nestjs-authz';
import { through } from 'nestjs-authz';
import type { AppSpec, TestApp } from '../../harness/app.js';
import { caller, expectServed, problemsAt, stoppedAtStartup } from '../harness.js';

const OWNERS: Record<string, string> = { 1: 'ann', 2: 'bob' };
const load = (id: string) => OWNERS[id] && { id, ownerId: OWNERS[id] };

@Policy('folder')
class FolderPolicy {
  load = load;
  relations = { owner: byField('ownerId') };
  actions = { update: is('owner') };
}

const UPDATE = [Can('post', 'update'), Patch(':id')];

function appOf(write: unknown[], decorators: MethodDecorator[] = UPDATE): AppSpec {
  @Policy('post')
  class PostPolicy {
    load = load;
    relations = { owner: byField('ownerId') };
    actions = { read: signedIn(), create: signedIn(), update: is('owner') };
    fields = { read: ['id'], write };
  }
  @Controller('posts')
  class Posts {
    write(@Body() _changes: unknown) {}
  }
  const descriptor = Object.getOwnPropertyDescriptor(Posts.prototype, 'write')!;
  for (const decorate of decorators) decorate(Posts.prototype, 'write', descriptor);
  return { controllers: [Posts], providers: [PostPolicy, FolderPolicy] };
}

type Case = [route: string, body: object, status: number];
const answers =
  (...cases: Case[]) =>
  async (app: TestApp) => {
    for (const [route, body, status] of cases)
      expect((await app.send(route, caller('ann')).send(body)).status).toBe(status);
  };

stoppedAtStartup('the primary key in fields.write', {
  code: 'write_unchecked',
  place: 'PostPolicy.fields.write.id',
  fix: `Take 'id' out of fields.write`,
  mistaken: appOf(['id', 'title']),
  harm: answers(['PATCH /posts/1', { id: '2' }, 200]),
  corrected: appOf(['title']),
  served: answers(
    ['PATCH /posts/1', { id: '1', title: 'New' }, 200],
    ['PATCH /posts/1', { id: '2' }, 403],
  ),
});

for (const field of ['folderId', 'folder_id', 'folderIds']) {
  const to = (id: string) => ({ [field]: field.endsWith('s') ? [id] : id });
  stoppedAtStartup(`a plain '${field}' in fields.write`, {
    code: 'write_unchecked',
    place: `PostPolicy.fields.write.${field}`,
    fix: `{ ${field}: can('folder', 'update') }`,
    mistaken: appOf([field]),
    harm: answers(['PATCH /posts/1', to('2'), 200]),
    corrected: appOf([{ [field]: can('folder', 'update') }]),
    served: answers(['PATCH /posts/1', to('1'), 200], ['PATCH /posts/1', to('2'), 403]),
  });
}

for (const [action, name, method] of [
  ['create', 'PUT', Put],
  ['read', 'PATCH', Patch],
  ['read', 'POST', Post],
] as const) {
  const done = name === 'POST' ? 201 : 200;
  stoppedAtStartup(`${name} /posts/:id under ${action}`, {
    code: 'write_unchecked',
    place: 'Posts.write',
    fix: `@Can('post', 'update')`,
    mistaken: appOf(['title'], [Can('post', action), method(':id')]),
    harm: answers([`${name} /posts/2`, { title: 'Mine' }, done]),
    corrected: appOf(['title'], [Can('post', 'update'), method(':id')]),
    served: answers(
      [`${name} /posts/1`, { title: 'New' }, done],
      [`${name} /posts/2`, { title: 'Mine' }, 403],
    ),
  });
}

it('finds a message that updates under read, and leaves alone one that reads', async () => {
  @Controller()
  class Messages {
    @Can('post', 'read') @MessagePattern('posts.update') change(@Payload() _message: unknown) {}
    @Can('post', 'read') @MessagePattern('posts.get') get(@Payload() _message: unknown) {}
  }
  expect(await problemsAt({ ...appOf(['title']), controllers: [Messages] })).toEqual([
    expect.stringContaining(`'write_unchecked:Messages.change'`),
  ]);
});

const read = Can('post', 'read');
it.each<[string, unknown[], MethodDecorator[]]>([
  ['an id of something with no policy', ['externalId', 'folderName', 'paid'], UPDATE],
  ['a key under after()', [{ folderId: after(through('folder', is('owner'))) }], UPDATE],
  ['a create with no id', ['title'], [Can('post', 'create'), Post()]],
  ['a copy of a post that is read', ['title'], [Can('post', 'create'), read, Post('copy/:id')]],
  ['a permission beside read', ['title'], [read, Permissions('posts:edit'), Patch(':id')]],
  ['a rule on every field', [{ title: is('owner') }], [read, Patch(':id')]],
  ['a body that holds no changes', ['title'], [read, Changes(false), Post(':id')]],
  [
    'a question whose id is in the body',
    ['title'],
    [Can('post', 'read', { id: ({ body }) => (body as { postId: string }).postId }), Post()],
  ],
])('leaves alone %s', (_title, write, decorators) => expectServed(appOf(write, decorators)));
