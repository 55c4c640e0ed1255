// Finds the parts of a policy that name real fields, and yet cannot mean what they say.
import { stepsIn, walkRule } from '../rules/rule.js';
import { isDataRelation } from './field-relations.js';
import { findChecks, listFieldTests } from './query-problems.js';
import type { ResourceType } from './resource-type.js';

type Types = ReadonlyMap<string, ResourceType>;

/** Finds each `through` that leads to the rows of one resource, and decides the rules of another on them. */
export function wrongStepProblems({ policy, source }: ResourceType, types: Types): string[] {
  const checks = findChecks(source);
  if (!policy || !checks) return [];
  const findTable = (type: ResourceType | undefined): string | undefined =>
    JSON.stringify(findChecks(type?.source)?.findTable([]));

  const problems = new Set<string>();
  // A rule of `fields.write` may be about the row that a key points at, and so begin elsewhere.
  for (const rule of [...policy.actions.values(), ...(policy.read?.values() ?? [])]) {
    if (rule === true) continue;
    walkRule(rule, (part, above) => {
      if (part.kind !== 'through') return true;
      const table = checks.findTable(
        [...stepsIn(above), part].flatMap(({ field }) => field.split('.')),
      );
      const named = types.get(part.resource ?? part.field);
      const expected = findChecks(named?.source)?.findTable([]);
      if (!table || table.adapter !== expected?.adapter || table.name === expected.name)
        return true;
      // Where no resource has the table, the named one may be a view of it.
      const found = [...types.values()].find((type) => findTable(type) === JSON.stringify(table));
      if (!found) return true;
      problems.add(
        `${policy.name}.through('${part.field}'): it leads to a '${found.name}', and the rule in it is about a '${String(named?.name)}'. Name '${found.name}' in it, or follow another relation.`,
      );
      return false;
    });
  }
  return [...problems];
}

/** Finds each value in `matches` that is of another kind than its column, and so equals nothing. */
export function wrongValueProblems({ policy, source, relations }: ResourceType): string[] {
  const checks = findChecks(source);
  if (!policy || !checks) return [];
  return [...relations].flatMap(([name, relation]) =>
    (isDataRelation(relation) ? listFieldTests(relation) : []).flatMap((test) => {
      if (test.kind !== 'value' || test.value === null) return [];
      const given = typeof test.value === 'bigint' ? 'number' : typeof test.value;
      const kind = checks.findValueKind(test.path);
      if (kind === undefined || kind === given) return [];
      return `${policy.name}.relations.${name}: '${test.path.join('.')}' holds a ${kind}, so it never equals the ${given} '${String(test.value)}'. Compare it with a ${kind}.`;
    }),
  );
}
