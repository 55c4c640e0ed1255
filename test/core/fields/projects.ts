// Policies with no source, for the tests of writes on every transport.
import { after, anyOf, byField, can, is, matches, Policy, role, signedIn } from 'nestjs-authz';
import { through } from 'nestjs-authz';

export const ann = { sub: 'ann' };
export const admin = { sub: 'root', roles: ['admin'] };

const PROJECTS: Record<string, object> = { 1: { leadId: 'ann' }, 2: { leadId: 'bob' } };
const issue = { title: 'Old', status: 'draft', locked: true, projectId: 1, project: PROJECTS[1] };
export const ISSUES: Record<string, object> = {
  1: { ...issue, id: 1, authorId: 'ann' },
  2: { ...issue, id: 2, authorId: 'bob' },
  3: { ...issue, id: 3, authorId: 'ann', status: 'approved', locked: false },
};

@Policy('project')
export class ProjectPolicy {
  load = (id: string) => PROJECTS[id];
  relations = { lead: byField('leadId') };
}

@Policy('tag')
export class TagPolicy {
  load = (id: string) => ({ ownerId: id.startsWith('ann') ? 'ann' : 'bob' });
  relations = { owner: byField('ownerId') };
  actions = { use: is('owner'), pin: role('admin') };
}

@Policy('issue')
export class IssuePolicy {
  load = (id: string) => ISSUES[id];
  relations = {
    author: byField('authorId'),
    unapproved: matches({ status: { in: ['draft', 'submitted'] } }),
  };
  actions = { read: signedIn(), create: signedIn(), update: anyOf(role('admin'), is('author')) };
  fields = {
    read: ['id', 'title', 'status', 'locked'],
    write: [
      'title',
      {
        status: anyOf(role('admin'), after(is('unapproved'))),
        authorId: after(is('author')),
        projectId: after(through('project', is('lead'))),
        cost: after(through('project', is('lead'))),
        locked: role('admin'),
        tagIds: can('tag', 'use'),
        pinIds: can('tag', 'pin'),
      },
    ],
  };
}

export const POLICIES = [ProjectPolicy, TagPolicy, IssuePolicy];
