import { Controller, Delete, Get, Param, Post, type Type } from '@nestjs/common';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { Allow, anyOf, Authenticated, byField, Can, CanList, Changes, check } from 'nestjs-authz';
import { is, type ListFilter, platform, Policy, Public, Resource, role } from 'nestjs-authz';
import { Roles, self, Serves, signedIn, Where } from 'nestjs-authz';
import type { AppSpec, TestApp } from '../../harness/app.js';
import { caller, expectServed, problemsAt, stoppedAtStartup } from '../harness.js';

const PROJECTS = [
  { id: '1', leadId: 'ann' },
  { id: '2', leadId: 'bob' },
];
const ISSUES = [
  { id: '10', projectId: '1', authorId: 'ann' },
  { id: '20', projectId: '2', authorId: 'bob' },
];
const ann = caller('ann');

@Policy('project')
class ProjectPolicy {
  load = (id: string) => PROJECTS.find((one) => one.id === id);
  relations = { lead: byField('leadId') };
  actions = { read: is('lead'), update: is('lead') };
  fields = { read: ['id'], write: [] };
}

@Policy('user')
class UserPolicy {
  actions = { read: role('admin') };
}

function appOf(controller: Type, parents?: unknown[], others: Type[] = [ProjectPolicy]): AppSpec {
  @Policy('issue')
  class IssuePolicy {
    parents = parents;
    load = (id: string) => ISSUES.find((one) => one.id === id);
    relations = { author: byField('authorId') };
    actions = { read: signedIn(), create: signedIn(), delete: anyOf(is('author'), role('admin')) };
    fields = { read: ['id', 'projectId'], write: [] };
  }
  return { controllers: [controller], providers: [IssuePolicy, ...others] };
}

const answers = (statuses: Record<string, number>) => async (app: TestApp) => {
  for (const [route, status] of Object.entries(statuses))
    expect([route, await app.status(route, ann)]).toEqual([route, status]);
};

/** A mistake that `parents` mends, with no change to the controller. */
function mendedByParents(title: string, controller: Type, method: string, others?: Type[]): void {
  const [own, other] = [`${method} /projects/1/issues/10`, `${method} /projects/1/issues/20`];
  stoppedAtStartup(title, {
    code: 'resource_unchecked',
    place: `${controller.name}.handle`,
    fix: `add parents = ['projectId'] to IssuePolicy`,
    mistaken: appOf(controller, undefined, others),
    harm: answers({ [other]: 200 }),
    corrected: appOf(controller, ['projectId'], others),
    served: answers({ [own]: 200, [other]: 404 }),
  });
}

@Serves(false)
@Changes(false)
@Controller('projects/:projectId/issues')
class ByResource {
  @Can('project', 'update') @Delete(':issueId') handle(@Resource('issue') _issue: unknown) {}
}
mendedByParents('a rule on the parent, and the child by @Resource', ByResource, 'DELETE');

@Serves(false)
@Changes(false)
@Controller('projects/:projectId/issues')
class ByParam {
  @Can('project', 'update') @Delete(':id') handle(@Param('id') _id: string) {}
}
mendedByParents('a rule on the parent, and the child by @Param', ByParam, 'DELETE');

@Controller('projects/:projectId/issues')
class OnChild {
  @Can('issue', 'read') @Get(':id') handle() {}
}
mendedByParents('a rule on the child, under a parent that nothing reads', OnChild, 'GET');
mendedByParents('the same, where the parent has no policy', OnChild, 'GET', []);

@Serves('issue')
@Controller('projects/:projectId/issues')
class OnBoth {
  @Can('project', 'read') @Can('issue', 'read') @Get(':issueId') handle() {}
}
mendedByParents('a rule on each, and nothing that ties them', OnBoth, 'GET');

@Controller('projects/:projectId/issues')
class Listing {
  @CanList('issue', 'read') @Get() list(@Where() where: ListFilter) {
    return where.filter(ISSUES);
  }
}
const listed = async (app: TestApp) => (await app.send('GET /projects/1/issues', ann)).body;
stoppedAtStartup('a list that ignores its parent', {
  code: 'resource_unchecked',
  place: 'Listing.list',
  fix: `add parents = ['projectId'] to IssuePolicy`,
  mistaken: appOf(Listing),
  harm: async (app) => expect(await listed(app)).toHaveLength(2),
  corrected: appOf(Listing, ['projectId']),
  served: async (app) => expect(await listed(app)).toEqual([{ id: '10', projectId: '1' }]),
});

