import {
  type CallHandler,
  Controller,
  type ExecutionContext,
  Get,
  Param,
  Req,
  Res,
  Sse,
  UseInterceptors,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { Can, CanList, Policy, Serves, signedIn, Where } from 'nestjs-authz';
import { concatMap, map, timer } from 'rxjs';
import { PLATFORMS, startApp, type TestApp } from '../../harness/app.js';

const ROW = { id: '1', secret: 'hidden' };

@Policy('post')
class Posts {
  load = () => ROW;
  actions = { read: signedIn() };
  fields = { read: ['id'] };
}

/** Sends the handler's result itself, as some typed routers do. */
const sendsItself = {
  intercept: (context: ExecutionContext, next: CallHandler) =>
    next.handle().pipe(map((answer) => void context.switchToHttp().getResponse().send(answer))),
};
const SendsItself = UseInterceptors(sendsItself);
const PassesOn = UseInterceptors({
  intercept: (_context: unknown, next: CallHandler) => next.handle(),
});

@Controller()
class Routes {
  @SendsItself @Can('post', 'read') @Get('sent/:id') sent() {
    return ROW;
  }
  @SendsItself @Can('post', 'read') @Get('text/:id') text() {
    return 'text';
  }
  @SendsItself @Can('post', 'read') @Serves(false) @Get('own/:id') own() {
    return ROW;
  }
  @PassesOn @Can('post', 'read') @Get('returned/:id') returned() {
    return ROW;
  }
  @SendsItself @CanList('post', 'read') @Serves(false) @Get('list/:how') list(
    @Where() where: any,
    @Param('how') how: string,
  ) {
    return how === 'filtered' ? where.filter([ROW]) : [ROW];
  }
}

/** The ways in which a handler may write rows itself. */
const WRITERS: Record<string, (response: any, rows: object[]) => unknown> = {
  json: (response, rows) => response.send(rows),
  csv: (response, rows) => response.type('text/csv').send(rows.flatMap(Object.values).join()),
  head: (response, rows) =>
    (response.raw ?? response)
      .writeHead(200, ['Content-Type', 'application/json'])
      .end(JSON.stringify(rows)),
};
const rowsOf = (where: any, how: string) => (how === 'filtered' ? where.filter([ROW]) : [ROW]);

@Controller()
class Writing {
  @CanList('post', 'read') @Serves(false) @Get('res/:writer/:how') async res(
    @Where() where: any,
    @Param() { writer, how }: any,
    @Res() response: object,
  ) {
    WRITERS[writer]!(response, await rowsOf(where, how));
  }
  @CanList('post', 'read') @Serves(false) @Get('passthrough/:writer/:how') async passthrough(
    @Where() where: any,
    @Param() { writer, how }: any,
    @Res({ passthrough: true }) response: object,
  ) {
    WRITERS[writer]!(response, await rowsOf(where, how));
  }
  @Can('post', 'read') @Get('uncut/:writer/:id') uncut(
    @Param('writer') writer: string,
    @Res({ passthrough: true }) response: object,
  ) {
    WRITERS[writer]!(response, [ROW]);
  }
  @Can('post', 'read') @Get('request/:id') request(@Req() request: any) {
    request.res.json(ROW);
  }
  @CanList('post', 'read') @Serves(false) @Get('error') async error(
    @Where() _where: any,
    @Res() response: any,
  ) {
    await response.status(400).send({ message: 'No such page' });
  }
  @CanList('post', 'read') @Serves(false) @Sse('events') events(@Where() where: any) {
    return timer(10).pipe(concatMap(async () => ({ data: await where.filter([ROW]) })));
  }
}

@Controller()
class Plain {
  @Can('post', 'read') @Get(':id') read() {
    return ROW;
  }
}

describe.each(PLATFORMS)('an answer that is written to the response on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({
      platform,
      controllers: [Routes, Writing],
      providers: [Posts],
      // With a hook that waits, Fastify writes after the handler has returned. Fastify 4 then
      // throws for Nest's second send, with this package or without it.
      beforeInit: (nest) =>
        platform === 'fastify' &&
        process.env.NEST_MAJOR !== '10' &&
        void nest
          .getHttpAdapter()
          .getInstance()
          .addHook('onSend', () => new Promise((done) => setImmediate(done))),
    });
  });
  async function refusal(route: string, at = app): Promise<string> {
    const { body, text } = await at.send(route, {}).expect(500);
    expect(text).not.toContain('hidden');
    return body.code;
  }

  it('is not sent by an interceptor where it should have been cut', async () => {
    expect(await refusal('GET /sent/1')).toBe('answer_unreadable');
    await app.send('GET /text/1', {}).expect(200, 'text');
    await app.send('GET /own/1', {}).expect(200, ROW);
    await app.send('GET /returned/1', {}).expect(200, { id: '1' });
  });

  it('is not sent by a global interceptor either', async () => {
    const providers = [Posts, { provide: APP_INTERCEPTOR, useValue: sendsItself }];
    const global = await startApp({ platform, controllers: [Plain], providers });
    expect(await refusal('GET /1', global)).toBe('answer_unreadable');
  });

  it('is not sent by an interceptor where a list was not filtered', async () => {
    expect(await refusal('GET /list/whole')).toBe('list_unfiltered');
    await app.send('GET /list/filtered', {}).expect(200, [ROW]);
  });

  it('is not sent by the handler where it should have been cut, unless it is text', async () => {
    expect(await refusal('GET /uncut/json/1')).toBe('answer_unreadable');
    expect(await refusal('GET /uncut/head/1')).toBe('answer_unreadable');
    if (platform === 'express') expect(await refusal('GET /request/1')).toBe('answer_unreadable');
    await app.send('GET /uncut/csv/1', {}).expect(200, '1,hidden');
  });

  it.each(
    ['res', 'passthrough'].flatMap((way) => Object.keys(WRITERS).map((one) => `${way}/${one}`)),
  )('is sent by the handler of a list only once it has used its filter: %s', async (path) => {
    expect(await refusal(`GET /${path}/whole`)).toBe('list_unfiltered');
    expect((await app.send(`GET /${path}/filtered`, {}).expect(200)).text).toContain('hidden');
  });

  it('may be an error, or the head of an event stream, before the filter is used', async () => {
    await app.send('GET /error', {}).expect(400, { message: 'No such page' });
    expect((await app.send('GET /events', {}).expect(200)).text).toContain(JSON.stringify([ROW]));
  });
});
