import { Body, Controller, Delete, Get, Param, Patch, Post, Query } from '@nestjs/common';
import {
  allOf,
  anyOf,
  byField,
  caller,
  Can,
  can,
  CanList,
  is,
  type ListFilter,
  matches,
  not,
  Policy,
  type PolicyFields,
  Serves,
  signedIn,
  Where,
} from 'nestjs-authz';
import { startApp, startupProblems, type TestApp } from '../../harness/app.js';
import { type Database, ORMS } from '../../sources/database.js';

/** Ann, who is user 7 in tenant 1, reads docs 1, 3, 4 and 5, and updates 1 and 3. */
const ann = { sub: '7' };
const ROWS = {
  users: [{ id: 7 }, { id: 8 }],
  docs: [
    // `owner` is the key of the routes. Doc 1's reads as doc 2's primary key, and the other way round.
    { id: 1, org_id: 1, author_id: 7, owner: '2', small: 1 },
    { id: 2, org_id: 1, author_id: 8, owner: '1', small: 2 },
    { id: 3, org_id: 1, author_id: 8, owner: 'edited', small: 3, parent_id: 2 },
    { id: 4, org_id: 1, author_id: 7, owner: 'draft', small: 4, parent_id: 1, status: 'draft' },
    { id: 5, org_id: 1, author_id: 8, owner: 'viewed', small: 5 },
    { id: 7, org_id: 2, author_id: 7, owner: 'abroad', small: 7 },
  ],
  members: [
    { doc_id: 3, user_id: 7, role: 'editor' },
    { doc_id: 5, user_id: 7, role: 'viewer' },
    { doc_id: 5, user_id: 8, role: 'editor' },
  ],
};
const options = { tenants: { of: () => '1', grants: () => ({}) } };

