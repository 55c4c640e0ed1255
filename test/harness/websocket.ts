import type { INestApplication } from '@nestjs/common';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { WsAdapter } from '@nestjs/platform-ws';
import { io } from 'socket.io-client';
import { WebSocket } from 'ws';
import { type AppSpec, startApp, type TestApp } from './app.js';
import { tokenFor } from './tokens.js';

export const SOCKET_LIBRARIES = ['socket.io', 'ws'] as const;
export type SocketLibrary = (typeof SOCKET_LIBRARIES)[number];

export interface Handshake {
  /** The gateway's namespace on socket.io, and its path on ws. It may have a query. */
  at?: string;
  headers?: Record<string, string>;
  /** socket.io only. */
  auth?: Record<string, unknown>;
}

export interface Heard {
  event: string;
  data: any;
}

/** One client of either library. A refused connection is heard as an `exception` too. */
export interface SocketClient {
  /** All that has arrived. */
  heard: Heard[];
  /** Settles when the socket is closed or refused: with ws, to the close code and reason. */
  ended: Promise<{ code?: number; reason: string }>;
  send(event: string, data?: unknown): void;
  /** The oldest event that `next` has not given yet. */
  next(): Promise<Heard>;
  /** Sends a message, and gives the data of the next event: a handler's `reply(...)`, or an error with its `code`. */
  ask(event: string, data?: unknown): Promise<any>;
  close(): void;
}

export interface SocketApp extends TestApp {
  /** The caller is a token, or the claims to sign one with. Messages may be sent at once. */
  connect(caller?: string | object, handshake?: Handshake): SocketClient;
}

/** What a handler returns to answer `ask`, on either library. */
export function reply(data: unknown): Heard {
  return { event: 'reply', data };
}

/** Options of `@WebSocketGateway` that put it where `connect(caller, { at })` looks. */
export function gatewayAt(library: SocketLibrary, at: string): object {
  return library === 'ws' ? { path: at } : { namespace: at };
}

const clients = new Set<SocketClient>();

afterEach(() => {
  for (const client of clients) client.close();
  clients.clear();
});

/** `startApp` with the library's adapter. `ran` stays empty: Nest 10 and 11 run no global interceptor on a message. */
export async function startSocketApp(library: SocketLibrary, spec: AppSpec): Promise<SocketApp> {
  const app = await startApp({
    ...spec,
    beforeInit(nest: INestApplication) {
      const Adapter = library === 'ws' ? WsAdapter : IoAdapter;
      nest.useWebSocketAdapter(new Adapter(nest.getHttpServer()));
      return spec.beforeInit?.(nest);
    },
  });
  return {
    ...app,
    connect: (caller, handshake) => connectTo(library, app.url, caller, handshake),
  };
}

/** The token goes in `auth.token` on socket.io, and in the header on ws. The client is closed after the test. */
export function connectTo(
  library: SocketLibrary,
  url: string,
  caller?: string | object,
  { at = '/', headers, auth }: Handshake = {},
): SocketClient {
  const token = typeof caller === 'object' ? tokenFor(caller) : caller;
  const heard: Heard[] = [];
  const waiting: (() => void)[] = [];
  const hear = (event: string, data: unknown) => {
    heard.push({ event, data });
    for (const wake of waiting.splice(0)) wake();
  };
  const peer =
    library === 'ws'
      ? wsPeer(url + at, { ...(token && { authorization: `Bearer ${token}` }), ...headers }, hear)
      : ioPeer(url + at, headers, { token, ...auth }, hear);
  let given = 0;
  const client: SocketClient = {
    ...peer,
    heard,
    async next() {
      const index = given++;
      while (!heard[index]) await new Promise<void>((wake) => waiting.push(wake));
      return heard[index];
    },
    async ask(event, data) {
      peer.send(event, data);
      return (await client.next()).data;
    },
  };
  clients.add(client);
  return client;
}

type Peer = Pick<SocketClient, 'send' | 'close' | 'ended'>;
type Hear = (event: string, data: unknown) => void;

function ioPeer(url: string, extraHeaders: Handshake['headers'], auth: object, hear: Hear): Peer {
  const options = { forceNew: true, reconnection: false, transports: ['websocket'] };
  const socket = io(url, { ...options, extraHeaders, auth }).onAny(hear);
  return {
    send: (event, data) => void socket.emit(event, ...(data === undefined ? [] : [data])),
    close: () => void socket.close(),
    ended: new Promise((resolve) => {
      socket.on('disconnect', (reason) => resolve({ reason }));
      socket.on('connect_error', ({ message, data }: Error & { data?: unknown }) => {
        hear('exception', data ?? { message });
        resolve({ reason: message });
      });
    }),
  };
}

function wsPeer(url: string, headers: Handshake['headers'], hear: Hear): Peer {
  const socket = new WebSocket(url.replace(/^http/, 'ws'), { headers });
  socket.on('error', ({ message }) => hear('exception', { message }));
  socket.on('message', (text) => {
    const { event, data } = JSON.parse(String(text));
    hear(event, data);
  });
  return {
    send(event, data) {
      const send = () => socket.send(JSON.stringify({ event, data }));
      if (socket.readyState === WebSocket.CONNECTING) socket.once('open', send);
      else send();
    },
    close: () => socket.terminate(),
    ended: new Promise((resolve) => {
      socket.on('close', (code, reason) => resolve({ code, reason: String(reason) }));
    }),
  };
}

/** Sends to every client of a gateway's server, as an app would. */
export function broadcast(server: any, event: string, data?: unknown): void {
  if (!server.clients) server.emit(event, data);
  else for (const client of server.clients) client.send(JSON.stringify({ event, data }));
}

/** Sends to one client. */
export function tell(client: any, event: string, data?: unknown): void {
  if (client.nsp) client.emit(event, data);
  else client.send(JSON.stringify({ event, data }));
}

/** Holds async work at a known point: `await latch.pass()` waits until the test calls `release`. */
export function latch(): { reached: Promise<void>; pass(): Promise<void>; release(): void } {
  let reach!: () => void;
  let release!: () => void;
  const reached = new Promise<void>((resolve) => (reach = resolve));
  const released = new Promise<void>((resolve) => (release = resolve));
  return { reached, release, pass: () => (reach(), released) };
}
