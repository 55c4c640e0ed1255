import type { Type } from '@nestjs/common';
import type { EventEmitter } from 'node:events';
import type { SocketChecks } from './connection.js';
import { type HandshakeRequest, readHandshake } from './handshake.js';
import type { ErrorBody } from './websocket.transport.js';

// The parts of ws 8 that are used here. Its own types would be a dependency of every app.
interface WsServer {
  readonly clients?: Set<Client>;
  handleUpgrade(request: HandshakeRequest, socket: unknown, head: unknown, done: Upgraded): void;
  close(...args: unknown[]): void;
}

interface Client extends EventEmitter {
  readonly readyState: number;
  send(data: string): void;
  pause(): void;
  resume(): void;
  close(code: number, reason: string): void;
  terminate(): void;
}

type Upgraded = (client: Client, request: HandshakeRequest) => void;

const OPEN = 1;
const POLICY_VIOLATION = 1008;

export function isWsServer(server: unknown): server is WsServer {
  return typeof (server as Partial<WsServer> | undefined)?.handleUpgrade === 'function';
}

/**
 * Guards a ws server. A socket is upgraded first, since a browser cannot read why an upgrade failed.
 * Until it is let in, it is not read from, not among `server.clients`, and not announced.
 */
export class WsServerGuard {
  readonly gateways = new Set<Type>();
  /** Sockets that are being checked or were refused. The server cannot see them to close them. */
  private readonly notAdmitted = new Set<Client>();

  constructor(
    private readonly server: WsServer,
    private readonly checks: SocketChecks,
  ) {
    const upgrade = server.handleUpgrade.bind(server);
    server.handleUpgrade = (request, socket, head, done) => {
      upgrade(request, socket, head, (client) => void this.check(client, request, done));
    };
    const close = server.close.bind(server);
    server.close = (...args) => {
      for (const client of this.notAdmitted) client.terminate();
      close(...args);
    };
  }

  private async check(client: Client, request: HandshakeRequest, done: Upgraded): Promise<void> {
    client.pause();
    this.server.clients?.delete(client);
    this.notAdmitted.add(client);
    // Nest listens only once a socket is announced, and an error that no one hears ends the process.
    client.on('error', () => undefined).once('close', () => this.notAdmitted.delete(client));

    const connection = await this.checks.connect(client, readHandshake(request), this.gateways);
    if (client.readyState !== OPEN) return;
    // Reading starts in a later tick, when the listeners are there.
    client.resume();
    if (connection.refusal) {
      closeWith(client, connection.refusal);
      return;
    }
    this.notAdmitted.delete(client);
    this.server.clients?.add(client);
    client.once('close', () => {
      connection.stopWatch();
    });
    connection.startWatch((body) => {
      closeWith(client, body);
    });
    // Nest 10 and 11 only emit an exception on the server's side. Some apps pass it on themselves.
    client.on('exception', (body: ErrorBody) => {
      if (client.listenerCount('exception') === 1) sendException(client, body);
    });
    try {
      done(client, request);
    } catch (error) {
      // The adapter would have caught it, had the check not come between.
      closeWith(client, this.checks.describeError(error));
    }
  }
}

function sendException(client: Client, body: ErrorBody): void {
  let text: string;
  try {
    text = JSON.stringify({ event: 'exception', data: body });
  } catch {
    // Nest 11 echoes the client's data as the cause, and it may be nested too deep to write.
    text = JSON.stringify({ event: 'exception', data: { status: 'error', message: body.message } });
  }
  client.send(text);
}

function closeWith(client: Client, body: ErrorBody): void {
  const { statusCode, code } = body;
  const isStatus = typeof statusCode === 'number' && /^[45]\d\d$/.test(String(statusCode));
  // A client may go on sending until it answers the close frame.
  client.removeAllListeners('message');
  sendException(client, body);
  // `mapError` may have made the body, and a close frame has room for 123 bytes.
  client.close(
    isStatus ? 4000 + statusCode : POLICY_VIOLATION,
    typeof code === 'string' ? code.slice(0, 40) : '',
  );
}
