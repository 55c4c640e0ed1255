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
