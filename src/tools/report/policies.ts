import type { PolicyRules } from '../../core/policies/policy-rules.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { flattenRule, type Rule } from '../../core/rules/rule.js';

export const FIELD_LISTS = ['read', 'write'] as const;
export type FieldListName = (typeof FIELD_LISTS)[number];

/** A resource that has a `@Policy`. */
export type ResourceWithPolicy = ResourceType & { readonly policy: PolicyRules };

/** Sorted by name. It is empty while any policy has a mistake, which `policyProblems` then holds. */
export function listPolicies(resources: ResourceRegistry): ResourceWithPolicy[] {
  return resources.names
    .sort()
    .map((name) => resources.findStaticType(name))
    .filter((type): type is ResourceWithPolicy => type?.policy !== undefined);
}

/** The resources that have a policy, and those with a plain resolver on which a policy's rules lean. */
export function listPolicyResources(resources: ResourceRegistry): ResourceType[] {
  const named = listPolicyRules(resources)
    .flatMap(([, rule]) => flattenRule(rule))
    .flatMap((part) => ('resource' in part && part.resource) || []);
  const own = listPolicies(resources).flatMap(({ name, policy }) => [
    name,
    ...policy.nested.values(),
  ]);
  return [...new Set([...own, ...named])]
    .sort()
    .flatMap((name) => resources.findStaticType(name) ?? []);
}

/** A parent as the report and the snapshot show it: `project.teamId = :teamId`. */
export function describeParent(parameter: string, path: readonly string[]): string {
  return `${path.join('.')} = :${parameter}`;
}

export function describeParents(policy: PolicyRules | undefined): string[] {
  return Array.from(policy?.parents ?? [], (parent) => describeParent(...parent));
}

/** Every rule of every policy, with its place: `PostPolicy.actions.update`. */
export function listPolicyRules(resources: ResourceRegistry): [place: string, rule: Rule][] {
  return listPolicies(resources).flatMap(({ policy: { name, actions, read, write } }) =>
    Object.entries({ actions, 'fields.read': read, 'fields.write': write }).flatMap(
      ([member, rules]) =>
        [...(rules ?? [])].flatMap(([key, rule]): [string, Rule][] =>
          rule === true ? [] : [[`${name}.${member}.${key}`, rule]],
        ),
    ),
  );
}
