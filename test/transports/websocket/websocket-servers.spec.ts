import { forwardRef, Inject, Injectable, Module } from '@nestjs/common';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import {
  SubscribeMessage,
  WebSocketGateway,
  WebSocketServer,
  WsException,
} from '@nestjs/websockets';
import session from 'express-session';
import {
  Authenticated,
  AuthzModule,
  AuthzService,
  BypassAuth,
  CurrentUser,
  passportAuth,
  Public,
  Roles,
  sessionAuth,
  socketPrincipal,
} from 'nestjs-authz';
import { EventEmitter, on, once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import passport from 'passport';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { Plans } from '../../../src/nest/plans/plans.js';
import { startApp, startupProblems } from '../../harness/app.js';
import { SECRET, tokenFor } from '../../harness/tokens.js';
import { connectTo, reply, startSocketApp } from '../../harness/websocket.js';

const ANN = { sub: 'ann' };
const ADMIN = { sub: 'root', roles: ['admin'] };
const MISSING = { code: 'credentials_missing' };

class Base {
  @WebSocketServer() server: any;
  @Authenticated() @SubscribeMessage('me') me(@CurrentUser('id') id: string) {
    return reply(id);
  }
}

@WebSocketGateway()
class Plain extends Base {}

/** A socket.io client that shows what is on the wire, which the real one may hold back. */
async function wire(url: string, auth: object) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/socket.io/?EIO=4&transport=websocket`);
  const packets: string[] = [];
  socket.on('message', (packet) => packets.push(String(packet)));
  const incoming = on(socket, 'message');
  const until = async (prefix: string) => {
    for (;;) {
      const packet = String((await incoming.next()).value[0]);
      if (packet.startsWith(prefix)) return JSON.parse(packet.slice(prefix.length));
    }
  };
  await until('0');
  socket.send(`40${JSON.stringify(auth)}`);
  return { socket, packets, until };
}

describe('socket.io', () => {
  it('guards the adapter that Nest makes by default, over polling too, and answers acks', async () => {
    @WebSocketGateway()
    class Acking {
      @Authenticated() @SubscribeMessage('me') me(@CurrentUser('id') id: string) {
        return id;
      }
    }
    const { url } = await startApp({ providers: [Acking] });
    expect(await connectTo('socket.io', url).ask('me')).toMatchObject(MISSING);
    const ann = io(url, {
      transports: ['polling'],
      auth: { token: tokenFor(ANN) },
      forceNew: true,
    });
    const id = await ann.emitWithAck('me');
    ann.close();
    expect(id).toBe('ann');
  });

  it('reads auth.token with or without its scheme, before the header', async () => {
    const { connect } = await startSocketApp('socket.io', { providers: [Plain] });
    const headers = { authorization: `Bearer ${tokenFor({ sub: 'bob' })}` };
    const withToken = (token: unknown) =>
      connect(undefined, { auth: { token }, headers }).ask('me');
    for (const scheme of ['', 'Bearer ', 'bearer  ']) {
      expect(await withToken(scheme + tokenFor(ANN))).toBe('ann');
    }
    for (const token of [null, '']) expect(await withToken(token)).toBe('bob');
    for (const token of [7, false, {}, [tokenFor(ANN)], 'Bearer', 'Bearer undefined']) {
      expect(await withToken(token)).toMatchObject({ code: 'credentials_invalid' });
    }
  });

  it('shows auth.token to a passport strategy', async () => {
    const options = {
      secretOrKey: SECRET,
      jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
    };
    passport.use('socket', new Strategy(options, (claims, done) => done(null, { id: claims.sub })));
    const { connect } = await startSocketApp('socket.io', {
      providers: [Plain],
      options: { jwt: undefined, authenticators: [passportAuth('socket', { passport })] },
    });
    expect(await connect().ask('me')).toMatchObject(MISSING);
    expect(await connect(ANN).ask('me')).toBe('ann');
  });

  it('reads the session that middleware of the engine has loaded', async () => {
    const sessions = session({ secret: SECRET, resave: false, saveUninitialized: false });
    @WebSocketGateway()
    class WithSessions extends Base {
      afterInit(server: any) {
        server.engine.use(sessions);
      }
    }
    const { connect, send, url } = await startSocketApp('socket.io', {
      providers: [WithSessions],
      options: { jwt: undefined, authenticators: [sessionAuth()] },
      beforeInit: (nest) =>
        nest.use('/login', sessions, (request: any, response: any) => {
          request.session.user = { id: 'ann' };
          response.end();
        }),
    });
    const cookie = (await send('POST /login')).headers['set-cookie']![0]!.split(';')[0]!;
    const me = (headers: Record<string, string>) => connect(undefined, { headers }).ask('me');
    expect(await me({ origin: url })).toMatchObject(MISSING);
    expect(await me({ origin: 'https://other.example', cookie })).toMatchObject({
      code: 'forbidden',
    });
    expect(await me({ origin: url, cookie })).toBe('ann');
  });

  it('does not lend the token of one namespace to another on the same transport', async () => {
    @WebSocketGateway({ namespace: 'other' })
    class Other extends Base {}
    const { url } = await startApp({ providers: [Plain, Other] });
    const { socket, until } = await wire(url, { token: tokenFor(ANN) });
    await until('40');
    socket.send('40/other,');
    expect((await until('44/other,')).data).toMatchObject(MISSING);
    socket.close();
  });

  it('lets no one into a namespace that no gateway has, the default one included', async () => {
    @Public()
    @WebSocketGateway({ namespace: 'open' })
    class Open extends Base {}
    const { connect, nest } = await startSocketApp('socket.io', { providers: [Open] });
    nest.get(Open).server.server.of('/by-hand');
    for (const at of ['/', '/by-hand']) {
      expect((await connect(ADMIN, { at }).next()).data).toMatchObject({ code: 'forbidden' });
    }
    expect(await connect(ANN, { at: '/open' }).ask('me')).toBe('ann');
  });

  it.each([
    ['a pattern', /^\/org-\d+$/],
    ['a function', (name: string, _: object, next: any) => next(null, name.startsWith('/org-'))],
  ])("guards the namespaces of %s, before the app's middleware", async (_, namespace) => {
    const seen: unknown[] = [];
    @Roles('admin')
    @WebSocketGateway({ namespace })
    class Orgs extends Base {
      afterInit(server: any) {
        server.use((socket: object, next: () => void) => {
          seen.push(socketPrincipal(socket)?.id);
          next();
        });
      }
    }
    const { connect } = await startSocketApp('socket.io', { providers: [Orgs] });
    expect(await connect(undefined, { at: '/org-1' }).ask('me')).toMatchObject(MISSING);
    expect(await connect(ANN, { at: '/org-1' }).ask('me')).toMatchObject({ code: 'forbidden' });
    expect(await connect(ADMIN, { at: '/org-2' }).ask('me')).toBe('root');
    expect(seen).toEqual(['root']);
  });

  it('sends what a recovering socket missed only once it has passed the check again', async () => {
    @WebSocketGateway({ connectionStateRecovery: {} })
    class Recovering extends Base {}
    const { url, nest } = await startApp({ providers: [Recovering] });
    const { server } = nest.get(Recovering);
    const token = tokenFor(ANN);
    const first = await wire(url, { token });
    const { pid, sid } = await first.until('40');
    server.emit('news', 'seen');
    const offset = (await first.until('42')).at(-1);
    const dropped = once(server.sockets.sockets.get(sid), 'disconnect');
    first.socket.terminate();
    await dropped;
    server.emit('news', 'missed');

    const stranger = await wire(url, { pid, offset });
    expect((await stranger.until('44')).data).toMatchObject(MISSING);
    expect(stranger.packets.join()).not.toContain('missed');
    stranger.socket.close();

    const ann = await wire(url, { pid, offset, token });
    expect((await ann.until('40')).sid).toBe(sid);
    expect(ann.packets.join()).toContain('missed');
    ann.socket.send('42["me"]');
    expect((await ann.until('42')).slice(0, 2)).toEqual(['reply', 'ann']);
    ann.socket.close();
  });

  it('writes nothing to an expired socket whose client keeps the transport open', async () => {
    @WebSocketGateway()
    class Chatty {
      handleConnection(client: any) {
        client.on('disconnect', () => setImmediate(() => client.emit('secret')));
      }
    }
    const authenticate = () => ({ id: 'ann', expiresAt: Date.now() + 30 });
    const { url } = await startApp({
      providers: [Chatty],
      options: { authenticators: [{ name: 'brief', authenticate }] },
    });
    const { socket, packets } = await wire(url, {});
    await once(socket, 'close');
    expect(packets.slice(2)).toEqual([expect.stringContaining('token_expired'), '41']);
  });

  it("keeps a subclass of IoAdapter working, with the server's adapter swapped as for Redis", async () => {
    const used: string[] = [];
    class ClusterAdapter extends IoAdapter {
      override createIOServer(port: number, options?: any) {
        const server = super.createIOServer(port, options);
        const InMemory = server.adapter() as any;
        server.adapter(
          class extends InMemory {
            addAll(...args: unknown[]) {
              used.push('adapter');
              super.addAll(...args);
            }
          } as any,
        );
        return server;
      }
    }
    const { url } = await startApp({
      providers: [Plain],
      beforeInit: (nest) => nest.useWebSocketAdapter(new ClusterAdapter(nest.getHttpServer())),
    });
    expect(await connectTo('socket.io', url).ask('me')).toMatchObject(MISSING);
    expect(await connectTo('socket.io', url, ANN).ask('me')).toBe('ann');
    expect(used).toEqual(['adapter']);
  });
});

describe('ws', () => {
  it('guards a gateway with a port of its own', async () => {
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const { port } = probe.address() as AddressInfo;
    await once(probe.close(), 'close');
    @WebSocketGateway(port, { host: '127.0.0.1' })
    class Apart extends Base {}
    await startSocketApp('ws', { providers: [Apart] });
    const url = `http://127.0.0.1:${port}`;
    expect(await connectTo('ws', url).ask('me')).toMatchObject(MISSING);
    expect(await connectTo('ws', url, ANN).ask('me')).toBe('ann');
  });

  it("keeps the app's verifyClient, and shows authenticators what it put on the request", async () => {
    const verifyClient = ({ req }: any) => (req.visitor = req.headers['x-visitor']) !== undefined;
    @WebSocketGateway({ verifyClient })
    class Verified extends Base {}
    const authenticate = ({ request }: any) => ({ id: request.visitor });
    const { connect } = await startSocketApp('ws', {
      providers: [Verified],
      options: { authenticators: [{ name: 'visitor', authenticate }] },
    });
    expect((await connect().next()).data.message).toContain('401');
    expect(await connect(undefined, { headers: { 'x-visitor': 'ann' } }).ask('me')).toBe('ann');
  });

  it('survives a refused client that sends a broken frame', async () => {
    const { url, connect } = await startSocketApp('ws', { providers: [Plain] });
    const client = new WebSocket(url.replace('http', 'ws'));
    client.on('open', () => client.send('unmasked', { mask: false }));
    await once(client, 'close');
    expect(await connect(ANN).ask('me')).toBe('ann');
  });

  it('answers a failed message whose data is nested too deep to echo', async () => {
    @Public()
    @WebSocketGateway()
    class Failing {
      @SubscribeMessage('fail') fail() {
        throw new WsException('failed');
      }
    }
    const { url } = await startSocketApp('ws', { providers: [Failing] });
    const client = new WebSocket(url.replace('http', 'ws'));
    await once(client, 'open');
    client.send(`{"event":"fail","data":${'['.repeat(50_000)}${']'.repeat(50_000)}}`);
    const [answer] = await once(client, 'message');
    client.close();
    expect(JSON.parse(answer)).toEqual({
      event: 'exception',
      data: { status: 'error', message: 'failed' },
    });
  });

  it('denies the messages of a client that an adapter slips past the check', async () => {
    class Wrapping extends WsAdapter {
      override bindClientConnect(server: any, callback: any) {
        server.on('connection', (client: WebSocket) => callback(Object.create(client)));
      }
    }
    const { url } = await startApp({
      providers: [Plain],
      beforeInit: (nest) => nest.useWebSocketAdapter(new Wrapping(nest.getHttpServer())),
    });
    expect(await connectTo('ws', url, ANN).ask('me')).toMatchObject(MISSING);
  });
});

