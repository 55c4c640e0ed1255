import type {
  ActionName,
  HasPolicies,
  PermissionName,
  PolicyOf,
  RelationName,
  ResourceName,
  RoleName,
  ScopeName,
} from '../../core/authz-types.js';
import type { MistakesOrNothing } from '../../core/policies/policy-types.js';
import type { ListFilter } from '../../core/policies/where.js';
import {
  allOf,
  can,
  type List,
  permission,
  relation,
  type RelationArguments,
  role,
  scope,
} from '../../core/rules/builders.js';
import type { KnownRule, NamesIn } from '../../core/rules/rule-names.js';
import type { RelationOptions, Rule } from '../../core/rules/rule.js';
import { type AccessDecorator, declare } from './declaration.js';

/**
 * Lets anyone in. Credentials are not read.
 *
 * @example
 * \@Public() \@Get('health')
 */
export function Public(): AccessDecorator {
  return declare({ decorator: 'Public', mode: 'public' });
}

/**
 * Lets anyone in. Credentials are read if there are any, and bad ones are 401.
 *
 * @example
 * \@OptionalAuth() \@Get('feed') feed(\@CurrentUser('id') id?: string) {}
 */
export function OptionalAuth(): AccessDecorator {
  return declare({ decorator: 'OptionalAuth', mode: 'optional' });
}

/**
 * Lets any signed-in caller in.
 *
 * @example
 * \@Authenticated() \@Get('me')
 */
export function Authenticated(): AccessDecorator {
  return declare({ decorator: 'Authenticated', mode: 'authenticated' });
}

/**
 * Keeps the library out of an endpoint that has its own check. Reports list it apart from public ones.
 *
 * @example
 * \@BypassAuth('the handler checks the webhook signature') \@Post('webhook')
 */
export function BypassAuth(reason?: string): AccessDecorator {
  return declare({ decorator: 'BypassAuth', mode: 'bypass', reason });
}

/**
 * Lets in a caller who has any of the roles.
 *
 * @example
 * \@Roles('admin', 'support')
 */
export function Roles(...names: List<RoleName>): AccessDecorator {
  return declare({ decorator: 'Roles', rule: role(...names) });
}

/**
 * Lets in a caller who has all of the permissions.
 *
 * @example
 * \@Permissions('posts:create')
 */
export function Permissions(...names: List<PermissionName>): AccessDecorator {
  return declare({ decorator: 'Permissions', rule: permission(...names) });
}

/**
 * Lets in a caller whose credential has all of the scopes.
 *
 * @example
 * \@Scopes('posts.write')
 */
export function Scopes(...names: List<ScopeName>): AccessDecorator {
  return declare({ decorator: 'Scopes', rule: scope(...names) });
}

/**
 * Lets in a caller who has any of the relations to the resource.
 *
 * @example
 * \@Relations('post', 'author', 'reviewer') \@Patch(':id')
 */
export function Relations<Resource extends ResourceName>(
  resource: Resource,
  ...names: RelationArguments<RelationName<Resource>>
): AccessDecorator {
  return declare({ decorator: 'Relations', rule: relation(resource, ...names) });
}

/**
 * Lets in a caller who may do the action that the resource's policy defines.
 *
 * @example
 * \@Can('post', 'update') \@Patch(':id')
 */
export function Can<Resource extends ResourceName>(
  resource: Resource,
  action: ActionName<Resource>,
  options?: RelationOptions,
): AccessDecorator {
  return declare({ decorator: 'Can', rule: can(resource, action, options) });
}

/**
 * Lets in a caller for whom some row could pass the action. The handler must take `@Where()`, and use it.
 *
 * @example
 * \@CanList('post', 'read') \@Get() list(\@Where() where: WhereOf<PostPolicy>) {}
 */
export function CanList<Resource extends ResourceName>(
  resource: Resource,
  action: ActionName<Resource>,
): ListDecorator<Resource> {
  return declare({
    decorator: 'CanList',
    rule: Object.freeze({ ...can(resource, action), list: true }),
  });
}

/**
 * Lets in a caller for whom the rule holds.
 *
 * @example
 * \@Allow(anyOf(role('admin'), relation('post', 'author')))
 */
export function Allow(rule: KnownRule): AccessDecorator;
export function Allow(rule: Rule, ...more: Rule[]): AccessDecorator {
  // JavaScript can pass more than one, and dropping a rule would let in callers whom it refuses.
  return declare({ decorator: 'Allow', rule: more.length > 0 ? allOf(rule, ...more) : rule });
}

/**
 * Picks the authenticators of an endpoint, in the order to try them. It lets no one in by itself.
 *
 * @example
 * \@AuthenticateWith('apiKey') \@Roles('billing') \@Post('invoices')
 */
export function AuthenticateWith(...names: List<string>): AccessDecorator {
  return declare({ decorator: 'AuthenticateWith', authenticators: names.flat() });
}

/** What `@CanList` gives. With `policies` declared, it takes no handler with the `WhereOf` of another policy. */
type ListDecorator<Resource> = HasPolicies extends true
  ? ClassDecorator &
      (<Handler>(
        target: object,
        name: string | symbol,
        descriptor: { value?: Handler },
      ) => CheckedHandler<Handler, Resource>)
  : AccessDecorator;

type CheckedHandler<Handler, Resource> = Handler extends (...args: infer Given) => unknown
  ? MistakesOrNothing<WhereMistakes<Given, Resource>>
  : never;

type WhereMistakes<Given extends unknown[], Resource> = {
  [Index in keyof Given]: IsOtherFilter<Given[Index], Resource> extends true
    ? `@Where() is typed by another policy than that of '${Resource & string}'`
    : never;
}[number];

type IsOtherFilter<Parameter, Resource> = unknown extends Parameter
  ? false
  : Parameter extends ListFilter
    ? NamesIn<Parameter> extends PolicyOf<Resource>
      ? false
      : true
    : false;
