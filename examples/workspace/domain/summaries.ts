import { type AuthzService, type Principal, role } from 'nestjs-authz';
import { canReadReport } from './policy.js';
import type { ReportStore } from './reports.js';

type Counts = Record<string, number>;

interface Summary {
  of(counts: Counts, principal: Principal): object;
}

const byAuthor: Summary = { of: (counts) => ({ byAuthor: counts }) };
const own: Summary = { of: (counts, { id }) => ({ mine: counts[id] ?? 0 }) };
const total: Summary = {
  of: (counts) => ({ total: Object.values(counts).reduce((sum, count) => sum + count, 0) }),
};

export class Summaries {
  constructor(
    private readonly authz: Pick<AuthzService, 'select' | 'where'>,
    private readonly store: ReportStore,
  ) {}

  async for(principal: Principal): Promise<object> {
    // An admin is a member too, so the order matters.
    const summary = await this.authz.select(
      principal,
      [
        [role('admin'), byAuthor],
        [role('member'), own],
      ],
      total,
    );
    const allowed = await this.authz.where(principal, canReadReport);
    return summary.of(await this.store.countByAuthor(allowed), principal);
  }
}
