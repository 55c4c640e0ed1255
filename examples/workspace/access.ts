import { randomBytes } from 'node:crypto';
import {
  type AuthzOptions,
  byField,
  matches,
  permission,
  type RelationResolver,
  RelationsOf,
} from 'nestjs-authz';
import { Directory } from './database/directory.js';
import type { Task } from './database/schema.js';
import { TaskStore } from './database/task.store.js';
import { roleInChannel, roles } from './domain/policy.js';
import { type Report, ReportStore } from './domain/reports.js';

export function authzOptions(directory: Directory): AuthzOptions {
  return {
    jwt: { secret: process.env.JWT_SECRET ?? randomBytes(32).toString('hex') },
    roles,
    users: { load: ({ id }) => directory.user(id), roles: 'staffRole' },
    // Roles differ by channel, so the channel is the tenant. Were it the organization, the admin
    // of one channel could name that one, and use the role on the reports of another.
    tenants: {
      of(call) {
        const [org, channel] = [call.header('x-org'), call.header('x-channel')];
        return org && channel && `${org}/${channel}`;
      },
      async grants({ id }, channelId) {
        const standing = await directory.standing(id, channelId);
        const role = standing && roleInChannel(standing);
        return role ? { roles: [role] } : null;
      },
    },
    impersonation: {
      allow: permission('users:impersonate'),
      canImpersonate: (_actor, { roles }) => !roles.includes('admin') && !roles.includes('support'),
    },
  };
}

@RelationsOf('report')
export class ReportRelations implements RelationResolver<Report> {
  tenant = 'channelId';
  relations = { author: byField('authorId'), published: matches({ published: true }) };

  constructor(private readonly reports: ReportStore) {}

  load(id: string) {
    return this.reports.find(id);
  }
}

@RelationsOf('task')
export class TaskRelations implements RelationResolver<Task> {
  tenant = 'channelId';
  relations = { creator: byField('creatorId'), assignee: byField('assigneeId') };

  constructor(private readonly tasks: TaskStore) {}

  load(id: string) {
    return this.tasks.find(id);
  }
}
