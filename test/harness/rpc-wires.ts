import { credentials, makeClientConstructor, Metadata } from '@grpc/grpc-js';
import type { Type } from '@nestjs/common';
import {
  ClientProxyFactory,
  MqttRecordBuilder,
  NatsRecordBuilder,
  RmqRecordBuilder,
  Transport,
} from '@nestjs/microservices';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { lastValueFrom } from 'rxjs';

export const LOCAL_WIRES = ['tcp', 'grpc'] as const;
export const BROKER_WIRES = ['redis', 'nats', 'rabbitmq', 'mqtt'] as const;
export type WireName = (typeof LOCAL_WIRES | typeof BROKER_WIRES)[number];

export const AMQP_URL = process.env.AMQP_URL ?? 'amqp://guest:guest@127.0.0.1:5672';
const MQTT_URL = process.env.MQTT_URL ?? 'mqtt://127.0.0.1:1883';
const NATS_URL = process.env.NATS_URL ?? 'nats://127.0.0.1:4222';
const REDIS_URL = new URL(process.env.REDIS_URL ?? 'redis://127.0.0.1:6379');

/** One transport, with its real client. */
export interface Wire {
  /** For `createMicroservice` and `connectMicroservice`. */
  server: any;
  /** A `ClientProxy`, or a client of grpc-js. */
  client: any;
  /** Empty headers of the transport's own kind. TCP and Redis have none. */
  headers?(): any;
  send(pattern: string, payload: unknown, headers?: any): Promise<any>;
  emit(pattern: string, payload: unknown, headers?: any): Promise<unknown>;
  close(): Promise<void>;
}

export async function openWire(name: WireName, controllers: Type[], options = {}): Promise<Wire> {
  switch (name) {
    case 'grpc':
      return grpcWire(controllers, `127.0.0.1:${await freePort()}`);
    case 'tcp':
      return proxyWire(Transport.TCP, { host: '127.0.0.1', port: await freePort() });
    case 'redis':
      return proxyWire(Transport.REDIS, {
        host: REDIS_URL.hostname,
        port: Number(REDIS_URL.port || 6379),
      });
    case 'nats': {
      const isOlder = ['10', '11'].includes(process.env.NEST_MAJOR ?? '');
      const { headers } = await import(isOlder ? 'nats' : '@nats-io/transport-node');
      const pack = (data: unknown, given: unknown) =>
        new NatsRecordBuilder(data).setHeaders(given).build();
      return { ...proxyWire(Transport.NATS, { servers: [NATS_URL] }, pack), headers };
    }
    case 'mqtt': {
      const pack = (data: unknown, userProperties: any) =>
        new MqttRecordBuilder(data).setProperties({ userProperties }).build();
      // Only version 5 has user properties.
      const settings = { url: MQTT_URL, protocolVersion: 5 };
      return { ...proxyWire(Transport.MQTT, settings, pack), headers: () => ({}) };
    }
    case 'rabbitmq':
      return rabbitWire(options);
  }
}

function proxyWire(
  transport: Transport,
  options: object,
  pack?: (payload: unknown, headers: any) => unknown,
): Wire {
  const client = ClientProxyFactory.create({ transport, options } as any);
  const record = (payload: unknown, headers: unknown) =>
    headers && pack ? pack(payload, headers) : payload;
  return {
    server: { transport, options },
    client,
    send: (pattern, payload, headers) =>
      lastValueFrom(client.send(pattern, record(payload, headers)), { defaultValue: undefined }),
    emit: (pattern, payload, headers) =>
      lastValueFrom(client.emit(pattern, record(payload, headers)), { defaultValue: undefined }),
    close: async () => void (await client.close()),
  };
}

function rabbitWire({ noAck = true, ...given }: any): Wire {
  const options = { urls: [AMQP_URL], queue: `authz-test-${randomUUID()}`, ...given };
  const wire = proxyWire(Transport.RMQ, options, (data, headers) =>
    new RmqRecordBuilder(data).setOptions({ headers }).build(),
  );
  return {
    ...wire,
    server: { transport: Transport.RMQ, options: { ...options, noAck } },
    headers: () => ({}),
    async close() {
      await wire.close();
      const { connect } = await import('amqplib');
      const connection = await connect(AMQP_URL);
      await (await connection.createChannel()).deleteQueue(options.queue);
      await connection.close();
    },
  };
}

/** Serves the controllers' methods of the service `Rpc` as JSON. One whose name ends in `Stream` answers with a stream. */
function grpcWire(controllers: Type[], url: string): Wire {
  const write = (value: unknown) => Buffer.from(JSON.stringify(value ?? {}));
  const read = (bytes: Buffer) => JSON.parse(bytes.toString());
  const patterns = controllers.flatMap(({ prototype }) =>
    Object.getOwnPropertyNames(prototype).flatMap(
      (name) => Reflect.getMetadata('microservices:pattern', prototype[name]) ?? [],
    ),
  );
  const service = Object.fromEntries(
    patterns
      .filter(({ rpc }) => rpc)
      .map(({ rpc, streaming }) => [
        rpc,
        {
          path: `/test.Rpc/${rpc}`,
          requestStream: streaming !== 'no_stream',
          responseStream: rpc.endsWith('Stream'),
          requestSerialize: write,
          requestDeserialize: read,
          responseSerialize: write,
          responseDeserialize: read,
        },
      ]),
  );
  const client: any = new (makeClientConstructor(service, 'Rpc'))(
    url,
    credentials.createInsecure(),
  );
  const send: Wire['send'] = (method, payload, metadata = new Metadata()) =>
    new Promise((resolve, reject) =>
      client[method](payload, metadata, (error: unknown, reply: unknown) =>
        error ? reject(error) : resolve(reply),
      ),
    );
  return {
    server: {
      transport: Transport.GRPC,
      options: { url, package: 'test', packageDefinition: { 'test.Rpc': service } },
    },
    client,
    headers: () => new Metadata(),
    send,
    emit: () => Promise.reject(new Error('gRPC has no events')),
    close: async () => client.close(),
  };
}

/** Nest 10 reads port 0 as "the default", and no major tells which port gRPC got. */
async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
