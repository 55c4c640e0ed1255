import type { Provider } from '@nestjs/common';
import {
  type Reporting,
  type Transport,
  type TransportAdapter,
  TransportCatalog,
} from '../nest/transport.js';
import { RabbitSubscribers, rabbitSubscriberTransport } from './custom/rabbit-subscribers.js';
import { adaptedTransport, transportAdapters } from './custom/transport-adapter.js';
import { GRAPHQL_PROVIDERS } from './graphql/graphql.enforcement.js';
import { graphqlTransport } from './graphql/graphql.transport.js';
import { EventStreams } from './http/event-streams.js';
import { httpException, httpTransport } from './http/http.transport.js';
import { McpServers } from './mcp/mcp.provider.js';
import { mountTransport } from './mounts/mount.transport.js';
import { MOUNT_PROVIDERS } from './mounts/mounts.js';
import { RPC_PROVIDERS } from './rpc/rpc.enforcement.js';
import { rpcTransport } from './rpc/rpc.transport.js';
import { WEBSOCKET_PROVIDERS } from './websocket/gateways.js';
import { webSocketTransport } from './websocket/websocket.transport.js';

/** Each transport, with the providers that put the guards where Nest runs none. */
const BUILT_IN: readonly (readonly [Transport, ...Provider[]])[] = [
  [httpTransport, EventStreams],
  [mountTransport, ...MOUNT_PROVIDERS],
  [graphqlTransport, ...GRAPHQL_PROVIDERS],
  [webSocketTransport, ...WEBSOCKET_PROVIDERS],
  [rpcTransport, ...RPC_PROVIDERS, McpServers],
  [rabbitSubscriberTransport, RabbitSubscribers],
];

class Catalog extends TransportCatalog {
  readonly checkAdapters = transportAdapters;
  readonly withoutCall = { type: httpTransport.type, error: httpException };
  readonly list = listTransports;
}

export const TRANSPORT_CATALOG: TransportCatalog = new Catalog();

export const TRANSPORT_PROVIDERS: Provider[] = [
  { provide: TransportCatalog, useValue: TRANSPORT_CATALOG },
  ...BUILT_IN.flatMap(([, ...providers]) => providers),
];

/** A built-in transport by its name, which is all that a stored snapshot has. */
export function findTransport(type: string): Transport | undefined {
  return BUILT_IN.find(([transport]) => transport.type === type)?.[0];
}

export function findReporting(type: string): Reporting {
  return findTransport(type)?.reporting ?? {};
}

function listTransports(adapters: readonly TransportAdapter[] = []): Transport[] {
  const builtIn = BUILT_IN.map(([transport]) => transport);
  const unread = builtIn.filter(({ isUnknown }) => isUnknown);
  // An adapter takes the place of a transport that cannot read its calls, and keeps the rest of it.
  const adapted = adapters.map((adapter) =>
    adaptedTransport(
      adapter,
      unread.find(({ type }) => type === adapter.type),
    ),
  );
  return [...builtIn.filter(({ isUnknown }) => !isUnknown), ...adapted, ...unread];
}
