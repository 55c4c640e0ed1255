import { Controller, Get } from '@nestjs/common';
import {
  allOf,
  Allow,
  anyOf,
  anyone,
  AuthzService,
  byField,
  caller,
  Can,
  can,
  check,
  type Condition,
  is,
  matches,
  not,
  notImpersonated,
  now,
  permission,
  platform,
  type Principal,
  relation,
  role,
  type Rule,
  scope,
  self,
  signedIn,
  through,
} from 'nestjs-authz';
import { startApp, type TestApp } from '../../harness/app.js';
import { policyOf, resolverOf, sourceOf } from './policy-of.js';

const UUID = '0a1b2c3d-0000-4000-8000-00000000000f';
const [PAST, FUTURE] = [new Date('2020-01-01'), new Date('2999-01-01')];
const claims = {
  level: 2,
  half: 0.5,
  yes: true,
  none: null,
  blank: '',
  teams: ['x', 7],
  uuid: UUID,
};
const objectId = (text: string) => ({ toHexString: () => text });
const collection = (isInitialized: boolean, ...items: unknown[]) =>
  Object.assign(new Set(items), { isInitialized: () => isInitialized });

async function serviceOf(providers: any[], options = {}) {
  const authz = (await startApp({ providers, options })).nest.get(AuthzService);
  return { authz, ann: authz.principal({ id: 'ann', claims }) };
}

