import { isRecord } from '../../core/values.js';
import { PARAMETER_KINDS } from '../../nest/internals/keys.js';
import type { Endpoint, HandlerIo, Transport } from '../../nest/transport.js';
import { requestOf } from './handshake.js';
import { WebSocketCall } from './websocket.call.js';
import { gatewayEntries } from './websocket.entries.js';
import { wsException } from './websocket.exception.js';

export const webSocketTransport: Transport = {
  type: 'ws',
  entries: gatewayEntries,
  describeHandler,
  call: (context) => new WebSocketCall(context, requestOf(context)),
  stateHolder: requestOf,
  error: wsException,
};

function describeHandler({ entries }: Endpoint, parameters: readonly string[]): HandlerIo {
  const isConnection = entries.some(({ method }) => method === 'connect');
  return {
    takesBody: !isConnection,
    hasNoAnswer: isConnection,
    answerObstacle: parameters.includes(PARAMETER_KINDS.ack)
      ? 'sends its answer itself'
      : undefined,
    readEvent: readWsResponse,
  };
}

/** A gateway's `WsResponse`, which is `{ event, data }` and nothing more. */
function readWsResponse(answer: unknown): object | undefined {
  if (!isRecord(answer) || typeof answer.event !== 'string') return undefined;
  const hasOtherKeys = Object.keys(answer).some((key) => key !== 'event' && key !== 'data');
  return hasOtherKeys ? undefined : { event: answer.event, data: answer.data };
}
