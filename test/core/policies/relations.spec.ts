import {
  Controller,
  Delete,
  Get,
  Inject,
  Injectable,
  Module,
  Patch,
  type Provider,
  Scope,
  type Type,
} from '@nestjs/common';
import { REQUEST, RouterModule } from '@nestjs/core';
import {
  Allow,
  allOf,
  anyOf,
  Authenticated,
  byField,
  check,
  matches,
  OptionalAuth,
  type Principal,
  relation,
  RelationRegistry,
  Relations,
  RelationsOf,
  Resource,
  role,
  type Rule,
} from 'nestjs-authz';
import { PLATFORMS, startApp, startupProblems, type TestApp } from '../../harness/app.js';

const objectId = (hex: string) => ({ toHexString: () => hex });
const POSTS: Record<string, object> = {
  1: {
    title: 'One',
    authorId: 'ann',
    published: true,
    team: { members: [{ id: 'bob' }, { id: null }] },
  },
  2: { title: 'Two', authorId: 'bob', published: 'true' },
  text: { authorId: '7' },
  number: { authorId: 7 },
  zero: { authorId: 0 },
  bigint: { authorId: 9007199254740993n },
  rounded: { authorId: 2 ** 53 },
  objectId: { authorId: objectId('65f0') },
  list: { authorId: ['cat', 7] },
  null: { authorId: null },
  absent: {},
  object: { authorId: {} },
  boolean: { authorId: true },
  entity: new (class {
    get authorId() {
      return 'ann';
    }
  })(),
};

const loads: unknown[] = [];
beforeEach(() => void (loads.length = 0));

@RelationsOf('post')
class PostRelations {
  async load(id: string) {
    loads.push(id);
    return POSTS[id];
  }
  relations = {
    author: byField('authorId'),
    member: byField('team.members.id'),
    published: matches({ published: true }),
  };
}

@RelationsOf('post')
class ReviewRelations {
  relations = { reviewer: async ({ claims }: Principal) => claims.reviews as boolean };
}
@Module({ providers: [ReviewRelations] })
class ReviewsModule {}

const adminOrAuthor = anyOf(relation('post', 'author'), role('admin'));
const unlocked = check<{ published?: unknown } | undefined>(
  'draft',
  ({ resource }) => resource?.published !== true,
);
const swallowing = check<{ published?: unknown }>('careless', async (input) => {
  try {
    return input.resource.published !== true;
  } catch {
    return true;
  }
});

@Controller()
class Posts {
  @Allow(adminOrAuthor) @Delete('posts/:id') remove() {}
  @Allow(allOf(adminOrAuthor, relation('post', 'published', 'member')))
  @Patch('posts/:id')
  update(
    @Resource() post: object,
    @Resource('post', { transform: (value: any) => value.title }) title: string,
  ) {
    return { title, same: post === POSTS[1] };
  }
  @Relations('post', ['member', 'reviewer']) @Get('posts/:postId/comments/:id') comment() {}
  @Relations('post', 'published') @Get('published/:id') published() {}
  @Relations('post', 'author', { id: 'slug' }) @Get('slugs/:slug') slug() {}
  @Relations('post', 'author', { id: (call) => (call.body as any)?.post })
  @Patch('by-body')
  byBody() {}
  @Allow(
    allOf(relation('post', 'author', { id: 'from' }), relation('post', 'author', { id: 'to' })),
  )
  @Patch('merge/:from/:to')
  merge() {}
  @Allow(
    allOf(
      relation('post', 'author'),
      check('staff', ({ principal }) => principal.claims.staff === true),
    ),
  )
  @Get('staff/:id')
  staff() {}
  @Allow(unlocked) @Get('drafts/:id') draft(@Resource('post') _post: object) {}
  @Allow(anyOf(swallowing, relation('post', 'member'))) @Get('careless/:id') careless() {}
  @OptionalAuth() @Get('optional/:id') optional(@Resource('post') post?: { title: string }) {
    return { title: post?.title };
  }
}

