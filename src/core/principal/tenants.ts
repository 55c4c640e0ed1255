import type { GrantedPermission, RoleName } from '../authz-types.js';
import type { Call } from '../call.js';
import { DenialError } from '../errors/denial.js';
import {
  aFunction,
  listOf,
  must,
  optional,
  type OptionCheck,
  shape,
} from '../errors/option-checks.js';
import { andThen, type MaybePromise } from '../maybe-promise.js';
import { isRecord, toText } from '../values.js';
import {
  grantsCovering,
  type HeldNames,
  holds,
  holdsAny,
  type RoleMap,
  toNames,
  toPermissions,
} from './grants.js';
import type { Principal, PrincipalState } from './principal.js';

/** What a member holds in one tenant. */
export interface TenantGrants {
  roles?: readonly RoleName[];
  permissions?: readonly GrantedPermission[];
}

/**
 * Gives a call a tenant, and its caller the roles that they hold there.
 *
 * @example
 * tenants: { of: (call) => call.header('x-org'), grants: (principal, org) => members.find(org, principal.id) }
 */
export interface TenantsOptions {
  /** The tenant's id, or `undefined` for a call that has none. */
  of(call: Call): unknown;
  /** Added to the caller's own, for this call only. `null` is a non-member: 403. */
  grants(
    principal: Principal,
    tenant: string,
    call: Call,
  ): MaybePromise<TenantGrants | null | undefined>;
  /** All that `grants` can give, after inheritance and the role map. A tenant's `*` means these permissions. */
  grantable?: TenantGrants;
}

const names = optional(listOf(must('a name', (value) => toText(value) !== undefined)));

export const tenantsOptions: OptionCheck = shape({
  of: aFunction,
  grants: aFunction,
  grantable: optional(shape({ roles: names, permissions: names })),
});

export class Tenants {
  private readonly grantable: HeldNames | undefined;

  constructor(
    private readonly options: TenantsOptions,
    private readonly roleMap: RoleMap,
  ) {
    const { grantable } = options;
    this.grantable = grantable && frozen(toNames(grantable.roles), toNames(grantable.permissions));
  }

  named(call: Call): unknown {
    return this.options.of(call);
  }

  couldGrant(kind: 'role' | 'permission', name: string): boolean {
    const { grantable } = this;
    if (!grantable) return true;
    return kind === 'role'
      ? holds(grantable.roles, name)
      : holdsAny(grantable.permissions, grantsCovering(name));
  }

  /** The caller within the call's tenant. It refuses a non-member, unless the endpoint's rule may hold for one. */
  admit(caller: PrincipalState, call: Call, takesOutsiders = false): MaybePromise<PrincipalState> {
    return andThen(this.enter(caller, call), (entered) => {
      if (entered && (takesOutsiders || entered.facts.outsiderOf === undefined)) return entered;
      throw new DenialError('forbidden', `'${caller.id}' is not a member of the call's tenant`);
    });
  }

  /** As `admit`, and it refuses no one. It gives `undefined` for a value that can be no tenant's id. */
  enter(caller: PrincipalState, call: Call): MaybePromise<PrincipalState | undefined> {
    return andThen(this.named(call), (named) => {
      if (named === undefined || named === null || named === '') return caller;
      const tenant = toText(named);
      return tenant === undefined ? undefined : this.enterTenant(caller, tenant, call);
    });
  }

  /** The caller as a member of the tenant, or as an outsider to it. */
  enterTenant(caller: PrincipalState, tenant: string, call: Call): MaybePromise<PrincipalState> {
    return andThen(this.options.grants(caller.principal, tenant, call), (held) =>
      isRecord(held)
        ? this.member(caller, tenant, {
            roles: toNames(held.roles),
            permissions: toPermissions(held.permissions),
          })
        : caller.with({ outsiderOf: tenant }),
    );
  }

  private member(caller: PrincipalState, tenant: string, given: HeldNames): PrincipalState {
    const own = caller.facts.grants;
    const ownGrants = Object.freeze({ roles: own.roles, permissions: own.permissions });
    const all = this.roleMap.expand({
      roles: [...own.held.roles, ...given.roles],
      permissions: [...own.held.permissions, ...given.permissions],
    });
    const { grantable } = this;
    if (!grantable) return caller.with({ tenant, ownGrants, grants: all });

    // Bounded after it is expanded, and not expanded again: a grantable role may inherit what is not.
    const offered = this.roleMap.expand(given);
    const grants = frozen(
      [...own.roles, ...offered.roles.filter((name) => this.couldGrant('role', name))],
      [
        ...own.permissions,
        ...offered.permissions.filter((name) => this.couldGrant('permission', name)),
        ...grantable.permissions.filter((name) =>
          holdsAny(offered.permissions, grantsCovering(name)),
        ),
      ],
    );
    const unboundedGrants = Object.freeze({ roles: all.roles, permissions: all.permissions });
    return caller.with({
      tenant,
      ownGrants,
      unboundedGrants,
      grants: { ...grants, held: all.held },
    });
  }
}

function frozen(roles: readonly string[], permissions: readonly string[]): HeldNames {
  return {
    roles: Object.freeze([...new Set(roles)]),
    permissions: Object.freeze([...new Set(permissions)]),
  };
}
