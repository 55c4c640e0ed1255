// Writes a chain of related rows as a recursive query.
//
// The query keeps links: the values by which one row leads to the next, each with the number of steps
// to it. `union` drops a link that is reached twice in as many steps, so no data makes it cost more
// than its rows times the depth, and a cycle ends at the depth.
import { at, type Row, separated, type Sql } from './chunks.js';
import type { Column } from './column.js';
import {
  type Chain,
  group,
  hasSubquery,
  isNarrow,
  type Join,
  type Model,
  not,
  type Test,
} from './model.js';

/** Where in a query a test stands. */
export interface Place {
  readonly model: Model;
  readonly row: Row;
  readonly isInNot?: boolean;
  /** Whether the database could start from this test, which it cannot under `not` or `or`. */
  readonly mayUnite?: boolean;
  /** Set where the query checks rows that it has the keys of, or those that they lead to. */
  readonly known?: KnownRows;
}

/** The tables of a `select`, and how their rows are tied together. */
interface Rows {
  readonly from: readonly Sql[];
  readonly where: readonly Sql[];
  /** The row of the last table. */
  readonly row: string;
}

export interface KnownRows {
  /** A list was followed on the way here, so there may be many. */
  readonly areMany: boolean;
  /** Finds them with no help from the query around. */
  find(): Rows;
}

export interface Writer {
  alias(): string;
  write(test: Test, place: Place): Sql;
}

const STEPS = 'step_count';
/** MySQL is slow to plan a join of many tables, and refuses more than 61. */
const MAX_JOINED = 8;

export function writeChain(chain: Chain, place: Place, writer: Writer): Sql {
  if (startsAtGoals(chain, place)) return walkFromGoals(chain, place, writer);
  const { ownGuard, ...related } = chain;
  if (ownGuard === undefined) return walkFromRow(chain, place, writer);
  return writer.write(group('or', [chain.goal, group('and', [ownGuard, related])]), place);
}

/**
 * A list walks down from the folders that are shared with the caller, and a check walks up from the
 * folder in question. A check too starts at the caller's groups, since those of a share may hold many more.
 */
function startsAtGoals(chain: Chain, { known }: Place): boolean {
  if (chain.lastGoal !== undefined) return false;
  return !known || (known.areMany && chain.isList && isNarrow(chain.goal));
}

/** Finds the rows that meet the goal, and then all that lead to them. The database does that once for the whole query. */
function walkFromGoals(chain: Chain, place: Place, writer: Writer): Sql {
  const { near, far } = listLinkColumns(chain);
  const walk = writer.alias();
  const links = nameColumns('link', near);
  const { entry, turn, depth, leadsOn } = planWalk(chain);

  /** A row that does not lead on is given the full depth. */
  const countSteps = (steps: string, last: Place): Sql =>
    leadsOn === true
      ? steps
      : ['case when ', writer.write(leadsOn, last), ` then ${steps} else ${depth} end`];

  // Each alternative has a select of its own, and so its own index.
  const starts = listAlternatives(chain.goal).map((goal) => {
    const rows = joinRows(entry, writer);
    const isGoal = writer.write(goal, { ...rows.last, mayUnite: true });
    const columns = [...columnsAt(far, rows.first), countSteps('1', rows.last)];
    return select(columns, rows.from, [...rows.where, isGoal]);
  });

  // A row that is a goal itself has been found already. This spares most repeats, where a caller owns a whole tree.
  const rows = joinRows(addGuard(turn, entry.length - 1, not(dropSubqueries(chain.goal))), writer);
  const next = select(
    [...columnsAt(far, rows.first), countSteps(`${walk}.${STEPS} + 1`, rows.last)],
    [walk, ...rows.from],
    [`${walk}.${STEPS} < ${depth}`, ...follow(near, rows.last.row, walk), ...rows.where],
  );
  const walked = recursive(walk, links, separated(starts, ' union '), next);
  const found = [walked, `select ${links.join(', ')} from ${walk}`];
  return isAmong(chain.ownGuard === undefined ? near : far, place, found);
}

/** In a tree the walk takes one more step, and so finds the rows themselves. One may be soft-deleted, and then only ends the chain. */
function planWalk(chain: Chain): Pick<Chain, 'entry' | 'turn' | 'depth'> & { leadsOn: Test } {
  const { ownGuard, entry, depth } = chain;
  if (ownGuard === undefined) return { ...chain, leadsOn: true };
  const { only: leadsOn = true, ...join } = entry[0] as Join;
  return { entry: [join], turn: [{ ...join, only: ownGuard }], depth: depth + 1, leadsOn };
}

/** Lists tests of which one must pass. It takes apart the first `or` that has a subquery. */
function listAlternatives(test: Test): readonly Test[] {
  if (typeof test === 'boolean' || !('tests' in test) || !hasSubquery(test)) return [test];
  if (test.kind === 'or') return test.tests;
  const index = test.tests.findIndex(hasSubquery);
  const alternatives = listAlternatives(test.tests[index] as Test);
  return alternatives.map((one) => group('and', test.tests.with(index, one)));
}

