// Turns a condition round: for one row whose data is in hand, it finds the callers who meet it.
// It visits each row once, however many callers there are.
import { type Condition, findRelated, listSpellings, meets } from '../rules/condition.js';
import type { RowShape } from '../rules/row-shape.js';
import type { Rule } from '../rules/rule.js';
import { readField, toText } from '../values.js';

/** Stand in a condition for the id of any caller, and for their tenant. They are random, so that no claim can be made to equal one. */
export const ANY_CALLER = `\0caller ${Math.random()}`;
export const ANY_TENANT = `\0tenant ${Math.random()}`;

/** A condition that says where in the rule it came from. */
export type Marked = Condition & {
  /** It is that of this relation. */
  readonly via?: string;
  /** With `via`: the rule that tells whom it keeps out, if it lets in all but some. */
  readonly unless?: Rule;
  /** It stands for a rule that no data decides. */
  readonly needs?: Rule;
};

/** Some callers who meet a condition, all in the same way. */
export interface Way {
  /** If not, it is open to all but `ids`. */
  readonly isNamed: boolean;
  readonly ids: ReadonlySet<string>;
  readonly via: readonly string[];
  /** What they must still meet. */
  readonly needs: readonly Rule[];
  /** For a way that is open to all but some: the rules that keep those out. */
  readonly unless: readonly Rule[];
}

const EVERYONE: Way = { isNamed: false, ids: new Set(), via: [], needs: [], unless: [] };

type IdTest = Extract<Condition, { kind: 'id' }>;
type Some = Extract<Condition, { kind: 'some' }>;

export class WayFinder {
  /** The way where the data does not tell: whoever passes the whole rule. */
  private readonly unknown: Way;
  private readonly ruleNumbers = new Map<Rule, number>();
  /** By step, its ways for each row. Cyclic data, and the conditions of several callers, meet the same ones again. */
  private readonly known = {
    held: new Map<Some, KnownWays>(),
    negated: new Map<Some, KnownWays>(),
  };

  /** @param tenant What `ANY_TENANT` is, if that is known. */
  constructor(
    whole: Rule,
    private readonly tenant?: string,
  ) {
    this.unknown = { ...EVERYONE, needs: [whole] };
  }

  /** @param isNegated It finds those for whom the condition is known not to hold. */
  find(condition: Marked, row: unknown, shape?: RowShape, isNegated = false): readonly Way[] {
    const { via, unless, needs } = condition;
    if (needs) return [{ ...EVERYONE, needs: [needs] }];
    const ways = this.findUnmarked(condition, row, shape, isNegated);
    if (!unless) return ways;
    return ways.map((way) => ({
      ...way,
      via: via === undefined ? [] : [via],
      unless: !way.isNamed && way.ids.size > 0 ? [unless] : [],
    }));
  }

  private findUnmarked(
    condition: Condition,
    row: unknown,
    shape: RowShape | undefined,
    isNegated: boolean,
  ): readonly Way[] {
    if (condition.kind === 'not') return this.find(condition.condition, row, shape, !isNegated);
    if (condition.kind === 'some') return this.findInRelated(condition, row, shape, isNegated);
    if ('conditions' in condition) {
      const needsAll = (condition.kind === 'and') !== isNegated;
      return this.join(needsAll, condition.conditions, (part) =>
        this.find(part, row, shape, isNegated),
      );
    }
    if (condition.kind === 'id' && condition.id === ANY_CALLER)
      return this.findByField(condition, row, shape, isNegated);

    let test = condition;
    if (condition.kind === 'id' && condition.id === ANY_TENANT) {
      if (this.tenant === undefined) return [this.unknown];
      test = { ...condition, id: this.tenant };
    }
    const truth = meets(row, test, undefined, shape);
    if (truth === undefined) return [this.unknown];
    return truth === isNegated ? [] : [EVERYONE];
  }

  private findByField(
    test: IdTest,
    row: unknown,
    shape: RowShape | undefined,
    isNegated: boolean,
  ): readonly Way[] {
    const { ids, isComplete } = listIds(test, row, shape);
    if (isNegated) {
      const way = isComplete ? EVERYONE : this.unknown;
      return [{ ...way, ids: new Set(ids.flatMap(listCallersWithSpelling)) }];
    }
    const named = ids.length > 0 ? [{ ...EVERYONE, isNamed: true, ids: new Set(ids) }] : [];
    return isComplete ? named : [...named, this.unknown];
  }

  private findInRelated(
    step: Some,
    row: unknown,
    shape: RowShape | undefined,
    isNegated: boolean,
  ): readonly Way[] {
    const bySteps = isNegated ? this.known.negated : this.known.held;
    const byRow = bySteps.get(step) ?? new Map<unknown, readonly Way[]>();
    bySteps.set(step, byRow);
    const known = byRow.get(row);
    if (known) return known;

    const { related, isComplete } = findRelated(row, step.path, [], shape);
    const inner = shape && step.path.reduce((outer, name) => outer.inside(name), shape);
    // A last `undefined` stands for the rows that are not in hand.
    const joined = this.join(isNegated, isComplete ? related : [...related, undefined], (one) =>
      one ? this.find(step.condition, one, inner, isNegated) : [this.unknown],
    );
    const field = step.path.join('.');
    const ways = joined.map((way) => ({ ...way, via: way.via.map((name) => `${field}.${name}`) }));
    byRow.set(row, ways);
    return ways;
  }

