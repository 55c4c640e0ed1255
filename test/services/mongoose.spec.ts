import type { TransactionHost } from '@nestjs-cls/transactional';
import { Controller, Get, Inject } from '@nestjs/common';
import {
  getConnectionToken,
  getModelToken,
  InjectModel,
  MongooseModule,
  Prop,
  Schema,
  SchemaFactory,
} from '@nestjs/mongoose';
import mongoose, { type Connection, type Model, Types } from 'mongoose';
import {
  after,
  anyOf,
  AuthzService,
  byField,
  caller,
  can,
  Can,
  CanList,
  is,
  type ListFilter,
  matches,
  not,
  Policy,
  Resource,
  type ResourcePolicy,
  signedIn,
  through,
  Where,
  type WhereOf,
} from 'nestjs-authz';
import { mongooseSource, toMongoose } from 'nestjs-authz/mongoose';
import { testPrincipal } from 'nestjs-authz/testing';
import { randomUUID } from 'node:crypto';
import { type AppSpec, startApp, startupProblems } from '../harness/app.js';

// These require Nest, which Jest can give them only once it has been imported.
const transactional = await import('@nestjs-cls/transactional');
const { TransactionalAdapterMongoose } = await import('@nestjs-cls/transactional-adapter-mongoose');
const { ClsModule } = await import('nestjs-cls');

const MONGODB_URL = process.env.MONGODB_URL ?? 'mongodb://127.0.0.1:27017';
const dbName = `authz_${randomUUID().slice(0, 8)}`;
const { ObjectId } = mongoose.Schema.Types;

@Schema()
class User {
  @Prop(String) name!: string;
  @Prop(String) passwordHash!: string;
}

@Schema()
class Group {
  @Prop({ type: ObjectId, ref: 'Group' }) parent?: Types.ObjectId;
  @Prop([{ type: ObjectId, ref: 'User' }]) users!: Types.ObjectId[];
}

@Schema()
class Folder {
  @Prop({ type: ObjectId, ref: 'Folder' }) parent?: Types.ObjectId;
  @Prop([{ type: ObjectId, ref: 'Group' }]) groups!: Types.ObjectId[];
  @Prop(Boolean) locked?: boolean;
  @Prop(Number) team?: number;
}

@Schema({ discriminatorKey: 'kind' })
class Post {
  @Prop(String) title!: string;
  @Prop(String) org!: string;
  @Prop({ type: ObjectId, ref: () => User }) owner!: Types.ObjectId;
  @Prop([{ type: ObjectId, ref: 'User' }]) blocked!: Types.ObjectId[];
  @Prop({ type: ObjectId, ref: 'Folder' }) folder?: Types.ObjectId;
  // Nest makes these two Mixed.
  @Prop({ type: Types.ObjectId, ref: 'User' }) reviewer?: Types.ObjectId;
  @Prop({ type: Types.ObjectId, ref: 'Folder' }) shelf?: Types.ObjectId;
  @Prop({ type: Boolean, default: true }) open!: boolean;
  @Prop([String]) tags!: string[];
  @Prop({ type: { by: String, note: { type: String, default: 'none' } } }) review?: object;
  @Prop([{ user: { type: ObjectId, ref: 'User' }, role: String }]) seats!: object[];
  @Prop(String) status?: string;
  @Prop({ type: ObjectId, refPath: 'status' }) about?: Types.ObjectId;
}

@Schema()
class Poll {
  @Prop(Boolean) closed?: boolean;
}

const PostSchema = SchemaFactory.createForClass(Post);
PostSchema.path('status').get((status?: string) => status?.toUpperCase());

const oid = (n: number) => new Types.ObjectId(`abcdef${String(n).padStart(18, '0')}`);
const [ANN, BOB] = [oid(1001), oid(1002)];
const principal = (id: Types.ObjectId) => testPrincipal({ id: id.toHexString() });

let admin: Connection;
/** The commands that the last app has sent. */
const commands: string[] = [];

beforeAll(async () => {
  const options = { dbName, serverSelectionTimeoutMS: 10_000 };
  admin = await mongoose.createConnection(MONGODB_URL, options).asPromise();
});
afterAll(async () => {
  await admin.dropDatabase();
  await admin.close();
});

