import { isRecord, readField } from '../../core/values.js';
import { EVENT_HANDLER, MICROSERVICE_KEYS } from '../../nest/internals/keys.js';
import type { AppClass, Endpoint, Entry, HandlerIo } from '../../nest/transport.js';

const NO_REQUEST_STREAM = 'no_stream';

/** The message patterns, event patterns and gRPC methods of a controller. */
export function patternsOf({ isController, methods }: AppClass): Entry[] {
  if (!isController) return [];
  return [...methods].flatMap(([handler, callback]) => {
    const patterns = Reflect.getMetadata(MICROSERVICE_KEYS.patterns, callback) as
      unknown[] | undefined;
    if (!patterns) return [];
    const isEvent = Reflect.getMetadata(MICROSERVICE_KEYS.handlerType, callback) === EVENT_HANDLER;
    return patterns.map((pattern): Entry => {
      if (isRecord(pattern) && 'rpc' in pattern && 'streaming' in pattern) {
        const path = `${String(pattern.service)}/${String(pattern.rpc)}`;
        // The guards run before the first message of a request stream.
        const parameters = pattern.streaming === NO_REQUEST_STREAM ? undefined : [];
        return { handler, method: 'grpc', path, parameters, streams: true };
      }
      if (isRecord(pattern) && typeof pattern.mcp === 'string' && typeof pattern.name === 'string')
        return { handler, method: pattern.mcp, path: pattern.name };
      const path = typeof pattern === 'string' ? pattern : JSON.stringify(pattern);
      return { handler, method: isEvent ? 'event' : 'message', path, unanswered: isEvent };
    });
  });
}

/** A gRPC method may take a stream of messages, and may have the whole call to itself. */
export function describeHandler({ type, handler }: Endpoint): HandlerIo {
  const callback = readField(type.prototype, handler) ?? {};
  const patterns = (Reflect.getMetadata(MICROSERVICE_KEYS.patterns, callback) ?? []) as unknown[];
  const streams = patterns.map((pattern) => readField(pattern, 'streaming'));
  const hasWholeCall = streams.includes('pt_stream');
  const readsStream = hasWholeCall || streams.includes('rx_stream');
  return {
    takesBody: true,
    bodyObstacle: readsStream ? 'reads a stream of messages' : undefined,
    answerObstacle: hasWholeCall ? 'sends its answer itself' : undefined,
  };
}