/** Follows the chain from the row, and looks for a goal on it. */
function walkFromRow(chain: Chain, place: Place, writer: Writer): Sql {
  const { near, far } = listLinkColumns(chain);
  const walk = writer.alias();
  // In MariaDB a recursive query cannot see the row. It starts at every row that may be asked about, and keeps each origin.
  const starts = near[0]?.dialect === 'mysql' ? findStarts(place, writer) : undefined;
  const origins = starts ? nameColumns('origin', near) : [];
  const ownOrigins = origins.map((name) => `${walk}.${name}`);

  const link = columnsAt(near, starts ? starts.row : place.row);
  const first = starts
    ? select([...link, ...link, '1'], starts.from, starts.where)
    : ['select ', separated([...link, '1'], ', ')];
  const turn = joinRows(chain.turn, writer);
  const next = select(
    [...ownOrigins, ...columnsAt(near, turn.last.row), `${walk}.${STEPS} + 1`],
    [walk, ...turn.from],
    [`${walk}.${STEPS} < ${chain.depth}`, ...follow(far, turn.first, walk), ...turn.where],
  );

  const entry = joinRows(chain.entry, writer);
  const walked = recursive(walk, [...origins, ...nameColumns('link', near)], first, next);
  const where = [...follow(far, entry.first, walk), ...entry.where];
  // MariaDB does not let one recursive query see another around it, so that is repeated.
  const findReached = (): Rows => ({
    from: [['(', walked, `select * from ${walk}) ${walk}`], ...entry.from],
    where,
    row: entry.last.row,
  });
  const known = place.known && { ...place.known, find: findReached };
  const isGoal = writeGoal(chain, walk, { ...entry.last, known }, writer);
  const columns = starts ? ownOrigins : ['1'];
  const found = [walked, select(columns, [walk, ...entry.from], [...where, isGoal])];
  return starts ? isAmong(near, place, found) : ['exists (', found, ')'];
}

function writeGoal(chain: Chain, walk: string, place: Place, writer: Writer): Sql {
  const goal = writer.write(chain.goal, place);
  if (chain.lastGoal === undefined) return goal;
  const lastGoal = writer.write(chain.lastGoal, place);
  const steps = `${walk}.${STEPS}`;
  return [
    [`((${steps} < ${chain.depth} and `, goal, ')'],
    [` or (${steps} = ${chain.depth} and `, lastGoal, '))'],
  ];
}

function findStarts({ known, model }: Place, writer: Writer): Rows {
  const rows = known?.find();
  if (rows && rows.from.length <= MAX_JOINED) return rows;
  const row = writer.alias();
  return { from: [{ kind: 'table', model, row }], where: [], row };
}

/** Gives the known rows one join further. */
export function followKnown(known: KnownRows, join: Join, row: string, isList: boolean): KnownRows {
  return {
    areMany: known.areMany || isList,
    find() {
      const { from, where, row: outer } = known.find();
      return {
        from: [...from, { kind: 'table', model: join.to, row }],
        where: [...where, ...writeLinks(join, row, outer)],
        row,
      };
    },
  };
}

export function writeLinks({ on }: Join, row: string, outer: Row): Sql[] {
  return on.map(([near, far]) => [at(far, row), ' = ', at(near, outer)]);
}

/** Ties each join to the one before it. The first is left for the walk to tie. */
function joinRows(
  joins: readonly Join[],
  writer: Writer,
): { from: Sql[]; where: Sql[]; first: string; last: { model: Model; row: string } } {
  const rows = joins.map(() => writer.alias());
  const from: Sql[] = [];
  const where: Sql[] = [];
  for (const [index, join] of joins.entries()) {
    const { to: model, only = true } = join;
    const row = rows[index] as string;
    from.push({ kind: 'table', model, row });
    if (index > 0) where.push(...writeLinks(join, row, rows[index - 1]));
    if (only !== true) where.push(writer.write(only, { model, row }));
  }
  const last = { model: (joins.at(-1) as Join).to, row: rows.at(-1) as string };
  return { from, where, first: rows[0] as string, last };
}

/** Gives the same joins, of which the row of one must pass this test too. */
function addGuard(joins: readonly Join[], index: number, guard: Test): Join[] {
  const join = joins[index] as Join;
  return joins.with(index, { ...join, only: group('and', [join.only ?? true, guard]) });
}

/** Gives a test that needs no subquery, and passes only rows that this one does. */
function dropSubqueries(test: Test): Test {
  if (typeof test === 'object' && 'tests' in test)
    return group(test.kind, test.tests.map(dropSubqueries));
  return !hasSubquery(test) && test;
}

function listLinkColumns({ entry }: Chain): { near: Column[]; far: Column[] } {
  const { on } = entry[0] as Join;
  return { near: on.map(([near]) => near), far: on.map(([, far]) => far) };
}

function nameColumns(name: string, columns: readonly Column[]): string[] {
  return columns.map((_column, index) => `${name}_${index + 1}`);
}

function columnsAt(columns: readonly Column[], row: Row): Sql[] {
  return columns.map((column) => at(column, row));
}

/** Ties a row to a link of the walk. */
function follow(columns: readonly Column[], row: string, walk: string): Sql[] {
  const links = nameColumns('link', columns);
  return columns.map((column, index) => [at(column, row), ` = ${walk}.${links[index] as string}`]);
}

function select(columns: readonly Sql[], from: readonly Sql[], where: readonly Sql[]): Sql {
  const filter = where.length > 0 ? [' where ', separated(where, ' and ')] : [];
  return ['select ', separated(columns, ', '), ' from ', separated(from, ', '), filter];
}

function recursive(walk: string, columns: readonly string[], first: Sql, next: Sql): Sql {
  const head = `with recursive ${walk} (${columns.join(', ')}, ${STEPS}) as (`;
  return [head, first, ' union ', next, ') '];
}

function isAmong(columns: readonly Column[], { row, isInNot }: Place, query: Sql): Sql {
  const sql = ['(', separated(columnsAt(columns, row), ', '), ') in (', query, ')'];
  // With a NULL on either side it is NULL, which `not` would leave so.
  return isInNot ? ['((', sql, ') is true)'] : sql;
}
