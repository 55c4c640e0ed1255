import { suggest } from '../../core/errors/configuration.js';
import type { Finding } from '../../core/errors/findings.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { resourceRulesIn } from '../../core/rules/rule.js';
import type { Plan } from '../../nest/plans/plan.js';
import { fieldsOf, nameOf, type SchemaType, typesOf } from './schema.js';
import type { ServedTypes } from './served-types.js';

/** By `Type.field`. */
type Bound = ReadonlyMap<string, readonly Plan[]>;

const WHERE = 'its @ObjectType (schema first, on the @Resolver() class of the type)';
/** The names that scalars for whole objects go by. `DateTime` and `Void` are custom scalars too. */
const RAW = /json|object$|^any$/i;
/** `edges`, then `node`. */
const CONNECTION_DEPTH = 2;

/** The places where a policy's `fields.read` would cut nothing. */
export function servedProblems(
  served: ServedTypes,
  bound: Bound,
  resources: ResourceRegistry,
): string[] {
  if (!resources.hasPolicies && served.resources.size === 0) return [];
  const guarded = new Set(served.resources.values());
  const ofEndpoints = [...bound.values()].flat().flatMap((plan) =>
    resourcesOf(plan)
      .filter((resource) => resources.findPolicy(resource)?.read && !guarded.has(resource))
      .map(
        (resource) =>
          `${plan.name}: '${resource}' has fields.read, and no GraphQL type is guarded by it. Put @Serves('${resource}') on ${WHERE}, or @Serves(false) on this method.`,
      ),
  );
  const ofTypes = typesOf(served.schema).flatMap((type) => typeProblems(type, served, resources));
  return [...new Set([...ofTypes, ...ofEndpoints])];
}

/** The endpoints of a resource that answer with raw JSON, or with a second type which has what the policy keeps back. */
export function unguardedTwins(
  served: ServedTypes,
  bound: Bound,
  resources: ResourceRegistry,
): Finding[] {
  if (served.resources.size === 0) return [];
  const types = served.schema.getTypeMap();
  const keptBack = new Set<string>();
  for (const [name, resource] of served.resources) {
    const read = resources.findPolicy(resource)?.read;
    for (const [field] of fieldsOf(types[name]))
      if (read && read.get(field) !== true) keptBack.add(`${resource} ${field}`);
  }
  const faultOf = (answer: SchemaType, resource: string): string | undefined => {
    if ('serialize' in answer && RAW.test(answer.name))
      return `it answers with the scalar ${answer.name}, in which no field of a ${resource} is guarded. Answer with the guarded type, or use AuthzService.redact() and say @Serves(false).`;
    for (const type of unguardedIn(answer, resource, served)) {
      const [field] = fieldsOf(type).find(([one]) => keptBack.has(`${resource} ${one}`)) ?? [];
      if (field !== undefined)
        return `it answers with ${type.name}, which no policy guards, and which has '${field}' as a ${resource} does. Put @Serves('${resource}') or @Serves(false) on that type.`;
    }
    return undefined;
  };
  return [...bound].flatMap(([path, plans]) =>
    plans.flatMap(({ name: place, serves }): Finding | [] => {
      if (!serves || !resources.findPolicy(serves.resource)?.read) return [];
      const [parent = '', name = ''] = path.split('.');
      const answer = types[nameOf(types[parent]?.getFields?.()[name]?.type)];
      const message = answer && faultOf(answer, serves.resource);
      return message ? { code: 'fields_open', place, message } : [];
    }),
  );
}

/** The types that an answer has in the place of the resource's own, down to the nodes of a connection. */
function unguardedIn(answer: SchemaType, resource: string, served: ServedTypes): SchemaType[] {
  const { schema } = served;
  const found: SchemaType[] = [];
  let level = new Set([answer]);
  for (let depth = 0; depth <= CONNECTION_DEPTH; depth++) {
    const objects = [...level].flatMap((type) =>
      'resolveType' in type ? schema.getPossibleTypes(type) : 'isTypeOf' in type ? [type] : [],
    );
    if (objects.some(({ name }) => served.resources.get(name) === resource)) break;
    const open = objects.filter((type) => served.holdingOf(type) === undefined);
    found.push(...open);
    const inner = open.flatMap(fieldsOf).map(([, { type }]) => nameOf(type));
    level = new Set(inner.flatMap((name) => schema.getTypeMap()[name] ?? []));
  }
  return found;
}

function resourcesOf({ serves, rule, named }: Plan): string[] {
  if (serves !== undefined) return serves ? [serves.resource] : [];
  return [...(rule ? resourceRulesIn(rule) : []), ...named.all].map(({ resource }) => resource);
}

function typeProblems(
  type: SchemaType,
  served: ServedTypes,
  resources: ResourceRegistry,
): string[] {
  const holding = served.resources.has(type.name) && served.holdingOf(type);
  if (!holding) return [];
  const { resource, ...options } = holding;
  const policy = resources.findPolicy(resource);
  if (!policy) {
    return [
      `${type.name}: @Serves('${resource}') needs a @Policy('${resource}') class. ${suggest(resource, resources.names)}`,
    ];
  }
  if (Object.keys(options).length > 0)
    return [`${type.name}: @Serves() takes no options on a GraphQL type. Remove them.`];
  return fieldsOf(type).flatMap(([name, field]) => {
    const nested = policy.read?.has(name) === false ? undefined : policy.nested.get(name);
    const inner = nameOf(field.type);
    const isCut = nested !== undefined && resources.findPolicy(nested)?.read !== undefined;
    // A connection or an envelope stands between, and the guarded type behind it.
    return isCut && !served.leading.has(inner)
      ? `${type.name}.${name} holds a '${nested}', which has fields.read, and nothing guards its type ${inner}. Put @Serves('${nested}') on ${WHERE}.`
      : [];
  });
}
