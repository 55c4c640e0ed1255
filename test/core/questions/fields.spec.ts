import { Body, Controller, Get, Patch } from '@nestjs/common';
import { after, anyOf, AuthzService, byField, Can, can, CanList, is, matches } from 'nestjs-authz';
import { type ListFilter, not, Policy, role, Serves, signedIn, Where } from 'nestjs-authz';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { policyOf } from '../policies/policy-of.js';

const TASKS = [
  { id: 1, authorId: 'ann', title: 'a', cost: 5, level: 'low', locked: false, note: '', secret: 1 },
  { id: 2, authorId: 'bob', title: 'b', cost: 6, level: 'low', locked: true, note: '', secret: 2 },
];

@Policy('board')
class BoardPolicy {
  load = (id: string) => ({ id });
  actions = { use: role('planner') };
}

@Policy('task')
class TaskPolicy {
  load = (id: string) => TASKS[Number(id) - 1];
  relations = {
    author: byField('authorId'),
    high: matches({ level: 'high' }),
    locked: matches({ locked: true }),
  };
  actions = { read: signedIn(), update: anyOf(is('author'), role('admin')) };
  fields = {
    read: ['id', 'title', { cost: anyOf(is('author'), role('admin')) }],
    write: [
      'title',
      { cost: role('admin') },
      { level: not(after(is('high'))) },
      { note: after(not(is('locked'))) },
      { boardId: can('board', 'use') },
    ],
  };
}

@Controller()
class Tasks {
  @CanList('task', 'read') @Serves('task', { writable: true }) @Get() list(
    @Where() where: ListFilter,
  ) {
    return where.filter(TASKS);
  }
  @Can('task', 'update') @Patch(':id') update(@Body() _body: object) {}
}

let app: TestApp;
beforeAll(async () => {
  app = await startApp({ controllers: [Tasks], providers: [TaskPolicy, BoardPolicy] });
});
const [ann, admin] = [{ sub: 'ann' }, { sub: 'adam', roles: ['admin', 'planner'] }];

it('adds writable to each object, empty where update fails', async () => {
  expect((await app.send('GET /', ann)).body).toEqual([
    { id: 1, title: 'a', cost: 5, writable: ['title', 'level', 'note'] },
    { id: 2, title: 'b', writable: [] },
  ]);
});

it('lists as writable just what the endpoint accepts', async () => {
  const values = { title: 'x', cost: 9, level: 'middle', note: 'x', boardId: 1, locked: true };
  for (const caller of [ann, admin]) {
    for (const { id, writable } of (await app.send('GET /', caller)).body) {
      const accepted = [];
      for (const [name, value] of Object.entries(values))
        if ((await app.send(`PATCH /${id}`, caller).send({ [name]: value })).ok)
          accepted.push(name);
      expect({ id, writable }).toEqual({ id, writable: accepted });
    }
  }
  // A field is writable if some value passes.
  await app.send('PATCH /1', ann).send({ level: 'high' }).expect(403);
});

it('takes back an object as it was served, and no other writable', async () => {
  const [task] = (await app.send('GET /', ann)).body;
  await app
    .send('PATCH /1', ann)
    .send({ ...task, title: 'c' })
    .expect(200);
  await app
    .send('PATCH /1', ann)
    .send({ writable: ['cost'] })
    .expect(403);
});

it('gives the names to read and write, for an object and for a new one', async () => {
  const authz = app.nest.get(AuthzService);
  const principal = authz.principal({ id: 'bob' });
  expect(await authz.fields(principal, 'task', TASKS[1])).toEqual({
    read: ['id', 'title', 'cost'],
    write: ['title', 'level'],
  });
  expect(await authz.fields(principal, 'task')).toEqual({
    read: ['id', 'title'],
    write: ['title', 'level', 'note'],
  });
  expect(await authz.fields(principal, 'board', { id: 1 })).toEqual({
    read: ['id'],
    write: ['id'],
  });
  await expect(authz.fields(principal, 'task', TASKS)).rejects.toThrow('got a list');
});

it('says in the debug log which fields an answer lost, and why', async () => {
  await app.send('GET /', ann).expect(200);
  expect(app.logs.at(-1)).toBe(
    `debug: Tasks.list left fields out for 'ann': task.cost needs author of task or role admin; ` +
      `task.authorId, task.level, task.locked, task.note, task.secret are not in fields.read`,
  );
});

it('does not start where writable could only be empty', async () => {
  const policy = policyOf('task', {
    load: () => null,
    actions: { read: signedIn(), update: signedIn() },
  });
  expect(await startupProblems({ controllers: [Tasks], providers: [policy] })).toEqual([
    expect.stringContaining('writable needs fields.write and an update action in TaskPolicy'),
  ]);
});
