import {
  type AbstractHttpAdapter,
  type ApplicationConfig,
  BaseExceptionFilter,
} from '@nestjs/core';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import type { Transport } from '../../nest/transport.js';
import { httpTransport } from '../http/http.transport.js';

interface Response {
  readonly headersSent?: boolean;
  /** Express's response and Fastify's reply have it. Middleware on Fastify gets Node's own. */
  header?(name: string, value: string): unknown;
  setHeader(name: string, value: string): unknown;
}

/** HTTP requests that `AuthzService.middleware` guards. No class has a way in on it. */
export const mountTransport: Transport = {
  type: 'mount',
  entries: () => [],
  call: (context) => httpTransport.call(context),
  stateHolder: (context) => httpTransport.stateHolder(context),
  challenge({ context }, challenge) {
    const response = context.getArgByIndex<Response>(1);
    if (response.headersSent) return;
    if (response.header) response.header('WWW-Authenticate', challenge);
    else response.setHeader('WWW-Authenticate', challenge);
  },
  error: (denial, call) => httpTransport.error(denial, call),
};

interface Fastify {
  errorHandler(error: unknown, request: object, reply: object): unknown;
}

export type Exchange = [request: object, response: object, next: (error?: Error) => void];

/** Answers what a guard threw outside Nest's handlers, as Nest would have inside one. */
export function answerError(
  thrown: unknown,
  [request, response, next]: Exchange,
  adapter: AbstractHttpAdapter,
  config: ApplicationConfig,
): void {
  // To `next`, nothing and `'route'` both mean to go on.
  const error =
    typeof thrown === 'object' && thrown ? (thrown as Error) : new Error(String(thrown));
  // On Fastify `next` leads to the error handler of the route's plugin, which may take a denial for a fault.
  if (adapter.getType() !== 'fastify') next(error);
  else if ('raw' in response) adapter.getInstance<Fastify>().errorHandler(error, request, response);
  // The app's own filters need Fastify's reply, which middleware does not get.
  else if (config.getGlobalFilters().length > 0) next(error);
  else new BaseExceptionFilter(adapter).catch(error, new ExecutionContextHost([request, response]));
}
