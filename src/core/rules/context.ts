import type { Call } from '../call.js';
import { isPending, type MaybePromise } from '../maybe-promise.js';
import type { HeldNames } from '../principal/grants.js';
import { type Principal, PrincipalState } from '../principal/principal.js';
import type { Condition } from './condition.js';
import type { RelationRule, ResourceRule, Rule, ThroughRule } from './rule.js';
import type { Target } from './target.js';
import { type Evaluator, unknownFor, type Verdict } from './verdict.js';

/** What the evaluator needs to know of the app. */
export interface AppRules {
  /** It throws for a resource that has no resolver, or a mistake. */
  findType(resource: string, call: Call | undefined): MaybePromise<ResourceRules | undefined>;
  /** Whether a tenant could give a caller this role or permission. */
  couldGrant?(kind: 'role' | 'permission', name: string): boolean;
  /** A check has read `resource` where there is none. It gives whether to refuse the call. */
  onAbsentResource?(place: string, check: string): boolean;
}

/** What the evaluator needs to know of a kind of resource. */
export interface ResourceRules {
  readonly hasTenant: boolean;
  /** Whether a database can tell what an object in hand does not. */
  readonly hasSource: boolean;
  action(name: string): Evaluator;
  relates(rule: RelationRule, context: Context, object: unknown): MaybePromise<Verdict>;
  /** The rows of a tenant. */
  tenantCondition(tenant: string | undefined): Condition;
  /** Asks the database. */
  matching(objects: readonly object[], condition: Condition): Promise<boolean[]>;
}

/** Who asks, and where. All the rules of one call share it. */
export class Evaluation {
  /** The answers of the checks that have run, by their object. */
  checks: Map<unknown, Map<unknown, MaybePromise<unknown>>> | undefined;
  /** At an endpoint that names several objects: the one that a part of its rule names. */
  findTarget: ((rule: ResourceRule) => Target) | undefined;
  /** With no call to look at, only these kinds of test are decided. All others stay open. */
  decidedKinds: readonly Rule['kind'][] | undefined;
  #steps: Steps | undefined;
  #now: Date | undefined;
  /** The request-scoped ones, which are made once a call. */
  #types: Map<string, MaybePromise<ResourceRules | undefined>> | undefined;

  constructor(
    readonly app: AppRules,
    /** The endpoint or the method that asks, for errors. */
    readonly place: string,
    readonly caller: Principal | PrincipalState | undefined,
    /** What a check gets. */
    readonly call?: Call,
    /** The tenant that the call names, of which the caller need not be a member. */
    readonly tenant = caller?.tenant ?? stateOf(caller)?.facts.outsiderOf,
  ) {}

  get isMember(): boolean {
    return this.caller !== undefined && (this.caller.tenant ?? undefined) === this.tenant;
  }

  get now(): Date {
    return (this.#now ??= new Date());
  }

  get steps(): Steps {
    return (this.#steps ??= new Steps());
  }

  findType(resource: string): MaybePromise<ResourceRules | undefined> {
    const type =
      this.#types?.get(resource) ??
      this.app.findType(resource, this.call ?? stateOf(this.caller)?.facts.call);
    if (isPending(type)) (this.#types ??= new Map()).set(resource, type);
    return type;
  }

  /** A handler has run, and may have changed any object, and written a later time into one. */
  forgetObjects(): void {
    this.#steps = this.#now = undefined;
    for (const object of this.checks?.keys() ?? [])
      if (typeof object === 'object') this.checks?.delete(object);
  }

  contextFor(target: Target | undefined, asks: Context['asks'] = 'object'): Context {
    return {
      evaluation: this,
      caller: this.caller,
      grants: this.caller,
      target,
      asks,
      isNegated: false,
      isClosed: !this.isMember,
      isForeign: false,
      isPlatform: false,
      steps: undefined,
    };
  }
}

/** Where in a rule the evaluator stands. */
export interface Context {
  readonly evaluation: Evaluation;
  /** `undefined` also for a non-member inside `anyone`. */
  readonly caller: Principal | PrincipalState | undefined;
  /** The roles and permissions that count here. */
  readonly grants: HeldNames | undefined;
  /** `undefined` where an endpoint names several objects. */
  readonly target: Target | undefined;
  /**
   * `endpoint`: `self` reads the call's parameters. `query`: a part that no query can express is an
   * error, and not just unknown. `data`: the same, and no function of the app runs.
   */
  readonly asks: 'endpoint' | 'object' | 'query' | 'data';
  /** The question is whether the rule is known not to hold. So what is unknown fails either way. */
  readonly isNegated: boolean;
  /** No test can hold here, until `anyone` or `platform` opens the branch. */
  readonly isClosed: boolean;
  /** The object may be another tenant's, so only `platform` opens a branch. */
  readonly isForeign: boolean;
  readonly isPlatform: boolean;
  /** The `through` steps that led here. */
  readonly steps: Steps | undefined;
}

/** One path of `through` steps. It keeps its verdicts, so that cyclic data is not walked again and again. */
export class Steps {
  readonly verdicts: Map<unknown, MaybePromise<Verdict>>[] = [];
  private readonly next = new Map<Rule, Steps>();

  constructor(
    private readonly last?: ThroughRule,
    private readonly before?: Steps,
  ) {}

  count(rule: Rule): number {
    return Number(this.last === rule) + (this.before?.count(rule) ?? 0);
  }

  /** For a function, where the last step led to an id or a reference. */
  unloaded(rule: Rule): Verdict {
    return unknownFor(rule, `'${String(this.last?.field)}' holds no loaded object`);
  }

  after(rule: ThroughRule): Steps {
    const steps = this.next.get(rule) ?? new Steps(rule, this);
    this.next.set(rule, steps);
    return steps;
  }
}

/** The principal for the app's own functions. Only asking for it makes the copy. */
export function principalIn({ caller, grants }: Context): Principal | undefined {
  const principal = caller instanceof PrincipalState ? caller.principal : caller;
  return principal && grants !== caller ? { ...principal, ...grants } : principal;
}

function stateOf(caller: Context['caller']): PrincipalState | undefined {
  return caller instanceof PrincipalState ? caller : PrincipalState.fromPrincipal(caller);
}
