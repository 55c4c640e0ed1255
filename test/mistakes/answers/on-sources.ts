import { Controller, Delete, Get, Param, Query } from '@nestjs/common';
import {
  AccessReport,
  Authenticated,
  caller as theCaller,
  Can,
  CanList,
  is,
  type ListFilter,
  matches,
  Resource,
  Serves,
  type Source,
  Where,
} from 'nestjs-authz';
import { policyOf } from '../../core/policies/policy-of.js';
import type { AppSpec, TestApp } from '../../harness/app.js';
import type { Backend } from '../../sources/policies/backends/backend.js';
import type { Tables } from '../../sources/policies/tables.js';
import { caller, startAt, warningsOf } from '../harness.js';

const ann = caller('7');
const doc = (id: number, orgId: number, authorId: number, mark: number) => ({
  id,
  orgId,
  authorId,
  mark,
  label: `doc ${id}`,
  locked: false,
  parentId: null,
  folderId: null,
});

/** Ann wrote doc 1, and is a member of doc 2. Doc 3 is hidden from her, and doc 4 is another tenant's. */
const ROWS = {
  docs: [doc(1, 1, 7, 2), doc(2, 1, 8, 1), doc(3, 1, 8, 30), doc(4, 2, 7, 40)],
  members: [2, 4].map((docId) => ({ docId, userId: 7, role: 'owner' })),
};

