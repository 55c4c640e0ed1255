import { Body, Controller, DefaultValuePipe, Delete, Patch, Post, Query } from '@nestjs/common';
import { createParamDecorator, ValidationPipe } from '@nestjs/common';
import { Args, Field, InputType, Int, Mutation, Query as Root, Resolver } from '@nestjs/graphql';
import { Payload } from '@nestjs/microservices';
import { MessageBody, SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Transform } from 'class-transformer';
import { Allow as Accept } from 'class-validator';
import { after, Allow, anyOf, AuthzService, byField, Can, can, CanList } from 'nestjs-authz';
import { Changes, is, type ListFilter, Policy, Public, Resource, role } from 'nestjs-authz';
import { Serves, through, Where } from 'nestjs-authz';
import { PLATFORMS, startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { DRIVERS, startGraphql } from '../../harness/graphql.js';
import { LOCAL_WIRES, OnMessage, startService } from '../../harness/rpc.js';
import { SOCKET_LIBRARIES, startSocketApp } from '../../harness/websocket.js';
import { admin, ann, ISSUES, POLICIES } from './projects.js';

const got: unknown[] = [];
const take = (value: any) => (got.push(JSON.parse(JSON.stringify(value))), 'done');
const idsOf = (issues: { id: number }[]) => issues.map(({ id }) => id);
beforeEach(() => void (got.length = 0));

const piped = new ValidationPipe({ transform: true });
class Unlocking {
  @Accept() title?: string;
  @Accept() locked = false;
}
class Promoting {
  @Accept() @Transform(({ value }) => (value === 'submitted' ? 'approved' : value)) status?: string;
}

@Controller()
class Issues {
  @Can('issue', 'update') @Patch('issues/:id') update(@Body() body: object) {
    take(body);
  }
  @Can('issue', 'create') @Post('issues') create(@Body() body: object) {
    take(body);
  }
  @CanList('issue', 'update') @Patch('all') all(@Where() where: ListFilter, @Body() body: object) {
    take(body);
    return where.filter([]);
  }
  @Can('issue', 'update', { ids: 'ids' }) @Delete('issues') remove(@Resource() issues: any[]) {
    take(idsOf(issues));
  }
  @Can('issue', 'update', { ids: 'ids' }) @Delete('by-body') byBody(@Body('ids') ids: unknown) {
    take(ids);
  }
  @Can('issue', 'update', { ids: 'ids' }) @Delete('by-query') byQuery(@Query() query: object) {
    take(query);
  }
  @Allow(anyOf(role('admin'), can('issue', 'update', { ids: ({ body }: any) => body.chosen })))
  @Post('chosen')
  chosen(@Body() body: object) {
    take(body);
  }
  @Can('issue', 'update', { id: ({ body }: any) => body.issueId }) @Post('by-id') byId(
    @Body() body: object,
  ) {
    take(body);
  }
  @Can('issue', 'update') @Patch('default/:id') withDefault(@Body(piped) body: Unlocking) {
    take(body);
  }
  @Can('issue', 'create') @Post('default') createWithDefault(@Body(piped) body: Unlocking) {
    take(body);
  }
  @Can('issue', 'update') @Patch('converted/:id') converted(@Body(piped) body: Promoting) {
    take(body);
  }
  @Can('issue', 'update') @Patch('field/:id') field(
    @Body('locked', new DefaultValuePipe(false)) locked: boolean,
  ) {
    take({ locked });
  }
}

/** What the handler got; else the denial, having checked that the handler did not run. */
async function outcome(sent: PromiseLike<{ status: number; body: any }>) {
  const { status, body } = await sent;
  if (status < 300) return got.pop();
  expect(got).toEqual([]);
  return body.fields ? `refused ${body.fields}` : status;
}

const SAME = Symbol('as it was sent');

describe.each(PLATFORMS)('on %s', (platform) => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ platform, controllers: [Issues], providers: POLICIES });
  });
  const answers = async (route: string, caller: object, body: any, expected: unknown) => {
    const wanted = expected === SAME ? body : expected;
    expect(await outcome(app.send(route, caller).send(body))).toEqual(wanted);
  };
  type Case = [string, object, object | undefined, unknown];

  it.each<Case>([
    ['PATCH /issues/1', ann, { status: 'submitted' }, SAME],
    ['PATCH /issues/1', ann, { status: 'approved' }, 'refused status'],
    ['PATCH /issues/1', admin, { status: 'approved' }, SAME],
    ['PATCH /issues/1', ann, { status: ['draft', 'approved'] }, 'refused status'],
    ['PATCH /issues/3', ann, { status: 'approved', title: 'a' }, { title: 'a' }],
    ['PATCH /issues/1', ann, { authorId: 'ann' }, SAME],
    ['PATCH /issues/1', ann, { authorId: 'bob' }, 'refused authorId'],
    ['PATCH /issues/1', ann, { cost: 5 }, SAME],
    ['PATCH /issues/1', ann, { cost: 5, projectId: 2 }, 'refused cost,projectId'],
    ['PATCH /issues/1', ann, [{ status: 'draft' }, { status: 'approved' }], 'refused status'],
    ['POST /issues', ann, { cost: 5, projectId: 1 }, SAME],
    ['POST /issues', ann, { cost: 5, projectId: 2 }, 'refused cost,projectId'],
    ['POST /issues', ann, { cost: 5 }, 'refused cost'],
    ['POST /issues', ann, { cost: 5, project: { leadId: 'ann' } }, 'refused project,cost'],
    ['PATCH /all', ann, { status: 'draft' }, SAME],
    ['PATCH /all', ann, { status: 'approved' }, 'refused status'],
    ['PATCH /all', ann, { cost: 5 }, 'refused cost'],
  ])('after: %s by %j with %j', answers);

  it.each<Case>([
    ['PATCH /issues/1', ann, { tagIds: [] }, SAME],
    ['PATCH /issues/1', ann, { tagIds: ['ann1', 'ann2'] }, SAME],
    ['PATCH /issues/1', ann, { tagIds: ['ann1', 'bob1'] }, 'refused tagIds'],
    ['PATCH /issues/1', ann, { pinIds: [] }, 'refused pinIds'],
    ['POST /by-id', ann, { issueId: 1, title: 'a' }, SAME],
    ['POST /by-id', ann, { issueId: 2 }, 403],
    ['POST /by-id', ann, { issueId: 1, rank: 1 }, 'refused rank'],
  ])('keys: %s by %j with %j', answers);

  it.each<Case>([
    ['DELETE /issues', ann, { ids: [3, 1] }, [3, 1]],
    ['DELETE /issues?ids=1&ids=3', ann, undefined, [1, 3]],
    ['DELETE /issues?ids=1,3', ann, undefined, [1, 3]],
    ['DELETE /issues?ids=1,2', ann, undefined, 403],
    ['DELETE /issues', ann, { ids: [1, 2] }, 403],
    ['DELETE /issues', admin, { ids: [1, 2] }, [1, 2]],
    ['DELETE /issues', ann, { ids: [2, 9] }, 404],
    ['DELETE /issues?ids=1', ann, { ids: [2] }, 400],
    ...[undefined, [], 1, '1', [1, null], [[1]], [{ id: 1 }], { 0: 1 }].map((ids): Case => {
      return ['DELETE /issues', admin, { ids }, 400];
    }),
    ['DELETE /by-body', ann, { ids: [1] }, [1]],
    ['DELETE /by-body?ids=1', ann, undefined, 400],
    ['DELETE /by-query?ids=1', ann, undefined, { ids: '1' }],
    ['DELETE /by-query', ann, { ids: [1] }, 400],
    ['POST /chosen', ann, { chosen: [1, 3], title: 'a' }, SAME],
    ['POST /chosen', ann, { chosen: [1, 2] }, 403],
    ['POST /chosen', ann, { chosen: [1, 3], locked: false }, 'refused locked'],
  ])('ids: %s by %j with %j', answers);

  it.each<Case>([
    ['PATCH /default/1', ann, { title: 'a' }, 'refused locked'],
    ['PATCH /default/1', ann, { title: 'a', locked: true }, 'refused locked'],
    ['PATCH /default/1', ann, undefined, 'refused locked'],
    ['PATCH /default/3', ann, { title: 'a' }, { title: 'a' }],
    ['PATCH /default/1', admin, { title: 'a' }, { title: 'a', locked: false }],
    ['POST /default', ann, { title: 'a' }, { title: 'a', locked: false }],
    ['PATCH /converted/1', ann, { status: 'draft' }, SAME],
    ['PATCH /converted/1', ann, { status: 'submitted' }, 'refused status'],
    ['PATCH /field/1', ann, {}, 'refused locked'],
    ['PATCH /field/3', ann, {}, {}],
    ['PATCH /field/1', admin, {}, { locked: false }],
  ])('pipes: %s by %j with %j', answers);

  it('names the limit that a call is past', async () => {
    const many = (length: number) => Array.from({ length }, (_none, at) => `ann${at}`);
    const removal = await app.send('DELETE /issues', admin).send({ ids: many(1001) });
    expect([removal.status, removal.body.message]).toEqual([
      400,
      `Send one list of 1 to 1000 ids of 'issue'`,
    ]);
    const tag = (length: number) => app.send('PATCH /issues/1', ann).send({ tagIds: many(length) });
    expect((await tag(1001).expect(403)).body.message).toContain('at most 1000 different ids');
    expect(got).toEqual([]);
    await tag(1000).expect(200);
  });

  it.each([
    ['issues', { stale: 1 }, `set unlistedFields: 'drop'`],
    ['issues', { tagIds: [{ id: 'ann1' }] }, `'tagIds' takes no object, such as { id }`],
    ['issues', { status: 'approved' }, 'needs role admin or after the changes: unapproved of'],
    ['default', { title: 'a' }, 'Unlocking, or a pipe, changed the body after it was checked'],
  ])('logs the cause at /%s for %j', async (path, body, cause) => {
    await app.send(`PATCH /${path}/1`, ann).send(body).expect(403);
    expect(app.logs.at(-1)).toContain(cause);
  });
});