describe('an adapter of another library', () => {
  const beforeInit = (nest: any) =>
    nest.useWebSocketAdapter({
      create: () => new EventEmitter(),
      bindClientConnect() {},
      bindMessageHandlers() {},
      close() {},
      dispose() {},
    });

  it('refuses to start', async () => {
    expect(await startupProblems({ providers: [Plain], beforeInit })).toEqual([
      expect.stringMatching(/^Plain: .* Extend IoAdapter or WsAdapter/),
    ]);
  });

  it('starts where nothing is to be guarded', async () => {
    @BypassAuth('it checks tickets')
    @WebSocketGateway()
    class Own {
      @WebSocketServer() server: unknown;
      @SubscribeMessage('ping') ping() {}
    }
    const { nest } = await startApp({ providers: [Own], beforeInit });
    expect(nest.get(Own).server).toBeInstanceOf(EventEmitter);
  });
});

it('has a plan for the connection beside those of the messages', async () => {
  @WebSocketGateway({ path: '/live', namespace: 'chat' })
  class Live extends Base {}
  const { nest } = await startApp({ providers: [Live] });
  expect(nest.get(Plans).all).toMatchObject([
    {
      name: 'Live.handleConnection',
      mode: 'authenticated',
      entries: [{ method: 'connect', path: '/live /chat' }],
    },
    { name: 'Live.me', mode: 'authenticated', entries: [{ method: 'message', path: 'me' }] },
  ]);
});

it('guards a gateway that the options inject, and that is in a cycle of providers', async () => {
  @WebSocketGateway()
  class Cyclic extends Base {
    constructor(
      @Inject(forwardRef(() => Notifier)) readonly notifier: object,
      @Inject(AuthzService) readonly authz: object,
    ) {
      super();
    }
  }
  @Injectable()
  class Notifier {
    constructor(@Inject(forwardRef(() => Cyclic)) readonly gateway: object) {}
  }
  @Module({ providers: [Cyclic, Notifier], exports: [Cyclic] })
  class Feature {}
  const authz = AuthzModule.forRootAsync({
    imports: [Feature],
    inject: [Cyclic],
    useFactory: () => ({ jwt: { secret: SECRET } }),
  });
  const { connect } = await startSocketApp('socket.io', { authz });
  expect((await connect().ended).reason).toBe('Authentication is required');
  expect(await connect(ANN).ask('me')).toBe('ann');
});
