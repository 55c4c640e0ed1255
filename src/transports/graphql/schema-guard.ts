import { Logger, type Type } from '@nestjs/common';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import type { Plans } from '../../nest/plans/plans.js';
import { fail } from './denial-limit.js';
import type { FieldChecks } from './field-checks.js';
import { readInfo } from './graphql.call.js';
import { graphqlTransport, REFERENCE } from './graphql.transport.js';
import {
  type DeclaredField,
  type DeclaredFields,
  type Field,
  isObjectType,
  listFields,
  listInheritedPlans,
  listTypes,
  type Models,
  type Resolve,
  type Schema,
  type SchemaType,
} from './schema.js';
import type { TypeChecks } from './type-checks.js';

/** Adds the checks of a field whose type has no `@Serves`. */
type WatchField = (path: string, field: Field) => void;

/**
 * Sees to it that each field of a schema begins with its check, whatever has wrapped, replaced or
 * added a resolver since Nest made them. It can go over a schema again, or over a copy.
 */
export class SchemaGuard {
  /** The resolvers that it has left in fields, and the field of each. A plugin may move one to another. */
  private readonly placed = new WeakMap<Resolve, string>();

  /** @param checked The resolvers that begin with the check of a plan. */
  constructor(
    private readonly declared: DeclaredFields,
    private readonly checked: WeakMap<Resolve, Plan>,
    private readonly models: Models,
    private readonly withoutMethod: FieldsWithoutMethod,
    private readonly checks: FieldChecks,
    private readonly makeTypeChecks: (schema: Schema) => TypeChecks | undefined,
    private readonly makeWatcher: (schema: Schema) => WatchField,
  ) {}

  guard(schema: Schema): void {
    const roots = new Map([
      [schema.getQueryType(), 'query'],
      [schema.getMutationType(), 'mutation'],
      [schema.getSubscriptionType(), 'subscription'],
    ]);
    const typeChecks = this.makeTypeChecks(schema);
    const watch = this.makeWatcher(schema);
    for (const [type, method] of roots) if (type) this.guardFields(type, typeChecks, watch, method);
    const entities = new Set(schema.getTypeMap()._Entity?.getTypes?.());
    for (const type of listTypes(schema)) {
      if (!roots.has(type)) this.guardFields(type, typeChecks, watch);
      this.guardReference(type, entities.has(type), typeChecks);
    }
    this.withoutMethod.warn();
  }

  /** @param method For a root type, its kind of operation. */
  private guardFields(
    type: SchemaType,
    typeChecks: TypeChecks | undefined,
    watch: WatchField,
    method?: string,
  ): void {
    const supertypes = this.models.listSupertypes(type);
    for (const [name, field] of listFields(type)) {
      const path = `${type.name}.${name}`;
      const slots = method === 'subscription' ? [field.resolve, field.subscribe] : [field.resolve];
      const isGuarded = slots.every((resolve) => resolve && this.placed.get(resolve) === path);
      if (isGuarded) continue;
      const { resolve, subscribe } = field;
      if (method) this.guardRoot(type, name, field, method);
      else this.guardNested(field, this.declared.get(path), supertypes, name);
      if (name !== '_entities' && isObjectType(type)) watch(path, field);
      if (name !== '_entities') typeChecks?.guardField(type, name, field, method !== undefined);
      // A resolver that was left as it is gets no mark, since it may be shared by many fields.
      if (field.resolve === resolve && field.subscribe === subscribe) continue;
      for (const one of [field.resolve, field.subscribe]) if (one) this.placed.set(one, path);
    }
  }

  private guardRoot(type: SchemaType, name: string, field: Field, method: string): void {
    // `_service` gives the schema, as introspection does.
    if (method === 'query' && name === '_service') return;
    // `_entities` is guarded for each type, in its reference resolver.
    if (method === 'query' && name === '_entities') {
      field.resolve &&= separateReferences(field.resolve);
      return;
    }
    const entry = method === 'subscription' ? field.subscribe : field.resolve;
    const declaration = (entry && this.declared.get(`${type.name}.${name}`)) ?? {
      plan: this.withoutMethod.findPlan(type.name, name, method, name),
    };
    const checked = this.ensureChecked(declaration, entry);
    if (method !== 'subscription') {
      field.resolve = checked;
      return;
    }
    const { plan } = declaration;
    const areBothChecked = checked === entry && this.isChecked(plan, field.resolve);
    if (areBothChecked) return;
    Object.assign(field, this.checks.guardSubscription(plan, { ...field, subscribe: checked }));
  }

