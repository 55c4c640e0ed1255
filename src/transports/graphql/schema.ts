import type { Type } from '@nestjs/common';
import type { Plan } from '../../nest/plans/plan.js';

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

/** A method that says who may call a field. */
export interface Claim {
  readonly plan: Plan;
  /** Nest's call of the method, without field middleware, where that runs the global guards. */
  readonly nests?: Resolve;
}

/** By `Type.field`. */
export type Claims = ReadonlyMap<string, Claim>;

export function typesOf(schema: Schema): SchemaType[] {
  return Object.values(schema.getTypeMap()) as SchemaType[];
}

export function fieldsOf(type: SchemaType | null | undefined): [string, Field][] {
  return Object.entries(type?.getFields?.() ?? {});
}

export function nameOf(type: OutputType | undefined): string {
  return type?.ofType ? nameOf(type.ofType) : (type?.name ?? '');
}
