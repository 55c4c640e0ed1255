import {
  type AbstractHttpAdapter,
  type ApplicationConfig,
  BaseExceptionFilter,
} from '@nestjs/core';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';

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