const ann = { sub: 'ann' };
const bob = { sub: 'bob' };

describe.each(PLATFORMS)('relations on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      platform,
      imports: [ReviewsModule],
      controllers: [Posts],
      providers: [PostRelations],
    });
  });

  it.each([
    ['text', 7, 200],
    ['number', '7', 200],
    ['number', '07', 403],
    ['zero', 0, 200],
    ['zero', 'false', 403],
    ['bigint', '9007199254740993', 200],
    ['bigint', '9007199254740992', 403],
    ['rounded', '9007199254740992', 403],
    ['objectId', '65f0', 200],
    ['list', 7, 200],
    ['list', 'cat,7', 403],
    ['null', 'null', 403],
    ['absent', 'undefined', 403],
    ['object', '[object Object]', 403],
    ['boolean', 'true', 403],
    ['entity', 'ann', 200],
    ['entity', 'bob', 403],
  ])(
    'byField on a DELETE with no body: the %s author and sub %j give %i',
    async (id, sub, status) => {
      expect(await app.status(`DELETE /posts/${id}`, { sub })).toBe(status);
    },
  );

  it('loads once for the rule and the handler, and pipes the parameter', async () => {
    await app.send('PATCH /posts/1', ann).expect(200, { title: 'One', same: true });
    expect(loads).toEqual(['1']);
  });

  it('loads nothing where a cheaper part decides, in whatever order they were written', async () => {
    expect(await app.status('DELETE /posts/1', { role: 'admin' })).toBe(200);
    expect(await app.status('GET /staff/1', ann)).toBe(403);
    expect(await app.status('DELETE /posts/1')).toBe(401);
    expect(loads).toEqual([]);
    expect(await app.status('GET /staff/1', { ...ann, staff: true })).toBe(200);
  });

  it('merges the resolvers of all modules, and passes a function only on true', async () => {
    expect(await app.status('GET /posts/1/comments/2', bob)).toBe(200);
    expect(await app.status('GET /posts/1/comments/2', { reviews: true })).toBe(200);
    expect(await app.status('GET /posts/1/comments/2', { reviews: 'yes' })).toBe(403);
    expect(loads).toEqual(['1', '1', '1']);
  });

  it('compares fixed values strictly', async () => {
    expect(await app.status('GET /published/1', bob)).toBe(200);
    expect(await app.status('GET /published/2', bob)).toBe(403);
  });

  it('takes the id from the path alone, whatever query and body say', async () => {
    await app.send('DELETE /posts/2?id=1&postId=1', ann).send({ id: '1', postId: '1' }).expect(403);
    expect(await app.status('GET /slugs/1', ann)).toBe(200);
    expect(await app.status('GET /slugs/2?slug=1', ann)).toBe(403);
  });

  it('checks each of two objects of one resource', async () => {
    expect(await app.status('PATCH /merge/1/entity', ann)).toBe(200);
    expect(await app.status('PATCH /merge/1/2', ann)).toBe(403);
    expect(await app.status('PATCH /merge/2/1', ann)).toBe(403);
  });

  it('answers 400 for an id that is not a string or a number, and never loads it', async () => {
    for (const post of [undefined, null, '', true, ['1'], { $ne: null }, 1.5]) {
      expect((await app.send('PATCH /by-body', ann).send({ post })).body.code).toBe(
        'resource_id_invalid',
      );
    }
    expect(loads).toEqual([]);
    await app.send('PATCH /by-body', ann).send({ post: 1 }).expect(200);
    expect(loads).toEqual(['1']);
  });

  it('loads for a check that reads the resource, even one that catches errors', async () => {
    expect(await app.status('GET /drafts/2', ann)).toBe(200);
    expect(loads).toEqual(['2']);
    expect(await app.status('GET /drafts/1', ann)).toBe(403);
    expect(await app.status('GET /drafts/9', ann)).toBe(404);
    expect(await app.status('GET /careless/2', ann)).toBe(200);
    expect(await app.status('GET /careless/1', ann)).toBe(403);
    expect(await app.status('GET /careless/9', ann)).toBe(404);
  });

  it('gives an anonymous caller no resource', async () => {
    await app.send('GET /optional/1').expect(200, {});
    await app.send('GET /optional/1', bob).expect(200, { title: 'One' });
  });

  it('serves a request-scoped resolver, and leaves controllers singletons', async () => {
    let controllers = 0;
    const instances = new Set<object>();
    @RelationsOf('note')
    @Injectable({ scope: Scope.REQUEST })
    class NoteRelations {
      constructor(@Inject(REQUEST) private readonly request: any) {}
      load() {
        instances.add(this);
        return { owner: this.request.headers['x-owner'] };
      }
      relations = {
        owner: (principal: Principal, note: any) =>
          instances.has(this) && note.owner === principal.id,
      };
    }
    @Controller()
    class Notes {
      constructor() {
        controllers++;
      }
      @Relations('note', 'owner') @Get(':id') read(@Resource() note: object) {
        return note;
      }
    }
    const scoped = await startApp({ platform, controllers: [Notes], providers: [NoteRelations] });
    await Promise.all([
      scoped.send('GET /1', ann).set('x-owner', 'ann').expect(200, { owner: 'ann' }),
      scoped.send('GET /1', ann).set('x-owner', 'bob').expect(403),
      scoped.send('GET /1', bob).set('x-owner', 'bob').expect(200, { owner: 'bob' }),
    ]);
    expect([controllers, instances.size, scoped.ran.length]).toEqual([1, 3, 2]);
  });
});

