import { after, allOf, anyOf, byField, caller, can, is, matches, Policy } from 'nestjs-authz';
import { signedIn, through } from 'nestjs-authz';
import { drizzleSource } from 'nestjs-authz/drizzle';
import { Database } from '../database/database.js';
import { issues, projectMembers, projects } from '../database/schema.js';

const memberAt = (...levels: string[]) =>
  matches({ members: { some: { userId: caller(), level: { in: levels } } } });

@Policy('project')
export class ProjectPolicy {
  constructor(private readonly database: Database) {}

  source() {
    return drizzleSource(this.database.db, projects);
  }

  tenant = 'channelId';

  relations = {
    member: byField('members.userId'),
    contributor: memberAt('contributor', 'reviewer', 'owner'),
    reviewer: memberAt('reviewer', 'owner'),
    owner: memberAt('owner'),
  };

  actions = { read: is('member'), contribute: is('contributor') };
  fields = { read: ['id', 'name'], write: [] };
}

const readsProject = through('project', can('project', 'read'));
const reviews = through('project', is('reviewer'));
const owns = through('project', is('owner'));

@Policy('member')
export class MemberPolicy {
  constructor(private readonly database: Database) {}

  source() {
    return drizzleSource(this.database.db, projectMembers);
  }

  tenant = 'project.channelId';
  parents = ['projectId'];
  relations = { modest: matches({ level: { in: ['guest', 'contributor'] } }) };

  // A reviewer manages guests and contributors, and can raise no one above those levels.
  actions = { read: readsProject, update: anyOf(owns, allOf(reviews, is('modest'))) };
  fields = {
    read: ['id', 'userId', 'level'],
    write: [{ level: anyOf(owns, after(is('modest'))) }],
  };
}

@Policy('issue')
export class IssuePolicy {
  constructor(private readonly database: Database) {}

  source() {
    return drizzleSource(this.database.db, issues);
  }

  tenant = 'channelId';
  parents = ['projectId'];

  relations = {
    author: byField('authorId'),
    unapproved: matches({ status: { in: ['draft', 'submitted'] } }),
  };

  actions = {
    read: readsProject,
    create: signedIn(), // the route asks the project
    update: anyOf(reviews, allOf(is('author'), is('unapproved'))),
    delete: anyOf(owns, allOf(is('author'), is('unapproved'))),
  };

  // `after` sees the issue as it would be: new, or in the project that it is moved to.
  private readonly statusFits = anyOf(is('unapproved'), reviews);

  fields = {
    read: ['id', 'projectId', 'authorId', 'title', 'status', { cost: owns }],
    write: [
      'title',
      {
        status: after(this.statusFits),
        cost: after(owns),
        projectId: after(allOf(through('project', is('contributor')), this.statusFits)),
      },
    ],
  };
}
