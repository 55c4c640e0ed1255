import type { Type } from '@nestjs/common';
import { type Connection, connections, type SocketChecks } from './connection.js';
import { type HandshakeRequest, readHandshake } from './handshake.js';

// The parts of socket.io 4 that are used here. Its own types would be a dependency of every app.
interface IoServer {
  readonly sockets: Namespace;
  readonly _nsps: ReadonlyMap<string, Namespace>;
  readonly _opts: { readonly connectionStateRecovery?: object };
}

interface Namespace {
  readonly server: IoServer;
  /** Only a dynamic namespace has them. */
  readonly children?: ReadonlySet<Namespace>;
  use(middleware: (socket: Socket, next: (error?: Error) => void) => void): unknown;
  prependListener(event: 'connect', listener: (socket: Socket) => void): unknown;
  prependListener(event: 'new_namespace', listener: (namespace: Namespace) => void): unknown;
  _createSocket(client: unknown, auth: Record<string, unknown>): Promise<Socket>;
}

interface Socket {
  readonly nsp: Namespace;
  readonly request?: HandshakeRequest;
  readonly handshake: { readonly auth: Record<string, unknown> };
  readonly conn: { close(): unknown };
  emit(event: string, data: unknown): unknown;
  once(event: 'disconnect', listener: () => void): unknown;
  disconnect(): unknown;
}

/** `undefined` if it is no socket.io server. Nest gives a gateway a namespace, or the server, which stands for its default namespace. */
export function findNamespace(server: unknown): Namespace | undefined {
  const either = server as Partial<IoServer & Namespace> | undefined;
  if (either?._nsps) return either.sockets;
  return either?.server?._nsps ? (either as Namespace) : undefined;
}

/** Guards every namespace of a socket.io server. One that no gateway has lets no one in. */
export class SocketIoServerGuard {
  private readonly gateways = new Map<Namespace, Set<Type>>();

  constructor(
    private readonly server: IoServer,
    private readonly checks: SocketChecks,
  ) {
    for (const namespace of server._nsps.values()) this.guard(namespace);
    server.sockets.prependListener('new_namespace', this.guard);
  }

  /** The gateways of a namespace, for the caller to add to. */
  gatewaysAt(namespace: Namespace): Set<Type> {
    const gateways = this.gateways.get(namespace) ?? new Set();
    // A child begins with the middleware of its parent, and ours is to come before the app's.
    if (namespace.children && gateways.size === 0) namespace.use(this.middleware);
    this.gateways.set(namespace, gateways);
    return gateways;
  }

  private readonly guard = (namespace: Namespace): void => {
    namespace.use(this.middleware);
    namespace.prependListener('connect', endWithCredential);
    if (this.server._opts.connectionStateRecovery) this.guardRecovery(namespace);
  };

  private readonly middleware = (socket: Socket, next: (error?: Error) => void): void => {
    void this.check(socket).then(({ refusal }) => {
      const message = typeof refusal?.message === 'string' ? refusal.message : 'Refused';
      next(refusal && Object.assign(new Error(message), { data: refusal }));
    });
  };

  /**
   * Checks the handshake of a recovered socket first on a socket that recovers nothing. A recovered
   * one is sent what it missed as soon as it is made, and by default skips middleware.
   */
  private guardRecovery(namespace: Namespace): void {
    const create = namespace._createSocket.bind(namespace);
    namespace._createSocket = async (client, auth) => {
      if (auth.pid === undefined) return create(client, auth);
      const fresh = await create(client, { ...auth, pid: undefined });
      const connection = await this.check(fresh);
      if (connection.refusal) return fresh;
      const recovered = await create(client, auth);
      connection.attachTo(recovered);
      return recovered;
    };
  }

  private async check(socket: Socket): Promise<Connection> {
    const checked = connections.get(socket);
    if (checked) return checked;
    const { nsp, request, handshake } = socket;
    const gateways = [...this.gateways].flatMap(([namespace, types]) =>
      namespace === nsp || namespace.children?.has(nsp) ? [...types] : [],
    );
    return this.checks.connect(socket, readHandshake(request, handshake.auth.token), gateways);
  }
}

/** Disconnects a socket when its credential expires or is revoked. */
function endWithCredential(socket: Socket): void {
  const connection = connections.get(socket);
  socket.once('disconnect', () => connection?.stopWatch());
  connection?.startWatch((body) => {
    socket.emit('exception', body);
    socket.disconnect();
    // While the transport is open, `emit` still writes to it. Its other namespaces reconnect by themselves.
    socket.conn.close();
  });
}