/** A controller with one route. */
function route(path: string | string[], ...decorators: MethodDecorator[]): Type {
  @Controller()
  class Subject {
    handle() {}
  }
  Reflect.decorate(
    [Get(path), ...decorators],
    Subject.prototype,
    'handle',
    Object.getOwnPropertyDescriptor(Subject.prototype, 'handle'),
  );
  return Subject;
}
const taking =
  (name?: string): MethodDecorator =>
  (target, key) =>
    Resource(name)(target, key, 0);
const author = Relations('post', 'author');

it.each([
  ['one row', POSTS[1], 200],
  ['a list of rows', [POSTS[1]], 500],
  ['an empty list', [], 500],
  ['false', false, 404],
])('a load() that gives %s', async (_name, found, status) => {
  @RelationsOf('post')
  class Rows {
    load = async () => found;
    relations = { author: byField('authorId') };
  }
  const app = await startApp({ controllers: [route(':id', author)], providers: [Rows] });
  expect(await app.status('GET /1', ann)).toBe(status);
  expect(app.logs.join().includes(`load() of 'post' gave a list`)).toBe(status === 500);
});

describe('a rule with a check and a relation', () => {
  const start = (rule: Rule) =>
    startApp({ controllers: [route(':id', Allow(rule))], providers: [PostRelations] });
  const wrote = relation('post', 'author');

  it('runs roles, then checks, then whatever loads', async () => {
    let checks = 0;
    const staff = check('staff', ({ principal }) => (checks++, principal.id === 'staff'));
    const app = await start(anyOf(allOf(role('editor'), wrote), wrote, staff, role('admin')));
    expect(await app.status('GET /1', { roles: ['admin', 'editor'] })).toBe(200);
    expect([checks, loads.length]).toEqual([0, 0]);
    expect(await app.status('GET /1', { sub: 'staff', roles: ['editor'] })).toBe(200);
    expect([checks, loads.length]).toEqual([1, 0]);
    expect(await app.status('GET /1', bob)).toBe(403);
    expect([checks, loads.length]).toEqual([2, 1]);
  });

  it('answers with the error of the check, though the relation holds', async () => {
    const fragile = check('fragile', ({ principal }) => {
      if (principal.claims.crash) throw new Error('crashed');
      return false;
    });
    const app = await start(anyOf(fragile, wrote));
    expect(await app.status('GET /1', ann)).toBe(200);
    expect(await app.status('GET /1', { ...ann, crash: true })).toBe(500);
  });
});

