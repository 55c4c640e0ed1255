import { suggest } from '../../core/errors/configuration.js';
import type { Finding } from '../../core/errors/findings.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { resourceRulesIn } from '../../core/rules/rule.js';
import { readLocation, type ResourceLocation } from '../../nest/decorators/data.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { AppClass } from '../../nest/transport.js';
import { readResolvedType } from './graphql.transport.js';
import {
  isObjectType,
  isUnionOrInterface,
  listFields,
  listTypes,
  type Models,
  readTypeName,
  type Schema,
  type SchemaType,
} from './schema.js';

/** The types of one schema that `@Serves` ties to a resource, and the ways to them. */
export class ServedTypes {
  /** By the name of an object type. */
  readonly resources = new Map<string, string>();
  /** Those types, and the unions and interfaces that may be one of them. */
  readonly mayBeResource = new Set<string>();
  /** Those, and the types from which some field leads to one. */
  readonly leadingToResource = new Set<string>();
  /** What the resolver classes say. It stands in where a type has no class, as in a schema-first app. */
  private readonly byResolvers = new Map<string | undefined, ResourceLocation | false>();

  constructor(
    readonly schema: Schema,
    private readonly models: Models,
    classes: readonly AppClass[],
  ) {
    for (const { type } of classes) {
      const name = readResolvedType(type);
      const serves = readLocation('Serves', type);
      if (name && serves !== undefined && !this.byResolvers.get(name))
        this.byResolvers.set(name, serves);
    }
    for (const type of listTypes(schema)) {
      const serves = isObjectType(type) && this.findServes(type);
      if (serves) this.resources.set(type.name, serves.resource);
    }
    if (this.resources.size > 0) this.findWaysToResources();
  }

  /** The `@Serves` of the type or its parent class, else that of one of its interfaces. */
  findServes(type: SchemaType): ResourceLocation | false | undefined {
    return this.findOwnServes(type) ?? type.getInterfaces?.().map(this.findOwnServes).find(Boolean);
  }

  private readonly findOwnServes = (type: SchemaType): ResourceLocation | false | undefined => {
    const target = this.models.findClass(type);
    return target ? readLocation('Serves', target) : this.byResolvers.get(type.name);
  };

  private findWaysToResources(): void {
    const { schema, resources, mayBeResource, leadingToResource } = this;
    const referrers = new Map<string, string[]>();
    for (const type of listTypes(schema)) {
      const members = isUnionOrInterface(type) ? schema.getPossibleTypes(type) : [];
      if ([type, ...members].some(({ name }) => resources.has(name))) mayBeResource.add(type.name);
      const targets = listFields(type).map(([, field]) => readTypeName(field.type));
      for (const target of [...targets, ...members.map(({ name }) => name)]) {
        if (!referrers.has(target)) referrers.set(target, []);
        referrers.get(target)?.push(type.name);
      }
    }
    for (const name of resources.keys()) leadingToResource.add(name);
    // The loop reaches the names that it adds.
    for (const name of leadingToResource)
      for (const from of referrers.get(name) ?? []) leadingToResource.add(from);
  }
}

/** By `Type.field`. */
type PlansByField = ReadonlyMap<string, readonly Plan[]>;

const WHERE = 'its @ObjectType (schema first, on the @Resolver() class of the type)';
/** The names that scalars for whole objects go by. `DateTime` and `Void` are custom scalars too. */
const RAW = /json|object$|^any$/i;
/** How deep a connection has its objects: `edges`, then `node`. */
const CONNECTION_DEPTH = 2;

/** The places where a policy's `fields.read` would redact nothing. */
export function findServedProblems(
  served: ServedTypes,
  plansByField: PlansByField,
  resources: ResourceRegistry,
): string[] {
  if (!resources.hasPolicies && served.resources.size === 0) return [];
  const guarded = new Set(served.resources.values());
  const endpointProblems = [...plansByField.values()].flat().flatMap((plan) =>
    listResources(plan)
      .filter((resource) => resources.findPolicy(resource)?.read && !guarded.has(resource))
      .map(
        (resource) =>
          `${plan.name}: '${resource}' has fields.read, and no GraphQL type is guarded by it. Put @Serves('${resource}') on ${WHERE}, or @Serves(false) on this method.`,
      ),
  );
  const typeProblems = listTypes(served.schema).flatMap((type) =>
    findTypeProblems(type, served, resources),
  );
  return [...new Set([...typeProblems, ...endpointProblems])];
}

