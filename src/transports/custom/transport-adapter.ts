import {
  aFunction,
  aText,
  listOf,
  optional,
  type OptionCheck,
  shape,
} from '../../core/errors/option-checks.js';
import { MessageCall } from '../../nest/message.call.js';
import { type Transport, type TransportAdapter, unknownTransport } from '../../nest/transport.js';
import { describeHandler } from '../http/http.handlers.js';
import { httpTransport } from '../http/http.transport.js';
import { hasResponse, holdResponse } from '../http/response.js';

const adapterList = listOf(
  shape({
    type: aText,
    read: aFunction,
    endpoint: optional(aFunction),
    error: optional(aFunction),
  }),
);

export const transportAdapters: OptionCheck = (value, place) => {
  const problems = adapterList(value, place);
  if (problems.length > 0) return problems;
  const types = (value as TransportAdapter[]).map(({ type }) => type);
  return types.flatMap((type, index) =>
    ['graphql', 'ws', 'mount', ...types.slice(0, index)].includes(type)
      ? `${place}[${index}]: the type '${type}' is served already. Remove this adapter.`
      : [],
  );
};

/**
 * A library that calls its context 'http' may hand its handlers a request and a response, so they get
 * the checks of a route. A queue that only borrows the name has no response to hold.
 */
const AS_ROUTES: Partial<Transport> = {
  hasRoutes: true,
  describeHandler,
  holdResponse: (call, findDenial) =>
    hasResponse(call) ? holdResponse(call, findDenial) : () => undefined,
};

export function adaptedTransport(
  adapter: TransportAdapter,
  plain = unknownTransport(adapter.type),
): Transport {
  const { type } = adapter;
  return {
    ...plain,
    ...(type === httpTransport.type && AS_ROUTES),
    isUnknown: false,
    entries: (appClass) =>
      [...appClass.methods].flatMap(([handler, method]) => {
        const path = adapter.endpoint?.(method, appClass.type);
        return path === undefined ? [] : { handler, method: type, path };
      }),
    call: (context) => new MessageCall(type, context, adapter.read(context)),
    error: (denial, call) => adapter.error?.(denial) ?? plain.error(denial, call),
  };
}
