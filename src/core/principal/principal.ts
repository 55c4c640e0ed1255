import type { AuthzUser } from '../authz-types.js';
import type { Call } from '../call.js';
import { copyData } from '../values.js';
import type { Grants, HeldNames, RoleMap } from './grants.js';
import type { CheckedIdentity } from './identity.js';

/**
 * Who is calling. Each call has its own.
 *
 * @example
 * me(\@CurrentPrincipal() principal: Principal) { return principal.roles; }
 */
export interface Principal {
  /** Always a string: `sub: 7` is `'7'`. */
  id: string;
  /** Inherited roles included. */
  roles: readonly string[];
  /** The credential's, and those of its roles. */
  permissions: readonly string[];
  scopes: readonly string[];
  claims: Record<string, unknown>;
  /** The record of `users.load`; else the authenticator's user; else the claims with id, roles and permissions. */
  user: AuthzUser;
  /** Left out of `JSON.stringify`, `console.log` and spreads. */
  readonly token?: string;
  /** The name of the authenticator. */
  via: string;
  /** Who is really calling, under impersonation. */
  actor?: Principal;
  tenant?: string;
  /** With a tenant: what the caller holds without it, which is all that counts in `platform`. */
  ownGrants?: HeldNames;
  /** With a tenant: the grants as they would be without the bound of `grantable`. They count only under `not`. */
  unboundedGrants?: HeldNames;
}

interface PrincipalFacts {
  readonly identity: CheckedIdentity;
  readonly via: string;
  readonly grants: Grants;
  readonly call?: Call;
  /** The record of `users.load`. */
  readonly user?: object;
  readonly tenant?: string;
  readonly ownGrants?: HeldNames;
  readonly unboundedGrants?: HeldNames;
  /** The tenant that the call names, of which the caller is no member. */
  readonly outsiderOf?: string;
  readonly actor?: PrincipalState;
}

/**
 * A signed-in caller as the guards hold it. Its facts may be shared with other calls, so app code
 * only ever gets `principal`: a copy, which is made when it is first asked for.
 */
export class PrincipalState {
  readonly id: string;
  readonly roles: readonly string[];
  readonly permissions: readonly string[];
  readonly scopes: readonly string[];
  readonly tenant: string | undefined;
  readonly actor: PrincipalState | undefined;
  #principal: Principal | undefined;

  constructor(readonly facts: PrincipalFacts) {
    this.id = facts.identity.id;
    this.roles = facts.grants.roles;
    this.permissions = facts.grants.permissions;
    this.scopes = facts.identity.scopes;
    this.tenant = facts.tenant;
    this.actor = facts.actor;
  }

  static of(identity: CheckedIdentity, via: string, roleMap: RoleMap, call?: Call): PrincipalState {
    const actor = identity.actor && PrincipalState.of(identity.actor, via, roleMap, call);
    return new PrincipalState({
      identity,
      via,
      grants: roleMap.expand(identity, identity.key),
      call,
      actor,
    });
  }

  /** The caller that a principal was copied from, unless the app made the principal itself. */
  static fromPrincipal(principal: Principal | null | undefined): PrincipalState | undefined {
    return principal instanceof PrincipalCopy ? PrincipalCopy.readState(principal) : undefined;
  }

  get principal(): Principal {
    return (this.#principal ??= new PrincipalCopy(this));
  }

  /** One field of `principal.user`. A value that no one could change needs no copy. */
  userField(name: string): unknown {
    if (this.#principal) return this.#principal.user[name];
    const { user = this.facts.identity.user, identity } = this.facts;
    if (!user && name === 'id') return this.id;
    const isDerived = !user && (name === 'roles' || name === 'permissions');
    const value = ((user ?? identity.claims) as Record<string, unknown>)[name];
    return isDerived || typeof value === 'object' ? this.principal.user[name] : value;
  }

  get ownGrants(): HeldNames | undefined {
    return this.facts.ownGrants;
  }

  get unboundedGrants(): HeldNames | undefined {
    return this.facts.unboundedGrants;
  }

  with(changes: Partial<PrincipalFacts>): PrincipalState {
    return new PrincipalState({ ...this.facts, ...changes });
  }
}

class PrincipalCopy implements Principal {
  id: string;
  roles: readonly string[];
  permissions: readonly string[];
  scopes: readonly string[];
  claims: Record<string, unknown>;
  user: AuthzUser;
  via: string;
  declare actor?: Principal;
  declare tenant?: string;
  declare ownGrants?: HeldNames;
  declare unboundedGrants?: HeldNames;
  readonly #caller: PrincipalState;

  constructor(caller: PrincipalState) {
    const { id, roles, permissions, facts } = caller;
    const user = facts.user ?? facts.identity.user;
    this.#caller = caller;
    this.id = id;
    this.roles = roles;
    this.permissions = permissions;
    this.scopes = caller.scopes;
    this.claims = copyData(facts.identity.claims);
    this.user = user
      ? (copyData(user) as AuthzUser)
      : { ...this.claims, id, roles: [...roles], permissions: [...permissions] };
    this.via = facts.via;
    if (caller.actor) this.actor = caller.actor.principal;
    if (caller.tenant !== undefined) this.tenant = caller.tenant;
    if (facts.ownGrants) this.ownGrants = facts.ownGrants;
    if (facts.unboundedGrants) this.unboundedGrants = facts.unboundedGrants;
  }

  static readState(principal: PrincipalCopy): PrincipalState {
    return principal.#caller;
  }

  get token(): string | undefined {
    return this.#caller.facts.identity.token;
  }
}
