import { Body, Controller, Delete, Patch, Post } from '@nestjs/common';
import {
  after,
  allOf,
  anyOf,
  AuthzService,
  byField,
  caller,
  Can,
  can,
  Changes,
  is,
  matches,
  not,
  Policy,
  relation,
  Resource,
  Serves,
  signedIn,
  through,
} from 'nestjs-authz';
import { startApp, type TestApp } from '../../harness/app.js';
import { type Database, ORMS } from '../../sources/database.js';

/** Ann is user 7, in tenant 1. She wrote docs 1 and 4, and edits 3. */
const ann = { sub: '7' };
const ROWS = {
  users: [7, 8].map((id) => ({ id })),
  docs: [
    { id: 1, org_id: 1, author_id: 7, status: 'draft', small: 1 },
    { id: 2, org_id: 1, author_id: 8, status: 'draft', small: 1 },
    { id: 3, org_id: 1, author_id: 8, status: 'draft', small: 1 },
    { id: 4, org_id: 1, author_id: 7, status: 'draft', small: 1, parent_id: 3 },
    { id: 7, org_id: 2, author_id: 7, status: 'draft', small: 1 },
  ],
  members: [3, 7].map((doc_id) => ({ doc_id, user_id: 7, role: 'editor' })),
};
const options = { tenants: { of: () => '1', grants: () => ({}) } };