it('keeps two resources apart, though one parameter names both', async () => {
  @RelationsOf('draft')
  class DraftRelations {
    load = () => ({ title: 'Draft', authorId: 'bob' });
    relations = { author: byField('authorId') };
  }
  @Controller()
  class Drafts {
    @Allow(
      allOf(
        relation('post', 'author', 'member', { id: 'id' }),
        relation('draft', 'author', { id: 'id' }),
      ),
    )
    @Get(':id')
    both(@Resource('draft') draft: { title: string }, @Resource('post') post: { title: string }) {
      return [draft.title, post.title];
    }
  }
  const app = await startApp({ controllers: [Drafts], providers: [PostRelations, DraftRelations] });
  await app.send('GET /1', bob).expect(200, ['Draft', 'One']);
  expect(await app.status('GET /1', ann)).toBe(403);
});

describe('finding resolvers', () => {
  const controllers = [route(':id', author)];

  it('takes one that is registered by hand', async () => {
    @Injectable()
    class Registrar {
      constructor(private readonly registry: RelationRegistry) {}
      onModuleInit() {
        this.registry.register('post', {
          load: (id) => POSTS[id],
          relations: { author: byField('authorId') },
        });
        expect(() => this.registry.register('post', PostRelations as any)).toThrow(
          'needs an object',
        );
      }
    }
    const app = await startApp({ controllers, providers: [Registrar] });
    expect([await app.status('GET /1', ann), await app.status('GET /1', bob)]).toEqual([200, 403]);
  });

  it.each<[string, Provider[]]>([
    ['a factory', [{ provide: 'resolver', useFactory: () => new PostRelations() }]],
    ['a class and its alias', [PostRelations, { provide: 'alias', useExisting: PostRelations }]],
    [
      `a test's stand-in`,
      [
        {
          provide: PostRelations,
          useValue: { load: () => POSTS[1], relations: { author: byField('authorId') } },
        },
      ],
    ],
  ])('takes one from %s', async (_name, providers) => {
    const app = await startApp({ controllers, providers });
    expect([await app.status('GET /1', ann), await app.status('GET /1', bob)]).toEqual([200, 403]);
  });

  it(`reads a parameter from RouterModule's path`, async () => {
    @Module({ controllers: [route('comments', author)], providers: [PostRelations] })
    class Comments {}
    const app = await startApp({
      imports: [Comments, RouterModule.register([{ path: 'posts/:postId', module: Comments }])],
    });
    expect([
      await app.status('GET /posts/1/comments', ann),
      await app.status('GET /posts/2/comments', ann),
    ]).toEqual([200, 403]);
  });

  it('checks a request-scoped resolver at its first call if it cannot be made without one', async () => {
    @RelationsOf('post')
    @Injectable({ scope: Scope.REQUEST })
    class Eager extends PostRelations {
      constructor(@Inject(REQUEST) request: any) {
        super();
        request.user.id.trim();
      }
    }
    const app = await startApp({
      controllers: [route('good/:id', author), route('bad/:id', Relations('post', 'autor'))],
      providers: [Eager],
    });
    expect(app.logs).toContainEqual(
      expect.stringContaining(`warn: A resolver of 'post' cannot be made without a real request`),
    );
    expect([
      await app.status('GET /good/1', ann),
      await app.status('GET /good/1', bob),
      await app.status('GET /bad/1', ann),
    ]).toEqual([200, 403, 500]);
  });
});