/** Replaces the documents of some collections. They are stored as they are, with no casting. */
async function fill(collections: Record<string, object[]>) {
  for (const [name, documents] of Object.entries(collections)) {
    await admin.collection(name).deleteMany({});
    await admin.collection(name).insertMany(documents);
  }
}

type Members = Partial<ResourcePolicy<any>> & { options?: object };

/** An app with the routes `/posts` and `/posts/:id`, and a policy for each of these models. */
function appWith(policies: Record<string, Members>, more: AppSpec = {}): AppSpec {
  const providers = Object.entries(policies).map(([name, { options, ...members }]) => {
    @Policy(name.toLowerCase())
    class ModelPolicy {
      constructor(@InjectModel(name) readonly model: Model<any>) {
        Object.assign(this, members);
      }
      source() {
        return mongooseSource(this.model, options);
      }
    }
    return ModelPolicy;
  });

  @Controller('posts')
  class PostsController {
    constructor(@InjectModel('Post') private readonly posts: Model<Post>) {}

    @CanList('post', 'read')
    @Get()
    list(@Where() where: WhereOf<InstanceType<(typeof providers)[0]>>) {
      return this.posts.find(where({ title: { $ne: 'left out' } })).sort('_id');
    }

    @Can('post', 'read')
    @Get(':id')
    one(@Resource() post: mongoose.HydratedDocument<Post>) {
      return post.populate('owner');
    }
  }

  const models = [User, Group, Folder].map((one) => ({
    name: one.name,
    schema: SchemaFactory.createForClass<any>(one),
  }));
  const discriminators = [{ name: 'Poll', schema: SchemaFactory.createForClass(Poll) }];
  return {
    ...more,
    imports: [
      MongooseModule.forRoot(MONGODB_URL, {
        dbName,
        monitorCommands: true,
        autoIndex: false,
        autoCreate: false,
      }),
      MongooseModule.forFeature([
        ...models,
        { name: 'Post', schema: PostSchema.clone(), discriminators },
      ]),
      ...(more.imports ?? []),
    ],
    controllers: [PostsController],
    providers: [...providers, ...(more.providers ?? [])],
  };
}

async function start(policies: Record<string, Members>, more?: AppSpec) {
  const app = await startApp(appWith(policies, more));
  const connection = app.nest.get<Connection>(getConnectionToken());
  connection.getClient().on('commandStarted', ({ commandName }) => commands.push(commandName));
  const posts = app.nest.get<Model<any>>(getModelToken('Post'));
  const authz = app.nest.get(AuthzService);
  const read = can('post', 'read');

  /** The titles that a caller may read, which every way to ask must agree on. */
  async function titlesFor(user: Types.ObjectId, claims = {}) {
    const token = { sub: user.toHexString(), ...claims };
    const titles = (list: any[]) => list.map(({ title }) => title).join(' ');
    const response = await app.send('GET /posts', token);
    const listed = titles(response.ok ? response.body : []);
    const all = () => posts.find().sort('_id');
    const admitted = [];
    for (const post of await all())
      if ((await app.status(`GET /posts/${post.id}`, token)) === 200) admitted.push(post);

    const who = testPrincipal({ id: token.sub, claims });
    const nobody = { path: 'owner blocked folder seats.user', match: { _id: oid(0) } };
    const ways = {
      hydrated: await all(),
      lean: await all().lean(),
      populated: await all().populate('owner blocked reviewer folder seats.user'),
      'populated with a match': await all().populate(nobody),
      'some fields': await all().select('title'),
      sliced: await all().select({ blocked: { $slice: 0 }, tags: { $slice: 0 } }),
      'toObject()': (await all()).map((post) => post.toObject()),
      'a DTO': (await all()).map(({ id, title }) => ({ id, title })),
    };
    const got: Record<string, string> = { guard: titles(admitted) };
    for (const [way, list] of Object.entries(ways))
      got[way] = titles(await authz.filter(who, read, list));
    got.where = titles(
      await posts.find(toMongoose(await authz.where(who, read), posts)).sort('_id'),
    );
    expect(got).toEqual(Object.fromEntries(Object.keys(got).map((way) => [way, listed])));
    expect(app.logs.filter((line) => line.startsWith('error'))).toEqual([]);
    return listed;
  }
  return { ...app, connection, posts, authz, titlesFor };
}

