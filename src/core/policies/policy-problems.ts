import { suggest } from '../errors/configuration.js';
import { readsInput } from '../rules/check.js';
import { describeRule } from '../rules/kinds.js';
import {
  CREATE,
  flattenRule,
  leadsThrough,
  listParts,
  needsObject,
  objectRulesIn,
  type Rule,
  stepsIn,
  walkRule,
} from '../rules/rule.js';
import { type Assumed, simplify } from '../rules/simplify.js';
import { outlineRule } from './outline.js';
import type { ResourceType } from './resource-type.js';

const AFTER_ELSEWHERE = `after() judges changes, so it can stand only in a policy's fields.write, as in write: [{ status: after(is('draft')) }].`;

type Types = ReadonlyMap<string, ResourceType>;

/** The mistakes in a policy that show only beside the other resources of the app. */
export function policyProblems(type: ResourceType, types: Types): string[] {
  const { policy } = type;
  if (!policy || type.problems.length > 0) return [];
  const at = (place: string, problems: string[]): string[] =>
    problems.map((problem) => `${policy.name}.${place}: ${problem}`);
  const listed = (list: 'read' | 'write'): string[] =>
    [...(policy[list] ?? [])].flatMap(([field, rule]) => {
      if (rule === true) return [];
      const written = list === 'write' ? type.name : undefined;
      const about = (written && pointedAtBy(type, field)) ?? type.name;
      return at(`fields.${list}.${field}`, problemsIn(rule, about, types, written));
    });
  return [
    ...[...policy.actions].flatMap(([action, rule]) =>
      at(`actions.${action}`, problemsIn(rule, action === CREATE ? undefined : type.name, types)),
    ),
    ...listed('read'),
    ...listed('write'),
    ...[...policy.nested].flatMap(([field, resource]) =>
      types.has(resource) ? [] : at(`fields.nested.${field}`, [noResource(resource, types.keys())]),
    ),
  ];
}

/**
 * The resource that a written field points to, if its rule is decided on that: another resource that
 * the rule names, or its own where the rule says `can` and the field is the key of a step to its own kind.
 *
 * @param relation The relation whose key the field is, where a source can tell.
 */
export function pointedAtBy(
  { name, policy }: ResourceType,
  field: string,
  relation = field.replace(/_?id$/i, ''),
): string | undefined {
  const rule = policy?.write?.get(field);
  const parts = typeof rule === 'object' ? objectRulesIn(rule) : [];
  const other = parts.find(({ resource }) => resource !== name);
  if (other || !policy || !parts.some(({ kind }) => kind === 'can')) return other?.resource;
  const isStep = [...policy.actions.values()]
    .flatMap(flattenRule)
    .some((part) => part.kind === 'through' && part.field === relation && part.resource === name);
  return isStep || policy.nested.get(relation) === name ? name : undefined;
}

/** The mistakes of a rule that stands outside any policy. */
export function outsideProblems(rule: Rule): string[] {
  return listParts(rule, ({ kind }) => kind !== 'after').flatMap(({ kind }) => {
    if (kind === 'after') return AFTER_ELSEWHERE;
    return kind === 'is' || kind === 'through'
      ? `${kind}() speaks of a policy's own object. Move it into an action, and use can() here.`
      : [];
  });
}

/** Reports each `platform` that asks for no grant. Only an operator's own grants may reach every tenant. */
export function platformProblems(rule: Rule, policies: Assumed['policies']): string[] {
  const nobody = {
    held: { roles: [], permissions: [] },
    decidedKinds: ['role', 'permission', 'scope'] as const,
    policies,
  };
  return flattenRule(rule)
    .filter((part) => part.kind === 'platform' && simplify(part, nobody) !== false)
    .map(
      (part) =>
        `${describeRule(part)} could hold with no role, permission or scope, and would open every tenant. Require one in it.`,
    );
}

export function noResource(resource: string, names: Iterable<string>): string {
  return (
    `resource '${resource}' has no resolver. Add a @RelationsOf('${resource}') class or a @Policy to the ` +
    `providers of a module. One in a lazily loaded module is found only once that is loaded, which is too late for an endpoint. ${suggest(resource, names)}`
  );
}

/**
 * @param about The resource of the rule's object; `undefined` where it has none.
 * @param written In `fields.write`: the resource that is changed, which an `after` is about.
 */
function problemsIn(
  rule: Rule,
  about: string | undefined,
  types: Types,
  written?: string,
): string[] {
  const problems = nameProblems(rule, about, types, written);
  return problems.length > 0 ? problems : sizeProblems(rule, types);
}

