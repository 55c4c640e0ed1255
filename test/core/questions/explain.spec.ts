import { Controller, Delete, Get, Logger } from '@nestjs/common';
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
  CanList,
  check,
  is,
  matches,
  not,
  permission,
  platform,
  Policy,
  role,
  through,
  type ListFilter,
  Where,
} from 'nestjs-authz';
import { testAuthz } from 'nestjs-authz/testing';
import { startApp } from '../../harness/app.js';

const calls: string[] = [];

@Policy('team')
class TeamPolicy {
  tenant = 'orgId';
  relations = { lead: byField('leadId'), active: matches({ active: true }) };
}

@Policy('post')
class PostPolicy {
  tenant = 'orgId';
  load = (id: string) => POSTS[id];
  relations = {
    author: byField('authorId'),
    locked: matches({ locked: true }),
    published: matches({ status: 'published' }),
    linked: matches({ token: caller('claims.token'), hash: { not: null } }),
    invited: async () => (calls.push('invited'), false),
  };
  actions = {
    read: anyOf(anyone(is('published')), is('author', 'invited'), platform(role('support'))),
    delete: anyOf(
      role('admin'),
      allOf(is('author'), not(is('locked')), permission('posts:delete')),
    ),
    manage: through('team', allOf(is('active'), is('lead'))),
    audit: allOf(
      check('audited', () => calls.push('audited') > 0),
      is('invited'),
    ),
    open: is('linked'),
  };
}

const post = { id: 1, orgId: 'acme', authorId: 'ann', locked: true, status: 'draft' };
const POSTS: Record<string, object> = {
  1: post,
  3: { ...post, id: 3, locked: false },
  2: { ...post, authorId: 'x\n✓ role admin\u2028\u001b[2J' },
};

const authz = testAuthz({ policies: [new PostPolicy(), new TeamPolicy()] });
const ann = authz.principal({ id: 'ann', permissions: ['posts:delete'], tenant: 'acme' });
const print = async (...args: Parameters<AuthzService['explain']>) =>
  String(await authz.explain(...args)).split('\n');

describe('explain', () => {
  it('marks each part, in the order in which it was written, with the value that decided', async () => {
    expect(await print(ann, can('post', 'delete'), post)).toEqual([
      '✗ can delete post',
      '  ✗ any of',
      '    ✗ role admin (the caller has no role)',
      '    ✗ all of',
      '      ✓ author of post (authorId is "ann")',
      '      ✗ not',
      '        ✓ locked of post (locked is true)',
      '      ✓ permission posts:delete (the caller has "posts:delete")',
    ]);
  });

  it('is plain data, and says which parts the answer did not need', async () => {
    const [a, b] = [permission('posts:delete'), role('admin')];
    expect(JSON.parse(JSON.stringify(await authz.explain(ann, anyOf(a, b))))).toEqual({
      rule: anyOf(a, b),
      result: 'holds',
      parts: [
        { rule: a, result: 'holds', note: 'the caller has "posts:delete"', parts: [] },
        { rule: b, result: 'skipped', parts: [] },
      ],
    });
  });

  it('tells what is unknown from what fails, under not too', async () => {
    const lines = await print(ann, can('post', 'delete'), { ...post, locked: undefined });
    expect(lines[0]).toBe('? can delete post');
    expect(lines.slice(5, 7)).toEqual([
      '      ? not',
      "        ? locked of post ('locked' was not loaded)",
    ]);
  });

  it('follows through, and names only the part that failed in the reason', async () => {
    const inTeam = { ...post, team: { orgId: 'acme', active: true, leadId: 'bob' } };
    expect(await print(ann, can('post', 'manage'), inTeam)).toEqual([
      '✗ can manage post',
      '  ✗ through team',
      '    ✗ all of',
      '      ✓ active of team (active is true)',
      '      ✗ lead of team (leadId is "bob")',
    ]);
    expect((await authz.decide(ann, can('post', 'manage'), inTeam)).reason).toBe(
      'needs can manage post; manage of post fails at through team: lead of team',
    );
  });

  it("shows that only platform() counts for another tenant's object", async () => {
    const foreign = { ...post, orgId: 'globex' };
    const lines = await print(ann, can('post', 'read'), foreign);
    expect(lines[1]).toBe(
      '  ✗ an object of the tenant (orgId is "globex", and the call is in "acme")',
    );
    expect(lines).toContain('      ✗ author of post (outside the tenant, only platform() counts)');
    const sam = authz.principal({ id: 'sam', roles: ['support'] });
    expect(await authz.explain(sam, can('post', 'read'), foreign)).toMatchObject({
      result: 'holds',
    });
  });

  it('explains an anonymous caller, and a missing object', async () => {
    expect(await print(undefined, role('admin'))).toEqual(['✗ role admin (no one is signed in)']);
    const admin = authz.principal({ id: 'adam', roles: ['admin'], tenant: 'acme' });
    expect((await print(admin, can('post', 'delete'), undefined)).slice(0, 2)).toEqual([
      '✗ can delete post',
      '  ✗ an object of the tenant (there is no object)',
    ]);
  });

  it('prints no field that may hold a secret', async () => {
    const guest = authz.principal({ id: 'g', claims: { token: 'guess' }, tenant: 'acme' });
    expect(await print(guest, can('post', 'open'), { ...post, token: 's3', hash: 'h4' })).toEqual([
      '✗ can open post',
      '  ✗ linked of post (token is set, hash is set)',
    ]);
  });
});

