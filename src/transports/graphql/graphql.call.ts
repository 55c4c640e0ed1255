import type { ExecutionContext } from '@nestjs/common';
import { type Call, readCookie, readHeader } from '../../core/call.js';
import { DenialError } from '../../core/errors/denial.js';
import type { HttpRequest } from '../http/http.transport.js';
import { isOverSocket, requestOf } from './graphql.request.js';

/** The part of `GraphQLResolveInfo` that is read here. */
interface Info {
  readonly fieldName: string;
  readonly parentType: { readonly name: string };
  readonly path: Path;
}

export interface Path {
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
export function infoIndex(args: readonly unknown[]): number {
  return (args[3] as Partial<Info> | undefined)?.path ? 3 : 2;
}

export function infoOf(args: readonly unknown[]): Info {
  return args[infoIndex(args)] as Info;
}

/** The context that the resolvers of one operation share. */
export function operationOf(args: readonly unknown[]): object | undefined {
  return args[infoIndex(args) - 1] as object | undefined;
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
    return (this.#request ??= requestOf(operationOf(this.args)));
  }

  header(name: string): string | undefined {
    if (!this.request) throw new DenialError('transport_unsupported', NO_REQUEST, NO_REQUEST);
    return readHeader(this.request.headers, name);
  }

  cookie(name: string): string | undefined {
    return readCookie(this.header('cookie'), name);
  }

  /** A socket has none: its handshake is a GET, and what follows is not safe. */
  get method(): string | undefined {
    return isOverSocket(operationOf(this.args)) ? undefined : this.request?.method;
  }

  /** A field's arguments, or the key fields of a reference. */
  get params(): Record<string, unknown> {
    const { args } = this;
    if (infoOf(args).fieldName === '_entities') return args[0] as Record<string, unknown>;
    return infoIndex(args) === 3 ? (args[1] as Record<string, unknown>) : {};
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
