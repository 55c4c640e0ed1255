import * as kysely from 'kysely';
import { type Condition, not } from 'nestjs-authz';
import { kyselySource } from 'nestjs-authz/kysely';
import { READ, startFolders, USUAL } from './app.js';
import { KYSELY_TABLES } from './stores.js';

/** Counts the parts of a condition. One that stands in several places counts once. */
function countParts(part: Condition, seen = new Set<Condition>()): number {
  if (seen.has(part)) return seen.size;
  seen.add(part);
  if ('condition' in part) countParts(part.condition, seen);
  if ('conditions' in part) for (const inner of part.conditions) countParts(inner, seen);
  return seen.size;
}

// No query is run.
const db = new kysely.Kysely<any>({ dialect: new kysely.PostgresDialect({ pool: {} as any }) });
const source = kyselySource(db, 'dirs', { tables: KYSELY_TABLES });

describe.each(['inherits', 'unlessLocked', 'neverLocked', 'allUnlocked'] as const)(
  'where two rules that refer to themselves meet (%s)',
  (form) => {
    it.each([
      ['a rule', READ],
      ['its negation', not(READ)],
    ])(
      'the condition of %s grows in step with the depth, and its SQL not at all',
      async (_name, rule) => {
        const [parts, lengths] = [[], []] as [number[], number[]];
        for (const depth of [15, 30, 45]) {
          const design = { ...USUAL, form, depth, teamDepth: depth };
          const { authz, user, close } = await startFolders(design);
          const condition = await authz.where(user(1), rule);
          parts.push(countParts(condition));
          lengths.push(db.selectFrom('dirs').where(source.filter(condition)).compile().sql.length);
          await close();
        }
        expect(parts[2]! - parts[1]!).toBe(parts[1]! - parts[0]!);
        expect(new Set(lengths).size).toBe(1);
      },
    );
  },
);

it('counts the steps of both towards the 100 that may stand in a row', async () => {
  await (await startFolders({ ...USUAL, depth: 50, teamDepth: 49 })).close();
  await expect(startFolders({ ...USUAL, depth: 50, teamDepth: 50 })).rejects.toThrow('100 steps');
});
