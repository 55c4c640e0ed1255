import type { Declared } from '../core/authz-types.js';
import { aFunction, optional, type OptionCheck, shape } from '../core/errors/option-checks.js';
import { andThen, type MaybePromise } from '../core/maybe-promise.js';
import { type RoleMap, toNames, toPermissions } from '../core/principal/grants.js';
import { grantHints, type Hint } from '../core/principal/hints.js';
import type { Principal, PrincipalState } from '../core/principal/principal.js';
import {
  aSelector,
  compileSelector,
  type Reader,
  type Selector,
} from '../core/principal/selector.js';
import { isRecord } from '../core/values.js';

/** Any object, or `AuthzTypes['user']` where the app declares one. */
export type UserRecord = Declared<'user', object>;

/**
 * Loads the app's own record of the caller on every call.
 *
 * @example
 * users: { load: (principal) => users.findActive(principal.id), roles: 'roles' }
 */
export interface UsersOptions<User extends UserRecord = UserRecord> {
  /** `null` or `undefined` is 401. */
  load(principal: Principal): MaybePromise<User | null | undefined>;
  /** Where the record holds roles. They replace the credential's. */
  roles?: Selector<User>;
  /** Where the record holds permissions. They replace the credential's. */
  permissions?: Selector<User>;
}

export const usersOptions: OptionCheck = shape({
  load: aFunction,
  roles: optional(aSelector),
  permissions: optional(aSelector),
});

export class Users {
  private readonly roles: Reader | undefined;
  private readonly permissions: Reader | undefined;

  constructor(
    private readonly options: UsersOptions,
    private readonly roleMap: RoleMap,
  ) {
    this.roles = options.roles === undefined ? undefined : compileSelector(options.roles);
    this.permissions =
      options.permissions === undefined ? undefined : compileSelector(options.permissions);
  }

  /** Whether the record takes the place of what this selector of an authenticator reads. */
  replaces(option: string): boolean {
    return (option === 'claims.roles' ? this.roles : this.permissions) !== undefined;
  }

  /** The caller with its record, or `undefined` if it has none. An empty list of rows is none. */
  load(
    caller: PrincipalState,
    onHint?: (hint: Hint) => void,
  ): MaybePromise<PrincipalState | undefined> {
    return andThen(this.options.load(caller.principal), (user) => {
      if (!isRecord(user)) return undefined;
      if (!this.roles && !this.permissions) return caller.with({ user });
      const { identity } = caller.facts;
      const [roles, permissions] = [this.roles?.(user), this.permissions?.(user)];
      for (const hint of grantHints('users', roles, permissions)) onHint?.(hint);
      const grants = this.roleMap.expand({
        roles: this.roles ? toNames(roles) : identity.roles,
        permissions: this.permissions ? toPermissions(permissions) : identity.permissions,
      });
      return caller.with({ user, grants });
    });
  }
}
