import { MessageCall } from '../../nest/message.call.js';
import type { Transport } from '../../nest/transport.js';
import { callOverHttp, requestBehind } from '../custom/http-strategies.js';
import { settleDenied } from './rabbitmq.js';
import { rpcException } from './rpc.exception.js';
import { messageOf } from './rpc.message.js';
import { describeHandler, patternsOf } from './rpc.patterns.js';

export const rpcTransport: Transport = {
  type: 'rpc',
  entries: patternsOf,
  entriesOnly: true,
  describeHandler,
  call: (context) => callOverHttp(context) ?? new MessageCall('rpc', context, messageOf(context)),
  batch: requestBehind,
  // The handlers of one event share all their arguments.
  stateHolder: (context) => context,
  refused: settleDenied,
  error: rpcException,
  // Nest keeps the messages and the events of a microservice in one table.
  reporting: { methodsSharePaths: true },
};
