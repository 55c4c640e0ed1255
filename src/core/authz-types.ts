/**
 * Augment this interface to turn a misspelt name into a compile error. Each key is optional.
 *
 * @example
 * declare module 'nestjs-authz' {
 *   interface AuthzTypes {
 *     user: User;
 *     role: 'reader' | 'editor' | 'admin';
 *     permission: 'posts:read' | 'posts:create';
 *     scope: 'posts.write';
 *     relations: { post: 'author' | 'reviewer' };
 *     actions: { post: 'read' | 'update' };
 *   }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type -- apps fill it in
export interface AuthzTypes {}

export type Declared<Key extends string, Default> =
  AuthzTypes extends Record<Key, infer Type> ? Type : Default;

/** A string or an enum member. */
export type Name = string | number;

/** The app's user: `AuthzTypes['user']`, else any object. */
export type AuthzUser = Declared<'user', Record<string, unknown>>;
export type RoleName = Declared<'role', Name>;
export type PermissionName = Declared<'permission', Name>;
export type ScopeName = Declared<'scope', Name>;

type RelationsByResource = Declared<'relations', Record<string, Name>>;
type ActionsByResource = Declared<'actions', Record<string, Name>>;
type KeysOf<One, Other> = Extract<keyof One | keyof Other, string>;
type Of<Names, Resource> = Resource extends keyof Names ? Names[Resource] : never;

export type ResourceName = KeysOf<RelationsByResource, Declared<'actions', unknown>>;
export type RelationName<Resource extends ResourceName> = Of<RelationsByResource, Resource>;
export type ActionName<Resource extends ResourceName> = Of<ActionsByResource, Resource>;

type Wildcards<Permission> = Permission extends `${infer Head}:${infer Tail}`
  ? `${Head}:*` | `${Head}:${Wildcards<Tail>}`
  : never;

type WithWildcards<Permission> = Permission | '*' | Wildcards<Permission>;

/** What a role may hold: a permission, or a wildcard that covers one. */
export type GrantedPermission = WithWildcards<PermissionName>;
