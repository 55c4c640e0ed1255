import type { Name, PermissionName, RoleName, ScopeName } from '../authz-types.js';
import type { MaybePromise } from '../maybe-promise.js';
import { isRecord } from '../values.js';
import type {
  ActionArgument,
  NamesIn,
  NamesInList,
  RelationArgument,
  ResourceArgument,
  UsesAction,
  UsesOwnRelation,
  UsesRelation,
  WithNames,
} from './rule-names.js';
import type { CheckInput, RelationOptions, Rule } from './rule.js';

// No builder throws. A mistake stays in the data, so that start-up can name its handler.

/** Values, spread or as one array. */
export type List<Item> = readonly Item[] | readonly [readonly Item[]];

/** The names among a builder's arguments. */
type NamesAmong<Given> = Given extends readonly (infer Item)[]
  ? NamesAmong<Item>
  : Extract<Given, Name>;

/** The names of relations, and then perhaps the options. */
export type RelationArguments<Relation> =
  | List<Relation>
  | readonly [...Relation[], RelationOptions]
  | readonly [readonly Relation[], RelationOptions];

/**
 * The caller has any of the roles.
 *
 * @example
 * role('admin', 'support')
 */
export function role(...names: List<RoleName>): Rule {
  return Object.freeze({ kind: 'role', names: nameList(names) });
}

/**
 * The caller has all of the permissions.
 *
 * @example
 * permission('posts:read', 'posts:publish')
 */
export function permission(...names: List<PermissionName>): Rule {
  return Object.freeze({ kind: 'permission', names: nameList(names) });
}

/**
 * The credential has all of the scopes. No role or wildcard grants a scope.
 *
 * @example
 * scope('posts.write')
 */
export function scope(...names: List<ScopeName>): Rule {
  return Object.freeze({ kind: 'scope', names: nameList(names) });
}

/**
 * The caller has any of the relations to the resource.
 *
 * @example
 * relation('post', 'author', 'reviewer')
 * relation('post', 'author', { id: 'slug' })
 */
export function relation<
  Resource extends ResourceArgument,
  const Given extends RelationArguments<RelationArgument<Resource>> = RelationArguments<
    RelationArgument<Resource>
  >,
>(resource: Resource, ...names: Given): WithNames<Rule, UsesRelation<Resource, NamesAmong<Given>>> {
  const last: unknown = names.at(-1);
  return Object.freeze({
    ...(isRecord(last) ? last : {}),
    kind: 'relation',
    resource,
    names: nameList(isRecord(last) ? names.slice(0, -1) : names),
  });
}

/**
 * The parameter is the caller's own id. In `AuthzService`, it names a field of the resource.
 *
 * @example
 * \@Allow(self('userId')) \@Get('users/:userId')
 */
export function self(param = 'id'): Rule {
  return Object.freeze({ kind: 'self', param });
}

/**
 * The function gives `true`. It runs at most once a call, after its object is loaded. One whose
 * parameter list shows that it needs no object, as `({ principal }) => ...` does, causes no load.
 *
 * @example
 * check('verified email', ({ principal }) => principal.claims.email_verified === true)
 */
export function check<Resource = unknown>(
  name: string,
  test: (input: CheckInput<Resource>) => MaybePromise<boolean | undefined>,
): Rule {
  return Object.freeze({ kind: 'check', name, test });
}

/**
 * The caller is not being impersonated.
 *
 * @example
 * \@Allow(notImpersonated()) \@Post('password')
 */
export function notImpersonated(): Rule {
  return Object.freeze({ kind: 'notImpersonated' });
}

/**
 * At least one of the rules holds.
 *
 * @example
 * anyOf(role('admin'), relation('post', 'author'))
 */
export function anyOf<const Rules extends List<Rule>>(
  ...rules: Rules
): WithNames<Rule, NamesInList<Rules>> {
  return Object.freeze({ kind: 'anyOf', rules: Object.freeze(rules.flat()) });
}

/**
 * Every one of the rules holds.
 *
 * @example
 * allOf(permission('reports:delete-own'), relation('report', 'author'))
 */