function nameProblems(
  rule: Rule,
  about: string | undefined,
  types: Types,
  written?: string,
): string[] {
  const problems: string[] = [];
  walkRule(rule, (part, above) => {
    const start = above.some(({ kind }) => kind === 'after') ? written : about;
    const found =
      part.kind === 'after'
        ? afterProblems(above, written)
        : partProblems(part, stepsIn(above).at(-1)?.resource ?? start, types);
    problems.push(...found);
    return found.length === 0;
  });
  return problems;
}

function afterProblems(above: readonly Rule[], written: string | undefined): string[] {
  if (written === undefined) return [AFTER_ELSEWHERE];
  const outer = above.find(({ kind }) => kind === 'through' || kind === 'after');
  if (!outer) return [];
  return [
    `after() is about the policy's own object, so it cannot stand inside ${outer.kind}(). Put one after() around the whole part.`,
  ];
}

/** The mistakes of one part, without those of the parts inside it. */
function partProblems(rule: Rule, about: string | undefined, types: Types): string[] {
  const readsObject =
    rule.kind === 'through' ||
    rule.kind === 'self' ||
    needsObject(rule) ||
    (rule.kind === 'check' && readsInput('resource', rule.test) === 'always');
  if (readsObject && about === undefined)
    return [
      `create has no object, so it cannot use ${describeRule(rule)}. Put that on a field in fields.write.`,
    ];
  if (rule.kind === 'through' && !types.has(rule.resource ?? ''))
    return [
      `through('${rule.field}') leads to no resource '${String(rule.resource)}'. Name one in it, with can() or relation(). ${suggest(String(rule.resource), types.keys())}`,
    ];
  if (rule.kind !== 'relation' && rule.kind !== 'can') return [];

  const type = types.get(rule.resource);
  if (!type) return [noResource(rule.resource, types.keys())];
  if (rule.id !== undefined || rule.ids !== undefined || rule.parent)
    return [`${describeRule(rule)} is decided on the policy's object, so it takes no options.`];
  if (readsObject && rule.resource !== about)
    return [
      `${describeRule(rule)} cannot be decided on a '${String(about)}'. Reach it with through().`,
    ];
  return type.problems.length > 0 ? [] : type.nameProblems(rule);
}

/** The mistake of a rule that is endless, or too large. */
function sizeProblems(rule: Rule, types: Types): string[] {
  const outline = outlineRule(rule, ({ resource, action }) =>
    types.get(resource)?.policy?.actions.get(action),
  );
  return typeof outline === 'string' ? [outline] : [];
}

/** The mistakes that show when the rules of a sound policy are tried out. */
export function reachProblems(type: ResourceType, types: Types): string[] {
  const { policy, tenantPath } = type;
  if (!policy) return [];
  const policies = { findStaticType: (resource: string) => types.get(resource) };
  const rules = [...policy.actions, ...(policy.read ?? []), ...(policy.write ?? [])];
  const problems = rules.flatMap(([name, rule]) =>
    rule === true
      ? []
      : platformProblems(rule, policies).map((problem) => `${policy.name}, '${name}': ${problem}`),
  );
  const tenantField = tenantPath?.[0];
  const tenantKeys = [...(policy.write?.keys() ?? [])].filter(
    (field) => tenantField !== undefined && dropIdSuffix(field) === dropIdSuffix(tenantField),
  );
  return [...problems, ...tenantKeys.flatMap((field) => tenantKeyProblems(type, field, policies))];
}

/** Gives the name of a key's relation. A relation and its key, such as `org` and `orgId`, write the same column. */
export function dropIdSuffix(name: string): string {
  return name.replace(/(?<=.)(Id|ID|_id)$/, '');
}

/** The mistake in letting callers write a field that decides an object's tenant. */
export function tenantKeyProblems(
  type: ResourceType,
  field: string,
  policies: Assumed['policies'],
): string[] {
  const { policy, tenantPath: [tenantField, more] = [] } = type;
  const rule = policy?.write?.get(field);
  if (!policy || rule === undefined || (rule !== true && leadsThrough(rule, ['platform'])))
    return [];
  // A rule on the object that the new value points to tests that object's tenant, if it has one.
  const pointedAt = more && pointedAtBy(type, field, tenantField);
  if (pointedAt && policies?.findStaticType(pointedAt)?.hasTenant) return [];
  return [
    `${policy.name}.fields.write: '${field}' holds the tenant, so a caller could move an object into another. ` +
      (more
        ? `Give it a can() rule on the resource of '${String(tenantField)}', whose policy has a tenant, or a platform() rule.`
        : `Set it in the handler from principal.tenant, or give it a platform() rule.`),
  ];
}
