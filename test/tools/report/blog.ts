import { Controller, Delete, Get, Patch, Post } from '@nestjs/common';
import {
  Allow,
  allOf,
  anyOf,
  Authenticated,
  AuthenticateWith,
  type Authenticator,
  BypassAuth,
  byField,
  OptionalAuth,
  permission,
  Permissions,
  Public,
  relation,
  RelationsOf,
  role,
  Roles,
  Scopes,
} from 'nestjs-authz';

export const ROLES = {
  reader: ['posts:read'],
  editor: { inherits: ['reader'], permissions: ['posts:create'] },
  admin: ['*'],
};

export const deviceAuth: Authenticator = {
  name: 'device',
  default: false,
  sources: [{ in: 'header', name: 'x-device' }],
  authenticate: (call) =>
    call.header('x-device') ? { id: 'device', roles: [call.header('x-device')!] } : undefined,
};

@RelationsOf('post')
export class PostRelations {
  load = (id: string) => ({ id, authorId: 'ann' });
  relations = { author: byField('authorId') };
}

@Controller('posts')
export class PostsController {
  @Public() @Get('featured') featured() {}
  @OptionalAuth() @Get('feed') feed() {}
  @Authenticated() @Get('mine') mine() {}
  @Scopes('export') @Roles('reader') @Get('export') export() {}
  @AuthenticateWith('device') @Roles('auditor') @Get('log') log() {}
  @Permissions('posts:read') @Get() list() {}
  @Permissions('posts:create') @Post() create() {}
  @BypassAuth('signed by the sender') @Post('hook') hook() {}
  @Allow(anyOf(role('admin'), allOf(permission('posts:create'), relation('post', 'author'))))
  @Patch(':id')
  update() {}
  @Roles('admin') @Delete(':id') remove() {}
}

@Controller('drafts')
export class DraftsController {
  @Get() list() {}
}
