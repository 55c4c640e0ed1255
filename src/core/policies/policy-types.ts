// The compiler's checks of a policy class. Each type gives its mistakes as sentences, or `never`.

import type { HasPolicies, Name, PolicyOf, RelationName, ResourceName } from '../authz-types.js';
import type {
  KnownName,
  NamesIn,
  UsesAction,
  UsesOwnRelation,
  UsesRelation,
  UsesStep,
} from '../rules/rule-names.js';

/**
 * What `@Policy` and `@RelationsOf` give. With `policies` declared, the decorator's result is the
 * class's mistakes, if it has any, and the compiler prints them since a decorator may return no such thing.
 */
export type ResourceDecorator<Resource> = HasPolicies extends true
  ? <Class>(target: Class) => CheckedPolicy<Class, Resource>
  : ClassDecorator;

type CheckedPolicy<Class, Resource> = Class extends { prototype: infer Policy }
  ? MistakesOrNothing<PolicyMistakes<Policy, Resource>>
  : never;

export type MistakesOrNothing<Mistakes> = [Mistakes] extends [never]
  ? undefined
  : { mistake: Mistakes };

type PolicyMistakes<Policy, Resource> =
  | RuleMistakes<NamesByKey<RulesByName<Policy>>, Resource>
  | SpecMistakes<NamesByKey<Member<Policy, 'relations'>>, RowOf<Policy>>;

type Member<Value, Key> = Key extends keyof Value ? NonNullable<Value[Key]> : never;
type Items<Value> = Value extends readonly (infer Item)[] ? Item : Value;

type RulesByName<Policy> =
  Member<Policy, 'actions'> | Items<Member<Member<Policy, 'fields'>, 'read' | 'write'>>;

type NamesByKey<Values> = Values extends object
  ? { [Key in keyof Values]-?: NamesIn<NonNullable<Values[Key]>> }[keyof Values]
  : never;

// Rules

/** @param Resource What `is()` speaks of here. It is `unknown` where only start-up can tell. */
type RuleMistakes<Names, Resource> =
  Names extends UsesStep<infer Field, infer Inside>
    ? StepMistakes<Field, Resource> | RuleMistakes<Inside, StepTarget<Field, Inside, Resource>>
    : Names extends UsesOwnRelation<infer Relation extends string>
      ? OwnRelationMistakes<Relation, Resource>
      : Names extends KnownName
        ? never
        : `${Names & string} names something that no policy defines`;

type OwnRelationMistakes<Relation extends string, Resource> = Resource extends ResourceName
  ? Relation extends `${RelationName<Resource>}`
    ? never
    : `is('${Relation}') is no relation of '${Resource}'`
  : never;

type StepMistakes<Field, Resource> = PathMistakes<
  Field,
  { some: unknown },
  RowOf<PolicyOf<Resource>>
>;

/** A step leads to the resource that its rule names. Else `fields.nested` may say, whose values the compiler does not keep. */
type StepTarget<Field, Inside, Resource> = [NamedResource<Inside>] extends [never]
  ? IsNested<Field, PolicyOf<Resource>> extends true
    ? unknown
    : Field
  : NamedResource<Inside>;

type NamedResource<Names> =
  Names extends UsesAction<string, 'create'>
    ? never
    : Names extends
          | UsesAction<infer Resource extends string, string>
          | UsesRelation<infer Resource extends string, string>
      ? Resource
      : never;

type IsNested<Field, Policy> = Policy extends { fields: { nested: infer Nested } }
  ? Field extends keyof Nested
    ? true
    : false
  : false;

// Fields

/** What the compiler knows of a resource's rows. */
interface Row<Fields = unknown, OtherNames = string> {
  readonly fields: Fields;
  /** The relations that the type of the row may leave out. It is `string` where they are not known. */
  readonly otherNames: OtherNames;
}

type RowOf<Policy> = Policy extends {
  source(): { load(id: string): Promise<infer Fields>; filter(...args: never[]): infer Filter };
}
  ? Row<NonNullable<Fields>, RelationsInFilter<NonNullable<Fields>, Items<Filter>>>
  : Policy extends { load(...args: never[]): infer Loaded }
    ? Row<Exclude<Awaited<Loaded>, null | undefined | false>, never>
    : Row;

/** A filter that is keyed by the row's fields, as TypeORM's and Prisma's are, names its relations too. */
type RelationsInFilter<Fields, Filter> = [keyof Fields & keyof Filter] extends [never]
  ? string
  : keyof Filter;

type SpecMistakes<Spec, Of extends Row> = Spec extends object
  ? { [Path in keyof Spec]-?: PathMistakes<Path, Spec[Path], Of> }[keyof Spec]
  : never;

/** The mistakes in one entry of `matches`, whose key may be a dotted path. */
type PathMistakes<Path, Test, Of extends Row> = string extends Path
  ? never
  : Path extends `${infer Head}.${infer Rest}`
    ? FieldMistakes<Head, { some: Record<Rest, Test> }, Of>
    : FieldMistakes<Path & string, Test, Of>;

type FieldMistakes<Field extends string, Test, Of extends Row> =
  object extends Required<Of['fields']>
    ? never
    : [FieldType<Of['fields'], Field>] extends [never]
      ? MissingFieldMistakes<Field, Test, Of['otherNames']>
      : TestMistakes<Field, Test, NonNullable<Items<Awaited<FieldType<Of['fields'], Field>>>>>;

/** In a union of row types, the field of any will do. */
type FieldType<Fields, Field> = Fields extends unknown ? Fields[Field & keyof Fields] : never;

type MissingFieldMistakes<Field extends string, Test, OtherNames> = Field extends OtherNames
  ? Test extends RelationTest
    ? never
    : `the row has no field '${Field}'`
  : `the row has no field '${Field}'`;

type RelationTest =
  null | { not: null } | { some: unknown } | { every: unknown } | { none: unknown };

type TestMistakes<Field extends string, Test, Stored> =
  | ValueMistakes<Field, Test | Items<Member<Test, 'in' | 'not'>>, Stored>
  | SpecMistakes<Member<Test, 'some' | 'every' | 'none'>, RelatedRow<Stored>>;

/** A reference that is typed as an id says nothing of the row that it leads to. */
type RelatedRow<Stored> = Stored extends Scalar | { toHexString: unknown }
  ? Row
  : Row<Stored, never>;

type Scalar = Name | boolean | bigint;

type ValueMistakes<Field extends string, Value, Stored> = [Stored] extends [Scalar]
  ? Value extends Scalar
    ? [Comparable<Value, Stored>] extends [never]
      ? `the field '${Field}' cannot hold the ${KindOf<Value>} ${Value}`
      : never
    : never
  : never;

/** Compared as text, so that an enum's member and its value are the same. */
type Comparable<Value extends Scalar, Stored> = Stored extends Scalar
  ? KindOf<Value> extends KindOf<Stored>
    ? `${Value}` & `${Stored}`
    : never
  : never;

type KindOf<Value> = Value extends string
  ? 'text'
  : Value extends number
    ? 'number'
    : Value extends bigint
      ? 'bigint'
      : 'boolean';
