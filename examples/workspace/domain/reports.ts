import type { AuthzService, Condition, Principal, Rule } from 'nestjs-authz';
import { InvalidError, NotAllowedError, NotFoundError } from './errors.js';
import { canDeleteReport, canReadReport, canWriteReport } from './policy.js';

export interface Report {
  id: number;
  channelId: string;
  authorId: string;
  title: string;
  published: boolean;
  createdAt: Date;
}

export interface Page {
  items: Report[];
  total: number;
}

export abstract class ReportStore {
  abstract find(id: string): Promise<Report | undefined>;
  abstract page(allowed: Condition, limit: number, offset: number): Promise<Page>;
  abstract countByAuthor(allowed: Condition): Promise<Record<string, number>>;
  abstract draftsBefore(date: Date): Promise<Report[]>;
  abstract add(report: Omit<Report, 'id' | 'createdAt'>): Promise<Report>;
  abstract remove(id: number): Promise<void>;
}

const PAGE_SIZE = 3;

/** What can be done with reports, by a request or by a job. */
export class Reports {
  constructor(
    private readonly authz: Pick<AuthzService, 'decide' | 'where'>,
    private readonly store: ReportStore,
  ) {}

  async list(principal: Principal, page: number): Promise<Page> {
    if (!(page >= 1 && page <= 1e6)) throw new InvalidError('There is no such page');
    const allowed = await this.authz.where(principal, canReadReport);
    return this.store.page(allowed, PAGE_SIZE, (page - 1) * PAGE_SIZE);
  }

  async write(principal: Principal, title: unknown, published: boolean): Promise<Report> {
    await this.require(principal, canWriteReport, 'write here');
    if (principal.tenant === undefined) throw new InvalidError('A report needs a channel');
    if (typeof title !== 'string' || !/^\P{Control}{1,200}$/u.test(title))
      throw new InvalidError('A title is one line of 1 to 200 characters');
    return this.store.add({
      channelId: principal.tenant,
      authorId: principal.id,
      title,
      published,
    });
  }

  async remove(principal: Principal, id: string): Promise<void> {
    const report = await this.store.find(id);
    // Asked first, so that a missing report and another channel's get the same answer.
    await this.require(principal, canDeleteReport, 'delete this report', report);
    if (!report) throw noSuchReport();
    await this.store.remove(report.id);
  }

  private async require(principal: Principal, rule: Rule, deed: string, report?: Report) {
    const decision = await this.authz.decide(principal, rule, report);
    if (decision.allowed) return;
    // decision.reason names the missing permission: it is for logs, not for the caller.
    if (decision.code === 'resource_not_found') throw noSuchReport();
    throw new NotAllowedError(`You may not ${deed}`, { cause: decision.reason });
  }
}

function noSuchReport(): Error {
  return new NotFoundError('There is no such report');
}
