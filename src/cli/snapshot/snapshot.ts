import { endpointsOf, type Place, type Terms } from '../../report/endpoints.js';
import type { ReportSource } from '../../report/source.js';
import { isGroup, type Rule } from '../../rules/rule.js';

export const VERSION = 1;

/** All that decides who gets in and is data. Handler names are left out: a rename opens nothing. */
export interface Snapshot {
  readonly version: typeof VERSION;
  /** In the order that they are tried. */
  readonly authenticators: readonly { readonly name: string; readonly default: boolean }[];
  readonly tenants: boolean;
  /** Who may impersonate. */
  readonly impersonation?: Rule;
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
}

export function snapshotOf(source: ReportSource): Snapshot {
  const { authenticators, options, roleMap } = source;
  const tenants = options.tenants !== undefined;
  const snapshot: Snapshot = {
    version: VERSION,
    authenticators: authenticators.all.map((one) => ({
      name: one.name,
      default: one.default !== false,
    })),
    tenants,
    impersonation: options.impersonation && storedRule(options.impersonation.allow),
    roles: sorted(roleMap.names).map((name) => {
      const { roles, permissions } = roleMap.expand({ roles: [name], permissions: [] });
      const inherits = sorted(roles.filter((role) => role !== name));
      return { name, inherits, permissions: sorted(permissions) };
    }),
    endpoints: endpointsOf(source).map((endpoint) => ({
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
    })),
  };
  // As it will be read back: without what is undefined, and without the function of a check.
  return JSON.parse(JSON.stringify(snapshot)) as Snapshot;
}

function storedRule(rule: Rule): Rule {
  if (isGroup(rule)) return { kind: rule.kind, rules: rule.rules.map(storedRule) };
  if (!('names' in rule)) return rule;
  if (rule.kind !== 'relation') return { kind: rule.kind, names: sorted(rule.names) };
  const { kind, resource, names, id, parent } = rule;
  return {
    kind,
    resource,
    names: sorted(names),
    // A function is known by its text, whatever its line ends and indentation.
    id: typeof id === 'function' ? String(id).replace(/\s+/g, ' ') : id,
    ...(parent && { parent }),
  };
}

function sorted(names: readonly string[]): string[] {
  return [...new Set(names)].sort();
}