async function counting(work: () => PromiseLike<unknown>) {
  commands.length = 0;
  await work();
  return commands.length;
}

describe('one rule for the guard, the list and any loaded document', () => {
  beforeAll(() =>
    fill({
      users: [
        { _id: ANN, name: 'Ann', passwordHash: 'secret' },
        { _id: BOB, name: 'Bob', passwordHash: 'secret' },
      ],
      folders: [
        { _id: oid(11), locked: true, team: 7 },
        { _id: oid(12), locked: false },
      ],
      posts: [
        {
          ...{ _id: oid(1), title: 'a', owner: ANN, reviewer: ANN, blocked: [ANN], open: true },
          ...{ folder: oid(11), shelf: oid(11).toHexString(), tags: ['x'], review: { by: 'ann' } },
          seats: [{ user: ANN, role: 'editor' }],
        },
        {
          ...{ _id: oid(2), title: 'b', owner: BOB, reviewer: ANN.toHexString(), blocked: [BOB] },
          ...{ open: false, folder: oid(12), shelf: oid(12), tags: ['y'], review: null },
          seats: [
            { user: ANN, role: 'guest' },
            { user: BOB, role: 'editor' },
          ],
        },
        { _id: oid(3), title: 'bare' },
        // Its folder is gone, and `populate` would find its shelf.
        {
          _id: oid(4),
          title: 'odd',
          open: true,
          folder: oid(19),
          shelf: oid(11).toHexString().toUpperCase(),
        },
      ],
    }),
  );

  it.each<[string, Parameters<typeof matches>[0], holds: string, fails: string]>([
    ['a reference', { owner: caller() }, 'a', 'b bare odd'],
    ['the _id of a reference', { 'owner._id': caller() }, 'a', 'b bare odd'],
    ['the id of a reference', { 'owner.id': caller() }, 'a', 'b bare odd'],
    ['a field of a reference', { 'owner.name': 'Ann' }, 'a', 'b bare odd'],
    ['a reference that Nest made Mixed', { reviewer: caller() }, 'a b', 'bare odd'],
    ['a list of references', { blocked: caller() }, 'a', 'b bare odd'],
    ['a list of texts', { tags: 'x' }, 'a', 'b bare odd'],
    ['a field with a default', { open: true }, 'a odd', 'b'],
    ['an absent reference', { folder: null }, 'bare', 'a b odd'],
    ['a reference to nothing', { 'folder.locked': true }, 'a', 'b bare odd'],
    ['an embedded document', { review: null }, 'b bare odd', 'a'],
    ['every', { blocked: { every: { name: 'Ann' } } }, 'a bare odd', 'b'],
    ['none', { blocked: { none: {} } }, 'bare odd', 'a b'],
    [
      'a reference in an embedded list',
      { seats: { some: { 'user.name': 'Ann', role: 'editor' } } },
      'a',
      'b bare odd',
    ],
  ])('%s', async (_name, spec, holds, fails) => {
    for (const [read, expected] of [
      [is('it'), holds],
      [not(is('it')), fails],
    ] as const) {
      const app = await start({ Post: { relations: { it: matches(spec) }, actions: { read } } });
      expect(await app.titlesFor(ANN)).toBe(expected);
      await app.close();
    }
  });

  it('does not let another spelling of an id in a Mixed escape a rule', async () => {
    const relations = { locked: matches({ 'shelf.locked': true }) };
    const app = await start({ Post: { relations, actions: { read: not(is('locked')) } } });
    const { body } = await app.send('GET /posts', { sub: 'ann' });
    expect(body.map(({ title }: Post) => title)).toEqual(['b', 'bare']);
    expect(await app.status(`GET /posts/${oid(4)}`, { sub: 'ann' })).toBe(403);
    const odd = await app.posts.findById(oid(4));
    expect(await app.authz.can(principal(ANN), can('post', 'read'), odd)).toBe(false);
  });

  it("takes one search for a caller's long list", async () => {
    const relations = { team: matches({ 'folder.team': caller('claims.teams') }) };
    const app = await start({ Post: { relations, actions: { read: is('team') } } });
    const teams = Array.from({ length: 500 }, (_, at) => at);
    expect(await app.titlesFor(ANN, { teams })).toBe('a');
    // The search, the list, and the proof of its rows.
    expect(await counting(() => app.send('GET /posts', { sub: 'ann', teams }))).toBe(3);
  });

  const owned: Members = { relations: { owner: byField('owner') }, actions: { read: is('owner') } };

  it('lets the owner in where the load of the app populates the owner', async () => {
    const load = (id: string) => app.posts.findById(id).populate('owner');
    const app: Awaited<ReturnType<typeof start>> = await start({ Post: { ...owned, load } });
    expect([await app.titlesFor(ANN), await app.titlesFor(BOB)]).toEqual(['a', 'b']);
  });

  it('answers 404 with no query for what is no id, and asks nothing that a document tells', async () => {
    const app = await start({ Post: owned });
    const status = (id: string) => app.status(`GET /posts/${id}`, { sub: ANN.toHexString() });
    expect(await counting(async () => expect(await status('abc')).toBe(404))).toBe(0);
    expect([await status('twelve chars'), await status(String(oid(99)))]).toEqual([404, 404]);
    expect(await status(String(oid(1)).toUpperCase())).toBe(200);
    const loaded = await app.posts.find({ owner: { $exists: true } }).populate('owner');
    const filter = () => app.authz.filter(principal(ANN), can('post', 'read'), loaded);
    expect([await counting(filter), await filter()]).toEqual([0, [loaded[0]]]);
  });

  it('follows the reference that a document holds now', async () => {
    const relations = { locked: matches({ 'folder.locked': true }) };
    const app = await start({ Post: { relations, actions: { read: not(is('locked')) } } });
    const mayRead = (post: object) => app.authz.can(principal(ANN), can('post', 'read'), post);
    const moved = (await app.posts.findById(oid(2)).populate('folder')).set({ folder: oid(11) });
    expect(await mayRead(moved)).toBe(false);
    expect(await mayRead(new app.posts({ folder: oid(11) }))).toBe(false);
    expect(await mayRead(new app.posts({ folder: oid(12) }))).toBe(true);
  });

  it('judges a write by the values that Mongoose would store', async () => {
    const relations = {
      ...owned.relations,
      locked: matches({ 'folder.locked': true }),
      x: matches({ tags: 'x' }),
    };
    const write = [
      {
        owner: after(not(is('owner'))),
        folder: after(not(is('locked'))),
        tags: after(not(is('x'))),
      },
    ];
    const actions = { read: signedIn(), update: signedIn() };
    const app = await start({ Post: { relations, actions, fields: { write } } });
    const post = await app.posts.findById(oid(3));
    const passes = (changes: object) =>
      app.authz.authorizeChanges(principal(ANN), 'post', changes, post).then(
        () => true,
        () => false,
      );
    for (const spell of [String, (id: object) => String(id).toUpperCase()]) {
      expect([await passes({ owner: spell(BOB) }), await passes({ owner: spell(ANN) })]).toEqual([
        true,
        false,
      ]);
      expect([
        await passes({ folder: spell(oid(12)) }),
        await passes({ folder: spell(oid(11)) }),
      ]).toEqual([true, false]);
    }
    expect([await passes({ tags: ['y'] }), await passes({ tags: ['y', 'x'] })]).toEqual([
      true,
      false,
    ]);
  });

  it('throws for a document of another model', async () => {
    const app = await start({ Post: owned });
    const users = app.connection.model('User');
    for (const user of [await users.findOne(), await users.findOne().lean()])
      await expect(app.authz.can(principal(ANN), can('post', 'read'), user)).rejects.toThrow(
        TypeError,
      );
    const poll = new (app.connection.model('Poll'))({ owner: ANN });
    expect(await app.authz.can(principal(ANN), can('post', 'read'), poll)).toBe(true);
  });

  it('serves a populated reference by its own policy', async () => {
    const fields = { read: ['id', '_id', 'title', 'closed', 'owner'], nested: { owner: 'user' } };
    const app = await start({ Post: { ...owned, fields }, User: { fields: { read: ['name'] } } });
    const send = (path: string) => app.send(`GET ${path}`, { sub: ANN.toHexString() });
    const served = { _id: String(oid(1)), title: 'a' };
    expect((await send(`/posts/${oid(1)}`)).body).toEqual({ ...served, owner: { name: 'Ann' } });
    expect((await send('/posts')).body).toEqual([{ ...served, owner: String(ANN) }]);
  });

  it.each<[string, Members]>([
    [`'owner' is a relation, and would be served whole`, { fields: { read: ['owner'] } }],
    [`'seats' holds a relation`, { fields: { read: ['seats'] } }],
    [
      `only the discriminator 'Poll' has 'closed'`,
      { relations: { it: matches({ closed: true }) } },
    ],
    [`'status' has a getter or setter`, { relations: { it: matches({ status: 'DRAFT' }) } }],
    ['Give the field a type', { relations: { it: matches({ reviewer: 'ann' }) } }],
    ['Give it one fixed ref', { relations: { it: byField('about.owner') } }],
    [`no field 'nam'`, { relations: { it: byField('owner.nam') } }],
    [`'tags' cannot be a key`, { options: { key: 'tags' } }],
    [`no related model has that field`, { options: { related: { deletedAt: null } } }],
    [
      'the type Boolean',
      { relations: { it: matches({ open: 1 }) }, actions: { read: not(is('it')) } },
    ],
  ])('stops start-up, and says %s', async (words, members) => {
    const problems = await startupProblems(
      appWith({
        Post: {
          ...owned,
          actions: { read: is('owner') },
          ...members,
          relations: { ...owned.relations, ...members.relations },
        },
      }),
    );
    expect(problems).toEqual([expect.stringContaining(words)]);
  });
});