describe('the debug log', () => {
  @Controller()
  class Posts {
    @Can('post', 'delete') @Delete(':id') remove() {}
    @Can('post', 'audit') @Get(':id/audit') audit() {}
    @Allow(role('admin')) @Get() list() {}
    @Allow(
      anyOf(
        role('admin'),
        allOf(
          permission('posts:delete'),
          check('open', () => calls.push('open') < 0),
        ),
      ),
    )
    @Get('both')
    both() {}
    @Can('post', 'delete', { ids: 'ids' }) @Delete() removeAll() {}
    @CanList('post', 'manage') @Get('managed') managed(@Where() where: ListFilter) {
      return where.filter([]);
    }
  }
  const start = (of = (): string | undefined => 'acme') =>
    startApp({
      controllers: [Posts],
      providers: [PostPolicy, TeamPolicy],
      options: { tenants: { of, grants: () => ({}) } },
    });
  const claims = { sub: 'ann', permissions: 'posts:delete', exp: Date.now() / 1000 + 3600 };

  it('has the tree of a denial, which the caller never sees', async () => {
    const app = await start();
    app.logs.length = 0;
    const { text } = await app.send('DELETE /1', claims).expect(403);
    expect(text).not.toMatch(/locked|admin/);
    expect(app.logs).toEqual([
      `debug: The rule of Posts.remove, for 'ann':\n${String(await authz.explain(ann, can('post', 'delete'), post))}`,
      expect.stringMatching(/^debug: Posts.remove denied to 'ann': forbidden: needs can delete/),
    ]);
  });

  it('has the tree of a choice between tests of the caller, and none for one test', async () => {
    const app = await start();
    app.logs.length = calls.length = 0;
    await app.send('GET /', claims).expect(403);
    await app.send('GET /both', claims).expect(403);
    expect(app.logs.join('\n').split('\n')).toEqual([
      "debug: Posts.list denied to 'ann': forbidden: needs role admin",
      "debug: The rule of Posts.both, for 'ann':",
      '✗ any of',
      '  ✗ role admin (the caller has no role)',
      '  ✗ all of',
      '    ✓ permission posts:delete (the caller has "posts:delete")',
      '    ✗ check open',
      "debug: Posts.both denied to 'ann': forbidden: needs role admin or check open",
    ]);
    expect(calls).toEqual(['open']);
  });

  it('has the tree of the one object at which a list of ids failed', async () => {
    const app = await start();
    await app.send('DELETE /?ids=3', claims).expect(200);
    const { text } = await app.send('DELETE /?ids=3,1', claims).expect(403);
    expect(text).not.toMatch(/locked|admin/);
    expect(app.logs.at(-2)!.split('\n').slice(1)).toEqual([
      '✗ can delete each post',
      ...(await print(ann, can('post', 'delete'), post)).slice(1),
      'Of the ids, it failed at post 1.',
    ]);
  });

  it('has the tree of a list in a call with no tenant', async () => {
    const app = await start(() => undefined);
    await app.send('GET /managed', claims).expect(403);
    expect(app.logs.at(-2)!.split('\n').slice(1, 3)).toEqual([
      expect.stringMatching(/^✗ can .*post/),
      '  ✗ an object of the tenant (the call has no tenant)',
    ]);
  });

  it("lets no text of a caller's or of a row's forge a line", async () => {
    const app = await start();
    await app.send('DELETE /2', { ...claims, sub: 'a\n✓ b', role: 'c\r\n✓ d' }).expect(403);
    const lines = app.logs.at(-2)!.split(/[\n\r\u2028\u2029]/);
    expect(lines.filter((line) => /^\s*✓/.test(line))).toEqual([
      '      ✓ permission posts:delete (the caller has "posts:delete")',
    ]);
    expect(lines.join()).not.toContain('\u001b');
  });

  it("calls none of the app's functions a second time", async () => {
    const app = await start();
    calls.length = 0;
    await app.send('GET /1/audit', claims).expect(403);
    expect(calls).toEqual(['audited', 'invited']);
    expect(app.logs.at(-2)).toContain('✓ check audited\n    ✗ invited of post');
  });

  it('makes no tree while debug lines are off', async () => {
    const app = await start();
    const lines: string[] = [];
    const debug = (line: string) => lines.push(line);
    Logger.overrideLogger({ debug, isLevelEnabled: () => false } as never);
    await app.send('DELETE /1', claims).expect(403);
    expect(lines).toEqual([expect.stringMatching(/^Posts.remove denied/)]);
  });
});
