// With `AuthzTypes['policies']`, a rule carries the names that it uses in its type, and they are
// checked where the rule is used. A builder cannot check them itself: the type of a policy comes
// from its rules, so policies that refer to each other would each wait for the other's type.

import type { ActionName, HasPolicies, Name, RelationName, ResourceName } from '../authz-types.js';
import type { Rule } from './rule.js';

/**
 * A rule or a relation with the names that it uses, or just `Base` where no `policies` are declared.
 * It is exported so that an app which emits declarations can name it. There is no need to write it.
 */
export type WithNames<Base, Names> = HasPolicies extends true
  ? Base & { readonly '~names'?: Names }
  : Base;

/** The names that a rule or a relation carries. As a condition, it leaves no name of its own in an app's declarations. */
export type NamesIn<Value> = '~names' extends keyof Value ? Value['~names'] & {} : never;

/** The names in a builder's rules, which are spread or in one list. */
export type NamesInList<Rules extends readonly unknown[]> = [Rules] extends [
  readonly [infer One extends readonly unknown[]],
]
  ? NamesInList<One>
  : { [Index in keyof Rules]: NamesIn<Rules[Index]> }[number];

// Each name is written as it is in the app's code, since the compiler prints it in its error.
export type UsesAction<
  Resource extends string,
  Action extends Name,
> = `can('${Resource}', '${Action}')`;
export type UsesRelation<
  Resource extends string,
  Relation extends Name,
> = `relation('${Resource}', '${Relation}')`;
export type UsesOwnRelation<Relation extends Name> = `is('${Relation}')`;

/** A `through`, and the names in the rule inside it. */
export type UsesStep<Field, Inside> = readonly [through: Field, inside: Inside];

/** Each action and relation of the app. */
export type KnownName = {
  [Resource in ResourceName]:
    UsesAction<Resource, ActionName<Resource>> | UsesRelation<Resource, RelationName<Resource>>;
}[ResourceName];

/** A rule that is used outside a policy. It may name only what the app has. */
export type KnownRule = WithNames<Rule, KnownName>;

// What a builder takes: with `policies` declared, any name, since it is checked later.
export type ResourceArgument = HasPolicies extends true ? string : ResourceName;
export type ActionArgument<Resource> = HasPolicies extends true
  ? Name
  : ActionName<Resource & ResourceName>;
export type RelationArgument<Resource> = HasPolicies extends true
  ? Name
  : RelationName<Resource & ResourceName>;
