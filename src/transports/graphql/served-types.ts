import { readLocation, type ResourceLocation } from '../../nest/decorators/data.js';
import type { AppClass } from '../../nest/transport.js';
import { typeResolvedBy } from './graphql.entries.js';
import type { Models } from './models.js';
import { fieldsOf, nameOf, type Schema, type SchemaType, typesOf } from './schema.js';

/** The types of one schema that `@Serves` ties to a resource, and the ways to them. */
export class ServedTypes {
  /** By the name of an object type. */
  readonly resources = new Map<string, string>();
  /** Those types, and the unions and interfaces that may be one of them. */
  readonly holding = new Set<string>();
  /** Those, and the types from which some field leads to one. */
  readonly leading = new Set<string>();
  /** What the resolver classes say. It stands in where a type has no class, as in a schema-first app. */
  private readonly byResolvers = new Map<string | undefined, ResourceLocation | false>();

  constructor(
    readonly schema: Schema,
    private readonly models: Models,
    classes: readonly AppClass[],
  ) {
    for (const { type } of classes) {
      const [name, holding] = [typeResolvedBy(type), readLocation('Serves', type)];
      if (name && holding !== undefined && !this.byResolvers.get(name))
        this.byResolvers.set(name, holding);
    }
    for (const type of typesOf(schema)) {
      const holding = 'isTypeOf' in type && this.holdingOf(type);
      if (holding) this.resources.set(type.name, holding.resource);
    }
    if (this.resources.size > 0) this.findWays();
  }

  /** What the type or its parent class says, else one of its interfaces. */
  holdingOf(type: SchemaType): ResourceLocation | false | undefined {
    return this.ownOf(type) ?? type.getInterfaces?.().map(this.ownOf).find(Boolean);
  }

  private readonly ownOf = (type: SchemaType): ResourceLocation | false | undefined => {
    const target = this.models.classOf(type);
    return target ? readLocation('Serves', target) : this.byResolvers.get(type.name);
  };

  private findWays(): void {
    const { schema, resources, holding, leading } = this;
    const referrers = new Map<string, string[]>();
    for (const type of typesOf(schema)) {
      const members = 'resolveType' in type ? schema.getPossibleTypes(type) : [];
      if ([type, ...members].some(({ name }) => resources.has(name))) holding.add(type.name);
      const targets = fieldsOf(type).map(([, field]) => nameOf(field.type));
      for (const target of [...targets, ...members.map(({ name }) => name)]) {
        if (!referrers.has(target)) referrers.set(target, []);
        referrers.get(target)?.push(type.name);
      }
    }
    for (const name of resources.keys()) leading.add(name);
    // The loop reaches the names that it adds.
    for (const name of leading) for (const from of referrers.get(name) ?? []) leading.add(from);
  }
}
