import type { Type } from '@nestjs/common';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';

// The parts of graphql and @nestjs/graphql that are used here. Their own types would be a dependency of every app.

export type Resolve = (...args: unknown[]) => unknown;

/** A named type, or a list or non-null one around it. As text it is `[Post!]!`. */
interface OutputType {
  readonly name?: string;
  readonly ofType?: OutputType;
  toString(): string;
}

export interface Field {
  readonly type?: OutputType;
  resolve?: Resolve;
  subscribe?: Resolve;
}

export interface Schema {
  getTypeMap(): Record<string, SchemaType | undefined>;
  getPossibleTypes(type: SchemaType): readonly SchemaType[];
  getQueryType(): SchemaType | null | undefined;
  getMutationType(): SchemaType | null | undefined;
  getSubscriptionType(): SchemaType | null | undefined;
}

export interface SchemaType {
  readonly name: string;
  /** Where Apollo's subgraphs keep a reference resolver. */
  extensions?: { apollo?: { subgraph?: { resolveReference?: Resolve } } };
  /** Where Mercurius's own do. */
  resolveReference?: Resolve;
  /** Only an interface or a union has the key. */
  readonly resolveType?: Resolve | null;
  /** Only an object type has the key. */
  readonly isTypeOf?: Resolve | null;
  getFields?(): Record<string, Field>;
  getInterfaces?(): readonly SchemaType[];
  getTypes?(): readonly SchemaType[];
}

/** A class behind a code-first schema. */
export interface Model {
  readonly target: Type;
  readonly type: SchemaType;
  readonly isAbstract?: boolean;
}

/** A field whose method says who may call it. */
export interface DeclaredField {
  readonly plan: Plan;
  /** Nest's call of the method, without field middleware, where that runs the global guards. */
  readonly guardedCall?: Resolve;
}

/** By `Type.field`. */
export type DeclaredFields = ReadonlyMap<string, DeclaredField>;

export function listTypes(schema: Schema): SchemaType[] {
  return Object.values(schema.getTypeMap()) as SchemaType[];
}

export function listFields(type: SchemaType | null | undefined): [string, Field][] {
  return Object.entries(type?.getFields?.() ?? {});
}

/** The name of the type inside any lists and non-nulls. */
export function readTypeName(type: OutputType | undefined): string {
  return type?.ofType ? readTypeName(type.ofType) : (type?.name ?? '');
}

export function isObjectType(type: SchemaType): boolean {
  return 'isTypeOf' in type;
}

export function isUnionOrInterface(type: SchemaType): boolean {
  return 'resolveType' in type;
}

/** The classes behind a code-first schema, and which types stand above which. */
export class Models {
  private readonly byName = new Map<string, Model>();
  private readonly byPrototype = new Map<unknown, Model[]>();

  constructor(readonly all: readonly Model[]) {
    for (const model of all) {
      const { type, target } = model;
      if (!this.byName.has(type.name)) this.byName.set(type.name, model);
      this.byPrototype.set(target.prototype, [...this.findByPrototype(target.prototype), model]);
    }
  }

  findClass(type: SchemaType): Type | undefined {
    return this.byName.get(type.name)?.target;
  }

  /** The models of the classes that the type's class extends, nearest first. */
  listParents(type: SchemaType): Model[] {
    const own = this.byName.get(type.name);
    return own ? listPrototypes(own.target).slice(1).flatMap(this.findByPrototype) : [];
  }

  /** The names of its interfaces and parent classes. */
  listSupertypes(type: SchemaType): string[] {
    const parents = this.listParents(type).map((model) => model.type);
    return [...new Set([...(type.getInterfaces?.() ?? []), ...parents].map(({ name }) => name))];
  }

  private readonly findByPrototype = (prototype: unknown): Model[] =>
    this.byPrototype.get(prototype) ?? [];
}

/**
 * The plans of the same field in the supertypes.
 * A rule on the field of an interface or a parent class holds on each subtype that declares
 * nothing for it. Nest often binds no resolver there, and the parent's property would be served.
 */
export function listInheritedPlans(
  supertypes: string[],
  field: string,
  declared: DeclaredFields,
): Plan[] {
  return supertypes
    .flatMap((supertype) => declared.get(`${supertype}.${field}`)?.plan ?? [])
    .filter((plan) => !isUnguarded(plan));
}
