// An app as it was written against 0.2. stored/ is its data, so it does not change.
import { Body, Controller, Delete, Get, Module, Param, Patch, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import session, { MemoryStore } from 'express-session';
import { Keyv } from 'keyv';
import {
  allOf,
  anyOf,
  anyone,
  Authenticated,
  AuthzModule,
  byField,
  caller,
  Can,
  can,
  CanList,
  Changes,
  CurrentPrincipal,
  ImpersonationService,
  is,
  matches,
  not,
  now,
  permission,
  platform,
  Policy,
  type Principal,
  Resource,
  role,
  Serves,
  sessionAuth,
  signedIn,
  through,
  Where,
  type WhereOf,
} from 'nestjs-authz';

const SECRET = 'the secret of an app that exists only in this test';
const STAFF: Record<string, string[]> = { sam: ['support'] };

/** Keyv's records, as text. */
export const records = new Map<string, string>();
export const sessions = new MemoryStore();

const top = { id: 'top', orgId: 'acme', ownerId: 'ann', parent: null };
const FOLDERS = [top, { id: 'inner', orgId: 'acme', ownerId: 'eve', parent: top }];
const POSTS = [
  {
    id: 'draft',
    orgId: 'acme',
    title: 'Plans',
    notes: 'Ask Ann',
    authorId: 'bob',
    members: [],
    publishedAt: null,
    locked: false,
    folder: FOLDERS[1],
  },
];

@Policy('folder')
class FolderPolicy {
  tenant = 'orgId';
  load(id: string) {
    return FOLDERS.find((folder) => folder.id === id);
  }
  relations = { owner: byField('ownerId') };
  actions = { read: anyOf(is('owner'), through('parent', can('folder', 'read'), { depth: 5 })) };
  fields = { read: ['id'], write: [] };
}

@Policy('post')
class PostPolicy {
  tenant = 'orgId';
  conceal = true;
  load(id: string) {
    return POSTS.find((post) => post.id === id);
  }
  relations = {
    author: byField('authorId'),
    editor: matches({ members: { some: { userId: caller(), role: { in: ['editor', 'lead'] } } } }),
    published: matches({ publishedAt: { lte: now() } }),
    locked: matches({ locked: true }),
    flagged: () => false,
  };
  actions = {
    read: anyOf(
      anyone(is('published')),
      is('author', 'editor'),
      through('folder', can('folder', 'read')),
    ),
    create: signedIn(),
    update: allOf(is('author'), not(is('locked'))),
    delete: anyOf(platform(role('support')), allOf(role('admin'), is('flagged'))),
  };
  fields = {
    read: ['id', 'title', 'folder', { notes: is('author') }],
    write: ['title', { locked: role('admin'), folderId: can('folder', 'read') }],
    nested: { folder: 'folder' },
  };
}

@Controller('posts')
class PostsController {
  @CanList('post', 'read')
  @Serves('post', { at: 'items' })
  @Get()
  async list(@Where() where: WhereOf<PostPolicy>) {
    return { data: { items: await where.filter(POSTS) } };
  }

  @Can('post', 'read') @Get(':id') read(@Resource() post: object) {
    return { data: post };
  }

  @Can('post', 'create') @Changes('post', { at: 'post' }) @Post() create() {}

  @Can('post', 'update') @Patch(':id') update(@Resource() post: object, @Body() changes: object) {
    return { data: { ...post, ...changes } };
  }

  @Can('post', 'delete') @Serves(false) @Changes(false) @Delete(':id') remove() {}
}

@Controller()
class UsersController {
  constructor(private readonly impersonation: ImpersonationService) {}

  @Authenticated() @Get('me') me(@CurrentPrincipal() { id, scopes, claims, actor }: Principal) {
    return { id, scopes: [...scopes], plan: claims.plan, actor: actor?.id };
  }

  @Authenticated()
  @Post('impersonation/:id')
  async start(@CurrentPrincipal() principal: Principal, @Param('id') id: string) {
    await this.impersonation.start(principal, id);
  }

  @Authenticated() @Delete('impersonation') stop(@CurrentPrincipal() principal: Principal) {
    this.impersonation.stop(principal);
  }
}

@Module({
  imports: [
    AuthzModule.forRoot({
      jwt: { secret: SECRET, issuer: 'blog', audience: 'api' },
      authenticators: [sessionAuth()],
      roles: { member: [], admin: ['posts:lock'], support: ['users:impersonate'] },
      users: { load: ({ id }) => ({ id, roles: STAFF[id] ?? [] }), roles: 'roles' },
      tenants: {
        of: (call) => call.header('x-org'),
        grants: () => ({ roles: ['member'] }),
        grantable: { roles: ['member', 'admin'] },
      },
      envelope: 'data',
      impersonation: { allow: permission('users:impersonate') },
      revocation: { store: new Keyv({ store: records }) },
    }),
  ],
  controllers: [PostsController, UsersController],
  providers: [FolderPolicy, PostPolicy],
})
export class AppModule {}

export async function start() {
  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  app.use(session({ secret: SECRET, store: sessions, resave: false, saveUninitialized: false }));
  app.use('/login', (request: any, response: any) => {
    request.session.userId = 'sam';
    response.end();
  });
  await app.listen(0, '127.0.0.1');
  return app;
}
