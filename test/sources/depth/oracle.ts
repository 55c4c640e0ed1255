// Decides the rules of suite.ts in plain SQL, one level after another. It shares no code with the library.

/** A condition for the rows where a rule holds, and one for those where it is known not to. */
interface Known {
  yes: string;
  no: string;
}

export interface Design {
  /** How a folder's own rule and the step to the next folder are put together. */
  form: 'inherits' | 'unlessLocked' | 'neverLocked' | 'allUnlocked' | 'alternates';
  field: 'parent' | 'children';
  depth: number;
  teamDepth: number;
  /** Whether a nesting has a policy of its own, in which a frozen one passes nothing on. */
  hasNestingPolicy: boolean;
  hasTenants: boolean;
}

const fact = (sql: string): Known => ({ yes: `(${sql})`, no: `not (${sql})` });
const not = ({ yes, no }: Known): Known => ({ yes: no, no: yes });
const or = (a: Known, b: Known): Known => ({
  yes: `(${a.yes} or ${b.yes})`,
  no: `(${a.no} and ${b.no})`,
});
const and = (a: Known, b: Known): Known => not(or(not(a), not(b)));

/** The ids of the rows for which each is so. Past the depth neither is. */
interface Level {
  yes: number[];
  no: number[];
}

/** @param rows Selects from the related rows, of which `r` is the last. */
function anyOf(rows: string, { yes, no }: Level): Known {
  return {
    yes: `exists (select 1 from ${rows} and r."deletedAt" is null and r.id in (${[0, ...yes]}))`,
    no: `not exists (select 1 from ${rows} and r."deletedAt" is null and r.id not in (${[0, ...no]}))`,
  };
}

/** Gives the folders of tenant 1 that a user may read, and those that they are known not to. */
export async function askOracle(
  run: (sql: string) => Promise<{ id: number }[]>,
  design: Design,
  userId: number,
): Promise<Level> {
  async function climb(table: string, depth: number, rule: (before: Level) => Known) {
    const find = async (where: string) => {
      const tenant = design.hasTenants ? 't."orgId" = 1' : '1 = 1';
      const rows = await run(`select id from ${table} t where ${tenant} and ${where} order by id`);
      return rows.map(({ id }) => id);
    };
    let level: Level = { yes: [], no: [] };
    for (let steps = 0; steps <= depth; steps++) {
      const { yes, no } = rule(level);
      level = { yes: await find(yes), no: await find(no) };
    }
    return level;
  }

  const hasSeat = fact(
    `exists (select 1 from seats where "teamId" = t.id and "userId" = ${userId})`,
  );
  const nested = `nestings n, teams r where n."outerId" = t.id and r.id = n."innerId" and n."deletedAt" is null
    ${design.hasNestingPolicy ? 'and n.frozen = 0' : ''}`;
  const teams = await climb('teams', design.teamDepth, (inner) =>
    or(hasSeat, anyOf(nested, inner)),
  );

  const shared = anyOf('shares s, teams r where s."dirId" = t.id and r.id = s."teamId"', teams);
  const own = or(fact(`coalesce(t."ownerId", 0) = ${userId}`), shared);
  const unlocked = fact('t.locked = 0');
  const next = `dirs r where ${design.field === 'parent' ? 'r.id = t."parentId"' : 'r."parentId" = t.id'}`;
  return climb('dirs', design.depth, (before) => {
    const step = anyOf(next, before);
    return {
      inherits: or(own, step),
      unlessLocked: or(own, and(unlocked, step)),
      neverLocked: and(unlocked, or(own, step)),
      allUnlocked: and(unlocked, not(anyOf(next, { yes: before.no, no: before.yes }))),
      alternates: or(own, not(step)),
    }[design.form];
  });
}
