import { Body, Controller, Patch, type Type, ValidationPipe } from '@nestjs/common';
import { Allow } from 'class-validator';
import { Can, type FieldList, Policy, Resource, role, signedIn } from 'nestjs-authz';
import type { TestApp } from '../../harness/app.js';
import { caller, expectServed, startAt, warningsOf } from '../harness.js';

class WithDefault {
  @Allow() title?: string;
  @Allow() locked = false;
}
class WithoutDefault {
  @Allow() title?: string;
}

let post: object;

function blog(dto: Type, write: FieldList, options = {}) {
  post = { id: 1, title: 'Old', locked: true };
  @Policy('post')
  class PostPolicy {
    load = () => post;
    actions = { update: signedIn() };
    fields = { read: ['id', 'title', 'locked'], write };
  }
  const pipe = new ValidationPipe({ transform: true, expectedType: dto });
  @Controller()
  class Posts {
    @Can('post', 'update') @Patch(':id') update(
      @Resource() stored: object,
      @Body(pipe) changes: object,
    ) {
      return Object.assign(stored, JSON.parse(JSON.stringify(changes)));
    }
  }
  Reflect.defineMetadata('design:paramtypes', [Object, dto], Posts.prototype, 'update');
  return { controllers: [Posts], providers: [PostPolicy], options };
}

const retitle = (app: TestApp, more = {}) =>
  app.send('PATCH /1', caller('ann')).send({ title: 'New', ...more });
const RETITLED = { id: 1, title: 'New', locked: true };

describe(`a DTO's default on a field that only an admin may write`, () => {
  const write = ['title', { locked: role('admin') }];

  it.each([false, '0.3'] as const)('is refused under strict: %s', async (strict) => {
    const app = await startAt(blog(WithDefault, write), strict);
    expect((await retitle(app).expect(403)).body.fields).toEqual(['locked']);
    expect(app.logs.at(-1)).toContain('WithDefault');
    expect(post).toMatchObject({ title: 'Old', locked: true });
  });

  it('is served once corrected', () =>
    expectServed(blog(WithoutDefault, write), (app) => retitle(app).expect(200, RETITLED)));
});

describe(`a DTO's default on a field that is not listed`, () => {
  it('is refused as write_unchecked', async () => {
    const app = await startAt(blog(WithDefault, ['title']));
    await retitle(app).expect(403);
    expect(warningsOf(app, 'write_unchecked')).toEqual([
      expect.stringMatching(/Posts.update: WithDefault.* adds 'locked'/),
    ]);
    expect(post).toMatchObject({ title: 'Old', locked: true });
  });

  it('only warns, once, under strict: true', async () => {
    const app = await startAt(blog(WithDefault, ['title']), true);
    for (let calls = 0; calls < 2; calls++)
      await retitle(app).expect(200, { ...RETITLED, locked: false });
    expect(warningsOf(app, 'write_unchecked')).toHaveLength(1);
  });

  it('is served once corrected', () =>
    expectServed(blog(WithoutDefault, ['title']), (app) => retitle(app).expect(200, RETITLED)));
});

describe('a client that sends back a whole object', () => {
  const served = { id: 1, locked: true, url: '/1', author: { id: 7 }, updatedAt: 'stale' };

  it('is refused, and the log names the option', async () => {
    const app = await startAt(blog(WithoutDefault, ['title']));
    await retitle(app, served).expect(403);
    expect(app.logs.at(-1)).toContain(`unlistedFields: 'drop'`);
  });

  it('is served with it', () =>
    expectServed(blog(WithoutDefault, ['title'], { unlistedFields: 'drop' }), (app) =>
      retitle(app, served).expect(200, RETITLED),
    ));
});
