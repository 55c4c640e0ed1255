import {
  allOf,
  anyOf,
  AuthzService,
  byField,
  can,
  is,
  matches,
  not,
  Policy,
  type Rule,
  type Source,
  through,
} from 'nestjs-authz';
import { startApp } from '../../harness/app.js';
import type { Design } from './oracle.js';
import type { Table } from './stores.js';

export const USUAL: Design = {
  form: 'inherits',
  field: 'parent',
  depth: 30,
  teamDepth: 30,
  hasNestingPolicy: false,
  hasTenants: true,
};

export const READ = can('dir', 'read');

/** Starts an app whose folders are shared with teams. With no source, its objects are in memory. */
export async function startFolders(design: Design, source?: (table: Table) => Source) {
  const { field, depth, teamDepth } = design;
  const tenant = design.hasTenants && 'orgId';
  const step = (rule: Rule) => through(field, rule, { depth });
  const own = anyOf(is('owner'), through('shares.team', can('team', 'join')));
  const unlocked = not(is('locked'));
  const read = {
    inherits: anyOf(own, step(READ)),
    unlessLocked: anyOf(own, allOf(unlocked, step(READ))),
    neverLocked: allOf(unlocked, anyOf(own, step(READ))),
    allUnlocked: allOf(unlocked, not(step(not(READ)))),
    alternates: anyOf(own, not(step(READ))),
  }[design.form];

  @Policy('dir')
  class DirPolicy {
    tenant = tenant;
    source = source && (() => source('dirs'));
    relations = { owner: byField('ownerId'), locked: matches({ locked: 1 }) };
    actions = { read };
  }
  const inTeam = (path: string) => through(path, can('team', 'join'), { depth: teamDepth });
  const nested = design.hasNestingPolicy
    ? through('nestings', can('nesting', 'use'))
    : inTeam('nestings.inner');
  @Policy('team')
  class TeamPolicy {
    tenant = tenant;
    relations = { seated: byField('seats.userId') };
    actions = { join: anyOf(is('seated'), nested) };
  }
  @Policy('nesting')
  class NestingPolicy {
    tenant = false as const;
    relations = { frozen: matches({ frozen: 1 }) };
    actions = { use: allOf(not(is('frozen')), inTeam('inner')) };
  }
  const app = await startApp({
    providers: [DirPolicy, TeamPolicy, NestingPolicy],
    options: { tenants: { of: (call) => call.header('x-org'), grants: () => ({}) } },
  });
  const authz = app.nest.get(AuthzService);
  const user = (id: number) => authz.principal({ id: String(id), tenant: '1' });
  return { authz, user, close: app.close };
}
