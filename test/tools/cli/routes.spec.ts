import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, Injectable, Version } from '@nestjs/common';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { EventPattern, MessagePattern } from '@nestjs/microservices';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  AccessReport,
  AuthenticateWith,
  AuthzModule,
  Permissions,
  Public,
  Relations,
  Roles,
} from 'nestjs-authz';
import { run } from '../../../src/tools/cli/run.js';
import { startApp } from '../../harness/app.js';
import { SECRET } from '../../harness/tokens.js';
import { DraftsController, PostRelations, ROLES } from '../report/blog.js';
import { blogWith, command, moduleOf } from './command.js';

const json = async (...args: Parameters<typeof command>) =>
  JSON.parse((await command(...args, '--format=json')).output!);
const linesOf = (endpoints: any[]) =>
  endpoints.map((one) => `${one.transport} ${one.method} ${one.path}: ${one.description}`);

it('prints help', async () => {
  expect(await run(['routes', '--help'], false)).toMatchObject({
    code: 0,
    output: expect.stringContaining('Usage: nestjs-authz'),
  });
});

it.each([
  ['', 'Name a command'],
  ['list app.js', `'list' is not a command`],
  ['routes', 'Name the compiled app module'],
  ['routes a.js b.js', `Unexpected argument 'b.js'`],
  ['routes a.js --colour', `Unknown option '--colour'`],
  ['routes a.js --role', 'argument missing'],
  ['routes a.js --format xml', `'xml' is not a format`],
  ['routes a.js --check', '--check is not an option of routes'],
  ['snapshot a.js --role admin', '--role is not an option of snapshot'],
  ['routes a.js --prefix-exclude health', '--prefix-exclude needs --prefix'],
  ['routes src/app.module.ts', 'is TypeScript'],
  ['routes dist/main.js', 'would start the app'],
  ['routes package.json/app.js', 'There is no file'],
  ['routes dist/nothing.js', 'There is no file dist/nothing.js'],
])(`exits 2 for '%s'`, async (line, message) => {
  expect(await run(line.split(' ').filter(Boolean), false)).toEqual({
    code: 2,
    errors: [expect.stringContaining(message)],
  });
});

it('refuses a role that nothing names', async () => {
  await expect(command(blogWith(), 'routes', '--role=editr')).rejects.toThrow(
    `names 'editr'. Known: reader, editor, admin, auditor.`,
  );
});

it('refuses an app that nothing guards', async () => {
  await expect(command(moduleOf({ controllers: [DraftsController] }), 'routes')).rejects.toThrow(
    'nothing guards it',
  );
});

it(`exits 1 on an undeclared endpoint that 'authenticated' serves, and 0 on one that endpoints declares`, async () => {
  const migrating = blogWith({ undeclared: 'authenticated' }, DraftsController);
  const endpoints = [{ controller: DraftsController, use: [Roles('admin')] }];
  expect((await command(migrating, 'routes')).code).toBe(1);
  expect((await command(blogWith({ endpoints }, DraftsController), 'routes')).code).toBe(0);
});

it('exits 1 on mistakes in options and declarations, and shows no access for them', async () => {
  @Controller()
  class Wrong {
    @Public() @Roles('admin') @Get('a') a() {}
    @AuthenticateWith('nothing') @Roles('admin') @Get('b') b() {}
  }
  const app = blogWith({ roles: { a: { inherits: ['a'] } } }, Wrong);
  const { code, errors, output } = await command(app, 'routes');
  expect({ code, errors }).toEqual({
    code: 1,
    errors: [
      expect.stringContaining('options.roles.a inherits itself'),
      expect.stringContaining('Wrong.a: @Public and @Roles contradict'),
      expect.stringContaining(`Wrong.b: authenticator 'nothing' is not configured`),
    ],
  });
  expect(output).toMatch(/Wrong.a +invalid declaration[^]*will not start/);
  expect(await command(app, 'snapshot', '--check')).toEqual({ code: 1, errors });
});

