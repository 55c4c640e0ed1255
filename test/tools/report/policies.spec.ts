import { Controller, Get } from '@nestjs/common';
import {
  AccessReport,
  Allow,
  anyOf,
  anyone,
  can,
  not,
  platform,
  role,
  Roles,
  signedIn,
  through,
} from 'nestjs-authz';
import { startApp, type TestApp } from '../../harness/app.js';
import { FolderPolicy, POST, postPolicy, PressController, ROLES } from './press.js';

const press = (members = {}) =>
  startApp({
    options: { roles: ROLES },
    controllers: [PressController],
    providers: [FolderPolicy, postPolicy(members)],
  });
const jsonOf = (app: TestApp) => JSON.parse(app.nest.get(AccessReport).render('json'));

describe('an app with policies', () => {
  let app: TestApp;
  beforeAll(async () => {
    app = await press();
  });

  it('has a column for a role that only a policy names, and answers from the actions', () => {
    const { roles, endpoints } = jsonOf(app);
    const reads = 'if published of post or author of post or through folder: can read folder';
    const edits = 'if author of post and not locked of post';
    expect(roles).toEqual(['writer', 'admin', 'support']);
    expect(
      endpoints.map((one: any) => [one.access, one.description, ...Object.values(one.roles)]),
    ).toEqual([
      ['optional', 'can read some post, sign-in optional', reads, reads, reads],
      ['authenticated', 'can create post', 'yes', 'yes', 'no'],
      ['authenticated', 'can delete post', 'no', 'yes', 'yes'],
      ['optional', 'can read post, sign-in optional', reads, reads, reads],
      ['authenticated', 'can update post', edits, 'yes', edits],
      ['authenticated', 'can update post (answer not cut) (body not checked)', edits, 'yes', edits],
    ]);
    expect(endpoints[4]).toMatchObject({ serves: { resource: 'post' } });
    expect(endpoints[5]).toMatchObject({ serves: false, changes: false });
  });

  it('says yes and no where the guards do', async () => {
    const report = app.nest.get(AccessReport);
    const settled = report.endpoints().flatMap((endpoint) =>
      report
        .roles()
        .map((name) => ({ endpoint, name, answer: report.answer(endpoint, name) }))
        .filter(({ answer }) => !answer.startsWith('if')),
    );
    expect(settled).toHaveLength(8);
    for (const { endpoint, name, answer } of settled) {
      const route = `${endpoint.method} ${endpoint.path.replace(':id', 'own')}`;
      const status = await app.status(route, { roles: [name] });
      expect([route, name, status < 300 ? 'yes' : 'no']).toEqual([route, name, answer]);
    }
  });

  it('has a page for each resource, with its actions and fields against roles', () => {
    const [folder, post] = jsonOf(app).resources;
    expect(folder.rows.at(-1)).toMatchObject({ kind: 'write', name: '*' });
    expect(post.facts).toContain('teamed: { teamId: caller("user.teamId") }');
    const lines = post.rows.map((row: any) =>
      [`${row.kind} ${row.name}`, row.anonymous ?? row.description, row.roles?.writer]
        .join(' | ')
        .slice(0, 60),
    );
    expect(lines).toEqual([
      'action read | if published of post | if published of post or',
      'action create | no | yes',
      'action update | no | if author of post and not locked of pos',
      'action delete | no | no',
      'read id | whoever passes the endpoint | ',
      'read title | whoever passes the endpoint | ',
      'read folder | whoever passes the endpoint, as a folder | ',
      'read notes | no | if author of post',
      'write title | whoever passes the endpoint | ',
      'write locked | no | no',
      'write folderId | no | if owner of folder',
    ]);
  });

  it.each(['table', 'markdown', 'html'] as const)('shows the pages as %s', (format) => {
    const line = app.nest
      .get(AccessReport)
      .render(format, { role: 'admin' })
      .split('\n')
      .find((one) => /write.*locked/.test(one));
    expect(line).toMatch(/role admin.*yes/);
  });
});

it(`does not say no to a field's rule that follows a step`, async () => {
  const fields = { ...POST.fields, read: [{ notes: through('folder', can('folder', 'read')) }] };
  const { rows } = jsonOf(await press({ fields })).resources[1];
  expect(rows[4]).toMatchObject({
    name: 'notes',
    anonymous: 'no',
    roles: { writer: 'if through folder: can read folder' },
  });
});

it('refuses a platform rule that a step alone could pass', async () => {
  const read = platform(through('folder', can('folder', 'read')));
  await expect(press({ actions: { read } })).rejects.toThrow('could hold with no role');
});

it('lets no name in a policy write markup', async () => {
  const app = await press({ fields: { read: ['<script>x</script>'], write: [] } });
  expect(
    app.nest
      .get(AccessReport)
      .render('html')
      .match(/<script>/g),
  ).toHaveLength(1);
});

it('answers for not, anyone and signedIn at an endpoint', async () => {
  @Controller()
  class Plain {
    @Allow(not(role('writer'))) @Get('a') a() {}
    @Allow(anyone(not(signedIn()))) @Get('b') b() {}
    @Allow(anyOf(anyone(), role('admin'))) @Get('c') c() {}
  }
  const app = await startApp({ options: { roles: { ...ROLES, guest: [] } }, controllers: [Plain] });
  const { endpoints } = jsonOf(app);
  expect(endpoints.map((one: any) => [one.access, one.roles.admin, one.roles.guest])).toEqual([
    ['authenticated', 'no', 'yes'],
    ['optional', 'no', 'no'],
    ['optional', 'yes', 'yes'],
  ]);
  expect(await app.status('GET /a', { roles: ['admin'] })).toBe(403);
  expect(await app.status('GET /a', { roles: ['guest'] })).toBe(200);
});

it('shows the names of an enum whose numbers are the roles', async () => {
  enum Role {
    Admin = 1,
    User = 2,
  }
  @Controller()
  class Numbered {
    @Roles(Role.Admin, 7) @Get() get() {}
  }
  const app = await startApp({ options: { roleNames: Role }, controllers: [Numbered] });
  expect(jsonOf(app).endpoints[0]).toMatchObject({
    description: 'role Admin (1) or 7',
    roles: { 1: 'yes' },
  });
  expect(app.nest.get(AccessReport).render('html')).toContain('>Admin (1)</th>');
});