  /** Finds the ways to meet all of some parts, or any. */
  private join<Part>(
    needsAll: boolean,
    parts: readonly Part[],
    findWays: (part: Part) => readonly Way[],
  ): readonly Way[] {
    if (!needsAll) return this.merge(parts.flatMap(findWays));

    // Those that one way of a part keeps out are gathered in one set, and not copied for each part.
    const keptOut = new Set<string>();
    let ways: readonly Way[] = [EVERYONE];
    for (const part of parts) {
      let others = findWays(part);
      const [only, another] = others;
      if (!only) return [];
      if (!another && !only.isNamed) {
        for (const id of only.ids) keptOut.add(id);
        others = [{ ...only, ids: EVERYONE.ids }];
      }
      ways = this.merge(ways.flatMap((way) => others.flatMap((other) => intersect(way, other))));
    }
    return ways.flatMap((way) => intersect(way, { ...EVERYONE, ids: keptOut }));
  }

  /** Joins the ways that differ only in their callers. */
  private merge(ways: readonly Way[]): readonly Way[] {
    if (ways.length < 2) return ways;
    const alike = new Map<string, Way[]>();
    for (const way of ways) {
      const { isNamed, via, needs, unless } = way;
      const key = `${isNamed} ${this.number(needs)} ${this.number(unless)} ${via.join()}`;
      if (!alike.get(key)?.push(way)) alike.set(key, [way]);
    }
    return Array.from(alike.values(), (all) => {
      const first = all[0] as Way;
      if (all.length === 1) return first;
      const ids = first.isNamed
        ? all.flatMap((way) => [...way.ids])
        : [...first.ids].filter((id) => all.every((way) => way.ids.has(id)));
      return { ...first, ids: new Set(ids) };
    });
  }

  private number(rules: readonly Rule[]): string {
    const numbers = this.ruleNumbers;
    for (const rule of rules) if (!numbers.has(rule)) numbers.set(rule, numbers.size);
    return rules
      .map((rule) => numbers.get(rule))
      .sort()
      .join();
  }
}

type KnownWays = Map<unknown, readonly Way[]>;

/** Whether the caller with this id is one of the way's. */
export function isOnWay({ isNamed, ids }: Way, id: string | undefined): boolean {
  return (id !== undefined && ids.has(id)) === isNamed;
}

/** Gives the way of those who are on both, if there is anyone. */
function intersect(one: Way, other: Way): Way | [] {
  const [named, second] = one.isNamed ? [one, other] : [other, one];
  const { isNamed } = named;
  const ids = isNamed
    ? [...named.ids].filter((id) => isOnWay(second, id))
    : [...one.ids, ...other.ids];
  if (isNamed && ids.length === 0) return [];
  return {
    isNamed,
    ids: new Set(ids),
    via: unite(one.via, other.via),
    needs: unite(one.needs, other.needs),
    unless: isNamed ? [] : unite(one.unless, other.unless),
  };
}

function unite<Item>(some: readonly Item[], others: readonly Item[]): readonly Item[] {
  return others.length === 0 ? some : [...new Set([...some, ...others])];
}

/** Lists the ids that would meet the test, and whether the row tells of all. */
export function listIds(
  test: IdTest,
  row: unknown,
  shape: RowShape | undefined,
): { ids: string[]; isComplete: boolean } {
  const [way, name = ''] = [test.path.slice(0, -1), test.path.at(-1)];
  const inner = shape && way.reduce((outer, field) => outer.inside(field), shape);
  const ids = findRelated(row, way, [], shape).related.flatMap((holder) => {
    const value = inner ? inner.readId(holder, name) : readField(holder, name);
    const isList = typeof value === 'object' && value !== null && Symbol.iterator in value;
    if (!isList || toText(value) !== undefined) return toText(value) ?? [];
    // A collection that is not loaded throws if it is read, and does not tell.
    const isReadable = Array.isArray(value) || meets(holder, { ...test, path: [name] }) === false;
    const items = isReadable && !test.notInList ? [...(value as Iterable<unknown>)] : [];
    return items.flat(Infinity).flatMap((item) => toText(item) ?? []);
  });
  return { ids, isComplete: meets(row, test, undefined, shape) !== undefined };
}

/** Under `not`, a stored uuid keeps out each caller of whose id it is a spelling. */
function listCallersWithSpelling(stored: string): string[] {
  const spellings = listSpellings(stored);
  return spellings.length > 2 ? [stored] : spellings;
}
