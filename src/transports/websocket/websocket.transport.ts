import type { Transport } from '../../nest/transport.js';
import { requestOf } from './handshake.js';
import { WebSocketCall } from './websocket.call.js';
import { gatewayEntries } from './websocket.entries.js';
import { wsException } from './websocket.exception.js';

export const webSocketTransport: Transport = {
  type: 'ws',
  entries: gatewayEntries,
  call: (context) => new WebSocketCall(context, requestOf(context)),
  stateHolder: requestOf,
  error: wsException,
};
