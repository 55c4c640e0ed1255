import { type Rule, stepsIn, type ThroughRule, walkRule } from '../rules/rule.js';
import type { ResourceType } from './resource-type.js';
import type { Source } from './source.js';

/** A symbol, so that it is no part of `Source`, and a shared one, so that both builds know it. */
export const FIND_DEPTH_PROBLEM = Symbol.for('nestjs-authz.findDepthProblem');

/** A source that knows how deep its queries can go. */
export interface DepthLimited {
  /** Why no query can follow these fields, one after the other. */
  [FIND_DEPTH_PROBLEM](path: readonly string[]): string | undefined;
}

export interface Policies {
  findStaticType(resource: string): ResourceType | undefined;
}

type Path = readonly string[];

/** A request-scoped policy is checked in each request, so the paths of its actions are kept. */
const pathsByPolicy = new WeakMap<object, [action: string, paths: Path[]][]>();

/** The actions of a resource that go deeper than its source can. */
export function depthProblems(resource: string, source: Source, policies: Policies): string[] {
  const findProblem = (source as Partial<DepthLimited>)[FIND_DEPTH_PROBLEM];
  // There is a static type only once every rule is known to end.
  const policy = policies.findStaticType(resource)?.policy;
  if (!findProblem || !policy) return [];
  const actions =
    pathsByPolicy.get(policy) ??
    Array.from(policy.actions, ([action, rule]): [string, Path[]] => [
      action,
      listLongestPaths(rule, policies),
    ]);
  pathsByPolicy.set(policy, actions);
  return actions.flatMap(([action, paths]) => {
    const problem = paths.map(findProblem).find(Boolean);
    return problem ? `actions.${action}: ${problem}` : [];
  });
}

/** The fields that a rule follows, on each way to its end. */
function listLongestPaths(rule: Rule, policies: Policies): Path[] {
  const ways: ThroughRule[][] = [];
  const visit = (part: Rule, above: readonly Rule[]): boolean => {
    if (part.kind !== 'through') return true;
    const steps = stepsIn(above);
    if (steps.filter((step) => step === part).length === part.depth) return false;
    const continuesLastWay = ways.at(-1)?.length === steps.length;
    if (continuesLastWay) ways.pop();
    ways.push([...steps, part]);
    return true;
  };
  walkRule(rule, visit, ({ resource, action }) =>
    policies.findStaticType(resource)?.policy?.actions.get(action),
  );
  return ways.map((steps) => steps.flatMap(({ field }) => field.split('.')));
}
