import {
  BadRequestException,
  type ExecutionContext,
  ForbiddenException,
  type HttpException,
  InternalServerErrorException,
  NotFoundException,
  ServiceUnavailableException,
  UnauthorizedException,
} from '@nestjs/common';
import { STATUS_CODES } from 'node:http';
import { type Call, readCookie, readHeader } from '../../core/call.js';
import type { Denial } from '../../core/errors/denial.js';
import type { Transport } from '../../nest/transport.js';
import { describeHandler } from './http.handlers.js';
import { httpReporting } from './http.reporting.js';
import { listRoutes } from './http.routes.js';
import { holdResponse } from './response.js';

/** What Express's response and Fastify's reply have in common. */
interface HttpResponse {
  readonly headersSent?: boolean;
  header(name: string, value: string): unknown;
}

export const httpTransport: Transport = {
  type: 'http',
  entries: listRoutes,
  entriesOnly: true,
  hasRoutes: true,
  describeHandler,
  holdResponse,
  call: (context) => new HttpCall(context, context.getArgByIndex(0)),
  stateHolder: (context) => context.getArgByIndex(0),
  challenge({ context }, challenge) {
    const response = context.getArgByIndex<HttpResponse>(1);
    if (!response.headersSent) response.header('WWW-Authenticate', challenge);
  },
  error: httpException,
  reporting: httpReporting,
};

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

const EXCEPTIONS = {
  400: BadRequestException,
  401: UnauthorizedException,
  403: ForbiddenException,
  404: NotFoundException,
  500: InternalServerErrorException,
  503: ServiceUnavailableException,
};

/** Nest's usual error body, plus `code`. */
export function toErrorBody({ status, message, code, fields }: Denial): Record<string, unknown> {
  return {
    statusCode: status,
    message,
    error: STATUS_CODES[status],
    code,
    ...(fields && { fields }),
  };
}

export function httpException(denial: Denial): HttpException {
  return new EXCEPTIONS[denial.status](toErrorBody(denial));
}