/** Lists and fields in an app whose policies have an ORM's source. */
export function fieldsOnSources(database: () => Database): void {
  describe.each(ORMS)('lists and fields on %s', (orm) => {
    const store = () => database().stores[orm];
    const got: unknown[] = [];

    function docPolicy(fields: PolicyFields) {
      @Policy('doc')
      class DocPolicy {
        source = () => store().source('docs', 'owner');
        tenant = 'orgId';
        relations = {
          author: byField('authorId'),
          member: matches({ members: { some: { userId: caller() } } }),
          editor: matches({ members: { some: { userId: caller(), role: 'editor' } } }),
          draft: matches({ status: 'draft' }),
        };
        actions = {
          read: is('author', 'member'),
          update: allOf(anyOf(is('author'), is('editor')), not(is('draft'))),
        };
        fields = fields;
      }
      return DocPolicy;
    }

    @Policy('member')
    class MemberPolicy {
      source = () => store().source('members');
      actions = { create: signedIn() };
      fields = {
        write: ['user', 'userId', { docId: can('doc', 'update'), doc: can('doc', 'update') }],
      };
    }

    type Filter = ListFilter<unknown, unknown>;
    const joined = (where: Filter, own: string) => where(store().ownFilters[own]);

    @Controller()
    class Docs {
      @CanList('doc', 'read') @Serves('doc', { at: 'items', actions: true }) @Get() async page(
        @Where() where: Filter,
        @Query() { own, skip = 0, take = 1000 }: any,
      ) {
        const filter = joined(where, own);
        return {
          items: await store().page(filter, Number(skip), Number(take)),
          total: await store().run(filter, 'count'),
        };
      }
      @CanList('doc', 'read') @Get('sorted') sorted(
        @Where() where: Filter,
        @Query('by') by: string,
      ) {
        return store().page(where.reading(by)(), 0, 99);
      }
      @CanList('doc', 'read') @Get('nested') nested(@Where() where: Filter) {
        return store().load(where.condition);
      }
      @CanList('doc', 'update') @Patch() publish(
        @Where() where: Filter,
        @Query('own') own: string,
      ) {
        return store().run(joined(where, own), 'update');
      }
      @CanList('doc', 'update') @Delete() remove(
        @Where() where: Filter,
        @Query('own') own: string,
      ) {
        return store().run(joined(where, own), 'delete');
      }
      @Can('doc', 'update') @Patch(':id') update(@Param('id') _key: string, @Body() body: object) {
        got.push(body);
      }
      @Can('member', 'create') @Post('members') add(@Body() body: object) {
        got.push(body);
      }
    }

    let app: TestApp;
    beforeAll(async () => {
      const DocPolicy = docPolicy({
        read: ['id', 'parent', 'children', { small: is('author', 'editor') }],
        write: ['published', { score: is('editor'), parent: can('doc', 'update') }],
        nested: { parent: 'doc', children: 'doc' },
      });
      app = await startApp({ controllers: [Docs], providers: [DocPolicy, MemberPolicy], options });
    });
    beforeEach(async () => {
      got.length = 0;
      await database().fill(ROWS);
    });
    afterAll(() => app.close());

    const idsOf = (rows: { id: number }[]) => rows.map(({ id }) => id);
    const stored = async (test: string) =>
      idsOf((await database().admin.query(`select id from docs where ${test} order by id`)).rows);

    it('gives full pages and a right count, and asks the database what a row does not tell', async () => {
      const can = (update: boolean) => ({ read: true, update });
      await app.send('GET /?take=3', ann).expect(200, {
        total: 4,
        items: [
          { id: 1, small: 1, can: can(true) },
          { id: 3, small: 3, can: can(true) },
          { id: 4, small: 4, can: can(false) },
        ],
      });
      await app
        .send('GET /?skip=3&take=3', ann)
        .expect(200, { total: 4, items: [{ id: 5, can: can(false) }] });
    });

    it('leaves out of a sorted list the rows in which the field is hidden', async () => {
      const sorted = async (by: string) =>
        idsOf((await app.send(`GET /sorted?by=${by}`, ann).expect(200)).body);
      const isEditor = `id in (select doc_id from members where user_id = 7 and role = 'editor')`;
      expect(await sorted('small')).toEqual(
        await stored(`org_id = 1 and (author_id = 7 or ${isEditor})`),
      );
      expect(await sorted('id')).toEqual([1, 3, 4, 5]);
      await app.send('GET /sorted?by=score', ann).expect(403);
    });

    it('leaves out the related rows that the caller may not read', async () => {
      const { body } = await app.send('GET /nested', ann).expect(200);
      expect(body).toEqual([
        { id: 1, small: 1, parent: null, children: [{ id: 4, small: 4 }] },
        { id: 3, small: 3, parent: null, children: [] },
        { id: 4, small: 4, parent: { id: 1, small: 1 }, children: [] },
        { id: 5, parent: null, children: [] },
      ]);
    });

    it(`reads, updates and deletes just the rows that both the policy and the app's filter let in`, async () => {
      const everything = store().source('docs');
      for (const [own, filter] of Object.entries(store().ownFilters)) {
        await database().fill(ROWS);
        const wanted = idsOf(await store().page(everything.filter({ kind: 'all' }, filter), 0, 99));
        const [read, changed] = [
          [1, 3, 4, 5],
          [1, 3],
        ].map((ids) => ids.filter((id) => wanted.includes(id)));
        const send = (method: string) => app.send(`${method} /`, ann).query({ own }).expect(200);
        const { items, total } = (await send('GET')).body;
        await send('PATCH');
        const published = await stored('published');
        await send('DELETE');
        const left = await stored('true');
        const deleted = idsOf(ROWS.docs).filter((id) => !left.includes(id));
        expect({ own, read: idsOf(items), total, published, deleted }).toEqual({
          own,
          read,
          total: read!.length,
          published: changed,
          deleted: changed,
        });
        expect([own, changed!.includes(1)]).toEqual([own, !own.startsWith('no rows')]);
      }
    });

    it('makes as many queries for 300 rows as for 3, with their fields, actions and related rows', async () => {
      async function queries(rows: number): Promise<number[]> {
        const ids = Array.from({ length: rows }, (_, at) => at + 1);
        await database().fill({
          users: ROWS.users,
          docs: ids.map((id) => ({
            id,
            org_id: 1,
            author_id: 8,
            small: 1,
            parent_id: (id % rows) + 1,
          })),
          members: ids.map((id) => ({
            doc_id: id,
            user_id: 7,
            role: id % 3 ? 'viewer' : 'editor',
          })),
        });
        const counts = [];
        for (const route of ['GET /', 'GET /nested']) {
          const before = store().statements.length;
          const { body } = await app.send(route, ann).expect(200);
          counts.push(store().statements.length - before);
          const all: any[] = body.items ?? body.map(({ parent }: any) => parent);
          expect([all.length, all.filter(({ small }) => small).length]).toEqual([rows, rows / 3]);
        }
        return counts;
      }
      expect(await queries(300)).toEqual(await queries(3));
    });

    it.each<[string, object]>([
      ['POST /members', { docId: 1, userId: 8 }],
      ['POST /members', { docId: '3' }],
      ['POST /members', { doc: 1, user: 8 }],
      ['PATCH /edited', { score: 1, parent: 1 }],
    ])('accepts %s with %j', async (route, body) => {
      const { ok } = await app.send(route, ann).send(body);
      expect([ok, got]).toEqual([true, [body]]);
    });

    it.each<[string, object]>([
      // The key is the primary one, whatever the routes of its target go by.
      ['POST /members', { docId: 2 }],
      ['POST /members', { doc: 2 }],
      ['POST /members', { docId: 'edited' }],
      ['PATCH /edited', { parent: 2 }],
      // A draft, a doc that is only viewed, another tenant's, none, and what a database reads as 1.
      ...[4, 5, 7, 99, '01', '1e0', 1.4, true].map((docId): [string, object] => [
        'POST /members',
        { docId },
      ]),
      ['POST /members', { user: { connect: { id: 8 } } }],
      ['POST /members', { user: { create: { id: 9 } } }],
      ['POST /members', { user: [[{ id: 8 }]] }],
      ['POST /members', { userId: { increment: 1 } }],
      ['POST /members', { doc: { connect: { id: 1 } } }],
      ['POST /members', { docId: { set: 2 } }],
      // Ann wrote this doc, and is none of its editors.
      ['PATCH /2', { score: 1 }],
    ])('refuses %s with %j', async (route, sent) => {
      const { body } = await app.send(route, ann).send(sent);
      expect([body.code, body.fields, got]).toEqual(['field_forbidden', Object.keys(sent), []]);
    });

    it('refuses to start with a listed relation that has no nested entry', async () => {
      const providers = [docPolicy({ read: ['id', 'author', { members: is('author') }] })];
      expect(await startupProblems({ providers, options })).toEqual([
        expect.stringMatching(/^DocPolicy.fields.read: 'author' is a relation.*fields.nested/),
        expect.stringMatching(/^DocPolicy.fields.read: 'members' is a relation/),
      ]);
    });
  });
}
