import { Body, Controller, Delete, Get, Inject, Patch, type Type } from '@nestjs/common';
import { Query as Search } from '@nestjs/common';
import { Args, Field, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { anyOf, byField, Can, CanList, Changes, is, type ListFilter, Policy } from 'nestjs-authz';
import { AccessReport, Resource, role, Roles, Serves, signedIn, Where } from 'nestjs-authz';
import { PLATFORMS, startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { DRIVERS, startGraphql } from '../../harness/graphql.js';
import { LOCAL_WIRES, OnMessage, startService } from '../../harness/rpc.js';
import { reply, SOCKET_LIBRARIES, startSocketApp } from '../../harness/websocket.js';

const PROJECTS = [
  { id: 1, teamId: 'red', leadId: 'ann' },
  { id: 2, teamId: 'blue', leadId: 'bob' },
];
const ISSUES = [
  { id: 10, title: 'Ten', projectId: 1, project: PROJECTS[0] },
  { id: 20, title: 'Twenty', projectId: 2, project: PROJECTS[1] },
  { id: 30, title: 'Not loaded' },
];
let loads = 0;

@Policy('project')
class ProjectPolicy {
  load = (id: string) => PROJECTS.find((one) => String(one.id) === id);
  relations = { lead: byField('leadId') };
  actions = { update: is('lead') };
}

@Policy('issue')
class IssuePolicy {
  parents = ['projectId', { teamId: 'project.teamId' }];
  load = async (id: string) => (loads++, ISSUES.find((one) => String(one.id) === id));
  actions = { read: signedIn(), delete: role('admin') };
  fields = { write: ['title'] };
}
const providers = [ProjectPolicy, IssuePolicy];
const ann = { sub: 'ann' };
const admin = { sub: 'root', roles: ['admin'] };

describe.each(PLATFORMS)('on a route of %s', (platform) => {
  @Controller()
  class Issues {
    @Can('issue', 'read')
    @Get(['projects/:projectId/issues/:id', 'issues/:id'])
    show(@Resource() _issue: unknown) {}

    @Can('issue', 'read') @Get('teams/:teamId/projects/:projectId/issues/:id') deep() {}
    @Can('issue', 'delete') @Delete('projects/:projectId/issues/:id') remove() {}
    @Roles('admin') @Get('admin/projects/:projectId/issues/:id') staff() {}

    @Can('project', 'update')
    @Changes('issue')
    @Patch('projects/:projectId/issues/:issueId')
    edit(@Body() _changes: unknown) {}

    @CanList('issue', 'read')
    @Get('projects/:projectId/issues')
    async list(@Where() where: ListFilter) {
      return where.filter(ISSUES);
    }
  }
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ platform, providers, controllers: [Issues] });
  });

  it.each([
    ['GET /projects/1/issues/10', ann, 200],
    ['GET /projects/1/issues/20', ann, 404],
    ['GET /projects/999/issues/10', ann, 404],
    ['GET /projects/01/issues/10', ann, 404],
    ['GET /projects/1/issues/30', ann, 404],
    ['GET /issues/20', ann, 200],
    ['GET /teams/red/projects/1/issues/10', ann, 200],
    ['GET /teams/blue/projects/1/issues/10', ann, 404],
    // The rule passes without the object.
    ['DELETE /projects/1/issues/10', admin, 200],
    ['DELETE /projects/1/issues/20', admin, 404],
    ['GET /admin/projects/1/issues/10', admin, 200],
    ['GET /admin/projects/1/issues/20', admin, 404],
    // Only the route names the child.
    ['PATCH /projects/1/issues/10', ann, 200],
    ['PATCH /projects/1/issues/20', ann, 404],
    ['PATCH /projects/2/issues/20', ann, 403],
  ])('%s by %j is %i', async (route, caller, status) => {
    expect(await app.status(route, caller)).toBe(status);
  });

  it("answers for another parent's child as for a missing one", async () => {
    const other = await app.send('GET /projects/1/issues/20', ann);
    expect(other.body).toEqual((await app.send('GET /projects/1/issues/99', ann)).body);
    expect(app.logs.join('\n')).toContain(`no such issue whose 'projectId' is the projectId`);
  });

  it('loads the child once, and not for a caller whom the rule refuses', async () => {
    loads = 0;
    expect(await app.status('DELETE /projects/1/issues/20', ann)).toBe(403);
    expect(loads).toBe(0);
    expect(await app.status('GET /projects/1/issues/10', ann)).toBe(200);
    expect(loads).toBe(1);
  });

  it("leaves other parents' children out of a list", async () => {
    const idsAt = async (path: string) =>
      (await app.send(`GET ${path}`, ann)).body.map(({ id }: { id: number }) => id);
    expect(await idsAt('/projects/1/issues')).toEqual([10]);
    expect(await idsAt('/projects/2/issues')).toEqual([20]);
    expect(await idsAt('/projects/x/issues')).toEqual([]);
  });

  it('shows in the report', () => {
    const report = app.nest.get(AccessReport);
    expect(report.endpoints().find(({ handler }) => handler === 'Issues.edit')).toMatchObject({
      parents: ['issue.projectId = :projectId'],
      description: expect.stringContaining('(issue.projectId = :projectId)'),
    });
    expect(report.render('markdown')).toMatch(/parent: project.teamId = :teamId/);
  });
});

