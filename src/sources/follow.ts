// Follows the paths of a condition from one row, for `Source.loadFor`. All rows that reach a relation
// at the same time share one load, and no row has a relation loaded twice.
import type { Condition } from '../core/rules/condition.js';
import { isRecord } from '../core/values.js';

export type Row = Record<string, unknown>;
export type PathTest = Extract<Condition, { path: unknown }>;

/** How a source describes its data. A `Place` is a table, or an object embedded in a row. */
export interface Ground<Place, Link> {
  /**
   * Says where a field leads, or gives `undefined` for a column. A relation has a `link`, which
   * must be the same object each time.
   *
   * @param last The test, if its path ends at this field.
   */
  enter(place: Place, name: string, last?: PathTest): { place: Place; link?: Link } | undefined;
  /** Gives each holder its related rows. It may leave out what it cannot load. */
  load(link: Link, holders: readonly Row[]): Promise<void>;
}

/** Some rows that have come to one field of a test's path. */
interface Visit<Place> {
  readonly test: PathTest;
  readonly depth: number;
  readonly place: Place;
  readonly holders: readonly Row[];
}

/** Enters each field that a condition reads, with no rows. So a source learns which columns it will need. */
export function survey<Place, Link>(
  ground: Ground<Place, Link>,
  root: Place,
  whole: Condition,
): void {
  const seen = new Map<PathTest, Set<Place>>();
  const visit = (condition: Condition, start: Place): void => {
    for (const test of listTests(condition)) {
      if (pickNew(seen, test, [start]).length === 0) continue;
      let place: Place | undefined = start;
      for (const [depth, name] of test.path.entries())
        place &&= ground.enter(
          place,
          name,
          depth === test.path.length - 1 ? test : undefined,
        )?.place;
      if (place && test.kind === 'some') visit(test.condition, place);
    }
  };
  visit(whole, root);
}

/** Loads into the row, and into the rows that it leads to, each relation that the condition reads. */
export async function follow<Place, Link>(
  ground: Ground<Place, Link>,
  root: Place,
  row: Row,
  whole: Condition,
): Promise<void> {
  const tested = new Map<PathTest, Set<Row>>();
  const loaded = new Map<Link, Set<Row>>();
  const begin = (condition: Condition, place: Place, rows: readonly Row[]): Visit<Place>[] =>
    listTests(condition).map((test) => ({
      test,
      depth: 0,
      place,
      holders: pickNew(tested, test, rows),
    }));

  let visits = begin(whole, root, [row]);
  while (visits.length > 0) {
    const steps = visits.flatMap((visit) => {
      const { test, depth, place, holders } = visit;
      const isLast = depth === test.path.length - 1;
      const name = test.path[depth] ?? '';
      const inside = holders.length > 0 && ground.enter(place, name, isLast ? test : undefined);
      return inside ? { ...visit, ...inside, name, isLast } : [];
    });

    // A transaction has one connection, so the loads run one after another.
    for (const link of new Set(steps.flatMap((step) => step.link ?? []))) {
      const holders = steps.flatMap((step) => (step.link === link ? step.holders : []));
      const lacking = pickNew(loaded, link, holders);
      if (lacking.length > 0) await ground.load(link, lacking);
    }

    visits = steps.flatMap(({ test, depth, place, holders, name, isLast }) => {
      const rows = [...new Set(holders.flatMap((holder) => holder[name]))].filter(isRecord);
      if (!isLast) return { test, depth: depth + 1, place, holders: rows };
      return test.kind === 'some' && rows.length > 0 ? begin(test.condition, place, rows) : [];
    });
  }
}

function listTests(condition: Condition): PathTest[] {
  if ('conditions' in condition) return condition.conditions.flatMap(listTests);
  if (condition.kind === 'not') return listTests(condition.condition);
  return 'path' in condition ? [condition] : [];
}

/** Gives the items that were not yet seen under this key, and notes them. */
function pickNew<Key, Item>(seen: Map<Key, Set<Item>>, key: Key, items: readonly Item[]): Item[] {
  const known = seen.get(key) ?? new Set<Item>();
  seen.set(key, known);
  return items.filter((item) => !known.has(item) && known.add(item));
}