it("loads by another key, in the caller's tenant", async () => {
  await fill({ posts: ['one', 'two'].map((org) => ({ title: 'same', org })) });
  const tenants = { of: (call: any) => call.header('x-org'), grants: () => ({}) };
  const policy = { tenant: 'org', options: { key: 'title' }, actions: { read: not(is('owner')) } };
  const app = await start(
    { Post: { ...policy, relations: { owner: byField('owner') } } },
    { options: { tenants } },
  );
  const send = (org: string) => app.send('GET /posts/same', { sub: 'ann' }).set('x-org', org);
  expect([(await send('one')).body.org, (await send('two')).body.org]).toEqual(['one', 'two']);
  expect((await send('three')).status).toBe(404);
});

it('takes a number of queries that is linear in the depth, where two recursions meet in cycles', async () => {
  const depth = 12;
  const ring = (from: number, more: (at: number) => object) =>
    Array.from({ length: 20 }, (_, at) => ({
      _id: oid(from + at),
      parent: oid(from + ((at + 19) % 20)),
      ...more(at),
    }));
  await fill({
    groups: ring(100, (at) => ({ users: at === 0 ? [ANN] : [] })),
    // Ann is in the groups up to 112, so in that of the first folder and not in those of the others.
    folders: ring(200, (at) => ({ groups: [oid(at === 0 ? 112 : 113)] })),
    posts: [0, 12, 13].map((at) => ({ _id: oid(at + 1), title: `in${at}`, folder: oid(200 + at) })),
  });
  const inherited = (resource: string) => through('parent', can(resource, 'read'), { depth });
  const app = await start({
    Group: {
      relations: { member: byField('users') },
      actions: { read: anyOf(is('member'), inherited('group')) },
    },
    Folder: {
      actions: { read: anyOf(through('groups', can('group', 'read')), inherited('folder')) },
    },
    Post: { actions: { read: through('folder', can('folder', 'read')) } },
  });
  expect([await app.titlesFor(ANN), await app.titlesFor(BOB)]).toEqual(['in0 in12', '']);
  const queries = (path: string) => counting(() => app.send(`GET ${path}`, { sub: String(ANN) }));
  const levels = 2 * (depth + 1);
  const where = () => app.authz.where(principal(ANN), can('post', 'read'));
  expect(await counting(where)).toBeLessThanOrEqual(levels);
  // The rows of a list are proved as a guard checks one.
  expect(await queries('/posts')).toBeLessThanOrEqual(4 * levels);
  expect(await queries(`/posts/${oid(13)}`)).toBeLessThanOrEqual(3 * levels);
}, 180_000);

