// Changes that open something although no rule was loosened. Each is shown on the running app.
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, Get, type ModuleMetadata, Param } from '@nestjs/common';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import {
  Allow,
  anyOf,
  Authenticated,
  AuthzModule,
  type AuthzOptions,
  Public,
  relation,
  RelationsOf,
  Roles,
} from 'nestjs-authz';
import { io } from 'socket.io-client';
import { startApp, type TestApp } from '../../harness/app.js';
import { SECRET, tokenFor } from '../../harness/tokens.js';
import { changes, command, moduleOf, snapshot } from './command.js';

type Spec = ModuleMetadata & { options?: AuthzOptions };

function rootOf({ options, imports = [], ...metadata }: Spec) {
  const authz = AuthzModule.forRoot({ jwt: { secret: SECRET }, ...options });
  return moduleOf({ ...metadata, imports: [authz, ...imports] });
}

/** The lines of --check, once a caller has been refused by the first app and served by the second. */
async function opening(was: Spec, now: Spec, getsIn: (app: TestApp) => Promise<boolean>) {
  expect([await getsIn(await startApp(was)), await getsIn(await startApp(now))]).toEqual([
    false,
    true,
  ]);
  return changes(rootOf(was), rootOf(now));
}

it('a route is removed, and a looser one takes its calls', async () => {
  @Controller('files')
  class Secret {
    @Roles('admin') @Get('secret') get() {}
  }
  @Controller('files')
  class Files {
    @Public() @Get(':name') get(@Param('name') name: string) {
      return name;
    }
  }
  const getsIn = async (app: TestApp) => (await app.status('GET /files/secret')) === 200;
  expect(await opening({ controllers: [Secret, Files] }, { controllers: [Files] }, getsIn)).toEqual(
    ['+ GET /files/secret: was admin, now gone, which may leave it to GET /files/:name (public)'],
  );
});

it('one of two tenant checks on a resource is removed', async () => {
  @RelationsOf('post')
  class Posts {
    tenant = 'org';
    load = (id: string) => ({ org: id });
    relations = { reader: () => true };
  }
  const [from, to] = ['from', 'to'].map((id) => relation('post', 'reader', { id }));
  const [was, now] = [anyOf(from!, to!), from!].map((rule): Spec => {
    @Controller()
    class Copy {
      @Allow(rule) @Get(':from/:to') copy() {}
    }
    const tenants = { of: () => 'ours', grants: () => ({}) };
    return { options: { tenants }, controllers: [Copy], providers: [Posts] };
  });
  const getsIn = async (app: TestApp) => (await app.status('GET /ours/theirs', {})) === 200;
  expect(await opening(was!, now!, getsIn)).toEqual([expect.stringMatching(/^\+ GET/)]);
});

describe('GraphQL', () => {
  const typeDefs = 'type User { salary: Int } type Query { user: User, total: Int }';
  const imports = () => [
    GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs,
      resolvers: { Query: { total: () => 7 } },
    }),
  ];
  const gives7 = (query: string) => async (app: TestApp) =>
    JSON.stringify((await app.send('POST /graphql').send({ query })).body.data).includes('7');
  @Resolver('User')
  class Users {
    @Public() @Query('user') user() {
      return { salary: 7 };
    }
  }

  it('a field resolver is removed, and the field stays', async () => {
    @Resolver('User')
    class Salaries {
      @Roles('admin') @ResolveField('salary') salary() {
        return 7;
      }
    }
    const was = { imports: imports(), providers: [Users, Salaries] };
    const now = { imports: imports(), providers: [Users] };
    expect(await opening(was, now, gives7('{ user { salary } }'))).toEqual([
      '+ graphql field User.salary: was admin, now gone, which may leave it to the default resolver (covered by its operation)',
    ]);
  });

  it('the fields that have no resolver method are opened', async () => {
    const was = { imports: imports(), providers: [Users] };
    const endpoints = [{ controller: GraphQLModule, use: [Public()] }];
    const now = { imports: imports(), providers: [Users], options: { endpoints } };
    expect(await gives7('{ total }')(await startApp(was))).toBe(false);
    expect(await gives7('{ total }')(await startApp(now))).toBe(true);

    expect((await command(rootOf(was), 'routes')).output).not.toContain('--boot');
    for (const options of [now.options, { undeclared: 'authenticated' } as const]) {
      const root = rootOf({ ...now, options });
      expect((await command(root, 'routes')).output).toMatch(/no resolver method.*--boot/);
      await expect(snapshot(root)).rejects.toThrow(/no resolver method.*--boot/);
    }
    expect(await changes(rootOf(was), rootOf(now), '--boot')).toEqual([
      '+ graphql query total: was undeclared, now public',
    ]);
  });
});

describe('WebSockets', () => {
  const answersAt =
    (...namespaces: string[]) =>
    async (app: TestApp) => {
      const answers = namespaces.map((namespace) => {
        const options = { auth: { token: tokenFor({}) }, reconnection: false, forceNew: true };
        const socket = io(app.url + namespace, options);
        return new Promise((resolve) => {
          socket.on('connect_error', () => resolve(false));
          socket.emit('purge', 'all', () => resolve(true));
          // Answers come in order, so this one says that nothing answers the other.
          socket.emit('ping', 'you', () => resolve(false));
        }).finally(() => socket.close());
      });
      return (await Promise.all(answers)).includes(true);
    };
  class Pinging {
    @Authenticated() @SubscribeMessage('ping') ping() {
      return 'pong';
    }
  }
  class Purging extends Pinging {
    @Authenticated() @SubscribeMessage('purge') purge() {
      return 'purged';
    }
  }
  function gateway(namespace: string, access: ClassDecorator, Base: typeof Pinging) {
    @access
    @WebSocketGateway({ namespace })
    class Gateway extends Base {}
    return Gateway;
  }

  it('a message moves to a gateway that more callers may connect to', async () => {
    const spec = (staff: typeof Pinging, chat: typeof Pinging) => ({
      providers: [gateway('staff', Roles('admin'), staff), gateway('chat', Authenticated(), chat)],
    });
    const [was, now] = [spec(Purging, Pinging), spec(Pinging, Purging)];
    expect(await opening(was, now, answersAt('/staff', '/chat'))).toEqual([
      '+ ws message purge (at /chat): new, signed in',
      '- ws message purge (at /staff): was signed in, now gone',
    ]);
  });

  it('the stricter of two gateways that share their sockets is removed', async () => {
    @Roles('admin')
    @WebSocketGateway({ namespace: 'chat' })
    class Strict {}
    const loose = gateway('chat', Authenticated(), Purging);
    expect(
      await opening({ providers: [loose, Strict] }, { providers: [loose] }, answersAt('/chat')),
    ).toEqual([
      '+ ws connect /chat: was admin, now gone, which may leave it to ws connect /chat (signed in)',
    ]);
  });
});
