import { copyData } from '../../core/values.js';
import type { Transport } from '../../nest/transport.js';
import { denialNote } from './denial-notes.js';
import { hasPassed } from './early-verdicts.js';
import { GraphqlCall, infoOf, operationOf, type Path } from './graphql.call.js';
import { resolversOf } from './graphql.entries.js';
import { graphqlError } from './graphql.error.js';
import { hasRequest } from './graphql.request.js';

export const graphqlTransport: Transport = {
  type: 'graphql',
  entries: resolversOf,
  describeHandler: ({ entries }) => ({
    takesBody: entries.some(({ method }) => method === 'mutation'),
    // The fields of one operation share its variables, and a repeat is removed for this one alone.
    prepareBody: ({ params }) => void Object.assign(params, copyData(params)),
    redactsByType: true,
    checksListItself: entries[0]?.method !== 'subscription',
  }),
  call: (context) => new GraphqlCall(context),
  stateHolder: (context) => infoOf(context.getArgs()),
  batch(context) {
    // A context that was made without us may be shared by many callers.
    const operation = operationOf(context.getArgs());
    return hasRequest(operation) ? operation : undefined;
  },
  callPath: (context) => trailOf(infoOf(context.getArgs()).path),
  decided: (context, plan) => hasPassed(context.getArgs(), plan),
  note: denialNote,
  error: graphqlError,
  reporting: {
    nameFallback: ({ method }) => (method === 'field' ? 'the default resolver' : undefined),
  },
};

/** Such as `['posts.0.title', 'posts.0', 'posts']`. Text, since a compiled query makes its paths anew for each field. */
export function trailOf({ prev, key }: Path): string[] {
  const above = prev ? trailOf(prev) : [];
  return [above[0] === undefined ? String(key) : `${above[0]}.${key}`, ...above];
}