describe('in a transaction', () => {
  const policy = {
    relations: { locked: matches({ 'folder.locked': true }) },
    actions: { read: not(is('locked')) },
  };
  const [read, post] = [can('post', 'read'), { _id: oid(1) }];
  const lock = (connection: Connection, session: any) =>
    connection.model('Folder').updateMany({}, { locked: true }, { session });
  beforeEach(() =>
    fill({ folders: [{ _id: oid(11), locked: false }], posts: [{ ...post, folder: oid(11) }] }),
  );

  it('sees its changes through using(session), and refuses the session of another client', async () => {
    const { authz, connection, posts } = await start({ Post: policy });
    await connection.transaction(async (session) => {
      await lock(connection, session);
      for (const [service, allowed] of [
        [authz, 1],
        [authz.using(session), 0],
      ] as const) {
        expect(await service.can(principal(ANN), read, post)).toBe(allowed === 1);
        const filter = toMongoose(await service.where(principal(ANN), read), posts);
        expect(await posts.countDocuments(filter)).toBe(allowed);
      }
    });
    const other = await admin.startSession();
    await expect(authz.using(other).can(principal(ANN), read, post)).rejects.toThrow(TypeError);
    await other.endSession();
  });

  it('takes a function for the model, and the session of @nestjs-cls/transactional', async () => {
    let calls = 0;
    @Policy('post')
    class PostPolicy {
      relations = policy.relations;
      actions = policy.actions;
      constructor(
        @InjectModel('Post') private readonly posts: Model<Post>,
        @Inject(transactional.TransactionHost) private readonly host: TransactionHost<any>,
      ) {}
      source() {
        return mongooseSource(() => (calls++, this.posts), {
          session: () => this.host.tx as object,
        });
      }
    }
    const adapter = new TransactionalAdapterMongoose({
      mongooseConnectionToken: getConnectionToken(),
    });
    const cls = ClsModule.forRoot({
      global: true,
      plugins: [new transactional.ClsPluginTransactional({ adapter })],
    });
    const { authz, connection, nest } = await start(
      {},
      { imports: [cls], providers: [PostPolicy] },
    );
    const host = nest.get(transactional.TransactionHost);
    const before = calls;
    expect(await authz.can(principal(ANN), read, post)).toBe(true);
    await host.withTransaction(async () => {
      await lock(connection, host.tx);
      expect(await authz.can(principal(ANN), read, post)).toBe(false);
    });
    expect(calls).toBeGreaterThan(before);
  });
});

