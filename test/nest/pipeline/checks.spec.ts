import { Controller, Get } from '@nestjs/common';
import {
  allOf,
  Allow,
  anyOf,
  anyone,
  AuthzService,
  byField,
  Can,
  CanList,
  check,
  type CheckInput,
  type ListFilter,
  not,
  Policy,
  relation,
  RelationsOf,
  Resource,
  role,
  type Rule,
  Where,
} from 'nestjs-authz';
import ts from 'typescript';
import { startApp, type TestApp } from '../../harness/app.js';

type Post = { locked: boolean; authorId: string };
type Input = CheckInput<Post>;

const POSTS: Record<string, Post> = {
  open: { locked: false, authorId: 'ann' },
  locked: { locked: true, authorId: 'ann' },
};
const ann = { sub: 'ann' };

/** One route that names the post. Its handler takes it, unless `takes` is false. */
async function serve(rule: Rule, takes = true) {
  const loads: string[] = [];
  @RelationsOf('post')
  class Posts {
    load = async (id: string) => (loads.push(id), POSTS[id]);
    relations = { author: byField('authorId'), nobody: () => false };
  }
  @Controller()
  class Taking {
    @Allow(rule) @Get(':id') read(@Resource('post') _post: Post) {}
  }
  @Controller()
  class Naming {
    @Allow(anyOf(rule, relation('post', 'nobody'))) @Get(':id') read() {}
  }
  const app = await startApp({ controllers: [takes ? Taking : Naming], providers: [Posts] });
  const authz = app.nest.get(AuthzService);
  return { app, loads, authz, principal: authz.principal({ id: 'ann', roles: ['editor'] }) };
}

it('has the object there for a function that the check does not await', async () => {
  const audited: boolean[] = [];
  const audit = async (input: Input) => {
    await new Promise(setImmediate);
    audited.push(input.resource.locked);
  };
  const { app, authz, principal } = await serve(
    check<Post>('audited', (input) => (void audit(input), input.principal.id === 'ann')),
  );
  expect(await app.status('GET /locked', ann)).toBe(200);
  expect(await app.status('GET /open', { sub: 'bob' })).toBe(403);
  expect(await app.status('GET /gone', ann)).toBe(404);
  expect(audited).toEqual([true, false]);

  await authz.where(
    principal,
    check<Post>('audited', (input) => (void audit(input), true)),
  );
  await new Promise(setImmediate);
  expect(audited).toEqual([true, false, undefined]);
});

it('runs a check that spends a code once', async () => {
  const codes = new Set(['1', '2']);
  const spend = check<Post>('code', (input) => {
    return codes.delete(input.call!.query.code as string) && !input.resource.locked;
  });
  const { app } = await serve(spend);
  expect(await app.status('GET /open?code=1', ann)).toBe(200);
  expect(await app.status('GET /open?code=1', ann)).toBe(403);
  expect(await app.status('GET /locked?code=2', ann)).toBe(403);
});

describe('a check in a policy', () => {
  const notes = [
    { id: '1', orgId: 'a' },
    { id: '2', orgId: 'a' },
    { id: '3', orgId: 'b' },
  ];
  const codes = new Set(['x']);
  const seen: unknown[] = [];
  @Policy('note')
  class NotePolicy {
    load = (id: string) => notes.find((note) => note.id === id);
    tenant = 'orgId';
    actions = {
      list: check('code', (input) => codes.delete(input.call!.query.code as string)),
      read: check('seen', (input) => seen.push(input.resource) > 0),
    };
  }
  @Controller()
  class Notes {
    @CanList('note', 'list') @Get() list(@Where() where: ListFilter) {
      return where.filter(notes);
    }
    @Can('note', 'read') @Get(':id') read() {}
  }
  let app: TestApp;
  beforeAll(async () => {
    const tenants = { of: () => 'a', grants: () => ({}) };
    app = await startApp({ controllers: [Notes], providers: [NotePolicy], options: { tenants } });
  });

  it('runs once for a whole list, if it did not read the resource', async () => {
    await app.send('GET /?code=x', ann).expect(200, notes.slice(0, 2));
    expect(await app.status('GET /?code=x', ann)).toBe(403);
  });

  it(`does not start for another tenant's object, as for a missing one`, async () => {
    expect(await app.status('GET /1', ann)).toBe(200);
    expect(await app.status('GET /3', ann)).toBe(404);
    expect(await app.status('GET /4', ann)).toBe(404);
    expect(seen).toEqual([notes[0]]);
  });
});

