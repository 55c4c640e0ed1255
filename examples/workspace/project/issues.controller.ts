import { Body, Controller, Delete, Get, HttpCode, Patch, Post, Query } from '@nestjs/common';
import { Can, CanList, Changes, CurrentPrincipal, type Principal } from 'nestjs-authz';
import { AuthzService, can, Resource, Serves, Where, type WhereOf } from 'nestjs-authz';
import type { Issue, Project } from '../database/schema.js';
import { IssuesService } from './issues.service.js';
import { NotifyJob } from './notify.job.js';
import type { IssuePolicy } from './policies.js';
import { IssueChanges } from './project.types.js';

/** The policy's `parents` holds each issue here to the project in the path. */
@Controller('projects/:projectId/issues')
export class IssuesController {
  constructor(
    private readonly issues: IssuesService,
    private readonly authz: AuthzService,
    private readonly notify: NotifyJob,
  ) {}

  /** A sort by a field that the caller may not read would tell its values. */
  @CanList('issue', 'read')
  @Get()
  list(@Where() where: WhereOf<IssuePolicy>, @Query('sort') sort: keyof Issue = 'id') {
    return this.issues.list(where.reading(sort)(), sort);
  }

  @Can('issue', 'read')
  @Get(':issueId')
  read(@Resource() issue: Issue) {
    return issue;
  }

  /** For a form: `writable` has the fields that it need not disable. */
  @Can('issue', 'read')
  @Serves('issue', { writable: true })
  @Get(':issueId/form')
  form(@Resource() issue: Issue) {
    return issue;
  }

  /** For a share dialog. These rules ask for no role or permission, so each entry is one user. */
  @Can('issue', 'read')
  @Serves(false)
  @Get(':issueId/access')
  async access(@Resource() issue: Issue) {
    return {
      read: await this.authz.whoCan(can('issue', 'read'), issue),
      update: await this.authz.whoCan(can('issue', 'update'), issue),
    };
  }

  @Can('project', 'contribute')
  @Can('issue', 'create')
  @Changes('issue')
  @Serves('issue')
  @Post()
  async create(
    @CurrentPrincipal() principal: Principal,
    @Resource('project') project: Project,
    @Body() changes: IssueChanges,
  ) {
    const issue = await this.issues.create(principal, project, changes);
    await this.notify.run(issue!);
    return issue;
  }

  @Can('issue', 'update')
  @Patch(':issueId')
  update(
    @CurrentPrincipal() principal: Principal,
    @Resource() { id }: Issue,
    @Body() changes: IssueChanges,
  ) {
    return this.issues.update(principal, id, changes);
  }

  @Can('issue', 'delete', { ids: 'ids' })
  @Delete()
  @HttpCode(204)
  remove(@Resource() issues: Issue[]) {
    return this.issues.remove(issues.map(({ id }) => id));
  }
}
