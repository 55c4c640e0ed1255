import type { Denial } from '../../core/errors/denial.js';
import { isRecord } from '../../core/values.js';
import { GATEWAY_KEYS, PARAMETER_KINDS } from '../../nest/internals/keys.js';
import type { AppClass, Endpoint, Entry, HandlerIo, Transport } from '../../nest/transport.js';
import { HttpCall, toErrorBody } from '../http/http.transport.js';
import { findMessageRequest } from './handshake.js';

export const webSocketTransport: Transport = {
  type: 'ws',
  entries: listGatewayEntries,
  describeHandler,
  call: (context) => new WebSocketCall(context, findMessageRequest(context)),
  stateHolder: findMessageRequest,
  error: wsException,
};

function describeHandler({ entries }: Endpoint, parameters: readonly string[]): HandlerIo {
  const isConnection = entries.some(({ method }) => method === 'connect');
  return {
    takesBody: !isConnection,
    hasNoAnswer: isConnection,
    answerObstacle: parameters.includes(PARAMETER_KINDS.ack)
      ? 'sends its answer itself'
      : undefined,
    readEvent: readWsResponse,
  };
}

/** A gateway's `WsResponse`, which is `{ event, data }` and nothing more. */
function readWsResponse(answer: unknown): object | undefined {
  if (!isRecord(answer) || typeof answer.event !== 'string') return undefined;
  const hasOtherKeys = Object.keys(answer).some((key) => key !== 'event' && key !== 'data');
  return hasOtherKeys ? undefined : { event: answer.event, data: answer.data };
}

/** The handler of a gateway's connection, whether or not the class has such a method. */
export const CONNECTION = 'handleConnection';

export function isGateway(type: unknown): boolean {
  return typeof type === 'function' && Reflect.hasMetadata(GATEWAY_KEYS.isGateway, type);
}

/** The connection of a gateway, and its messages. */
export function listGatewayEntries({ type, isController, methods }: AppClass): Entry[] {
  if (isController || !isGateway(type)) return [];
  const messages: Entry[] = [];
  for (const [handler, callback] of methods) {
    if (!Reflect.hasMetadata(GATEWAY_KEYS.isHandler, callback)) continue;
    const path = String(Reflect.getMetadata(GATEWAY_KEYS.message, callback));
    messages.push({ handler, method: 'message', path });
  }
  const connection: Entry = {
    handler: CONNECTION,
    method: 'connect',
    path: describeAddress(type),
    parameters: [],
    implied: 'authenticated',
    leadsTo: messages.map(({ handler }) => handler),
  };
  return [connection, ...messages];
}

/** Such as `/chat`, or `:81 /live /chat` with a port, a path and a namespace. */
function describeAddress(type: object): string {
  const port = Reflect.getMetadata(GATEWAY_KEYS.port, type) as number | undefined;
  const options: unknown = Reflect.getMetadata(GATEWAY_KEYS.options, type);
  const { path, namespace } = (options ?? {}) as Record<string, unknown>;
  const parts = [path, typeof namespace === 'function' ? '*' : namespace]
    .filter(Boolean)
    .map((part) => String(part).replace(/^\/?/, '/'));
  return [...(port ? [`:${port}`] : []), ...parts].join(' ') || '/';
}

/** A connection or a message. Its headers, cookies and query are those of the handshake. */
export class WebSocketCall extends HttpCall {
  override readonly type: string = 'ws';

  override get response(): undefined {
    return undefined;
  }

  /** The handshake is a GET, but what a page may do with the socket is not as safe as one. */
  override get method(): undefined {
    return undefined;
  }

  override get params(): Record<string, unknown> {
    const { body } = this;
    return isRecord(body) ? body : {};
  }

  override get body(): unknown {
    return this.context.getArgByIndex(1);
  }
}

/** What a client is told. */
export type ErrorBody = Readonly<Record<string, unknown>>;

function wsException(denial: Denial): Error {
  const body = { status: 'error', ...toErrorBody(denial) };
  return websockets
    ? new websockets.WsException(body)
    : Object.assign(new Error(denial.message), body);
}

/** What Nest would send for an exception. As there, only a `WsException` is for the client's eyes. */
export function readErrorBody(exception: unknown): ErrorBody | undefined {
  if (!websockets || !(exception instanceof websockets.WsException)) return undefined;
  const error = exception.getError();
  if (error instanceof Error) return undefined;
  return isRecord(error) ? error : { status: 'error', message: error };
}

/** The parts of `@nestjs/websockets` in use. Its own types would be missing in an app that has no gateway. */
export interface WebsocketsPackage {
  readonly WsException: new (body: object) => Error & { getError(): unknown };
  readonly WebSocketGateway: () => ClassDecorator;
  readonly WebSocketServer: () => PropertyDecorator;
  readonly SubscribeMessage: (message: string) => MethodDecorator;
}

/** Set once an app has loaded the package, which is before any socket can connect. */
export let websockets: WebsocketsPackage | undefined;

/** `undefined` if it is not installed. Bundlers let an import be missing where it stands in a `try`. */
export async function loadWebsockets(): Promise<WebsocketsPackage | undefined> {
  try {
    return (websockets ??= await import('@nestjs/websockets'));
  } catch {
    return undefined;
  }
}
