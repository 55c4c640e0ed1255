import { Controller, Get, Inject, type Provider, type Type } from '@nestjs/common';
import { readFileSync } from 'node:fs';
import {
  allOf,
  Allow,
  anyOf,
  anyone,
  Authenticated,
  AuthzModule,
  type AuthzOptions,
  byField,
  Can,
  can,
  is,
  matches,
  not,
  permission,
  platform,
  Policy,
  Public,
  relation,
  RelationsOf,
  type ResourcePolicy,
  role,
  Roles,
  Serves,
  signedIn,
  through,
} from 'nestjs-authz';
import { SECRET } from '../../harness/tokens.js';
import { FolderPolicy, POST, postPolicy, PressController, ROLES } from '../report/press.js';
import { changes, command, file, moduleOf, snapshot } from './command.js';

function appOf(providers: Provider[], controllers: Type[] = [], options: AuthzOptions = {}) {
  const authz = AuthzModule.forRoot({ jwt: { secret: SECRET }, roles: ROLES, ...options });
  return moduleOf({ imports: [authz], controllers, providers });
}
const withPost = (members: ResourcePolicy = {}, options?: AuthzOptions, ...controllers: Type[]) =>
  appOf([FolderPolicy, postPolicy(members)], controllers, options);
const actions = (more: object) => ({ actions: { ...POST.actions, ...more } });
const fields = (more: object) => ({ fields: { ...POST.fields, ...more } });
const tenants = (grantable?: object) => ({
  tenants: { of: () => undefined, grants: () => null, grantable },
});

function route(...decorators: MethodDecorator[]): Type {
  @Controller()
  class Subject {
    @Get(':id') get() {}
  }
  const descriptor = Object.getOwnPropertyDescriptor(Subject.prototype, 'get')!;
  for (const decorate of decorators) decorate(Subject.prototype, 'get', descriptor);
  return Subject;
}

it('writes a line for each action, relation and field, the same with and without --boot', async () => {
  const app = withPost({ tenant: 'orgId', conceal: true }, tenants({}), PressController);
  await snapshot(app);
  const lines = readFileSync(file, 'utf8').split(/,?\n */);
  expect(lines).toEqual(
    expect.arrayContaining([
      '"grantable": {"roles":[],"permissions":[]}',
      '{"resource":"post","tenant":"orgId","conceal":true,"lists":["read","write"]}',
      '{"resource":"post","name":"author","matches":"{ authorId: caller() }"}',
      '{"resource":"post","name":"create","rule":{"kind":"permission","names":["posts:create"]}}',
      '{"resource":"post","list":"read","name":"folder","nested":"folder"}',
      expect.stringMatching(/share.*"serves":false,"changes":false}$/),
    ]),
  );
  expect((await snapshot(app, '--check')).code).toBe(0);
  expect((await snapshot(app, '--check', '--boot')).code).toBe(0);
});

const { read, write } = POST.fields;
const step = (depth: number) =>
  actions({ read: through('parent', can('post', 'read'), { depth }) });