describe('a relation holds, is known not to, or is unknown for a reason', () => {
  const mine = { a: caller() };
  const CASES: [spec: any, object: object, expected: boolean | string][] = [
    [{ a: 1 }, { a: 1 }, true],
    [{ a: 1 }, { a: 2 }, false],
    [{ a: 1 }, { a: null }, false],
    [{ a: 1 }, { a: '1' }, `'a' is of the wrong kind (string)`],
    [{ a: 1 }, { a: PAST }, `'a' is of the wrong kind (date)`],
    [{ a: 1 }, { a: {} }, `'a' is of the wrong kind (object)`],
    [{ a: 1 }, {}, `'a' was not loaded`],
    [{ a: 1 }, { a: Promise.resolve(1) }, `'a' is a promise`],
    [{ a: 1 }, { a: [2, 1] }, true],
    [{ a: 1 }, { a: [2, undefined] }, `'a' was not loaded`],
    [{ a: 1 }, { a: new Map([[1, 1]]) }, `'a' is of the wrong kind (object)`],
    [{ a: 1 }, { a: Buffer.from([1]) }, `'a' is of the wrong kind (object)`],
    [{ a: 1 }, { a: [1].values() }, `'a' is of the wrong kind (object)`],
    [{ a: 1 }, { a: collection(true, 1) }, true],
    [{ a: 1 }, { a: collection(false) }, `'a' was not loaded`],
    [{ a: 1 }, new Set([{ a: 1 }]), `'a' was not loaded`],
    [{ a: null }, { a: null }, true],
    [{ a: null }, { a: 0 }, false],
    [{ b: 1, a: 1 }, { b: 2 }, false],
    [{ a: 1, b: 1 }, { b: 1 }, `'a' was not loaded`],
    [{ 'a.b.c': 1 }, { a: null }, false],
    [{ 'a.b.c': 1 }, { a: { b: 7 } }, `'a.b' holds no object`],
    [{ 'a.size': 1 }, { a: new Set([7]) }, true],
    [{ 'a.b': 1 }, { a: [{ b: 1 }].values() }, `'a.b' was not loaded`],
    [{ a: { some: { b: 1 } } }, { a: [7] }, `'a' is of the wrong kind (number)`],
    [{ a: { some: { b: 1 } } }, { a: null }, false],
    [
      { a: { some: { b: 1, c: 1 } } },
      {
        a: [
          { b: 1, c: 2 },
          { b: 2, c: 1 },
        ],
      },
      false,
    ],
    [{ 'a.b': { gt: 1, lt: 3 } }, { a: [{ b: 1 }, { b: 3 }] }, false],
    [{ 'a.b.c': { gt: 1, lt: 3 } }, { a: { b: { c: 2 } } }, true],
    [{ 'a.b': { not: 1 } }, { a: [] }, false],
    [{ a: { in: [1, 2] } }, { a: 2 }, true],
    [{ a: { in: [1, 2] } }, { a: 3 }, false],
    [{ a: { lte: 1, gte: 1n } }, { a: 1n }, true],
    [{ a: { lt: 1 } }, { a: 1 }, false],
    [{ a: { gt: 1 } }, { a: 1 }, false],
    [{ a: { lt: 1 } }, { a: null }, false],
    [{ a: { lt: 1 } }, { a: NaN }, `'a' is of the wrong kind (number)`],
    [{ a: { lt: 1 } }, { a: '0' }, `'a' is of the wrong kind (string)`],
    [{ a: { lt: now() } }, { a: 0 }, `'a' is of the wrong kind (number)`],
    [{ a: { lt: now() } }, { a: new Date(NaN) }, `'a' is of the wrong kind (date)`],
    [{ a: { lt: now() } }, { a: FUTURE }, false],
    [{ a: PAST }, { a: new Date(PAST) }, true],
    [{ a: PAST }, { a: FUTURE }, false],
    [{ a: FUTURE }, { a: PAST }, false],
    [mine, { a: objectId('ann') }, true],
    [mine, { a: '' }, false],
    [mine, { a: 'ANN' }, false],
    [mine, { a: true }, `'a' is of the wrong kind (boolean)`],
    [
      { 'a.b': caller() },
      { a: { b: { id: 'ann' } } },
      `'a.b' is of the wrong kind (object). Name its id, as in 'a.b.id'`,
    ],
    [{ a: caller('claims.uuid') }, { a: UUID }, true],
    [{ a: caller('claims.uuid') }, { a: UUID.replace('f', 'e') }, false],
    [
      { 'a.b': caller('claims.uuid') },
      { a: { b: UUID.toUpperCase() } },
      `'a.b' differs from the id in letter case alone`,
    ],
    [{ a: { in: caller('claims.teams') } }, { a: '7' }, true],
    [{ a: caller('claims.teams') }, { a: 'y' }, false],
    [{ a: caller('claims.yes') }, { a: true }, true],
    [{ a: caller('claims.half') }, { a: 0.25 }, false],
    [{ a: { lt: caller('claims.level') } }, { a: 1 }, true],
    [
      { a: { lt: caller('claims.uuid') } },
      { a: 1 },
      `the caller has no value for caller("claims.uuid")`,
    ],
    [
      { a: caller('claims.none') },
      { a: null },
      `the caller has no value for caller("claims.none")`,
    ],
    [
      { a: caller('claims.blank') },
      { a: '' },
      `the caller has no value for caller("claims.blank")`,
    ],
    [{ a: caller('claims') }, { a: 1 }, `the caller has no value for caller("claims")`],
    [
      { a: { not: caller('claims.gone') } },
      { a: 1 },
      `the caller has no value for caller("claims.gone")`,
    ],
    [
      { a: caller(['claims.b', 'claims.c'] as never) },
      { a: 1 },
      `the caller has no value for caller(["claims.b", "claims.c"])`,
    ],
  ];
  let service: Awaited<ReturnType<typeof serviceOf>>;
  beforeAll(async () => {
    const relations = Object.fromEntries(CASES.map(([spec], at) => [`r${at}`, matches(spec)]));
    service = await serviceOf([resolverOf('post', { relations })]);
  });

  it('by what the object and the caller hold', async () => {
    const { authz, ann } = service;
    for (const [at, [spec, object, expected]] of CASES.entries()) {
      const rule = relation('post', `r${at}`);
      const { allowed, reason } = await authz.decide(ann, rule, object);
      const note = typeof expected === 'string' ? `; ${expected}` : '';
      expect({
        at,
        reason,
        allowed,
        negated: await authz.can(ann, not(rule), object),
        called: matches(spec)(ann, object),
      }).toEqual({
        at,
        reason: expected === true ? 'the rule holds' : `needs r${at} of post${note}`,
        allowed: expected === true,
        negated: expected === false,
        called: expected === true,
      });
    }
  });

  it('and does not hold when it is called with no caller', () => {
    expect(byField('a')(undefined as never, { a: 'undefined' })).toBe(false);
  });
});

