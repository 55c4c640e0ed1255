import { Body, Controller, Get, Patch } from '@nestjs/common';
import { eq } from 'drizzle-orm';
import { Can, CanList, Resource, Where, type WhereOf } from 'nestjs-authz';
import { Database } from '../database/database.js';
import { type Member, projectMembers } from '../database/schema.js';
import type { MemberPolicy } from './policies.js';
import { MemberChanges } from './project.types.js';

@Controller('projects/:projectId/members')
export class MembersController {
  constructor(private readonly database: Database) {}

  @CanList('member', 'read')
  @Get()
  list(@Where() where: WhereOf<MemberPolicy>) {
    return this.database.db.select().from(projectMembers).where(where()).orderBy(projectMembers.id);
  }

  @Can('member', 'update')
  @Patch(':memberId')
  async update(@Resource() { id }: Member, @Body() changes: MemberChanges) {
    const update = this.database.db.update(projectMembers).set({ ...changes, id });
    return (await update.where(eq(projectMembers.id, id)).returning())[0];
  }
}
