// Finds the objects that a call names, and loads each at most once.

import { type Call, hasAny, readOneId, toId } from '../../core/call.js';
import { DenialError } from '../../core/errors/denial.js';
import type { Findings } from '../../core/errors/findings.js';
import { UndeclaredRows } from '../../core/fields/undeclared-rows.js';
import {
  andThen,
  firstOtherThan,
  inTurn,
  isPending,
  type MaybePromise,
} from '../../core/maybe-promise.js';
import { ANYONE, refusalFor } from '../../core/policies/decide.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { Tenants } from '../../core/principal/tenants.js';
import {
  describeObject,
  describeObjects,
  findMainPart,
  findProvedTenant,
  type Subject,
} from '../../core/questions/subject.js';
import {
  type AppRules,
  type Context,
  Evaluation,
  NO_OBJECT,
  Target,
} from '../../core/rules/context.js';
import { type ActionFinder, CREATE, type Rule } from '../../core/rules/rule.js';
import { TargetList } from '../../core/rules/target-list.js';
import type { Unmet } from '../../core/rules/verdict.js';
import { toText } from '../../core/values.js';
import type { Locator, NamedResource } from '../plans/named-resources.js';
import type { Plan } from '../plans/plan.js';
import type { CallState } from './call-state.js';
import { hideUnknown, loadList, readIds } from './ids.js';
import { requireChildren } from './parents.js';

/** The objects of a call, in the order of `plan.named.all`. */
export type Targets = readonly Target[];

const NO_TARGET = new Target(undefined, NO_OBJECT);
const NO_TARGETS: Targets = [];

/** Throws the denial for a rule that has failed. */
export function refuseObjects(
  rule: Rule,
  unmet: Unmet,
  context: Context,
  targets: Targets,
): MaybePromise<never> {
  const refusal = andThen(hideUnknown(context.evaluation as Evaluation, targets), () =>
    refusalFor(rule, unmet, context, targets),
  );
  return andThen(refusal, (makeDenial) => {
    throw (makeDenial as () => DenialError)();
  });
}

/** The one evaluation of a call. An anonymous caller stands in the tenant that the call names. */
export function findEvaluation(state: CallState, app: AppAccess): MaybePromise<Evaluation> {
  const { plan, caller, call } = state;
  if (state.evaluation) return state.evaluation;
  if (caller) return (state.evaluation = new Evaluation(app, plan.name, caller, call));
  return andThen(app.tenants?.named(call), (tenant) => {
    state.evaluation = new Evaluation(app, plan.name, undefined, call, toText(tenant));
    return state.evaluation;
  });
}

/** Runs `work` with the call's evaluation and a resource's type, of which either may take a wait. */
export function withType<Result>(
  state: CallState,
  app: AppAccess,
  resource: string,
  work: (evaluation: Evaluation, type: ResourceType) => MaybePromise<Result>,
): MaybePromise<Result> {
  return andThen(findEvaluation(state, app), (evaluation) =>
    andThen(evaluation.findType(resource), (type) => work(evaluation, type)),
  );
}

/** The objects that the endpoint names, none of them loaded yet. */
export function findTargets(state: CallState, evaluation: Evaluation): MaybePromise<Targets> {
  const { all } = state.plan.named;
  if (all.length === 0) return NO_TARGETS;
  if (all.length > 1) return inTurn(all, (one) => findTarget(state, evaluation, one));
  const target = findTarget(state, evaluation, all[0] as NamedResource);
  return isPending(target) ? Promise.all([target]) : [target];
}

function findTarget(
  state: CallState,
  evaluation: Evaluation,
  named: NamedResource,
): MaybePromise<Target> {
  const type = evaluation.findType(named.resource);
  if (!isPending(type)) return makeTarget(state, named, type);
  return type.then((made) => makeTarget(state, named, made));
}

function makeTarget(state: CallState, named: NamedResource, type: ResourceType): Target {
  const load = makeLoader(state, named, type);
  if (named.ids)
    return new TargetList(
      type,
      readIds(state.call, named).length,
      load as () => Promise<unknown[]>,
    );
  const target = new Target(type, undefined, load);
  target.isAsStored = type.loadsFromSource && named.locator !== 'parent';
  return target;
}

/** Where the endpoint's rule starts. With several objects, each part of the rule finds its own. */
export function toContext({ named }: Plan, evaluation: Evaluation, targets: Targets): Context {
  if (targets.length <= 1 && !named.all[0]?.ids)
    return evaluation.contextFor(targets[0] ?? NO_TARGET, 'endpoint');
  evaluation.findTarget = (part) => targets[named.of(part).index] as Target;
  return evaluation.contextFor(undefined, 'endpoint');
}

/** Loads what `@Resource()` gives and the rule did not need. An object of a tenant has been read by now. */
export function loadForHandler(
  { named }: Plan,
  context: Context,
  targets: Targets,
): MaybePromise<void> {
  return firstOtherThan(undefined, named.injected, ({ index }) =>
    andThen(targets[index]?.read(context), () => undefined),
  );
}