it.each<[string, ResourcePolicy, ResourcePolicy]>([
  [
    '+ post action create: was permission posts:create, now signed in',
    {},
    actions({ create: signedIn() }),
  ],
  [
    '- post action create: was permission posts:create, now admin',
    {},
    actions({ create: role('admin') }),
  ],
  ['+ post action pin: new, admin', {}, actions({ pin: role('admin') })],
  ['- post action pin: was admin, now gone', actions({ pin: role('admin') }), {}],
  [
    '+ post action read: was admin, now gone',
    { actions: { read: role('admin') } },
    { actions: {} },
  ],
  [
    '+ post action pin: was admin, now platform role admin',
    actions({ pin: role('admin') }),
    actions({ pin: platform(role('admin')) }),
  ],
  [
    '+ post action pin: was author of post, now anyone with author of post',
    actions({ pin: is('author') }),
    actions({ pin: anyone(is('author')) }),
  ],
  [
    '+ post action pin: was not role writer, now not role admin',
    actions({ pin: not(role('writer')) }),
    actions({ pin: not(role('admin')) }),
  ],
  [
    '- post action pin: was not locked of post, now not (author or locked of post)',
    actions({ pin: not(is('locked')) }),
    actions({ pin: not(is('locked', 'author')) }),
  ],
  [
    '+ post action read: was through parent (depth 2): can read post, now through parent (depth 3): can read post',
    step(2),
    step(3),
  ],
  [
    '- post action read: was through parent (depth 3): can read post, now through parent (depth 2): can read post',
    step(3),
    step(2),
  ],
  [
    '+ post action pin: was writer, now admin, and it stands under not()',
    actions({ pin: role('writer'), ask: not(can('post', 'pin')) }),
    actions({ pin: role('admin'), ask: not(can('post', 'pin')) }),
  ],
  [
    '+ post relation published: was { published: true }, now { published: { not: null } }',
    {},
    { relations: { ...POST.relations, published: matches({ published: { not: null } }) } },
  ],
  [
    '+ post relation published: was { reviews: { every: { ok: true } } }, now { folder: null, reviews: { none: {} } }',
    { relations: { ...POST.relations, published: matches({ reviews: { every: { ok: true } } }) } },
    {
      relations: { ...POST.relations, published: matches({ reviews: { none: {} }, folder: null }) },
    },
  ],
  [
    '+ post relation author: was { authorId: caller() }, now a function',
    {},
    { relations: { ...POST.relations, author: () => true } },
  ],
  ['+ post: tenant was orgId, now none', { tenant: 'orgId' }, {}],
  ['- post: tenant was none, now orgId', {}, { tenant: 'orgId' }],
  ['+ post: conceal now off', { conceal: true }, {}],
  [
    '+ post.secret (read): opens for whoever passes the endpoint',
    {},
    fields({ read: [...read, 'secret'] }),
  ],
  [
    '+ post.authorId (write): opens for admin',
    {},
    fields({ write: [...write, { authorId: role('admin') }] }),
  ],
  ['- post.secret (read): closes', fields({ read: [...read, 'secret'] }), {}],
  [
    '+ post.notes (read): was author of post, now whoever passes the endpoint',
    {},
    fields({ read: ['id', 'title', 'folder', 'notes'] }),
  ],
  [
    '- post.notes (read): was whoever passes the endpoint, now author of post',
    fields({ read: ['id', 'title', 'folder', 'notes'] }),
    {},
  ],
  [
    '+ post.folder (read): was whoever passes the endpoint (as folder), now whoever passes the endpoint',
    {},
    fields({ nested: {} }),
  ],
  ['+ post: fields.write is gone, so every field opens', {}, fields({ write: undefined })],
  ['- post: fields.write is new', fields({ write: undefined }), fields({ write: [] })],
  [
    '+ post.folderId (write): was role admin or can read folder, now admin',
    fields({ write: [{ folderId: anyOf(role('admin'), can('folder', 'read')) }] }),
    fields({ write: [{ folderId: role('admin') }] }),
  ],
])('%s', async (line, was, now) => {
  expect(await changes(withPost(was), withPost(now))).toEqual([line]);
});

it.each<[string, MethodDecorator[], MethodDecorator[]]>([
  [
    '+ was can update post (serves post), now can read post, sign-in optional (serves post)',
    [Can('post', 'update')],
    [Can('post', 'read')],
  ],
  [
    '+ was can read post, sign-in optional (serves post), now can update post (serves post)',
    [Can('post', 'read')],
    [Can('post', 'update')],
  ],
  [
    '+ was can update post (serves post), now can update post (serves false)',
    [Can('post', 'update')],
    [Can('post', 'update'), Serves(false)],
  ],
  [
    '- was can update post (serves false), now can update post (serves post)',
    [Can('post', 'update'), Serves(false)],
    [Can('post', 'update')],
  ],
  ['+ was public (serves post), now admin', [Public(), Serves('post')], [Roles('admin')]],
  [
    '+ was signed in, now platform role support',
    [Authenticated()],
    [Allow(platform(role('support')))],
  ],
  ['- was signed in, now not role writer', [Authenticated()], [Allow(not(role('writer')))]],
  [
    '+ was admin, now role admin or anyone, sign-in optional',
    [Roles('admin')],
    [Allow(anyOf(role('admin'), anyone()))],
  ],
  ['- was anyone, sign-in optional, now admin', [Allow(anyone())], [Roles('admin')]],
])('%s', async (line, was, now) => {
  const [before, after] = [was, now].map((one) => withPost({}, tenants(), route(...one)));
  const lines = await changes(before!, after!);
  expect(lines.map((one) => one.replace(/GET \/:id: | \(tenant check on post\)/g, ''))).toEqual([
    line,
  ]);
});

