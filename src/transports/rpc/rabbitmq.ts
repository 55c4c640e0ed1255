import type { Call } from '../../core/call.js';
import { callIfPresent } from './rpc.message.js';

/** How long a message waits before it goes back to its queue, so that an outage is no busy loop. */
const RETRY_DELAY_MS = 1000;

interface RabbitServer {
  readonly noAck: boolean;
  getHandlerByPattern(pattern: string): Handler | null;
}

/** Nest chains the handlers of one event pattern. */
interface Handler {
  readonly next?: Handler;
}

interface RabbitContext {
  getChannelRef(): Channel;
  getPattern(): string;
}

interface RabbitMessage {
  readonly properties: { readonly replyTo?: string };
}

/** `ack`, `nack` or `reject`. */
type Acknowledge = (message: object, ...flags: boolean[]) => void;
type Channel = Record<'ack' | 'nack' | 'reject', Acknowledge>;

/** The messages that the broker waits to hear about, with the status of each denial so far. */
const deliveries = new WeakMap<object, { server: RabbitServer; denials: number[] }>();
/** Messages that no handler may ack or nack any more. */
const taken = new WeakSet<object>();
const ownNacks = new WeakMap<Channel, Acknowledge>();

/** Notes a message that needs an ack. Only its server knows that, and one ack too many closes the channel. */
export function noteDelivery(receiver: object, message: object | null): void {
  const server = receiver as RabbitServer;
  if (message && !server.noAck) deliveries.set(message, { server, denials: [] });
}

/**
 * Under `noAck: false`, answers the broker for a message that all its handlers were denied. If one
 * runs, the answer is that handler's to give.
 */
export function nackDenied({ status }: { readonly status: number }, { context }: Call): void {
  const rabbit = context.getArgByIndex<RabbitContext>(1);
  const message = callIfPresent(rabbit, 'getMessage') as RabbitMessage | undefined;
  const delivery = message && deliveries.get(message);
  if (!delivery) return;
  const { server, denials } = delivery;
  denials.push(status);
  const handlerCount = countHandlers(server.getHandlerByPattern(rabbit.getPattern()));
  if (denials.length !== handlerCount) return;

  const nack = takeOver(rabbit.getChannelRef(), message);
  // An event that could not be checked may be a good one. The sender of a request is told, and decides.
  const isEvent = !message.properties.replyTo;
  if (isEvent && denials.includes(503)) setTimeout(nack, RETRY_DELAY_MS, true).unref();
  else nack(false);
}

function countHandlers(chain: Handler | null | undefined): number {
  return chain ? 1 + countHandlers(chain.next) : 0;
}

/** Gives the only way left to nack a message. The channel ignores any other from now on, since many apps ack or nack in an exception filter. */
function takeOver(channel: Channel, message: object): (requeue: boolean) => void {
  const nack = ownNacks.get(channel) ?? ignoreTakenMessages(channel);
  taken.add(message);
  return (requeue) => {
    try {
      nack(message, false, requeue);
    } catch {
      // The channel has closed, and so the broker has put the message back.
    }
  };
}

/** Makes a channel ignore the messages that were taken over, and gives its own `nack`. */
function ignoreTakenMessages(channel: Channel): Acknowledge {
  const nack = channel.nack.bind(channel);
  ownNacks.set(channel, nack);
  for (const name of ['ack', 'nack', 'reject'] as const) {
    const acknowledge = channel[name].bind(channel);
    channel[name] = (message, ...flags) => {
      if (!taken.has(message)) acknowledge(message, ...flags);
    };
  }
  return nack;
}