const options = { unlistedFields: 'drop' } as const;

describe(`unlistedFields: 'drop'`, () => {
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ controllers: [Issues], providers: POLICIES, options });
  });

  it('takes a whole object back, and still refuses a listed field', async () => {
    const whole = { id: 1, locked: true, url: '/1', project: { id: 2 }, updatedAt: 'stale' };
    const put = (changes: object) =>
      outcome(app.send('PATCH /issues/1', ann).send({ ...whole, ...changes }));
    expect(await put({ title: 'a', cost: 1 })).toEqual({ title: 'a', cost: 1 });
    expect(await put({ locked: false })).toBe('refused locked');
  });

  it('keeps the ids that the guard has read', async () => {
    const sent = app.send('POST /by-id', ann).send({ issueId: 1, rank: 1 });
    expect(await outcome(sent)).toEqual({ issueId: 1 });
  });

  it('holds, with after, for the copy that a service gets', async () => {
    const authz = app.nest.get(AuthzService);
    const change = (changes: object) =>
      authz.authorizeChanges(authz.principal({ id: 'ann' }), 'issue', changes, ISSUES[1]);
    expect(await change({ status: 'submitted', rank: 1 })).toEqual({ status: 'submitted' });
    await expect(change({ status: 'approved' })).rejects.toMatchObject({ status: 403 });
  });

  it('holds for a service that ignores the copy, and saves what it passed', async () => {
    const authz = app.nest.get(AuthzService);
    const change = (changes: object) =>
      authz.authorizeChanges(authz.principal({ id: 'ann' }), 'issue', changes, ISSUES[1]);
    const passed = [{ id: 1, title: 'a', rank: 1 }, { id: 2 }];
    expect(await change(passed)).toEqual([{ title: 'a' }, {}]);
    expect(passed).toEqual([{ id: 1, title: 'a' }, {}]);
    expect(await change(Object.freeze({ id: 1, title: 'a' }))).toEqual({ title: 'a' });
    await expect(change(Object.freeze({ rank: 1 }))).rejects.toMatchObject({
      response: { fields: ['rank'] },
    });
  });
});

