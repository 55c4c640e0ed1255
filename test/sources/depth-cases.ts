import { byField, type Condition } from 'nestjs-authz';
import type { Database } from './database.js';

const isAuthor = byField('authorId').condition({ id: '7' });

/** "The author's, or so is one that `field` leads to", as a `through` with this depth gives it. */
export function inherited(field: string, depth: number): Condition {
  if (depth === 0) return isAuthor;
  const onward: Condition = { kind: 'some', path: [field], condition: inherited(field, depth - 1) };
  return { kind: 'or', conditions: [isAuthor, onward] };
}

/** What a rule that refers to itself costs PostgreSQL. */
export function depthCases(database: () => Database): void {
  describe.each([
    ['drizzle', 'parent', 30],
    ['drizzle', 'children', 30],
    ['typeorm', 'parent', 30],
    ['typeorm', 'children', 30],
    ['prisma', 'parent', 25],
    ['prisma', 'children', 10],
  ] as const)('a rule that %s follows through %s', (orm, field, deepest) => {
    const store = () => database().stores[orm];
    const ids = Array.from({ length: 40 }, (_, index) => index + 1);
    /** The docs in the order in which they inherit from the first. */
    const line = field === 'parent' ? ids : ids.toReversed();

    beforeAll(async () => {
      const author = (id: number) => (id === line[0] ? 7 : 8);
      const docs = ids.map((id) => ({ id, parent_id: id - 1 || null, author_id: author(id) }));
      await database().fill({ docs });
      await database().admin.query('analyze docs');
    });

    /** PostgreSQL numbers every subplan that it makes, also those that it then drops. */
    async function countSubplans(): Promise<number> {
      const { text, values } = store().statements.at(-1)!;
      const plan = JSON.stringify((await database().admin.query(`explain ${text}`, values)).rows);
      return Math.max(0, ...Array.from(plan.matchAll(/SubPlan (\d+)/g), ([, at]) => Number(at)));
    }

    const ask = async (condition: Condition) => {
      const docs = ids.map((id) => ({ id }));
      const answers = await store().source('docs').matching(docs, condition);
      return ids.filter((_, index) => answers[index]);
    };
    const list = (condition: Condition) => store().ids(condition);

    it.each([
      ['asked about rows', ask, false],
      ['asked about rows, under not', ask, true],
      ['in a list', list, false],
      ['in a list, under not', list, true],
    ])('has a plan that grows in step with its depth, %s', async (_name, find, isNegated) => {
      // The shallow one comes first: if plans double, the deep one would use up the server's memory.
      for (const depth of [8, deepest]) {
        const condition = inherited(field, depth);
        const reached = line.slice(0, depth + 1);
        expect(await find(isNegated ? { kind: 'not', condition } : condition)).toEqual(
          ids.filter((id) => reached.includes(id) !== isNegated),
        );
        expect(await countSubplans()).toBeLessThanOrEqual(2 * depth + 1);
      }
    });
  });

  it('gives Prisma no query that follows too many lists', async () => {
    const { prisma } = database().stores;
    await database().fill({ docs: [{ id: 1, author_id: 7 }] });
    expect(await prisma.ids(inherited('children', 5))).toEqual([1]);
    const sent = prisma.statements.length;
    await expect(prisma.ids(inherited('children', 13))).rejects.toThrow('13 lists in a row');
    expect(prisma.statements).toHaveLength(sent);
  });
}
