import type { Call } from '../call.js';
import type { MaybePromise } from '../maybe-promise.js';
import type { Principal } from '../principal/principal.js';
import type { Rule } from '../rules/rule.js';
import type { Source } from './source.js';

/** Tells whether a principal stands in a relation to a resource. Only `true` passes. */
export type Relation<Resource> = (
  principal: Principal,
  resource: Resource,
) => MaybePromise<boolean | undefined>;

/** Loads one kind of resource, and defines relations to it. */
export interface RelationResolver<Resource = unknown> {
  /** `null` or `undefined` is 404. Of several resolvers of one resource, one has it. */
  load?(id: string, call: Call): MaybePromise<Resource | null | undefined>;
  readonly relations?: Readonly<Record<string, Relation<Resource>>>;
  /**
   * The field that holds the resource's tenant. Another tenant's object is then a 404, for admins too.
   * `false` says that all tenants share it.
   */
  readonly tenant?: string | false;
}

/**
 * Fields by name. `{ name: rule }` asks more than the endpoint did. The compiler gives each object of
 * a list the keys of the others as `undefined`, so the type allows that. Start-up does not.
 */
export type FieldList = readonly (string | Readonly<Record<string, Rule | undefined>>)[];

/** Which fields of a resource are served and accepted. One that is not listed is neither. */
export interface PolicyFields {
  readonly read?: FieldList;
  readonly write?: FieldList;
  /** The resource of each field that holds related objects. */
  readonly nested?: Readonly<Record<string, string>>;
}

/** The members of a `@Policy` class. Each is optional. */
export interface ResourcePolicy<Resource = unknown> extends RelationResolver<Resource> {
  /** Loads the objects, and answers for what one lacks. It is called once, after the constructor. */
  source?(): Source<Resource>;
  /**
   * The route parameters that must equal a field of the object: a name that both have, or
   * `{ parameter: 'path.to.field' }`. Another parent's child is then 404, and is left out of `@Where()`.
   */
  readonly parents?: readonly (string | Readonly<Record<string, string>>)[];
  readonly actions?: Readonly<Record<string, Rule>>;
  readonly fields?: PolicyFields;
  /** A caller who is denied and may not `read` an object gets what a missing one gives. */
  readonly conceal?: boolean;
}
