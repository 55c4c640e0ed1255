import type { DenialError } from '../../core/errors/denial.js';
import {
  andThen,
  firstOtherThan,
  inTurn,
  isPending,
  type MaybePromise,
} from '../../core/maybe-promise.js';
import { ANYONE, decide, type Refusal, refusalFor } from '../../core/policies/decide.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import { Evaluation, NO_OBJECT, Target } from '../../core/rules/context.js';
import { toText } from '../../core/values.js';
import { idIn, type NamedResource } from '../plans/named-resources.js';
import type { AppAccess } from './app-access.js';
import type { CallState } from './call-state.js';

const NO_TARGET = new Target(undefined, NO_OBJECT);

// Every guarded call runs through this file, so its usual path makes no callback for `andThen`.

/** Decides the endpoint's rule on the objects that it names, and loads what its handler takes. It throws a denial. */
export function authorizeCall(state: CallState, app: AppAccess): MaybePromise<void> {
  const evaluation = findEvaluation(state, app);
  if (isPending(evaluation)) return evaluation.then(() => authorizeCall(state, app));
  const targets = targetsOf(state, evaluation);
  return isPending(targets)
    ? targets.then((found) => decideCall(state, evaluation, found))
    : decideCall(state, evaluation, targets);
}

function decideCall(
  { plan }: CallState,
  evaluation: Evaluation,
  targets: readonly Target[],
): MaybePromise<void> {
  const { named, rule = ANYONE } = plan;
  const isSeveral = targets.length > 1;
  if (isSeveral) evaluation.findTarget = (part) => targets[named.of(part).index] as Target;
  const context = evaluation.contextFor(
    isSeveral ? undefined : (targets[0] ?? NO_TARGET),
    'endpoint',
  );
  const decided = decide(rule, context, targets);
  if (decided === true && named.injected.length === 0) return;
  return andThen(decided, (verdict) => {
    if (verdict !== true) return andThen(refusalFor(verdict, evaluation, targets), refuse);
    // An object of a tenant has been read by now, whatever the rule needed.
    return firstOtherThan(undefined, named.injected, ({ index }) =>
      andThen(targets[index]?.read(context), () => undefined),
    );
  });
}

function refuse(refusal: Refusal): never {
  throw (refusal as () => DenialError)();
}

/** The one evaluation of a call. An anonymous caller stands in the tenant that the call names. */
export function findEvaluation(state: CallState, app: AppAccess): MaybePromise<Evaluation> {
  const { plan, caller, call } = state;
  if (state.evaluation) return state.evaluation;
  if (caller) return (state.evaluation = new Evaluation(app, plan.name, caller, call));
  return andThen(
    app.tenants?.named(call),
    (tenant) =>
      (state.evaluation = new Evaluation(app, plan.name, undefined, call, toText(tenant))),
  );
}

/** The objects that the endpoint names, none of them loaded yet. One that turns out to be missing is 404. */
function targetsOf(state: CallState, evaluation: Evaluation): MaybePromise<readonly Target[]> {
  const { all } = state.plan.named;
  if (all.length === 0) return NONE_NAMED;
  if (all.length > 1) return inTurn(all, (one) => targetOf(state, evaluation, one));
  const target = targetOf(state, evaluation, all[0] as NamedResource);
  return isPending(target) ? Promise.all([target]) : [target];
}

function targetOf(
  state: CallState,
  evaluation: Evaluation,
  one: NamedResource,
): MaybePromise<Target> {
  const type = evaluation.findType(one.resource);
  return isPending(type)
    ? type.then((made) => new Target(made, undefined, makeLoader(state, one, made)))
    : new Target(type, undefined, makeLoader(state, one, type));
}

/** Loads an object at most once a call. */
export function makeLoader(
  { call, resources }: CallState,
  { resource, locator, index }: NamedResource,
  type: ResourceType,
): () => MaybePromise<unknown> {
  return () =>
    resources[index] ??
    andThen(
      locator === 'parent' ? call.parent : type.load(idIn(call, resource, locator), call),
      (found) => {
        if (found === null || found === undefined) throw type.notFound();
        return (resources[index] = found);
      },
    );
}

const NONE_NAMED: readonly Target[] = [];
