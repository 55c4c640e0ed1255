import type { ExecutionContext } from '@nestjs/common';
import type { Message } from '../../nest/message.call.js';

/** RabbitMQ's and Kafka's messages, and MQTT's packet. */
interface Envelope {
  readonly headers?: unknown;
  readonly properties?: { readonly headers?: unknown; readonly userProperties?: unknown };
}

export interface GrpcMetadata {
  toJSON(): Record<string, unknown>;
  set(name: string, value: string): void;
}

export function messageOf(context: ExecutionContext): Message {
  const [payload, source] = context.getArgs<[unknown, unknown]>();
  const metadata = grpcMetadataOf(context);
  if (!metadata) return { payload, headers: headersOf(source) };
  // A request stream is an Observable or a Node stream, whose fields are no payload.
  return { payload: can(payload, 'pipe') ? undefined : payload, headers: metadata.toJSON() };
}

/** It is the second argument, but `@GrpcStreamCall` gets only the call. No payload can pass for it: none has methods. */
export function grpcMetadataOf(context: ExecutionContext): GrpcMetadata | undefined {
  const [first, second] = context.getArgs<[{ metadata?: unknown } | undefined, unknown]>();
  return [second, first?.metadata].find((one): one is GrpcMetadata => can(one, 'getMap'));
}

/** `getHeaders()` is NATS's. `getMetadata()` is TCP's and Redis's from Nest 12, and open to custom strategies. */
function headersOf(source: unknown): unknown {
  const nats = ask(source, 'getHeaders');
  const names = ask(nats, 'keys');
  if (Array.isArray(names))
    return Object.fromEntries(names.map((name) => [name, ask(nats, 'values', name)]));
  const { headers, properties } = (ask(source, 'getMessage') ??
    ask(source, 'getPacket') ??
    {}) as Envelope;
  return properties?.headers ?? properties?.userProperties ?? headers ?? ask(source, 'getMetadata');
}

/** Calls a method if there is one: a custom strategy may give anything as its context. */
export function ask(value: unknown, method: string, ...args: unknown[]): unknown {
  return can(value, method) ? value[method]?.(...args) : undefined;
}

function can(
  value: unknown,
  method: string,
): value is Record<string, (...args: unknown[]) => unknown> {
  return typeof (value as Record<string, unknown> | undefined)?.[method] === 'function';
}
