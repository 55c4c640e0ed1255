import type { Call } from '../call.js';
import { andThen, isPending, type MaybePromise } from '../maybe-promise.js';
import type { LateValue } from '../policies/field-relations.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { HeldNames } from '../principal/grants.js';
import { type Principal, PrincipalState } from '../principal/principal.js';
import { type Condition, meets } from './condition.js';
import type { RowShape } from './row-shape.js';
import {
  type ActionFinder,
  type GroupRule,
  leavesLoop,
  type ResourceRule,
  type Rule,
  type ThroughRule,
} from './rule.js';
import { dependsOn, unknownFor, type Verdict } from './verdict.js';

/** What the evaluator needs to know of the app. Only a trial, as `simplify` makes, may lack a type. */
export interface AppRules<Type extends ResourceType | undefined = ResourceType> {
  /** It throws for a resource that has no resolver, or a mistake. */
  findType(resource: string, call: Call | undefined): MaybePromise<Type>;
  /** The rule of an action, as start-up saw it. With it, a loop that another leads to is decided once. */
  readonly findAction?: ActionFinder;
  /** Whether a tenant could give a caller this role or permission. */
  couldGrant?(kind: 'role' | 'permission', name: string): boolean;
  /** A check has read `resource` where there is none. It gives whether to refuse the call. */
  onAbsentResource?(place: string, check: string): boolean;
}

/** The rows of one relation, for the contexts that are like this one. */
interface LongCondition {
  readonly relation: object;
  readonly context: Context;
  readonly rows: Condition;
  readonly lacked: LateValue | undefined;
}

/** What a relation that is a function said of one object. */
interface RelationAnswer {
  readonly relation: object;
  readonly object: unknown;
  readonly standing: Standing;
  readonly answer: MaybePromise<unknown>;
}

/** Who asks, and where. All the rules of one call share it. */
export class Evaluation<Type extends ResourceType | undefined = ResourceType> {
  /** The answers of the checks that have run, by their object. */
  checks: Map<unknown, Map<unknown, MaybePromise<unknown>>> | undefined;
  /** At an endpoint that names several objects: finds the one that a part of its rule names. */
  findTarget: ((rule: ResourceRule) => Target) | undefined;
  /** Set in a trial: only these kinds of test are decided, and all others stay undecided. */
  decidedKinds: readonly Rule['kind'][] | undefined;
  /** The conditions that were made from a long list of the caller's, so that each is made once. */
  longConditions: LongCondition[] | undefined;
  /** The first few, so that a denial is explained without calling the app's functions again. */
  answers: RelationAnswer[] | undefined;
  /** Set for a question such as `explain`, which follows each part of a rule. It compiles the actions that the rule names. */
  compile: ((rule: Rule) => Evaluator) | undefined;
  /** While the rule of a written field is decided: those of its `after` parts that the changes pass. */
  passedAfterParts: ReadonlySet<Rule> | undefined;
  /** Set once the handler of a write has run. The related rows that it loaded may be out of date. */
  mayHaveWritten = false;
  #steps: Steps | undefined;
  #now: Date | undefined;
  /** The request-scoped ones, which are made once a call. */
  #types: Map<string, MaybePromise<Type>> | undefined;

  constructor(
    readonly app: AppRules<Type>,
    /** The endpoint or the method that asks, for errors. */
    readonly place: string,
    readonly caller: Principal | PrincipalState | undefined,
    /** What a check gets. */
    readonly call?: Call,
    /** The tenant that the call names, of which the caller need not be a member. */
    readonly tenant = caller?.tenant ?? findState(caller)?.facts.outsiderOf,
  ) {}

  /** Whether the caller is signed in and belongs to the call's tenant, if it names one. */
  get isMember(): boolean {
    return this.caller !== undefined && (this.caller.tenant ?? undefined) === this.tenant;
  }

  /** Whether the rule is only tried out, with no call and no object, to see what it could allow. */
  get isTrial(): boolean {
    return this.decidedKinds !== undefined;
  }

