import { Body, Controller, Delete, Get, Injectable, Patch, Post, type Type } from '@nestjs/common';
import {
  allOf,
  anyOf,
  anyone,
  byField,
  caller,
  Can,
  can,
  CanList,
  Changes,
  is,
  type ListFilter,
  matches,
  not,
  permission,
  platform,
  Policy,
  Resource,
  type ResourcePolicy,
  role,
  Serves,
  through,
  Where,
} from 'nestjs-authz';

export const ROLES = { writer: ['posts:create'], admin: { inherits: ['writer'] } };

const base = { title: 'Hi', notes: 'draft', secret: 1, authorId: 'ann', locked: false };
export const POSTS = {
  own: { ...base, id: 'own', published: false, folder: null },
  open: { ...base, id: 'open', published: true, folder: null },
};

@Policy('folder')
export class FolderPolicy {
  load = (id: string) => ({ id, ownerId: 'olga' });
  relations = { owner: byField('ownerId') };
  actions = { read: is('owner') };
  fields = { read: ['id', { ownerId: role('admin') }] };
}

export const POST = {
  relations: {
    author: byField('authorId'),
    published: matches({ published: true }),
    locked: matches({ locked: true }),
    teamed: matches({ teamId: caller('user.teamId') }),
  },
  actions: {
    read: anyOf(anyone(is('published')), is('author'), through('folder', can('folder', 'read'))),
    create: permission('posts:create'),
    update: anyOf(role('admin'), allOf(is('author'), not(is('locked')))),
    delete: anyOf(role('admin'), platform(role('support'))),
  },
  fields: {
    read: ['id', 'title', 'folder', { notes: is('author') }],
    write: ['title', { locked: role('admin'), folderId: can('folder', 'read') }],
    nested: { folder: 'folder' },
  },
};

/** The policy of a post, with some members replaced. */
export function postPolicy(members: ResourcePolicy = {}): Type {
  @Policy('post')
  @Injectable()
  class PostPolicy {
    constructor() {
      Object.assign(this, POST, members);
    }
    load(id: keyof typeof POSTS) {
      return POSTS[id];
    }
  }
  return PostPolicy;
}

@Controller('posts')
export class PressController {
  @CanList('post', 'read') @Get() list(@Where() where: ListFilter) {
    return where.filter(Object.values(POSTS));
  }
  @Can('post', 'read') @Get(':id') show(@Resource() post: unknown) {
    return post;
  }
  @Can('post', 'create') @Post() create(@Body() _post: unknown) {}
  @Can('post', 'update') @Patch(':id') update(@Body() _changes: unknown) {}
  @Can('post', 'delete') @Delete(':id') remove() {}
  @Can('post', 'update') @Serves(false) @Changes(false) @Post(':id/share') share() {}
}
