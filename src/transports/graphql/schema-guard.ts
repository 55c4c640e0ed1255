import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import type { FieldChecks } from './field-checks.js';
import { REFERENCE } from './graphql.entries.js';
import { inheritedPlans, type Models } from './models.js';
import {
  type Claim,
  type Claims,
  type Field,
  fieldsOf,
  type Resolve,
  type Schema,
  type SchemaType,
  typesOf,
} from './schema.js';
import { separateReferences } from './separate-references.js';
import type { TypeChecks } from './type-checks.js';
import type { UnclaimedFields } from './unclaimed-fields.js';

/**
 * Sees to it that each field of a schema begins with its check, whatever has wrapped, replaced or
 * added a resolver since Nest made them. It can go over a schema again, or over a copy.
 */
export class SchemaGuard {
  /** The resolvers that it has left in fields, and the field of each. A plugin may move one to another. */
  private readonly placed = new WeakMap<Resolve, string>();

  /** @param checked The resolvers that begin with the check of a plan. */
  constructor(
    private readonly claimed: Claims,
    private readonly checked: WeakMap<Resolve, Plan>,
    private readonly models: Models,
    private readonly unclaimed: UnclaimedFields,
    private readonly checks: FieldChecks,
    private readonly typeChecksFor: (schema: Schema) => TypeChecks | undefined,
  ) {}

  guard(schema: Schema): void {
    const roots = new Map([
      [schema.getQueryType(), 'query'],
      [schema.getMutationType(), 'mutation'],
      [schema.getSubscriptionType(), 'subscription'],
    ]);
    const typeChecks = this.typeChecksFor(schema);
    for (const [type, method] of roots) if (type) this.guardFields(type, typeChecks, method);
    const entities = new Set(schema.getTypeMap()._Entity?.getTypes?.());
    for (const type of typesOf(schema)) {
      if (!roots.has(type)) this.guardFields(type, typeChecks);
      this.guardReference(type, entities.has(type), typeChecks);
    }
    this.unclaimed.warn();
  }

  /** @param method For a root type, its kind of operation. */
  private guardFields(type: SchemaType, typeChecks: TypeChecks | undefined, method?: string): void {
    const supertypes = this.models.supertypesOf(type);
    for (const [name, field] of fieldsOf(type)) {
      const path = `${type.name}.${name}`;
      const slots = method === 'subscription' ? [field.resolve, field.subscribe] : [field.resolve];
      if (slots.every((resolve) => resolve && this.placed.get(resolve) === path)) continue;
      const { resolve, subscribe } = field;
      if (method) this.guardRoot(type, name, field, method);
      else this.guardNested(field, this.claimed.get(path), supertypes, name);
      if (name !== '_entities') typeChecks?.guardField(type, name, field, method !== undefined);
      // What was left as it is may be shared by many fields.
      if (field.resolve === resolve && field.subscribe === subscribe) continue;
      for (const one of [field.resolve, field.subscribe]) if (one) this.placed.set(one, path);
    }
  }

  private guardRoot(type: SchemaType, name: string, field: Field, method: string): void {
    // The first gives the schema, as introspection does. The second is guarded for each type.
    if (method === 'query' && name === '_service') return;
    if (method === 'query' && name === '_entities') {
      field.resolve &&= separateReferences(field.resolve);
      return;
    }
    const entry = method === 'subscription' ? field.subscribe : field.resolve;
    const claim = (entry && this.claimed.get(`${type.name}.${name}`)) ?? {
      plan: this.unclaimed.planFor(type.name, name, method, name),
    };
    const checked = this.checkedBy(claim, entry);
    if (method !== 'subscription') field.resolve = checked;
    else if (checked !== entry || !this.isChecked(claim.plan, field.resolve))
      Object.assign(field, this.checks.subscription(claim.plan, { ...field, subscribe: checked }));
  }

  private guardNested(
    field: Field,
    claim: Claim | undefined,
    supertypes: string[],
    name: string,
  ): void {
    const claims = claim
      ? [claim]
      : inheritedPlans(supertypes, name, this.claimed).map((plan) => ({ plan }));
    for (const one of claims) field.resolve = this.checkedBy(one, field.resolve);
  }

  private guardReference(type: SchemaType, isEntity: boolean, typeChecks?: TypeChecks): void {
    const { apollo } = type.extensions ?? {};
    const slots = [apollo?.subgraph?.resolveReference, type.resolveReference];
    const path = `${type.name}.${REFERENCE}`;
    const own = slots.find((resolve) => resolve && this.placed.get(resolve) !== path);
    if (!own && (slots.some(Boolean) || !isEntity)) return;
    const claim = (own && this.claimed.get(path)) ?? {
      plan: this.unclaimed.planFor(type.name, REFERENCE, 'reference', type.name),
    };
    const checked = this.checkedBy(claim, own ?? ((reference) => reference)) as Resolve;
    const resolveReference = typeChecks?.guardReference(type, checked) ?? checked;
    if (resolveReference === own) return;
    this.placed.set(resolveReference, path);
    const subgraph = { ...apollo?.subgraph, resolveReference };
    type.extensions = { ...type.extensions, apollo: { ...apollo, subgraph } };
    type.resolveReference = resolveReference;
  }

  private checkedBy({ plan, nests }: Claim, resolve: Resolve | undefined): Resolve | undefined {
    return this.isChecked(plan, resolve) ? resolve : this.checks.early(plan, resolve, nests);
  }

  private isChecked(plan: Plan, resolve: Resolve | undefined): boolean {
    return isUnguarded(plan) || (resolve !== undefined && this.checked.get(resolve) === plan);
  }
}
