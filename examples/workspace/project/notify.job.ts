import { Injectable, Logger } from '@nestjs/common';
import { AuthzService, can } from 'nestjs-authz';
import type { Issue } from '../database/schema.js';

/** Tells the users who are mentioned in an issue about it. A real app would run it from its queue. */
@Injectable()
export class NotifyJob {
  constructor(private readonly authz: AuthzService) {}

  /** The message holds the title, so it goes only to those who may read the issue. It gives their ids. */
  async run(issue: Issue) {
    const mentioned = new Set(issue.title.match(/(?<=@)\w+/g));
    const found = await Promise.all(
      [...mentioned].map((id) => this.authz.principalFor(id, { tenant: issue.channelId })),
    );
    const members = found.filter((principal) => principal !== undefined);
    const readers = await this.authz.filterPrincipals(members, can('issue', 'read'), issue);
    for (const { id } of readers)
      Logger.log(`To ${id}: ${JSON.stringify(issue.title)}`, NotifyJob.name);
    return readers.map(({ id }) => id);
  }
}