it('holds a child and a list to their parents, also behind a reference', async () => {
  await fill({
    folders: [1, 2].map((n) => ({ _id: oid(n), team: n })),
    posts: [1, 2].map((n) => ({ _id: oid(10 + n), title: `In ${n}`, folder: oid(n) })),
  });
  @Controller('teams/:team/folders/:folderId/posts')
  class Nested {
    constructor(@InjectModel('Post') private readonly posts: Model<Post>) {}
    @Can('post', 'read') @Get(':id') show() {}
    @CanList('post', 'read') @Get() list(@Where() where: ListFilter<any>) {
      return this.posts.find(where());
    }
  }
  const Post = {
    parents: [{ folderId: 'folder', team: 'folder.team' }],
    actions: { read: signedIn() },
    fields: { read: ['title'] },
  };
  const app = await startApp({ ...appWith({ Post }), controllers: [Nested] });
  const at = (team: number, folder: number) => `GET /teams/${team}/folders/${oid(folder)}/posts`;
  expect(await app.status(`${at(1, 1)}/${oid(11)}`, {})).toBe(200);
  expect(await app.status(`${at(1, 1)}/${oid(12)}`, {})).toBe(404);
  expect(await app.status(`${at(2, 1)}/${oid(11)}`, {})).toBe(404);
  expect((await app.send(at(1, 1), {})).body).toEqual([{ title: 'In 1' }]);
  expect((await app.send(at(2, 1), {})).body).toEqual([]);
  await app.close();
});
