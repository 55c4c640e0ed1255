import { isDataRelation, specText } from '../../../core/policies/field-relations.js';
import type { ResourceRegistry } from '../../../core/policies/resource.registry.js';
import { type HeldNames, toNames } from '../../../core/principal/grants.js';
import {
  isGroup,
  mapRule,
  type RelationOptions,
  type ResourceRule,
  type Rule,
} from '../../../core/rules/rule.js';
import type { ResourceLocation } from '../../../nest/decorators/data.js';
import { listEndpoints, type Place, type Terms } from '../../report/endpoints.js';
import {
  describeParents,
  FIELD_LISTS,
  type FieldListName,
  listPolicyResources,
} from '../../report/policies.js';
import type { ReportSource } from '../../report/source.js';

/** A key that is added is left out where it does not apply, so an app that has not changed keeps its file. */
export const VERSION = 1;

/** All that decides who gets in and is data. Handler names are left out: a rename lets no one in. */
export interface Snapshot extends StoredPolicies {
  readonly version: typeof VERSION;
  /** In the order that they are tried. */
  readonly authenticators: readonly { readonly name: string; readonly default: boolean }[];
  readonly tenants: boolean;
  /** All that a tenant can grant. */
  readonly grantable?: HeldNames;
  /** Who may impersonate. */
  readonly impersonation?: Rule;
  readonly envelope?: string;
  readonly unlistedFields?: 'drop';
  readonly roles: readonly StoredRole[];
  readonly endpoints: readonly StoredEndpoint[];
}

/** With all that it gets through other roles. */
export interface StoredRole {
  readonly name: string;
  readonly inherits: readonly string[];
  readonly permissions: readonly string[];
}

export interface StoredEndpoint extends Place, Terms {
  /** For a message: the address of its gateway, whose connection the caller must pass first. */
  readonly gateway?: string;
  /** In an app with tenants: the resources that may have to be in the caller's. */
  readonly resources?: readonly string[];
  readonly parents?: readonly string[];
  /** `post`, `post at items` or `post with actions`. `false` is from `@Serves(false)`. */
  readonly serves?: string | false;
  readonly changes?: string | false;
}

export function takeSnapshot(source: ReportSource): Snapshot {
  const { authenticators, options, roleMap } = source;
  const tenants = options.tenants !== undefined;
  const grantable = options.tenants?.grantable;
  const snapshot: Snapshot = {
    version: VERSION,
    authenticators: authenticators.all.map((one) => ({
      name: one.name,
      default: one.default !== false,
    })),
    tenants,
    grantable: grantable && {
      roles: sorted(toNames(grantable.roles)),
      permissions: sorted(toNames(grantable.permissions)),
    },
    impersonation: options.impersonation && storedRule(options.impersonation.allow),
    envelope: options.envelope,
    unlistedFields: options.unlistedFields === 'drop' ? 'drop' : undefined,
    roles: sorted(roleMap.names).map((name) => {
      const { roles, permissions } = roleMap.expand({ roles: [name], permissions: [] });
      const inherits = sorted(roles.filter((role) => role !== name));
      return { name, inherits, permissions: sorted(permissions) };
    }),
    ...storedPolicies(source.resources),
    endpoints: listEndpoints(source).map((endpoint) => ({
      transport: endpoint.transport,
      method: endpoint.method,
      path: endpoint.path,
      host: endpoint.host,
      version: endpoint.version,
      gateway: endpoint.connection?.path,
      access: endpoint.access,
      rule: endpoint.rule && storedRule(endpoint.rule),
      authenticators: endpoint.authenticators,
      reason: endpoint.reason,
      resources: tenants && endpoint.resources.length > 0 ? sorted(endpoint.resources) : undefined,
      parents: endpoint.parents,
      serves: endpoint.serves && describeLocation(endpoint.serves),
      changes: endpoint.changes && describeLocation(endpoint.changes),
    })),
  };
  // As it will be read back: without what is undefined, and without the function of a check.
  return JSON.parse(JSON.stringify(snapshot)) as Snapshot;
}

