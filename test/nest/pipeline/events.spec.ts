import {
  Body,
  Controller,
  Delete,
  Get,
  Patch,
  Post,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import {
  anyOf,
  AuthzService,
  Can,
  can,
  CanList,
  DECISION_CHANNEL,
  type DecisionEvent,
  type ListFilter,
  platform,
  Policy,
  Resource,
  role,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { of } from 'rxjs';
import { PLATFORMS, startApp, type TestApp } from '../../harness/app.js';

const ISSUES = [
  { id: 1, orgId: 'acme', title: 'a' },
  { id: 2, orgId: 'globex', title: 'b' },
];

@Policy('issue')
class IssuePolicy {
  tenant = 'orgId';
  load = (id: string) => structuredClone(ISSUES.find((one) => one.id === Number(id)));
  actions = {
    read: anyOf(signedIn(), platform(role('support'))),
    create: signedIn(),
    update: signedIn(),
  };
  fields = { read: ['id', 'title'], write: ['title'] };
}

@Serves('issue')
@Controller()
class Issues {
  @CanList('issue', 'read') @Get('unfiltered') unfiltered(@Where() _where: ListFilter) {
    return ISSUES;
  }
  @Can('issue', 'read') @Get(':id') read(@Resource() issue: object) {
    return issue;
  }
  @Can('issue', 'create') @Post() create(@Body() _body: object) {}
  @Can('issue', 'update') @Patch(':id') update(@Body() _body: object) {}
  @Can('issue', 'update') @Delete(':id') remove(@Resource() issue: { id?: number }) {
    delete issue.id;
  }
  @Can('issue', 'update', { ids: 'ids' }) @Delete() removeAll() {}
  @Can('issue', 'read') @Get(':id/broken') broken() {
    throw new Error('broken');
  }
  @UseGuards({ canActivate: () => false }) @Can('issue', 'read') @Get(':id/shut') shut() {}
  @UseInterceptors({ intercept: () => of(ISSUES[0]) })
  @Can('issue', 'read')
  @Get(':id/cached')
  cached() {}
}

describe.each(PLATFORMS)('the one event of a call, on %s', (platform) => {
  let app: TestApp;
  const events: DecisionEvent[] = [];
  const listener = (event: unknown) => void events.push(event as DecisionEvent);
  beforeAll(async () => {
    app = await startApp({
      platform,
      controllers: [Issues],
      providers: [IssuePolicy],
      options: { tenants: { of: () => 'acme', grants: ({ id }) => (id === 'ann' ? {} : null) } },
    });
    subscribe(DECISION_CHANNEL, listener);
  });
  afterAll(() => unsubscribe(DECISION_CHANNEL, listener));
  beforeEach(() => void (events.length = 0));
  const ann = { sub: 'ann' };
  const first = { resource: 'issue', resourceId: '1', resourceTenant: 'acme' };

  it("shows support reading another tenant's row", async () => {
    await app.send('GET /2', { sub: 'sam', role: 'support' }).expect(200);
    expect(events).toEqual([
      {
        allowed: true,
        endpoint: 'Issues.read',
        transport: 'http',
        principalId: 'sam',
        resource: 'issue',
        resourceId: '2',
        resourceTenant: 'globex',
        action: 'read',
      },
    ]);
  });

  it('names the object of a denial, also one that is missing', async () => {
    await app.send('GET /2', ann).expect(404);
    await app.send('GET /9', ann).expect(404);
    expect(events).toMatchObject([
      { allowed: false, tenant: 'acme', resourceId: '2', resourceTenant: 'globex', action: 'read' },
      { allowed: false, tenant: 'acme', resourceId: '9', resourceTenant: undefined },
    ]);
  });

  it('is the denial, for a write or an answer that is refused after the guards', async () => {
    await app.send('PATCH /1', ann).send({ orgId: 'globex' }).expect(403);
    await app.send('GET /unfiltered', ann).expect(500);
    expect(events).toMatchObject([
      { allowed: false, code: 'field_forbidden', action: 'update', ...first },
      { allowed: false, code: 'list_unfiltered', action: 'read', resource: 'issue' },
    ]);
  });

  it('comes once for a call that was let in, however it ends', async () => {
    await app.send('PATCH /1', ann).send({ title: 'c' }).expect(200);
    await app.send('DELETE /1', ann).expect(200);
    await app.send('GET /1/broken', ann).expect(500);
    await app.send('GET /1/shut', ann).expect(403);
    await app.send('GET /1/cached', ann).expect(200);
    await app.send('POST /', ann).send({ title: 'c' }).expect(201);
    expect(events).toMatchObject([
      ...['update', 'remove', 'broken', 'shut', 'cached'].map((handler) => ({
        allowed: true,
        endpoint: `Issues.${handler}`,
        ...first,
      })),
      { allowed: true, action: 'create', resource: 'issue', resourceId: undefined },
    ]);
  });

  it('names each object of a call with many ids', async () => {
    await app.send('DELETE /?ids=1', ann).expect(200);
    await app.send('DELETE /?ids=1,2', ann).expect(404);
    expect(events).toMatchObject([
      { allowed: true, resourceIds: ['1'], resourceTenant: 'acme' },
      { allowed: false, resourceIds: ['1', '2'], resourceTenant: undefined },
    ]);
  });

  it('names the object for AuthzService too', async () => {
    const authz = app.nest.get(AuthzService);
    const principal = await authz.principalFor('ann', { tenant: 'acme' });
    await authz.can(principal, can('issue', 'read'), ISSUES[0]);
    await expect(authz.authorize(principal, can('issue', 'update'), ISSUES[1])).rejects.toThrow();
    expect(events).toMatchObject([
      { allowed: true, action: 'read', ...first },
      { allowed: false, action: 'update', resourceId: '2', resourceTenant: 'globex' },
    ]);
  });
});
