import fc from 'fast-check';
import { not } from 'nestjs-authz';
import type { Dialect } from '../policies/backends/backend.js';
import { openTables, type Tables } from '../policies/tables.js';
import { SEED } from '../worlds.js';
import { READ, startFolders, USUAL } from './app.js';
import { askOracle, type Design } from './oracle.js';
import { COLUMNS, openStores, prismaStore, type Store, type Table } from './stores.js';

type Rows = Record<Table, Record<string, number | null>[]>;

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);
const idsOf = (rows: { id: number }[]) => rows.map(({ id }) => id).sort((a, b) => a - b);
const pick = <const T>(...values: T[]) => fc.constantFrom(...values);
const mostly = <T>(usual: T, rare: fc.Arbitrary<T>, times: number) =>
  fc.oneof({ arbitrary: pick(usual), weight: times }, { arbitrary: rare, weight: 1 });
const table = (count: number, columns: (id: number) => Record<string, fc.Arbitrary<any>>) =>
  fc.tuple(...upTo(count).map((id) => fc.record({ id: pick(id), ...columns(id) })));

const [aDir, aTeam] = [pick(...upTo(14)), pick(...upTo(8))];
const orgId = mostly(1, pick(2, null), 14);
const deletedAt = mostly(null, pick<number | null>(1), 14);

/** Long lines, with branches, circles, and keys that point at nothing. */
const worlds = fc.record({
  design: fc.record<Design>({
    form: pick('inherits', 'inherits', 'unlessLocked', 'neverLocked', 'allUnlocked', 'alternates'),
    field: pick('parent', 'parent', 'children'),
    depth: pick(1, 2, 3, 3, 4, 4, 5, 7),
    teamDepth: pick(1, 3, 3, 4, 5),
    hasNestingPolicy: fc.boolean(),
    hasTenants: fc.boolean(),
  }),
  rows: fc.record({
    dirs: table(14, (id) => ({
      orgId,
      deletedAt,
      parentId: mostly(id - 1, fc.option(aDir, { freq: 3 }), 4),
      ownerId: mostly(null, pick<number | null>(1, 2), 6),
      locked: mostly(0, pick(1), 8),
    })),
    teams: table(8, () => ({ orgId, deletedAt })),
    shares: table(3, () => ({ dirId: aDir, teamId: aTeam })),
    nestings: table(9, (id) => ({
      outerId: id < 8 ? pick(id + 1) : aTeam,
      innerId: mostly(id, aTeam, 6),
      frozen: mostly(0, pick(1), 10),
      deletedAt,
    })),
    seats: table(2, (id) => ({ teamId: mostly(1, aTeam, 1), userId: pick(id) })),
  }),
});

