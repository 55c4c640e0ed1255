import { Controller, Delete } from '@nestjs/common';
import { readFileSync } from 'node:fs';
import { AccessReport, after, anyOf, AuthzModule, Can, is, matches, Policy } from 'nestjs-authz';
import { type RelationOptions, role, type Rule } from 'nestjs-authz';
import { startApp } from '../../harness/app.js';
import { changes, file, moduleOf, snapshot } from './command.js';

interface Given {
  level?: Rule;
  locator?: RelationOptions;
  unlistedFields?: 'drop' | 'refuse';
}

function partsWith({ level = after(is('guest')), locator = { ids: 'ids' } }: Given) {
  @Policy('member')
  class MemberPolicy {
    load = () => ({});
    relations = { guest: matches({ level: 'guest' }), owner: matches({ level: 'owner' }) };
    actions = { remove: is('guest') };
    fields = { write: [{ level: anyOf(role('admin'), level) }] };
  }
  @Controller()
  class Members {
    @Can('member', 'remove', locator) @Delete(':id') remove() {}
  }
  return { controllers: [Members], providers: [MemberPolicy] };
}

function appWith(given: Given) {
  const options = { jwt: { secret: undefined }, unlistedFields: given.unlistedFields };
  return moduleOf({ imports: [AuthzModule.forRoot(options)], ...partsWith(given) });
}

it('finds no change in the same app, and writes no word of an option that is not set', async () => {
  expect(await changes(appWith({}), appWith({ unlistedFields: 'refuse' }))).toEqual([]);
  await snapshot(appWith({}));
  expect(readFileSync(file, 'utf8')).not.toContain('unlistedFields');
});

it.each<[Given, Given, string]>([
  [{}, { level: after(is('guest', 'owner')) }, '+ member.level (write)'],
  [{ level: after(is('guest', 'owner')) }, {}, '- member.level (write)'],
  [{}, { level: is('guest') }, '+ member.level (write)'],
  [{ level: is('guest') }, {}, '+ member.level (write)'],
  [{}, { locator: { ids: 'others' } }, '+ DELETE /:id'],
  [{}, { locator: {} }, '+ DELETE /:id'],
  [
    { locator: { ids: ({ query }) => query.a } },
    { locator: { ids: ({ query }) => query.b } },
    '+ DELETE',
  ],
  [{}, { unlistedFields: 'drop' }, '+ unlisted fields: now dropped'],
  [{ unlistedFields: 'drop' }, {}, '- unlisted fields: now refused'],
])('takes %j to %j as %s', async (was, now, line) => {
  expect(await changes(appWith(was), appWith(now))).toEqual([expect.stringContaining(line)]);
});

it('shows all three in the access report', async () => {
  const app = await startApp({ ...partsWith({}), options: { unlistedFields: 'drop' } });
  const text = app.nest.get(AccessReport).render('markdown');
  expect(text).toContain('can remove each member');
  expect(text).toContain('role admin or after the changes: guest of member');
  expect(text).toContain('is dropped from a body');
});