function describeLocation({ resource, at, actions, writable, id }: ResourceLocation): string {
  const added = [actions && 'with actions', writable && 'with writable'];
  const words = [resource, at && `at ${at}`, id && `by ${id}`, ...added];
  return words.filter(Boolean).join(' ');
}

/** Flat lists, so that the file has a line for each thing. An app with no policy has none of them. */
interface StoredPolicies {
  readonly resources?: readonly StoredResource[];
  readonly relations?: readonly StoredRelation[];
  readonly actions?: readonly StoredAction[];
  readonly fields?: readonly StoredField[];
}

export interface StoredResource {
  readonly resource: string;
  readonly tenant?: string;
  readonly parents?: readonly string[];
  readonly conceal?: true;
  /** The lists of fields that it has. Without one, every field passes. */
  readonly lists: readonly FieldListName[];
}

interface Member {
  readonly resource: string;
  readonly name: string;
}

export interface StoredRelation extends Member {
  /** Left out for a function. */
  readonly matches?: string;
}

interface StoredAction extends Member {
  readonly rule: Rule;
}

export interface StoredField extends Member {
  readonly list: FieldListName;
  /** Left out where the field asks nothing more. */
  readonly rule?: Rule;
  readonly nested?: string;
}

function storedPolicies(registry: ResourceRegistry): StoredPolicies {
  const types = listPolicyResources(registry);
  if (types.length === 0) return {};
  return {
    resources: types.map(({ name, tenantPath, policy }) => ({
      resource: name,
      tenant: tenantPath?.join('.'),
      parents: policy?.parents.size ? sorted(describeParents(policy)) : undefined,
      conceal: policy?.conceal ? true : undefined,
      lists: FIELD_LISTS.filter((list) => policy?.[list]),
    })),
    relations: types.flatMap(({ name: resource, relations }) =>
      byName(relations).map(([name, relation]) => ({
        resource,
        name,
        matches: isDataRelation(relation) ? specText(relation.spec) : undefined,
      })),
    ),
    actions: types.flatMap(({ name: resource, policy }) =>
      byName(policy?.actions).map(([name, rule]) => ({ resource, name, rule: storedRule(rule) })),
    ),
    fields: types.flatMap(({ name: resource, policy }) =>
      FIELD_LISTS.flatMap((list) =>
        byName(policy?.[list]).map(([name, rule]) => ({
          resource,
          list,
          name,
          rule: rule === true ? undefined : storedRule(rule),
          nested: policy?.nested.get(name),
        })),
      ),
    ),
  };
}

function byName<Value>(map: ReadonlyMap<string, Value> = new Map()): [string, Value][] {
  return sorted(map.keys()).map((name) => [name, map.get(name) as Value]);
}

/** A rule with its keys and names in a fixed order, so that the same rule gives the same text. */
function storedRule(rule: Rule): Rule {
  return mapRule(rule, storedPart);
}

function storedPart(rule: Rule): Rule {
  if (isGroup(rule)) return { kind: rule.kind, rules: rule.rules };
  switch (rule.kind) {
    case 'relation': {
      const { kind, resource, names } = rule;
      return { kind, resource, names: sorted(names), ...storedLocator(rule) };
    }
    case 'can': {
      const { kind, resource, action, list } = rule;
      return { kind, resource, action, list, ...storedLocator(rule) };
    }
    case 'through': {
      const { kind, field, resource, depth } = rule;
      return { kind, field, resource, depth, rule: rule.rule };
    }
    default:
      if ('names' in rule) return { kind: rule.kind, names: sorted(rule.names) };
      return 'rule' in rule && rule.rule ? { kind: rule.kind, rule: rule.rule } : rule;
  }
}

function storedLocator({ id, ids, parent }: ResourceRule): RelationOptions {
  // A function is known by its text, whatever its line ends and indentation.
  const toName = (given: RelationOptions['id']): string | undefined =>
    typeof given === 'function' ? String(given).replace(/\s+/g, ' ') : given;
  return { id: toName(id), ids: toName(ids), ...(parent && { parent }) };
}

export function sorted(names: Iterable<string>): string[] {
  return [...new Set(names)].sort();
}