describe('mistakes in relations', () => {
  @RelationsOf('comment')
  class CommentRelations {
    load = () => ({});
    relations = { author: byField('authorId') };
  }
  @RelationsOf('tag')
  @Injectable({ scope: Scope.REQUEST })
  class TagRelations {
    relations = { owner: byField('ownerId') };
  }
  const providers = [PostRelations, CommentRelations, TagRelations];
  const both = Allow(allOf(relation('post', 'author'), relation('comment', 'author')));

  it.each([
    [
      route(':id', Relations('post', 'autor')),
      `relation 'autor' is not defined for 'post'. Known: author, member, published.`,
    ],
    [route(':id', Relations('post', 'constructor')), `relation 'constructor' is not defined`],
    [
      route(':id', Relations('psot', 'author')),
      `resource 'psot' has no resolver. Add a @RelationsOf('psot') class`,
    ],
    [route(':id', Authenticated(), taking('psot')), `resource 'psot' has no resolver`],
    [route(':id', Relations('tag', 'owner')), `nothing loads 'tag'`],
    [route(':id', Relations('post')), '@Relations: the list of relations is empty'],
    [route(':id', Relations('post'), taking()), '@Relations: the list of relations is empty'],
    [
      route(':id', Relations(undefined as any, 'author')),
      '@Relations: a relation needs a resource',
    ],
    [
      route(':id', Relations('post', 'author', { param: 'id' } as any)),
      `@Relations: the options of relation('post')`,
    ],
    [
      route(':id', Relations('post', 'author', { id: undefined })),
      `@Relations: the options of relation('post')`,
    ],
    [
      route(':id', Relations('post', 'author', { parent: true })),
      `{ parent: true } on 'post' works only in a GraphQL field resolver`,
    ],
    [
      route(':id', Relations('post', 'author', { id: 'slug' })),
      `/:id has no parameter 'slug'. Known: id.`,
    ],
    [
      route(':id', Relations('post', 'author', { parent: 'no' as any })),
      `@Relations: the options of relation('post')`,
    ],
    [route('', author), `cannot tell the id of 'post' from /.`],
    [route(':id/comments/:commentId', author), `cannot tell the id of 'post'`],
    [route(['a/:id', 'b/:postId/:id'], author), `cannot tell the id of 'post'`],
    [route(':id', both), `'post' and 'comment' would both be loaded by 'id'. Say where each id is`],
    [route(':postId/:id', both, taking()), '@Resource() cannot tell which resource is meant'],
    [route(':id', Authenticated(), taking()), '@Resource() cannot tell which resource is meant'],
    [
      route(
        ':id/:to',
        Relations('post', 'author', { id: 'id' }),
        Relations('post', 'author', { id: 'to' }),
        taking('post'),
      ),
      `@Resource('post') is ambiguous`,
    ],
  ])('stop start-up, and name the handler (%#)', async (controller, problem) => {
    expect(await startupProblems({ controllers: [controller], providers })).toEqual([
      expect.stringContaining(`Subject.handle: ${problem}`),
    ]);
  });

  it.each([
    [{ load: () => null }, 'PostRelations has a load() already'],
    [{ relations: { author: () => true } }, `relation 'author' is defined twice`],
    [{ relations: { x: 'authorId' } }, `relation 'x' must be byField(), matches() or a function`],
    [{ relations: { x: byField('a..b') } }, `relation 'x': byField() needs a field`],
    [{ relations: { x: matches({}) } }, `relation 'x': matches() needs fields`],
    [
      { relations: { x: matches({ status: undefined as any }) } },
      `relation 'x': matches() needs fields`,
    ],
    [{ tenant: '' }, 'tenant must name a field'],
  ])('in a resolver stop start-up, and name it (%#)', async (fields, problem) => {
    @RelationsOf('post')
    class Second {}
    Object.assign(Second.prototype, fields);
    expect(await startupProblems({ providers: [PostRelations, Second] })).toEqual([
      expect.stringContaining(`Second, a resolver of 'post': ${problem}`),
    ]);
  });

  it('fail a check that reads the resource where the endpoint names two', async () => {
    const app = await startApp({
      controllers: [route(':postId/:id', both, Allow(unlocked))],
      providers,
    });
    expect(await app.status('GET /2/1', bob)).toBe(500);
    expect(app.logs.join()).toContain(
      `check 'draft' reads resource, and the endpoint names several`,
    );
  });
});
