import { AuthzConfigurationError } from '../core/errors/configuration.js';
import type { Condition } from '../core/rules/condition.js';
import { findLoop, type Some } from '../core/rules/loop.js';
import { compare, compareForSource } from './compare.js';
import { group, type Join, not, type Relation, type Shape, type Test } from './model.js';
import { fail, NO_CONDITION, type Refuse, refuser } from './refuse.js';

type AtPath = Extract<Condition, { path: unknown }>;

/** Given where a source answers, and so can say what a loaded row does not. */
export interface ForSource {
  /** With this, a test that no query can express is unknown, and does not throw. */
  onRefused?(problem: string): void;
}

/** The test for the rows that, fully loaded, would meet the condition in memory. */
export function translate(
  adapter: string,
  condition: Condition,
  model: Shape,
  forSource?: ForSource,
): Test {
  const compareColumn = forSource ? compareForSource : compare;

  /** @param isNegated The test will be negated, so it must also hold wherever the answer is unknown. */
  function visit(
    part: Condition | undefined,
    shape: Shape,
    above: readonly string[],
    isNegated: boolean,
  ): Test {
    switch (part?.kind) {
      case 'all':
      case 'none':
        return part.kind === 'all';
      case 'and':
      case 'or':
        if (part.conditions.length === 0) return isNegated && part.kind === 'and';
        return (
          toTree(part, shape, above, isNegated) ??
          group(
            part.kind,
            part.conditions.map((one) => visit(one, shape, above, isNegated)),
          )
        );
      case 'not':
        return not(visit(part.condition, shape, above, !isNegated));
      case 'some':
        return (
          toChain(part, shape, above, isNegated) ?? followOrRefuse(part, shape, above, isNegated)
        );
      case 'id':
      case 'value':
      case 'order':
        return followOrRefuse(part, shape, above, isNegated);
      default:
        return fail(adapter, NO_CONDITION);
    }
  }

  function followOrRefuse(
    part: AtPath,
    shape: Shape,
    above: readonly string[],
    isNegated: boolean,
  ): Test {
    try {
      return follow(part, 0, shape, [...above, ...part.path], isNegated);
    } catch (error) {
      if (!forSource?.onRefused || !(error instanceof AuthzConfigurationError)) throw error;
      forSource.onRefused(error.problems.join(' '));
      return isNegated;
    }
  }

  function follow(
    part: AtPath,
    depth: number,
    shape: Shape,
    whole: readonly string[],
    isNegated: boolean,
  ): Test {
    const refuse = refuser(adapter, whole);
    const name = part.path[depth] ?? '';
    const isLast = depth === part.path.length - 1;
    const field =
      shape.fields.get(name) ??
      refuse(`${shape.name} has no column or relation '${name}'.${shape.hint ?? ''}`);
    if (field.problem) return refuse(field.problem);
    if (field.kind === 'column') {
      return isLast && part.kind !== 'some'
        ? compareColumn(part, field.column, isNegated, refuse)
        : refuse(`'${name}' is a column, and a path cannot lead into one.`);
    }

    const asksIfAbsent = isLast && part.kind === 'value' && part.value === null;
    if (asksIfAbsent && field.kind === 'relation') {
      if (field.isList) refuse(`'${name}' is a list, which is never null. Use { none: ... }.`);
      return not({
        kind: 'related',
        relation: field,
        joins: field.joins?.(refuse) ?? [],
        test: true,
      });
    }

    const inside = (inner: Shape): Test => {
      if (!isLast) return follow(part, depth + 1, inner, whole, isNegated);
      if (part.kind === 'some') return visit(part.condition, inner, whole, isNegated);
      return refuse(`'${name}' is not a column. Name one, as in '${name}.id'.`);
    };
    if (field.kind === 'embedded') return inside(field.shape);
    const joins = field.joins?.(refuse) ?? [];
    const test = inside(field.target());
    return test && { kind: 'related', relation: field, joins, test };
  }

  /** Gives the test of a step that repeats, where a recursive query can follow it. */
  function toChain(
    first: Some,
    shape: Shape,
    above: readonly string[],
    isNegated: boolean,
  ): Test | undefined {
    const whole = [...above, ...first.path];
    const refuse = refuser(adapter, whole);
    const entry = findWay(shape, first.path, refuse);
    const loop = entry && findLoop(first);
    if (!loop) return undefined;

    const turn: Join[] = [];
    let end = shape;
    let isList = false;
    for (const { path, guard } of loop.legs) {
      const way = findWay(end, path, refuse);
      if (!way) return undefined;
      const last = way.joins.at(-1) as Join;
      const only = group('and', [last.only ?? true, visit(guard, way.end, whole, isNegated)]);
      turn.push(...way.joins.with(-1, { ...last, only }));
      end = way.end;
      isList ||= way.relations.some((relation) => relation.isList);
    }
    // Two tables may each have a field of this name, as a file and a folder have a parent.
    if (findWay(end, first.path, refuse)?.relations[0] !== entry.relations[0]) return undefined;

    const goal = visit(loop.goal, entry.end, whole, isNegated);
    const lastGoal = loop.lastGoal && visit(loop.lastGoal, entry.end, whole, isNegated);
    return { kind: 'chain', entry: entry.joins, turn, isList, goal, lastGoal, depth: loop.depth };
  }

  /** Gives the test of a condition that a row meets as its parent does. One recursive query then finds all the rows of a list. */
  function toTree(
    whole: Condition,
    shape: Shape,
    above: readonly string[],
    isNegated: boolean,
  ): Test | undefined {
    for (const { path } of listSteps(whole)) {
      const way = findWay(shape, path, refuser(adapter, [...above, ...path]));
      if (!way || !leadsToParent(way, shape)) continue;
      // Seen from a child, the row is one more turn of its parent's loop.
      const loop = findLoop({ kind: 'some', path, condition: whole });
      if (!loop || loop.legs.length > 1 || loop.lastGoal) continue;
      const [parent] = way.joins as [Join];
      const goal = visit(loop.goal, shape, above, isNegated);
      const ownGuard = visit(loop.legs[0].guard, shape, above, isNegated);
      const turn = [{ ...parent, only: group('and', [parent.only ?? true, ownGuard]) }];
      const depth = loop.depth - 1;
      return { kind: 'chain', entry: [parent], turn, isList: false, goal, depth, ownGuard };
    }
    return undefined;
  }

  return visit(condition, model, [], false);
}