it.each<[string, AuthzOptions, AuthzOptions]>([
  [
    '+ tenants.grantable: gains role admin, a:*',
    tenants({}),
    tenants({ roles: ['admin'], permissions: ['a:*'] }),
  ],
  ['- tenants.grantable: loses role admin', tenants({ roles: ['admin'] }), tenants({})],
  ['+ tenants.grantable: gone', tenants({}), tenants()],
  ['- tenants.grantable: new', tenants(), tenants({})],
  ['+ envelope: was data, now none', { envelope: 'data' }, {}],
])('%s', async (line, was, now) => {
  expect(await changes(withPost({}, was), withPost({}, now))).toEqual([line]);
});

it('counts a lost permission as wider where a rule lets in those who lack one', async () => {
  const members = actions({ ask: allOf(signedIn(), not(can('post', 'create'))) });
  const roles = { ...ROLES, admin: [] };
  expect(await changes(withPost(members), withPost(members, { roles }))).toEqual([
    '+ role admin: loses role writer, posts:create, which may meet a not()',
  ]);
});

it('does not trust the role map where a tenant may grant a role without its permissions', async () => {
  const options = tenants({ roles: ['writer'] });
  const rules = [permission('posts:create'), role('writer')];
  const [was, now] = rules.map((create) => withPost(actions({ create }), options));
  expect(await changes(was!, now!)).toEqual([expect.stringMatching(/^\+ post action create/)]);
});

it('sees the plain resolver that a policy leans on', async () => {
  const withOrg = (field: string) => {
    @RelationsOf('org')
    class Orgs {
      relations = { member: byField(field) };
    }
    return appOf([
      Orgs,
      postPolicy({ fields: {}, actions: { read: through('org', relation('org', 'member')) } }),
    ]);
  };
  expect(await changes(withOrg('members'), withOrg('guests'))).toEqual([
    '+ org relation member: was { members: caller() }, now { guests: caller() }',
  ]);
});

describe('with nothing running', () => {
  const database = { provide: 'db', useValue: { field: 'authorId' } };
  const controllers = [route(Can('post', 'read'))];
  const accessOf = async (app: Type, ...flags: string[]) =>
    JSON.parse((await command(app, 'routes', '--format=json', ...flags)).output!).endpoints[0]
      .access;

  it('reads a policy that has dependencies, and calls none of its methods', async () => {
    @Policy('post')
    class Injecting {
      constructor(@Inject('db') readonly db: any) {}
      actions = { read: anyone() };
      source() {
        throw new Error('No source is made');
      }
    }
    expect(await accessOf(appOf([Injecting, database], controllers))).toBe('optional');
  });

  @Policy('post')
  class Plain {
    load = () => ({});
    actions = { read: anyone() };
  }
  @Policy('post')
  class Eager extends Plain {
    relations;
    constructor(@Inject('db') db: any) {
      super();
      this.relations = { author: byField(db.field) };
    }
  }
  @RelationsOf('post')
  class EagerResolver {
    tenant: string;
    constructor(@Inject('db') db: any) {
      this.tenant = db.field;
    }
  }

  it.each<[string, Provider[]]>([
    ['Eager cannot be made without its dependencies', [Eager]],
    ['EagerResolver cannot be made without its dependencies', [Plain, EagerResolver]],
    [
      `no provider's class is the @Policy of 'post'`,
      [{ provide: 'posts', useFactory: () => new Plain() }],
    ],
  ])('says that %s, which --boot mends', async (message, providers) => {
    const app = appOf([...providers, database], controllers);
    await expect(command(app, 'routes')).rejects.toThrow(message);
    await expect(snapshot(app)).rejects.toThrow(/add --boot/i);
    expect(await accessOf(app, '--boot')).toBe('optional');
  });

  it('does not take an injected list of fields for none', async () => {
    @Policy('post')
    class Configured extends Plain {
      constructor(@Inject('fields') readonly fields: object) {
        super();
      }
    }
    const app = appOf([Configured, { provide: 'fields', useValue: { read: [] } }], controllers);
    expect(await snapshot(app)).toEqual({
      code: 1,
      errors: [expect.stringContaining('fields is undefined'), expect.stringContaining('--boot')],
    });
    expect((await snapshot(app, '--boot')).code).toBe(0);
  });

  it('exits 1 on a mistake in a policy, and writes no snapshot', async () => {
    const app = withPost(actions({ update: is('autor') }), {}, PressController);
    const errors = [
      expect.stringContaining(`Did you mean 'author'?`),
      expect.stringContaining('--boot'),
    ];
    expect(await command(app, 'routes')).toMatchObject({ code: 1, errors });
    expect(await snapshot(app)).toEqual({ code: 1, errors });
  });
});
