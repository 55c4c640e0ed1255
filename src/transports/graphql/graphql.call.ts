import type { ExecutionContext } from '@nestjs/common';
import { type Call, readCookie, readHeader } from '../../core/call.js';
import { DenialError } from '../../core/errors/denial.js';
import { andThen } from '../../core/maybe-promise.js';
import { isRecord } from '../../core/values.js';
import type { HttpRequest } from '../http/http.transport.js';
import { readHandshake } from '../websocket/handshake.js';

/** The part of `GraphQLResolveInfo` that is read here. */
interface Info {
  readonly fieldName: string;
  readonly parentType: { readonly name: string };
  readonly path: Path;
  /** As text it is `[Post!]!`. */
  readonly returnType?: { toString(): string };
  readonly operation?: { readonly operation: string };
  readonly rootValue?: unknown;
  readonly variableValues?: Readonly<Record<string, unknown>>;
  /** Each place where the query spells the field under its name in the result. */
  readonly fieldNodes?: readonly Selection[];
  readonly fragments?: Readonly<Record<string, Selection | undefined>>;
}

/** A field or a fragment in a query. */
export interface Selection {
  readonly kind: string;
  readonly name?: Name;
  readonly selectionSet?: { readonly selections: readonly Selection[] };
  readonly directives?: readonly Directive[];
}

interface Directive {
  readonly name: Name;
  /** A variable has a name, and a literal a value. */
  readonly arguments?: readonly { readonly value: { name?: Name; value?: unknown } }[];
}

interface Name {
  readonly value: string;
}

interface Path {
  readonly prev: Path | undefined;
  readonly key: string | number;
}

const NO_REQUEST =
  'The GraphQL context holds no request to read credentials from. Make it with the context option of ' +
  'GraphQLModule, and call over HTTP or graphql-ws.';

/**
 * Where `info` is, with the context just before it. A field resolver gets `(parent, args, context, info)`;
 * a reference resolver and `__resolveType` get no `args`.
 */
export function findInfoIndex(args: readonly unknown[]): number {
  return (args[3] as Partial<Info> | undefined)?.path ? 3 : 2;
}

export function readInfo(args: readonly unknown[]): Info {
  return args[findInfoIndex(args)] as Info;
}

/** The context that the resolvers of one operation share. */
export function readOperation(args: readonly unknown[]): object | undefined {
  return args[findInfoIndex(args) - 1] as object | undefined;
}

/**
 * A field's path and those above it, such as `['posts.0.title', 'posts.0', 'posts']`. They are text,
 * since a compiled query makes its path objects anew for each field.
 */
export function listPaths({ prev, key }: Path): string[] {
  const above = prev ? listPaths(prev) : [];
  return [above[0] === undefined ? String(key) : `${above[0]}.${key}`, ...above];
}

/** One field of one object, or one reference. */
export class GraphqlCall implements Call {
  readonly type: string = 'graphql';
  private readonly args: readonly unknown[];
  #request: HttpRequest | undefined;

  constructor(readonly context: ExecutionContext) {
    this.args = context.getArgs();
  }