  get now(): Date {
    return (this.#now ??= new Date());
  }

  get steps(): Steps {
    return (this.#steps ??= new Steps());
  }

  findType(resource: string): MaybePromise<Type> {
    const type =
      this.#types?.get(resource) ??
      this.app.findType(resource, this.call ?? findState(this.caller)?.facts.call);
    if (isPending(type)) (this.#types ??= new Map()).set(resource, type);
    return type;
  }

  /** Drops what was learned about objects. A handler may have changed any, and written a later time into one. */
  forgetObjects(): void {
    this.#steps = this.#now = this.longConditions = this.answers = undefined;
    for (const object of this.checks?.keys() ?? [])
      if (typeof object === 'object') this.checks?.delete(object);
  }

  /** Gives an evaluation that decides anew, at the same time and with the answers that the app's functions gave. */
  repeatWith(compile: (rule: Rule) => Evaluator): Evaluation<Type> {
    const { app, place, caller, call, tenant, checks, answers, findTarget } = this;
    const again = new Evaluation(app, place, caller, call, tenant);
    again.#now = this.#now;
    again.#types = this.#types;
    return Object.assign(again, { checks, answers, findTarget, compile });
  }

  /** Gives the evaluation for another caller, at the same time and with the same policies. */
  forCaller(caller: Principal | undefined): Evaluation<Type> {
    const other = new Evaluation(this.app, this.place, caller);
    other.#now = this.now;
    other.#types = this.#types ??= new Map();
    return other;
  }

  /** Makes the context in which a whole rule begins. */
  contextFor(target: Target | undefined, question: Question = 'object'): Context {
    return {
      evaluation: this,
      caller: this.caller,
      grants: this.caller,
      target,
      question,
      standing: this.isMember ? 'admitted' : 'outsider',
      isNegated: false,
      steps: undefined,
    };
  }
}

/**
 * How the caller stands to the tenant, in one branch of a rule.
 *
 * - `admitted`: every test counts, on the tenant's own objects. A member begins here.
 * - `outsider`: no test can hold. An anonymous caller or a non-member begins here. `anyone` leads
 *   to `admitted`, as nobody in particular.
 * - `otherTenant`: no test can hold, since the object may be another tenant's. `withinTenant` leads
 *   here, and `anyone` does not lead out.
 * - `platform`: every test counts, on any tenant's objects, with the caller's own grants alone.
 *   `platform` leads here from each of the others.
 */
export type Standing = 'admitted' | 'outsider' | 'otherTenant' | 'platform';

/**
 * What the evaluator is asked.
 *
 * - `endpoint`: whether a call may go on. `self` reads the call's parameters.
 * - `object`: whether the rule holds for one object. `self` reads a field of it.
 * - `query`: for which rows it holds. A part that no query can express stays undecided, and says why.
 * - `dataOnly`: as `query`, and no function of the app runs.
 */
export type Question = 'endpoint' | 'object' | 'query' | 'dataOnly';

/** Where in a rule the evaluator stands. */
export interface Context {
  readonly evaluation: Evaluation<ResourceType | undefined>;
  /** `undefined` also for a non-member inside `anyone`. */
  readonly caller: Principal | PrincipalState | undefined;
  /** The roles and permissions that count here. */
  readonly grants: HeldNames | undefined;
  /** `undefined` where an endpoint names several objects. */
  readonly target: Target | undefined;
  readonly question: Question;
  readonly standing: Standing;
  /** Under `not`: the verdict tells whether the rule is known not to hold. So what is unknown fails either way. */
  readonly isNegated: boolean;
  /** The `through` steps that led here. */
  readonly steps: Steps | undefined;
}

/** A compiled rule. */
export type Evaluator = (context: Context) => MaybePromise<Verdict>;

/** A compiled part of a rule that is about one object. */
export type TargetEvaluator = (context: Context, target: Target) => MaybePromise<Verdict>;

export function evaluatePart(part: Evaluator, context: Context): MaybePromise<Verdict> {
  return part(context);
}

/** Whether a test can hold here. Elsewhere only an `anyone` or a `platform` further in can let the caller pass. */
export function testsCount({ standing }: Context): boolean {
  return standing === 'admitted' || standing === 'platform';
}

/** Whether the branch runs without the tenant test, because only what is inside `platform` can hold in it. */
export function crossesTenants({ standing }: Context): boolean {
  return standing === 'platform' || standing === 'otherTenant';
}

/** Gives the way to combine a group here. An `anyOf` is known not to hold when all its parts are, and an `allOf` when any is. */
export function groupIn({ isNegated }: Context, kind: GroupRule['kind']): GroupRule['kind'] {
  if (!isNegated) return kind;
  return kind === 'anyOf' ? 'allOf' : 'anyOf';
}

/** Makes the verdict of a function of the row, where there is no row to give it. */
export function inexpressible(rule: Rule, { question }: Context, why: string): Verdict {
  const asksForRows = question === 'query' || question === 'dataOnly';
  return asksForRows ? dependsOn(rule, why) : unknownFor(rule, why);
}

/** Gives the principal for the app's own functions. Only asking for it makes the copy. */
export function principalIn({ caller, grants }: Context): Principal | undefined {
  const principal = caller instanceof PrincipalState ? caller.principal : caller;
  return principal && grants !== caller ? { ...principal, ...grants } : principal;
}

function findState(caller: Context['caller']): PrincipalState | undefined {
  return caller instanceof PrincipalState ? caller : PrincipalState.fromPrincipal(caller);
}

/** Stands for the object where the question is which rows would pass. */
export const ANY_ROW = Symbol('any row');
/** Stands for the object where none is in question, as at a route that names no resource. */
export const NO_OBJECT = Symbol('no object');

/** Stands for the tenant test in a reason. */
export const IN_TENANT: Rule = { kind: 'is', names: ['an object of the tenant'] };

/** The object that a rule is decided on. It is loaded when a part of the rule first needs it. */
export class Target {
  /** Until then, no answer can depend on whether the object exists. */
  wasRead = false;
  /** Once it was read: whether it is there, and the tenant's own. */
  tenantVerdict: Verdict = true;
  /** Its source loads it for this decision, so it does not differ from the stored row. */
  isAsStored = false;

  constructor(
    readonly type: ResourceType | undefined,
    public object: unknown,
    private readonly load?: () => MaybePromise<unknown>,
    /** Whether a database will be asked about what stays undecided. */
    readonly canAsk = type?.hasSource ?? false,
    /** For a related object: how the source that will be asked describes it. */
    private readonly relatedShape?: RowShape,
  ) {}

  /** With a source: which of the object's values can be believed. */
  get shape(): RowShape | undefined {
    return this.canAsk ? (this.relatedShape ?? this.type?.shape) : undefined;
  }

  /** Known, once it was read, to be there and the tenant's own. */
  get isInTenant(): boolean {
    return this.wasRead && this.tenantVerdict === true;
  }

  /** Gives the object, or `undefined` for one that is missing or, outside `platform`, another tenant's. */
  read(context: Context): MaybePromise<unknown> {
    if (this.wasRead) {
      const verdict = this.tenantVerdict;
      // Where its tenant is undecided, `withinTenant` leaves the whole rule undecided too.
      const mayBeInTenant = verdict === true || verdict.undecided !== undefined;
      // Under `otherTenant` only `through` reads, on its way to a `platform`.
      return mayBeInTenant || crossesTenants(context) ? this.object : undefined;
    }
    // Parts run one after another, so no load is under way twice.
    const found = this.load ? this.load() : this.object;
    return isPending(found)
      ? andThen(found, (loaded) => this.keep(loaded, context))
      : this.keep(found, context);
  }

  /** Keeps what was loaded, and tests its tenant. */
  private keep(found: unknown, context: Context): unknown {
    const { tenant, isTrial } = context.evaluation;
    this.wasRead = true;
    this.object = found ?? undefined;
    if (this.object === undefined) this.tenantVerdict = { rule: IN_TENANT };
    // A trial has no tenant to compare, and any row may be the caller's.
    else if (this.type?.hasTenant && !isTrial)
      this.tenantVerdict = this.meets(IN_TENANT, this.type.tenantCondition(tenant));
    return this.read(context);
  }

  /** Reads the object, and tells whether it is there and the tenant's own. */
  inTenant(context: Context): MaybePromise<Verdict> {
    return andThen(this.read(context), () => this.tenantVerdict);
  }

  /** Decides a rule that comes to this condition. What the object does not tell stays undecided, if there is a database to ask. */
  meets(rule: Rule, condition: Condition): Verdict {
    const { object } = this;
    if (object === ANY_ROW) return dependsOn(rule, condition);
    const { shape } = this;
    const truth = meets(object, condition, undefined, shape);
    if (truth) return true;
    if (truth === undefined && this.canAsk) return dependsOn(rule, condition);
    const explain = (notes: string[]): unknown => meets(object, condition, notes, shape);
    return { rule, explain, lacksData: truth === undefined };
  }

  /** Decides one part of a rule on this object, where each part has its own. The database is asked at once. */
  decidePart(context: Context, decide: TargetEvaluator): MaybePromise<Verdict> {
    const decided = decide({ ...context, target: this }, this);
    return andThen(decided, (verdict) => this.askSource(verdict));
  }

  /** Asks the database what is undecided. What it cannot be asked fails. */
  askSource(verdict: Verdict): MaybePromise<Verdict> {
    if (verdict === true || !verdict.undecided || this.object === ANY_ROW) return verdict;
    const { undecided, ...failed } = verdict;
    if (!this.type?.hasSource || typeof undecided.condition === 'string') return failed;
    const truth = this.type.ask(this.object as object, undecided.condition, this.isAsStored);
    return truth.then((holds) => (holds === true ? true : failed));
  }
}

/** By object. */
type KeptVerdicts = Map<unknown, MaybePromise<Verdict>>;

/** One path of `through` steps. It keeps its verdicts, so that cyclic data is not walked again and again. */
export class Steps {
  private readonly kept: { context: Context; verdicts: KeptVerdicts }[] = [];
  private readonly next = new Map<Rule, Steps>();

  /** How often the path has taken its last step. */
  private readonly times: number;
  private readonly hasDepth: boolean;

  constructor(
    private readonly last?: ThroughRule,
    private readonly before?: Steps,
  ) {
    this.times = last && before ? before.count(last) + 1 : 0;
    this.hasDepth = last?.depth !== undefined || before?.hasDepth === true;
  }

  /** Counts how often the path has taken this step. */
  count(rule: Rule): number {
    return this.last === rule ? this.times : (this.before?.count(rule) ?? 0);
  }

  /** Whether the path has gone round a loop that this step leaves for good. */
  isLeftBy(rule: ThroughRule, findAction: ActionFinder | undefined): boolean {
    if (!this.hasDepth || !this.last || !findAction) return false;
    return leavesLoop(this.last, rule, findAction);
  }

  /** Gives the path that is one step longer. */
  after(rule: ThroughRule): Steps {
    const steps = this.next.get(rule) ?? new Steps(rule, this);
    this.next.set(rule, steps);
    return steps;
  }

  /** Gives the verdicts that were reached at the end of this path in contexts like this one. */
  verdictsFor(context: Context): KeptVerdicts {
    for (const one of this.kept) if (decideAlike(one.context, context)) return one.verdicts;
    const verdicts: KeptVerdicts = new Map();
    this.kept.push({ context, verdicts });
    return verdicts;
  }

  /** Makes the verdict of a function, where the last step led to an id or a reference. */
  unloaded(rule: Rule): Verdict {
    return unknownFor(rule, `'${String(this.last?.field)}' holds no loaded object`);
  }
}

/** Compares all that a verdict depends on, besides its steps and its object. The grants follow from the caller and the standing. */
function decideAlike(a: Context, b: Context): boolean {
  return (
    a.caller === b.caller &&
    a.standing === b.standing &&
    a.isNegated === b.isNegated &&
    a.question === b.question &&
    a.target?.canAsk === b.target?.canAsk
  );
}
