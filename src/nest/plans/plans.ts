import type { ExecutionContext, Type } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { readStrictLevel, type StrictOption } from '../../core/errors/findings.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { listAppClasses } from '../internals/app-classes.js';
import { findMethodName, markMethods } from '../internals/wrapped-handlers.js';
import {
  type AppClass,
  type Endpoint,
  type Entry,
  type Transport,
  unknownTransport,
} from '../transport.js';
import { type EndpointOverride, EndpointOverrides } from './endpoint-overrides.js';
import { compilePlan, type Plan, type PlanSettings } from './plan.js';
import { areOutdated, chooseStages } from './stages.js';

export interface EndpointOptions {
  /**
   * What becomes of an endpoint that declares nothing. `'error'` (the default) lists it at start-up
   * and never serves it. `'authenticated'` serves it to any signed-in caller, for an app that is migrating.
   */
  undeclared?: 'error' | 'refuse-to-start' | 'authenticated';
  /** Access for classes that the app cannot edit. */
  endpoints?: readonly EndpointOverride[];
}

interface Scanned {
  readonly classes: AppClass[];
  /** By the prototype of their class. */
  readonly plans: Map<object, Plan[]>;
  readonly prefix: string;
  all?: readonly Plan[];
  /** The registry's revision to which the stages were last held. */
  revision?: object;
}

/** The plans of all endpoints. They are made on first use: a hybrid app takes messages before any start-up hook. */
export class Plans {
  private readonly settings: PlanSettings;
  /** A method may be inherited by several classes, and serve several kinds of context. */
  private byHandler = new WeakMap<object, { kind: string; type: Type; plan: Plan }[]>();
  private scanned: Scanned | undefined;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly transports: readonly Transport[],
    private readonly config: ApplicationConfig,
    policies: ResourceRegistry,
    options: EndpointOptions & { readonly strict?: StrictOption },
    /** While the module's options have mistakes, no call has a plan. */
    private readonly optionProblems: readonly string[] = [],
  ) {
    this.settings = {
      policies,
      overrides: new EndpointOverrides(options.endpoints),
      undeclared: options.undeclared === 'authenticated' ? 'authenticated' : 'undeclared',
      level: readStrictLevel(options.strict),
    };
    markMethods(listAppClasses(modules));
  }

  get all(): readonly Plan[] {
    const scanned = this.scan();
    return (scanned.all ??= [...scanned.plans.values()].flat());
  }

  get classes(): readonly AppClass[] {
    return this.scan().classes;
  }

  get overrideProblems(): string[] {
    return this.settings.overrides.problems(this.classes);
  }

  of(type: Type): readonly Plan[] {
    return this.scan().plans.get(type.prototype as object) ?? [];
  }

  /** Adds an endpoint that only a running app can know of. */
  add(endpoint: Endpoint): Plan {
    const plan = compilePlan(endpoint, this.settings);
    const scanned = this.scan();
    scanned.plans.set(endpoint.type.prototype as object, [...this.of(endpoint.type), plan]);
    scanned.all = undefined;
    return plan;
  }

  isDeclared(endpoint: Endpoint): boolean {
    return compilePlan(endpoint, this.settings).declared;
  }

  /** The plan of a call. It throws for an endpoint with a mistake in its declarations. */
  for(context: ExecutionContext): Plan {
    const kind = context.getType();
    const type = context.getClass();
    const callback = context.getHandler();
    const kept = this.byHandler.get(callback) ?? [];
    for (const one of kept) if (one.type === type && one.kind === kind) return one.plan;

    if (this.optionProblems.length > 0) throw new AuthzConfigurationError(this.optionProblems);
    const plan = this.find(kind, type, callback);
    if (plan.problems.length > 0) {
      throw new AuthzConfigurationError(plan.problems.map((problem) => `${plan.name}: ${problem}`));
    }
    this.byHandler.set(callback, [...kept, { kind, type, plan }]);
    return plan;
  }

  private find(kind: string, type: Type, callback: { readonly name: string }): Plan {
    const plans = this.of(type).filter(({ transport }) => transport.type === kind);
    // A gateway has a plan for its connection, whether or not it has such a method.
    const handler =
      findMethodName(type, callback) ??
      plans.find((plan) => plan.handler === callback.name && !(plan.handler in type.prototype))
        ?.handler;
    if (handler === undefined) {
      // Falling back on the class would serve the call under a rule that may be looser than its own.
      throw new AuthzConfigurationError([
        `${type.name}: cannot tell which method the handler '${callback.name}' is. A wrapper must keep the method's metadata or its name.`,
      ]);
    }
    const plan = plans.find((candidate) => candidate.handler === handler);
    const transport =
      this.transports.find((candidate) => candidate.type === kind && !candidate.entriesOnly) ??
      unknownTransport(kind);
    return plan ?? compilePlan({ type, handler, transport, entries: [] }, this.settings);
  }

  private scan(): Scanned {
    // A parameter of the global prefix may be the id of a resource, and an app may set it late.
    const prefix = this.config.getGlobalPrefix();
    if (this.scanned?.prefix === prefix) return this.updateStages(this.scanned);
    this.byHandler = new WeakMap();
    const classes = listAppClasses(this.modules);
    const plans = this.scanned?.plans ?? new Map<object, Plan[]>();
    for (const [type, mounts] of groupBy(classes, (appClass) => appClass.type)) {
      const earlier = plans.get(type.prototype as object);
      const own: Plan[] = [];
      for (const transport of this.transports) {
        if (earlier && !transport.hasRoutes) {
          own.push(...earlier.filter((plan) => plan.transport === transport));
          continue;
        }
        const found: Entry[] = [];
        for (const appClass of mounts) found.push(...transport.entries(appClass, this.config));
        for (const [handler, entries] of groupBy(found, (entry) => entry.handler))
          own.push(compilePlan({ type, handler, transport, entries }, this.settings));
      }
      plans.set(type.prototype as object, own);
    }
    return (this.scanned = { classes, plans, prefix });
  }

  /** A plan may be older than its policy's field lists: it was asked for before Nest made the policy, or before its `onModuleInit`. */
  private updateStages(scanned: Scanned): Scanned {
    const { policies } = this.settings;
    if (scanned.revision === policies.revision) return scanned;
    scanned.revision = policies.revision;
    for (const plan of [...scanned.plans.values()].flat()) {
      if (areOutdated(plan.stages, plan, policies))
        Object.assign(plan, { stages: chooseStages(plan, plan, plan, this.settings) });
    }
    return scanned;
  }
}

function groupBy<Item, Key>(items: readonly Item[], toKey: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const group = groups.get(toKey(item));
    if (group) group.push(item);
    else groups.set(toKey(item), [item]);
  }
  return groups;
}