/** `after`, `{ ids }` and bodies with many ids, in an app whose policies have an ORM's source. */
export function writesOnSources(database: () => Database): void {
  describe.each(ORMS)('writes on %s', (orm) => {
    const store = () => database().stores[orm];
    const got: unknown[] = [];
    // The TypeORM entity has no column for this key, and holds it in the relation.
    const key = orm === 'typeorm' ? 'parent' : 'parentId';
    const inEditedParent = after(through('parent', relation('doc', 'editor')));

    @Policy('doc')
    class DocPolicy {
      source = () => store().source('docs');
      tenant = 'orgId';
      parents = [{ parentId: 'parent.id' }];
      relations = {
        author: byField('authorId'),
        editor: matches({ members: { some: { userId: caller(), role: 'editor' } } }),
        live: matches({ status: 'live' }),
        published: matches({ published: true }),
        large: matches({ small: { gt: 9 } }),
        late: matches({ archivedAt: { gt: new Date('2030-01-01T00:00:00Z') } }),
      };
      actions = { create: signedIn(), update: anyOf(is('author'), is('editor')) };
      fields = {
        write: [
          ...(key === 'parent' ? [] : ['parent']),
          {
            status: anyOf(is('editor'), not(after(is('live')))),
            published: after(not(allOf(is('published'), is('large')))),
            small: after(not(is('large'))),
            archivedAt: after(not(is('late'))),
            authorId: after(not(is('author'))),
            [key]: inEditedParent,
            score: inEditedParent,
          },
        ],
      };
    }

    @Policy('member')
    class MemberPolicy {
      source = () => store().source('members');
      actions = { create: signedIn() };
      fields = { write: ['doc', { docId: can('doc', 'update') }] };
    }

    @Controller()
    class Docs {
      @Can('doc', 'update') @Patch('docs/:id') update(@Body() body: object) {
        got.push(body);
      }
      @Can('doc', 'create')
      @Changes('doc')
      @Serves(false)
      @Post(['docs', 'under/:parentId/docs'])
      create(@Body() body: object) {
        got.push(body);
      }
      @Can('member', 'create') @Post('members') add(@Body() body: object) {
        got.push(body);
      }
      @Can('doc', 'update', { ids: 'ids' }) @Patch('docs') updateAll(@Body() body: object) {
        got.push(body);
      }
      @Can('doc', 'update', { ids: 'ids' }) @Delete(['docs', 'under/:parentId/docs']) remove(
        @Resource() docs: { id: number }[],
      ) {
        got.push(docs.map(({ id }) => id));
      }
    }

    let app: TestApp;
    beforeAll(async () => {
      app = await startApp({ controllers: [Docs], providers: [DocPolicy, MemberPolicy], options });
      await database().fill(ROWS);
    });
    afterAll(() => app.close());

    /** The status, having checked that the handler ran only if that is a success. */
    async function send(route: string, body: object | string): Promise<number> {
      got.length = 0;
      const { status } = await app.send(route, ann).send(body);
      expect(got).toHaveLength(status < 300 ? 1 : 0);
      return status;
    }

    it.each<[string, object | string, number]>([
      ['PATCH /docs/1', { status: 'ann' }, 200],
      ['PATCH /docs/1', { status: 'live' }, 403],
      ['PATCH /docs/3', { status: 'live' }, 200],
      // What a database or an ORM would read as 'live', or as something else than it seems.
      ['PATCH /docs/1', { status: 'LIVE' }, 403],
      ['PATCH /docs/1', { status: { set: 'live' } }, 403],
      ['PATCH /docs/1', { status: [] }, 403],
      ['PATCH /docs/1', { small: { increment: 99 } }, 403],
      ['PATCH /docs/1', { authorId: 8 }, 200],
      ['PATCH /docs/4', { authorId: '07' }, 403],
      ['PATCH /docs/3', { authorId: 7 }, 403],
      ['PATCH /docs/1', 'small=9', 200],
      ['PATCH /docs/1', 'small=10', 403],
      ['PATCH /docs/1', 'small=1e1', 403],
      ['PATCH /docs/1', 'published=yes', 200],
      ['POST /docs', 'published=false', 201],
      ['POST /docs', 'published=true', 403],
      ['POST /docs', 'published=yes', 403],
      ['POST /docs', 'published=true&small=1', 201],
      ['PATCH /docs/1', { archivedAt: '2029-12-31T23:59:59.000Z' }, 200],
      ['PATCH /docs/1', { archivedAt: '2030-01-01T00:00:01.000Z' }, 403],
      ['PATCH /docs/1', { archivedAt: '2029-12-31T23:59:59' }, 403],
      ['PATCH /docs/1', { archivedAt: '2029-02-30T00:00:00Z' }, 403],
      // A step follows the new key, in the caller's tenant.
      ['PATCH /docs/4', { score: 1 }, 200],
      ['PATCH /docs/1', { score: 1 }, 403],
      ['PATCH /docs/1', { score: 1, [key]: 3 }, 200],
      ['PATCH /docs/1', { parent: '3' }, 200],
      ...[2, 7, 99, null].flatMap((id): [string, object, number][] => [
        ['PATCH /docs/4', { [key]: id }, 403],
        ['PATCH /docs/4', { parent: id }, 403],
      ]),
      ['PATCH /docs/1', { [key]: 3, parent: 3 }, 200],
      ['PATCH /docs/1', { [key]: 3, parent: 2 }, 403],
      ['PATCH /docs/1', { [key]: 3, parent: { id: 2 } }, 403],
      ['POST /docs', { score: 1, [key]: 3 }, 201],
      ['POST /docs', { score: 1 }, 403],
      ['POST /under/3/docs', { score: 1 }, 201],
      ['POST /under/2/docs', { score: 1 }, 403],
      ['POST /under/2/docs', { score: 1, [key]: 3 }, 403],
      ['POST /members', { doc: 1 }, 201],
      ['POST /members', { doc: 2 }, 403],
      ['POST /members', { docId: [1, 3] }, 403],
      ['POST /members', { docId: [] }, 403],
      // Each of many objects is judged with the changes.
      ['PATCH /docs', { ids: [1, 3], status: 'ann' }, 200],
      ['PATCH /docs', { ids: [3], status: 'live' }, 200],
      ['PATCH /docs', { ids: [3, 1], status: 'live' }, 403],
      ['PATCH /docs', { ids: [4, 1], score: 1 }, 403],
      ['DELETE /docs', { ids: [1, 2] }, 403],
      ['DELETE /docs', { ids: [1, 99] }, 404],
      ['DELETE /docs', { ids: [1, 7] }, 404],
      ['DELETE /docs', { ids: [2, 7] }, 404],
      ['DELETE /under/3/docs', { ids: [4] }, 200],
      ['DELETE /under/3/docs', { ids: [4, 1] }, 404],
    ])('answers %s with %j by %d', async (route, body, status) => {
      expect(await send(route, body)).toBe(status);
    });

    it(`gives the handler the boolean that a form's text was taken for`, async () => {
      await send('POST /docs', 'published=false&small=1');
      expect(got).toEqual([{ published: false, small: '1' }]);
    });

    it('gives the objects of a list once each, in its order', async () => {
      await send('DELETE /docs', { ids: [4, '1', 3, 1] });
      expect(got).toEqual([[4, 1, 3]]);
    });

    it('judges the changes of a service by the new key, and not by the loaded relation', async () => {
      const authz = app.nest.get(AuthzService);
      const principal = authz.principal({ id: '7', tenant: 1 });
      const doc = (await store().load({ kind: 'value', path: ['id'], value: 4 }))[0];
      const change = (changes: object) => authz.authorizeChanges(principal, 'doc', changes, doc);
      expect(await change({ score: 1 })).toEqual({ score: 1 });
      await expect(change({ score: 1, [key]: 2 })).rejects.toMatchObject({
        response: { fields: ['score', key] },
      });
    });

    it('refuses a body that is past a limit before any query, and names the limit', async () => {
      const authz = app.nest.get(AuthzService);
      const principal = authz.principal({ id: '7', tenant: 1 });
      const before = store().statements.length;
      for (const [resource, field, limit] of [
        ['member', 'docId', '10000 different ids'],
        ['doc', 'small', '10000 objects'],
      ] as const) {
        const changes = Array.from({ length: 10_001 }, (_none, id) => ({ [field]: id }));
        await expect(authz.authorizeChanges(principal, resource, changes)).rejects.toThrow(limit);
      }
      expect(store().statements).toHaveLength(before);
    });

    it('takes as many queries for thousands of ids as for one', async () => {
      const all = Array.from({ length: 5000 }, (_none, at) => at + 1);
      await database().fill({
        users: ROWS.users,
        docs: all.map((id) => ({ id, org_id: 1, author_id: 8 })),
        members: all.map((doc_id) => ({ doc_id, user_id: 7, role: 'editor' })),
      });
      await database().admin.query('analyze docs; analyze members');
      async function count(ids: number[]): Promise<number[]> {
        const counts = [];
        for (const [route, body] of [
          ['POST /members', ids.map((docId) => ({ docId }))],
          ['POST /docs', ids.map((id) => ({ [key]: id }))],
          ['DELETE /docs', { ids: ids.slice(0, 1000) }],
          ['PATCH /docs', { ids: ids.slice(0, 1000), [key]: 1 }],
        ] as const) {
          const before = store().statements.length;
          expect(await send(route, body)).toBeLessThan(300);
          counts.push(store().statements.length - before);
        }
        return counts;
      }
      const [one, many] = [await count([1]), await count(all)];
      // Prisma takes only so many values in one query.
      if (orm === 'prisma') expect(Math.max(...many)).toBeLessThanOrEqual(12);
      else expect(many).toEqual(one);
    }, 120_000);
  });
}
