import { Controller, Get, Inject, Injectable, Scope } from '@nestjs/common';
import { Payload } from '@nestjs/microservices';
import {
  Allow,
  Authenticated,
  AuthUnavailableError,
  AuthzService,
  byField,
  check,
  CurrentPrincipal,
  CurrentUser,
  forwardToken,
  OptionalAuth,
  type Principal,
  Public,
  relation,
  Relations,
  RelationsOf,
  Resource,
  role,
  Roles,
} from 'nestjs-authz';
import {
  answerTo,
  OnEvent,
  OnMessage,
  patternOn,
  plainHybrid,
  startService,
  type TestService,
  until,
  type WireName,
} from './rpc.js';
import { startApp } from './app.js';
import { secondsFromNow, tokenFor } from './tokens.js';

const POSTS: Record<string, object> = {
  1: { title: 'One', authorId: 'ann' },
  2: { title: 'Two', authorId: 'bob' },
};

@RelationsOf('post')
class PostRelations {
  async load(id: string) {
    if (id === 'outage') throw new AuthUnavailableError();
    if (id === 'broken') throw new Error('The database is down');
    return POSTS[id];
  }
  relations = { author: byField('authorId') };
}

const ann = { sub: 'ann' };
const admin = { sub: 'root', roles: ['admin'] };
const GRPC_STATUS: Record<number, number> = { 400: 3, 401: 16, 403: 7, 404: 5, 500: 13, 503: 14 };

