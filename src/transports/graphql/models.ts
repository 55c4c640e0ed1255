import type { Type } from '@nestjs/common';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import type { Claims, Model, SchemaType } from './schema.js';

/** The classes behind a code-first schema, and which types stand above which. */
export class Models {
  private readonly byName = new Map<string, Model>();
  private readonly byPrototype = new Map<unknown, Model[]>();

  constructor(readonly all: readonly Model[]) {
    for (const model of all) {
      const { type, target } = model;
      if (!this.byName.has(type.name)) this.byName.set(type.name, model);
      this.byPrototype.set(target.prototype, [...this.withPrototype(target.prototype), model]);
    }
  }

  classOf(type: SchemaType): Type | undefined {
    return this.byName.get(type.name)?.target;
  }

  /** The models of the classes that the type's class extends, nearest first. */
  parentsOf(type: SchemaType): Model[] {
    const own = this.byName.get(type.name);
    return own ? listPrototypes(own.target).slice(1).flatMap(this.withPrototype) : [];
  }

  /** The names of its interfaces and parent classes. */
  supertypesOf(type: SchemaType): string[] {
    const parents = this.parentsOf(type).map((model) => model.type);
    return [...new Set([...(type.getInterfaces?.() ?? []), ...parents].map(({ name }) => name))];
  }

  private readonly withPrototype = (prototype: unknown): Model[] =>
    this.byPrototype.get(prototype) ?? [];
}

/**
 * A rule on the field of an interface or a parent class holds on each subtype that declares
 * nothing for it. Nest often binds no resolver there, and the parent's property would be served.
 */
export function inheritedPlans(supertypes: string[], field: string, claimed: Claims): Plan[] {
  return supertypes
    .flatMap((supertype) => claimed.get(`${supertype}.${field}`)?.plan ?? [])
    .filter((plan) => !isUnguarded(plan));
}
