import type { Transport } from '../../nest/transport.js';
import { holdResponse } from './direct-writes.js';
import { HttpCall } from './http.call.js';
import { httpException } from './http.exception.js';
import { describeHandler } from './http.handlers.js';
import { httpReporting } from './http.reporting.js';
import { listRoutes } from './http.routes.js';

/** What Express's response and Fastify's reply have in common. */
interface HttpResponse {
  readonly headersSent?: boolean;
  header(name: string, value: string): unknown;
}

export const httpTransport: Transport = {
  type: 'http',
  entries: listRoutes,
  entriesOnly: true,
  usesRouter: true,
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