/** What must hold on every microservice transport, alone and in a hybrid app. */
export function describeWire(wire: WireName): void {
  const ran: string[] = [];
  const run = (name: string, reply: object = {}) => (ran.push(name), reply);
  let checks = 0;

  @Controller()
  class Posts {
    constructor(@Inject(AuthzService) private readonly authz: AuthzService) {}

    @Public() @OnMessage(wire, 'open') open() {
      return run('open');
    }
    @OnMessage(wire, 'undeclared') undeclared() {
      return run('undeclared');
    }
    @OptionalAuth() @OnMessage(wire, 'optional') optional(@CurrentUser('id') id?: string) {
      return run('optional', { id });
    }
    @Roles('admin') @OnMessage(wire, 'admin') admin(...args: unknown[]) {
      return run('admin', { payload: args[0] });
    }
    @Relations('post', 'author') @OnMessage(wire, 'edit') edit(
      @Resource() post: object,
      @CurrentUser('id') id: string,
      @Payload('title') title: string,
    ) {
      return run('edit', { post, id, title });
    }
    @Allow(check('counted', () => ++checks > 0)) @OnMessage(wire, 'counted') counted() {
      return run('counted');
    }
    @Authenticated() @OnMessage(wire, 'inner') async inner(@CurrentPrincipal() who: Principal) {
      await this.authz.authorize(who, role('admin'));
      return {};
    }
  }

  @Injectable({ scope: Scope.REQUEST })
  class PerMessage {}

  @Controller()
  class Scoped {
    constructor(@Inject(PerMessage) readonly state: PerMessage) {}
    @Roles('admin') @OnMessage(wire, 'scoped') scoped(@CurrentUser('id') id: string) {
      return run('scoped', { id });
    }
  }

  @Controller()
  class Events {
    @Roles('admin') @OnEvent(wire, 'purged') purged() {
      run('purged');
    }
    @Allow(relation('post', 'author', { id: 'from' })) @OnEvent(wire, 'moved') from(
      @Resource() post: any,
    ) {
      run(`from ${post.title}`);
    }
    @Authenticated() @OnEvent(wire, 'moved') to(@Resource('post') post: any) {
      run(`to ${post.title}`);
    }
    @Public() @OnEvent(wire, 'moved') count(@CurrentUser('id') id?: string) {
      run(`count ${id}`);
    }
  }

  describe.each([
    ['alone', undefined],
    ['hybrid', plainHybrid],
  ])(`${wire}, %s`, (_name, hybrid) => {
    let service: TestService;
    beforeAll(async () => {
      service = await startService(wire, {
        controllers: [Posts, Scoped, ...(wire === 'grpc' ? [] : [Events])],
        providers: [PostRelations, PerMessage],
        hybrid,
      });
      // NATS takes a subscription in the background.
      await until(async () => (await service.send('open')).reply);
    });
    beforeEach(() => void (ran.length = checks = service.logs.length = 0));
    afterAll(() => service.close());

    it.each([
      ['open', {}, undefined, {}],
      ['open', {}, 'not a token', {}],
      ['optional', {}, undefined, {}],
      ['optional', {}, ann, { id: 'ann' }],
      ['admin', { n: 1 }, admin, { payload: { n: 1 } }],
      ['scoped', {}, admin, { id: 'root' }],
      ['edit', { id: 1, title: 'New' }, ann, { post: POSTS[1], id: 'ann', title: 'New' }],
      ['edit', { postId: '1' }, ann, { post: POSTS[1] }],
    ])('serves %s %j to %j', async (name, payload, caller, reply) => {
      expect(await service.send(name, payload, caller)).toMatchObject({ reply });
      expect(ran).toEqual([name]);
    });

    it.each([
      ['admin', {}, undefined, 401, 'credentials_missing'],
      ['admin', {}, 'a.b.c', 401, 'credentials_invalid'],
      ['admin', { token: { roles: ['admin'] } }, undefined, 401, 'credentials_invalid'],
      ['admin', { user: admin, headers: {}, metadata: {} }, undefined, 401, 'credentials_missing'],
      ['admin', {}, { ...admin, exp: secondsFromNow(-600) }, 401, 'token_expired'],
      ['optional', {}, 'a.b.c', 401, 'credentials_invalid'],
      ['admin', {}, ann, 403, 'forbidden'],
      ['scoped', {}, ann, 403, 'forbidden'],
      ['inner', {}, ann, 403, 'forbidden'],
      ['edit', { id: 2 }, ann, 403, 'forbidden'],
      ['edit', { id: 3 }, ann, 404, 'resource_not_found'],
      ['edit', { id: { $ne: 0 } }, ann, 400, 'resource_id_invalid'],
      ['edit', { id: 2, postId: 1 }, ann, 400, 'resource_id_invalid'],
      ['edit', { id: 'outage' }, ann, 503, 'auth_unavailable'],
      ['undeclared', {}, undefined, 401, 'credentials_missing'],
      ['undeclared', {}, admin, 500, 'endpoint_undeclared'],
    ])('denies %s %j to %j with %i %s', async (name, payload, caller, status, code) => {
      const error = wire === 'grpc' ? { code: GRPC_STATUS[status] } : { statusCode: status, code };
      expect(await service.send(name, payload, caller)).toMatchObject({ code, error });
      expect(ran).toEqual([]);
    });

    it.each([[7], ['text'], [[1]]])('denies the bare payload %j', async (payload) => {
      expect((await service.send('admin', payload)).code).toBe('credentials_missing');
    });

    it("leaves a loader's own error to Nest", async () => {
      const { error } = await service.send('edit', { id: 'broken' }, ann);
      expect(error.message).toContain('Internal server error');
      expect(ran).toEqual([]);
    });

    it('evaluates a rule once', async () => {
      await service.send('counted', {}, ann);
      expect({ checks, ran }).toEqual({ checks: 1, ran: ['counted'] });
    });

    it('falls back on the payload field', async () => {
      expect((await service.send('optional', { token: tokenFor(ann) })).reply).toEqual({
        id: 'ann',
      });
    });

    if (wire !== 'grpc') {
      it('warns of a denied event, and runs only the allowed one', async () => {
        const token = tokenFor(ann);
        await service.emit('purged', {}, token);
        await service.emit('purged', {}, admin);
        const warning = /^warn: Events.purged denied to 'ann': forbidden/;
        await until(() => ran.length > 0 && service.logs.some((line) => warning.test(line)));
        expect(ran).toEqual(['purged']);
        expect(service.logs.join()).not.toContain(token);
      });

      it('gives each handler of one event its own caller and resource', async () => {
        await service.emit('moved', { from: 1, postId: 2 }, ann);
        await until(() => ran.length === 3);
        expect(ran.sort()).toEqual(['count undefined', 'from One', 'to Two']);
      });

      it('gives each handler of one event its own decision', async () => {
        await service.emit('moved', { from: 2, postId: 1 }, ann);
        await until(() => ran.length === 2 && service.logs.join().includes('Events.from denied'));
        expect(ran.sort()).toEqual(['count undefined', 'to One']);
      });
    }

    if (!hybrid) {
      it('verifies again the token that an HTTP app forwards, with its own rules', async () => {
        @Controller()
        class Gateway {
          @Authenticated() @Get() get(@CurrentPrincipal() principal: Principal) {
            const { send, headers } = service.wire;
            const pattern = patternOn(wire, 'scoped');
            return answerTo(
              headers
                ? send(pattern, {}, forwardToken(principal, headers()))
                : send(pattern, forwardToken(principal, {}, 'token')),
            ).then(({ reply, code }) => ({ reply, code }));
          }
        }
        const gateway = await startApp({ controllers: [Gateway] });
        expect((await gateway.send('GET /', admin)).body).toEqual({ reply: { id: 'root' } });
        expect((await gateway.send('GET /', ann)).body).toEqual({ code: 'forbidden' });
        await gateway.close();
      });
    }
  });
}
