import { Body, Controller, Delete, Get, Patch } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import {
  Can,
  can,
  Changes,
  platform,
  Policy,
  type PolicyFields,
  role,
  Serves,
  type Source,
} from 'nestjs-authz';
import { startApp } from '../../harness/app.js';
import { FolderPolicy, POST, postPolicy, PressController } from '../report/press.js';
import { found, foundIn } from './found.js';

@Can('post', 'update')
@Controller('posts')
class Posts {
  @Get(':id') show() {
    return { secret: 1 };
  }
  @Patch(':id') update(@Body() _changes: unknown) {}
  @Delete(':id') remove() {}
  @Serves(false) @Changes(false) @Patch('other/:id') other(@Body() _body: unknown) {}
  @Serves(false) @MessagePattern('get') get(@Payload('id') _id: string) {}
  @Serves(false) @MessagePattern('set') set(@Payload() _changes: unknown) {}
}

const withFields = (fields: PolicyFields, more = {}) => ({
  controllers: [Posts],
  providers: [FolderPolicy, postPolicy({ fields, ...more })],
});
const at = (...places: string[]) => places.map((place) => `fields_open:${place}`);

it('passes a policy that has both lists', async () => {
  const providers = [FolderPolicy, postPolicy()];
  expect(await found({ controllers: [PressController], providers })).toEqual([]);
});

it('is found at each endpoint that serves a resource with no read list', async () => {
  const app = await startApp(withFields({ write: [] }));
  await app.send('GET /posts/own', { roles: ['admin'], exp: 4e9 }).expect(200, { secret: 1 });
  expect(foundIn(app)).toEqual(at('Posts.show', 'Posts.update', 'Posts.remove'));
});

it('is found at each endpoint that takes changes to a resource with no write list', async () => {
  expect(await found(withFields({ read: [] }))).toEqual(at('Posts.update', 'Posts.set'));
});

it('is found for a nested resource with no read list', async () => {
  @Policy('user')
  class UserPolicy {}
  const spec = (read: string[]) => ({
    providers: [
      FolderPolicy,
      UserPolicy,
      postPolicy({ fields: { read, nested: { author: 'user' } } }),
    ],
  });
  expect(await found(spec(['author']))).toEqual(at('PostPolicy.fields.nested.author'));
  expect(await found(spec(['id']))).toEqual([]);
});

describe('a key that a through follows', () => {
  it.each([
    ['folderId', 'folderId'],
    ['folder_id', 'folder_id'],
    ['folder', 'folder'],
    ['folderId', { folderId: role('admin') }],
  ])('is found where %s is written with no rule on the folder (%#)', async (key, entry) => {
    expect(await found(withFields({ read: [], write: [entry] }))).toEqual(
      at(`PostPolicy.fields.write.${key}`),
    );
  });

  it.each([
    { folderId: can('folder', 'read') },
    { folderId: platform(role('support')) },
    'folderName',
  ])('passes %j', async (entry) => {
    expect(await found(withFields({ read: [], write: [entry] }))).toEqual([]);
  });

  it('passes the key of a field that no rule follows', async () => {
    const actions = { ...POST.actions, read: role('admin') };
    expect(await found(withFields({ read: [], write: ['folderId'] }, { actions }))).toEqual([]);
  });

  it('is found under any name, where a source knows it', async () => {
    const columns = ['authorId', 'published', 'locked', 'teamId'];
    const fields = new Map<string, any>([
      ...columns.map((name) => [name, { kind: 'column' }] as const),
      ['folder', { kind: 'relation' }],
      ['place', { kind: 'column', references: { relation: 'folder', field: 'id' } }],
    ]);
    const source = () => ({ matching: async () => [], fields: () => fields }) as unknown as Source;
    expect(await found(withFields({ read: [], write: ['place'] }, { source }))).toEqual(
      at('PostPolicy.fields.write.place'),
    );
  });
});
