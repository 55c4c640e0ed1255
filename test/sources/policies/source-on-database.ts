import { Controller, Get } from '@nestjs/common';
import {
  anyOf,
  AuthzService,
  byField,
  can,
  Can,
  is,
  matches,
  not,
  Policy,
  Resource,
  type Rule,
  signedIn,
  through,
} from 'nestjs-authz';
import { testPrincipal } from 'nestjs-authz/testing';
import { startApp, startupProblems } from '../../harness/app.js';
import type { Backend } from './backends/backend.js';
import type { Tables } from './tables.js';

const has = (spec: Parameters<typeof matches>[0]) => matches(spec).condition({ id: '7' });

/** What a source does in its own way on each database, and random policies do not reach. */
export function sourceOnDatabase(opened: () => [Tables, Backend]): void {
  const source: Backend['source'] = (...given) => opened()[1].source(...given);

  beforeAll(() =>
    opened()[0].fill({
      docs: [
        { id: 1, label: 'ann', authorId: 7 },
        { id: 10, label: 'Bob', authorId: 8 },
      ],
      members: [
        { docId: 1, userId: 7, role: 'owner' },
        { docId: 1, userId: 8, role: 'guest' },
        { docId: 10, userId: 8, role: 'owner' },
      ],
    }),
  );

  it('loads a row by its own id alone', async () => {
    expect(await source('doc').load('10')).toMatchObject({ id: 10, label: 'Bob' });
    for (const id of ['1e1', '010', '10abc', '99999999999', '9223372036854775807'])
      expect(await source('doc').load(id)).toBeUndefined();
    expect(await source('doc', 'label').load('Bob')).toMatchObject({ id: 10 });
    for (const id of ['bob', 'Bob ']) expect(await source('doc', 'label').load(id)).toBeUndefined();
  });

  it('takes more objects than a query has parameters', async () => {
    const docs = Array.from({ length: 70_000 }, (_, index) => ({ id: 70_000 - index }));
    const answers = await source('doc').matching(docs, has({ 'members.role': 'guest' }));
    expect(docs.filter((_, index) => answers[index])).toEqual([{ id: 1 }]);
  });

  it('compares a long list of texts exactly', async () => {
    const labels = ['ann', 'bob', '"\\', ...Array.from({ length: 500 }, (_, at) => `other ${at}`)];
    const docs = [{ id: 1 }, { id: 10 }];
    const condition = has({ label: { in: labels } });
    expect(await source('doc').matching(docs, condition)).toEqual([true, false]);
    expect(await source('doc').matching(docs, { kind: 'not', condition })).toEqual([false, true]);
  });

  it('takes more texts than a query has parameters', async () => {
    const labels = Array.from({ length: 70_000 }, (_, index) => (index ? `other ${index}` : 'ann'));
    const found = await source('doc', 'label').loadMany!([...labels, 'bob', '"\\']);
    expect(found.flat()).toMatchObject([{ id: 1 }]);
  }, 60_000);

  it('finds nothing for an emoji in a column that cannot hold one', async () => {
    const [{ connection, run }, { name }] = opened();
    // Prisma writes its own SQL, and reads the other column.
    if (connection.dialect === 'mysql' && name !== 'prisma')
      await run('alter table docs modify "laxLabel" varchar(20) character set utf8mb3');
    expect(await source('doc', 'label').load('a😀')).toBeUndefined();
    const condition = has({ label: { in: ['ann', '😀'] } });
    expect(await source('doc').matching([{ id: 1 }, { id: 10 }], condition)).toEqual([true, false]);
  });

  it('compares a 64-bit integer with a number, however the ORM loads it', async () => {
    const [{ run }, { find }] = opened();
    await run('update docs set big = id + 4');
    const docs = [await source('doc').load('1'), await source('doc').load('10')];
    for (const [big, expected] of [
      [5, 1],
      [{ not: 5 }, 10],
      [{ gt: 5 }, 10],
    ] as const) {
      @Policy('doc')
      class DocPolicy {
        source = () => source('doc');
        relations = { batch: matches({ big }) };
        actions = { read: is('batch') };
      }
      const app = await startApp({ providers: [DocPolicy] });
      const authz = app.nest.get(AuthzService);
      const kept = await authz.filter(testPrincipal({ id: '7' }), can('doc', 'read'), docs);
      for (const found of [kept, ...(await find(source('doc').filter(has({ big }))))])
        expect(found.map(({ id }) => id)).toEqual([expected]);
      await app.close();
    }
  });

  it('finds and updates through a relation that leads back to the same table', async () => {
    const [{ connection, run }, { name, mark, find }] = opened();
    await run('update docs set mark = null, "parentId" = 1 where id = 10');
    const filter = source('doc').filter(has({ 'parent.label': 'ann' }));
    for (const found of await find(filter)) expect(found).toMatchObject([{ id: 10 }]);
    // On MariaDB, Prisma writes SQL for this update that does not run.
    if (name === 'prisma' && connection.dialect === 'mysql') return;
    await mark(filter, 77);
    expect(await run('select id from docs where mark = 77')).toEqual([{ id: 10 }]);
  });

  it('does not start with a route that loads by a key of several columns', async () => {
    @Policy('member')
    class MemberPolicy {
      source = () => source('member');
      actions = { read: signedIn() };
    }
    @Controller('members')
    class Members {
      @Can('member', 'read') @Get(':id') one(@Resource() _member: unknown) {}
    }
    await (await startApp({ providers: [MemberPolicy] })).close();
    expect(await startupProblems({ providers: [MemberPolicy], controllers: [Members] })).toEqual([
      expect.stringMatching(/^Members.one: .* several columns. Give a \{ key \}/),
    ]);
  });

  it('does not negate a boolean into a pass where the column holds another number', async () => {
    const [{ connection, run }] = opened();
    await run(
      `update docs set locked = ${connection.dialect === 'postgres' ? 'true' : 2} where id = 1`,
    );
    await run('update docs set locked = false where id = 10');
    const isNot = (locked: boolean) =>
      source('doc').matching([{ id: 1 }, { id: 10 }], { kind: 'not', condition: has({ locked }) });
    expect(await isNot(true)).toEqual([false, true]);
    expect(await isNot(false)).toEqual([connection.dialect === 'postgres', false]);
  });

  it('warns at start-up where text cannot be compared exactly, unless the app has seen to it', async () => {
    const [{ connection }, { name }] = opened();
    for (const binaryCollation of [false, true]) {
      @Policy('doc')
      class DocPolicy {
        source = () => source('doc', undefined, { binaryCollation });
      }
      const app = await startApp({ providers: [DocPolicy] });
      await app.close();
      const isLax = name === 'prisma' && connection.dialect === 'mysql' && !binaryCollation;
      expect(app.logs.filter((line) => /^warn: .*collation/.test(line))).toHaveLength(
        Number(isLax),
      );
    }
  });

  it('tells composite keys apart, and knows its foreign keys', async () => {
    const seats = [1, 10].flatMap((docId) => [7, 8].map((userId) => ({ docId, userId })));
    const answers = await source('member').matching(seats, has({ role: 'owner' }));
    expect(answers).toEqual([true, false, false, true]);
    const { references } = source('member').fields([])!.get('docId')!;
    expect(references).toEqual({ relation: 'doc', field: 'id' });
  });

  it('starts with the deepest rule that it can ask about, and not with a deeper one', async () => {
    const [{ connection, fill }, { name }] = opened();
    const isPrisma = name === 'prisma';
    const field = isPrisma && connection.dialect === 'postgres' ? 'children' : 'parent';
    const ofPrisma = connection.dialect === 'postgres' ? 10 : 29;
    // The others recurse, so only the limit of every rule holds for them.
    const deepest = isPrisma ? ofPrisma : 100;

    // Doc 1 is the author's, and each doc inherits from the one before it.
    const docs = Array.from({ length: deepest + 2 }, (_, index) => ({
      id: index + 1,
      parentId: field === 'parent' ? index : index + 2,
      authorId: index === 0 ? 7 : 8,
    }));
    await fill({ docs });
    const app = await start(field, deepest);
    const mayRead = (id: number) =>
      app.nest.get(AuthzService).can(testPrincipal({ id: '7' }), can('doc', 'read'), { id });
    expect([await mayRead(deepest + 1), await mayRead(deepest + 2)]).toEqual([true, false]);
    await app.close();
    await expect(start(field, deepest + 1).then((app) => app.close())).rejects.toThrow(
      isPrisma
        ? new RegExp(`read: it follows ${deepest + 1} .* can follow ${deepest}. Lower the depth`)
        : '100 steps in a row',
    );
  });

  it('holds a rule that cannot recurse to the subqueries that the database can nest', async () => {
    const [{ connection }, { name }] = opened();
    // At an even depth one more subquery asks whether the chain goes on, so SQLite's 24 is not reached.
    const limit =
      name === 'prisma' ? 29 : { postgres: 100, mysql: 63, sqlite: 23 }[connection.dialect];
    await (await start('parent', limit, not)).close();
    await expect(start('parent', limit + 1, not)).rejects.toThrow(/Lower (the|a) depth/);
  });

  function start(field: string, depth: number, wrap = (rule: Rule) => rule) {
    @Policy('doc')
    class DocPolicy {
      source = () => source('doc');
      relations = { author: byField('authorId') };
      actions = { read: anyOf(is('author'), wrap(through(field, can('doc', 'read'), { depth }))) };
    }
    return startApp({ providers: [DocPolicy] });
  }
}
