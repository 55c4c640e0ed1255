import type { Type } from '@nestjs/common';
import { listMethods } from '../../nest/internals/app-classes.js';
import { GRAPHQL_KEYS } from '../../nest/internals/keys.js';
import { unknownVersion } from '../../nest/internals/versions.js';
import { isUnguarded, type Plan } from '../../nest/plans/plan.js';
import type { Plans } from '../../nest/plans/plans.js';
import { type FieldChecks, withOwnInfo } from './field-checks.js';
import { resolversOf, ROOT_TYPES } from './graphql.entries.js';
import { graphqlTransport } from './graphql.transport.js';
import { rivalProblems } from './schema-problems.js';
import type { Claim, Field, Resolve } from './schema.js';

/** `ResolversExplorerService`, which turns the methods of one provider into resolvers. */
export interface Explorer {
  filterResolvers(driver: unknown, provider: { instance: object }, module: unknown): unknown;
  registerFieldMiddlewareIfExists?(resolve: Resolve, ...rest: unknown[]): Resolve;
}

interface Bound {
  readonly type: string;
  readonly name: string;
  readonly methodName: string;
  readonly callback: Resolve | Field;
}

/** Puts its check before each resolver that Nest makes of a method, and keeps which field is whose. */
export class BoundMethods {
  readonly claimed = new Map<string, Claim>();
  /** The resolvers that begin with the check of a plan. */
  readonly checked = new WeakMap<Resolve, Plan>();
  wereExplored = false;
  private readonly rivals = new Map<string, Plan[]>();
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
        callback: this.claim(provider.instance.constructor as Type, bound),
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

  /** By `Type.field`, the plans of its methods. */
  get plansByField(): ReadonlyMap<string, readonly Plan[]> {
    return this.rivals;
  }

  get problems(): string[] {
    return [...this.rivals].flatMap(([path, plans]) => rivalProblems(path, plans));
  }

  private claim(type: Type, bound: Bound): Resolve | Field {
    if (!isSound(bound))
      throw unknownVersion('@nestjs/graphql', `Nest binds ${type.name} in an unknown form`);
    const plan = this.planOf(type, bound.methodName);
    const path = `${bound.type}.${bound.name}`;
    this.rivals.set(path, [...(this.rivals.get(path) ?? []), plan]);
    if (plan.mode !== 'covered') this.claimed.set(path, { plan, nests: this.nestsOf(bound) });
    const enforced = this.enforced(plan, bound);
    const resolvers =
      typeof enforced === 'function' ? [enforced] : [enforced.subscribe, enforced.resolve];
    for (const resolve of resolvers) {
      // graphql-tools binds each resolver to its map, and the copy would pass for someone else's wrapper.
      if (resolve) this.checked.set(Object.assign(resolve, { bind: () => resolve }), plan);
    }
    return enforced;
  }

  private enforced(plan: Plan, bound: Bound): Resolve | Field {
    const { name, callback } = bound;
    const hasNoRule = isUnguarded(plan) || (plan.mode === 'covered' && plan.uses.length === 0);
    if (hasNoRule && !plan.changes) return callback;
    if (typeof callback !== 'function') return this.checks.subscription(plan, callback);
    if (name === '__resolveType') return withOwnInfo(this.checks.guarded(plan, callback));
    const nests = this.nestsOf(bound);
    const isRoot = plan.entries[0]?.method === bound.type.toLowerCase();
    if (nests === callback && (isRoot || plan.mode === 'covered'))
      return plan.list ? this.checks.listing(plan, callback) : callback;
    // Where Nest runs the guards on a field, it does so after the field's middleware.
    const check = (method: Resolve): Resolve => {
      const resolve = plan.list ? this.checks.listing(plan, method) : method;
      return this.guardsFields || nests
        ? this.checks.early(plan, resolve, nests)
        : this.checks.guarded(plan, resolve);
    };
    const checked = check(callback);
    const parts = Reflect.getMetadata(GRAPHQL_KEYS.composition, callback) as
      { resolve: Resolve } | undefined;
    if (parts)
      Reflect.defineMetadata(
        GRAPHQL_KEYS.composition,
        { ...parts, resolve: check(parts.resolve) },
        checked,
      );
    return checked;
  }

  /** Nest's call of the method, if that begins with the global guards. */
  private nestsOf({ type, methodName, callback }: Bound): Resolve | undefined {
    if (typeof callback !== 'function' || methodName === '__resolveType') return undefined;
    if (ROOT_TYPES.includes(type)) return this.withoutMiddleware.get(callback) ?? callback;
    return this.guardsFields ? this.withoutMiddleware.get(callback) : undefined;
  }

  private planOf(type: Type, handler: string): Plan {
    const transport = graphqlTransport;
    const plan = this.plans
      .of(type)
      .find((one) => one.handler === handler && one.transport === transport);
    if (plan) return plan;
    // A factory may have made the provider since the classes were read.
    const appClass = { type, isController: false, methods: listMethods(type), modulePath: '' };
    const entries = resolversOf(appClass).filter((entry) => entry.handler === handler);
    if (entries.length > 0) return this.plans.add({ type, handler, transport, entries });
    throw unknownVersion('@nestjs/graphql', `Nest marks ${type.name}.${handler} in an unknown way`);
  }
}

function isSound({ type, name, methodName, callback }: Partial<Bound>): boolean {
  const entry = typeof callback === 'object' ? callback.subscribe : callback;
  return (
    typeof entry === 'function' && [type, name, methodName].every((one) => typeof one === 'string')
  );
}
