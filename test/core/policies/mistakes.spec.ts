import {
  Body,
  Controller,
  Get,
  Inject,
  Patch,
  Redirect,
  Res,
  Scope,
  type Type,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import {
  allOf,
  Allow,
  anyOf,
  anyone,
  Authenticated,
  AuthzConfigurationError,
  byField,
  caller,
  Can,
  can,
  CanList,
  Changes,
  check,
  is,
  matches,
  not,
  now,
  permission,
  platform,
  Policy,
  relation,
  role,
  scope,
  self,
  Serves,
  signedIn,
  through,
  Where,
} from 'nestjs-authz';
import { type AppSpec, startApp } from '../../harness/app.js';
import { COLUMN, keyOf, policyOf, RELATION, resolverOf, sourceOf } from './policy-of.js';

const bad = (value: unknown) => value as never;
const tenants = { of: () => 'a', grants: () => ({}) };

/** None if the app starts. */
async function mistakesOf(spec: AppSpec): Promise<readonly string[]> {
  try {
    await (await startApp({ options: { tenants }, ...spec })).close();
    return [];
  } catch (error) {
    if (error instanceof AuthzConfigurationError) return error.problems;
    throw error;
  }
}

const Folders = policyOf('folder', {
  load: () => ({}),
  tenant: 'orgId',
  relations: { owner: byField('ownerId') },
  actions: { read: is('owner'), create: signedIn() },
});
const Tags = policyOf('tag', { load: () => ({}), actions: { read: signedIn() } });
const post = (members: object, ...others: Type[]) =>
  mistakesOf({
    providers: [
      policyOf('post', { relations: { author: byField('authorId') }, ...members }),
      ...[Folders, Tags, ...others],
    ],
  });

describe('what matches() is given', () => {
  const START =
    'matches() needs fields with a value or operators each, as in matches({ published: true }). It lacks ';
  const VALUE = `a string, number, boolean, date, null, now() or caller() for 'a'`;

  it.each<[unknown, string]>([
    [{}, 'at least one field'],
    [{ a: { some: 'b' } }, `at least one field at 'a.some'`],
    [{ 'a..b': 1 }, `a name for the field 'a..b'`],
    [{ a: undefined }, VALUE],
    [{ a: [1] }, VALUE],
    [{ a: NaN }, VALUE],
    [{ a: 2 ** 53 }, VALUE],
    [{ a: -(2 ** 53) }, VALUE],
    [{ a: new Date(NaN) }, VALUE],
    [{ a: new Map() }, VALUE],
    [{ a: caller(undefined) }, VALUE],
    [{ b: 1, a: {} }, `an operator for 'a'`],
    [
      { a: { is: 1 } },
      `one of the operators in, not, lt, lte, gt, gte, some, every, none at 'a.is'`,
    ],
    [
      { a: { toString: 1 } },
      `one of the operators in, not, lt, lte, gt, gte, some, every, none at 'a.toString'`,
    ],
    [{ a: { in: [] } }, `a list of values at 'a.in'`],
    [{ a: { in: 1 } }, `a list of values at 'a.in'`],
    [{ a: { in: [1, undefined] } }, `a list of values at 'a.in'`],
    [{ a: { in: caller(undefined) } }, `a list of values at 'a.in'`],
    [{ a: { not: [1] } }, `one value at 'a.not'`],
    [{ a: { gt: 1, lt: '2' } }, `a number, bigint or date at 'a.lt'`],
    [{ a: { lt: 2 ** 53 } }, `a number, bigint or date at 'a.lt'`],
  ])('is refused, and matches nothing: %o', (spec, lack) => {
    const { problem, condition } = matches(bad(spec));
    expect([problem, condition({ id: 'ann' })]).toEqual([START + lack, { kind: 'none' }]);
  });

  it('may be any value, and any operator', () => {
    const values = { a: 'a', b: Number.MAX_SAFE_INTEGER, c: 1n, d: null, e: false, f: new Date() };
    const operators = { in: caller('claims.ids'), not: null, lt: now(), gte: 1n };
    expect(matches({ ...values, g: operators, h: { some: values } }).problem).toBeUndefined();
  });
});

describe('start-up names the mistake of a policy', () => {
  const inFolder = can('folder', 'read');
  const operator = platform(role('support'));
  const readsObject = check<any>('open', ({ resource }) => resource.open);
  const again = (depth?: number) => through('parent', can('post', 'read'), { depth });

  it.each<[string, object, string[]]>([
    [
      'a list of actions',
      { actions: [signedIn()] },
      ['PostPolicy.actions must be an object with a value for each name.'],
    ],
    [
      'one rule for all actions',
      { actions: signedIn() },
      ['PostPolicy.actions must be an object with a value for each name.'],
    ],
    [
      'an action that is no rule',
      { actions: { read: 'admin' } },
      [
        'PostPolicy.actions.read: expected a rule and got string. Make one with role(), permission(), relation() or another builder; an undefined one often comes from a circular import.',
      ],
    ],
    [
      'a rule of no known kind',
      { actions: { read: { kind: 'toString' } } },
      [
        'PostPolicy.actions.read: expected a rule and got object. Make one with role(), permission(), relation() or another builder; an undefined one often comes from a circular import.',
      ],
    ],
    [
      'a source that is no method',
      { source: {} },
      ['PostPolicy.source must be a method, as in source() { return typeOrmSource(this.posts); }.'],
    ],
    [
      'a source that is a promise',
      { source: async () => ({}) },
      [
        'PostPolicy.source() must give a source, such as typeOrmSource(repository), and no promise.',
      ],
    ],
    [
      'a source that is nothing',
      { source: () => undefined },
      [
        'PostPolicy.source() must give a source, such as typeOrmSource(repository), and no promise.',
      ],
    ],
    ['conceal as text', { conceal: 'yes' }, ['PostPolicy.conceal must be true or false.']],
    [
      'conceal with no read action',
      { conceal: true },
      ['PostPolicy.conceal needs a read action, which says who may know of an object.'],
    ],
    [
      'misspelt members',
      {
        tenants: 'orgId',
        Conceal: true,
        field: { read: [] },
        action: {},
        relatons: {},
        relations: undefined,
      },
      [
        "PostPolicy.tenants is not read. Did you mean 'tenant'?",
        "PostPolicy.Conceal is not read. Did you mean 'conceal'?",
        "PostPolicy.field is not read. Did you mean 'fields'?",
        "PostPolicy.action is not read. Did you mean 'actions'?",
        "PostPolicy.relatons is not read. Did you mean 'relations'?",
      ],
    ],
    [
      'a field list with a number',
      { fields: { read: [1, ''], nested: { a: 1 } } },
      [
        'PostPolicy.fields.read[0] must be an object with a value for each name.',
        'PostPolicy.fields.read[1] must be a string that is not empty.',
        'PostPolicy.fields.nested.a must be a string that is not empty.',
      ],
    ],
    [
      'a field twice',
      { fields: { read: ['a', { a: signedIn() }], write: ['b', 'b'] } },
      [
        "PostPolicy.fields.read has 'a' twice. Keep one.",
        "PostPolicy.fields.write has 'b' twice. Keep one.",
      ],
    ],
    [
      'paths as fields',
      { fields: { read: ['a.b', '*', '__proto__'] } },
      [
        "PostPolicy.fields.read: 'a.b' is not the name of one field. For related objects, use nested.",
        "PostPolicy.fields.read: '*' is not the name of one field. For related objects, use nested.",
        "PostPolicy.fields.read: '__proto__' is not the name of one field. For related objects, use nested.",
      ],
    ],
    [
      'an unknown nested resource',
      { fields: { nested: { folder: 'foldr' } } },
      [
        "PostPolicy.fields.nested.folder: resource 'foldr' has no resolver. Add a @RelationsOf('foldr') class or a @Policy to the providers of a module. One in a lazily loaded module is found only once that is loaded, which is too late for an endpoint. Known: post, folder, tag. Did you mean 'folder'?",
      ],
    ],
    [
      'a tenant that is no field',
      { tenant: 'org..id' },
      ["PostPolicy, a resolver of 'post': tenant must name a field, as in tenant = 'orgId'."],
    ],
    [
      'a relation that is no function',
      { relations: { author: 'authorId' } },
      [
        "PostPolicy, a resolver of 'post': relation 'author' must be byField(), matches() or a function.",
      ],
    ],
    [
      'byField() with no field',
      { relations: { author: byField('') } },
      [
        "PostPolicy, a resolver of 'post': relation 'author': byField() needs a field, as in byField('author.id').",
      ],
    ],
    [
      'a field with an unknown relation',
      { fields: { read: [{ a: is('autor') }], write: [{ b: is('x') }] } },
      [
        "PostPolicy.fields.read.a: relation 'autor' is not defined for 'post'. Known: author. Did you mean 'author'?",
        "PostPolicy.fields.write.b: relation 'x' is not defined for 'post'. Known: author.",
      ],
    ],
    [
      'a read field on another resource',
      { fields: { read: [{ folderId: inFolder }] } },
      [
        "PostPolicy.fields.read.folderId: can read folder cannot be decided on a 'post'. Reach it with through().",
      ],
    ],
    [
      'an open platform() on fields',
      { fields: { read: [{ a: platform(signedIn()) }], write: [{ b: platform(anyone()) }] } },
      [
        "PostPolicy, 'a': platform signed in could hold with no role, permission or scope, and would open every tenant. Require one in it.",
        "PostPolicy, 'b': platform anyone could hold with no role, permission or scope, and would open every tenant. Require one in it.",
      ],
    ],
    [
      'a tenant that can be written',
      { tenant: 'orgId', fields: { write: ['orgId', 'org', 'orgID', 'org_id', 'orgIdea'] } },
      [
        "PostPolicy.fields.write: 'orgId' holds the tenant, so a caller could move an object into another. Set it in the handler from principal.tenant, or give it a platform() rule.",
        "PostPolicy.fields.write: 'org' holds the tenant, so a caller could move an object into another. Set it in the handler from principal.tenant, or give it a platform() rule.",
        "PostPolicy.fields.write: 'orgID' holds the tenant, so a caller could move an object into another. Set it in the handler from principal.tenant, or give it a platform() rule.",
        "PostPolicy.fields.write: 'org_id' holds the tenant, so a caller could move an object into another. Set it in the handler from principal.tenant, or give it a platform() rule.",
      ],
    ],
    [
      'a tenant that not only platform() can write',
      {
        tenant: 'orgId',
        fields: { write: [{ orgId: anyOf(operator, role('admin')), org: inFolder }] },
      },
      [
        "PostPolicy.fields.write: 'orgId' holds the tenant, so a caller could move an object into another. Set it in the handler from principal.tenant, or give it a platform() rule.",
        "PostPolicy.fields.write: 'org' holds the tenant, so a caller could move an object into another. Set it in the handler from principal.tenant, or give it a platform() rule.",
      ],
    ],
    [
      'the key of a tenant’s owner with no rule',
      { tenant: 'folder.orgId', fields: { write: ['folderId'] } },
      [
        "PostPolicy.fields.write: 'folderId' holds the tenant, so a caller could move an object into another. Give it a can() rule on the resource of 'folder', whose policy has a tenant, or a platform() rule.",
      ],
    ],
    [
      'the key of an owner that has no tenant',
      { tenant: 'tag.orgId', fields: { write: [{ tagId: can('tag', 'read') }] } },
      [
        "PostPolicy.fields.write: 'tagId' holds the tenant, so a caller could move an object into another. Give it a can() rule on the resource of 'tag', whose policy has a tenant, or a platform() rule.",
      ],
    ],
  ])('%s', async (_name, members, expected) => {
    expect(await post(members)).toEqual(expected);
  });

  it.each<[string, unknown, string[]]>([
    [
      'no names',
      anyOf(is(), role(' '), scope('a', 'b c'), allOf()),
      [
        'PostPolicy.actions.read: the list of relations is empty. Name at least one.',
        'PostPolicy.actions.read: a role is undefined, empty or not a name. Look for a misspelt enum member or a circular import.',
        "PostPolicy.actions.read: a scope cannot hold a space. List scopes one by one, as in @Scopes('a', 'b').",
        'PostPolicy.actions.read: allOf() is empty. Give it at least one rule.',
      ],
    ],
    [
      'no resource or action',
      anyOf(can('', 'read'), can('post', ''), relation('', 'a')),
      [
        "PostPolicy.actions.read: can() needs a resource, as in can('post', 'update').",
        "PostPolicy.actions.read: can() needs an action, as in can('post', 'update').",
        "PostPolicy.actions.read: a relation needs a resource, as in relation('post', 'author').",
      ],
    ],
    [
      'no parameter or function',
      anyOf(
        self(''),
        check('', () => true),
        check('a', bad(1)),
      ),
      [
        "PostPolicy.actions.read: self() needs the name of a parameter, as in self('userId').",
        "PostPolicy.actions.read: check() needs a name and a function, as in check('verified', ({ principal }) => ...).",
        "PostPolicy.actions.read: check() needs a name and a function, as in check('verified', ({ principal }) => ...).",
      ],
    ],
    [
      'two rules under not',
      (not as any)(signedIn(), signedIn()),
      [
        'PostPolicy.actions.read: expected a rule and got object. Make one with role(), permission(), relation() or another builder; an undefined one often comes from a circular import.',
      ],
    ],
    [
      'unknown options',
      anyOf(
        can('post', 'edit', bad({ idd: 'a' })),
        can('post', 'edit', { id: '' }),
        can('post', 'edit', { id: 'a', parent: true }),
        can('post', 'edit', bad({ parent: 1 })),
      ),
      [
        "PostPolicy.actions.read: the options of can('post') must be { id: name or function } or { parent: true }.",
        "PostPolicy.actions.read: the options of can('post') must be { id: name or function } or { parent: true }.",
        "PostPolicy.actions.read: the options of can('post') must be { id: name or function } or { parent: true }.",
        "PostPolicy.actions.read: the options of can('post') must be { id: name or function } or { parent: true }.",
      ],
    ],
    [
      'options',
      anyOf(can('post', 'edit', { id: 'slug' }), relation('post', 'author', { parent: true })),
      [
        "PostPolicy.actions.read: can edit post is decided on the policy's object, so it takes no options.",
        "PostPolicy.actions.read: author of post is decided on the policy's object, so it takes no options.",
      ],
    ],
    [
      'an unknown resource',
      can('foldr', 'read'),
      [
        "PostPolicy.actions.read: resource 'foldr' has no resolver. Add a @RelationsOf('foldr') class or a @Policy to the providers of a module. One in a lazily loaded module is found only once that is loaded, which is too late for an endpoint. Known: post, folder, tag. Did you mean 'folder'?",
      ],
    ],
    [
      'an unknown action',
      can('post', 'edti'),
      [
        "PostPolicy.actions.read: action 'edti' is not defined for 'post'. Known: read, edit. Did you mean 'edit'?",
      ],
    ],
    [
      'another resource',
      inFolder,
      [
        "PostPolicy.actions.read: can read folder cannot be decided on a 'post'. Reach it with through().",
      ],
    ],
    [
      'a step to no resource',
      through('foldr', signedIn()),
      [
        "PostPolicy.actions.read: through('foldr') leads to no resource 'foldr'. Name one in it, with can() or relation(). Known: post, folder, tag. Did you mean 'folder'?",
      ],
    ],
    [
      'a step with a wrong rule',
      through('folder', is('author')),
      ["PostPolicy.actions.read: relation 'author' is not defined for 'folder'. Known: owner."],
    ],
    [
      'a circle',
      not(can('post', 'read')),
      [
        'PostPolicy.actions.read: can read post reaches itself. Give a through() on the way a depth, as in { depth: 10 }.',
      ],
    ],
    [
      'a step to itself with no depth',
      anyOf(is('author'), again()),
      [
        'PostPolicy.actions.read: can read post reaches itself. Give a through() on the way a depth, as in { depth: 10 }.',
      ],
    ],
    [
      'too many steps',
      again(101),
      [
        'PostPolicy.actions.read: written out, it has more than 5000 parts or 100 steps in a row. Lower a depth, or follow fewer fields.',
      ],
    ],
    [
      'too many parts',
      anyOf(again(7), again(7)),
      [
        'PostPolicy.actions.read: written out, it has more than 5000 parts or 100 steps in a row. Lower a depth, or follow fewer fields.',
      ],
    ],
    [
      'an open platform()',
      anyOf(platform(is('author')), platform(not(permission('a')))),
      [
        "PostPolicy, 'read': platform author of post could hold with no role, permission or scope, and would open every tenant. Require one in it.",
        "PostPolicy, 'read': platform not permission a could hold with no role, permission or scope, and would open every tenant. Require one in it.",
      ],
    ],
  ])('an action with %s', async (_name, read, expected) => {
    expect(await post({ actions: { read, edit: signedIn() } })).toEqual(expected);
  });

  it.each([
    through('', signedIn()),
    through('a..b', signedIn()),
    through('folder', signedIn(), { depth: 0 }),
    through('folder', signedIn(), { depth: 1.5 }),
    through('folder', signedIn(), bad({ dept: 1 })),
  ])('a step that is written %j', async (read) => {
    expect(await post({ actions: { read } })).toEqual([
      `PostPolicy.actions.read: through() needs a field and a rule, and takes a depth over 0, as in through('parent', rule, { depth: 10 }).`,
    ]);
  });

  it('a create that needs an object', async () => {
    const create = anyOf(is('author'), self(), readsObject, through('folder', inFolder));
    expect(await post({ actions: { create } })).toEqual([
      'PostPolicy.actions.create: create has no object, so it cannot use author of post. Put that on a field in fields.write.',
      'PostPolicy.actions.create: create has no object, so it cannot use self (id). Put that on a field in fields.write.',
      'PostPolicy.actions.create: create has no object, so it cannot use check open. Put that on a field in fields.write.',
      'PostPolicy.actions.create: create has no object, so it cannot use through folder: can read folder. Put that on a field in fields.write.',
    ]);
  });

  it('two classes that say the same', async () => {
    const members = { load: () => ({}), tenant: 'org.id', relations: { author: byField('a') } };
    const second = resolverOf('post', { ...members, tenant: 'orgId' });
    expect(await post(members, second, policyOf('post', {}))).toEqual([
      "PostRelations, a resolver of 'post': PostPolicy has a load() already. Keep one.",
      "PostRelations, a resolver of 'post': another resolver has tenant 'org.id'. Keep one.",
      "PostRelations, a resolver of 'post': relation 'author' is defined twice. Keep one.",
      "PostPolicy, a resolver of 'post': PostPolicy is its policy already. Keep one.",
    ]);
  });

  it('rules that a request-scoped policy takes from the request', async () => {
    @Policy('post')
    class Reads {
      actions: object;
      constructor(@Inject(REQUEST) request: any) {
        this.actions = request?.actions;
      }
    }
    const providers = [{ provide: Reads, useClass: Reads, scope: Scope.REQUEST }];
    expect(await mistakesOf({ providers })).toEqual([
      'Reads cannot be made without its dependencies (Error: actions is undefined), so its rules cannot be read before a request. Use them in source(), load() and functions, and not in the constructor or a field.',
    ]);
  });

  it.each<[string, object]>([
    ['an action named kind', { actions: { kind: signedIn() } }],
    ['a nested field named kind', { fields: { nested: { kind: 'tag' } } }],
    ['a field that only contains __proto__', { fields: { read: ['a__proto__', '__proto__b'] } }],
    [
      'a service named like a member',
      { tenants: new Map(), field: { find() {}, name: 'a' }, action: 1 },
    ],
    ['a near miss beside its member', { tenant: 'orgId', tenants: 'all' }],
    [
      'a create with no object',
      {
        actions: {
          create: anyOf(
            can('folder', 'create'),
            check('a', (input) => !input.call),
          ),
        },
      },
    ],
    ['the most steps', { actions: { read: again(100) } }],
    [
      'platform() with a permission or a scope',
      { actions: { read: anyOf(platform(permission('a')), platform(scope('b'))) } },
    ],
    [
      'a step by a nested field',
      { actions: { read: through('home', is('owner')) }, fields: { nested: { home: 'folder' } } },
    ],
    [
      'a tenant that only platform() writes',
      {
        tenant: 'orgId',
        fields: { write: [{ orgId: allOf(operator, signedIn()), org: anyOf(operator, operator) }] },
      },
    ],
    [
      'the key of a tenant’s owner, with its rule',
      { tenant: 'folder.orgId', fields: { write: [{ folderId: inFolder }] } },
    ],
  ])('and takes %s', async (_name, members) => {
    expect(await post(members)).toEqual([]);
  });
});

it('names the mistake of a relation as soon as it is made', () => {
  expect(byField('a..b').problem).toBe(`byField() needs a field, as in byField('author.id')`);
  expect(byField(bad(undefined)).problem).toBe(byField('').problem);
  expect(matches({ a: { lt: bad('2') } }).problem).toContain('a number, bigint or date');
});

describe('start-up holds a policy against its source', () => {
  const source = sourceOf({
    '': {
      id: COLUMN,
      title: COLUMN,
      authorId: COLUMN,
      data: COLUMN,
      home: keyOf('folder'),
      folder: RELATION,
    },
    folder: { ownerId: COLUMN, orgId: COLUMN },
  });
  const inFolder = can('folder', 'read');

  it.each<[string, object, string[]]>([
    [
      'relations',
      {
        relations: {
          a: byField('autorId'),
          b: byField('foldr.ownerId'),
          c: matches({ folder: { some: { owner: 1 } } }),
        },
      },
      [
        "PostPolicy.relations.a: the source has no field 'autorId'. Known: id, title, authorId, data, home, folder. Did you mean 'authorId'?",
        "PostPolicy.relations.b: the source has no field 'foldr' (it knows only the relations that its schema declares). Known: id, title, authorId, data, home, folder. Did you mean 'folder'?",
        "PostPolicy.relations.c: the source has no field 'owner'. Known: ownerId, orgId. Did you mean 'ownerId'?",
      ],
    ],
    [
      'a tenant',
      { tenant: 'folder.org' },
      ["PostPolicy.tenant: the source has no field 'org'. Known: ownerId, orgId."],
    ],
    [
      'steps',
      {
        actions: {
          a: through('foldr', inFolder),
          b: not(through('foldr', inFolder)),
          c: through('home', inFolder),
        },
      },
      [
        "PostPolicy.through('foldr'): the source has no field 'foldr' (it knows only the relations that its schema declares). Known: id, title, authorId, data, home, folder. Did you mean 'folder'?",
        "PostPolicy.through('home'): 'home' is a key. Follow its relation, 'folder'.",
      ],
    ],
    [
      'self()',
      {
        actions: { a: through('folder', self('owner')) },
        fields: { read: [{ id: self('a') }], write: [{ id: self('b') }] },
      },
      [
        "PostPolicy.self('owner'): the source has no field 'owner'. Known: ownerId, orgId. Did you mean 'ownerId'?",
        "PostPolicy.self('a'): the source has no field 'a'. Known: id, title, authorId, data, home, folder.",
        "PostPolicy.self('b'): the source has no field 'b'. Known: id, title, authorId, data, home, folder.",
      ],
    ],
    [
      'a relation that would be served whole',
      { fields: { read: ['folder'] } },
      [
        "PostPolicy.fields.read: 'folder' is a relation, and would be served whole. Name its resource in fields.nested.",
      ],
    ],
    [
      'the key of the tenant’s owner',
      { tenant: 'folder.orgId', fields: { write: ['home', 'title'] } },
      [
        "PostPolicy.fields.write: 'home' holds the tenant, so a caller could move an object into another. Give it a can() rule on the resource of 'folder', whose policy has a tenant, or a platform() rule.",
      ],
    ],
    [
      'a key with its rule',
      { tenant: 'folder.orgId', fields: { write: [{ home: allOf(inFolder, self('ownerId')) }] } },
      [],
    ],
    [
      'a nested relation, and computed fields',
      {
        fields: {
          read: ['folder', 'title', 'titles', 'summary'],
          write: ['folder'],
          nested: { folder: 'folder' },
        },
      },
      [],
    ],
    [
      'a key as a value, and a path into a column',
      { relations: { a: byField('home'), b: byField('data.any.thing'), c: () => true } },
      [],
    ],
  ])('%s', async (_name, members, expected) => {
    expect(await post({ source, ...members })).toEqual(expected);
  });
});

describe('start-up names the mistake of an endpoint', () => {
  const providers = [
    policyOf('post', {
      load: () => ({}),
      relations: { author: byField('authorId') },
      actions: { read: signedIn(), create: signedIn() },
      fields: { read: ['id'], write: ['title'] },
    }),
    Tags,
    resolverOf('team', { load: () => ({}), relations: { member: byField('id') } }),
  ];
  const parameter =
    (decorator: ParameterDecorator): MethodDecorator =>
    (target, name) =>
      decorator(target, name, 0);
  const [body, response, where] = [Body(), Res(), Where()].map(parameter) as [
    MethodDecorator,
    MethodDecorator,
    MethodDecorator,
  ];
  const read = Can('post', 'read');
  const list = CanList('post', 'read');
  const inTeam = Allow(relation('team', 'member'));

  it.each<[string, MethodDecorator[], string[]]>([
    [
      'rules of a policy',
      [Get(), Allow(anyOf(is('author'), through('a', signedIn())))],
      [
        "Posts.handle: is() speaks of a policy's own object. Move it into an action, and use can() here.",
        "Posts.handle: through() speaks of a policy's own object. Move it into an action, and use can() here.",
      ],
    ],
    [
      'an open platform()',
      [Get(), Allow(platform(signedIn()))],
      [
        'Posts.handle: platform signed in could hold with no role, permission or scope, and would open every tenant. Require one in it.',
      ],
    ],
    [
      'an unknown action',
      [Get(':id'), Can('post', 'raed')],
      [
        "Posts.handle: action 'raed' is not defined for 'post'. Known: read, create. Did you mean 'read'?",
      ],
    ],
    [
      'an id that no parameter holds',
      [Get([':a', 'b/:postId']), read, Serves(false)],
      [
        "Posts.handle: cannot tell the id of 'post' from /:a and /b/:postId. Name the parameter :postId, or say where it is: relation('post', ..., { id: 'slug' }).",
      ],
    ],
    [
      'ids that differ by path',
      [Get([':id', 'b/:postId']), read],
      [
        "Posts.handle: cannot tell the id of 'post' from /:id and /b/:postId. Name the parameter :postId, or say where it is: relation('post', ..., { id: 'slug' }).",
        "Posts.handle: cannot tell which resource its answer holds. Say it with @Serves('post') or another name, or @Serves(false).",
      ],
    ],
    [
      'a named id that is not there',
      [Get(':id'), Allow(can('post', 'read', { id: 'slug' })), Serves(false)],
      ["Posts.handle: /:id has no parameter 'slug'. Known: id."],
    ],
    [
      'a parent outside GraphQL',
      [Get(), Allow(can('post', 'read', { parent: true }))],
      [
        "Posts.handle: { parent: true } on 'post' works only in a GraphQL field resolver. Remove it.",
      ],
    ],
    [
      'two lists',
      [Get(), Allow(bad({ ...can('tag', 'read'), list: true })), list, where],
      ['Posts.handle: @CanList stands twice, and @Where() can filter one list. Keep one.'],
    ],
    [
      'a list by create',
      [Get(), CanList('post', 'create'), where],
      ["Posts.handle: @CanList cannot list by 'create', which has no object."],
    ],
    [
      'a wrong path',
      [Patch(':id'), read, Serves('post', { at: 'a..b' }), Changes('post', bad({ a: 1 }))],
      [
        "Posts.handle: @Serves().at must be a path, such as 'items'.",
        'Posts.handle: @Changes().a is not an option. Known: resource, at.',
      ],
    ],
    [
      'a body of no policy',
      [Patch(), Authenticated(), Changes('psot')],
      [
        "Posts.handle: @Changes('psot') needs a @Policy('psot') class. Known: post, tag, team. Did you mean 'post'?",
      ],
    ],
    [
      'an answer through @Res()',
      [Get(':id'), read, response],
      [
        "Posts.handle: it writes its answer through @Res(), which fields.read of 'post' cannot check. Say @Serves(false), and use AuthzService.redact().",
      ],
    ],
    [
      'two resources',
      [
        Patch(':teamId/:postId'),
        Allow(allOf(relation('team', 'member'), can('post', 'read'))),
        body,
      ],
      [
        "Posts.handle: cannot tell which resource its answer holds. Say it with @Serves('post') or another name, or @Serves(false).",
        "Posts.handle: cannot tell which resource its body holds. Say it with @Changes('post') or another name, or @Changes(false).",
      ],
    ],
    [
      'a path that goes on',
      [Get([':id', ':id/comments']), read],
      [
        "Posts.handle: cannot tell which resource its answer holds. Say it with @Serves('post') or another name, or @Serves(false).",
      ],
    ],
    [
      'a body that may be another resource’s',
      [Patch(':id/comments'), read, Serves(false), body],
      [
        "Posts.handle: cannot tell which resource its body holds. Say it with @Changes('post') or another name, or @Changes(false).",
      ],
    ],
    [
      'two policies, of which one has fields',
      [Get(':postId/:tagId'), Allow(allOf(can('tag', 'read'), can('post', 'read')))],
      [
        "Posts.handle: cannot tell which resource its answer holds. Say it with @Serves('post') or another name, or @Serves(false).",
      ],
    ],
    ['none, for @Res() with no fields', [Get(':id'), Can('tag', 'read'), response], []],
    [
      'none, for two resources with no fields',
      [
        Patch(':teamId/:tagId'),
        inTeam,
        Allow(anyOf(relation('team', 'member'), can('tag', 'read'))),
        body,
      ],
      [],
    ],
    ['none, for a redirect', [Get(':id/home'), read, Redirect('/')], []],
    ['none, for a path that goes on with no body', [Patch(':id/publish'), read, Serves(false)], []],
    [
      'none, for an id from a function',
      [Get('mine'), Allow(can('post', 'read', { id: () => 1 }))],
      [],
    ],
  ])('%s', async (_name, decorators, expected) => {
    @Controller()
    class Posts {
      handle() {}
    }
    const descriptor = Object.getOwnPropertyDescriptor(Posts.prototype, 'handle');
    Reflect.decorate(decorators, Posts.prototype, 'handle', descriptor);
    expect(await mistakesOf({ controllers: [Posts], providers })).toEqual(expected);
  });
});
