import { Body, Controller, Get, Patch } from '@nestjs/common';
import {
  allOf,
  Allow,
  anyOf,
  anyone,
  AuthzService,
  byField,
  type Call,
  Can,
  can,
  CanList,
  is,
  type ListFilter,
  type Principal,
  relation,
  Relations,
  Resource,
  role,
  signedIn,
  through,
  Where,
} from 'nestjs-authz';
import { type AppSpec, startApp } from '../../harness/app.js';
import { policyOf, resolverOf, sourceOf } from './policy-of.js';

const author = byField('authorId');

async function serviceOf(...providers: NonNullable<AppSpec['providers']>) {
  const authz = (await startApp({ providers })).nest.get(AuthzService);
  return { authz, ann: authz.principal({ id: 'ann' }) };
}

describe('the rule of a written key', () => {
  const POSTS: Record<string, object> = { anns: { authorId: 'ann' }, bobs: { authorId: 'bob' } };
  const update = can('post', 'update');

  /** The statuses when Ann points her post at her own and at Bob's, and then Bob's post at her own. */
  async function moves(key: string, rule: object, step: object): Promise<number[]> {
    @Controller()
    class Posts {
      @Can('post', 'read') @Patch(':id') change(@Body() _changes: object) {}
    }
    const app = await startApp({
      controllers: [Posts],
      providers: [
        policyOf('post', {
          load: (id: string) => POSTS[id],
          relations: { author },
          actions: { read: signedIn(), update: is('author'), inherit: step },
          fields: { write: [{ [key]: rule }] },
        }),
        policyOf('folder', { actions: { read: signedIn() } }),
      ],
    });
    const move = async (post: string, to: string) =>
      (await app.send(`PATCH /${post}`, { sub: 'ann' }).send({ [key]: to })).status;
    return [await move('anns', 'anns'), await move('anns', 'bobs'), await move('bobs', 'anns')];
  }

  it.each([
    ['parentId', 'parent'],
    ['parent_id', 'parent'],
    ['videoId', 'video'],
  ])('is asked of the post that %s is set to', async (key, field) => {
    expect(await moves(key, update, through(field, update))).toEqual([200, 403, 200]);
  });

  it('is asked of the post that it is set to, where can() is only a part of it', async () => {
    const rule = allOf(update, is('author'));
    expect(await moves('parentId', rule, through('parent', update))).toEqual([200, 403, 200]);
  });

  it('is asked of the changed post, where it has no can()', async () => {
    const step = through('parent', update);
    expect(await moves('parentId', is('author'), step)).toEqual([200, 200, 403]);
  });

  it('is asked of the changed post, where the key leads to another resource', async () => {
    const step = through('folder', can('folder', 'read'));
    expect(await moves('folderId', update, step)).toEqual([200, 200, 403]);
  });
});

describe('a list', () => {
  const OPEN = { authorId: 'ann', locked: false };
  const LOCKED = { authorId: 'ann', locked: true };

  it.each([null, undefined])('loses an item that is %s, for an admin too', async (missing) => {
    const { authz, ann } = await serviceOf();
    const admin = authz.principal({ id: 'sam', roles: ['admin'] });
    expect(await authz.filter(admin, role('admin'), [OPEN, missing])).toStrictEqual([OPEN]);
    expect(await authz.filter(admin, role('admin'), [missing])).toStrictEqual([]);
    expect(await authz.filter(ann, role('admin'), [OPEN, missing])).toStrictEqual([]);
  });

  it('is filtered by a function that narrows byField(), not by the condition that it copied', async () => {
    const narrowed = (principal: Principal, post: typeof OPEN) =>
      author(principal, post) && !post.locked;
    const relations = { editor: Object.assign(narrowed, author) };
    const { authz, ann } = await serviceOf(resolverOf('post', { relations }));
    expect(await authz.filter(ann, relation('post', 'editor'), [OPEN, LOCKED])).toEqual([OPEN]);
  });

  it('gives no condition and no query for a rule that is a function, but filters by it', async () => {
    @Controller()
    class Posts {
      @CanList('post', 'read') @Get('condition') condition(@Where() where: ListFilter) {
        return [where.condition];
      }
      @CanList('post', 'read') @Get('query') query(@Where() where: ListFilter) {
        return [where()];
      }
      @CanList('post', 'read') @Get('filter') filter(@Where() where: ListFilter) {
        return where.filter([OPEN, LOCKED]);
      }
    }
    const members = {
      source: sourceOf({}),
      relations: { open: (_principal: Principal, post: typeof OPEN) => !post.locked },
      actions: { read: is('open') },
    };
    const app = await startApp({ controllers: [Posts], providers: [policyOf('post', members)] });
    await app.send('GET /filter', {}).expect(200, [OPEN]);
    await app.send('GET /condition', {}).expect(500);
    await app.send('GET /query', {}).expect(500);
    expect(app.logs.join()).toContain('is a function, which no query can express');
  });
});

describe('a step', () => {
  it('inside another is not read by the nested fields of the first object', async () => {
    const { authz, ann } = await serviceOf(
      policyOf('post', {
        actions: { read: through('folder', through('team', is('member'))) },
        fields: { nested: { team: 'crew' } },
      }),
      resolverOf('folder', {}),
      resolverOf('team', { relations: { member: byField('memberId') } }),
      resolverOf('crew', { relations: { member: byField('guestId') } }),
    );
    const reads = (team: object) => authz.can(ann, can('post', 'read'), { folder: { team } });
    expect(await reads({ memberId: 'ann', guestId: 'bob' })).toBe(true);
    expect(await reads({ memberId: 'bob', guestId: 'ann' })).toBe(false);
  });
});

