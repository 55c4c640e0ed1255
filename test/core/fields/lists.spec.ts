import { Controller, Delete, Get, Sse } from '@nestjs/common';
import { Authenticated, Can, CanList, type ListFilter, Serves, Where } from 'nestjs-authz';
import { from, map, mergeAll } from 'rxjs';
import { PLATFORMS, startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { admin, ann, bob, POLICIES, POSTS } from './blog.js';

@Controller()
class Posts {
  @CanList('post', 'read') @Get() list(@Where() where: ListFilter) {
    return where.filter(POSTS);
  }
  @CanList('post', 'purge') @Serves(false) @Delete() purge(@Where() where: ListFilter) {
    return where.condition;
  }
  @CanList('post', 'read') @Get('forgot') forgot(@Where() _where: ListFilter) {
    return POSTS;
  }
  @CanList('post', 'update') @Delete('forgot') silent(@Where() _where: ListFilter) {}
  @CanList('post', 'read') @Get('empty') empty(@Where() _where: ListFilter) {
    return [];
  }
  @CanList('post', 'read') @Get('query') query(@Where() where: ListFilter) {
    return where();
  }
  @CanList('post', 'read') @Get('page') async page(@Where() where: ListFilter) {
    return { items: await where.filter(POSTS) };
  }
  @CanList('post', 'read') @Serves('post', { at: 'items' }) @Get('told') async told(
    @Where() where: ListFilter,
  ) {
    return { items: await where.filter(POSTS), next: 2 };
  }
  @CanList('post', 'read') @Sse('events') events(@Where() where: ListFilter) {
    return from(where.filter(POSTS)).pipe(
      mergeAll(),
      map((data) => ({ data })),
    );
  }
  @Can('folder', 'update') @CanList('post', 'read') @Get('folders/:folderId/posts') inFolder(
    @Where() where: ListFilter,
  ) {
    return where.filter(POSTS);
  }
}

const FIRST = { id: 1, title: 'One', locked: false };

describe.each(PLATFORMS)('@CanList on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ platform, controllers: [Posts], providers: POLICIES });
  });
  const ids = async (route: string, caller?: object) =>
    (await app.send(route, caller).expect(200)).body.map(({ id }: any) => id);

  it('gives each caller their rows, cut to their fields', async () => {
    await app.send('GET /').expect(200, [FIRST]);
    expect(await ids('GET /', ann)).toEqual([1, 2]);
    expect(await ids('GET /', bob)).toEqual([1, 3]);
    expect(await ids('GET /', admin)).toEqual([1, 2, 3]);
    expect((await app.send('GET /events').expect(200)).text.match(/^data.*/gm)).toEqual([
      `data: ${JSON.stringify(FIRST)}`,
    ]);
  });

  it('lets in only a caller for whom some row could pass', async () => {
    expect(await app.status('DELETE /')).toBe(401);
    expect(await app.status('DELETE /', ann)).toBe(403);
    await app.send('DELETE /', admin).expect(200, { kind: 'all' });
  });

  it('keeps the rule of another resource beside it', async () => {
    expect(await ids('GET /folders/ann-f/posts', ann)).toEqual([1, 2]);
    expect(await app.status('GET /folders/ann-f/posts', bob)).toBe(403);
    expect(await app.status('GET /folders/ann-f/posts')).toBe(401);
  });

  it('sends no answer of a handler that did not filter', async () => {
    for (const route of ['GET /forgot', 'DELETE /forgot']) {
      const { body, text } = await app.send(route, ann).expect(500);
      expect([body.code, text.includes('Three')]).toEqual(['list_unfiltered', false]);
    }
    await app.send('GET /empty', ann).expect(200, []);
  });

  it('names the fix for a page with no at, and for where() with no source', async () => {
    expect((await app.send('GET /page').expect(500)).body.message).toContain(`{ at: 'items' }`);
    await app.send('GET /told').expect(200, { items: [FIRST], next: 2 });
    await app.send('GET /query').expect(500);
    expect(app.logs.join()).toContain('where() needs a source()');
  });
});

it('refuses to start with only one of @CanList and @Where', async () => {
  @Controller()
  class Halves {
    @CanList('post', 'read') @Get('a') list() {}
    @Authenticated() @Get('b') where(@Where() _where: ListFilter) {}
  }
  expect(await startupProblems({ controllers: [Halves], providers: POLICIES })).toEqual([
    expect.stringMatching(/^Halves.list: @CanList filters nothing by itself/),
    expect.stringMatching(/^Halves.where: @Where\(\) needs a @CanList/),
  ]);
});
