import { type ArgumentsHost, Catch, Controller, UseFilters } from '@nestjs/common';
import { Ctx, type RmqContext } from '@nestjs/microservices';
import { type Channel, type ChannelModel, connect } from 'amqplib';
import { Allow, AuthUnavailableError, check, Public, Roles } from 'nestjs-authz';
import { randomUUID } from 'node:crypto';
import { throwError } from 'rxjs';
import { AMQP_URL } from '../../harness/rpc-wires.js';
import {
  OnEvent,
  OnMessage,
  plainHybrid,
  startService,
  type TestService,
  until,
} from '../../harness/rpc.js';

const ran: string[] = [];
const attempts: number[] = [];
let outages = 0;
let channels = new Set<object>();
let noAck = false;

function finish(name: string, context: RmqContext): true {
  ran.push(name);
  channels.add(context.getChannelRef());
  if (!noAck) context.getChannelRef().ack(context.getMessage());
  return true;
}

const flaky = check('flaky', () => {
  attempts.push(Date.now());
  if (outages-- > 0) throw new AuthUnavailableError();
  return true;
});

@Catch()
class Requeue {
  catch(error: unknown, host: ArgumentsHost) {
    const context = host.switchToRpc().getContext<RmqContext>();
    context.getChannelRef().nack(context.getMessage(), false, true);
    return throwError(() => error);
  }
}

@Controller()
class Orders {
  @Public() @OnMessage('rabbitmq', 'ping') ping(@Ctx() context: RmqContext) {
    return finish('ping', context);
  }
  @Roles('admin') @OnEvent('rabbitmq', 'one') one(@Ctx() context: RmqContext) {
    finish('one', context);
  }
  @Roles('admin') @OnMessage('rabbitmq', 'ask') ask(@Ctx() context: RmqContext) {
    return finish('ask', context);
  }
  @Roles('admin') @OnEvent('rabbitmq', 'two') first() {
    ran.push('first');
  }
  @Roles('clerk') @OnEvent('rabbitmq', 'two') second(@Ctx() context: RmqContext) {
    finish('second', context);
  }
  @UseFilters(Requeue) @Roles('admin') @OnEvent('rabbitmq', 'filtered') filtered() {
    ran.push('filtered');
  }
  @Allow(flaky) @OnEvent('rabbitmq', 'flaky') flaky(@Ctx() context: RmqContext) {
    finish('flaky', context);
  }
  @Allow(flaky) @OnMessage('rabbitmq', 'flakyAsk') flakyAsk(@Ctx() context: RmqContext) {
    return finish('flakyAsk', context);
  }
}

let connection: ChannelModel;
let broker: Channel;
beforeAll(async () => {
  connection = await connect(AMQP_URL);
  broker = await connection.createChannel();
});
afterAll(() => connection.close());

describe.each([
  ['alone', undefined],
  ['hybrid', plainHybrid],
])('RabbitMQ, %s', (_name, hybrid) => {
  let service: TestService;
  let deadLetters: string;
  const count = async (queue: string) => (await broker.checkQueue(queue)).messageCount;
  const denials = () => service.logs.filter((line) => line.includes(' denied to ')).length;

  async function start(options: { noAck: boolean }): Promise<void> {
    ({ noAck } = options);
    ran.length = attempts.length = outages = 0;
    channels = new Set();
    deadLetters = (await broker.assertQueue(`authz-test-${randomUUID()}`, { exclusive: true }))
      .queue;
    const queueOptions = { deadLetterExchange: '', deadLetterRoutingKey: deadLetters };
    service = await startService('rabbitmq', {
      controllers: [Orders],
      rabbit: { noAck, prefetchCount: 1, queueOptions },
      hybrid,
    });
    await service.send('ping');
  }

  /**
   * With a prefetch of one, a ping gets through only once all before it are settled. A second ack
   * would close the channel, and whatever was left unacked is in the queue once the service is gone.
   */
  async function outcome(dead: number) {
    expect(await service.send('ping')).toEqual({ reply: true });
    await until(async () => (await count(deadLetters)) >= dead);
    await service.nest.close();
    expect({
      channels: channels.size,
      left: await count(service.wire.server.options.queue),
      dead: await count(deadLetters),
    }).toEqual({ channels: 1, left: 0, dead });
    return { ran: ran.filter((name) => name !== 'ping'), denials: denials() };
  }

  afterEach(() => service.close());

  describe('with noAck: false', () => {
    beforeEach(() => start({ noAck: false }));

    it('dead-letters a denied event once, and leaves an allowed one to its handler', async () => {
      await service.emit('one');
      await service.emit('one', {}, { roles: ['admin'] });
      expect(await outcome(1)).toEqual({ ran: ['one'], denials: 1 });
    });

    it('answers a denied request, and dead-letters it', async () => {
      expect((await service.send('ask', {}, {})).code).toBe('forbidden');
      expect(await outcome(1)).toEqual({ ran: [], denials: 1 });
    });

    it('rejects once an event that both its handlers deny', async () => {
      await service.emit('two', {}, {});
      expect(await outcome(1)).toEqual({ ran: [], denials: 2 });
    });

    it('leaves an event to the one handler that runs', async () => {
      await service.emit('two', {}, { roles: ['clerk'] });
      expect(await outcome(0)).toEqual({ ran: ['second'], denials: 1 });
    });

    it("ignores the nack of the app's exception filter", async () => {
      await service.emit('filtered');
      expect(await outcome(1)).toEqual({ ran: [], denials: 1 });
    });

    it('keeps an event through an outage, with a pause before each retry', async () => {
      outages = 1;
      await service.emit('flaky', {}, {});
      await until(() => ran.includes('flaky'));
      expect(await outcome(0)).toEqual({ ran: ['flaky'], denials: 1 });
      expect(attempts[1]! - attempts[0]!).toBeGreaterThan(900);
    });

    it('loses no event when the service stops during an outage', async () => {
      outages = Infinity;
      await service.emit('flaky', {}, {});
      await until(() => denials() > 0);
      await service.nest.close();
      await until(async () => (await count(service.wire.server.options.queue)) === 1);
      expect(await count(deadLetters)).toBe(0);
    });

    it('does not run later a request whose sender was told of an outage', async () => {
      outages = 1;
      expect((await service.send('flakyAsk', {}, {})).code).toBe('auth_unavailable');
      expect(await outcome(1)).toEqual({ ran: [], denials: 1 });
    });
  });

  it('sends the broker nothing with noAck: true', async () => {
    await start({ noAck: true });
    await service.emit('one');
    await until(() => denials() > 0);
    expect(await outcome(0)).toEqual({ ran: [], denials: 1 });
  });
});