export function allOf<const Rules extends List<Rule>>(
  ...rules: Rules
): WithNames<Rule, NamesInList<Rules>> {
  return Object.freeze({ kind: 'allOf', rules: Object.freeze(rules.flat()) });
}

/**
 * The caller may do the action that the resource's policy defines.
 *
 * @example
 * await authz.authorize(principal, can('post', 'update'), post);
 */
export function can<
  Resource extends ResourceArgument,
  Action extends ActionArgument<Resource> = ActionArgument<Resource>,
>(
  resource: Resource,
  action: Action,
  options?: RelationOptions,
): WithNames<Rule, UsesAction<Resource, Action>> {
  return Object.freeze({
    ...options,
    kind: 'can',
    resource,
    action: nameList([action])[0] as string,
  });
}

/**
 * Inside a policy: the caller has any of the relations to its object.
 *
 * @example
 * actions = { update: is('author', 'editor') };
 */
export function is<const Given extends List<Name>>(
  ...names: Given
): WithNames<Rule, UsesOwnRelation<NamesAmong<Given>>> {
  return Object.freeze({ kind: 'is', names: nameList(names) });
}

/**
 * There is a caller.
 *
 * @example
 * actions = { read: signedIn() };
 */
export function signedIn(): Rule {
  return Object.freeze({ kind: 'signedIn' });
}

/**
 * The rule holds, also for an anonymous caller or a non-member, who has no id, role or permission in it.
 *
 * @example
 * actions = { read: anyOf(anyone(is('published')), is('author')) };
 */
export function anyone<Inner extends [] | [rule: Rule]>(
  ...rule: Inner
): WithNames<Rule, NamesInList<Inner>> {
  // An `undefined` from a circular import must not pass for `anyone()`.
  return Object.freeze({ kind: 'anyone', ...(rule.length > 0 && { rule: only(rule) }) });
}

/**
 * The rule is known not to hold. What could not be looked at fails here too.
 *
 * @example
 * allOf(is('author'), not(is('locked')))
 */
export function not<Inner extends Rule>(...rule: [rule: Inner]): WithNames<Rule, NamesIn<Inner>> {
  return Object.freeze({ kind: 'not', rule: only(rule) });
}

/**
 * Inside a policy: the rule holds for the related object, or for any of a list. An action that
 * reaches itself needs a `depth`, the number of steps that are followed.
 *
 * @example
 * through('parent', can('folder', 'read'), { depth: 10 })
 */
export function through<Field extends string, Inner extends Rule>(
  field: Field,
  rule: Inner,
  options?: { readonly depth?: number },
): WithNames<Rule, readonly [through: Field, inside: NamesIn<Inner>]> {
  return Object.freeze({ ...options, kind: 'through', field, rule });
}

/**
 * The rule holds on the caller's own grants, without any that a tenant gave. What it allows reaches
 * the objects of every tenant.
 *
 * @example
 * actions = { delete: anyOf(role('admin'), platform(role('support'))) };
 */
export function platform<Inner extends Rule>(
  ...rule: [rule: Inner]
): WithNames<Rule, NamesIn<Inner>> {
  return Object.freeze({ kind: 'platform', rule: only(rule) });
}

/**
 * In `fields.write`: the rule holds for the object as it would be with all the changes applied.
 *
 * @example
 * write: [{ level: anyOf(role('owner'), after(is('modest'))) }]
 */
export function after<Inner extends Rule>(...rule: [rule: Inner]): WithNames<Rule, NamesIn<Inner>> {
  return Object.freeze({ kind: 'after', rule: only(rule) });
}

/** JavaScript can pass several. As a list they are no rule, which start-up reports. */
function only(rules: readonly Rule[]): Rule {
  return (rules.length === 1 ? rules[0] : rules) as Rule;
}

function nameList(names: readonly unknown[]): readonly string[] {
  const flat = names.some(Array.isArray) ? names.flat() : names;
  return Object.freeze(
    flat.map((name) => (Number.isSafeInteger(name) ? String(name) : (name as string))),
  );
}
