import { Controller, Get, Param, type Type } from '@nestjs/common';
import fc from 'fast-check';
import * as authz from 'nestjs-authz';
import { startApp } from '../../harness/app.js';

const SEED = 20_261_221;
const ROLES = { a: ['x:1'], b: { inherits: ['a'], permissions: ['y:*'] }, c: [] };
const name = (...names: string[]) =>
  fc.uniqueArray(fc.constantFrom(...names), { minLength: 1, maxLength: 2 });

type Said = { kind: string; names?: string[]; parts?: Said[] };
const lists = [
  fc.record({ kind: fc.constant('Roles'), names: name('a', 'b', 'c') }),
  fc.record({ kind: fc.constant('Permissions'), names: name('x:1', 'y:1', 'z') }),
  fc.record({ kind: fc.constant('Scopes'), names: name('s', 't') }),
  fc.record({ kind: fc.constant('Relations'), names: name('author', 'reviewer') }),
];
const { tree } = fc.letrec<{ tree: Said }>((tie) => ({
  tree: fc.oneof({ maxDepth: 2 }, fc.constantFrom({ kind: 'self' }, { kind: 'check' }), ...lists, {
    weight: 4,
    arbitrary: fc.record({
      kind: fc.constantFrom('anyOf', 'allOf'),
      parts: fc.array(tie('tree'), { minLength: 1, maxLength: 3 }),
    }),
  }),
}));
const MODES = ['Public', 'OptionalAuth', 'Authenticated', 'BypassAuth'];
const target: fc.Arbitrary<Said[]> = fc.oneof(
  { weight: 3, arbitrary: fc.constant<Said[]>([]) },
  { weight: 1, arbitrary: fc.constantFrom(...MODES).map((kind) => [{ kind }]) },
  {
    weight: 3,
    arbitrary: fc.array(
      fc.oneof(
        ...lists,
        tree.map((part) => ({ kind: 'Allow', parts: [part] })),
      ),
      { minLength: 1, maxLength: 2 },
    ),
  },
);
/** One class of a chain, oldest first. The oldest has the handler; the others may override it. */
const level = fc.record({
  onClass: target,
  onHandler: target,
  overrides: fc.boolean(),
  wrapped: fc.boolean(),
});
type Level = typeof level extends fc.Arbitrary<infer Value> ? Value : never;
const caller = fc.record({
  sub: fc.constantFrom('1', '2'),
  roles: fc.subarray(['a', 'b', 'c']),
  permissions: fc.subarray(['z', 'x:*', 'y:1']),
  scope: fc.subarray(['s', 't']),
  ok: fc.boolean(),
  reviews: fc.boolean(),
});
type Claims = typeof caller extends fc.Arbitrary<infer Value> ? Value : never;

// The model: the table of declarations, written down as plainly as possible. Every call is for post 1, by author 1.
function holds({ kind, names = [], parts = [] }: Said, who: Claims): boolean {
  const roles = who.roles.includes('b') ? [...who.roles, 'a'] : who.roles;
  const granted = [
    ...who.permissions,
    ...(roles.includes('a') ? ['x:1'] : []),
    ...(roles.includes('b') ? ['y:*'] : []),
  ];
  if (kind === 'Roles') return names.some((role) => roles.includes(role));
  if (kind === 'Permissions')
    return names.every(
      (need) => granted.includes(need) || granted.includes(`${need.split(':')[0]}:*`),
    );
  if (kind === 'Scopes') return names.every((scope) => who.scope.includes(scope));
  if (kind === 'Relations')
    return names.some((relation) => (relation === 'author' ? who.sub === '1' : who.reviews));
  if (kind === 'self') return who.sub === '1';
  if (kind === 'check') return who.ok;
  return kind === 'anyOf'
    ? parts.some((part) => holds(part, who))
    : parts.every((part) => holds(part, who));
}

function model(chain: Level[], who: Claims | 'bad' | undefined): number {
  const handlers = chain
    .filter(({ overrides }, index) => overrides || index === 0)
    .map(({ onHandler }) => onHandler);
  let mode: string | undefined;
  let rules: Said[] = [];
  for (const said of [
    ...chain.map(({ onClass }) => onClass),
    handlers.findLast((list) => list.length > 0) ?? [],
  ]) {
    if (said[0] && MODES.includes(said[0].kind)) [mode, rules] = [said[0].kind, []];
    else rules = [...rules.filter((old) => said.every(({ kind }) => kind !== old.kind)), ...said];
  }
  if (rules.length === 0 && (mode === 'Public' || mode === 'BypassAuth')) return 200;
  if (who === 'bad') return 401;
  if (!who) return rules.length === 0 && mode === 'OptionalAuth' ? 200 : 401;
  if (rules.length === 0 && !mode) return 500;
  return rules.every((rule) => holds(rule, who)) ? 200 : 403;
}

