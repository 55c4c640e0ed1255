import type { Type } from '@nestjs/common';
import { listMethods } from '../../nest/internals/app-classes.js';
import { GRAPHQL_KEYS } from '../../nest/internals/keys.js';
import { unknownVersion } from '../../nest/internals/versions.js';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import type { Plans } from '../../nest/plans/plans.js';
import { withDenialLimit } from './denial-limit.js';
import { type FieldChecks, withOwnInfo } from './field-checks.js';
import { graphqlTransport, listResolvers, ROOT_TYPES } from './graphql.transport.js';
import { findRivalResolvers } from './schema-problems.js';
import type { DeclaredField, Field, Resolve } from './schema.js';

/** `ResolversExplorerService`, which turns the methods of one provider into resolvers. */
export interface Explorer {
  filterResolvers(driver: unknown, provider: { instance: object }, module: unknown): unknown;
  registerFieldMiddlewareIfExists?(resolve: Resolve, ...rest: unknown[]): Resolve;
}

/** A method that Nest has made the resolver of a field. */
interface Bound {
  readonly type: string;
  readonly name: string;
  readonly methodName: string;
  readonly callback: Resolve | Field;
}

/** Puts its check before each resolver that Nest makes of a method, and keeps which field is whose. */
export class BoundMethods {
  /** By `Type.field`, the fields whose method says who may call them. */
  readonly declared = new Map<string, DeclaredField>();
  /** The resolvers that begin with the check of a plan. */
  readonly checked = new WeakMap<Resolve, Plan>();
  wereExplored = false;
  /** By `Type.field`, the plans of its methods. */
  readonly plansByField = new Map<string, readonly Plan[]>();
  private readonly withoutMiddleware = new WeakMap<Resolve, Resolve>();

  /** @param guardsFields Whether Nest runs the global guards on field resolvers. */
  constructor(
    explorer: Explorer,
    private readonly guardsFields: boolean,
    private readonly plans: Plans,
    private readonly checks: FieldChecks,
  ) {
    const explore = explorer.filterResolvers.bind(explorer);
    explorer.filterResolvers = (driver, provider, module) => {
      this.wereExplored = true;
      return (explore(driver, provider, module) as Bound[] | undefined)?.map((bound) => ({
        ...bound,
        callback: this.register(provider.instance.constructor as Type, bound),
      }));
    };
    const addMiddleware = explorer.registerFieldMiddlewareIfExists?.bind(explorer);
    if (!addMiddleware) return;
    explorer.registerFieldMiddlewareIfExists = (resolve, ...rest) => {
      const whole = addMiddleware(resolve, ...rest);
      this.withoutMiddleware.set(whole, resolve);
      return whole;
    };
  }

  get problems(): string[] {
    return [...this.plansByField].flatMap(([path, plans]) => findRivalResolvers(path, plans));
  }

  /** Notes which field a method resolves, and gives its resolver with the checks. */
  private register(type: Type, bound: Bound): Resolve | Field {
    if (!hasKnownShape(bound))
      throw unknownVersion('@nestjs/graphql', `Nest binds ${type.name} in an unknown form`);
    const plan = this.findPlan(type, bound.methodName);
    const path = `${bound.type}.${bound.name}`;
    this.plansByField.set(path, [...(this.plansByField.get(path) ?? []), plan]);
    if (plan.mode !== 'covered')
      this.declared.set(path, { plan, guardedCall: this.findGuardedCall(bound) });
    const guarded = this.addChecks(plan, bound);
    const resolvers =
      typeof guarded === 'function' ? [guarded] : [guarded.subscribe, guarded.resolve];
    for (const resolve of resolvers) {
      // graphql-tools binds each resolver to its map, and the copy would pass for someone else's wrapper.
      if (resolve) this.checked.set(Object.assign(resolve, { bind: () => resolve }), plan);
    }
    return guarded;
  }

  private addChecks(plan: Plan, bound: Bound): Resolve | Field {
    const { name, callback } = bound;
    const hasNoRule = isUnguarded(plan) || (plan.mode === 'covered' && plan.uses.length === 0);
    if (hasNoRule && !plan.changes) return callback;
    if (typeof callback !== 'function') return this.checks.guardSubscription(plan, callback);
    if (name === '__resolveType') return withOwnInfo(this.checks.withGuards(plan, callback));
    const guardedCall = this.findGuardedCall(bound);
    const isRoot = plan.entries[0]?.method === bound.type.toLowerCase();
    const isGuardedByNest = guardedCall === callback && (isRoot || plan.mode === 'covered');
    if (isGuardedByNest) {
      const resolve = plan.list ? this.checks.withListCheck(plan, callback) : callback;
      return isRoot ? withDenialLimit(resolve) : resolve;
    }
    // Where Nest runs the guards on a field, it does so after the field's middleware.
    const check = (method: Resolve): Resolve => {
      const resolve = plan.list ? this.checks.withListCheck(plan, method) : method;
      return this.guardsFields || guardedCall
        ? this.checks.withGuardsFirst(plan, resolve, guardedCall)
        : this.checks.withGuards(plan, resolve);
    };
    const checked = check(callback);
    // Nest may build the resolver anew from its parts, so the method among them gets the check too.
    const { composition } = GRAPHQL_KEYS;
    const parts = Reflect.getMetadata(composition, callback) as { resolve: Resolve } | undefined;
    if (parts)
      Reflect.defineMetadata(composition, { ...parts, resolve: check(parts.resolve) }, checked);
    return checked;
  }

  /** Nest's call of the method, if that begins with the global guards. */
  private findGuardedCall({ type, methodName, callback }: Bound): Resolve | undefined {
    if (typeof callback !== 'function' || methodName === '__resolveType') return undefined;
    if (ROOT_TYPES.includes(type)) return this.withoutMiddleware.get(callback) ?? callback;
    return this.guardsFields ? this.withoutMiddleware.get(callback) : undefined;
  }

  private findPlan(type: Type, handler: string): Plan {
    const transport = graphqlTransport;
    const plan = this.plans
      .of(type)
      .find((one) => one.handler === handler && one.transport === transport);
    if (plan) return plan;
    // A factory may have made the provider since the classes were read.
    const appClass = { type, isController: false, methods: listMethods(type), modulePath: '' };
    const entries = listResolvers(appClass).filter((entry) => entry.handler === handler);
    if (entries.length > 0) return this.plans.add({ type, handler, transport, entries });
    throw unknownVersion('@nestjs/graphql', `Nest marks ${type.name}.${handler} in an unknown way`);
  }
}

function hasKnownShape({ type, name, methodName, callback }: Partial<Bound>): boolean {
  const entry = typeof callback === 'object' ? callback.subscribe : callback;
  return (
    typeof entry === 'function' && [type, name, methodName].every((one) => typeof one === 'string')
  );
}
