import { Controller, Get, Param } from '@nestjs/common';
import {
  allOf,
  anyOf,
  AuthzService,
  byField,
  caller,
  Can,
  can,
  type Condition,
  is,
  matches,
  not,
  Policy,
  Resource,
  type Source,
  through,
} from 'nestjs-authz';
import { testPrincipal } from 'nestjs-authz/testing';
import { startApp, startupProblems, type TestApp } from '../harness/app.js';
import { UUID } from './arbitraries.js';
import { type Database, ORMS } from './database.js';

const ALL: Condition = { kind: 'all' };
const has = (fields: Parameters<typeof matches>[0]) => matches(fields).condition({ id: '7' });

const ROWS = {
  users: [{ id: 7, handle: 'ann' }, { id: 8 }, { id: 9 }],
  docs: [
    { id: 1, org_id: 1, author_id: 7, key: UUID, owner: 'first', small: 1 },
    { id: 2, org_id: 1, author_id: 8, parent_id: 1, small: 1 },
    { id: 3, org_id: 1, author_id: 9, status: 'draft' },
    { id: 7, org_id: 2, author_id: 7 },
    { id: 10, org_id: 1, author_id: 9 },
  ],
  members: [
    { doc_id: 3, user_id: 7, role: 'editor' },
    { doc_id: 10, user_id: 7, role: 'viewer' },
    { doc_id: 10, user_id: 8, role: 'editor' },
  ],
};

function policyOver(source: () => Source<any, any, any>, more: object = {}) {
  @Policy('doc')
  class DocPolicy {
    source = source;
    tenant = 'orgId';
    relations = {
      author: byField('author.id'),
      editor: matches({ members: { some: { userId: caller(), role: 'editor' } } }),
      draft: matches({ status: 'draft' }),
      ...more,
    };
    actions = {
      read: anyOf(is('author', 'editor'), through('parent', can('doc', 'read'), { depth: 2 })),
      update: allOf(is('editor'), not(is('draft'))),
    };
  }
  return DocPolicy;
}

@Controller()
class Docs {
  @Can('doc', 'read') @Get(':id') read(@Param('id') _id: string, @Resource() doc: any) {
    return { id: doc.id };
  }
}

const options = { tenants: { of: () => '1', grants: () => ({}) } };

