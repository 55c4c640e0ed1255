import { type HeldNames, toNames } from '../../../core/principal/grants.js';
import type { Rule } from '../../../core/rules/rule.js';
import type { ResourceLocation } from '../../../nest/decorators/data.js';
import { listEndpoints, type Place, type Terms } from '../../report/endpoints.js';
import type { ReportSource } from '../../report/source.js';
import { storedPolicies, type StoredPolicies } from './stored-policies.js';
import { sorted, storedRule } from './stored-rule.js';

/** A key that is added is left out where it does not apply, so an app that has not changed keeps its file. */
export const VERSION = 1;

/** All that decides who gets in and is data. Handler names are left out: a rename opens nothing. */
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
  /** `post`, `post at items` or `post with actions`. `false` is from `@Serves(false)`. */
  readonly serves?: string | false;
  readonly changes?: string | false;
}

export function snapshotOf(source: ReportSource): Snapshot {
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
      serves: endpoint.serves && holdingText(endpoint.serves),
      changes: endpoint.changes && holdingText(endpoint.changes),
    })),
  };
  // As it will be read back: without what is undefined, and without the function of a check.
  return JSON.parse(JSON.stringify(snapshot)) as Snapshot;
}

function holdingText({ resource, at, actions }: ResourceLocation): string {
  return `${resource}${at ? ` at ${at}` : ''}${actions ? ' with actions' : ''}`;
}