/** Loads each object that has parents and that the rule did not need, since loading tests them. */
export function loadChildren(state: CallState, app: AppAccess): MaybePromise<void> {
  return firstOtherThan(undefined, state.plan.parents.children, (child) => {
    const { params } = state.call;
    const namesParent = child.links.some(({ spellings }) => hasAny(params, spellings));
    const namesChild = !child.isImplied || hasAny(params, child.locator as readonly string[]);
    if (!namesParent || !namesChild) return undefined;
    return withType(state, app, child.resource, (_evaluation, type) =>
      andThen(makeLoader(state, child, type)(), () => undefined),
    );
  });
}

/** Loads an object, or the list of `{ ids }`, at most once a call. One that is missing, or another parent's child, is 404. */
export function makeLoader(
  state: CallState,
  named: NamedResource,
  type: ResourceType,
): () => MaybePromise<unknown> {
  const { index, ids } = named;
  const { plan, call, resources } = state;
  return () => {
    const loaded = resources[index];
    if (loaded !== undefined) return loaded;
    const loading = ids ? loadList(state, named, type) : loadOne(state, named, type);
    return andThen(loading, (found) => {
      if (found === null || found === undefined) throw type.notFound();
      const { children } = plan.parents;
      const child = children.length > 0 && children.find((one) => one.index === index);
      if (!child) return (resources[index] = found);
      const checked = requireChildren(
        call,
        child.links,
        type,
        ids ? (found as unknown[]) : [found],
      );
      return andThen(checked, () => (resources[index] = found));
    });
  };
}

function loadOne(
  { call, evaluation }: CallState,
  { resource, locator }: NamedResource,
  type: ResourceType,
): unknown {
  if (locator === 'parent') return call.parent;
  return type.load(readId(call, resource, locator), call, evaluation?.tenant);
}

function readId(call: Call, resource: string, locator: Exclude<Locator, 'parent'>): string {
  const isFunction = typeof locator === 'function';
  const id = isFunction ? toId(locator(call)) : readOneId(call.params, locator);
  if (id !== undefined) return id;
  if (isFunction && /^multipart\//i.test(call.header('content-type') ?? '')) {
    const message = `The id of '${resource}' was not found. A multipart body is read only after access is checked, so send the id in the path or the query string.`;
    throw new DenialError('resource_id_invalid', message, message);
  }
  throw new DenialError(
    'resource_id_invalid',
    `the id of '${resource}' is missing, ambiguous, or not a string or number`,
  );
}

/**
 * Says which object and action a call is about, from what the guards have loaded.
 *
 * @param hasPassed The endpoint's rule has held.
 */
export function findSubject(
  { plan, call, resources, evaluation }: CallState,
  hasPassed = false,
): MaybePromise<Subject> {
  const part = plan.rule && findMainPart(plan.rule);
  const action = part?.kind === 'can' ? part.action : undefined;
  const hasNoObject = part?.kind === 'can' && (part.list === true || action === CREATE);
  if (hasNoObject) return { resource: part.resource, action };
  const named = part ? plan.named.of(part) : plan.named.all[0];
  if (!named) return {};

  const { resource, locator, index } = named;
  const object = resources[index];
  if (object === undefined || !evaluation) {
    const resourceId = typeof locator === 'object' ? readOneId(call.params, locator) : undefined;
    return { resource, resourceId, action };
  }
  // Each part of a rule with several objects would need the type of its own.
  const isProved = hasPassed && plan.named.all.length === 1 && !plan.list;
  return andThen(evaluation.findType(resource), (type) => {
    if (named.ids) return { resource, action, ...describeObjects(type, object as unknown[]) };
    const findKnownTenant = (): MaybePromise<string | undefined> =>
      isProved ? findProvedTenant(plan.rule ?? ANYONE, evaluation, type) : undefined;
    const found = describeObject(type, object, findKnownTenant);
    return andThen(found, (described) => ({ resource, action, ...described }));
  });
}

/** The parts of the app that rules are decided with. */
export class AppAccess implements AppRules {
  constructor(
    readonly resources: ResourceRegistry,
    readonly tenants: Tenants | undefined,
    readonly findings: Findings,
    /** From `unlistedFields: 'drop'`. */
    readonly dropsUnlisted: boolean,
    /** Only under `strict: '0.3'`. */
    readonly undeclaredRows = findings.level && new UndeclaredRows(resources, findings),
    /** Set for `AuthzService.using`: the sources send their queries through it. */
    private readonly transaction?: object,
  ) {}

  using(transaction: object): AppAccess {
    return new AppAccess(
      this.resources,
      this.tenants,
      this.findings,
      this.dropsUnlisted,
      this.undeclaredRows,
      transaction,
    );
  }

  findType(resource: string, call: Call | undefined): MaybePromise<ResourceType> {
    const type = this.resources.findType(resource, call);
    const { transaction } = this;
    return transaction ? andThen(type, (found) => found.using(transaction)) : type;
  }

  readonly findAction: ActionFinder = ({ resource, action }) =>
    this.resources.findPolicy(resource)?.actions.get(action);

  couldGrant(kind: 'role' | 'permission', name: string): boolean {
    return this.tenants?.couldGrant(kind, name) ?? false;
  }

  onAbsentResource(place: string, check: string): boolean {
    const message = `check '${check}' reads resource, and there is none, so a test such as !resource?.locked passes. Take the object with @Resource('name'), or pass it to AuthzService.`;
    return this.findings.raise({ code: 'resource_absent', place, message });
  }
}