describe('what main.ts adds to paths', () => {
  @Public()
  @Controller()
  class Versioned {
    @Get('health') health() {}
    @Version('2') @Get('cats') cats() {}
  }
  const app = moduleOf({ imports: [AuthzModule.forRoot({})], controllers: [Versioned] });

  it('is said to be missing, until flags give it', async () => {
    expect(await json(app, 'routes')).toMatchObject({
      notes: [expect.stringContaining('global prefix')],
      endpoints: [{ path: '/cats', version: '2' }, { path: '/health' }],
    });
    const flags = ['--prefix=api', '--prefix-exclude=GET health', '--uri-versioning'];
    expect(await json(app, 'routes', ...flags, '--default-version=1')).toMatchObject({
      notes: [],
      endpoints: [{ path: '/api/v2/cats' }, { path: '/v1/health' }],
    });
  });

  it.each([[[]], [['--boot']]])(`gives a rule the prefix's parameter, with %j`, async (boot) => {
    @Relations('post', 'author')
    @Controller()
    class Comments {
      @Get('comments') list() {}
      @Get(':kind/comments/:id') show() {}
    }
    const prefixed = moduleOf({
      imports: [AuthzModule.forRoot({ jwt: { secret: SECRET } })],
      controllers: [Comments],
      providers: [PostRelations],
    });
    const flags = ['--prefix=posts/:postId', '--strict', ...boot];
    expect(await command(prefixed, 'routes', ...flags)).toMatchObject({ code: 0, errors: [] });
  });

  it('takes no method that HTTP lacks', async () => {
    await expect(command(app, 'routes', '--prefix=a', '--prefix-exclude=GOT x')).rejects.toThrow(
      `'GOT' is not an HTTP method`,
    );
  });
});

describe('an app whose options come from a factory', () => {
  const events: string[] = [];
  @Injectable()
  class Database {
    constructor() {
      events.push('made');
    }
    onModuleDestroy() {
      events.push('closed');
    }
  }
  const useFactory = () => ({
    jwt: { secret: SECRET },
    roles: ROLES,
    endpoints: [{ controller: DraftsController, use: [Permissions('posts:create')] }],
  });
  const app = moduleOf({
    imports: [AuthzModule.forRootAsync({ useFactory })],
    controllers: [DraftsController],
    providers: [Database],
  });
  beforeEach(() => void events.splice(0));

  it('says what it cannot know, has no role columns, and does not pass', async () => {
    const { code, errors, output } = await command(app, 'routes', '--format=json');
    expect(JSON.parse(output!)).toMatchObject({
      notes: [expect.stringContaining('Add --boot'), expect.anything()],
      roles: [],
    });
    expect([code, errors!.at(-1)]).toEqual([1, expect.stringContaining('add --boot')]);
    expect(events).toEqual([]);
  });

  it.each([
    ['routes', '--role=editor'],
    ['snapshot', '--check'],
  ])('refuses %s %s', async (name, option) => {
    await expect(command(app, name, option)).rejects.toThrow('Add --boot');
  });

  it('is read in full with --boot, and closed again', async () => {
    const { endpoints } = await json(app, 'routes', '--boot');
    expect(endpoints[0].roles).toEqual({ reader: 'no', editor: 'yes', admin: 'yes' });
    expect(events).toEqual(['made', 'closed']);
  });

  it('has its relations checked with --boot', async () => {
    @Controller()
    class Misspelt {
      @Relations('pots', 'author') @Get(':id') get() {}
    }
    const wrong = moduleOf({ imports: [app], controllers: [Misspelt] });
    await expect(command(wrong, 'routes', '--boot')).rejects.toThrow(`'pots' has no resolver`);
  });
});

describe('an app on every transport', () => {
  @Resolver('Post')
  class PostResolver {
    @Permissions('posts:read') @Query('posts') posts() {}
    @ResolveField('title') title() {}
  }
  @WebSocketGateway()
  class ChatGateway {
    @Roles('editor') @SubscribeMessage('say') say() {}
  }
  @Controller()
  class JobsController {
    @Roles('admin') @MessagePattern('jobs.run') run() {}
    @Public() @EventPattern<string>('tick') tick() {}
  }
  let factoryRuns = 0;
  const useFactory = () => {
    factoryRuns++;
    return { typeDefs: 'type Post { title: String } type Query { posts: [Post] }' };
  };
  const metadata = {
    imports: [GraphQLModule.forRootAsync({ driver: ApolloDriver, useFactory })],
    controllers: [JobsController],
    providers: [{ provide: PostResolver, useFactory: () => new PostResolver() }, ChatGateway],
  };
  const authz = AuthzModule.forRoot({ jwt: { secret: SECRET }, roles: ROLES });
  const app = moduleOf({ ...metadata, imports: [authz, ...metadata.imports] });

  it('is listed with no factory run, as it is with --boot and by the running app', async () => {
    const { endpoints } = await json(app, 'routes');
    expect(factoryRuns).toBe(0);
    expect(linesOf(endpoints)).toEqual([
      'graphql field Post.title: covered by its operation',
      'graphql query posts: permission posts:read',
      'rpc message jobs.run: role admin',
      'rpc event tick: public',
      'ws connect /: signed in',
      'ws message say: role editor',
    ]);
    expect(endpoints[0].roles.reader).toBe('if its operation is allowed');
    expect((await json(app, 'routes', '--boot')).endpoints).toEqual(endpoints);
    const { nest } = await startApp({ ...metadata, options: { roles: ROLES } });
    expect(JSON.parse(nest.get(AccessReport).render('json')).endpoints).toEqual(endpoints);
  });
});