describe('an action', () => {
  const open = check<any>('open', ({ resource }) => resource.open);
  const maybeOpen = check<any>('maybe open', (input) => input.resource.open);
  const upwards = through('parent', can('post', 'inherit'), { depth: 2 });
  const ACTIONS = {
    names: anyOf(
      role('a', 'b'),
      allOf(permission('c', 'd'), scope('e', 'f')),
      not(notImpersonated()),
      not(signedIn()),
    ),
    wrapped: anyOf(
      anyone(is('author', 'tested')),
      platform(role('a')),
      not(anyone()),
      anyOf(allOf(role('b', 'c'))),
    ),
    scopes: anyOf(scope('a'), allOf(scope('b'), scope('c'))),
    scopeOrRole: anyOf(scope('a'), role('b')),
    own: self('authorId'),
    others: not(self('authorId')),
    open,
    closed: not(open),
    maybeOpen,
    maybeClosed: not(maybeOpen),
    tested: is('tested'),
    untested: not(is('tested')),
    neither: not(is('tested', 'author')),
    inherit: anyOf(is('author'), upwards),
    disinherit: not(upwards),
    inFolder: through('shelf.folder', relation('folder', 'tested')),
    notInFolder: not(through('shelf.folder', relation('folder', 'tested'))),
    inOpen: through('folder', open),
    custom: is('custom'),
    notCustom: not(is('custom')),
    byCaller: allOf(
      is('author'),
      check('ann', ({ principal }) => principal.id === 'ann'),
    ),
    either: anyOf(is('author'), not(is('locked')), role('a')),
    both: not(anyOf(is('author'), not(is('locked')))),
    public: anyone(is('locked')),
    create: signedIn(),
  };
  const tested = (_principal: unknown, object: any) => object.test ?? object.isInitialized;
  const CUSTOM: Condition = { kind: 'value', path: ['custom'], value: 1 };
  const custom = Object.assign(() => true, { condition: () => CUSTOM });
  const relations = {
    author: byField('authorId'),
    locked: matches({ locked: true }),
    tested,
    custom,
  };
  let authz: AuthzService;
  let ann: Principal;
  beforeAll(async () => {
    ({ authz, ann } = await serviceOf([
      policyOf('post', { relations, actions: ACTIONS }),
      policyOf('folder', { relations: { tested: (_: unknown, { test }: any) => Boolean(test) } }),
      resolverOf('team', { relations }),
    ]));
  });
  const bobs = { authorId: 'bob' };
  const shelf = (folder: unknown) => ({ shelf: { folder } });
  type Action = keyof typeof ACTIONS;

  it.each<[Action, object]>([
    ['own', { authorId: 'ann' }],
    ['others', bobs],
    ['open', { open: true }],
    ['closed', { open: false }],
    ['maybeClosed', { open: false }],
    ['untested', { test: false }],
    ['neither', { test: false, ...bobs }],
    ['inherit', { ...bobs, parent: { parent: { authorId: 'ann' } } }],
    ['disinherit', { parent: { ...bobs, parent: null } }],
    ['inFolder', shelf([{}, { test: true }])],
    ['notInFolder', shelf([{}, { isInitialized: () => true }])],
    ['inOpen', { folder: { open: true } }],
  ])('%s holds for %j', async (action, object) => {
    expect(await authz.filter(ann, can('post', action), [object, null, object, undefined])).toEqual(
      [object, object],
    );
    expect(await authz.can(ann, can('post', action), object)).toBe(true);
  });

  it.each<[Action, object | undefined, string]>([
    [
      'names',
      {},
      'needs can names post; names of post fails at (role a or b) or (permission c and d) or not not impersonated or not signed in',
    ],
    [
      'wrapped',
      bobs,
      'needs can wrapped post; wrapped of post fails at platform role a or not anyone or (role b or c) or anyone with (author or tested of post)',
    ],
    ['own', { authorId: ['ann'] }, 'needs can own post; own of post fails at self (authorId)'],
    ['own', undefined, 'no such post'],
    [
      'others',
      { authorId: 'ann' },
      'needs can others post; others of post fails at not self (authorId)',
    ],
    [
      'others',
      {},
      "needs can others post; others of post fails at not self (authorId); 'authorId' was not loaded",
    ],
    ['others', undefined, 'no such post'],
    ['open', { open: 1 }, 'needs can open post; open of post fails at check open'],
    ['open', undefined, 'no such post'],
    ['closed', { open: true }, 'needs can closed post; closed of post fails at not check open'],
    [
      'closed',
      { open: 0 },
      "needs can closed post; closed of post fails at not check open; check 'open' gave neither true nor false",
    ],
    ['maybeClosed', undefined, 'no such post'],
    ['tested', { test: 1 }, 'needs can tested post; tested of post fails at tested of post'],
    [
      'untested',
      { test: true },
      'needs can untested post; untested of post fails at not tested of post',
    ],
    [
      'untested',
      { test: 0 },
      "needs can untested post; untested of post fails at not tested of post; relation 'tested' gave neither true nor false",
    ],
    [
      'neither',
      { test: false, authorId: 'ann' },
      'needs can neither post; neither of post fails at not (tested or author of post)',
    ],
    [
      'neither',
      { test: true, ...bobs },
      'needs can neither post; neither of post fails at not (tested or author of post)',
    ],
    [
      'inherit',
      { ...bobs, parent: { ...bobs, parent: { ...bobs, parent: { authorId: 'ann' } } } },
      "needs can inherit post; inherit of post fails at author of post or through parent (depth 2): can inherit post; 'parent' goes on past its depth of 2",
    ],
    [
      'disinherit',
      { parent: [{ ...bobs, parent: null }, { authorId: 'ann' }] },
      'needs can disinherit post; disinherit of post fails at not through parent (depth 2): can inherit post; inherit of post fails at author of post',
    ],
    [
      'disinherit',
      {},
      "needs can disinherit post; disinherit of post fails at not through parent (depth 2): can inherit post; 'parent' was not loaded",
    ],
    ['disinherit', undefined, 'no such post'],
    [
      'inFolder',
      shelf([undefined, 7]),
      "needs can inFolder post; inFolder of post fails at through shelf.folder: tested of folder; 'shelf.folder' was not loaded; 'shelf.folder' is of the wrong kind (number)",
    ],
    [
      'notInFolder',
      shelf(objectId('7')),
      "needs can notInFolder post; notInFolder of post fails at not through shelf.folder: tested of folder; 'shelf.folder' holds no loaded object",
    ],
    [
      'notInFolder',
      shelf({ isInitialized: () => false }),
      "needs can notInFolder post; notInFolder of post fails at not through shelf.folder: tested of folder; 'shelf.folder' holds no loaded object",
    ],
    [
      'notInFolder',
      shelf(new Map()),
      "needs can notInFolder post; notInFolder of post fails at not through shelf.folder: tested of folder; 'shelf.folder' holds no loaded object",
    ],
    [
      'inOpen',
      { folder: { ...objectId('7'), open: true } },
      "needs can inOpen post; inOpen of post fails at through folder: check open; 'folder' holds no loaded object",
    ],
  ])('%s is refused for %j, and says why', async (action, object, reason) => {
    expect(await authz.filter(ann, can('post', action), [object, object])).toEqual([]);
    expect(await authz.decide(ann, can('post', action), object)).toMatchObject({
      allowed: false,
      reason,
    });
  });

  it('lacks a scope only where nothing else would do', async () => {
    const codeOf = async (rule: Rule) => ((await authz.decide(ann, rule, {})) as any).code;
    expect(await codeOf(can('post', 'scopes'))).toBe('insufficient_scope');
    expect(await codeOf(can('post', 'scopeOrRole'))).toBe('forbidden');
  });

  it('takes a uuid in either case for the caller’s own, under not', async () => {
    const others = async (id: string, authorId: string) =>
      authz.can(authz.principal({ id }), can('post', 'others'), { authorId });
    expect(await others(UUID, UUID.toUpperCase())).toBe(false);
    expect(await others(UUID.toUpperCase(), UUID)).toBe(false);
    for (const id of [`x${UUID}`, `${UUID}x`])
      expect(await others(id, id.toUpperCase())).toBe(true);
  });

  it.each<[Action, object]>([
    ['own', { kind: 'id', path: ['authorId'], id: 'ann', notInList: true }],
    [
      'others',
      { kind: 'not', condition: { kind: 'id', path: ['authorId'], id: 'ann', notInList: true } },
    ],
    ['byCaller', { kind: 'id', path: ['authorId'], id: 'ann' }],
    [
      'either',
      {
        kind: 'or',
        conditions: [
          { kind: 'id', path: ['authorId'], id: 'ann' },
          { kind: 'not', condition: { kind: 'value', path: ['locked'], value: true } },
        ],
      },
    ],
    [
      'both',
      {
        kind: 'and',
        conditions: [
          { kind: 'not', condition: { kind: 'id', path: ['authorId'], id: 'ann' } },
          { kind: 'value', path: ['locked'], value: true },
        ],
      },
    ],
    ['custom', CUSTOM],
    [
      'inherit',
      {
        kind: 'or',
        conditions: [
          { kind: 'id', path: ['authorId'], id: 'ann' },
          {
            kind: 'some',
            path: ['parent'],
            condition: {
              kind: 'or',
              conditions: [
                { kind: 'id', path: ['authorId'], id: 'ann' },
                {
                  kind: 'some',
                  path: ['parent'],
                  condition: { kind: 'id', path: ['authorId'], id: 'ann' },
                },
              ],
            },
          },
        ],
      },
    ],
    ['names', { kind: 'none' }],
  ])('%s is a condition', async (action, condition) => {
    expect(await authz.where(ann, can('post', action))).toEqual(condition);
  });

  it.each<[Action, string]>([
    [
      'open',
      "AuthzService.where: check 'open' reads the resource, which no query can express. Make it a relation with byField() or matches(), or use filter().",
    ],
    [
      'maybeOpen',
      "AuthzService.where: check 'maybe open' reads the resource, which no query can express. Make it a relation with byField() or matches(), or use filter().",
    ],
    [
      'inOpen',
      "AuthzService.where: check 'open' reads the resource, which no query can express. Make it a relation with byField() or matches(), or use filter().",
    ],
    [
      'tested',
      "AuthzService.where: relation 'tested' of 'post' is a function, which no query can express. Define it with byField() or matches(), or use filter().",
    ],
    [
      'notCustom',
      "AuthzService.where: relation 'custom' of 'post' is a function, which no query can express. Define it with byField() or matches(), or use filter().",
    ],
  ])('%s is no condition', async (action, problem) => {
    await expect(authz.where(ann, can('post', action))).rejects.toMatchObject({
      problems: [problem],
    });
  });

  it('is decided for an anonymous caller, who passes only anyone()', async () => {
    const rows = [{ locked: true }, { locked: false }];
    expect(await authz.filter(undefined, can('post', 'public'), rows)).toEqual([rows[0]]);
    expect(await authz.where(undefined, can('post', 'public'))).toEqual({
      kind: 'value',
      path: ['locked'],
      value: true,
    });
    expect(await authz.decide(undefined, can('post', 'either'), rows[1])).toEqual({
      allowed: false,
      reason:
        'no caller is signed in, and the rule needs can either post; either of post fails at role a or author of post or not locked of post',
      code: 'credentials_missing',
    });
    expect(await authz.decide(undefined, not(role('a')))).toEqual({
      allowed: false,
      reason: 'no caller is signed in',
      code: 'credentials_missing',
    });
    const called = check('called', () => true);
    for (const rule of [anyone(not(self())), anyone(not(relation('post', 'tested'))), called])
      expect(await authz.can(undefined, rule, { id: 'a', test: false })).toBe(false);
  });

  it.each<[string, (post: any) => Promise<unknown>]>([
    ['can', (post) => authz.can(ann, can('post', 'open'), post)],
    ['decide', (post) => authz.decide(ann, can('post', 'open'), post)],
    ['authorize', (post) => authz.authorize(ann, can('post', 'open'), post)],
    ['filter', (post) => authz.filter(ann, can('post', 'open'), [post])],
    ['authorizeChanges', (post) => authz.authorizeChanges(ann, 'post', {}, post)],
  ])('is not decided on a list or a promise by %s', async (name, ask) => {
    await expect(ask([{}])).rejects.toThrow(
      `AuthzService.${name}: expected one object and got a list. Use filter() on a list of objects.`,
    );
    await expect(ask(Promise.resolve({}))).rejects.toThrow(
      `AuthzService.${name}: expected an object and got a promise. Is an await missing?`,
    );
  });

  it.each<[() => Promise<unknown>, string]>([
    [() => authz.redact(ann, 'team', {}), "AuthzService.redact needs a @Policy('team') class."],
    [() => authz.actions(ann, 'team', {}), "AuthzService.actions needs a @Policy('team') class."],
    [
      () => authz.select(ann, [[is('author'), 1]]),
      "AuthzService.select: is() speaks of a policy's own object. Move it into an action, and use can() here.",
    ],
    [
      () => authz.can(ann, platform(signedIn())),
      'AuthzService.can: platform signed in could hold with no role, permission or scope, and would open every tenant. Require one in it.',
    ],
    [
      () => authz.can(ann, can('team', 'read'), {}),
      "AuthzService.can: action 'read' is not defined for 'team'. Known: none.",
    ],
    [
      () => authz.can(ann, anyOf(can('post', 'own'), relation('team', 'author')), {}),
      'AuthzService.can: the rule names the resources post and team, and there is one object. Ask once for each.',
    ],
  ])('is not decided by a service that is asked wrongly: %#', async (ask, problem) => {
    await expect(ask()).rejects.toMatchObject({ problems: [problem] });
    await expect(ask()).rejects.toMatchObject({ problems: [problem] });
  });

  it('needs no object to authorize a rule that names none', async () => {
    await expect(authz.authorize(ann, signedIn())).resolves.toBeUndefined();
    await expect(authz.authorize(ann, signedIn(), null)).rejects.toMatchObject({ status: 404 });
    expect(
      await authz.select(ann, [[check('none', ({ resource }) => resource === undefined), 'first']]),
    ).toBe('first');
  });
});

