import { caller, type Condition, matches } from 'nestjs-authz';
import { meets } from '../../src/core/rules/condition.js';
import { UUID } from './arbitraries.js';
import { type Database, ORMS } from './database.js';

type Spec = Parameters<typeof matches>[0];

const has = (spec: Spec, id = '7') => matches(spec).condition({ id });
const not = (condition: Condition): Condition => ({ kind: 'not', condition });

const ROWS = {
  docs: [
    { id: 1, key: UUID, status: 'live', small: 7, score: 1, editors: ['7', 'a"\\'], readers: [7] },
    { id: 2, key: UUID.replace('a0', 'b0'), status: 'draft', small: 32_767, score: 3, editors: [] },
    { id: 3, day: '2020-01-02', code: '7', readers: [1, 2] },
    { id: 4, score: 'NaN' },
  ],
};

/** The types of column that the random policies do not have. */
export function operatorCases(database: () => Database): void {
  describe.each(ORMS)('not and order in %s', (orm) => {
    const store = () => database().stores[orm];
    beforeAll(() => database().fill(ROWS));

    it.each<[Spec, holds: number[], fails: number[]]>([
      [{ key: UUID }, [1], [2, 3, 4]],
      [{ key: caller() }, [], [1, 2, 3, 4]],
      [{ status: { in: ['live', 'ann', 'gone'] } }, [1], [2, 3, 4]],
      [{ code: { in: ['7', '7  ', 'abc'] } }, [3], [1, 2, 4]],
      [{ editors: caller() }, [1], [2, 3, 4]],
      [{ editors: { in: ['a"\\', 'b'] } }, [1], [2, 3, 4]],
      [{ readers: { in: [2, 7] } }, [1, 3], [2, 4]],
      [{ small: { lte: 32_767 } }, [1, 2], [3, 4]],
      [{ small: { lt: 32_767.5 } }, [1, 2], [3, 4]],
      [{ small: { gt: 32_767 } }, [], [1, 2, 3, 4]],
      [{ small: { gte: 7.5 } }, [2], [1, 3, 4]],
      [{ score: { gt: 2 } }, [2], [1, 3]],
      [{ score: { lt: 2 } }, [1], [2, 3]],
    ])('%j holds for %j, and is known not to for %j', async (spec, holds, fails) => {
      const condition = has(spec);
      expect([await store().ids(condition), await store().ids(not(condition))]).toEqual([
        holds,
        fails,
      ]);
      const docs = await store().load({ kind: 'all' });
      const those = (truth: boolean) => docs.filter((doc) => meets(doc, condition) === truth);
      expect(those(true).map(({ id }) => id)).toEqual(holds);
      // JSON, in which some ORMs load rows, has no NaN.
      expect(those(false).map(({ id }) => id)).toEqual(expect.arrayContaining(fails));
    });

    it.each<Spec>([{ small: true }, { small: '7' }, { published: 1 }, { published: caller() }])(
      'finds no row for %j, which is of the wrong kind, and throws for its negation',
      async (spec) => {
        expect(await store().ids(has(spec))).toEqual([]);
        expect(await store().ids(not(not(has(spec))))).toEqual([]);
        for (const condition of [has(spec), has({ children: { some: spec } })])
          await expect(store().ids(not(condition))).rejects.toThrow('so is its negation');
      },
    );

    it.each<Spec>([
      { owner: { lt: 1 } },
      { price: { lt: 1 } },
      { readers: { lt: 1 } },
      { small: { lt: new Date() } },
      { archivedAt: { lt: 1 } },
      { archivedAt: { lt: new Date(8.64e15) } },
      { meta: { some: { a: 1 } } },
    ])('throws for %j', async (spec) => {
      await expect(store().ids(has(spec))).rejects.toThrow('no query can express');
    });

    it('compares a day as the midnight that it is loaded as', async () => {
      const ids = (day: Spec[string]) => store().ids(has({ day }));
      const [midnight, noon] = [new Date('2020-01-02T00:00Z'), new Date('2020-01-02T12:00Z')];
      // TypeORM loads a day as a string.
      if (orm === 'typeorm') return expect(ids(noon)).rejects.toThrow(`the type 'date'`);
      expect([await ids(midnight), await ids({ lt: noon })]).toEqual([[3], [3]]);
      expect([await ids({ gt: midnight }), await ids({ gte: noon })]).toEqual([[], []]);
    });

    it('compares a float with all its digits, or throws', async () => {
      await database().fill({
        docs: [
          { id: 1, score: 0.3 },
          { id: 2, score: 0.1 + 0.2 },
        ],
      });
      const ids = store().ids(has({ score: 0.1 + 0.2 }));
      if (orm === 'prisma') await expect(ids).rejects.toThrow('Prisma would round');
      else expect(await ids).toEqual([2]);
      await database().fill(ROWS);
    });
  });
}
