import type { ExecutionContext } from '@nestjs/common';
import { type Call, readCookie, readHeader } from '../../core/call.js';

/** What Express's and Fastify's requests have in common. */
export interface HttpRequest {
  readonly method?: string;
  readonly headers?: object;
  readonly params?: Record<string, unknown>;
  readonly query?: Record<string, unknown>;
  readonly body?: unknown;
}

/** Reads nothing until asked: Express 5 parses the query string on every access. */
export class HttpCall implements Call {
  readonly type: string = 'http';

  constructor(
    readonly context: ExecutionContext,
    readonly request: HttpRequest,
  ) {}

  header(name: string): string | undefined {
    return readHeader(this.request.headers, name);
  }

  cookie(name: string): string | undefined {
    return readCookie(this.header('cookie'), name);
  }

  get response(): object | undefined {
    return this.context.getArgByIndex(1);
  }

  get method(): string | undefined {
    return this.request.method;
  }

  get params(): Record<string, unknown> {
    return this.request.params ?? {};
  }

  get query(): Record<string, unknown> {
    return this.request.query ?? {};
  }

  get body(): unknown {
    return this.request.body;
  }
}