describe('a source', () => {
  const asked: [unknown[], Condition][] = [];
  let authz: AuthzService;
  let ann: Principal;
  beforeEach(() => void (asked.length = 0));
  beforeAll(async () => {
    const source = sourceOf({}, [], {
      async matching(objects, condition) {
        asked.push([objects.map(({ id }: any) => id), condition]);
        return objects.map(({ stored }: any) => stored);
      },
    });
    const relations = {
      author: byField('authorId'),
      one: matches({ n: 1n }),
      two: matches({ n: 2n }),
      first: (_principal: unknown, { id }: any) => id === 1,
    };
    const actions = {
      read: is('author'),
      split: anyOf(allOf(is('first'), is('one')), allOf(not(is('first')), is('two'))),
      inherit: through('parent', relation('post', 'first')),
    };
    ({ authz, ann } = await serviceOf([policyOf('post', { source, relations, actions })]));
  });
  const idsOf = async (action: string, rows: any[]) =>
    (await authz.filter(ann, can('post', action), rows)).map(({ id }) => id);

  it('is asked once, and only about the objects that do not tell', async () => {
    const rows = [
      { id: 1, authorId: 'ann' },
      { id: 2, authorId: 'bob', stored: true },
      { id: 3, stored: true },
      { id: 4, stored: false },
      { id: 5, stored: 'yes' },
    ];
    expect(await idsOf('read', rows)).toEqual([1, 3]);
    expect(asked).toEqual([[[3, 4, 5], { kind: 'id', path: ['authorId'], id: 'ann' }]]);
    expect(await authz.can(ann, can('post', 'read'), rows[4])).toBe(false);
  });

  it('is asked each question apart', async () => {
    await idsOf('split', [{ id: 1 }, { id: 2 }, { id: 3 }, { id: 4, n: 0n }, { id: 5, n: 2n }]);
    expect(asked).toEqual([
      [[1], { kind: 'value', path: ['n'], value: 1n }],
      [[2, 3], { kind: 'value', path: ['n'], value: 2n }],
    ]);
  });

  it('is not asked what only a function can tell', async () => {
    const row = { id: 1, stored: true };
    expect(await idsOf('inherit', [row, row])).toEqual([]);
    expect(await authz.can(ann, can('post', 'inherit'), row)).toBe(false);
    expect(asked).toEqual([]);
  });
});

