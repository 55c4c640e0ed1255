import type { ExecutionContext, Type } from '@nestjs/common';
import type { Denial } from '../../core/errors/denial.js';
import {
  aFunction,
  aText,
  listOf,
  optional,
  type OptionCheck,
  shape,
} from '../../core/errors/option-checks.js';
import { type Message, MessageCall } from '../../nest/message.call.js';
import { type Transport, unknownTransport } from '../../nest/transport.js';

/**
 * Lets the guards serve a context type of the app's own, such as a queue's. Give it to the `transports` option.
 *
 * @example
 * const jobs: TransportAdapter = {
 *   type: 'job',
 *   read(context) {
 *     const job = context.getArgByIndex<Job>(0);
 *     return { headers: job.headers, payload: job.data };
 *   },
 * };
 */
export interface TransportAdapter {
  /** What `context.getType()` gives. With `'http'` or `'rpc'`, it gets the handlers that have no route or pattern. */
  readonly type: string;
  /** Finds the headers and the payload among the handler's arguments. */
  read(context: ExecutionContext): Message;
  /** The queue or topic that leads to a method, if any, from its metadata. Start-up checks and reports cover those that it names. */
  endpoint?(method: object, type: Type): string | undefined;
  /** The exception of a denial. By default an `Error` with `code` and `status`. */
  error?(denial: Denial): Error;
}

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

export function adaptedTransport(
  adapter: TransportAdapter,
  plain = unknownTransport(adapter.type),
): Transport {
  const { type } = adapter;
  return {
    ...plain,
    entries: (appClass) =>
      [...appClass.methods].flatMap(([handler, method]) => {
        const path = adapter.endpoint?.(method, appClass.type);
        return path === undefined ? [] : { handler, method: type, path };
      }),
    call: (context) => new MessageCall(type, context, adapter.read(context)),
    error: (denial, call) => adapter.error?.(denial) ?? plain.error(denial, call),
  };
}