/** Lists the steps that a condition takes from the row itself. */
function listSteps(part: Condition | undefined): Some[] {
  if (part?.kind === 'some') return [part];
  return part?.kind === 'and' || part?.kind === 'or' ? part.conditions.flatMap(listSteps) : [];
}

interface Way {
  readonly relations: readonly Relation[];
  readonly joins: readonly Join[];
  readonly end: Shape;
}

/** Whether it is one join, to the primary key of the same table. */
function leadsToParent({ joins: [join, another], end }: Way, from: Shape): boolean {
  if (!join || another || end !== from) return false;
  const { primaryKey } = join.to;
  return (
    primaryKey.length === join.on.length && join.on.every(([, far]) => primaryKey.includes(far))
  );
}

/** Finds the joins of a path, if it has some and they are for a database whose recursive SQL we write. */
function findWay(from: Shape, path: readonly string[], refuse: Refuse): Way | undefined {
  const relations: Relation[] = [];
  let end = from;
  for (const name of path) {
    const field = end.fields.get(name);
    if (!field || field.problem || field.kind === 'column') return undefined;
    if (field.kind === 'relation') relations.push(field);
    end = field.kind === 'relation' ? field.target() : field.shape;
  }
  const joins = relations.flatMap((relation) => relation.joins?.(refuse) ?? []);
  const dialect = joins[0]?.on[0]?.[0].dialect ?? 'other';
  return dialect === 'other' ? undefined : { relations, joins, end };
}