describe('a nested object', () => {
  it('with a resolver and no policy is served in its own tenant only', async () => {
    const { authz } = await serviceOf(
      policyOf('post', { fields: { read: ['tags'], nested: { tags: 'tag' } } }),
      resolverOf('tag', { tenant: 'orgId' }),
    );
    const ann = authz.principal({ id: 'ann', tenant: 'a' });
    expect(await authz.redact(ann, 'post', { tags: [{ orgId: 'a' }, { orgId: 'b' }] })).toEqual({
      tags: [{ orgId: 'a' }],
    });
  });
});

describe('of several relations', () => {
  it('a function runs only where no field has settled it', async () => {
    const asked: unknown[] = [];
    const invited = (_principal: Principal, post: object) => asked.push(post) < 0;
    const { authz, ann } = await serviceOf(resolverOf('post', { relations: { invited, author } }));
    const rule = relation('post', 'invited', 'author');
    expect(await authz.can(ann, rule, { authorId: 'ann' })).toBe(true);
    expect(await authz.can(ann, rule, { authorId: 'bob' })).toBe(false);
    expect(asked).toEqual([{ authorId: 'bob' }]);
  });
});

describe('a denial', () => {
  it('asks a caller with no name to sign in, and tells a member what the rule needs', async () => {
    const relations = { invited: ({ id }: Principal) => id === 'bob' };
    const actions = { read: anyone(is('invited')) };
    const { authz, ann } = await serviceOf(policyOf('post', { relations, actions }));
    const decide = (who?: Principal) => authz.decide(who, can('post', 'read'), {});
    expect(await decide(authz.principal({ id: 'bob' }))).toMatchObject({ allowed: true });
    expect(await decide(ann)).toEqual({
      allowed: false,
      code: 'forbidden',
      reason: expect.stringMatching(/^needs .*invited of post/),
    });
    expect(await decide()).toEqual({
      allowed: false,
      code: 'credentials_missing',
      reason: expect.stringMatching(
        /^no caller is signed in, and the rule needs .*invited of post/,
      ),
    });
  });

  it('for a missing object is "not found", also to a caller who may know of every object', async () => {
    const actions = { read: signedIn(), update: is('author') };
    const { authz, ann } = await serviceOf(
      policyOf('post', { conceal: true, relations: { author }, actions }),
    );
    const decide = (post: unknown) => authz.decide(ann, can('post', 'update'), post);
    expect(await decide({ authorId: 'ann' })).toMatchObject({ allowed: true });
    expect(await decide({ authorId: 'bob' })).toMatchObject({ code: 'forbidden' });
    expect(await decide(undefined)).toMatchObject({ code: 'resource_not_found' });
  });
});

describe('the object of an endpoint', () => {
  const posts = (loaded: string[] = []) =>
    resolverOf('post', {
      load: (id: string) => (loaded.push(id), { authorId: id }),
      relations: { author, editor: byField('editorId') },
    });

  it.each([
    ['post', 'post_id'],
    ['blog-post', 'blogPostId'],
  ])('is the %s of :%s, and not that of a last :id', async (resource, name) => {
    @Controller()
    class Comments {
      @Relations(resource, 'author') @Get(`:${name}/comments/:id`) one() {}
    }
    const members = { load: (authorId: string) => ({ authorId }), relations: { author } };
    const providers = [resolverOf(resource, members)];
    const app = await startApp({ controllers: [Comments], providers });
    expect(await app.status('GET /ann/comments/bob', { sub: 'ann' })).toBe(200);
    expect(await app.status('GET /bob/comments/ann', { sub: 'ann' })).toBe(403);
  });

  it('is one, and loaded once, where two parts find it by the same function', async () => {
    const id = (call: Call) => call.query.post;
    @Controller()
    class Posts {
      @Allow(anyOf(relation('post', 'editor', { id }), relation('post', 'author', { id })))
      @Get()
      one(@Resource() post: object) {
        return post;
      }
    }
    const loaded: string[] = [];
    const app = await startApp({ controllers: [Posts], providers: [posts(loaded)] });
    await app.send('GET /?post=ann', { sub: 'ann' }).expect(200, { authorId: 'ann' });
    await app.send('GET /?post=bob', { sub: 'ann' }).expect(403);
    expect(loaded).toEqual(['ann', 'bob']);
  });

  it('is two, where one part reads a parameter and another has a function', async () => {
    const target = relation('post', 'author', { id: (call) => call.query.into });
    @Controller()
    class Posts {
      @Allow(allOf(relation('post', 'author'), target)) @Get(':id') merge() {}
    }
    const app = await startApp({ controllers: [Posts], providers: [posts()] });
    expect(await app.status('GET /ann?into=ann', { sub: 'ann' })).toBe(200);
    expect(await app.status('GET /ann?into=bob', { sub: 'ann' })).toBe(403);
    expect(await app.status('GET /bob?into=ann', { sub: 'ann' })).toBe(403);
  });
});
