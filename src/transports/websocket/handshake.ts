import type { ExecutionContext } from '@nestjs/common';
import { parse } from 'node:querystring';

/** The HTTP request that opened a socket. */
export interface HandshakeRequest {
  readonly url?: string;
  readonly headers?: object;
}

/** That request, as the calls of its socket see it. */
export interface Handshake extends HandshakeRequest {
  readonly query: Record<string, unknown>;
}

const NO_HANDSHAKE: Handshake = { headers: {}, query: {} };

/** By client. A client that is not here has no credentials. */
export const handshakes = new WeakMap<object, Handshake>();

/**
 * A view of the request, with socket.io's `auth.token` as its authorization header. The request
 * stays as it is: the sockets of several namespaces share it, each with a token of its own.
 */
export function readHandshake(request: HandshakeRequest | undefined, token?: unknown): Handshake {
  const authorization = toAuthorizationHeader(token);
  const headers = { ...request?.headers, ...(authorization && { authorization }) };
  const query = parse(/\?(.*)/s.exec(request?.url ?? '')?.[1] ?? '');
  return Object.create(request ?? NO_HANDSHAKE, {
    headers: { value: headers, enumerable: true, writable: true },
    query: { value: query, enumerable: true, writable: true },
  }) as Handshake;
}

function toAuthorizationHeader(token: unknown): string | undefined {
  if (token === undefined || token === null || token === '') return undefined;
  // A scheme with no token: a bad credential, where leaving it out would be no credential.
  if (typeof token !== 'string') return 'Bearer';
  return /^\S+ +\S/.test(token) ? token : `Bearer ${token}`;
}

/**
 * A view of the handshake for this message alone. Nest gives a message no object of its own, so it
 * joins the arguments: after the client, the data and the ack, and before the pattern, which Nest reads last.
 */
export function findMessageRequest(context: ExecutionContext): Handshake {
  const args = context.getArgs<unknown[]>();
  const handshake = handshakes.get(args[0] as object) ?? NO_HANDSHAKE;
  if (!Object.prototype.isPrototypeOf.call(handshake, args.at(-2) as object)) {
    args.splice(-1, 0, Object.create(handshake));
  }
  return args.at(-2) as Handshake;
}
