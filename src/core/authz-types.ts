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
 *     policies: { post: PostPolicy; folder: FolderPolicy };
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

/** Whether the app has listed its policy classes. The answer needs the type of none of them. */
export type HasPolicies = 'policies' extends keyof AuthzTypes ? true : false;

type Policies = Declared<'policies', unknown>;

// An app may also list names by hand, as in `actions: { post: 'read' | 'update' }`.
type Unlisted = HasPolicies extends true ? unknown : Record<string, Name>;
type ListedRelations = Declared<'relations', Unlisted>;
type ListedActions = Declared<'actions', Unlisted>;

type At<ByKey, Key> = Key extends keyof ByKey ? ByKey[Key] : never;
type KeysAt<Policy, Member extends string> =
  Policy extends Record<Member, infer Names> ? keyof Names & Name : never;

export type PolicyOf<Resource> = Resource extends keyof Policies ? Policies[Resource] : unknown;

type KeysOf<First, Second, Third> = Extract<keyof First | keyof Second | keyof Third, string>;

export type ResourceName = KeysOf<Policies, ListedRelations, Declared<'actions', unknown>>;
export type RelationName<Resource extends ResourceName> = (
  At<ListedRelations, Resource> | KeysAt<PolicyOf<Resource>, 'relations'>
) &
  Name;
export type ActionName<Resource extends ResourceName> = (
  At<ListedActions, Resource> | KeysAt<PolicyOf<Resource>, 'actions'>
) &
  Name;

/** What `AuthzService.actions` gives for one object. */
export type AllowedActions<Resource extends ResourceName> = HasPolicies extends true
  ? Record<Exclude<ActionName<Resource>, 'create'>, boolean>
  : Record<string, boolean>;

type Wildcards<Permission> = Permission extends `${infer Head}:${infer Tail}`
  ? `${Head}:*` | `${Head}:${Wildcards<Tail>}`
  : never;

type WithWildcards<Permission> = Permission | '*' | Wildcards<Permission>;

/** What a role may hold: a permission, or a wildcard that covers one. */
export type GrantedPermission = WithWildcards<PermissionName>;
