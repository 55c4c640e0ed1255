import { Body, Controller, Get, Patch } from '@nestjs/common';
import { after, anyOf, AuthzService, byField, Can, can, CanList, is, matches } from 'nestjs-authz';
import { type ListFilter, not, Policy, role, Serves, signedIn, Where } from 'nestjs-authz';
import { allOf, anyone, Resource } from 'nestjs-authz';
import { testAuthz } from 'nestjs-authz/testing';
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
const exp = Date.now() / 1000 + 3600;
const [ann, admin] = [
  { sub: 'ann', exp },
  { sub: 'adam', roles: ['admin', 'planner'], exp },
];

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

describe('the debug log', () => {
  let extra = {};
  @Controller()
  class Wide {
    @Can('task', 'read') @Serves('task') @Get(':id') read(@Resource() task: object) {
      return { ...task, ...extra };
    }
  }
  async function start() {
    const fresh = await startApp({
      controllers: [Tasks, Wide],
      providers: [TaskPolicy, BoardPolicy],
    });
    fresh.logs.length = 0;
    return fresh;
  }

  it('says once for each endpoint which fields an answer lost, and why', async () => {
    const { send, logs } = await start();
    for (const caller of [admin, admin, ann, ann, { sub: 'bob', exp }])
      await send('GET /', caller).expect(200);
    await send('GET /2', ann).expect(200);
    const refused = 'task.cost needs author of task or role admin';
    const unlisted =
      'task.authorId, task.level, task.locked, task.note, task.secret are not in fields.read';
    expect(logs).toEqual([
      `debug: Tasks.list left fields out (logged once): ${unlisted}`,
      `debug: Tasks.list left fields out (logged once): ${refused}`,
      `debug: Wide.read left fields out (logged once): ${refused}; ${unlisted}`,
    ]);
  });

  it('names only so many fields, where users choose their names', async () => {
    const { send, logs } = await start();
    for (const turn of [1, 2, 3]) {
      const names = Array.from({ length: 60 }, (_, at) => `own\n${turn}.${at}`);
      extra = Object.fromEntries(['x'.repeat(101), ...names].map((name) => [name, 1]));
      await send('GET /1', ann).expect(200);
    }
    expect(logs.map((line) => line.match(/task\./g)!.length)).toEqual([65, 35]);
    expect(logs.join()).not.toMatch(/\n|xxx/);
  });
});

it('leaves out a field under after() where a part that no value of it changes fails', async () => {
  const rules = {
    all: after(allOf(is('high'), is('author'))),
    any: after(anyOf(is('high'), is('author'))),
    none: not(after(is('high', 'locked'))),
    inside: after(not(anyOf(is('high'), is('locked')))),
    action: after(can('task', 'raise')),
    open: anyone(after(allOf(is('high'), not(is('locked'))))),
  };
  for (const [name, level] of Object.entries(rules)) {
    const Task = policyOf('task', {
      relations: new TaskPolicy().relations,
      actions: { raise: allOf(is('high'), is('author')) },
      fields: { write: [{ level }] },
    });
    const authz = testAuthz({ policies: [new Task()] });
    const answers = new Set<boolean>();
    for (const principal of [authz.principal({ id: 'ann' }), undefined]) {
      for (const task of TASKS) {
        const accepts = (value: string) =>
          authz.authorizeChanges(principal, 'task', { level: value }, task).then(
            () => true,
            () => false,
          );
        const isAccepted = (await accepts('high')) || (await accepts('middle'));
        const { write } = await authz.fields(principal, 'task', task);
        const asked = [name, principal?.id, task.id];
        expect([asked, write]).toEqual([asked, isAccepted ? ['level'] : []]);
        answers.add(isAccepted);
      }
    }
    expect(answers.size).toBe(2);
  }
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
