import type { ExecutionContext } from '@nestjs/common';
import { type Call, readCookie } from '../../core/call.js';
import { type Message, MessageCall } from '../../nest/message.call.js';
import type { HttpRequest } from '../http/http.transport.js';

/** RabbitMQ's and Kafka's messages, and MQTT's packet. */
interface Envelope {
  readonly headers?: unknown;
  readonly properties?: { readonly headers?: unknown; readonly userProperties?: unknown };
}

export interface GrpcMetadata {
  toJSON(): Record<string, unknown>;
  set(name: string, value: string): void;
}

export function readMessage(context: ExecutionContext): Message {
  const [payload, source] = context.getArgs<[unknown, unknown]>();
  const metadata = findGrpcMetadata(context);
  if (!metadata) return { payload, headers: readHeaders(source) };
  // A request stream is an Observable or a Node stream, whose fields are no payload.
  return { payload: hasMethod(payload, 'pipe') ? undefined : payload, headers: metadata.toJSON() };
}

/** The metadata of a gRPC call. It is the second argument, but `@GrpcStreamCall` gets only the call. No payload can pass for it: none has methods. */
export function findGrpcMetadata(context: ExecutionContext): GrpcMetadata | undefined {
  const [first, second] = context.getArgs<[{ metadata?: unknown } | undefined, unknown]>();
  return [second, first?.metadata].find((one): one is GrpcMetadata => hasMethod(one, 'getMap'));
}

/** The headers, wherever the broker keeps them. `getHeaders()` is NATS's. `getMetadata()` is TCP's and Redis's from Nest 12, and a custom strategy may have it too. */
function readHeaders(source: unknown): unknown {
  const nats = callIfPresent(source, 'getHeaders');
  const names = callIfPresent(nats, 'keys');
  if (Array.isArray(names))
    return Object.fromEntries(names.map((name) => [name, callIfPresent(nats, 'values', name)]));
  const { headers, properties } = (callIfPresent(source, 'getMessage') ??
    callIfPresent(source, 'getPacket') ??
    {}) as Envelope;
  return (
    properties?.headers ??
    properties?.userProperties ??
    headers ??
    callIfPresent(source, 'getMetadata')
  );
}

/** Calls a method if there is one: a custom strategy may give anything as its context. */
export function callIfPresent(value: unknown, method: string, ...args: unknown[]): unknown {
  return hasMethod(value, method) ? value[method]?.(...args) : undefined;
}

function hasMethod(
  value: unknown,
  method: string,
): value is Record<string, (...args: unknown[]) => unknown> {
  return typeof (value as Record<string, unknown> | undefined)?.[method] === 'function';
}

/** The HTTP request that brought a message, by the context that its strategy gives the handler. */
export const httpRequests = new WeakMap<object, HttpRequest>();

/** `undefined` for a message that came in no HTTP request, as all but those of MCP do. */
export function findHttpRequest(context: ExecutionContext): HttpRequest | undefined {
  return httpRequests.get(context.getArgByIndex(1));
}

/** The call of a message that came in an HTTP request. It has that request's credentials. */
export function callOverHttp(context: ExecutionContext): Call | undefined {
  const request = findHttpRequest(context);
  if (!request) return undefined;
  const payload: unknown = context.getArgByIndex(0);
  const call = new MessageCall('rpc', context, { headers: request.headers, payload });
  const cookie = (name: string): string | undefined => readCookie(call.header('cookie'), name);
  return Object.assign(call, { request, method: request.method, cookie });
}