function ruleOf({ kind, names = [], parts = [] }: Said): authz.Rule {
  if (kind === 'Roles') return authz.role(names);
  if (kind === 'Permissions') return authz.permission(names);
  if (kind === 'Scopes') return authz.scope(names);
  if (kind === 'Relations') return authz.relation('post', names);
  if (kind === 'self') return authz.self();
  if (kind === 'check')
    return authz.check('ok', async ({ principal }) => principal.claims.ok === true);
  return authz[kind as 'anyOf'](parts.map(ruleOf));
}

function decoratorOf({ kind, names, parts }: Said): authz.AccessDecorator {
  if (kind === 'Allow') return authz.Allow(ruleOf(parts![0]!));
  return kind === 'Relations' ? authz.Relations('post', names!) : authz[kind as 'Roles'](names!);
}

function controllerOf(chain: Level[], path: string): Type {
  const wrap: MethodDecorator = (_target, _key, descriptor) => ({
    ...descriptor,
    value: (() => {}) as any,
  });
  return chain.reduce<Type>(
    (Parent, { onClass, onHandler, overrides, wrapped }, index) => {
      class Child extends Parent {}
      if (overrides || index === 0) {
        const decorators = [Get(':id'), ...(wrapped ? [wrap] : []), ...onHandler.map(decoratorOf)];
        Object.defineProperty(
          Child.prototype,
          'handle',
          Reflect.decorate(decorators, Child.prototype, 'handle', { value() {} }),
        );
      }
      return Reflect.decorate([Controller(path), ...onClass.map(decoratorOf)], Child) as Type;
    },
    class {},
  );
}

@authz.RelationsOf('post')
class PostRelations {
  async load(id: string) {
    await new Promise((resolve) => setTimeout(resolve, Number(id) % 3));
    return { id, authorId: id };
  }
  relations = {
    author: authz.byField('authorId'),
    reviewer: async ({ claims }: authz.Principal) => claims.reviews === true,
  };
}

it('any mix of class, handler and inherited declarations decides as the model does', async () => {
  const cases = fc.sample(
    fc.tuple(
      fc.array(level, { minLength: 1, maxLength: 3 }),
      fc.array(caller, { minLength: 4, maxLength: 4 }),
    ),
    { seed: SEED, numRuns: 200 },
  );
  const controllers = cases.map(([chain], index) => controllerOf(chain, `c${index}`));
  const app = await startApp({
    platform: 'fastify',
    controllers,
    providers: [PostRelations],
    options: { roles: ROLES },
  });
  const seen: Record<number, number> = {};
  for (const [index, [chain, callers]] of cases.entries()) {
    for (const who of [undefined, 'bad' as const, ...callers]) {
      const status = await app.status(`GET /c${index}/1`, who);
      expect({ chain, who, status }).toEqual({ chain, who, status: model(chain, who) });
      seen[status] = (seen[status] ?? 0) + 1;
    }
  }
  for (const status of [200, 401, 403, 500]) expect(seen[status]).toBeGreaterThan(30);
}, 120_000);

it(`concurrent callers never see each other's principal, tenant or resource`, async () => {
  @Controller()
  class Posts {
    @authz.Relations('post', 'author')
    @Get(':id')
    read(
      @Param('id') id: string,
      @authz.Resource() post: any,
      @authz.CurrentPrincipal() principal: authz.Principal,
      @authz.CurrentUser() user: any,
    ) {
      user.visits.push(id);
      return { id, post: post.id, caller: principal.id, tenant: principal.tenant, user };
    }
  }
  const later = <Value>(value: Value, id: string) =>
    new Promise<Value>((resolve) => setTimeout(resolve, Number(id) % 4, value));
  const app = await startApp({
    controllers: [Posts],
    providers: [PostRelations],
    options: {
      users: { load: ({ id }) => later({ id, visits: [] }, id) },
      tenants: { of: (call) => call.query.org, grants: (_principal, org) => later({}, org) },
    },
  });
  const small = fc.integer({ min: 1, max: 6 }).map(String);
  const calls = fc.sample(fc.tuple(small, fc.option(small, { freq: 2 }), small), {
    seed: SEED,
    numRuns: 200,
  });
  await Promise.all(
    calls.map(([sub, other, org]) => {
      const id = other ?? sub;
      const test = app.send(`GET /${id}?org=${org}`, { sub });
      return id === sub
        ? test.expect(200, {
            id,
            post: id,
            caller: sub,
            tenant: org,
            user: { id: sub, visits: [id] },
          })
        : test.expect(403);
    }),
  );
  expect(app.ran).toHaveLength(calls.filter(([sub, other]) => (other ?? sub) === sub).length);
});
