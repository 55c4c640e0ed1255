import type { ServerResponse } from 'node:http';
import type { Call } from '../../core/call.js';
import { isRecord } from '../../core/values.js';

/** Express's response, or Fastify's reply. */
export type Reply = Pick<ServerResponse, 'statusCode' | 'getHeader'> & {
  readonly raw?: ServerResponse;
};

/** The reply of an HTTP call, and Node's own response, which on Express is the same object. */
export function readResponse({ context }: Call): { reply: Reply; response: ServerResponse } {
  const reply = context.getArgByIndex<Reply>(1);
  return { reply, response: reply.raw ?? (reply as ServerResponse) };
}

/** @param given The arguments of `writeHead`, whose headers may be an object or a list. */
export function readContentType(reply: Reply, given: readonly unknown[]): string {
  const headers = given[2] ?? given[1];
  if (isRecord(headers)) {
    for (const name in headers) if (isContentType(name)) return String(headers[name]);
  } else if (Array.isArray(headers)) {
    // Names and values take turns. A value may be 'Content-Type' too, as in a CORS header.
    const list: unknown[] = Array.isArray(headers[0]) ? headers.flat() : headers;
    const at = list.findIndex((name, index) => index % 2 === 0 && isContentType(String(name)));
    if (at >= 0) return String(list[at + 1]);
  }
  return String(reply.getHeader('content-type'));
}

function isContentType(name: string): boolean {
  return name.toLowerCase() === 'content-type';
}
