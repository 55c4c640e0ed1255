import type { Call } from '../../core/call.js';
import { ask } from './rpc.message.js';

/** How long a message waits before it goes back to its queue, so that an outage is no busy loop. */
const RETRY_DELAY_MS = 1000;

export interface RabbitServer {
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

type Settle = (message: object, ...flags: boolean[]) => void;
type Channel = Record<'ack' | 'nack' | 'reject', Settle>;

/** The messages that the broker waits to hear about, with the status of each denial so far. */
const deliveries = new WeakMap<object, { server: RabbitServer; denials: number[] }>();
/** Messages that no handler may settle any more. */
const taken = new WeakSet<object>();
const ownNacks = new WeakMap<Channel, Settle>();

/** A message does not tell whether it needs an answer, and one too many closes the channel. Only its server knows. */
export function noteDelivery(server: RabbitServer, message: object | null): void {
  if (message && !server.noAck) deliveries.set(message, { server, denials: [] });
}

/**
 * Under `noAck: false`, answers the broker for a message that all its handlers were denied. If one
 * runs, the answer is that handler's to give.
 */
export function settleDenied({ status }: { readonly status: number }, { context }: Call): void {
  const rabbit = context.getArgByIndex<RabbitContext>(1);
  const message = ask(rabbit, 'getMessage') as RabbitMessage | undefined;
  const delivery = message && deliveries.get(message);
  if (!delivery) return;
  const { server, denials } = delivery;
  if (denials.push(status) !== lengthOf(server.getHandlerByPattern(rabbit.getPattern()))) return;

  const nack = takeOver(rabbit.getChannelRef(), message);
  // An event that could not be checked may be a good one. The sender of a request is told, and decides.
  if (!message.properties.replyTo && denials.includes(503))
    setTimeout(nack, RETRY_DELAY_MS, true).unref();
  else nack(false);
}

function lengthOf(chain: Handler | null | undefined): number {
  return chain ? 1 + lengthOf(chain.next) : 0;
}

/** Many apps ack or nack in an exception filter. For this message, the channel now ignores them. */
function takeOver(channel: Channel, message: object): (requeue: boolean) => void {
  const nack = ownNacks.get(channel) ?? shield(channel);
  taken.add(message);
  return (requeue) => {
    try {
      nack(message, false, requeue);
    } catch {
      // The channel has closed, and so the broker has put the message back.
    }
  };
}

function shield(channel: Channel): Settle {
  const nack = channel.nack.bind(channel);
  ownNacks.set(channel, nack);
  for (const name of ['ack', 'nack', 'reject'] as const) {
    const settle = channel[name].bind(channel);
    channel[name] = (message, ...flags) => {
      if (!taken.has(message)) settle(message, ...flags);
    };
  }
  return nack;
}