  private guardNested(
    field: Field,
    declaration: DeclaredField | undefined,
    supertypes: string[],
    name: string,
  ): void {
    const declarations = declaration
      ? [declaration]
      : listInheritedPlans(supertypes, name, this.declared).map((plan) => ({ plan }));
    for (const one of declarations) field.resolve = this.ensureChecked(one, field.resolve);
  }

  private guardReference(type: SchemaType, isEntity: boolean, typeChecks?: TypeChecks): void {
    const { apollo } = type.extensions ?? {};
    const slots = [apollo?.subgraph?.resolveReference, type.resolveReference];
    const path = `${type.name}.${REFERENCE}`;
    const own = slots.find((resolve) => resolve && this.placed.get(resolve) !== path);
    // An entity with no resolver is served as its reference came, so it needs a check too.
    const lacksResolver = isEntity && !slots.some(Boolean);
    if (!own && !lacksResolver) return;
    const declaration = (own && this.declared.get(path)) ?? {
      plan: this.withoutMethod.findPlan(type.name, REFERENCE, 'reference', type.name),
    };
    const checked = this.ensureChecked(declaration, own ?? ((reference) => reference)) as Resolve;
    const resolveReference = typeChecks?.guardReference(type, checked) ?? checked;
    if (resolveReference === own) return;
    this.placed.set(resolveReference, path);
    const subgraph = { ...apollo?.subgraph, resolveReference };
    type.extensions = { ...type.extensions, apollo: { ...apollo, subgraph } };
    type.resolveReference = resolveReference;
  }

  private ensureChecked(
    { plan, guardedCall }: DeclaredField,
    resolve: Resolve | undefined,
  ): Resolve | undefined {
    return this.isChecked(plan, resolve)
      ? resolve
      : this.checks.withGuardsFirst(plan, resolve, guardedCall);
  }

  private isChecked(plan: Plan, resolve: Resolve | undefined): boolean {
    return isUnguarded(plan) || (resolve !== undefined && this.checked.get(resolve) === plan);
  }
}

/**
 * Makes an endpoint of each way into the schema that has no resolver method. Left alone,
 * it would serve anyone, and so would the undeclared fields below it.
 */
export class FieldsWithoutMethod {
  private readonly made = new Map<string, Plan>();
  private readonly unlogged: string[] = [];

  /** @param module The class `GraphQLModule`. */
  constructor(
    private readonly module: Type,
    private readonly plans: Plans,
  ) {}

  findPlan(type: string, handler: string, method: string, path: string): Plan {
    const known = this.made.get(`${type}.${handler}`);
    if (known) return known;
    const plan = this.plans.add({
      type: makeStandInClass(this.module, type, handler),
      handler,
      transport: graphqlTransport,
      entries: [{ handler, method, path }],
    });
    this.made.set(plan.name, plan);
    if (!plan.declared) this.unlogged.push(plan.name);
    return plan;
  }

  warn(): void {
    if (this.unlogged.length === 0) return;
    new Logger('Authz').warn(
      `No resolver method declares ${this.unlogged.splice(0).join(', ')}. Write one for each (for an entity, a @ResolveReference()), ` +
        `or declare for them all with endpoints: [{ controller: GraphQLModule, use: [Authenticated()] }].`,
    );
  }
}

/** A class to hang a plan on. It extends `GraphQLModule`, so the `endpoints` option can declare for it. */
function makeStandInClass(module: Type, name: string, handler: string): Type {
  const type = Object.defineProperty(class extends module {}, 'name', { value: name });
  Object.defineProperty(type.prototype, handler, { value: () => undefined });
  return type;
}

/**
 * Resolves each reference of `_entities` in a call of its own. Together they would share the `info`
 * that holds a call's state, and one of an unknown type would leave the denials of those before
 * it as unhandled rejections, with which any caller could end the process.
 */
function separateReferences(resolve: Resolve): Resolve {
  return (...all) => {
    const [source, args, context] = all;
    const info = readInfo(all);
    const { representations } = args as { representations: unknown[] };
    return representations.map(async (reference, index) => {
      const own = { ...info, path: { prev: info.path, key: index } };
      try {
        const entities = await resolve(source, { representations: [reference] }, context, own);
        return await (entities as unknown[])[0];
      } catch (error) {
        return fail(error, own, true);
      }
    });
  };
}
