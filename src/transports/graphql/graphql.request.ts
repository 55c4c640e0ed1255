import { andThen } from '../../core/maybe-promise.js';
import { isRecord } from '../../core/values.js';
import type { HttpRequest } from '../http/http.transport.js';
import { handshakeOf } from '../websocket/handshake.js';

/** The options of Nest's Apollo and Mercurius drivers that make a context. */
export interface ContextOptions {
  readonly context?: unknown;
  readonly subscriptions?: { readonly 'graphql-ws'?: unknown };
  readonly subscription?: unknown;
}

/** What carried an operation. Unlike `context.req`, neither the app nor a client can put another in its place. */
interface Origin {
  readonly request: HttpRequest;
  readonly socket?: { readonly headers: object; readonly params?: unknown };
}

interface Context {
  readonly [ORIGIN]?: Origin;
  /** Where Mercurius puts `connectionParams`. */
  readonly _connectionInit?: unknown;
}

const ORIGIN = Symbol('nestjs-authz:origin');

/** What only a browser or a proxy can vouch for. Any page can write `connectionParams`. */
const HANDSHAKE_ONLY = /^(cookie|origin|referer|host|forwarded|x-real-ip|sec-.*|x-forwarded-.*)$/;

/** As they arrived. Mercurius writes `connectionParams` into them, and lets a client initialise twice. */
const handshakeHeaders = new WeakMap<object, object>();

/** The same options, with contexts that know their request. */
export function withOrigins(options: ContextOptions): ContextOptions {
  const { context, subscriptions, subscription } = options;
  const graphqlWs = subscriptions?.['graphql-ws'];
  const mercuriusWs = isRecord(subscription) ? subscription : {};
  return {
    ...options,
    context: marking(context, originFrom),
    ...(isRecord(graphqlWs) &&
      'context' in graphqlWs && {
        subscriptions: {
          ...subscriptions,
          'graphql-ws': { ...graphqlWs, context: marking(graphqlWs.context, originFrom) },
        },
      }),
    ...(Boolean(subscription) && {
      subscription: {
        ...mercuriusWs,
        context: marking(mercuriusWs.context, (_socket, request) => socketOrigin(request)),
      },
    }),
  };
}

/** The request behind an operation. For a socket, it is the handshake with `connectionParams` among its headers. */
export function requestOf(context: unknown): HttpRequest | undefined {
  const origin = originOn(context);
  if (!origin?.socket) return origin?.request;
  const sent = headersIn(origin.socket.params ?? (context as Context)._connectionInit);
  const request = Object.create(origin.request, {
    headers: { value: { ...sent, ...origin.socket.headers } },
  }) as object;
  return handshakeOf(request, sent.authorization ?? sent.token);
}

export function hasRequest(context: unknown): boolean {
  return originOn(context) !== undefined;
}

export function isOverSocket(context: unknown): boolean {
  return originOn(context)?.socket !== undefined;
}

function originOn(context: unknown): Origin | undefined {
  return (context as Context | null | undefined)?.[ORIGIN];
}

/** Each request gets a copy: given one shared object, Nest 10 and 11 would leave the first caller's `req` on it for good. */
function marking(
  context: unknown,
  originIn: (...args: unknown[]) => Origin,
): (...args: unknown[]) => unknown {
  const make = (typeof context === 'function' ? context : () => context) as (
    ...args: unknown[]
  ) => unknown;
  return (...args) =>
    andThen(make(...args), (made): unknown => {
      const copy = Object.create(Object.getPrototypeOf(made ?? {}) as object | null) as object;
      return Object.assign(copy, made, { [ORIGIN]: originIn(...args) });
    });
}

/** The first argument of a context function: Express's `{ req }`, Fastify's request, or graphql-ws's own context. */
function originFrom(source: unknown): Origin {
  const { req, extra, connectionInitReceived, connectionParams } = source as {
    req?: HttpRequest;
    extra?: { request?: HttpRequest };
    connectionInitReceived?: boolean;
    connectionParams?: unknown;
  };
  return connectionInitReceived
    ? socketOrigin(extra?.request ?? {}, connectionParams ?? {})
    : { request: req ?? (source as HttpRequest) };
}

function socketOrigin(handshake: unknown, params?: unknown): Origin {
  const request = handshake as HttpRequest;
  const headers = handshakeHeaders.get(request) ?? { ...request.headers };
  handshakeHeaders.set(request, headers);
  return { request, socket: { headers, params } };
}

function headersIn(params: unknown): Record<string, unknown> {
  if (!isRecord(params)) return {};
  const { headers, ...others } = params;
  return Object.fromEntries(
    Object.entries({ ...others, ...(isRecord(headers) && headers) })
      .map(([name, value]) => [name.toLowerCase(), value] as const)
      .filter(([name, value]) => typeof value === 'string' && !HANDSHAKE_ONLY.test(name)),
  );
}
