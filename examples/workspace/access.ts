import { randomBytes } from 'node:crypto';
import { type AuthzOptions, permission, platform } from 'nestjs-authz';
import type { Directory } from './database/directory.js';

export function authzOptions(directory: Directory): AuthzOptions {
  return {
    strict: '0.3',
    jwt: { secret: process.env.JWT_SECRET ?? randomBytes(32).toString('hex') },
    roles: {
      // Held in a channel.
      viewer: ['reports:read'],
      member: { inherits: ['viewer'], permissions: ['reports:write', 'reports:delete-mine'] },
      admin: { inherits: ['member'], permissions: ['reports:*'] },
      // Held by the platform's staff, and by its job.
      support: ['users:impersonate'],
      moderator: ['reports:delete-any'],
    },
    users: { load: ({ id }) => directory.user(id), roles: 'staffRole' },
    // Roles differ by channel, so the channel is the tenant. Were it the organization, the admin
    // of one channel could name that one, and use the role on the reports of another.
    tenants: {
      of(call) {
        const [org, channel] = [call.header('x-org'), call.header('x-channel')];
        return org && channel && `${org}/${channel}`;
      },
      async grants({ id }, channelId) {
        const role = await directory.roleIn(channelId, id);
        return role ? { roles: [role] } : null;
      },
      grantable: { roles: ['viewer', 'member', 'admin'], permissions: ['reports:*'] },
    },
    impersonation: {
      allow: platform(permission('users:impersonate')),
      canImpersonate: (_actor, { roles, user }) => !roles.includes('admin') && !user.staffRole,
    },
  };
}
