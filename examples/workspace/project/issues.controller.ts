import { Body, Controller, Delete, Get, HttpCode, Patch, Post, Query } from '@nestjs/common';
import { Can, CanList, Changes, CurrentPrincipal, type Principal } from 'nestjs-authz';
import { Resource, Serves, Where, type WhereOf } from 'nestjs-authz';
import type { Issue, Project } from '../database/schema.js';
import { IssuesService } from './issues.service.js';
import type { IssuePolicy } from './policies.js';
import { IssueChanges } from './project.types.js';

/** The policy's `parents` holds each issue here to the project in the path. */
@Controller('projects/:projectId/issues')
export class IssuesController {
  constructor(private readonly issues: IssuesService) {}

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

  @Can('project', 'contribute')
  @Can('issue', 'create')
  @Changes('issue')
  @Serves('issue')
  @Post()
  create(
    @CurrentPrincipal() principal: Principal,
    @Resource('project') project: Project,
    @Body() changes: IssueChanges,
  ) {
    return this.issues.create(principal, project, changes);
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
