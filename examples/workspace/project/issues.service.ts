import { BadRequestException, Injectable } from '@nestjs/common';
import { eq, inArray, type SQL } from 'drizzle-orm';
import { AuthzService, can, type Principal } from 'nestjs-authz';
import { Database } from '../database/database.js';
import { type Issue, issueMoves, issues, type Project } from '../database/schema.js';
import type { IssueChanges } from './project.types.js';

@Injectable()
export class IssuesService {
  constructor(
    private readonly database: Database,
    private readonly authz: AuthzService,
  ) {}

  list(where: SQL, sort: keyof Issue) {
    return this.database.db.select().from(issues).where(where).orderBy(issues[sort], issues.id);
  }

  async create({ id }: Principal, project: Project, { title, ...rest }: IssueChanges = {}) {
    if (!title) throw new BadRequestException('An issue needs a title');
    const place = { projectId: project.id, channelId: project.channelId };
    const values = { ...rest, ...place, title, authorId: id };
    return (await this.database.db.insert(issues).values(values).returning())[0];
  }

  /**
   * Changes an issue, and keeps a record if that moves it. A reviewer may have approved it since the
   * guard looked, so the rules are asked again: of the locked row, and inside the transaction.
   */
  update(principal: Principal, id: number, sent: IssueChanges = {}) {
    return this.database.db.transaction(async (transaction) => {
      const authz = this.authz.using(transaction);
      const [locked] = await transaction
        .select()
        .from(issues)
        .where(eq(issues.id, id))
        .for('update');
      const before = await authz.authorize(principal, can('issue', 'update'), locked);
      const changes = await authz.authorizeChanges(principal, 'issue', sent, before);

      const { projectId = before.projectId } = changes;
      if (projectId !== before.projectId) {
        const move = { issueId: id, fromId: before.projectId, toId: projectId };
        await transaction.insert(issueMoves).values({ ...move, userId: principal.id });
      }
      const update = transaction.update(issues).set({ ...changes, id });
      return (await update.where(eq(issues.id, id)).returning())[0];
    });
  }

  async remove(ids: number[]) {
    await this.database.db.delete(issues).where(inArray(issues.id, ids));
  }
}
