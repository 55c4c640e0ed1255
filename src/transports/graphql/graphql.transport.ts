import type { Transport } from '../transport.js';
import { GraphqlCall, infoOf, operationOf } from './graphql.call.js';
import { resolversOf } from './graphql.entries.js';
import { graphqlError } from './graphql.error.js';
import { hasRequest } from './graphql.request.js';

export const graphqlTransport: Transport = {
  type: 'graphql',
  entries: resolversOf,
  call: (context) => new GraphqlCall(context),
  carrier: (context) => infoOf(context.getArgs()),
  batch(context) {
    // A context that was made without us may be shared by many callers.
    const operation = operationOf(context.getArgs());
    return hasRequest(operation) ? operation : undefined;
  },
  branch(context) {
    let { path } = infoOf(context.getArgs());
    while (path.prev) path = path.prev;
    return String(path.key);
  },
  error: graphqlError,
};
