import { Controller, Get } from '@nestjs/common';
import { runInNewContext, runInThisContext } from 'node:vm';
import {
  AccessReport,
  allOf,
  Allow,
  anyOf,
  anyone,
  AuthzService,
  byField,
  Can,
  can,
  check,
  CurrentPrincipal,
  is,
  matches,
  not,
  platform,
  type Principal,
  relation,
  role,
  type Rule,
  scope,
  through,
} from 'nestjs-authz';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { policyOf } from './policy-of.js';

const tenants = {
  of: (call: any) => call.query.org,
  grants: ({ id }: Principal) => (id === 'out' ? null : {}),
  grantable: { roles: [] },
};
const POST = { orgId: 'a', authorId: 'ann', reviewerId: 'bob', folder: { ownerId: 'ann' } };
const loaded: string[] = [];
const seen: Principal[] = [];

const providers = [
  policyOf('post', {
    tenant: 'orgId',
    load: (id: string) => (loaded.push(id), id === '1' ? POST : undefined),
    relations: { author: byField('authorId'), reviewer: byField('reviewerId') },
    actions: {
      inherit: through('folder', relation('folder', 'owner')),
      operate: platform(allOf(role('support'), through('board', relation('board', 'owner')))),
      edit: is('author'),
    },
  }),
  policyOf('folder', { tenant: false, relations: { owner: byField('ownerId') } }),
  policyOf('board', { tenant: 'orgId', relations: { owner: byField('ownerId') } }),
];

@Controller()
class Posts {
  @Allow(not(relation('post', 'author', 'reviewer', { id: 'slug' })))
  @Get('vote/:slug')
  vote() {}

  @Can('post', 'inherit') @Get('inherit/:id') inherit() {}

  @Allow(check('any', ({ principal }) => seen.push(principal) > 0))
  @Get('same')
  same(@CurrentPrincipal() principal: Principal) {
    return { isSame: seen.at(-1) === principal };
  }

  @Allow(anyOf(role('admin'), not(role('guest')))) @Get('no-guests') noGuests() {}
}

let app: TestApp;
let authz: AuthzService;
let ann: Principal;
beforeAll(async () => {
  app = await startApp({ controllers: [Posts], providers, options: { tenants } });
  authz = app.nest.get(AuthzService);
  ann = authz.principal({ id: 'ann', tenant: 'a' });
});

describe('a check', () => {
  it.each([
    'input=>Object().never??!input.resource?.locked',
    '($)=>(()=>!$.resource?.locked)()',
    'async({resource:r})=>!r?.locked',
  ])('gets its object in minified code: %s', async (code) => {
    const rule = check('unlocked', runInThisContext(code));
    expect(await authz.can(ann, rule, { locked: true })).toBe(false);
    expect(await authz.can(ann, rule, { locked: false })).toBe(true);
  });

  it('runs for an anonymous caller where it waits, and takes no principal', async () => {
    const open = check<any>('open', async ({ resource }) => resource.isOpen);
    expect(await authz.can(undefined, anyone(open), { isOpen: true })).toBe(true);
    expect(await authz.can(undefined, anyone(open), { isOpen: false })).toBe(false);
  });

  it('is not run for a query, if its parameters show that it reads the object', async () => {
    let runs = 0;
    const rule = check('reads', ({ resource }) => ++runs > 0 && resource !== undefined);
    await expect(authz.where(ann, rule)).rejects.toThrow(/'reads' reads the resource/);
    expect(runs).toBe(0);
  });

  it('is named as the fault of a query, also where it throws for want of its object', async () => {
    const rule = check<any>('deep', (input) => input.resource.author.isActive);
    await expect(authz.where(ann, rule)).rejects.toThrow(/'deep' reads the resource/);
  });

  it('gets the principal that the handler gets, and nothing that other calls share', async () => {
    await app.send('GET /same?org=a', { sub: 'ann' }).expect(200, { isSame: true });
  });
});

describe('a relation with options', () => {
  it.each([
    ['ann', 403],
    ['bob', 403],
    ['eve', 200],
  ])('keeps all its names under not: %s gets %i', async (sub, status) => {
    expect(await app.status('GET /vote/1?org=a', { sub })).toBe(status);
  });
});

describe('a step to another object', () => {
  it('loads nothing for a non-member, who so cannot tell which objects exist', async () => {
    const both = anyOf(platform(role('support')), can('post', 'inherit'));
    @Controller()
    class Open {
      @Allow(both) @Get(':id') read() {}
    }
    const own = await startApp({ controllers: [Open], providers, options: { tenants } });
    loaded.length = 0;
    expect(await own.status('GET /1?org=a', { sub: 'out' })).toBe(403);
    expect(await own.status('GET /2?org=a', { sub: 'out' })).toBe(403);
    expect(loaded).toEqual([]);
    expect(await own.status('GET /1?org=a', { sub: 'ann' })).toBe(200);
  });

  it('may leave the tenant inside platform(), from an object of the caller’s own', async () => {
    const post = { orgId: 'a', board: { orgId: 'b', ownerId: 'ann' } };
    const own = { roles: ['support'], permissions: [] };
    const support = { ...ann, ...own, ownGrants: own };
    expect(await authz.can(support, can('post', 'operate'), post)).toBe(true);
    expect(await authz.can(ann, can('post', 'operate'), post)).toBe(false);
  });
});

describe('a rule that only a policy can hold', () => {
  it.each<[string, Rule]>([
    ['is', is('author')],
    ['through', through('folder', role('admin'))],
  ])('stops start-up at an endpoint: %s', async (kind, rule) => {
    @Controller()
    class Wrong {
      @Allow(rule) @Get(':id') read() {}
    }
    const problems = await startupProblems({ controllers: [Wrong] });
    expect(problems).toEqual([expect.stringContaining(`Wrong.read: ${kind}(`)]);
  });
});

describe('a denial', () => {
  it('blames a scope only where the rule asks for nothing else', async () => {
    const beside = (rule: Rule) => authz.decide(ann, anyOf(scope('a'), rule));
    expect(await beside(scope('b'))).toMatchObject({ code: 'insufficient_scope' });
    expect(await beside(role('b'))).toMatchObject({ code: 'forbidden' });
  });
});

it('answers for a role under not, in the report', () => {
  const report = app.nest.get(AccessReport);
  const endpoint = report.endpoints().find(({ path }) => path === '/no-guests')!;
  expect([report.answer(endpoint, 'guest'), report.answer(endpoint, 'user')]).toEqual([
    'no',
    'yes',
  ]);
});

it('compares a date of another realm, and nothing that only looks like a date', () => {
  const dateElsewhere = (time: number): Date => runInNewContext(`new Date(${time})`);
  const due = matches({ at: { lte: dateElsewhere(5) } });
  const isDue = (at: unknown) => due({ id: 'ann' }, { at });
  const lookalike = { getTime: () => 1, valueOf: () => 1, [Symbol.toStringTag]: 'Date' };

  expect([dateElsewhere(5), new Date(5)].map(isDue)).toEqual([true, true]);
  expect([dateElsewhere(6), lookalike, 1].map(isDue)).toEqual([false, false, false]);
});