const methods = {
  test({ principal }: Input) {
    return principal.id === 'ann';
  },
};

it.each<[string, (input: Input) => boolean | Promise<boolean>]>([
  ['an arrow', ({ principal }) => principal.id === 'ann'],
  ['an async arrow', async ({ principal, call: _call }) => principal.id === 'ann'],
  ['a nested pattern', ({ principal: { id: resource } }) => resource === 'ann'],
  ['a method', methods.test],
  ['no parameter', () => true],
])('loads nothing for a check whose parameter list shows no need: %s', async (_name, test) => {
  const { app, loads, authz, principal } = await serve(check('blind', test), false);
  expect(await app.status('GET /gone', ann)).toBe(200);
  expect(loads).toEqual([]);
  expect(await authz.where(principal, check('blind', test))).toEqual({ kind: 'all' });
});

const isOpen = ({ resource }: Input) => !resource?.locked;

it.each<[string, (input: Input) => boolean]>([
  ['by name', isOpen],
  ['under another name', ({ resource: post }) => !post?.locked],
  ['after a nested pattern', ({ principal: { id }, resource }) => id !== '' && !resource?.locked],
  ['from the whole input', (input) => isOpen(input)],
  ['from a rest', ({ call: _call, ...rest }) => !rest.resource?.locked],
  ['by a computed key', ({ [`re${'source'}` as const]: post }) => !post?.locked],
  ['with a default', ({ resource = POSTS.open }) => !resource?.locked],
  ['from spread arguments', (...inputs) => isOpen(inputs[0])],
  ['in a bound function', isOpen.bind(undefined)],
  [
    'from arguments',
    function () {
      // eslint-disable-next-line prefer-rest-params -- the case under test
      return isOpen(arguments[0]);
    },
  ],
])('never passes for want of an object that the check reads %s', async (_name, test) => {
  const rule = check('unlocked', test);
  const { app, authz, principal } = await serve(rule, false);
  expect(await app.status('GET /open', ann)).toBe(200);
  expect(await app.status('GET /locked', ann)).toBe(403);
  expect(await app.status('GET /gone', ann)).toBe(404);
  expect(await authz.can(principal, allOf(role('editor'), rule), undefined)).toBe(false);
  expect(await authz.can(principal, anyOf(role('editor'), rule), undefined)).toBe(true);
  await expect(authz.where(principal, rule)).rejects.toThrow(`'unlocked' reads the resource`);
});

it('runs any other check in where(), and fails only if it does read the resource', async () => {
  const rule = check<Post>('either', (input) => input.principal.id === 'ann' || isOpen(input));
  const { authz, principal } = await serve(rule);
  expect(await authz.where(principal, rule)).toEqual({ kind: 'all' });
  await expect(authz.where({ ...principal, id: 'bob' }, rule)).rejects.toThrow(
    'reads the resource',
  );
});

describe('for an anonymous caller, what a check reads decides, and not how it is spelt', () => {
  const statuses = async (test: (input: Input) => boolean | Promise<boolean>) => {
    const { app } = await serve(anyone(check('spelt', test)));
    return [await app.status('GET /open'), await app.status('GET /locked')];
  };
  const source = 'exports.test = async ({ resource }) => !resource.locked';
  const compiled: any = {};
  new Function('exports', ts.transpile(source, { target: ts.ScriptTarget.ES2016 }))(compiled);

  it.each([
    ['destructured', ({ resource }: Input) => !resource.locked],
    ['from the whole input', (input: Input) => !input.resource.locked],
    ['bound', isOpen.bind(undefined)],
    ['compiled for ES2016', compiled.test],
  ])('passes one that reads no principal: %s', async (_name, test) => {
    expect(await statuses(test)).toEqual([200, 401]);
  });

  it.each([
    ['destructured', ({ principal }: Input) => principal?.id !== 'bob'],
    ['from the whole input', (input: Input) => input.principal?.id !== 'bob'],
    ['as a flag', (input: Input) => Boolean(input.principal)],
    ['after a wait', async (input: Input) => (await null, input.principal.claims.banned !== true)],
  ])('fails one that reads it: %s', async (_name, test) => {
    expect(await statuses(test)).toEqual([401, 401]);
    const { authz } = await serve(role('a'));
    expect(await authz.can(undefined, anyone(not(check('spelt', test))))).toBe(false);
  });
});