/** The endpoints of a resource that answer with raw JSON, or with a second type which has what the policy keeps back. */
export function findUnguardedAnswers(
  served: ServedTypes,
  plansByField: PlansByField,
  resources: ResourceRegistry,
): Finding[] {
  if (served.resources.size === 0) return [];
  const types = served.schema.getTypeMap();
  const keptBack = new Set<string>();
  for (const [name, resource] of served.resources) {
    const read = resources.findPolicy(resource)?.read;
    for (const [field] of listFields(types[name]))
      if (read && read.get(field) !== true) keptBack.add(`${resource} ${field}`);
  }
  const explainFault = (answer: SchemaType, resource: string): string | undefined => {
    if ('serialize' in answer && RAW.test(answer.name))
      return `it answers with the scalar ${answer.name}, in which no field of a ${resource} is guarded. Answer with the guarded type, or use AuthzService.redact() and say @Serves(false).`;
    for (const type of listUnguardedTypes(answer, resource, served)) {
      const [field] = listFields(type).find(([one]) => keptBack.has(`${resource} ${one}`)) ?? [];
      if (field !== undefined)
        return `it answers with ${type.name}, which no policy guards, and which has '${field}' as a ${resource} does. Put @Serves('${resource}') or @Serves(false) on that type.`;
    }
    return undefined;
  };
  return [...plansByField].flatMap(([path, plans]) =>
    plans.flatMap(({ name: place, serves }): Finding | [] => {
      if (!serves || !resources.findPolicy(serves.resource)?.read) return [];
      const [parent = '', name = ''] = path.split('.');
      const answer = types[readTypeName(types[parent]?.getFields?.()[name]?.type)];
      const message = answer && explainFault(answer, serves.resource);
      return message ? { code: 'fields_open', place, message } : [];
    }),
  );
}

/** The types that an answer has in the place of the resource's own, down to the nodes of a connection. */
function listUnguardedTypes(
  answer: SchemaType,
  resource: string,
  served: ServedTypes,
): SchemaType[] {
  const { schema } = served;
  const found: SchemaType[] = [];
  let level = new Set([answer]);
  for (let depth = 0; depth <= CONNECTION_DEPTH; depth++) {
    const objects = [...level].flatMap((type) => listObjectTypes(type, schema));
    if (objects.some(({ name }) => served.resources.get(name) === resource)) break;
    const unguarded = objects.filter((type) => served.findServes(type) === undefined);
    found.push(...unguarded);
    const inner = unguarded.flatMap(listFields).map(([, { type }]) => readTypeName(type));
    level = new Set(inner.flatMap((name) => schema.getTypeMap()[name] ?? []));
  }
  return found;
}

/** The object types that a value of this type may have. */
function listObjectTypes(type: SchemaType, schema: Schema): readonly SchemaType[] {
  if (isUnionOrInterface(type)) return schema.getPossibleTypes(type);
  return isObjectType(type) ? [type] : [];
}

function listResources({ serves, rule, named }: Plan): string[] {
  if (serves !== undefined) return serves ? [serves.resource] : [];
  return [...(rule ? resourceRulesIn(rule) : []), ...named.all].map(({ resource }) => resource);
}

function findTypeProblems(
  type: SchemaType,
  served: ServedTypes,
  resources: ResourceRegistry,
): string[] {
  const serves = served.resources.has(type.name) && served.findServes(type);
  if (!serves) return [];
  const { resource, ...options } = serves;
  const policy = resources.findPolicy(resource);
  if (!policy) {
    return [
      `${type.name}: @Serves('${resource}') needs a @Policy('${resource}') class. ${suggest(resource, resources.names)}`,
    ];
  }
  if (Object.keys(options).length > 0)
    return [`${type.name}: @Serves() takes no options on a GraphQL type. Remove them.`];
  return listFields(type).flatMap(([name, field]) => {
    const nested = policy.read?.has(name) === false ? undefined : policy.nested.get(name);
    const inner = readTypeName(field.type);
    const isRedacted = nested !== undefined && resources.findPolicy(nested)?.read !== undefined;
    // It is enough that the type leads to a guarded one, as a connection or an envelope does.
    return isRedacted && !served.leadingToResource.has(inner)
      ? `${type.name}.${name} holds a '${nested}', which has fields.read, and nothing guards its type ${inner}. Put @Serves('${nested}') on ${WHERE}.`
      : [];
  });
}
