import { findNearest } from '../../core/errors/configuration.js';
import type { Finding } from '../../core/errors/findings.js';
import { grantsCovering, toNames } from '../../core/principal/grants.js';
import { flattenRule, type NamesRule, type Rule } from '../../core/rules/rule.js';
import { listPolicies, listPolicyRules } from '../report/policies.js';
import type { ReportSource } from '../report/source.js';

/** Shorter names, such as `hr` and `pr`, are close to one another by chance. */
const MIN_LENGTH = 4;

/** Roles and permissions that the role map lacks, and that are one slip from a name that it has. */
export function* unknownName(source: ReportSource): Iterable<Finding> {
  const { roleMap } = source;
  if (roleMap.names.length === 0) return;
  const roles = new KnownNames(roleMap.names);
  const permissions = new KnownNames(
    roleMap.expand({ roles: roleMap.names, permissions: [] }).permissions,
  );
  for (const [place, { kind, names }] of namesUsed(source)) {
    for (const name of names) {
      const likely = kind === 'role' ? roles.meantBy(name) : permissionMeantBy(name, permissions);
      if (likely === undefined) continue;
      const message = `the ${kind} '${name}' is not in the role map. Did you mean '${likely}'? If not, add it to options.roles.`;
      yield { code: 'unknown_name', place, message };
    }
  }
}

function* namesUsed({ plans, resources, options }: ReportSource): Iterable<[string, NamesRule]> {
  const { roles, permissions } = options.tenants?.grantable ?? {};
  const rules: (readonly [string, Rule | undefined])[] = [
    ...plans.all.map(({ name, rule }) => [name, rule] as const),
    ...listPolicyRules(resources),
    ['options.impersonation.allow', options.impersonation?.allow],
    ['options.tenants.grantable', { kind: 'role', names: toNames(roles) }],
    ['options.tenants.grantable', { kind: 'permission', names: toNames(permissions) }],
  ];
  for (const [place, rule] of rules) {
    for (const part of rule ? flattenRule(rule) : [])
      if (part.kind === 'role' || part.kind === 'permission') yield [place, part];
  }
}

function permissionMeantBy(name: string, known: KnownNames): string | undefined {
  if (known.has(name)) return undefined;
  const wildcards = grantsCovering(name).filter((grant) => grant.endsWith(':*'));
  const covering = wildcards.find((grant) => known.has(grant));
  const likely = known.meantBy(name);
  // Beside `cars:*`, the subject of `cars:read` is right, however close `cats:read` is.
  if (covering) return likely?.startsWith(covering.slice(0, -1)) ? likely : undefined;
  if (likely !== undefined) return likely;
  for (const wildcard of wildcards) {
    const meant = known.meantBy(wildcard);
    if (meant?.endsWith(':*')) return meant.slice(0, -1) + name.slice(wildcard.length - 1);
  }
  return undefined;
}

/** Finds a near name without a pass over all: two names that are one slip apart share a variant. */
class KnownNames {
  private readonly names: ReadonlySet<string>;
  #byVariant: Map<string, string[]> | undefined;

  constructor(names: readonly string[]) {
    this.names = new Set(names);
  }

  has(name: string): boolean {
    return this.names.has(name);
  }

  meantBy(name: string): string | undefined {
    if (this.has(name)) return undefined;
    const candidates = listVariants(name)
      .flatMap((variant) => this.byVariant.get(variant) ?? [])
      // `tier1` and `tier2` are two names, and so are `a:b` and `a:*`.
      .filter((other) => withoutDigits(other) !== withoutDigits(name))
      .filter((other) => other.endsWith('*') === name.endsWith('*'));
    return findNearest(name, candidates, name.length < MIN_LENGTH ? 0 : 1);
  }

  private get byVariant(): ReadonlyMap<string, string[]> {
    if (this.#byVariant) return this.#byVariant;
    const index = new Map<string, string[]>();
    for (const name of this.names) {
      for (const variant of listVariants(name)) {
        const sharing = index.get(variant) ?? [];
        sharing.push(name);
        index.set(variant, sharing);
      }
    }
    return (this.#byVariant = index);
  }
}

/** The name in lower case, whole and with each letter left out. */
function listVariants(name: string): string[] {
  const lower = name.toLowerCase();
  return Array.from(
    { length: lower.length + 1 },
    (_, at) => lower.slice(0, at) + lower.slice(at + 1),
  );
}

function withoutDigits(name: string): string {
  return name.replace(/\d/g, '');
}

/** Names for `conceal` and `tenant` that are too far from them to be a typo. Without these members nothing fails. */
const LOOKALIKES = [
  { member: 'conceal', type: 'boolean', name: /^(is|should)?_?conceal/i },
  {
    member: 'tenant',
    type: 'string',
    name: /^tenant_?(id|by|(id_?)?(field|key|column|path|prop|property|attribute))$/i,
  },
] as const;

/** `x.name` where it is not being set, and `{ name } = this`. */
const FIELD_READS = /\.[\w$]+(?![\w$]|\s*=[^=])|\{[^{}]*\}\s*=\s*this\b/g;

/** Fields of a policy that are meant as `conceal` or `tenant`, and do nothing under the name that they have. */
export function* unknownMember({ resources }: ReportSource): Iterable<Finding> {
  for (const { policy, hasTenant, isShared } of listPolicies(resources)) {
    const { instance } = policy;
    const isSet = { conceal: 'conceal' in instance, tenant: hasTenant || isShared };
    for (const [key, value] of Object.entries(instance) as [string, unknown][]) {
      const meant = LOOKALIKES.find(({ type, name }) => typeof value === type && name.test(key));
      if (!meant || value === false || isSet[meant.member] || readsOwnField(instance, key))
        continue;
      const written = typeof value === 'string' ? `'${value}'` : 'true';
      const message = `a policy has no such member, so it does nothing. Did you mean ${meant.member} = ${written}?`;
      yield { code: 'unknown_name', place: `${policy.name}.${key}`, message };
    }
  }
}

/** Whether the code of an object's class, or of a class that it extends, reads a field. It is then the app's own. */
function readsOwnField(instance: object, key: string): boolean {
  let type: unknown = instance.constructor;
  for (; typeof type === 'function'; type = Object.getPrototypeOf(type)) {
    const reads = String(type).match(FIELD_READS) ?? [];
    if (reads.some((read) => read.split(/[^\w$]+/).includes(key))) return true;
  }
  return false;
}
