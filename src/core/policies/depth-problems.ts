import type { Condition } from '../rules/condition.js';
import { findLoop, listInner } from '../rules/loop.js';
import type { Rule } from '../rules/rule.js';
import { outlineRule } from './outline.js';
import type { ResourceType } from './resource-type.js';
import type { Source } from './source.js';

/** A symbol, so that it is no part of `Source`, and a shared one, so that both builds know it. */
export const FIND_DEPTH_PROBLEM = Symbol.for('nestjs-authz.findDepthProblem');
export const RECURSES = Symbol.for('nestjs-authz.recurses');

/** A source that knows how deep its queries can go. */
export interface DepthLimited {
  /** Why no query can follow these fields, one after the other. */
  [FIND_DEPTH_PROBLEM](path: readonly string[]): string | undefined;
  /** Its queries recurse, so a loop counts as two turns, whatever its depth. */
  readonly [RECURSES]?: boolean;
}

export interface Policies {
  findStaticType(resource: string): ResourceType | undefined;
}

type Path = readonly string[];

/** A request-scoped policy is checked in each request, so the paths of its actions are kept. */
const pathsByPolicy = new WeakMap<object, [action: string, paths: Path[]][]>();

/** The actions of a resource that go deeper than its source can. */
export function depthProblems(resource: string, source: Source, policies: Policies): string[] {
  const { [FIND_DEPTH_PROBLEM]: findProblem, [RECURSES]: recurses = false } =
    source as Partial<DepthLimited>;
  // There is a static type only once every rule is known to end.
  const policy = policies.findStaticType(resource)?.policy;
  if (!findProblem || !policy) return [];
  const actions =
    pathsByPolicy.get(policy) ??
    Array.from(policy.actions, ([action, rule]): [string, Path[]] => [
      action,
      listLongestPaths(rule, policies, recurses),
    ]);
  pathsByPolicy.set(policy, actions);
  return actions.flatMap(([action, paths]) => {
    const problem = paths.map(findProblem).find(Boolean);
    return problem ? `actions.${action}: ${problem}` : [];
  });
}

/** The fields that a rule follows. Of the ways that follow the same ones, it gives the longest. */
function listLongestPaths(rule: Rule, policies: Policies, recurses: boolean): Path[] {
  const known = new Map<Condition, Path[]>();
  const listFrom = (part: Condition): Path[] => {
    const paths = known.get(part) ?? keepLongest(listAll(part));
    known.set(part, paths);
    return paths;
  };
  const listAll = (part: Condition): Path[] => {
    if (part.kind !== 'some') return listInner(part).flatMap(listFrom);
    const { path, condition } = (recurses ? findLoop(part)?.tail : undefined) ?? part;
    return [path, ...listFrom(condition).map((rest) => [...path, ...rest])];
  };
  const outline = outlineRule(rule, ({ resource, action }) =>
    policies.findStaticType(resource)?.policy?.actions.get(action),
  );
  return typeof outline === 'string' ? [] : listFrom(outline);
}

function keepLongest(paths: readonly Path[]): Path[] {
  const shortestFirst = paths.toSorted((a, b) => a.length - b.length);
  return [...new Map(shortestFirst.map((path) => [[...new Set(path)].join('.'), path])).values()];
}
