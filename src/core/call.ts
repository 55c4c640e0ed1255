import { readField, toText } from './values.js';

/**
 * One request, field or message, whatever carried it.
 *
 * @example
 * tenants: { of: (call) => call.header('x-org'), grants }
 */
export interface Call {
  // `identity/call-context.ts` adds `context`, whose type is Nest's.
  /** Nest's context type: `'http'`, `'graphql'`, `'ws'`, `'rpc'` or the app's own. */
  readonly type: string;
  /** A header, handshake field or metadata entry, by its name in any letter case. */
  header(name: string): string | undefined;
  cookie(name: string): string | undefined;
  /** Path parameters, GraphQL arguments, or the fields of a message's payload. */
  readonly params: Readonly<Record<string, unknown>>;
  readonly query: Readonly<Record<string, unknown>>;
  readonly body: unknown;
  /** The HTTP request behind the call, a socket's handshake included. */
  readonly request?: object;
  /** The HTTP method, where the call is an HTTP request or a part of one. */
  readonly method?: string;
  /** The object whose field a GraphQL field resolver resolves. */
  readonly parent?: unknown;
  /** @internal In a message: the fields of the payload in which an authenticator looked. They are no changes. */
  readonly credentialFields?: string[];
  /** @internal The HTTP response, where the call has one to itself. */
  readonly response?: object;
}

/** Reads one of Node's lower-case headers. A repeated one is joined, as Node joins most. */
export function readHeader(headers: object | undefined, name: string): string | undefined {
  const value = (headers as Record<string, unknown> | undefined)?.[name.toLowerCase()];
  if (typeof value === 'string') return value;
  return Array.isArray(value) ? value.join(', ') : undefined;
}

/** Reads a cookie from a `Cookie` header. The first of a name wins: it has the longest path (RFC 6265, 5.4). */
export function readCookie(header: string | undefined, name: string): string | undefined {
  for (const pair of header?.split(';') ?? []) {
    const equals = pair.indexOf('=');
    if (equals === -1 || pair.slice(0, equals).trim() !== name) continue;
    const value = pair
      .slice(equals + 1)
      .trim()
      .replace(/^"(.*)"$/, '$1');
    try {
      return decodeURIComponent(value);
    } catch {
      return value;
    }
  }
  return undefined;
}

/** Whether a call has a value under one of these names. GraphQL gives `null` for an argument that is left empty. */
export function hasAny(params: unknown, names: readonly string[]): boolean {
  return names.some((name) => (readField(params, name) ?? undefined) !== undefined);
}

/** Two parameters that differ give no id: the handler might use the other. */
export function readOneId(params: unknown, names: readonly string[]): string | undefined {
  let id: string | undefined;
  for (const name of names) {
    const value = readField(params, name);
    if (value === undefined) continue;
    const candidate = toId(value);
    id ??= candidate;
    if (candidate === undefined || candidate !== id) return undefined;
  }
  return id;
}

/** The text of an id that a caller sent. An object is none. */
export function toId(value: unknown): string | undefined {
  return typeof value === 'object' ? undefined : toText(value);
}