/** The same calls on any transport of messages. `send` gives the code of a denial, if there is one. */
async function expectWrites(send: (name: string, payload: object) => Promise<unknown>) {
  const cases: [string, object, unknown][] = [
    ['update', { id: 1, status: 'submitted', rank: 1 }, { id: 1, status: 'submitted' }],
    ['update', { id: 1, status: 'approved' }, 'field_forbidden'],
    ['default', { id: 3, title: 'a' }, { id: 3, title: 'a' }],
    ['default', { id: 1, title: 'a' }, 'field_forbidden'],
    ['remove', { ids: [3, 1] }, [3, 1]],
    ['remove', { ids: [1, 2] }, 'forbidden'],
    ['remove', { ids: [] }, 'resource_id_invalid'],
  ];
  for (const [name, payload, expected] of cases) {
    const code = await send(name, payload);
    expect([name, [...got.splice(0), ...(code ? [code] : [])]]).toEqual([name, [expected]]);
  }
}

it.each(SOCKET_LIBRARIES)('judges the messages of a gateway on %s', async (library) => {
  const reply = (data: unknown) => ({ event: 'reply', data });
  @WebSocketGateway()
  class Gateway {
    @Can('issue', 'update') @SubscribeMessage('update') update(@MessageBody() body: object) {
      return reply(take(body));
    }
    @Can('issue', 'update') @SubscribeMessage('default') unlock(
      @MessageBody(piped) body: Unlocking,
    ) {
      return reply(take(body));
    }
    @Can('issue', 'update', { ids: 'ids' }) @SubscribeMessage('remove') remove(
      @Resource() all: any,
    ) {
      return reply(take(idsOf(all)));
    }
  }
  const app = await startSocketApp(library, { providers: [Gateway, ...POLICIES], options });
  const client = app.connect(ann);
  await expectWrites(async (name, payload) => (await client.ask(name, payload)).code);
});

