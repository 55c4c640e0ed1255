import { Controller, Get, type Type } from '@nestjs/common';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import {
  Allow,
  allOf,
  anyOf,
  Authenticated,
  AuthenticateWith,
  type AuthzOptions,
  BypassAuth,
  check,
  notImpersonated,
  OptionalAuth,
  permission,
  Permissions,
  Public,
  relation,
  Relations,
  role,
  Roles,
  Scopes,
  self,
} from 'nestjs-authz';
import { deviceAuth, ROLES } from '../report/blog.js';
import { blogWith, changes as changesOf, file, snapshot } from './command.js';

const users = { load: () => ({}) };
const tenants = { of: () => undefined, grants: () => null };

/** The blog and `GET /x/:id/:postId`, which is left out where there are no decorators. */
function appWith(decorators: MethodDecorator | MethodDecorator[] | null, options?: AuthzOptions) {
  @Controller('x')
  class Varying {
    @Get(':id/:postId') get() {}
  }
  const descriptor = Object.getOwnPropertyDescriptor(Varying.prototype, 'get')!;
  for (const decorate of [decorators ?? []].flat()) decorate(Varying.prototype, 'get', descriptor);
  return decorators ? blogWith(options, Varying) : blogWith(options);
}

const changes = async (was: Type, now: Type) =>
  (await changesOf(was, now)).map((line) => line.replace('GET /x/:id/:postId: ', ''));

const admin = Roles('admin');
const author = Relations('post', 'author');

it.each<
  [string, MethodDecorator | MethodDecorator[] | null, MethodDecorator | MethodDecorator[] | null]
>([
  ['+ was admin, now public', admin, Public()],
  ['- was public, now admin', Public(), admin],
  ['+ was role public, now public', Roles('public'), Public()],
  ['+ was admin, now signed in', admin, Authenticated()],
  ['- was signed in, now admin', Authenticated(), admin],
  ['+ was signed in, now public, sign-in optional', Authenticated(), OptionalAuth()],
  ['- was public, sign-in optional, now signed in', OptionalAuth(), Authenticated()],
  ['+ was admin, now bypassed', admin, BypassAuth()],
  ['+ was bypassed, now public', BypassAuth(), Public()],
  ['+ was bypassed, now signed in', BypassAuth(), Authenticated()],
  ['+ was undeclared, now admin', [], admin],
  ['- was admin, now undeclared', admin, []],
  ['+ new, admin', null, admin],
  ['- was admin, now gone', admin, null],
  ['+ was admin, now admin or editor', admin, Roles('editor', 'admin')],
  ['- was admin or editor, now admin', Roles('editor', 'admin'), admin],
  ['+ was editor, now reader', Roles('editor'), Roles('reader')],
  ['- was reader, now editor', Roles('reader'), Roles('editor')],
  ['+ was admin, now permission a', admin, Permissions('a')],
  ['- was permission a, now admin', Permissions('a'), admin],
  ['+ was scope a and b, now scope a', Scopes('a', 'b'), Scopes('a')],
  [
    '+ was admin, now role admin or author of post',
    admin,
    Allow(anyOf(role('admin'), relation('post', 'author'))),
  ],
  ['- was admin, now role admin and author of post', admin, [author, admin]],
  [
    '+ was author of post, now author of post (by id)',
    author,
    Relations('post', 'author', { id: 'id' }),
  ],
  [
    '+ was author of post (by (call) => call.params.id), now author of post (by (call) => call.query.id)',
    Relations('post', 'author', { id: (call) => call.params.id }),
    Relations('post', 'author', { id: (call) => call.query.id }),
  ],
  ['+ was self (id), now self (postId)', Allow(self()), Allow(self('postId'))],
  ['+ was admin, now admin, via jwt or device', admin, [admin, AuthenticateWith('jwt', 'device')]],
  ['- was admin, via jwt or device, now admin', [admin, AuthenticateWith('jwt', 'device')], admin],
])('%s', async (line, was, now) => {
  expect(await changes(appWith(was), appWith(now))).toEqual([line]);
});

it.each<[string, AuthzOptions, AuthzOptions]>([
  ['+ role guest: gains posts:read', {}, { roles: { ...ROLES, guest: ['posts:read'] } }],
  ['- role admin: loses *', {}, { roles: { ...ROLES, admin: ['posts:read'] } }],
  [
    '+ role admin: gains role reader',
    {},
    { roles: { ...ROLES, admin: { inherits: ['reader'], permissions: ['*'] } } },
  ],
  ['- role guest: new', {}, { roles: { ...ROLES, guest: [] } }],
  [
    '+ authenticators: was jwt and device (where named), now jwt and device',
    {},
    { authenticators: [{ ...deviceAuth, default: true }] },
  ],
  [
    '+ authenticators: was jwt and device (where named), now jwt and jwt and device (where named)',
    {},
    { jwt: [{ secret: undefined }, { secret: undefined }] },
  ],
  ['+ impersonation: was off, now admin', {}, { users, impersonation: { allow: role('admin') } }],
  ['- impersonation: was admin, now off', { users, impersonation: { allow: role('admin') } }, {}],
])('%s', async (line, was, now) => {
  expect(await changes(blogWith(was), blogWith(now))).toEqual([line]);
});