function creating(...rules: MethodDecorator[]): AppSpec {
  @Serves(false)
  @Changes(false)
  @Controller('projects/:projectId/issues')
  class Creating {
    @Can('issue', 'create') @Post() create() {}
  }
  const { prototype } = Creating;
  for (const rule of rules)
    rule(prototype, 'create', Object.getOwnPropertyDescriptor(prototype, 'create')!);
  return appOf(Creating, ['projectId']);
}
stoppedAtStartup('a child that is made under a parent that no rule checks', {
  code: 'resource_unchecked',
  place: 'Creating.create',
  fix: `Add @Can('project', 'update')`,
  mistaken: creating(),
  harm: answers({ 'POST /projects/2/issues': 201 }),
  corrected: creating(Can('project', 'update')),
  served: answers({ 'POST /projects/1/issues': 201, 'POST /projects/2/issues': 403 }),
});

function deleting(access: MethodDecorator): AppSpec {
  @Controller('issues')
  class Deleting {
    @access @Delete(':id') remove(@Param('id') _id: string) {}
  }
  return appOf(Deleting);
}
stoppedAtStartup('an id under @Authenticated() alone', {
  code: 'resource_unchecked',
  place: 'Deleting.remove',
  fix: `Add @Can('issue', 'delete')`,
  mistaken: deleting(Authenticated()),
  harm: answers({ 'DELETE /issues/20': 200 }),
  corrected: deleting(Can('issue', 'delete')),
  served: answers({ 'DELETE /issues/10': 200, 'DELETE /issues/20': 403 }),
});

it('finds a role that the policy would not let in', async () => {
  expect(await problemsAt(deleting(Roles('editor')))).toEqual([
    expect.stringContaining('[resource_unchecked]'),
  ]);
});

it('finds the child of a message, by @Resource or by a named field', async () => {
  @Serves(false)
  @Changes(false)
  @Controller()
  class Messages {
    @Can('project', 'update') @MessagePattern('a') a(@Resource('issue') _issue: unknown) {}
    @Can('project', 'update') @MessagePattern('b') b(@Payload('issueId') _id: string) {}
  }
  const mend = expect.stringContaining(`add parents = ['projectId'] to IssuePolicy`);
  expect(await problemsAt(appOf(Messages))).toEqual([mend, mend]);
  await expectServed(appOf(Messages, ['projectId']));
});

describe('it leaves alone', () => {
  it.each([
    ['a role that passes the action for every object', Roles('admin')],
    ["the platform's staff", Allow(platform(role('support')))],
    ['a public route', Public()],
    ['self()', Allow(self())],
    ['a check of the parameter', Allow(check('own', ({ call }) => call?.params.id === '10'))],
  ])('%s', (_title, access) => expectServed(deleting(access)));

  it('parameters that name no object, pick within a checked one, or hold the tenant', async () => {
    @Serves(false)
    @Changes(false)
    @Controller()
    class Ordinary {
      @Can('issue', 'read') @Get(':lang/issues/:issueId/history/:page') history() {}
      @Can('project', 'update') @Delete('projects/:projectId/members/:userId') leave() {}
      @Authenticated() @Get('issue-templates/:id') template() {}
      @Authenticated() @MessagePattern('search') search(@Payload('userId') _id: string) {}
    }
    await expectServed(appOf(Ordinary, undefined, [ProjectPolicy, UserPolicy]));

    @Policy('org')
    class OrgPolicy {
      tenant = 'id';
      actions = { read: role('admin') };
    }
    @Policy('invoice')
    class InvoicePolicy {
      tenant = 'orgId';
      load = () => null;
      actions = { read: signedIn() };
      fields = { read: ['id', 'orgId'] };
    }
    @Controller('orgs/:orgId/invoices')
    class Invoices {
      @Can('invoice', 'read') @Get(':id') show() {}
    }
    await expectServed({
      controllers: [Invoices],
      providers: [OrgPolicy, InvoicePolicy],
      options: {
        tenants: { of: (call) => call.params.orgId as string, grants: () => ({}), grantable: {} },
      },
    });
  });
});
