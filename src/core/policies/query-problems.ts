// Tries the rules of a policy against its source, with no caller and no query.

import { AuthzConfigurationError } from '../errors/configuration.js';
import { readsInput } from '../rules/check.js';
import { ALL, type Condition, negate, some } from '../rules/condition.js';
import { type CanRule, type Rule, stepsIn, walkRule } from '../rules/rule.js';
import type { Policies } from './depth-problems.js';
import { type DataRelation, isDataRelation, isFieldRelation, pathsIn } from './field-relations.js';
import type { Source } from './source.js';

type Path = readonly string[];

/** Why a source can make no filter of a condition, if it cannot. */
export function findFilterProblem(source: Source, condition: Condition): string | undefined {
  try {
    source.filter(condition);
    return undefined;
  } catch (error) {
    return error instanceof AuthzConfigurationError ? error.problems.join(' ') : String(error);
  }
}

/** Why the source of a resource cannot filter its rows by an action, for some caller. */
export function findQueryProblem(
  action: CanRule,
  source: Source,
  policies: Policies,
): string | undefined {
  const problems: (string | undefined)[] = [];
  // An action may reach itself, and each is tried where it is first met.
  const entered = { plain: new Set<Rule>(), negated: new Set<Rule>() };
  const visit = (part: Rule, above: readonly Rule[]): boolean => {
    const isNegated = above.filter(({ kind }) => kind === 'not').length % 2 === 1;
    const seen = isNegated ? entered.negated : entered.plain;
    if (part.kind === 'can' && seen.has(part)) return false;
    seen.add(part);
    const way = stepsIn(above).flatMap(({ field }) => field.split('.'));
    const attempt: Attempt = (condition) =>
      findFilterProblem(source, way.length > 0 ? some(way, condition) : condition);
    problems.push(...tryPart(part, isNegated, attempt, policies));
    return true;
  };
  walkRule(action, visit, ({ resource, action: name }) =>
    policies.findStaticType(resource)?.policy?.actions.get(name),
  );
  return problems.find((problem) => problem !== undefined);
}

/** Tries a condition on the object that a part of the rule is about, and gives the problem. */
type Attempt = (condition: Condition) => string | undefined;

function tryPart(
  part: Rule,
  isNegated: boolean,
  attempt: Attempt,
  policies: Policies,
): (string | undefined)[] {
  switch (part.kind) {
    case 'through':
      return [attempt(some(part.field.split('.'), ALL))];
    case 'self':
      return [attempt(toIdTest([part.param]))];
    case 'can': {
      const tenantPath = policies.findStaticType(part.resource)?.tenantPath;
      return tenantPath ? [attempt(toIdTest(tenantPath))] : [];
    }
    case 'check':
      if (readsInput('resource', part.test) !== 'always') return [];
      return [
        `check '${part.name}' reads the resource. Make it a relation with byField() or matches().`,
      ];
    case 'relation':
      return part.names.flatMap((name) => {
        const relation = policies.findStaticType(part.resource)?.relations.get(name);
        if (relation && isDataRelation(relation)) return tryRelation(relation, isNegated, attempt);
        // An app's own `condition` says where the relation holds, and not where it is known not to.
        if (!relation || (isFieldRelation(relation) && !isNegated)) return [];
        return `relation '${name}' of '${part.resource}' is a function. Define it with byField() or matches().`;
      });
    default:
      return [];
  }
}

function tryRelation(
  relation: DataRelation,
  isNegated: boolean,
  attempt: Attempt,
): (string | undefined)[] {
  // With no principal, no selector of the app runs.
  const reading = { id: '1', principal: () => undefined, now: () => new Date() };
  const rows = relation.rows(reading, isNegated);
  // What a selector would give is not known, so its field passes if it can be compared with anything.
  const tryField = (path: Path): string | undefined => {
    const problems = listSampleTests(path).map(attempt);
    return problems.includes(undefined) ? undefined : problems[0];
  };
  return [attempt(isNegated ? negate(rows) : rows), ...pathsIn(relation.spec).map(tryField)];
}

export function toIdTest(path: Path): Condition {
  return { kind: 'id', path, id: '1' };
}

function listSampleTests(path: Path): Condition[] {
  return [
    toIdTest(path),
    { kind: 'order', path, operator: 'lt', value: new Date() },
    { kind: 'value', path, value: null },
    some(path, ALL),
  ];
}