type Ask = (name: string, payload: object, caller: object) => Promise<string>;

/** The same declarations on each transport whose parameters only the call can tell. */
function describeMessages(
  title: string,
  onClass: ClassDecorator,
  on: (name: string) => MethodDecorator,
  start: (handlers: Type) => Promise<Ask>,
  wrap: (text: string) => unknown = (text) => text,
): void {
  describe(`over ${title}`, () => {
    let runs = 0;
    const serve = (text = 'served') => (runs++, wrap(text));
    @onClass
    class Handlers {
      @Can('issue', 'read') @Changes('issue') @on('edit') edit() {
        return serve();
      }
      @Can('project', 'update') @Changes(false) @Serves(false) @on('lead') lead() {
        return serve();
      }
      @Can('project', 'update') @Changes('issue') @Serves(false) @on('retitle') retitle() {
        return serve();
      }
      @CanList('issue', 'read') @Changes(false) @Serves(false) @on('list') async list(
        @Where() where: ListFilter,
      ) {
        return serve((await where.filter(ISSUES)).map(({ id }) => id).join());
      }
    }
    let ask: Ask;
    beforeAll(async () => {
      ask = await start(Handlers);
    });

    it.each([
      ['edit', { id: '10', projectId: '1', title: 'New' }, 'served'],
      ['edit', { id: '20', projectId: '1', title: 'New' }, 'resource_not_found'],
      ['edit', { id: '20', title: 'New' }, 'served'],
      ['edit', { id: '20', projectId: null }, 'field_forbidden'],
      ['edit', { id: '20', projectId: '' }, 'resource_id_invalid'],
      ['lead', { projectId: '1' }, 'served'],
      ['lead', { projectId: '1', issueId: '10' }, 'served'],
      ['lead', { projectId: '1', issueId: '20' }, 'resource_not_found'],
      // The rule finds the project under these names too, so they are no way round the test.
      ['lead', { project_id: '1', issueId: '20' }, 'resource_not_found'],
      ['lead', { id: '1', issue_id: '20' }, 'resource_not_found'],
      // The child's id is no change, since the guard has read it.
      ['retitle', { projectId: '1', issueId: '10', title: 'New' }, 'served'],
      ['retitle', { projectId: '1', issueId: '20', title: 'New' }, 'resource_not_found'],
      ['list', { projectId: '2' }, '20'],
      ['list', {}, '10,20,30'],
    ])('%s %j: %s', async (name, payload, answer) => {
      const before = runs;
      expect(await ask(name, payload, ann)).toBe(answer);
      expect(runs - before).toBe(answer.includes('_') ? 0 : 1);
    });
  });
}

for (const wire of LOCAL_WIRES) {
  const start = async (handlers: Type): Promise<Ask> => {
    const service = await startService(wire, { providers, controllers: [handlers] });
    return async (name, payload, caller) => {
      const { reply, code } = await service.send(name, payload, caller);
      return code ?? reply;
    };
  };
  describeMessages(wire, Controller(), (name) => OnMessage(wire, name), start);
}

for (const library of SOCKET_LIBRARIES) {
  const start = async (handlers: Type): Promise<Ask> => {
    const app = await startSocketApp(library, { providers: [...providers, handlers] });
    return async (name, payload, caller) => {
      const answer = await app.connect(caller).ask(name, payload);
      return answer.code ?? answer;
    };
  };
  describeMessages(library, WebSocketGateway(), SubscribeMessage, start, reply);
}

for (const driver of DRIVERS) {
  describeMessages(`GraphQL on ${driver}`, Resolver(), Query, async (handlers) => {
    const all = '(id: ID, projectId: ID, project_id: ID, issueId: ID, issue_id: ID, title: String)';
    const typeDefs = `type Query { edit${all}: String lead${all}: String retitle${all}: String list${all}: String }`;
    const app = await startGraphql({
      driver,
      providers: [...providers, handlers],
      graphql: { typeDefs },
    });
    return async (name, payload, caller) => {
      const given = Object.entries(payload).map(([key, one]) => `${key}: ${JSON.stringify(one)}`);
      const query = given.length > 0 ? `{ ${name}(${given.join()}) }` : `{ ${name} }`;
      const { data, errors } = await app.ask(query, caller);
      return errors?.[0]?.extensions?.authzCode ?? data[name];
    };
  });
}