it('wraps the pipes only of an endpoint whose body is checked', async () => {
  const callers: string[] = [];
  const spy = createParamDecorator(() => void callers.push(String(new Error().stack)));
  @Controller()
  class Bodies {
    @Can('issue', 'update') @Patch('checked/:id') checked(@Body() _body: object, @spy() _no: any) {}
    @Public() @Patch('other') other(@Body() _body: object, @spy() _no: any) {}
  }
  const app = await startApp({ controllers: [Bodies], providers: POLICIES });
  for (const path of ['checked/1', 'other']) await app.send(`PATCH /${path}`, ann).expect(200);
  expect(callers.map((stack) => /internals.pipes/.test(stack))).toEqual([true, false]);
});

it.each(LOCAL_WIRES)('judges the messages of a microservice on %s', async (wire) => {
  const clean = ({ token: _token, ...payload }: any) => take(payload);
  @Controller()
  class Messages {
    @Can('issue', 'update') @OnMessage(wire, 'update') update(@Payload() body: object) {
      return clean(body);
    }
    @Can('issue', 'update') @OnMessage(wire, 'default') unlock(@Payload(piped) body: Unlocking) {
      return clean(body);
    }
    @Can('issue', 'update', { ids: 'ids' }) @OnMessage(wire, 'remove') remove(
      @Resource() all: any,
    ) {
      return take(idsOf(all));
    }
  }
  const spec = { controllers: [Messages], providers: POLICIES, options };
  const service = await startService(wire, spec);
  await expectWrites(async (name, payload) => (await service.send(name, payload, ann)).code);
});

it.each(DRIVERS)('judges mutations on %s', async (driver) => {
  @InputType()
  class Input {
    @Accept() @Field(() => String, { nullable: true }) status?: string;
    @Accept() locked = false;
  }
  @Serves(false)
  @Resolver()
  class Mutations {
    @Public() @Root(() => String) ping() {}
    @Can('issue', 'update') @Changes('issue', { at: 'input' }) @Mutation(() => String) update(
      @Args('id', { type: () => Int }) _id: number,
      @Args('input', { type: () => Input }, piped) input: Input,
    ) {
      return take(input);
    }
    @Can('issue', 'update', { ids: 'ids' }) @Mutation(() => String) remove(
      @Args('ids', { type: () => [Int] }) _ids: number[],
      @Resource() all: any,
    ) {
      return take(idsOf(all));
    }
  }
  const app = await startGraphql({ driver, providers: [Mutations, ...POLICIES] });
  const run = async (field: string) => {
    const { errors } = await app.ask(`mutation { ${field} }`, ann);
    return [...got.splice(0), ...(errors ? ['refused'] : [])];
  };
  expect(await run('update(id: 3, input: { status: "draft" })')).toEqual([{ status: 'draft' }]);
  expect(await run('update(id: 1, input: { status: "draft" })')).toEqual(['refused']);
  expect(await run('update(id: 3, input: { status: "other" })')).toEqual(['refused']);
  expect(await run('remove(ids: [3, 1])')).toEqual([[3, 1]]);
  expect(await run('remove(ids: [1, 2])')).toEqual(['refused']);
});