  get request(): HttpRequest | undefined {
    return (this.#request ??= readRequest(readOperation(this.args)));
  }

  header(name: string): string | undefined {
    if (!this.request) throw new DenialError('transport_unsupported', NO_REQUEST, NO_REQUEST);
    return readHeader(this.request.headers, name);
  }

  cookie(name: string): string | undefined {
    return readCookie(this.header('cookie'), name);
  }

  /** The HTTP method. A socket has none: its handshake is a GET, and what follows is not safe. */
  get method(): string | undefined {
    return isOverSocket(readOperation(this.args)) ? undefined : this.request?.method;
  }

  /** A field's arguments, or the key fields of a reference. */
  get params(): Record<string, unknown> {
    const { args } = this;
    if (readInfo(args).fieldName === '_entities') return args[0] as Record<string, unknown>;
    return findInfoIndex(args) === 3 ? (args[1] as Record<string, unknown>) : {};
  }

  get query(): Record<string, unknown> {
    return this.request?.query ?? {};
  }

  get body(): unknown {
    return this.params;
  }

  get parent(): unknown {
    return this.args[0];
  }
}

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

/** The headers that only a browser or a proxy can vouch for. Any page can write `connectionParams`. */
const HANDSHAKE_ONLY = /^(cookie|origin|referer|host|forwarded|x-real-ip|sec-.*|x-forwarded-.*)$/;

/** A handshake's headers as they arrived. Mercurius writes `connectionParams` into them, and lets a client initialise twice. */
const handshakeHeaders = new WeakMap<object, object>();

/** The same options, with contexts that know their request. */
export function withOrigins(options: ContextOptions): ContextOptions {
  const { context, subscriptions, subscription } = options;
  const marked: Record<string, unknown> = {
    ...options,
    context: markWithOrigin(context, toOrigin),
  };
  const graphqlWs = subscriptions?.['graphql-ws'];
  if (isRecord(graphqlWs) && 'context' in graphqlWs) {
    const overSocket = markWithOrigin(graphqlWs.context, toOrigin);
    marked.subscriptions = {
      ...subscriptions,
      'graphql-ws': { ...graphqlWs, context: overSocket },
    };
  }
  if (subscription) {
    const mercuriusWs = isRecord(subscription) ? subscription : {};
    const overSocket = markWithOrigin(mercuriusWs.context, (_socket, request) =>
      toSocketOrigin(request),
    );
    marked.subscription = { ...mercuriusWs, context: overSocket };
  }
  return marked;
}

/** The request behind an operation. For a socket, it is the handshake with `connectionParams` among its headers. */
function readRequest(context: unknown): HttpRequest | undefined {
  const origin = readOrigin(context);
  if (!origin?.socket) return origin?.request;
  const sent = readParamsAsHeaders(origin.socket.params ?? (context as Context)._connectionInit);
  const request = Object.create(origin.request, {
    headers: { value: { ...sent, ...origin.socket.headers } },
  }) as object;
  return readHandshake(request, sent.authorization ?? sent.token);
}

/** Whether a context was made for one request. One that was made without us may be shared by many callers. */
export function hasRequest(context: unknown): boolean {
  return readOrigin(context) !== undefined;
}

function isOverSocket(context: unknown): boolean {
  return readOrigin(context)?.socket !== undefined;
}

function readOrigin(context: unknown): Origin | undefined {
  return (context as Context | null | undefined)?.[ORIGIN];
}

/**
 * Turns a `context` option into a function whose contexts know their origin. Each request gets a copy:
 * given one shared object, Nest 10 and 11 would leave the first caller's `req` on it for good.
 */
function markWithOrigin(
  context: unknown,
  findOrigin: (...args: unknown[]) => Origin,
): (...args: unknown[]) => unknown {
  const make = (typeof context === 'function' ? context : () => context) as (
    ...args: unknown[]
  ) => unknown;
  return (...args) =>
    andThen(make(...args), (made): unknown => {
      const copy = Object.create(Object.getPrototypeOf(made ?? {}) as object | null) as object;
      return Object.assign(copy, made, { [ORIGIN]: findOrigin(...args) });
    });
}

/** Reads the first argument of a context function: Express's `{ req }`, Fastify's request, or graphql-ws's own context. */
function toOrigin(source: unknown): Origin {
  const { req, extra, connectionInitReceived, connectionParams } = source as {
    req?: HttpRequest;
    extra?: { request?: HttpRequest };
    connectionInitReceived?: boolean;
    connectionParams?: unknown;
  };
  return connectionInitReceived
    ? toSocketOrigin(extra?.request ?? {}, connectionParams ?? {})
    : { request: req ?? (source as HttpRequest) };
}

function toSocketOrigin(handshake: unknown, params?: unknown): Origin {
  const request = handshake as HttpRequest;
  const headers = handshakeHeaders.get(request) ?? { ...request.headers };
  handshakeHeaders.set(request, headers);
  return { request, socket: { headers, params } };
}

function readParamsAsHeaders(params: unknown): Record<string, unknown> {
  if (!isRecord(params)) return {};
  const { headers, ...others } = params;
  return Object.fromEntries(
    Object.entries({ ...others, ...(isRecord(headers) && headers) })
      .map(([name, value]) => [name.toLowerCase(), value] as const)
      .filter(([name, value]) => typeof value === 'string' && !HANDSHAKE_ONLY.test(name)),
  );
}