describe('a list whose handler loses the filter', () => {
  const toIds = (issues: { id: number }[]) => issues.map(({ id }) => ({ id }));
  const known = ISSUES.slice(0, 2);
  const HANDLERS: Record<string, (where: ListFilter) => unknown> = {
    lost: (where) => (void where.condition, known),
    ignored: async (where) => (await where.filter(known), known),
    ignoredIds: async (where) => (await where.filter(known), toIds(known)),
    untold: (where) => (void where.condition, toIds(known)),
    kept: (where) => (void where.condition, [ISSUES[0]]),
    keptIds: async (where) => toIds(await where.filter(ISSUES)),
  };
  @Controller('projects/:projectId/issues')
  class Lists {
    @CanList('issue', 'read') @Get() list(@Where() where: ListFilter, @Search('by') by: string) {
      return HANDLERS[by]!(where);
    }
    @CanList('issue', 'delete') @Patch() async move(@Where() where: ListFilter) {
      return (await where.filter(known)).map(({ id }) => ({ id, projectId: 2 }));
    }
  }
  let app: TestApp;
  beforeAll(async () => {
    app = await startApp({ providers, controllers: [Lists] });
  });

  it.each(['lost', 'ignored', 'ignoredIds'])(
    "does not serve another parent's child: %s",
    async (by) => {
      const { body } = await app.send(`GET /projects/1/issues?by=${by}`, ann).expect(500);
      expect(body.code).toBe('answer_forbidden');
      expect(app.logs.at(-1)).toContain('issue "20", which belongs to another parent');
    },
  );

  it('is a finding only where the parent cannot be told', async () => {
    const findings = () => app.logs.filter((line) => line.includes('[answer_unproved]'));
    for (const by of ['kept', 'keptIds'])
      await app.send(`GET /projects/1/issues?by=${by}`, ann).expect(200);
    await app.send('PATCH /projects/1/issues', admin).expect(200, [{ id: 10, projectId: 2 }]);
    expect(findings()).toEqual([]);
    await app.send('GET /projects/1/issues?by=untold', ann).expect(200);
    expect(findings()).toEqual([expect.stringContaining('whose parent cannot be told')]);
  });
});

it.each(DRIVERS)("leaves another parent's child out of a guarded type on %s", async (driver) => {
  @Serves('issue')
  @ObjectType()
  class Issue {
    @Field(() => String) title!: string;
  }
  @Resolver()
  class Lists {
    @CanList('issue', 'read') @Query(() => [Issue]) lost(
      @Where() where: ListFilter,
      @Args('projectId', { type: () => String, nullable: true }) _projectId?: string,
    ) {
      return (void where.condition, ISSUES.slice(0, 2));
    }
  }
  const app = await startGraphql({ driver, providers: [...providers, Lists] });
  const query = '{ one: lost(projectId: "1") { title } all: lost { title } }';
  expect((await app.ask(query, ann)).data).toEqual({
    one: [{ title: 'Ten' }],
    all: [{ title: 'Ten' }, { title: 'Twenty' }],
  });
});

it('does not take a folder for its own parent', async () => {
  const folders = [
    { id: 'a', parentId: null },
    { id: 'b', parentId: 'a' },
  ];
  @Policy('folder')
  class FolderPolicy {
    parents = [{ folderId: 'parentId' }];
    load = (id: string) => folders.find((one) => one.id === id);
    actions = { read: anyOf(signedIn()) };
  }
  @Controller('folders/:folderId')
  class Folders {
    @Can('folder', 'read') @Get() show(@Resource() _folder: unknown) {}
    @CanList('folder', 'read') @Get('children') list(@Where() where: ListFilter) {
      return where.filter(folders);
    }
  }
  const app = await startApp({ providers: [FolderPolicy], controllers: [Folders] });
  expect(await app.status('GET /folders/a', ann)).toBe(200);
  expect((await app.send('GET /folders/a/children', ann)).body).toEqual([folders[1]]);
});

describe('at start-up', () => {
  it.each([
    ['projectId', 'Policy.parents must be an array.'],
    [{ projectId: 'project.id' }, 'Policy.parents must be an array.'],
    [['project.id'], 'Policy.parents[0] must be the name of a parameter'],
    [[':projectId'], 'Policy.parents[0] must be the name of a parameter'],
    [[{ projectId: 'project.' }], 'Policy.parents[0].projectId must be a path'],
    [['projectId', { projectId: 'project.id' }], `Policy.parents has 'projectId' twice`],
  ])('refuses parents = %j', async (parents, problem) => {
    @Policy('issue')
    class WrongPolicy {
      parents = parents;
    }
    expect(await startupProblems({ providers: [WrongPolicy] })).toEqual([
      expect.stringContaining(problem),
    ]);
  });

  it('leaves alone a service or a cache that is called parents', async () => {
    class ParentsService {}
    @Policy('pupil')
    class PupilPolicy {
      constructor(@Inject(ParentsService) readonly parents: ParentsService) {}
    }
    @Policy('form')
    class FormPolicy {
      readonly parents: Record<string, string> = {};
    }
    const app = await startApp({ providers: [PupilPolicy, FormPolicy, ParentsService] });
    expect(app.logs.filter((line) => /^(warn|error)/.test(line))).toEqual([]);
  });
});
