import type { Finding } from '../../core/errors/findings.js';
import { pointedAtBy } from '../../core/policies/policy-problems.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { SourceField } from '../../core/policies/source.js';
import { hasKind, leadsThrough, type Rule, stepsIn, walkRule } from '../../core/rules/rule.js';
import { readLocation } from '../../nest/decorators/data.js';
import type { Plan } from '../../nest/plans/plan.js';
import { listPolicies } from '../report/policies.js';
import type { ReportSource } from '../report/source.js';
import { listArguments } from './handler-arguments.js';

/** Answers and bodies of a resource whose policy has no list for them, and keys that move an object. */
export function* fieldsOpen({ plans, resources }: ReportSource): Iterable<Finding> {
  if (!resources.hasPolicies || resources.policyProblems.length > 0) return;
  for (const plan of plans.all) {
    const { serves, changes, name: place } = plan;
    if (plan.problems.length > 0) continue;
    const served = serves && resources.findPolicy(serves.resource);
    if (served && !served.read) {
      const message = `${served.name} has no fields.read, so the answer holds every field of a ${serves.resource}, a new column too. List the fields, or say @Serves(false).`;
      yield { code: 'fields_open', place, message };
    }
    const changed = changes && resources.findPolicy(changes.resource);
    if (changed && !changed.write && takesChanges(plan)) {
      const message = `${changed.name} has no fields.write, so the body may set any field of a ${changes.resource}. List the fields, or say @Changes(false).`;
      yield { code: 'fields_open', place, message };
    }
  }
  for (const { policy } of listPolicies(resources)) {
    for (const [field, resource] of policy.nested) {
      if (!policy.read?.has(field) || resources.findPolicy(resource)?.read) continue;
      const message = `'${resource}' has no fields.read, so '${field}' is served whole. List its fields in a @Policy('${resource}').`;
      yield { code: 'fields_open', place: `${policy.name}.fields.nested.${field}`, message };
    }
  }
  yield* findUncheckedKeys(resources, () => undefined);
}

/**
 * Finds keys that a `through` follows and that may be written with no rule on their new value.
 * Whoever may write such a key may hang the object under any other.
 *
 * @param readSourceFields What a source tells of its keys. Without that, a key is known by its name.
 */
export function* findUncheckedKeys(
  resources: ResourceRegistry,
  readSourceFields: (resource: string) => ReadonlyMap<string, SourceField> | undefined,
): Iterable<Finding> {
  const steps = listPolicies(resources).flatMap(({ name, policy }) =>
    [...policy.actions.values(), ...(policy.read?.values() ?? [])].flatMap((rule) =>
      rule === true ? [] : stepsFrom(name, rule),
    ),
  );
  for (const { from, field, to } of steps) {
    const type = resources.findStaticType(from);
    if (!type?.policy?.write) continue;
    const fields = readSourceFields(from);
    const spellings = [field, `${field}id`, `${field.replace(/s$/, '')}ids`].map(normalizeName);
    for (const [key, rule] of type.policy.write) {
      const relation = fields?.get(key)?.references?.relation;
      if (relation !== field && !spellings.includes(normalizeName(key))) continue;
      const isChecked =
        rule !== true &&
        (pointedAtBy(type, key, relation) ??
          (leadsThrough(rule, ['platform']) || hasKind(rule, ['after'])));
      if (isChecked) continue;
      yield {
        code: 'fields_open',
        place: `${type.policy.name}.fields.write.${key}`,
        message: `through('${field}') follows this key, and no rule is asked of the ${to} that it is set to. Add one, as in { ${key}: can('${to}', 'update') }.`,
      };
    }
  }
}

interface Step {
  readonly from: string;
  readonly field: string;
  readonly to: string;
}

function stepsFrom(resource: string, rule: Rule): Step[] {
  const steps: Step[] = [];
  walkRule(rule, (part, above) => {
    if (part.kind !== 'through') return true;
    const [field = ''] = part.field.split('.');
    const from = stepsIn(above).at(-1)?.resource ?? resource;
    steps.push({ from, field, to: part.resource ?? field });
    return true;
  });
  return steps;
}

function normalizeName(name: string): string {
  return name.replaceAll('_', '').toLowerCase();
}

/** Whether a handler may write what a caller sent. One that takes no body, or only the id of its object, cannot. */
export function takesChanges(plan: Plan): boolean {
  const { type, handler, transport, named, uses } = plan;
  if (readLocation('Changes', type, handler)) return true;
  if (transport.hasRoutes) return plan.io?.takesBody === true;
  const ids = named.all.flatMap(({ locator }) => (typeof locator === 'object' ? locator : []));
  const all = listArguments(plan);
  // With no decorator at all, Nest hands over the whole message.
  if (all.length === 0)
    return (Reflect.get(type.prototype as object, handler) as () => void).length > 0;
  return all.some(
    ({ index, data }) => !uses.some((use) => use.index === index) && !ids.includes(data as string),
  );
}
