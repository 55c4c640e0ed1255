import type { GrantedPermission, RoleName } from '../authz-types.js';
import { BoundedCache } from '../bounded-cache.js';
import { listKnown } from '../errors/configuration.js';
import { listOf, must, optional, type OptionCheck, shape } from '../errors/option-checks.js';
import { isRecord, toText } from '../values.js';

/**
 * What each role grants.
 *
 * @example
 * { reader: ['posts:read'], editor: { inherits: ['reader'], permissions: ['posts:*'] } }
 */
export type RoleDefinitions = {
  readonly [Role in RoleName]?:
    | readonly GrantedPermission[]
    | {
        readonly inherits?: readonly RoleName[];
        readonly permissions?: readonly GrantedPermission[];
      };
};

export interface HeldNames {
  readonly roles: readonly string[];
  readonly permissions: readonly string[];
}

/** All that a caller holds: inherited roles, and the permissions of all roles, included. */
export interface Grants extends HeldNames {
  /** The names that were expanded. */
  readonly held: HeldNames;
}

/** The key under which the expansion of these names is kept. */
export function toGrantsKey({ roles, permissions }: HeldNames): string {
  return JSON.stringify([roles, permissions]);
}

interface Role {
  readonly inherits: readonly string[];
  readonly permissions: readonly string[];
}

/** In names, with a key counted as one name for every 16 characters. */
const EXPANSIONS_CAPACITY = 200_000;

/** Expands roles into the roles that they inherit and the permissions that they grant. */
export class RoleMap {
  private readonly roles: ReadonlyMap<string, Role>;
  private readonly expansions = new BoundedCache<Grants>(EXPANSIONS_CAPACITY);

  constructor(definitions: RoleDefinitions = {}) {
    this.roles = rolesIn(definitions);
  }

  get names(): string[] {
    return [...this.roles.keys()];
  }

  /** The lists are frozen, and shared by all callers who hold the same names. */
  expand(held: HeldNames, key = toGrantsKey(held)): Grants {
    const kept = this.expansions.get(key);
    if (kept) return kept;

    const roles = withInherited(held.roles, this.roles);
    const permissions = new Set(held.permissions);
    for (const role of roles) {
      for (const permission of this.roles.get(role)?.permissions ?? []) permissions.add(permission);
    }
    const grants = {
      roles: Object.freeze([...roles]),
      permissions: Object.freeze([...permissions]),
      held: { roles: held.roles, permissions: held.permissions },
    };
    this.expansions.set(key, grants, 8 + key.length / 16 + roles.size + permissions.size);
    return grants;
  }
}

function rolesIn(definitions: object): Map<string, Role> {
  return new Map(
    Object.entries(definitions).map(([name, role]: [string, unknown]) => [
      name,
      isRecord(role)
        ? { inherits: toNames(role.inherits), permissions: toNames(role.permissions) }
        : { inherits: [], permissions: toNames(role) },
    ]),
  );
}

function withInherited(names: readonly string[], roles: ReadonlyMap<string, Role>): Set<string> {
  const all = new Set(names);
  for (const name of all) for (const parent of roles.get(name)?.inherits ?? []) all.add(parent);
  return all;
}

const names = listOf(must('a name', (value) => toText(value) !== undefined));
const longForm = shape({ inherits: optional(names), permissions: optional(names) });

export const roleDefinitions: OptionCheck = (value, place) => {
  if (!isRecord(value) || value instanceof Map) {
    return [`${place} must be an object, such as { editor: ['posts:create'] }.`];
  }
  const roles = rolesIn(value);
  return [...roles].flatMap(([name, { inherits }]) => [
    ...(isRecord(value[name]) ? longForm : names)(value[name], `${place}.${name}`),
    ...inherits
      .filter((parent) => !roles.has(parent))
      .map(
        (parent) =>
          `${place}.${name} inherits the unknown role '${parent}'. ${listKnown(roles.keys())}`,
      ),
    ...(withInherited(inherits, roles).has(name)
      ? [`${place}.${name} inherits itself. Remove a role from 'inherits' to break the circle.`]
      : []),
  ]);
};

/** Up to this many names, a scan is as fast as a `Set`. */
const SHORT = 16;

const sets = new WeakMap<readonly string[], ReadonlySet<string>>();

/** `list.includes(name)`, in constant time for the frozen lists of a principal. */
export function holds(list: readonly string[], name: string): boolean {
  // On a string, `includes` would find 'admin' in 'superadmin'.
  if (!Array.isArray(list)) return false;
  if (list.length <= SHORT) return list.includes(name);
  let set = sets.get(list);
  if (!set) {
    if (!Object.isFrozen(list)) return list.includes(name);
    sets.set(list, (set = new Set(list)));
  }
  return set.has(name);
}

export function holdsAny(list: readonly string[], names: readonly string[]): boolean {
  for (const name of names) if (holds(list, name)) return true;
  return false;
}

/** Every grant that covers a permission: for `a:b:c` itself, `*`, `a:*` and `a:b:*`. */
export function grantsCovering(permission: string): string[] {
  const colons = [...permission.matchAll(/:/g)];
  return [permission, '*', ...colons.map(({ index }) => `${permission.slice(0, index)}:*`)];
}

/** What a caller holds without any tenant; `undefined` where the principal does not tell. */
export function findOwnGrants(
  caller: HeldNames & { readonly tenant?: string; readonly ownGrants?: HeldNames },
): HeldNames | undefined {
  const { ownGrants: own } = caller;
  // A principal whose tenant the app has removed still holds what that tenant gave.
  if (caller.tenant === undefined && !own) return caller;
  // An app that takes a role from a principal has taken it here too.
  return (
    own && {
      roles: own.roles.filter((name) => holds(caller.roles, name)),
      permissions: own.permissions.filter((name) => holds(caller.permissions, name)),
    }
  );
}

/** The names in a list or a single value. Anything of another shape gives none. */
export function toNames(value: unknown): string[] {
  const items: unknown[] = Array.isArray(value) ? value : [value];
  return items.map(toText).filter((name) => name !== undefined);
}

/** As `toNames`, and `{ leads: { view: true } }` is `leads:view`. */
export function toPermissions(value: unknown): string[] {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return toNames(value);
  return Object.entries(value).flatMap(([subject, actions]: [string, unknown]) =>
    typeof actions === 'object' && actions !== null && !Array.isArray(actions)
      ? Object.entries(actions).flatMap(([action, on]) =>
          on === true ? `${subject}:${action}` : [],
        )
      : [],
  );
}

/** As `toNames`, split on spaces. */
export function toScopes(value: unknown): string[] {
  return toNames(value).flatMap((scopes) => scopes.split(' ').filter((scope) => scope !== ''));
}
