// Finds where a condition repeats itself, as that of a `through` with a depth does, so that a source can recurse.
//
// It compares the turns of the loop, and takes nothing on trust. So a loop means exactly what the
// written-out condition does, whoever made that.
import { isDate } from '../values.js';
import { type Condition, join, negate, NONE, some } from './condition.js';

export type Some = Extract<Condition, { kind: 'some' }>;

/** A `some` that holds if a chain of at most `depth` rows begins at its path, and ends in a row that meets `goal`. */
export interface Loop {
  /** One turn. The first leg leads to a row of the chain, and any others to where the next turn begins. */
  readonly legs: readonly [Leg, ...Leg[]];
  readonly goal: Condition;
  /** What the row at the full depth must meet instead, if that differs. Under `not`, a chain that goes on counts as found. */
  readonly lastGoal: Condition | undefined;
  readonly depth: number;
  /** The same loop, with only its last two turns. */
  readonly tail: Some;
}

export interface Leg {
  readonly path: readonly string[];
  /** What the row at the path must meet for the chain to go on, such as being the tenant's own. */
  readonly guard: Condition;
}

/** The way from a condition to one inside it: which part to take at each level. */
type Route = readonly number[];

/** A shorter chain costs no more written out. */
const MIN_DEPTH = 3;
/** How many legs a turn may have. It keeps the search from going down every other loop on the way. */
const MAX_LEGS = 4;

/** Finds the longest loop that begins with this step. */
export function findLoop(first: Some): Loop | undefined {
  let longest: { route: Route; turns: Some[] } | undefined;
  for (const route of listRoutesToRepeat(first)) {
    const turns = listTurns(first, route);
    if (turns.length > (longest?.turns.length ?? MIN_DEPTH - 1)) longest = { route, turns };
  }
  if (!longest) return undefined;

  const { route, turns } = longest;
  const [tail, last] = turns.slice(-2) as [Some, Some];
  const goal = dropEnd(first.condition, route.slice(1));
  return {
    legs: listLegs(first, route),
    goal,
    lastGoal: isAlike(goal, last.condition) ? undefined : last.condition,
    depth: turns.length,
    tail,
  };
}

/** Lists the ways to a step with the same path. No step on the way may be negated: one chain would then not be enough. */
function listRoutesToRepeat(first: Some): Route[] {
  const routes: Route[] = [];
  const search = (part: Condition, route: Route, legs: number, isNegated: boolean): void => {
    if (part.kind === 'some') {
      if (isNegated) return;
      if (hasSameHead(part, first)) routes.push(route);
      else if (legs < MAX_LEGS) search(part.condition, [...route, 0], legs + 1, false);
      return;
    }
    const isInnerNegated = part.kind === 'not' ? !isNegated : isNegated;
    for (const [index, inner] of listInner(part).entries())
      search(inner, [...route, index], legs, isInnerNegated);
  };
  search(first.condition, [0], 1, false);
  return routes;
}

/** Lists the steps that follow each other on the route. All but the last are alike, except in what the route leads to. */
function listTurns(first: Some, route: Route): Some[] {
  const turns = [first];
  let turn = first;
  while (isAlike(first, turn, route)) {
    const next = route.reduce<Condition>((part, index) => innerAt(part, index), turn);
    if (!hasSameHead(first, next)) break;
    turn = next as Some;
    turns.push(turn);
  }
  return turns;
}

/** Gives what is left of a condition if the step at the end of the route finds nothing. */
function dropEnd(part: Condition, [index, ...rest]: Route): Condition {
  if (index === undefined) return NONE;
  const inner = dropEnd(innerAt(part, index), rest);
  if (part.kind === 'not') return negate(inner);
  if (part.kind === 'some') return some(part.path, inner);
  return join(part.kind === 'and' ? 'and' : 'or', listInner(part).with(index, inner));
}

/** Lists the steps on the route, each with all that must hold beside the next one. */
function listLegs(first: Some, route: Route): [Leg, ...Leg[]] {
  const legs: { path: readonly string[]; guards: Condition[] }[] = [];
  let part: Condition = first;
  let isNegated = false;
  for (const index of route) {
    const others = listInner(part).filter((_inner, at) => at !== index);
    if (part.kind === 'some') legs.push({ path: part.path, guards: [] });
    else if (part.kind === 'not') isNegated = !isNegated;
    else if (part.kind === 'and' && !isNegated) legs.at(-1)?.guards.push(join('and', others));
    else if (part.kind === 'or' && isNegated) legs.at(-1)?.guards.push(negate(join('or', others)));
    part = innerAt(part, index);
  }
  return legs.map(({ path, guards }) => ({ path, guard: join('and', guards) })) as [Leg, ...Leg[]];
}

/** @param except Leads to a part in which they may differ. */
function isAlike(a: Condition, b: Condition, except?: Route): boolean {
  if (a === b || except?.length === 0) return true;
  if (!hasSameHead(a, b)) return false;
  const [ofA, ofB] = [listInner(a), listInner(b)];
  return (
    ofA.length === ofB.length &&
    ofA.every((inner, index) =>
      isAlike(inner, ofB[index] as Condition, except?.[0] === index ? except.slice(1) : undefined),
    )
  );
}

/** Compares two conditions without those inside them. */
function hasSameHead(a: Condition, b: Condition): boolean {
  if (a.kind !== b.kind) return false;
  if (!('path' in a && 'path' in b)) return true;
  if (a.path.length !== b.path.length || a.path.some((name, at) => name !== b.path[at]))
    return false;
  if (a.kind === 'id' && b.kind === 'id') return a.id === b.id && a.notInList === b.notInList;
  if (a.kind === 'value' && b.kind === 'value') return a.value === b.value;
  if (a.kind === 'order' && b.kind === 'order') {
    const isSameTime = isDate(a.value) && isDate(b.value) && +a.value === +b.value;
    return a.operator === b.operator && (a.value === b.value || isSameTime);
  }
  return a.kind === 'some';
}

/** Lists the conditions directly inside one. */
export function listInner(part: Condition): readonly Condition[] {
  if ('conditions' in part) return part.conditions;
  return 'condition' in part ? [part.condition] : [];
}

function innerAt(part: Condition, index: number): Condition {
  return listInner(part)[index] as Condition;
}
