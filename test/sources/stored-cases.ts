import { Controller, Get } from '@nestjs/common';
import {
  anyOf,
  AuthzService,
  byField,
  caller,
  Can,
  can,
  is,
  matches,
  not,
  platform,
  Policy,
  Resource,
  role,
  through,
} from 'nestjs-authz';
import { prismaSource } from 'nestjs-authz/prisma';
import { testPrincipal } from 'nestjs-authz/testing';
import { decideRules } from '../../src/core/policies/decide-lists.js';
import { Evaluation } from '../../src/core/rules/context.js';
import { AppAccess } from '../../src/nest/pipeline/objects.js';
import { policyOf } from '../core/policies/policy-of.js';
import { startApp, startupProblems, type TestApp } from '../harness/app.js';
import { type Database, ORMS } from './database.js';

const ROWS = {
  users: [
    { id: 7, handle: 'ann', active: true },
    { id: 8, handle: 'bob', active: false },
  ],
  docs: [
    { id: 1, org_id: 1, author_id: 7, owner: 'plan' },
    { id: 2, org_id: 1, author_id: 8, owner: 'notes' },
    { id: 3, org_id: 2, author_id: 7, owner: 'plan' },
    { id: 4, org_id: 2, author_id: 8, owner: 'abroad' },
    { id: 5, org_id: 1, author_id: 8, owner: 'twice' },
    { id: 6, org_id: 1, author_id: 8, owner: 'twice' },
  ],
  members: [
    { doc_id: 1, user_id: 8, role: 'blocked' },
    { doc_id: 2, user_id: 7, role: 'editor' },
  ],
};
const ann = testPrincipal({ id: '7', tenant: '1' });
const options = { tenants: { of: (call: any) => call.header('x-org'), grants: () => ({}) } };

