import { isDeepStrictEqual } from 'node:util';
import type { Finding } from '../../core/errors/findings.js';
import { readField } from '../../core/values.js';
import { declaredOn } from '../../nest/decorators/declaration.js';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import {
  type DeclaredFields,
  listFields,
  listInheritedPlans,
  listTypes,
  type Model,
  type Models,
  type Schema,
} from './schema.js';
import type { ServedTypes } from './served-types.js';

/** Finds declarations on an `@ObjectType` class. Nest reads its fields as plain properties, so no guard sees them. */
export function findModelProblems(models: readonly Model[], schema: Schema): string[] {
  const places = models.flatMap(({ target, type }) => {
    const served = schema.getTypeMap()[type.name];
    if (!served) return [];
    const fields = Object.keys(served.getFields?.() ?? {});
    return listPrototypes(target).flatMap((prototype) =>
      [undefined, ...Object.getOwnPropertyNames(prototype), ...fields]
        .filter((name) => name !== 'constructor' && declaredOn(prototype, name).length > 0)
        .map((name) => (name === undefined ? target.name : `${target.name}.${name}`)),
    );
  });
  return [...new Set(places)].map(
    (place) =>
      `${place}: a declaration on a GraphQL type's own class is never checked. Move it to a @ResolveField() or @Query() method of a @Resolver() class.`,
  );
}

/** Finds guarded fields that these options also resolve. Their function takes the place of the method, and so of its declaration. */
export function findReplacedResolvers(
  declared: DeclaredFields,
  options: Record<'resolvers' | 'loaders', unknown>,
): string[] {
  return [...declared].flatMap(([path, { plan }]) => {
    if (isUnguarded(plan)) return [];
    const hasField = (map: unknown): boolean => Boolean(path.split('.').reduce(readField, map));
    return Object.entries(options)
      .filter(([, maps]) => [maps].flat().some(hasField))
      .map(
        ([option]) =>
          `${plan.name}: the ${option} option of GraphQLModule also has ${path}, and would serve it unchecked. Remove it there.`,
      );
  });
}

/** Finds methods of one field whose declarations differ. Nest serves one of them, by an order that differs between its majors. */
export function findRivalResolvers(path: string, plans: readonly Plan[]): string[] {
  const guarded = plans.find(
    (plan) => plan.declared && plan.mode !== 'covered' && !isUnguarded(plan),
  );
  if (!guarded) return [];
  const rival = plans.find((plan) => !isDeepStrictEqual(readAccess(plan), readAccess(guarded)));
  if (!rival) return [];
  return [
    `${guarded.name}: ${rival.name} also resolves ${path}, under another declaration, and Nest may serve either. Remove one, or declare the same on both.`,
  ];
}

function readAccess({ mode, rule, authenticators }: Plan): unknown[] {
  return [mode, rule, authenticators];
}

/** The names of the classes that `PickType`, `OmitType`, `PartialType` and `IntersectionType` make. */
const MAPPED = /^(PickObjectType$|OmitObjectType$|Partial|Intersection)/;

/**
 * The fields that a mapped type has probably copied from under a rule. Nest keeps no trace of what
 * it copied from, so the source is told by its fields, and the rule cannot be taken over.
 */
export function findUnguardedCopies(
  schema: Schema,
  models: Models,
  declared: DeclaredFields,
  served: ServedTypes,
): Finding[] {
  const copies = listTypes(schema).flatMap((type) => {
    const mapped = models.listParents(type).find(isMapped);
    return mapped && served.findServes(type) === undefined ? { type, mapped } : [];
  });
  if (copies.length === 0) return [];
  const origins = new RuleOrigins(models, declared, served);
  return copies.flatMap(({ type, mapped }) =>
    [...origins.listGuardedFields(mapped)]
      .filter(([field]) => !declared.has(`${type.name}.${field}`))
      .filter(
        ([field]) => listInheritedPlans(models.listSupertypes(type), field, declared).length === 0,
      )
      .map(([field, origin]) => ({
        code: 'rule_not_enforced',
        place: `${type.name}.${field}`,
        message: `it looks like a mapped type's copy of a field that ${origin} guards, and a copy takes no rule along. Leave the field out, or declare the same for ${type.name}.`,
      })),
  );
}

/** The fields whose method has a rule and is not bound, as in a module that `include` leaves out. */
export function findUnboundFields(
  schema: Schema,
  plans: readonly Plan[],
  declared: DeclaredFields,
): Finding[] {
  return plans
    .filter((plan) => plan.mode !== 'covered' && !isUnguarded(plan))
    .flatMap(({ name, entries }) =>
      entries.flatMap(({ method, path }) => {
        const [type = '', field = ''] = path.split('.');
        if (method !== 'field' || declared.has(path)) return [];
        if (!schema.getTypeMap()[type]?.getFields?.()[field]) return [];
        const message = `a schema serves ${path} without this method, and so without its rule. Add its module to include, or declare the field there too.`;
        return { code: 'rule_not_enforced', place: name, message } as const;
      }),
    );
}

function isMapped({ target, isAbstract }: Model): boolean {
  return isAbstract === true && MAPPED.test(target.name);
}

/** Follows guarded fields from class to class. A source is defined before its copies, and the models come in that order. */
class RuleOrigins {
  private readonly guarded = new Map<Model, Map<string, string>>();
  /** The models in which a field of this name is guarded. */
  private readonly guardedIn = new Map<string, Model[]>();

  constructor(models: Models, declared: DeclaredFields, served: ServedTypes) {
    for (const model of models.all) {
      const origins = new Map<string, string>();
      const { name } = model.type;
      const names = listFieldNames(model);
      const copied = isMapped(model) ? undefined : models.listParents(model.type).find(isMapped);
      const supertypes = names.length > 0 ? models.listSupertypes(model.type) : [];
      const findOrigin = (field: string): string | undefined => {
        if (isMapped(model)) return this.findOriginInSource(model, names, field);
        const [plan] = listInheritedPlans([name, ...supertypes], field, declared);
        if (plan) return plan.name;
        if (served.findServes(model.type)) return `@Serves() on ${name}`;
        return copied && this.listGuardedFields(copied).get(field);
      };
      for (const field of names) {
        const origin = findOrigin(field);
        if (!origin) continue;
        origins.set(field, origin);
        const guardedIn = this.guardedIn.get(field) ?? [];
        this.guardedIn.set(field, guardedIn);
        guardedIn.push(model);
      }
      this.guarded.set(model, origins);
    }
  }

  /** By field, what guards it or its original. */
  listGuardedFields(model: Model): ReadonlyMap<string, string> {
    return this.guarded.get(model) ?? new Map();
  }

  /**
   * What guards the field in the class that a mapped type was made of. An intersection has the names
   * of its sources in its own. Any other source has every field of the copy.
   */
  private findOriginInSource(
    { target }: Model,
    names: string[],
    field: string,
  ): string | undefined {
    const source = this.guardedIn.get(field)?.find((model) => {
      if (target.name.startsWith('Intersection')) return target.name.includes(model.target.name);
      if (target.name.startsWith('Partial') && target.name !== 'PartialObjectType')
        return target.name === `Partial${model.target.name}`;
      const fields = model.type.getFields?.() ?? {};
      return names.every((name) => name in fields);
    });
    return source && this.listGuardedFields(source).get(field);
  }
}

function listFieldNames({ type }: Model): string[] {
  try {
    return listFields(type).map(([name]) => name);
  } catch {
    // Nest keeps the classes of the whole process, and cannot build each for this schema.
    return [];
  }
}
