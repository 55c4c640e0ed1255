import { findNearest, suggest } from '../errors/configuration.js';
import type { Finding } from '../errors/findings.js';
import { flattenRule, type Rule, stepsIn, walkRule } from '../rules/rule.js';
import { depthProblems, type Policies } from './depth-problems.js';
import { isDataRelation, pathsIn } from './field-relations.js';
import { dropIdSuffix, pointedAtBy, tenantKeyProblems } from './policy-problems.js';
import type { PolicyRules } from './policy-rules.js';
import { findFilterProblem, toIdTest, unqueryableProblems } from './query-problems.js';
import type { ResourceType } from './resource-type.js';
import type { Source } from './source.js';

/** The mistakes of a policy that its source can see: fields that the table does not have, and rules too deep for it. */
export function sourceProblems(type: ResourceType, policies?: Policies): string[] {
  const { policy, source, tenantPath = [] } = type;
  if (!policy || !source || type.problems.length > 0) return [];
  const fields = source.fields([]);
  const written = [...(policy.write ?? [])];
  const findRelation = (field: string): string | undefined =>
    fields?.get(field)?.references?.relation;
  const rules = [
    ...policy.actions.values(),
    ...(policy.read?.values() ?? []),
    ...written.flatMap(([field, rule]) =>
      pointedAtBy(type, field, findRelation(field)) ? listAfterParts(rule) : rule,
    ),
  ];
  const uses: Use[] = [
    ...[...type.relations].flatMap(([name, relation]) =>
      (isDataRelation(relation) ? pathsIn(relation.spec) : []).map((path) => ({
        place: `relations.${name}`,
        path,
      })),
    ),
    ...rules.flatMap((rule) => (rule === true ? [] : listUses(rule))),
    { place: 'tenant', path: tenantPath },
    ...Array.from(policy.parents.values(), (path) => ({ place: 'parents', path })),
  ];
  const problems = new Set([
    ...uses.flatMap((use) =>
      pathProblems(source, use).map((problem) => `${use.place}: ${problem}`),
    ),
    ...listProblems(policy, fields),
    ...parentProblems(policy, source),
    ...(policies ? depthProblems(type.name, source, policies) : []),
  ]);
  // A key that is named like its relation has been looked at without the source.
  const [tenantField] = tenantPath;
  const keys = written.filter(
    ([field]) =>
      tenantField &&
      findRelation(field) === tenantField &&
      dropIdSuffix(field) !== dropIdSuffix(tenantField),
  );
  // A field that the source lacks would be named twice.
  const everyRelation: Rule = { kind: 'is', names: [...type.relations.keys()] };
  const allRules = [everyRelation, ...rules.filter((rule) => rule !== true)];
  const unqueryable =
    policies && problems.size === 0
      ? unqueryableProblems(allRules, { type, source, policies, origin: 'app' })
      : [];
  return [
    ...Array.from(problems, (problem) => `${policy.name}.${problem}`),
    ...unqueryable,
    ...keys.flatMap(([field]) => tenantKeyProblems(type, field, policies)),
  ];
}

function listAfterParts(rule: Rule | true): Rule[] {
  return rule === true ? [] : flattenRule(rule).filter(({ kind }) => kind === 'after');
}

/** A path that a policy reads from its own object. */
interface Use {
  readonly place: string;
  readonly path: readonly string[];
  /** It must lead to objects. */
  readonly isStep?: boolean;
}

function listUses(rule: Rule): Use[] {
  const uses: Use[] = [];
  walkRule(rule, (part, above) => {
    const from = stepsIn(above).flatMap(({ field }) => field.split('.'));
    if (part.kind === 'self')
      uses.push({ place: `self('${part.param}')`, path: [...from, part.param] });
    if (part.kind === 'through') {
      const path = [...from, ...part.field.split('.')];
      uses.push({ place: `through('${part.field}')`, path, isStep: true });
    }
    return true;
  });
  return uses;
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

/** The parents that the source has as a field, and yet cannot compare with an id. */
function parentProblems({ parents }: PolicyRules, source: Source): string[] {
  return [...parents.values()].flatMap((path) => {
    if (pathProblems(source, { place: 'parents', path }).length > 0) return [];
    const problem = findFilterProblem(source, toIdTest(path));
    return problem === undefined ? [] : `parents: ${problem}`;
  });
}

function listProblems(
  { read, nested }: PolicyRules,
  fields: ReturnType<Source['fields']>,
): string[] {
  return [...(read?.keys() ?? [])].flatMap((name) => {
    const field = nested.has(name) ? undefined : fields?.get(name);
    if (field?.kind === 'relation')
      return `fields.read: '${name}' is a relation, and would be served whole. Name its resource in fields.nested.`;
    if (field?.holdsRelation)
      return `fields.read: '${name}' holds a relation, which would be served whole. Name a resource for '${name}' in fields.nested.`;
    return [];
  });
}

/** Finds the listed fields that are nearly a field of the source. A list may name what the app computes or renames, so they are no mistakes. */
export function findMisspeltFields({ policy, source }: ResourceType): Finding[] {
  const fields = source?.fields([]);
  if (!policy || !fields) return [];
  const { read, write } = policy;
  return Object.entries({ read, write }).flatMap(([list, rules = new Map<string, true>()]) =>
    [...rules.keys()].flatMap((name): Finding | [] => {
      const likely = fields.has(name)
        ? undefined
        : findNearest(
            name,
            [...fields.keys()].filter((one) => !rules.has(one)),
          );
      if (!likely) return [];
      const message = `the source has no field '${name}'. Did you mean '${likely}'?`;
      return { code: 'unknown_name', place: `${policy.name}.fields.${list}.${name}`, message };
    }),
  );
}