it('answers a list that holds a concealed object as one that holds a missing one', async () => {
  @Policy('issue')
  class Concealing {
    load = (id: string) => ({ 1: { readerId: 'ann' }, 2: { readerId: 'bob' } })[id];
    conceal = true;
    relations = { reader: byField('readerId'), author: byField('authorId') };
    actions = { read: is('reader'), update: is('author'), purge: role('admin') };
  }
  @Controller()
  class Lists {
    @Can('issue', 'update', { ids: 'ids' }) @Delete() remove() {}
    @Can('issue', 'purge', { ids: 'ids' }) @Delete('purge') purge() {}
  }
  const app = await startApp({ controllers: [Lists], providers: [Concealing] });
  const statuses = [];
  for (const query of ['?ids=1', '?ids=1,2', '?ids=1,9', 'purge?ids=2', 'purge?ids=9'])
    statuses.push(await app.status(`DELETE /${query}`, ann));
  expect(statuses).toEqual([403, 404, 404, 403, 403]);
});

it.each([
  ['no fields', undefined],
  [
    'no keys',
    new Map(
      Object.entries({
        projectId: { kind: 'column' },
        project: { kind: 'relation' },
        cost: { kind: 'column' },
      }),
    ),
  ],
])(
  'does not take the old parent for the new one, with a source that tells %s',
  async (_name, fields) => {
    @Policy('issue')
    class OwnSource {
      source = () => ({
        primaryKey: 'id',
        load: async () => undefined,
        // The stored issue is in a project that Ann leads.
        matching: async (objects: object[]) => objects.map(() => true),
        filter: () => undefined,
        fields: (path: string[]) => (path.length === 0 ? fields : undefined),
      });
      fields = { write: ['projectId', { cost: after(through('project', is('lead'))) }] };
    }
    const authz = (await startApp({ providers: [POLICIES[0]!, OwnSource] })).nest.get(AuthzService);
    const change = (changes: object) =>
      authz.authorizeChanges(authz.principal({ id: 'ann' }), 'issue', changes, { id: 1 });
    expect(await change({ cost: 1 })).toEqual({ cost: 1 });
    await expect(change({ cost: 1, projectId: 2 })).rejects.toMatchObject({ status: 403 });
  },
);

describe('start-up', () => {
  const changed = after(role('a'));
  const policyWith = (members: object) => {
    @Policy('note')
    class NotePolicy {
      load = () => ({});
      constructor() {
        Object.assign(this, members);
      }
    }
    return NotePolicy;
  };

  it.each([
    [{ actions: { update: changed } }, 'only in a policy'],
    [{ fields: { read: [{ a: changed }] } }, 'only in a policy'],
    [{ fields: { write: [{ a: after(changed) }] } }, 'inside after()'],
    [{ fields: { write: [{ a: through('note', changed) }] } }, 'inside through()'],
    [{ fields: { write: [{ a: after(is('typo')) }] } }, `relation 'typo' is not defined`],
    [{ actions: { a: role('a'), b: can('note', 'a', { ids: 'ids' }) } }, 'takes no options'],
  ])('refuses the policy %j', async (members, problem) => {
    const problems = await startupProblems({ providers: [policyWith(members)] });
    expect(problems).toEqual([expect.stringContaining(problem)]);
  });

  it.each([
    [changed, `only in a policy's fields.write`],
    [can('issue', 'read', { id: 'id', ids: 'ids' }), '{ ids: name or function }'],
    [can('issue', 'read', { ids: undefined }), '{ ids: name or function }'],
  ])('refuses the endpoint rule %j', async (rule, problem) => {
    @Controller()
    class Routes {
      @Allow(rule) @Post(':id') run() {}
    }
    const problems = await startupProblems({ controllers: [Routes], providers: POLICIES });
    expect(problems).toEqual([expect.stringContaining(problem)]);
  });
});
