import { findNearest, suggest } from '../errors/configuration.js';
import { listChildren, type Rule } from '../rules/rule.js';
import type { Assumed } from '../rules/simplify.js';
import { isDataRelation } from './field-relations.js';
import { pathsIn } from './match-spec.js';
import { pointedAtBy, stemOf, tenantKeyProblems } from './policy-problems.js';
import type { PolicyRules } from './policy-rules.js';
import type { ResourceType } from './resource-type.js';
import type { Source } from './source.js';

/** The mistakes of a policy that its source can see: fields that the table does not have. */
export function sourceProblems(type: ResourceType, policies?: Assumed['policies']): string[] {
  const { policy, source, tenantPath = [] } = type;
  if (!policy || !source || type.problems.length > 0) return [];
  const fields = source.fields([]);
  const written = [...(policy.write ?? [])];
  const relationOf = (field: string): string | undefined =>
    fields?.get(field)?.references?.relation;
  const rules = [
    ...policy.actions.values(),
    ...(policy.read?.values() ?? []),
    ...written.flatMap(([field, rule]) =>
      pointedAtBy(type, field, relationOf(field)) ? [] : rule,
    ),
  ];
  const uses: Use[] = [
    ...[...type.relations].flatMap(([name, relation]) =>
      (isDataRelation(relation) ? pathsIn(relation.spec) : []).map((path) => ({
        place: `relations.${name}`,
        path,
      })),
    ),
    ...rules.flatMap((rule) => (rule === true ? [] : usesIn(rule, []))),
    { place: 'tenant', path: tenantPath },
  ];
  const problems = new Set([
    ...uses.flatMap((use) =>
      pathProblems(source, use).map((problem) => `${use.place}: ${problem}`),
    ),
    ...listProblems(policy, fields),
  ]);
  // A key that is named like its relation has been looked at without the source.
  const [holder] = tenantPath;
  const keys = written.filter(
    ([field]) => holder && relationOf(field) === holder && stemOf(field) !== stemOf(holder),
  );
  return [
    ...Array.from(problems, (problem) => `${policy.name}.${problem}`),
    ...keys.flatMap(([field]) => tenantKeyProblems(type, field, policies)),
  ];
}

/** A path that a policy reads from its own object. */
interface Use {
  readonly place: string;
  readonly path: readonly string[];
  /** It must lead to objects. */
  readonly isStep?: boolean;
}

/** @param from The steps that led to the rule. */
function usesIn(rule: Rule, from: readonly string[]): Use[] {
  if (rule.kind === 'self')
    return [{ place: `self('${rule.param}')`, path: [...from, rule.param] }];
  if (rule.kind !== 'through') return listChildren(rule).flatMap((part) => usesIn(part, from));
  const path = [...from, ...rule.field.split('.')];
  return [{ place: `through('${rule.field}')`, path, isStep: true }, ...usesIn(rule.rule, path)];
}

function pathProblems(source: Source, { path, isStep }: Use): string[] {
  for (const [index, name] of path.entries()) {
    const fields = source.fields(path.slice(0, index));
    if (!fields) break;
    const field = fields.get(name);
    const leadsOn = index < path.length - 1 || isStep;
    if (!field)
      return [
        `the source has no field '${name}'${leadsOn ? ' (it knows only the relations that its schema declares)' : ''}. ${suggest(name, fields.keys())}`,
      ];
    if (leadsOn && field.kind === 'column' && field.references)
      return [`'${name}' is a key. Follow its relation, '${field.references.relation}'.`];
  }
  return [];
}

function listProblems(
  { read, write, nested }: PolicyRules,
  fields: ReturnType<Source['fields']>,
): string[] {
  if (!fields) return [];
  return Object.entries({ read, write }).flatMap(([list, rules = new Map<string, true>()]) =>
    [...rules.keys()].flatMap((name) => {
      if (list === 'read' && fields.get(name)?.kind === 'relation' && !nested.has(name))
        return `fields.read: '${name}' is a relation, and would be served whole. Name its resource in fields.nested.`;
      // A list may name what the app computes, so only a near miss is a mistake.
      const likely = fields.has(name)
        ? undefined
        : findNearest(
            name,
            [...fields.keys()].filter((one) => !rules.has(one)),
          );
      return likely
        ? `fields.${list}: the source has no field '${name}'. Did you mean '${likely}'?`
        : [];
    }),
  );
}
