import {
  allOf,
  anyOf,
  check,
  notImpersonated,
  permission,
  relation,
  type RoleDefinitions,
} from 'nestjs-authz';

export const roles: RoleDefinitions = {
  // Held in a channel.
  viewer: ['reports:read'],
  member: { inherits: ['viewer'], permissions: ['reports:write', 'reports:delete-mine'] },
  admin: { inherits: ['member'], permissions: ['reports:read-drafts', 'reports:delete-any'] },
  // Held everywhere.
  support: ['users:impersonate'],
  system: ['reports:delete-any'],
};

const verifiedEmail = check(
  'verified email',
  ({ principal }) => principal.user.emailVerified === true,
);

export const canReadReport = allOf(
  permission('reports:read'),
  anyOf(permission('reports:read-drafts'), relation('report', 'published', 'author')),
);

export const canWriteReport = allOf(permission('reports:write'), verifiedEmail);

export const canDeleteReport = allOf(
  notImpersonated(),
  anyOf(
    permission('reports:delete-any'),
    allOf(permission('reports:delete-mine'), relation('report', 'author')),
  ),
);

export const canFinishTask = allOf(relation('task', 'creator', 'assignee'), verifiedEmail);

export interface Standing {
  visibility: 'public' | 'protected' | 'private';
  orgRole: string | null;
  channelRole: string | null;
}

/** A user's role in a channel, or `null` if it is closed to them. */
export function roleInChannel({ visibility, orgRole, channelRole }: Standing): string | null {
  if (channelRole !== null || visibility === 'private') return channelRole;
  return orgRole ?? (visibility === 'public' ? 'viewer' : null);
}