/** With a source, the answer for an object is the answer for its row. */
export function storedCases(database: () => Database): void {
  describe.each(ORMS)('the stored row, on %s', (orm) => {
    const store = () => database().stores[orm];
    let app: TestApp;
    let authz: AuthzService;

    async function counted<Result>(work: () => Promise<Result>): Promise<[Result, number]> {
      const before = store().statements.length;
      return [await work(), store().statements.length - before];
    }

    @Policy('doc')
    class DocPolicy {
      source = () => store().source('docs', 'owner');
      tenant = 'orgId';
      relations = {
        author: byField('authorId'),
        byAnn: matches({ 'author.handle': 'ann' }),
        member: byField('members.userId'),
        blocked: matches({ members: { some: { role: 'blocked' } } }),
      };
      actions = {
        read: anyOf(is('author', 'member'), platform(role('support'))),
        share: is('byAnn', 'member'),
        open: not(is('blocked')),
      };
    }

    @Policy('member')
    class MemberPolicy {
      source = () => store().source('members');
      tenant = 'doc.orgId';
      actions = {
        read: through('doc', can('doc', 'read')),
        avoid: not(through('doc', can('doc', 'share'))),
      };
    }

    @Controller()
    class Docs {
      @Can('doc', 'read') @Get(':id') read(@Resource() { id }: any) {
        return { id };
      }
    }

    beforeAll(async () => {
      await database().fill(ROWS);
      app = await startApp({ controllers: [Docs], providers: [DocPolicy, MemberPolicy], options });
      authz = app.nest.get(AuthzService);
    });
    afterAll(() => app.close());

    // This comes first, since a later app takes over Nest's log.
    it(`loads the caller's tenant's row by a key that tenants share`, async () => {
      const get = async (slug: string, org: string, roles: string[] = []) => {
        const { status, body } = await app
          .send(`GET /${slug}`, { sub: 7, roles })
          .set('x-org', org);
        return status === 200 ? body : status;
      };
      expect(await counted(() => get('plan', '1'))).toEqual([{ id: 1 }, 1]);
      expect([await get('plan', '2'), await get('plan', '3')]).toEqual([{ id: 3 }, 404]);
      expect([await get('abroad', '1'), await get('nothing', '1')]).toEqual([404, 404]);
      // Staff reach another tenant's row, if only one has the key.
      expect(await get('abroad', '1', ['support'])).toEqual({ id: 4 });
      expect(await get('plan', '3', ['support'])).toBe(404);
      expect(await get('twice', '1')).toBe(500);
      expect(app.logs.at(-1)).toContain(
        `'owner' is not unique among the rows of 'doc' of one tenant`,
      );
    });

    it('follows the foreign key of a changed object, and not its stored one or its loaded relation', async () => {
      const doc = { id: 5, orgId: 1, authorId: 8, author: { id: 8, handle: 'bob' } };
      expect(await authz.can(ann, can('doc', 'share'), doc)).toBe(false);
      expect(await authz.can(ann, can('doc', 'share'), { ...doc, authorId: 7 })).toBe(true);
      const own = { id: 1, orgId: 1, authorId: 7, author: { id: 7, handle: 'ann' } };
      expect(await authz.can(ann, can('doc', 'share'), own)).toBe(true);
      for (const authorId of [8, null, 99, '007', {}])
        expect(await authz.can(ann, can('doc', 'share'), { ...own, authorId })).toBe(false);
    });

    it('answers for a row that is new or just deleted, its tenant included', async () => {
      const seats = [1, 2, 3, 5, 99].map((docId) => ({ docId, userId: 99 }));
      const allowed = async (action: string) =>
        (await authz.filter(ann, can('member', action), seats)).map(({ docId }) => docId);
      expect([await allowed('read'), await allowed('avoid')]).toEqual([[1, 2], [5]]);
      expect(await authz.can(ann, can('member', 'read'), { docId: 1 })).toBe(true);
      expect(await authz.can(ann, can('member', 'read'), { docId: 3 })).toBe(false);
    });

    it('takes no key that the database would read as another for a key to nothing', async () => {
      const rule = { actions: { read: not(is('byAnn')) } };
      const relations = { byAnn: matches({ 'author.handle': 'ann' }) };
      const source = () => store().source('docs');
      const other = await startApp({
        providers: [policyOf('doc', { source, relations, ...rule })],
      });
      const docs = [8, 7, '7', '07', ' 7', 7.5, { set: 7 }].map((authorId) => ({
        id: 2,
        authorId,
      }));
      const service = other.nest.get(AuthzService);
      expect(await service.filter(ann, can('doc', 'read'), docs)).toEqual([docs[0]]);
      await other.close();
    });

    it('lets a loaded list prove that a row is there, and never that none is', async () => {
      const doc = { id: 1, orgId: 1, authorId: 7 };
      const blocked = { ...doc, members: [{ role: 'blocked' }] };
      const open = (object: object) => counted(() => authz.can(ann, can('doc', 'open'), object));
      expect(await open(blocked)).toEqual([false, 0]);
      expect(await open({ ...doc, members: [] })).toEqual([false, 1]);
      expect(await open({ ...doc, id: 2, members: [] })).toEqual([true, 1]);
      expect(await open({ orgId: 1, members: [] })).toEqual([false, 0]);
    });

    it('asks nothing about fully loaded rows that prove the answer', async () => {
      const docs = (await store().load({ kind: 'all' })).slice(0, 2);
      for (const action of ['read', 'share']) {
        const rule = can('doc', action);
        expect(await counted(() => authz.filter(ann, rule, docs))).toEqual([docs, 0]);
        for (const doc of docs)
          expect(await counted(() => authz.can(ann, rule, doc))).toEqual([true, 0]);
      }
    });

    it('asks about a long list in as many queries as about a short one', async () => {
      const queries = [];
      for (const length of [6, 600]) {
        const docs = Array.from({ length }, (_, at) => ({
          id: at + 1,
          orgId: 1,
          authorId: 7 + (at % 50),
        }));
        const [kept, count] = await counted(() => authz.filter(ann, can('doc', 'share'), docs));
        expect(kept).toEqual(docs.filter(({ id, authorId }) => id === 2 || authorId === 7));
        queries.push(count);
      }
      // Prisma finds the rows that pass, then those that fail, and asks twice about the changed ones.
      expect(queries).toEqual(orm === 'prisma' ? [4, 4] : [1, 1]);
      const asStored = [1, 2].map((id) => ({ id, orgId: 1, authorId: 6 + id }));
      expect(await counted(() => authz.filter(ann, can('doc', 'share'), asStored))).toEqual([
        asStored,
        1,
      ]);
    });

    it('decides several rules in one query, and tells why an object does not pass', async () => {
      const evaluation = new Evaluation(app.nest.get(AppAccess), 'test', ann);
      const type = await evaluation.findType('doc');
      const rules = ['read', 'open'].map((action) => type.findAction(action));
      const seat = { docId: 1, userId: 8, role: null };
      const objects = [{ id: 1 }, { id: 5 }, { id: 99 }, { orgId: 1 }, { id: 3, orgId: 2 }, seat];
      const decide = (tellsGone?: typeof rules) =>
        counted(async () => decideRules(rules, evaluation, type, objects, tellsGone));
      const queries = orm === 'prisma' ? 2 : 1;
      expect(await decide()).toEqual([
        [
          ['holds', 'fails', 'fails', 'unknown', 'fails', 'other'],
          ['fails', 'holds', 'fails', 'unknown', 'fails', 'other'],
        ],
        queries,
      ]);
      const [[read], count] = await decide(rules.slice(0, 1));
      expect([read!.slice(0, 3), count]).toEqual([['holds', 'fails', 'gone'], queries + 1]);
    });

    it('throws for a row of another resource, and takes a part of its own', async () => {
      const [doc] = await store().page(store().source('docs').filter({ kind: 'all' }), 0, 1);
      const seat = { docId: 1, userId: 8, role: 'blocked' };
      class Wrapped {}
      for (const ask of [
        () => authz.can(ann, can('member', 'read'), doc),
        () => authz.can(ann, can('member', 'read'), Object.assign(new Wrapped(), doc)),
        () => authz.authorize(ann, can('doc', 'read'), seat),
        () => authz.filter(ann, can('doc', 'read'), [doc, seat]),
        () => authz.actions(ann, 'doc', seat),
      ])
        await expect(ask()).rejects.toThrow(/expected a '\w+' and got a row of another table/);
      await expect(authz.can(ann, can('doc', 'read'), seat)).rejects.toBeInstanceOf(TypeError);

      const source = store().source('docs');
      const objects = [doc, { ...doc, ...seat }, { id: 1 }, { id: 1, handle: 'ann', active: true }];
      expect(objects.map((one) => source.recognize!(one!))).toEqual([
        'own',
        'own',
        undefined,
        undefined,
      ]);
      for (const one of objects) expect(await authz.can(ann, can('doc', 'read'), one)).toBe(true);
    });

    it('loads many rows in one query', async () => {
      const source = store().source('docs');
      const within = matches({ orgId: 1 }).condition({ id: '' });
      const ids = ['2', '3', '01', '1', '2', '99'];
      const [found, queries] = await counted(() => source.loadMany!(ids, { within }));
      expect([found.map((rows) => rows.map(({ id }: any) => id)), queries]).toEqual([
        [[2], [], [], [1], [2], []],
        1,
      ]);
    });

    it.each([
      ['in the row', 'authorId', 0],
      ['in a related row', 'author.id', 1],
    ])(
      `reads a list of 10,000 ids of the caller's once for 1,000 rows, %s`,
      async (_where, field, queries) => {
        let reads = 0;
        const ids = Array.from({ length: 10_000 }, (_, at) => at + 8);
        const relations = {
          inGroup: matches({ [field]: caller(() => (reads++, ids)) }),
          never: () => false,
        };
        // A function in the rule has each row decided by itself.
        const actions = {
          read: is('inGroup'),
          update: is('inGroup', 'never'),
          delete: not(is('inGroup')),
        };
        const source = () => store().source('docs');
        const fields = { read: ['id', { authorId: is('inGroup') }] };
        const other = await startApp({
          providers: [policyOf('doc', { source, relations, actions, fields })],
        });
        const docs = Array.from({ length: 1000 }, (_, at) => ({
          id: 1 + (at % 2),
          authorId: 7 + (at % 2),
        }));
        for (const action of Object.keys(actions)) {
          reads = 0;
          const filter = () => other.nest.get(AuthzService).filter(ann, can('doc', action), docs);
          const [kept, count] = await counted(filter);
          expect([kept.length, kept[0]!.authorId]).toEqual([500, action === 'delete' ? 7 : 8]);
          expect([reads, count]).toEqual([1, orm === 'prisma' ? 2 * queries : queries]);
        }
        reads = 0;
        const served: any[] = await other.nest.get(AuthzService).redact(ann, 'doc', docs);
        expect([served.slice(0, 2), reads]).toEqual([[{ id: 1 }, { id: 2, authorId: 8 }], 1]);
        await other.close();
      },
    );
  });

  describe('the stored row, under an extension of Prisma', () => {
    const client = () => database().stores.prisma.client;
    const relations = {
      member: byField('members.userId'),
      byAnn: matches({ 'author.handle': 'ann' }),
    };
    const actions = { read: is('member'), share: is('byAnn') };
    const related = { role: 'editor' };
    beforeAll(() => database().fill(ROWS));

    it('counts only the related rows that the option names', async () => {
      const bob = testPrincipal({ id: '8' });
      const docs = await client().doc.findMany({
        include: { members: true },
        orderBy: { id: 'asc' },
      });
      for (const [given, expected] of [
        [{}, [1]],
        [{ related }, []],
      ] as const) {
        const source = () => prismaSource(client().doc, given);
        const app = await startApp({
          providers: [policyOf('doc', { source, relations, actions })],
        });
        const authz = app.nest.get(AuthzService);
        const where = source().filter(await authz.where(bob, can('doc', 'read')));
        const idsOf = (rows: any[]) => rows.map(({ id }) => id);
        expect(idsOf(await authz.filter(bob, can('doc', 'read'), docs))).toEqual(expected);
        expect(idsOf(await client().doc.findMany({ where }))).toEqual(expected);
        expect(idsOf(await authz.filter(ann, can('doc', 'read'), docs))).toEqual([2]);
        await app.close();
      }
    });

    it('stops start-up where a column is unknown, or a source that leads there lacks the option', async () => {
      expect(() => prismaSource(client().doc, { related: { deltedAt: null } })).toThrow(
        `names 'deltedAt', and no related table has that column`,
      );
      const providers = (given?: object) => [
        policyOf('doc', {
          source: () => prismaSource(client().doc, { related }),
          relations,
          actions,
        }),
        policyOf('member', {
          source: () => prismaSource(client().member, given),
          actions: { read: through('doc', can('doc', 'read')) },
        }),
      ];
      expect(await startupProblems({ providers: providers() })).toEqual([
        expect.stringMatching(
          /^MemberPolicy.source: its rules lead to 'doc', .* by role. Give this source the same option/,
        ),
      ]);
      await (await startApp({ providers: providers({ related }) })).close();
    });

    it('asks about an unchanged row through the extension, as row-level security needs', async () => {
      const seen: string[] = [];
      const $allOperations = ({ model, args, query }: any) => (seen.push(model), query(args));
      const extended = client().$extends({ query: { $allOperations } });
      const source = () => prismaSource(extended.doc);
      const app = await startApp({ providers: [policyOf('doc', { source, relations, actions })] });
      const docs = await client().doc.findMany({
        where: { id: { lt: 3 } },
        orderBy: { id: 'asc' },
      });
      const before = database().stores.prisma.statements.length;
      expect(await app.nest.get(AuthzService).filter(ann, can('doc', 'share'), docs)).toEqual([
        docs[0],
      ]);
      expect([seen, database().stores.prisma.statements.length - before]).toEqual([
        ['Doc', 'Doc'],
        2,
      ]);
      await app.close();
    });
  });
}