describe('an endpoint', () => {
  const POSTS: Record<string, object> = {
    open: { orgId: 'a', authorId: 'bob', open: true },
    hidden: { orgId: 'a', authorId: 'bob', open: false },
    foreign: { orgId: 'b', authorId: 'ann', open: true },
    unknown: { authorId: 'ann', open: true },
  };

  @Controller()
  class Routes {
    @Allow(not(self())) @Get('others/:id') others() {}
    @Can('post', 'read') @Get('read/:id') read() {}
    @Can('post', 'update') @Get('update/:id') update() {}
    @Can('post', 'create') @Get('create') create() {}
    @Allow(not(role('banned'))) @Get('unbanned') unbanned() {}
  }
  let app: TestApp;
  beforeAll(async () => {
    const Posts = policyOf('post', {
      load: (id: string) => POSTS[id] ?? false,
      tenant: 'orgId',
      conceal: true,
      relations: { author: byField('authorId'), open: matches({ open: true }) },
      actions: {
        read: anyone(is('open')),
        update: anyOf(is('author'), anyone(not(is('open', 'author')))),
        create: signedIn(),
      },
    });
    app = await startApp({
      controllers: [Routes],
      providers: [Posts],
      options: {
        // It waits, as one that looks a host name up does.
        tenants: {
          of: async (call) => call.query.org,
          grants: ({ id }) => (id === 'out' ? null : {}),
        },
      },
    });
  });

  it.each<[string, string | undefined, number, string]>([
    [
      'read/hidden?org=a',
      undefined,
      404,
      "no such post in the caller's tenant; it is concealed, and the rule needs can read post; read of post fails at anyone with open of post",
    ],
    ['read/foreign?org=a', 'ann', 404, "no such post in the caller's tenant"],
    [
      'read/unknown?org=a',
      'ann',
      404,
      "no such post in the caller's tenant; 'orgId' was not loaded",
    ],
    ['read/gone?org=a', 'ann', 404, "no such post in the caller's tenant"],
    [
      'update/open?org=a',
      'ann',
      403,
      'needs can update post; update of post fails at author of post or anyone with not (open or author of post)',
    ],
    [
      'update/open?org=a',
      'out',
      403,
      "'out' is not a member of the call's tenant, and needs can update post; update of post fails at author of post or anyone with not (open or author of post)",
    ],
    [
      'update/open?org=a',
      undefined,
      401,
      'no caller is signed in, and the rule needs can update post; update of post fails at author of post or anyone with not (open or author of post)',
    ],
    [
      'create',
      'ann',
      403,
      'needs can create post; a post belongs to a tenant, and the call has none',
    ],
    [
      'unbanned',
      'ann',
      403,
      'needs not role banned; a tenant could grant it, and the call has no tenant',
    ],
    [
      'others/07',
      '7',
      403,
      "needs not self (id); 'id' is no id, or may be another spelling of the caller's",
    ],
  ])('refuses %s to %s with %d, and logs why', async (path, sub, status, reason) => {
    expect(await app.status(`GET /${path}`, sub && { sub })).toBe(status);
    expect(app.logs.at(-1)!.replace(/^.*? denied to .*?: \w+: /, '')).toEqual(reason);
  });

  it('serves an anonymous caller in a tenant that is found by waiting', async () => {
    expect(await app.status('GET /read/open?org=a')).toBe(200);
  });

  it.each([
    [
      '7',
      ['7', '+7', '007', '7.0', '7e0', '0x7', '7abc', '.7e1x', '%207'],
      ['8', '70', '17', 'x7'],
    ],
    ['007', ['7', '+07'], ['700']],
    ['a0', ['A0', '0a0', '+a0'], ['a', 'a+0', 'a00']],
    [
      UUID,
      [UUID.toUpperCase(), `%7B${UUID.replaceAll('-', '')}%7D`, `%20${UUID}`],
      [UUID.replace('f', 'e')],
    ],
  ])('takes every spelling of %s for the caller, under not(self())', async (sub, own, others) => {
    for (const id of [...own, ...others])
      expect([id, await app.status(`GET /others/${id}`, { sub })]).toEqual([
        id,
        own.includes(id) ? 403 : 200,
      ]);
  });
});