export function sourceCases(database: () => Database): void {
  describe.each(ORMS)('the source of %s', (orm) => {
    const store = () => database().stores[orm];
    const docs = (key?: string) => store().source('docs', key);
    let app: TestApp;

    async function counted<Result>(work: () => Promise<Result>): Promise<[Result, number]> {
      const before = store().statements.length;
      return [await work(), store().statements.length - before];
    }

    beforeAll(async () => {
      await database().fill(ROWS);
      app = await startApp({ controllers: [Docs], providers: [policyOver(docs)], options });
    });
    afterAll(() => app.close());

    it.each([
      ['the author', 1, 7],
      ["the parent's author", 2, 7],
      ['an editor', 3, 7],
    ])('lets in %s in two queries at most, with no include listed', async (_who, id, sub) => {
      const [status, queries] = await counted(() => app.status(`GET /${id}`, { sub }));
      expect(status).toBe(200);
      expect(queries).toBeLessThanOrEqual(2);
    });

    it.each([
      ['a viewer beside an editor', 10, 403],
      ['the author, in another tenant', 7, 404],
      ['anyone, where there is no row', 99, 404],
    ])('keeps out %s', async (_who, id, status) => {
      expect(await app.status(`GET /${id}`, { sub: 7 })).toBe(status);
    });

    it.each(['abc', '99999999999', '1e1', '001', '1.0', '+1', '%201', '1%00'])(
      'answers 404 for the id %s, and sends no query',
      async (id) => {
        expect(await counted(() => app.status(`GET /${id}`, { sub: 7 }))).toEqual([404, 0]);
      },
    );

    it('loads by another key, and takes a uuid in either case', async () => {
      expect(await docs('owner').load('first')).toMatchObject({ id: 1 });
      expect(await docs('owner').load('FIRST')).toBeUndefined();
      expect(await docs().load('first', 'owner')).toMatchObject({ id: 1 });
      for (const id of [UUID, UUID.toUpperCase()])
        expect(await docs('key').load(id)).toMatchObject({ id: 1 });
      for (const id of ['x', UUID.replaceAll('-', '')])
        expect(await counted(() => docs('key').load(id))).toEqual([undefined, 0]);
    });

    it('refuses a key that is unknown, not unique, of several columns or of no use', async () => {
      expect(() => docs('ownr')).toThrow(`Did you mean 'owner'?`);
      expect(() => docs('meta')).toThrow(`'meta' cannot be a key`);
      await expect(docs('small').load('1')).rejects.toThrow(`'small' is not unique`);
      await expect(store().source('members').load('1')).rejects.toThrow('Give a { key }');
    });

    it('filters a list in one query, however long it is', async () => {
      const authz = app.nest.get(AuthzService);
      const ann = testPrincipal({ id: '7', tenant: '1' });
      for (const length of [10, 500]) {
        const items = Array.from({ length }, (_, index) => ({ id: index + 1 }));
        const [allowed, queries] = await counted(() =>
          authz.filter(ann, can('doc', 'read'), items),
        );
        expect([allowed.map(({ id }) => id), queries]).toEqual([[1, 2, 3], 1]);
      }
    });

    it('takes more objects, and more values, than a query has parameters', async () => {
      const items = Array.from({ length: 70_000 }, (_, index) => ({ id: 70_000 - index }));
      const [answers, queries] = await counted(() => docs().matching(items, has({ authorId: 7 })));
      expect(items.filter((_, index) => answers[index])).toEqual([{ id: 7 }, { id: 1 }]);
      // Prisma cannot send a list as one parameter.
      expect(queries).toBe(orm === 'prisma' ? 3 : 1);

      const many = Array.from({ length: orm === 'prisma' ? 5000 : 70_000 }, (_, at) => at + 9);
      expect(await store().ids(has({ 'author.id': { in: many } }))).toEqual([3, 10]);
    });

    it('answers false for an object with no key, and tells composite keys apart', async () => {
      const objects = [{ id: 1 }, {}, { id: null }, { id: 'x' }, { id: 99 }, { id: 1 }];
      expect(await docs().matching(objects, ALL)).toEqual([true, false, false, false, false, true]);
      expect(await counted(() => docs().matching([{}], ALL))).toEqual([[false], 0]);

      const seats = [
        ...[3, 10].flatMap((docId) => [7, 8].map((userId) => ({ docId, userId }))),
        { docId: 3 },
      ];
      const answers = await store()
        .source('members')
        .matching(seats, has({ role: 'editor' }));
      expect(answers).toEqual([true, false, false, true, false]);
    });

    it('describes its fields and keys', () => {
      expect([docs().primaryKey, store().source('members').primaryKey]).toEqual(['id', undefined]);
      const fields = docs().fields([])!;
      expect(fields.get('authorId')).toMatchObject({
        kind: 'column',
        references: { relation: 'author', field: 'id' },
      });
      expect(fields.get('id')!.references).toBeUndefined();
      expect(fields.get('members')!.kind).toBe('relation');
      expect(docs().fields(['members', 'user'])!.has('handle')).toBe(true);
      expect(docs().fields(['meta'])).toBeUndefined();
    });

    it('stops start-up at an unknown field, and suggests one', async () => {
      const policy = policyOver(docs, { member: byField('members.usrId') });
      expect(await startupProblems({ controllers: [Docs], providers: [policy], options })).toEqual([
        expect.stringMatching(/relations\.member: .* no field 'usrId'.* Did you mean 'userId'\?/),
      ]);
    });

    it("is never widened by the app's own filter, in reads or in writes", async () => {
      const allowed = has({ orgId: 1, authorId: 7 });
      for (const [name, own] of Object.entries(store().ownFilters)) {
        await database().fill(ROWS);
        const everywhere = await store().run(docs().filter(ALL, own), 'count');
        const expected = name.startsWith('no rows') ? 0 : 1;
        const filter = docs().filter(allowed, own);
        expect({
          name,
          isWiderAlone: everywhere > expected || name === 'no rows',
          count: await store().run(filter, 'count'),
          update: await store().run(filter, 'update'),
          delete: await store().run(filter, 'delete'),
        }).toEqual({
          name,
          isWiderAlone: true,
          count: expected,
          update: expected,
          delete: expected,
        });
      }
      await database().fill(ROWS);
    });
  });
}
