import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { type Transport, unknownTransport } from '../../nest/transport.js';

/** The context type of `@golevelup/nestjs-rabbitmq`, which puts a message whose handler threw back at once, for ever. */
const RABBIT_SUBSCRIBER = 'rmq';

/** How long a message waits before it goes back to its queue, so that an outage is no busy loop. */
const RETRY_DELAY_MS = 1000;

interface ConnectionManager {
  getConnections(): { readonly channels: Record<string, Channel> }[];
}

interface Channel {
  nack(message: object, allUpTo?: boolean, requeue?: boolean): void;
}

const managers = new Set<ConnectionManager>();
const wrapped = new WeakSet<Channel>();
/** The status of each denied message's denial. */
const denied = new WeakMap<object, number>();

/** Finds the library's connections. A handler gets its message, and not the channel. */
@Injectable()
export class RabbitSubscribers implements OnModuleInit, OnApplicationShutdown {
  private own: ConnectionManager[] = [];

  constructor(@Inject(ModulesContainer) private readonly modules: ModulesContainer) {}

  onModuleInit(): void {
    this.own = [...this.modules.values()]
      .flatMap(({ providers }) => [...providers.values()])
      .filter(({ name }) => name === 'AmqpConnectionManager')
      .map(({ instance }) => instance as Partial<ConnectionManager> | undefined)
      .filter((one): one is ConnectionManager => typeof one?.getConnections === 'function');
    for (const manager of this.own) managers.add(manager);
  }

  onApplicationShutdown(): void {
    for (const manager of this.own) managers.delete(manager);
  }
}

/** However the app deals with errors, a denied message is not put back. One that could not be checked is, later. */
const rejectOnce: NonNullable<Transport['refused']> = ({ status }, { context }) => {
  // A batch subscriber gets a list.
  for (const message of [context.getArgByIndex<unknown>(1)].flat())
    if (typeof message === 'object' && message) denied.set(message, status);
  // Channels are replaced when the connection is.
  for (const manager of managers)
    for (const { channels } of manager.getConnections()) Object.values(channels).forEach(wrapNack);
};

/** It cannot read these calls: an adapter in the `transports` option does that, and keeps the rest. */
export const rabbitSubscriberTransport: Transport = {
  ...unknownTransport(RABBIT_SUBSCRIBER),
  refused: rejectOnce,
};

function wrapNack(channel: Channel): void {
  if (wrapped.has(channel)) return;
  wrapped.add(channel);
  const nack = channel.nack.bind(channel);
  channel.nack = (message, allUpTo, requeue = true) => {
    const status = denied.get(message);
    const isDenied = status !== undefined;
    const isRetriedLater = status === 503 && requeue;
    if (!isRetriedLater) {
      nack(message, allUpTo, requeue && !isDenied);
      return;
    }
    setTimeout(() => {
      try {
        nack(message, false, true);
      } catch {
        // The channel has closed, and so the broker has put the message back.
      }
    }, RETRY_DELAY_MS).unref();
  };
}