/** Rules that refer to themselves, on each ORM. */
export function describeDepth(name: string, dialect: Dialect, address: () => string, runs: number) {
  describe(name, () => {
    let tables: Tables;
    let stores: Store[] = [];
    beforeAll(async () => {
      tables = await openTables(dialect, address());
      for (const [table, columns] of Object.entries(COLUMNS)) {
        const others = columns.map((column) => `"${column}" integer`);
        await tables.run(`create table ${table} (id integer primary key, ${others})`);
      }
      stores = await openStores(tables.connection);
    }, 60_000);
    afterAll(async () => {
      for (const store of stores) await store.close();
      await tables.close();
    });

    const fill = (rows: Rows) => tables.fill(rows as object);

    /** Holds a list, a filter and single checks to the oracle, for the rule and for its negation. */
    async function compare(store: Store, design: Design, dirs: any[], singles: any[], userId = 1) {
      const expected = await askOracle(tables.run, design, userId);
      const { authz, user, close } = await startFolders(design, store.source);
      for (const answer of ['yes', 'no'] as const) {
        const rule = answer === 'yes' ? READ : not(READ);
        const condition = await authz.where(user(userId), rule);
        const bare = dirs.map(({ id }) => ({ id }));
        const checks = singles.map((dir) => authz.can(user(userId), rule, dir));
        const got = {
          checked: await Promise.all(checks),
          list: idsOf(await store.find(store.source('dirs').filter(condition))),
          rows: idsOf(await authz.filter(user(userId), rule, dirs)),
          keys: idsOf(await authz.filter(user(userId), rule, bare)),
        };
        const ids = expected[answer];
        const checked = singles.map(({ id }) => ids.includes(id));
        const about = { store: store.name, answer };
        expect({ about, ...got }).toEqual({ about, checked, list: ids, rows: ids, keys: ids });
      }
      await close();
      return expected;
    }

    it('picks the rows that plain SQL picks, for random rules and data with circles', async () => {
      const seen = { yes: 0, no: 0, cutByDepth: 0 };
      let turn = 0;
      const property = fc.asyncProperty(worlds, async ({ design, rows }) => {
        await fill(rows);
        const store = stores[turn++ % stores.length]!;
        const { yes, no } = await compare(store, design, rows.dirs, [rows.dirs[turn % 14]]);
        const deeper = await askOracle(tables.run, { ...design, depth: design.depth + 1 }, 1);
        seen.yes += Number(yes.length > 0);
        seen.no += Number(no.length > 0);
        seen.cutByDepth += Number(deeper.yes.length + deeper.no.length > yes.length + no.length);
      });
      await fc.assert(property, { seed: SEED, numRuns: runs, endOnFailure: true, unbiased: true });
      // Agreement is cheap where nothing passes, or where the depth does not matter.
      expect(Math.min(...Object.values(seen))).toBeGreaterThanOrEqual(runs / 6);
    }, 600_000);

    if (dialect === 'postgres') {
      it('gives Prisma a filter that picks the same rows', async () => {
        const store = await prismaStore(tables.connection);
        const shallow = worlds.filter(
          ({ design }) => design.depth + design.teamDepth <= 7 && design.form !== 'alternates',
        );
        const property = fc.asyncProperty(shallow, async ({ design, rows }) => {
          // Prisma may hide a row, so under `not` its source refuses a key that points at nothing.
          const dirs = rows.dirs.map((dir: any) => ({ ...dir, parentId: dir.parentId || null }));
          await fill({ ...rows, dirs });
          await compare(store, design, dirs, []);
        });
        const numRuns = Math.ceil(runs / 6);
        await fc
          .assert(property, { seed: SEED, numRuns, endOnFailure: true, unbiased: true })
          .finally(store.close);
      }, 600_000);
    }

    it('follows 30 folders and then 30 teams, and no more, where every team is in every other too', async () => {
      const live = { orgId: 1, deletedAt: null };
      const nesting = { frozen: 0, deletedAt: null };
      const dirs = upTo(64).map((id) => {
        const parentId = id === 1 || id === 33 ? null : id - 1;
        return { id, ...live, parentId, ownerId: null, locked: 0 };
      });
      const line = upTo(31).map((id) => ({ outerId: id + 1, innerId: id }));
      const tangle = upTo(6).flatMap((a) =>
        upTo(6).map((b) => ({ outerId: 40 + a, innerId: 40 + b })),
      );
      await fill({
        dirs,
        teams: upTo(46).map((id) => ({ id, ...live })),
        nestings: [...line, ...tangle].map((one, at) => ({ id: at + 1, ...one, ...nesting })),
        seats: [1, 41].map((teamId, at) => ({ id: at + 1, teamId, userId: at + 1 })),
        shares: [
          { id: 1, dirId: 1, teamId: 31 },
          { id: 2, dirId: 33, teamId: 32 },
          { id: 3, dirId: 60, teamId: 46 },
        ],
      });
      for (const store of stores) {
        const singles = [dirs[30], dirs[31], dirs[32], dirs[63]];
        expect((await compare(store, USUAL, dirs, singles)).yes).toEqual(upTo(31));
        expect((await compare(store, USUAL, dirs, singles, 2)).yes).toEqual([60, 61, 62, 63, 64]);
      }
    }, 120_000);
  });
}
