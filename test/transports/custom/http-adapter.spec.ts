import { Injectable, SetMetadata } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import {
  AccessReport,
  Authenticated,
  type AuthzOptions,
  Can,
  Changes,
  Policy,
  Serves,
  signedIn,
  type TransportAdapter,
} from 'nestjs-authz';
import { createServer, type ServerResponse } from 'node:http';
import request from 'supertest';
import { startApp } from '../../harness/app.js';
import { secondsFromNow, tokenFor } from '../../harness/tokens.js';

const Queue = (name: string) => SetMetadata('queue', name);
const POST = { id: '1', title: 'Hello', secret: 'hidden' };

@Policy('post')
class PostPolicy {
  tenant = false as const;
  load = () => ({ ...POST });
  actions = { read: signedIn(), update: signedIn() };
  fields = { read: ['id', 'title'], write: ['title'] };
}

interface Job {
  headers: object;
  payload: object;
}

@Injectable()
class Handlers {
  @Can('post', 'read') returns(_job: Job) {
    return POST;
  }
  @Can('post', 'read') writes(_job: Job, response: ServerResponse) {
    response.setHeader('content-type', 'application/json').end(JSON.stringify(POST));
  }
  @Authenticated() streams(_job: Job, response: ServerResponse) {
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
  }
  @Queue('exports') @Can('post', 'read') @Serves(false) exports(_job: Job) {
    return 'exported';
  }
  @Queue('edits') @Can('post', 'update') @Serves(false) @Changes('post') edits(_job: Job) {
    return 'edited';
  }
}

const adapter: TransportAdapter = {
  type: 'http',
  read: (context) => context.getArgByIndex<Job>(0),
  endpoint: (method) => Reflect.getMetadata('queue', method),
};

async function start(level?: '0.3') {
  // The adapter names only some of the handlers.
  const options: AuthzOptions = {
    transports: [adapter],
    strict: { level, allow: ['rule_not_enforced'] },
  };
  const { nest } = await startApp({ providers: [Handlers, PostPolicy], options });
  const handlers = nest.get(Handlers);
  const bind = (name: keyof Handlers) =>
    nest.get(ExternalContextCreator).create(handlers, handlers[name] as () => unknown, name);
  return { nest, bind };
}

const job = (payload: object, claims: object = {}): Job => ({
  headers: {
    authorization: `Bearer ${tokenFor({ sub: 'ann', exp: secondsFromNow(600), ...claims })}`,
  },
  payload,
});

describe("an adapter of the type 'http'", () => {
  let app: Awaited<ReturnType<typeof start>>;
  beforeAll(async () => {
    app = await start();
  });

  /** Calls a handler as a library does that has a server of its own. */
  const serve = (name: keyof Handlers, claims?: object) => {
    const handle = app.bind(name);
    const server = createServer((_, response) => void handle(job({ id: 1 }, claims), response));
    return request(server).get('/');
  };

  it.each([[[]], [['text']], [[Object.freeze({})]]])(
    'redacts an answer where the second argument is no response (%j)',
    async (rest) => {
      const answer = await app.bind('returns')(job({ id: 1 }), ...rest);
      expect(answer).toEqual({ id: '1', title: 'Hello' });
    },
  );

  it('holds back a row that the handler writes to the response', async () => {
    const { status, body } = await serve('writes');
    expect([status, body.code]).toEqual([500, 'answer_unreadable']);
  });

  it('ends an event stream with its credential', async () => {
    const sent = serve('streams', { exp: secondsFromNow(2) }).buffer(true);
    await expect(sent).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  it('checks the payload of a named endpoint where @Changes says so', async () => {
    expect(await app.bind('exports')(job({ id: 1, format: 'pdf' }))).toBe('exported');
    expect(await app.bind('edits')(job({ id: 1, title: 'New' }))).toBe('edited');
    await expect(app.bind('edits')(job({ id: 1, secret: 'x' }))).rejects.toMatchObject({
      code: 'field_forbidden',
    });
  });

  it("is asked for @Changes under strict: '0.3' alone", async () => {
    const { problems } = await start('0.3').catch((error) => error);
    expect(
      problems.filter(
        (one: string) => one.includes('[write_unchecked]') && one.includes('Say @Changes'),
      ),
    ).toEqual([expect.stringMatching(/^Handlers.exports.*@Changes\('post'\)/)]);
    expect(app.nest.get(AccessReport).findings()).toEqual([]);
  });
});
