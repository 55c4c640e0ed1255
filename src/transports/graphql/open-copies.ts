import type { Finding } from '../../core/errors/findings.js';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import { inheritedPlans, type Models } from './models.js';
import { type Claims, fieldsOf, type Model, type Schema, typesOf } from './schema.js';
import type { ServedTypes } from './served-types.js';

/** The names of the classes that `PickType`, `OmitType`, `PartialType` and `IntersectionType` make. */
const MAPPED = /^(PickObjectType$|OmitObjectType$|Partial|Intersection)/;

/**
 * The fields that a mapped type has probably copied from under a rule. Nest keeps no trace of what
 * it copied from, so the source is told by its fields, and the rule cannot be taken over.
 */
export function openCopies(
  schema: Schema,
  models: Models,
  claimed: Claims,
  served: ServedTypes,
): Finding[] {
  const copies = typesOf(schema).flatMap((type) => {
    const mapped = models.parentsOf(type).find(isMapped);
    return mapped && served.holdingOf(type) === undefined ? { type, mapped } : [];
  });
  if (copies.length === 0) return [];
  const origins = new Origins(models, claimed, served);
  return copies.flatMap(({ type, mapped }) =>
    [...origins.of(mapped)]
      .filter(([field]) => !claimed.has(`${type.name}.${field}`))
      .filter(([field]) => inheritedPlans(models.supertypesOf(type), field, claimed).length === 0)
      .map(([field, origin]) => ({
        code: 'rule_not_enforced',
        place: `${type.name}.${field}`,
        message: `it looks like a mapped type's copy of a field that ${origin} guards, and a copy takes no rule along. Leave the field out, or declare the same for ${type.name}.`,
      })),
  );
}

/** The fields whose method has a rule and is not bound, as in a module that `include` leaves out. */
export function unboundFields(schema: Schema, plans: readonly Plan[], claimed: Claims): Finding[] {
  return plans
    .filter((plan) => plan.mode !== 'covered' && !isUnguarded(plan))
    .flatMap(({ name, entries }) =>
      entries.flatMap(({ method, path }) => {
        const [type = '', field = ''] = path.split('.');
        if (method !== 'field' || claimed.has(path)) return [];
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
class Origins {
  private readonly guarded = new Map<Model, Map<string, string>>();
  /** The models in which a field of this name is guarded. */
  private readonly holders = new Map<string, Model[]>();

  constructor(models: Models, claimed: Claims, served: ServedTypes) {
    for (const model of models.all) {
      const origins = new Map<string, string>();
      const { name } = model.type;
      const names = namesOf(model);
      const copied = isMapped(model) ? undefined : models.parentsOf(model.type).find(isMapped);
      const supertypes = names.length > 0 ? models.supertypesOf(model.type) : [];
      for (const field of names) {
        const origin = isMapped(model)
          ? this.sourceOf(model, names, field)
          : (inheritedPlans([name, ...supertypes], field, claimed)[0]?.name ??
            (served.holdingOf(model.type) ? `@Serves() on ${name}` : undefined) ??
            (copied && this.of(copied).get(field)));
        if (!origin) continue;
        origins.set(field, origin);
        const holders = this.holders.get(field) ?? [];
        this.holders.set(field, holders);
        holders.push(model);
      }
      this.guarded.set(model, origins);
    }
  }

  /** By field, what guards it or its original. */
  of(model: Model): ReadonlyMap<string, string> {
    return this.guarded.get(model) ?? new Map();
  }

  /** An intersection has the names of its sources in its own. Any other source has every field of the copy. */
  private sourceOf({ target }: Model, names: string[], field: string): string | undefined {
    const source = this.holders.get(field)?.find((holder) => {
      if (target.name.startsWith('Intersection')) return target.name.includes(holder.target.name);
      if (target.name.startsWith('Partial') && target.name !== 'PartialObjectType')
        return target.name === `Partial${holder.target.name}`;
      const fields = holder.type.getFields?.() ?? {};
      return names.every((name) => name in fields);
    });
    return source && this.of(source).get(field);
  }
}

function namesOf({ type }: Model): string[] {
  try {
    return fieldsOf(type).map(([name]) => name);
  } catch {
    // Nest keeps the classes of the whole process, and cannot build each for this schema.
    return [];
  }
}
