import {
  Injectable,
  Logger,
  type OnApplicationBootstrap,
  type OnModuleDestroy,
} from '@nestjs/common';
import { AuthzService } from 'nestjs-authz';
import { Reports, ReportStore } from './domain/reports.js';

const DAY = 24 * 60 * 60 * 1000;

/** Deletes drafts that are thirty days old. It has no request, and obeys the same rule as one. */
@Injectable()
export class NightlyJob implements OnApplicationBootstrap, OnModuleDestroy {
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly authz: AuthzService,
    private readonly reports: Reports,
    private readonly store: ReportStore,
  ) {}

  async run() {
    for (const { id, channelId } of await this.store.draftsBefore(
      new Date(Date.now() - 30 * DAY),
    )) {
      const system = this.authz.principal({ id: 'nightly', roles: ['system'], tenant: channelId });
      await this.reports.remove(system, String(id));
    }
  }

  onApplicationBootstrap() {
    // A real app would use its scheduler or queue.
    const run = () => this.run().catch((error) => Logger.error(error, NightlyJob.name));
    this.timer = setInterval(run, DAY);
  }

  onModuleDestroy() {
    clearInterval(this.timer);
  }
}
