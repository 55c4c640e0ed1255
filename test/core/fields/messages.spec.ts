import { Metadata } from '@grpc/grpc-js';
import { Controller, Injectable, Scope } from '@nestjs/common';
import { GrpcMethod, GrpcStreamCall, GrpcStreamMethod, Payload } from '@nestjs/microservices';
import {
  byField,
  Can,
  can,
  CanList,
  Changes,
  is,
  type ListFilter,
  Policy,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { concatMap, from, lastValueFrom, mergeAll, type Observable, toArray } from 'rxjs';
import {
  answerTo,
  LOCAL_WIRES,
  OnEvent,
  OnMessage,
  patternOn,
  plainHybrid,
  startService,
  type TestService,
  until,
  type WireName,
} from '../../harness/rpc.js';
import { tokenFor } from '../../harness/tokens.js';
import { admin, ann, bob, FIRST, POLICIES, POSTS } from './blog.js';

const OPEN = { id: 1, title: 'One', locked: false };
const OWN = { ...OPEN, notes: 'mine' };
const BOBS = { id: 3, title: 'Three', locked: false, notes: 'mine' };

const got: unknown[] = [];
const take = ({ token: _token, ...payload }: any) => void got.push(payload);
beforeEach(() => void (got.length = 0));

@Injectable({ scope: Scope.REQUEST })
class PerMessage {}

@Policy('shelf')
class ShelfPolicy {
  load = (ownerId: string) => ({ ownerId });
  relations = { owner: byField('ownerId') };
  actions = { read: signedIn(), fill: is('owner') };
}

@Policy('book')
class BookPolicy {
  load = () => ({});
  actions = { update: signedIn() };
  fields = { write: [{ shelfId: can('shelf', 'fill') }] };
}

function controllersOn(wire: WireName) {
  @Controller()
  class Posts {
    @Can('post', 'read') @OnMessage(wire, 'read') read() {
      return FIRST;
    }
    @CanList('post', 'read') @Serves('post', { at: 'items' }) @OnMessage(wire, 'page') async page(
      @Where() where: ListFilter,
    ) {
      return { items: await where.filter(POSTS), total: 2 };
    }
    @CanList('post', 'read') @OnMessage(wire, 'untold') async untold(@Where() where: ListFilter) {
      return { items: await where.filter(POSTS) };
    }
    @CanList('post', 'read') @OnMessage(wire, 'forgot') forgot(@Where() _where: ListFilter) {
      return POSTS;
    }
    @CanList('post', 'read') @OnMessage(wire, 'eachStream') each(@Where() where: ListFilter) {
      return from(where.filter(POSTS)).pipe(mergeAll());
    }
    @CanList('post', 'purge') @Serves(false) @OnMessage(wire, 'purge') async purge(
      @Where() where: ListFilter,
    ) {
      got.push('purge');
      return { count: (await where.filter(POSTS)).length };
    }
    @Can('post', 'update') @OnMessage(wire, 'update') update(@Payload() changes: object) {
      take(changes);
      return { ...FIRST, ...changes };
    }
    @Can('post', 'create') @OnMessage(wire, 'create') create(changes: object) {
      take(changes);
      return {};
    }
    @Can('shelf', 'read')
    @Can('book', 'update')
    @Serves(false)
    @Changes('book')
    @OnMessage(wire, 'shelve')
    shelve(@Payload() changes: object) {
      take(changes);
      return {};
    }
    @Can('folder', 'update')
    @Can('post', 'create')
    @Serves('post')
    @Changes('post')
    @OnMessage(wire, 'file')
    file(@Payload() changes: object) {
      take(changes);
      return {};
    }
  }
  @Controller()
  class Scoped {
    constructor(readonly perMessage: PerMessage) {}
    @Can('post', 'update') @OnMessage(wire, 'scoped') update(@Payload() changes: object) {
      take(changes);
      return FIRST;
    }
  }
  return [Posts, Scoped];
}

/** Every value of a gRPC stream. */
const valuesOf = (call: any) => answerTo(call.toArray());

function metadataFor(caller: object): Metadata {
  const metadata = new Metadata();
  metadata.set('authorization', `Bearer ${tokenFor(caller)}`);
  return metadata;
}

describe.each(
  LOCAL_WIRES.flatMap((wire) => [
    [wire, 'alone', undefined] as const,
    [wire, 'in a hybrid app', plainHybrid] as const,
  ]),
)('messages on %s, %s', (wire, _name, hybrid) => {
  let service: TestService;
  beforeAll(async () => {
    const providers = [PerMessage, ShelfPolicy, BookPolicy, ...POLICIES];
    service = await startService(wire, { controllers: controllersOn(wire), providers, hybrid });
  });

  it('cuts a reply for each caller', async () => {
    expect(await service.send('read', { id: 1 }, ann)).toEqual({ reply: OWN });
    expect(await service.send('read', { id: 1 }, bob)).toEqual({ reply: OPEN });
    expect(await service.send('read', { id: 1 })).toEqual({ reply: OPEN });
  });

  it('gives each caller their rows, in a page and one by one', async () => {
    expect(await service.send('page', {}, bob)).toEqual({
      reply: { items: [OPEN, BOBS], total: 2 },
    });
    const { client } = service.wire;
    const each =
      wire === 'grpc'
        ? client.eachStream({}, metadataFor(bob)).toArray()
        : lastValueFrom(
            client.send(patternOn(wire, 'eachStream'), { token: tokenFor(bob) }).pipe(toArray()),
          );
    expect(await each).toEqual([OPEN, BOBS]);
  });

  it('sends no list that was not filtered, and no page with no at', async () => {
    expect((await service.send('forgot', {}, ann)).code).toBe('list_unfiltered');
    expect((await service.send('untold', {}, ann)).code).toBe('answer_unreadable');
  });

  it('lets into a list only a caller for whom some row could pass', async () => {
    expect((await service.send('purge')).code).toBe('credentials_missing');
    expect([(await service.send('purge', {}, ann)).code, got]).toEqual(['forbidden', []]);
    expect(await service.send('purge', {}, admin)).toEqual({ reply: { count: 3 } });
  });

  it('takes the id and the credential for no changes', async () => {
    const answer = await service.send('update', { id: 1, title: 'a', locked: false }, ann);
    expect([answer, got]).toEqual([{ reply: { ...OWN, title: 'a' } }, [{ id: 1, title: 'a' }]]);
  });

  it.each<[string, object]>([
    ['update', { id: 1, authorId: 'bob' }],
    ['update', { id: 1, folderId: 'bob-f' }],
    ['scoped', { id: 1, locked: true }],
    ['create', { id: 3, title: 'a' }],
  ])('refuses %s with %j', async (pattern, payload) => {
    const { code } = await service.send(pattern, payload, ann);
    expect([code, got]).toEqual(['field_forbidden', []]);
  });

  it(`does not take a new row's id for that of another resource`, async () => {
    const { code } = await service.send('file', { id: 'ann-f', folderId: 'ann-f' }, ann);
    expect([code, got]).toEqual(['field_forbidden', []]);
    await service.send('file', { folderId: 'ann-f', title: 'a' }, ann);
    expect(got).toEqual([{ folderId: 'ann-f', title: 'a' }]);
  });

  it(`holds another resource's id to the rule that it has as a field`, async () => {
    const { code } = await service.send('shelve', { bookId: 1, shelfId: 'bob' }, ann);
    expect([code, got]).toEqual(['field_forbidden', []]);
    await service.send('shelve', { bookId: 1, shelfId: 'ann' }, ann);
    expect(got).toEqual([{ bookId: 1, shelfId: 'ann' }]);
  });

  it('does not let a second id through where the rule loads nothing', async () => {
    const { code } = await service.send('update', { postId: 1, id: 99 }, admin);
    expect([code, got]).toEqual([expect.any(String), []]);
  });

  it('cuts the reply of a request-scoped controller', async () => {
    expect(await service.send('scoped', { id: 1, title: 'a' }, admin)).toEqual({ reply: OPEN });
  });
});

it('checks the payload of an event', async () => {
  @Controller()
  class Events {
    @Can('post', 'update') @OnEvent('tcp', 'changed') changed(@Payload() changes: object) {
      take(changes);
    }
  }
  const service = await startService('tcp', { controllers: [Events], providers: POLICIES });
  await service.emit('changed', { id: 1, locked: true }, ann);
  await service.emit('changed', { id: 1, title: 'a' }, ann);
  await until(() => got.length > 0 && service.logs.join().includes('field_forbidden'));
  expect(got).toEqual([{ id: 1, title: 'a' }]);
});

describe('a gRPC request stream', () => {
  it('has each value of its answer cut', async () => {
    @Controller()
    class Duplex {
      @CanList('post', 'read') @Changes(false) @GrpcStreamMethod('Rpc', 'findStream') find(
        @Payload() asked: Observable<{ id: number }>,
        @Where() where: ListFilter,
      ) {
        return asked.pipe(
          concatMap(({ id }) => where.filter(POSTS.filter((post) => post.id === id))),
          mergeAll(),
        );
      }
      @CanList('post', 'read') @GrpcMethod('Rpc', 'forgotStream') forgot(@Where() _: ListFilter) {
        return from(POSTS);
      }
    }
    const { wire } = await startService('grpc', { controllers: [Duplex], providers: POLICIES });
    const call = wire.client.findStream(metadataFor(bob));
    for (const { id } of POSTS) call.write({ id });
    expect(await valuesOf(call.end())).toEqual({ reply: [OPEN, BOBS] });
    const forgot = await valuesOf(wire.client.forgotStream({}, metadataFor(bob)));
    expect(forgot.code).toBe('list_unfiltered');
  });

  it('stops start-up until it says that it is not checked, and a raw call that it is not cut and no list', async () => {
    @Controller()
    class Unchecked {
      @Can('post', 'create') @GrpcStreamMethod('Rpc', 'many') many() {}
      @Can('post', 'create') @Changes(false) @GrpcStreamCall('Rpc', 'raw') raw() {}
      @CanList('post', 'read') @Serves(false) @Changes(false) @GrpcStreamCall('Rpc', 'list') list(
        @Where() _where: ListFilter,
      ) {}
    }
    await expect(
      startService('grpc', { controllers: [Unchecked], providers: POLICIES }),
    ).rejects.toMatchObject({
      problems: [
        expect.stringMatching(/^Unchecked.many: .*@Changes\(false\)/),
        expect.stringMatching(/^Unchecked.raw: .*@Serves\(false\)/),
        expect.stringMatching(/^Unchecked.list: it sends its answer itself, so @CanList cannot/),
      ],
    });
  });
});
