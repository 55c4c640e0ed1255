import { ValidationPipe, UsePipes } from '@nestjs/common';
import * as websockets from '@nestjs/websockets';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Can, CanList, Changes, type ListFilter, Serves, Where } from 'nestjs-authz';
import { from, map, mergeAll } from 'rxjs';
import { io } from 'socket.io-client';
import { startupProblems } from '../../harness/app.js';
import { tokenFor } from '../../harness/tokens.js';
import {
  reply,
  SOCKET_LIBRARIES,
  type SocketApp,
  startSocketApp,
} from '../../harness/websocket.js';
import { admin, ann, bob, FIRST, POLICIES, POSTS } from './blog.js';

const OPEN = { id: 1, title: 'One', locked: false };
const OWN = { ...OPEN, notes: 'mine' };
const BOBS = { id: 3, title: 'Three', locked: false, notes: 'mine' };

const got: unknown[] = [];
beforeEach(() => void (got.length = 0));

@WebSocketGateway()
class Posts {
  @Can('post', 'read') @SubscribeMessage('read') read() {
    return reply(FIRST);
  }
  @Can('post', 'read') @SubscribeMessage('bare') bare() {
    return FIRST;
  }
  @Can('post', 'read') @SubscribeMessage('nudge') nudge() {
    return { event: 'nudged' };
  }
  @CanList('post', 'read') @SubscribeMessage('list') async list(@Where() where: ListFilter) {
    return reply(await where.filter(POSTS));
  }
  @CanList('post', 'read') @SubscribeMessage('each') each(@Where() where: ListFilter) {
    return from(where.filter(POSTS)).pipe(mergeAll(), map(reply));
  }
  @CanList('post', 'read')
  @Serves('post', { at: 'items', actions: true })
  @Changes(false)
  @SubscribeMessage('page')
  async page(@Where() where: ListFilter, @MessageBody('skip') skip: number) {
    return reply({ items: (await where.filter(POSTS)).slice(skip), skip });
  }
  @CanList('post', 'read') @SubscribeMessage('forgot') forgot(@Where() _where: ListFilter) {
    return reply(POSTS);
  }
  @CanList('post', 'purge') @SubscribeMessage('purge') async purge(@Where() where: ListFilter) {
    got.push('purge');
    return reply((await where.filter(POSTS)).length);
  }
  @Can('post', 'update') @UsePipes(new ValidationPipe()) @SubscribeMessage('update') update(
    @MessageBody() changes: object,
  ) {
    got.push(changes);
    return reply({ ...FIRST, ...changes });
  }
  @Can('post', 'update') @Changes('post', { at: 'changes' }) @SubscribeMessage('at') at(
    _client: unknown,
    message: object,
  ) {
    got.push(message);
    return reply('done');
  }
  @Can('post', 'create') @SubscribeMessage('create') create(@MessageBody() changes: object) {
    got.push(changes);
    return reply('done');
  }
}

describe.each(SOCKET_LIBRARIES)('a gateway on %s', (library) => {
  let app: SocketApp;
  beforeAll(async () => {
    app = await startSocketApp(library, { providers: [Posts, ...POLICIES] });
  });

  it('cuts the data of an event for each caller', async () => {
    expect(await app.connect(ann).ask('read', { id: 1 })).toEqual(OWN);
    expect(await app.connect(bob).ask('read', { id: 1 })).toEqual(OPEN);
  });

  it('sends an event that has no data', async () => {
    const client = app.connect(ann);
    client.send('nudge', { id: 1 });
    await client.ask('read', { id: 1 });
    expect(client.heard[0]?.event).toBe('nudged');
  });

  it('gives each caller their rows: as a list, one by one, and in a page', async () => {
    const client = app.connect(bob);
    expect(await client.ask('list')).toEqual([OPEN, BOBS]);
    expect([await client.ask('each'), (await client.next()).data]).toEqual([OPEN, BOBS]);
    expect(await client.ask('page', { skip: 1 })).toEqual({
      skip: 1,
      items: [{ ...BOBS, can: { read: true, update: true, purge: false } }],
    });
  });

  it('keeps the lists of messages apart that are under way at once', async () => {
    const client = app.connect(ann);
    for (const event of ['list', 'forgot', 'list']) client.send(event);
    const heard = [await client.next(), await client.next(), await client.next()];
    expect(heard.map(({ data }) => data.code ?? data.length).sort()).toEqual([
      2,
      2,
      'list_unfiltered',
    ]);
    expect(JSON.stringify(heard)).not.toContain('Three');
  });

  it('lets into a list only a caller for whom some row could pass', async () => {
    expect([(await app.connect(ann).ask('purge')).code, got]).toEqual(['forbidden', []]);
    expect(await app.connect(admin).ask('purge')).toBe(3);
  });

  it.each<[string, unknown, unknown]>([
    ['update', { id: 1, title: 'a' }, { id: 1, title: 'a' }],
    ['update', { postId: 1, title: 'a', locked: false }, { postId: 1, title: 'a' }],
    ['at', { id: 1, why: 'x', changes: { id: 1 } }, { id: 1, why: 'x', changes: {} }],
    ['create', [{ title: 'a' }], [{ title: 'a' }]],
  ])('lets %s write %j', async (event, message, expected) => {
    await app.connect(ann).ask(event, message);
    expect(got).toEqual([expected]);
  });

  it.each<[string, unknown, string[]]>([
    ['update', { id: 1, authorId: 'bob', locked: true }, ['authorId', 'locked']],
    ['update', { id: 1, folderId: 'bob-f' }, ['folderId']],
    ['at', { id: 1, changes: { id: 2 } }, ['id']],
    ['create', { id: 3, title: 'a' }, ['id']],
    ['create', [{ title: 'a' }, { locked: true }], ['locked']],
  ])('refuses %s with %j', async (event, message, fields) => {
    const answer = await app.connect(ann).ask(event, message);
    expect([answer, got]).toMatchObject([{ code: 'field_forbidden', fields }, []]);
  });

  if (library === 'socket.io') {
    it('cuts an acknowledgement', async () => {
      const auth = { token: tokenFor(bob) };
      const socket = io(app.url, { forceNew: true, transports: ['websocket'], auth });
      const answer = await socket.emitWithAck('bare', { id: 1 }).finally(() => socket.close());
      expect(answer).toEqual(OPEN);
    });
  }
});

// Nest 10 has no @Ack().
if (process.env.NEST_MAJOR !== '10') {
  it('stops start-up where @Ack() would send an answer uncut, or a list unfiltered', async () => {
    const { Ack } = websockets;
    @WebSocketGateway()
    class Acks {
      @Can('post', 'read') @SubscribeMessage('a') uncut(@Ack() _ack: unknown) {}
      @Can('post', 'read') @Serves(false) @SubscribeMessage('b') said(@Ack() _ack: unknown) {}
      @CanList('post', 'read') @Serves(false) @SubscribeMessage('c') list(
        @Where() _where: ListFilter,
        @Ack() _ack: unknown,
      ) {}
    }
    expect(await startupProblems({ providers: [Acks, ...POLICIES] })).toEqual([
      expect.stringMatching(/^Acks.uncut: it sends its answer itself.*@Serves\(false\)/),
      expect.stringMatching(/^Acks.list: it sends its answer itself, so @CanList cannot/),
    ]);
  });
}
