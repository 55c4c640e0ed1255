import { Body, Controller, Inject, Optional, Patch } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { AccessReport, Can, Policy, signedIn } from 'nestjs-authz';
import { setTimeout } from 'node:timers/promises';
import { startApp } from '../../harness/app.js';

const POST = { id: '1', title: 'Hello', secret: 'hidden' };
const FIELDS = { read: ['id', 'title'], write: ['title'] };
const saved: object[] = [];
beforeEach(() => void (saved.length = 0));

@Controller('posts')
class Posts {
  @Patch(':id') @Can('post', 'update') update(@Body() changes: object) {
    saved.push(changes);
    return POST;
  }
}

class Rules {
  load = () => ({ ...POST });
  actions = { read: signedIn(), update: signedIn() };
}

it('checks the field lists of a policy that was made after the plans', async () => {
  @Policy('post')
  class PostPolicy extends Rules {
    constructor(@Optional() @Inject('fields') fields?: object) {
      super();
      if (fields) Object.assign(this, { fields });
    }
  }
  const useFactory = async (report: AccessReport) => {
    report.endpoints();
    await setTimeout(5);
    return FIELDS;
  };
  const providers = [PostPolicy, { provide: 'fields', inject: [AccessReport], useFactory }];
  const app = await startApp({ controllers: [Posts], providers });
  const patch = (body: object) => app.send('PATCH /posts/1', { sub: 'ann' }).send(body);

  expect((await patch({ secret: 'x' })).status).toBe(403);
  expect((await patch({ title: 'New' })).body).toEqual({ id: '1', title: 'Hello' });
  expect(saved).toEqual([{ title: 'New' }]);
});

// Our inner interceptor checks the body. Here it was bound only if the app has one of its own.
it.each([
  [1, 403],
  [0, 500],
])(
  'lets no change past a field list of onModuleInit, with %i interceptors',
  async (count, refusal) => {
    @Policy('post')
    class PostPolicy extends Rules {
      onModuleInit() {
        Object.assign(this, { fields: FIELDS });
      }
    }
    const app = await startApp({
      controllers: [Posts],
      providers: [PostPolicy],
      beforeInit: (nest) => nest.get(ApplicationConfig).getGlobalInterceptors().splice(count),
    });
    const { status } = await app.send('PATCH /posts/1', { sub: 'ann' }).send({ secret: 'x' });
    expect([status, saved]).toEqual([refusal, []]);
  },
);