it('tells wider changes first, and what a role gains through another', async () => {
  const roles = { ...ROLES, reader: ['posts:read', 'posts:export'] };
  expect(await changes(appWith(Public()), appWith(admin, { roles }))).toEqual([
    '+ role editor: gains posts:export',
    '+ role reader: gains posts:export',
    '- was public, now admin',
  ]);
});

it('does not call a change narrower that is so only by new options', async () => {
  const roles = { ...ROLES, guest: ['posts:read'] };
  expect(
    await changes(appWith(Permissions('posts:read')), appWith(Roles('guest'), { roles })),
  ).toContain('+ was permission posts:read, now guest');
  const authenticators = [{ ...deviceAuth, default: true }];
  expect(
    await changes(appWith(admin), appWith([admin, AuthenticateWith('device')], { authenticators })),
  ).toContain('+ was admin, now admin, via device');
});

it('counts a lost tenant check as wider, though the rule is narrower', async () => {
  const either = Allow(anyOf(role('admin'), relation('post', 'author')));
  expect(await changes(appWith(either, { tenants }), appWith(admin, { tenants }))).toEqual([
    '+ was role admin or author of post (tenant check on post), now admin',
  ]);
  expect(await changes(blogWith({ tenants }), blogWith())).toContain('+ tenants: now off');
});

it('sees a route that comes to stand before its twin', async () => {
  @Controller('twin')
  class Open {
    @Public() @Get() get() {}
  }
  @Controller('twin')
  class Shut {
    @Roles('admin') @Get() get() {}
  }
  expect(await changes(blogWith({}, Shut, Open), blogWith({}, Open, Shut))).toContain(
    '+ GET /twin: was admin, now public',
  );
});

it('sees no change in the order of names, or in whether a secret is set', async () => {
  const now = appWith(Roles('b', 'a'), { jwt: { secret: 'x'.repeat(32) } });
  expect(await changes(appWith(Roles('a', 'b')), now)).toEqual([]);
});

describe('a file of version 1', () => {
  // Apps have committed files like this one. It must never be written again.
  const text = readFileSync(new URL('access-v1.txt', import.meta.url), 'utf8');
  const rule = allOf(
    self(),
    notImpersonated(),
    check('vérifié', () => true),
    relation('post', 'author', { id: 'id' }),
  );
  const impersonation = { allow: permission('users:impersonate') };
  const app = appWith(Allow(rule), { users, tenants, impersonation });
  const checkAgainst = (content: string | Buffer) => {
    writeFileSync(file, content);
    return snapshot(app, '--check');
  };

  it('is what is written, sorted and in ASCII', async () => {
    await snapshot(app);
    expect(readFileSync(file, 'latin1')).toBe(text.replaceAll('\r', ''));
  });

  const sortKeys = (_: string, value: any) =>
    typeof value === 'object' && !Array.isArray(value)
      ? Object.fromEntries(Object.entries(value).sort())
      : value;
  it.each<[string, () => string | Buffer]>([
    ['as it is', () => text],
    ['with a byte-order mark and CRLF', () => `\ufeff${text.replaceAll('\n', '\r\n')}`],
    ['in UTF-16', () => Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['in big-endian UTF-16', () => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    ['in UTF-16 with no mark', () => Buffer.from(text, 'utf16le')],
    ['formatted, with sorted keys', () => JSON.stringify(JSON.parse(text), sortKeys, '\t')],
  ])('is read %s', async (_, content) => {
    expect((await checkAgainst(content())).code).toBe(0);
  });

  it.each<[string, () => string | Buffer, string]>([
    ['of a newer version', () => '{ "version": 2 }', 'has format version 2'],
    ['that is empty', () => '', 'Cannot read'],
    ['that is cut short', () => text.slice(0, 200), 'Cannot read'],
    ['with a merge conflict', () => text.replace('  "roles"', '<<<<<<< HEAD\n$&'), 'Cannot read'],
    ['in a code page', () => Buffer.from(text.replaceAll('\\u00e9', 'é'), 'latin1'), 'utf-8'],
    ['of another tool', () => '[]', 'snapshot must be an object'],
    ['with a broken rule', () => text.replace('"anyOf"', '"someOf"'), 'rule must be a rule'],
    ['with a broken access', () => text.replace('"public"', '"open"'), 'a kind of access'],
  ])('refuses one %s', async (_, content, message) => {
    await expect(checkAgainst(content())).rejects.toThrow(message);
  });

  it('does not pass where there is none', async () => {
    rmSync(file, { force: true });
    await expect(snapshot(app, '--check')).rejects.toThrow('without --check to write it');
  });
});
