import { Controller, Get } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import { readFileSync } from 'node:fs';
import {
  after,
  AuthzModule,
  Can,
  is,
  matches,
  Policy,
  Resource,
  Roles,
  signedIn,
} from 'nestjs-authz';
import { changes, file, moduleOf, snapshot } from './command.js';

function appWith(parents: unknown, takesIssue = true, write?: unknown[]) {
  @Policy('issue')
  class IssuePolicy {
    parents = parents;
    load = () => ({});
    actions = { read: signedIn() };
    relations = { main: matches({ projectId: 1 }) };
    fields = { write };
  }
  @Controller()
  class Issues {
    @Can('issue', 'read') @Get('projects/:projectId/issues/:id') show() {}
    @Roles('admin') @MessagePattern('close') close(_issue: unknown) {}
  }
  if (takesIssue) Resource('issue')(Issues.prototype, 'close', 0);
  return moduleOf({
    imports: [AuthzModule.forRoot({ jwt: { secret: undefined } })],
    controllers: [Issues],
    providers: [IssuePolicy],
  });
}
const tied = appWith(['projectId']);

it('writes no word of parents for an app that has none', async () => {
  await snapshot(appWith(undefined));
  expect(readFileSync(file, 'utf8')).not.toContain('parents');
});

it('passes for the same parents, however they are written', async () => {
  expect(await changes(tied, appWith([{ projectId: 'projectId' }]))).toEqual([]);
});

it('takes a new parent as no wider', async () => {
  const lines = await changes(appWith(undefined), tied);
  expect(lines).toContain('- issue: parent projectId = :projectId is new');
  expect(lines.filter((line) => line.startsWith('+'))).toEqual([]);
});

it('takes a new parent as wider where after() could read it', async () => {
  const write = [{ cost: after(is('main')) }];
  expect(
    await changes(appWith(undefined, true, write), appWith(['projectId'], true, write)),
  ).toContain('+ issue: parent projectId = :projectId is new');
});

it.each([[undefined], [[{ projectId: 'originId' }]], [[{ project: 'projectId' }]]])(
  'takes a change to %j as wider',
  async (parents) => {
    const lines = await changes(tied, appWith(parents));
    expect(lines).toContain('+ issue: parent projectId = :projectId is gone');
    expect(lines).toContainEqual(expect.stringMatching(/^\+ GET \/projects/));
  },
);

it('takes an endpoint that no longer tests its child as wider', async () => {
  expect(await changes(tied, appWith(['projectId'], false))).toEqual([
    expect.stringMatching(/^\+ .*close: was admin \(issue.projectId = :projectId\)/),
  ]);
});