/** The cases of an answer, on the source of one ORM. */
export function answersOnSource(
  opened: () => [Pick<Tables, 'fill'>, Pick<Backend, 'name' | 'source' | 'find'>],
): void {
  describe('the proof of an answer', () => {
    /** The calls of the source that ask the database. */
    const asked: string[] = [];
    function counted(): Source {
      const source: any = opened()[1].source('doc');
      const count =
        (name: string) =>
        (...args: unknown[]) => (asked.push(name), source[name](...args));
      return {
        ...source,
        ask: count('ask'),
        matching: count('matching'),
        loadMany: count('loadMany'),
      };
    }

    const find = async (filter: unknown) => {
      const [rows] = await opened()[1].find(filter);
      return (rows as any[]).toSorted((a, b) => a.id - b.id);
    };
    const all = () => find(opened()[1].source('doc').filter({ kind: 'all' }));
    const SHAPES: Record<string, (row: any) => object> = {
      whole: (row) => row,
      keys: ({ id, label }) => ({ id, label }),
      marks: ({ mark, label }) => ({ id: mark, label }),
    };
    const remove = (id: number) =>
      opened()[0].fill({
        docs: ROWS.docs.filter((row) => row.id !== id),
        members: ROWS.members.filter((row) => row.docId !== id),
      });

    @Controller()
    class Docs {
      @CanList('doc', 'read') @Serves('doc', { actions: true }) @Get() async list(
        @Where() where: ListFilter,
        @Query() { shape = 'whole', also, gone }: any,
      ) {
        const extra = (await all()).filter(({ id }) => String(id) === also);
        const rows = [...(await find(where())), ...extra];
        if (gone) await remove(Number(gone));
        return rows.map(SHAPES[shape]!);
      }
      @CanList('doc', 'write') @Get('own') own(@Where() where: ListFilter) {
        return find(where());
      }
      @CanList('doc', 'read') @Serves('doc', { id: 'mark' }) @Get('marks') async marks(
        @Where() where: ListFilter,
      ) {
        return (await find(where())).map(({ mark, label }) => ({ id: mark, label }));
      }
      @Authenticated() @Get('undeclared') undeclared() {
        return all();
      }
      @Can('doc', 'read') @Get(':id') async other(@Query() { shape = 'whole', instead }: any) {
        return SHAPES[shape]!((await all()).find(({ id }) => String(id) === instead));
      }
      @CanList('doc', 'purge') @Delete() async purge(@Where() where: ListFilter) {
        const rows = await find(where());
        for (const { id } of rows) await remove(id);
        return rows;
      }
      @Can('doc', 'read') @Delete(':id') async remove(
        @Resource() row: any,
        @Param('id') id: string,
      ) {
        await remove(Number(id));
        // As TypeORM's `remove` does.
        row.id = undefined;
        return { ...row, id: Number(id) };
      }
    }

    let app: TestApp;
    let spec: AppSpec;
    beforeAll(async () => {
      const policy = policyOf('doc', {
        source: counted,
        tenant: 'orgId',
        relations: {
          author: matches({ authorId: theCaller() }),
          member: matches({ members: { some: { userId: theCaller() } } }),
          owner: matches({ members: { some: { userId: theCaller(), role: 'owner' } } }),
        },
        actions: { read: is('author', 'member'), write: is('author'), purge: is('owner') },
        fields: { read: ['id', { label: is('author'), authorId: is('author') }], write: [] },
      });
      const grantable = { roles: [], permissions: [] };
      const options = { tenants: { of: () => '1', grants: () => ({}), grantable } };
      spec = { controllers: [Docs], providers: [policy], options };
      app = await startAt(spec);
    });
    beforeEach(() => opened()[0].fill(ROWS));
    afterAll(() => app.close());

    const send = (route: string) => ((asked.length = 0), app.send(route, ann));
    const idsOf = async (route: string) =>
      (await send(route).expect(200)).body.map(({ id }: any) => id);

    it.each(['whole', 'keys'])(
      'asks once for the proof, the fields and the actions: %s',
      async (shape) => {
        expect((await send(`GET /?shape=${shape}`).expect(200)).body).toMatchObject([
          { id: 1, label: 'doc 1', can: { read: true, write: true, purge: false } },
          { id: 2, can: { read: true, write: false, purge: true } },
        ]);
        expect(asked).toEqual(['ask']);
      },
    );

    it('asks nothing where the rows hold what the rule reads', async () => {
      // An entity's constructor sets its tenant to 1, so there the value proves nothing.
      const expected = opened()[1].name === 'typeorm' ? ['ask'] : [];
      expect([await idsOf('GET /own'), asked]).toEqual([[1], expected]);
    });

    it('finds rows by the column of @Serves(..., { id })', () =>
      send('GET /marks').expect(200, [{ id: 2, label: 'doc 1' }, { id: 1 }]));

    it('answers a delete with the row that the guard checked', async () => {
      await send('DELETE /2').expect(200, { id: 2 });
    });

    it('answers a delete of a list with the keys of rows that can no longer be proved', async () => {
      await send('DELETE /').expect(200, [{ id: 2 }]);
    });

    it('leaves out a row that another request has just deleted', async () => {
      expect(await idsOf('GET /?shape=keys&also=3&gone=3')).toEqual([1, 2]);
      expect(await idsOf('GET /?gone=2')).toEqual([1]);
    });

    it('has no finding for any of those', () => {
      expect(app.nest.get(AccessReport).findings()).toEqual([]);
    });

    it.each(
      ['whole', 'keys'].flatMap(
        (shape) =>
          [
            [`/?shape=${shape}&also=3`, /doc "3", which fails 'read'/],
            [`/?shape=${shape}&also=4`, /doc "4", which is another tenant's/],
            [`/1?shape=${shape}&instead=3`, /doc "3", which fails 'read'.*\[answer_unproved\]/],
            [`/1?shape=${shape}&instead=4`, /doc "4", which is another tenant's/],
          ] as const,
      ),
    )('refuses GET %s', async (path, log) => {
      expect((await send(`GET ${path}`).expect(500)).body.code).toBe('answer_forbidden');
      expect(app.logs.at(-1)).toMatch(log);
    });

    it('knows its rows where nobody declared them', async () => {
      await send('GET /undeclared').expect(500);
      expect(app.logs.at(-1)).toMatch(/holds doc "1".*\[row_undeclared\]/);
    });

    // It comes last, since the app that it starts takes over the log.
    it(`spares a DTO that only has the id of another tenant's row, below '0.3'`, async () => {
      const docs = ROWS.docs.map((row) => (row.id === 1 ? { ...row, mark: 4 } : row));
      await opened()[0].fill({ ...ROWS, docs });
      const lenient = await startAt(spec, true);
      const { body } = await lenient.send('GET /?shape=marks', ann).expect(200);
      expect(body).toMatchObject([{ id: 4 }, { id: 1 }]);
      expect(warningsOf(lenient, 'answer_unproved')).toEqual([
        expect.stringContaining(`{ id: 'mark' }`),
      ]);
      await lenient.send('GET /?shape=keys&also=4', ann).expect(500);
      await lenient.close();
    });
  });
}
