// A call, from top to bottom: who calls, which tenant, which object, the rule, the changes, the
// handler, the answer. `plan.stages` says which of these an endpoint uses.
//
// A stage refuses by throwing a `DenialError`, which `DenialHandler` logs and turns into the
// transport's own exception. No stage makes a promise unless it has to wait, hence `andThen`.

import {
  type CallHandler,
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
} from '@nestjs/common';
import { catchError, concatMap, map, type Observable, type OperatorFunction, tap } from 'rxjs';
import { DenialError } from '../../core/errors/denial.js';
import { andThen, attempt, isPending, type MaybePromise } from '../../core/maybe-promise.js';
import { ANYONE, decide, evaluateForRows } from '../../core/policies/decide.js';
import { CallList } from '../../core/policies/where.js';
import type { PrincipalState } from '../../core/principal/principal.js';
import type { Evaluation } from '../../core/rules/context.js';
import type { CanRule, Rule } from '../../core/rules/rule.js';
import { toCondition } from '../../core/rules/verdict.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { SignIn } from '../../identity/sign-in.js';
import { afterPipes } from '../internals/pipes.js';
import { needsCaller, type Plan, undeclaredMessage } from '../plans/plan.js';
import { Plans } from '../plans/plans.js';
import type { Changes, Served } from '../plans/stages.js';
import type { Transport } from '../transport.js';
import {
  checkAnswer,
  checkDirectWrite,
  mapAnswer,
  noteCheckedRows,
  reportUnseenAnswer,
  requireFilterUsed,
  startSearch,
  unwrapStream,
} from './answer.js';
import { findBatch } from './batch.js';
import { checkBody, readChanges } from './body.js';
import { CallState } from './call-state.js';
import type { StreamWatcher } from './credential-watch.js';
import { Decisions, DenialHandler } from './decisions.js';
import { EndpointInterceptors } from './interceptors.js';
import {
  AppAccess,
  findEvaluation,
  findTargets,
  loadChildren,
  loadForHandler,
  refuseObjects,
  type Targets,
  toContext,
  withType,
} from './objects.js';
import { toParentsCondition } from './parents.js';
import { PipedBody } from './piped-body.js';

/** The provider of the `envelope` option. */
export const ENVELOPE = Symbol('nestjs-authz:envelope');

@Injectable()
export class Pipeline {
  /** By the transport's type, which an adapter of the app may share. */
  private readonly streamWatchers = new Map<string, StreamWatcher>();

  constructor(
    @Inject(Plans) private readonly plans: Plans,
    @Inject(Authenticators) private readonly authenticators: Authenticators,
    @Inject(SignIn) private readonly signIn: SignIn,
    @Inject(AppAccess) private readonly app: AppAccess,
    @Inject(Decisions) private readonly decisions: Decisions,
    @Inject(DenialHandler) private readonly denials: DenialHandler,
    @Inject(EndpointInterceptors) private readonly interceptors: EndpointInterceptors,
    @Inject(ENVELOPE) private readonly envelope: string | null,
  ) {
    interceptors.use({
      outer: (state, next) => this.aroundInterceptors(state, next),
      inner: (state, next) => this.aroundHandler(state, next),
    });
  }

  /** For a transport whose answers may stay open, and must then end with their credential. */
  watchStreams(transport: Transport, watcher: StreamWatcher): void {
    this.streamWatchers.set(transport.type, watcher);
  }

  // 1. Who calls, and 2. in which tenant. This is all of AuthenticationGuard.

  authenticate(context: ExecutionContext): boolean | Promise<boolean> {
    const plan = this.plans.for(context);
    if (plan.transport.decided?.(context, plan) || !plan.stages.signsIn) return true;
    return this.denials.unless(CallState.of(plan, context), this.admitCaller);
  }

  private readonly admitCaller = (state: CallState): MaybePromise<void> => {
    const { plan, call } = state;
    if (plan.transport.isUnknown) throw unsupportedTransport(plan, call.type);
    return andThen(this.findCaller(state), (caller) => {
      if (caller) state.admit(caller);
      else if (needsCaller(plan))
        throw new DenialError('credentials_missing', 'no credential was sent');
    });
  };

  private findCaller(state: CallState): MaybePromise<PrincipalState | undefined> {
    const { plan, call } = state;
    const authenticators = this.authenticators.select(plan.authenticators);
    const batch = plan.transport.batch && findBatch(state, this.signIn);
    if (batch) return batch.findCaller(state, authenticators);
    // Such a field has the caller of the operation that reached it, and here there is none.
    if (plan.mode === 'covered') return undefined;
    return andThen(state.identifying ?? this.signIn.identify(call, authenticators), (caller) => {
      state.identified = caller;
      return caller && this.signIn.applyTenant(caller, call, plan.takesOutsiders);
    });
  }

  // Stages 3 to 5 are AuthorizationGuard. On HTTP, stage 5 waits for `aroundHandler`.

  authorize(context: ExecutionContext): boolean | Promise<boolean> {
    const plan = this.plans.for(context);
    if (plan.transport.decided?.(context, plan)) return true;
    const { signsIn, isIntercepted, changes, watchesStream } = plan.stages;
    if (!signsIn && !isIntercepted && !changes && !this.decisions.isWatched) return true;

    const state = CallState.of(plan, context);
    if (isIntercepted) this.interceptors.expect(state, context);
    if (signsIn && !watchesStream) this.streamWatchers.get(plan.transport.type)?.expect(state);
    return this.denials.unless(state, this.checkAndPublish);
  }

  private readonly checkAndPublish = (state: CallState): MaybePromise<void> => {
    const checked = this.checkCall(state);
    return this.decisions.isWatched ? andThen(checked, () => this.denials.allow(state)) : checked;
  };

  private checkCall(state: CallState): MaybePromise<void> {
    const { plan, caller } = state;
    // Checked here again: a test may have replaced AuthenticationGuard.
    if (!caller && needsCaller(plan))
      throw new DenialError('credentials_missing', 'no caller is signed in');
    if (plan.mode === 'undeclared')
      throw new DenialError('endpoint_undeclared', 'it declares nothing', undeclaredMessage(plan));

    // With no rule there is nothing to decide, and only a member's call loads anything.
    const isMember = caller !== undefined && caller.facts.outsiderOf === undefined;
    const loads = plan.rule !== undefined || isMember;
    let checked =
      plan.rule || (loads && plan.named.all.length > 0) ? this.checkObjects(state) : undefined;
    if (loads && plan.parents.children.length > 0)
      checked = andThen(checked, () => loadChildren(state, this.app));

    const { list } = plan;
    const { changes, served } = plan.stages;
    if (served) checked = andThen(checked, () => this.prepareProof(state, served));
    if (list) checked = andThen(checked, () => this.prepareList(state, list));
    if (changes && !changes.io.parsesBodyLate)
      checked = andThen(checked, () => this.checkChanges(state, changes));
    return checked;
  }

  // 3. Which object. None is loaded yet: that waits until a part of the rule needs it.

  private checkObjects(state: CallState): MaybePromise<void> {
    // Every call with a rule comes through here, so its usual path makes no callback.
    const evaluation = findEvaluation(state, this.app);
    if (isPending(evaluation)) return evaluation.then(() => this.checkObjects(state));
    const targets = findTargets(state, evaluation);
    if (!isPending(targets)) return this.checkRule(state.plan, evaluation, targets);
    return targets.then((found) => this.checkRule(state.plan, evaluation, found));
  }

  // 4. The rule, with the tenant of each object.

  private checkRule(plan: Plan, evaluation: Evaluation, targets: Targets): MaybePromise<void> {
    const context = toContext(plan, evaluation, targets);
    const rule = plan.rule ?? ANYONE;
    const decided = decide(rule, context, targets);
    if (decided === true && plan.named.injected.length === 0) return;
    return andThen(decided, (verdict) => {
      if (verdict === true) return loadForHandler(plan, context, targets);
      return refuseObjects(rule, verdict, context, targets);
    });
  }

  /** Under `@CanList`, what is left of the rule, with the test of `parents`, becomes the filter that `@Where()` gives. */
  private prepareList(state: CallState, { resource, action }: CanRule): MaybePromise<void> {
    const rule: Rule = { kind: 'can', resource, action };
    return withType(state, this.app, resource, (evaluation, type) =>
      andThen(evaluateForRows(rule, evaluation, type), (verdict) => {
        const children = toParentsCondition(state.call, state.plan.parents.ofList);
        const rows = toCondition(verdict);
        const deny = (denial: DenialError): Error => this.denials.record(state, denial);
        state.list = new CallList({ rule, evaluation, type, rows, children, deny });
        return state.list.resolve();
      }),
    );
  }

  /** The objects that were just checked need no proof in the answer. */
  private prepareProof(state: CallState, served: Served): MaybePromise<void> {
    const { isAnswerUnseen, provesAnswer } = state.plan.stages;
    if (isAnswerUnseen || (provesAnswer && state.lacksInterceptors))
      reportUnseenAnswer(state, this.app);
    return noteCheckedRows(state, this.app, served);
  }

  // 5. The changes, against the policy's `fields.write`. They are checked again if a pipe alters them.

  private checkChanges(state: CallState, changes: Changes): MaybePromise<void> {
    const found = readChanges(state.call, changes);
    // With no changes there is nothing to check yet, but a DTO's defaults may still make some.
    if (found.length === 0 && changes.io.takesBody === 'usually') return;
    return withType(state, this.app, changes.resource, async (evaluation, type) => {
      const checked = await checkBody(state, evaluation, type, found, this.app.dropsUnlisted);
      const piped = new PipedBody(state, checked, this.app.findings);
      afterPipes(state.call.context.getHandler(), state.findOwnArgument(), async (call) =>
        this.denials.unless(state, () => piped.check(call)),
      );
    });
  }

  // 6. The handler. This runs after the app's interceptors, of which one may have parsed the body.

  private aroundHandler(
    state: CallState,
    next: CallHandler<unknown>,
  ): Observable<unknown> | Promise<Observable<unknown>> {
    const { changes, checksList, checksAnswer } = state.plan.stages;
    const runHandler = (): Observable<unknown> => {
      const answers = checksAnswer
        ? next.handle().pipe(
            tap((one) => {
              state.noteReturned(one);
            }),
          )
        : next.handle();
      return checksList ? answers.pipe(mapEach((one) => this.checkList(state, one))) : answers;
    };
    if (!changes?.io.parsesBodyLate) return runHandler();
    const checkThenRun = async (): Promise<Observable<unknown>> => {
      await this.denials.unless(state, () => this.checkChanges(state, changes));
      return runHandler();
    };
    return checkThenRun();
  }

  /** The answer under `@CanList`, unless the handler has not used its `@Where()`. */
  checkList(state: CallState, answer: unknown): MaybePromise<unknown> {
    if (state.list?.wasUsed) return answer;
    return mapAnswer(answer, (value) =>
      this.afterHandler(state, () => requireFilterUsed(state, value)),
    );
  }

  // 7. The answer. This stands outside the app's interceptors, so none of them can undo it.

  private aroundInterceptors(state: CallState, next: CallHandler<unknown>): Observable<unknown> {
    const { transport, stages } = state.plan;
    const checkAnswers = (): Observable<unknown> => {
      let answers = stages.holdsResponse ? this.holdResponse(state, next) : next.handle();
      if (stages.searchesErrors)
        answers = answers.pipe(catchError((error) => this.checkError(state, error)));
      if (!stages.checksAnswer) return answers;
      return answers.pipe(
        map((answer) => ({ answer, returned: state.takeReturned(answer) })),
        mapEach(({ answer, returned }) => this.checkAnswer(state, answer, returned)),
      );
    };
    const watcher = stages.watchesStream && this.streamWatchers.get(transport.type);
    if (watcher) return watcher.watch(state, checkAnswers);
    return state.allowed ? this.denials.publishWithAnswer(state, checkAnswers) : checkAnswers();
  }

  /** Until the handler has answered, nothing may be written to the response past these checks. */
  private holdResponse(state: CallState, next: CallHandler<unknown>): Observable<unknown> {
    const release = state.plan.transport.holdResponse?.(state.call, (written) => {
      try {
        checkDirectWrite(state, this.app, written);
        return undefined;
      } catch (denial) {
        this.denials.record(state, denial as DenialError);
        return denial as DenialError;
      }
    });
    return next.handle().pipe(tap({ next: release, error: release, complete: release }));
  }

  /** Proves and redacts the answer, or each value of a stream. */
  private checkAnswer(state: CallState, given: unknown, ofHandler: unknown): MaybePromise<unknown> {
    const { served } = state.plan.stages;
    const envelope = served?.io.sends === 'one answer' ? this.envelope : null;
    const answer = served?.isRedacted ? unwrapStream(given, envelope) : given;
    return mapAnswer(answer, (value) => {
      const isWhole = value === answer;
      const sent = { value, returned: isWhole ? ofHandler : undefined, isWhole, envelope };
      return this.afterHandler(state, () => checkAnswer(state, this.app, sent));
    });
  }

  /** Throws the app's exception again, unless its body holds a row. */
  async checkError(state: CallState, error: unknown): Promise<never> {
    await this.afterHandler(state, () =>
      andThen(startSearch(state, this.app), (search) => search?.inError(error)),
    );
    throw error;
  }

  /** Runs a check of what the handler gave. A denial is recorded, and becomes the transport's exception. */
  afterHandler<Result>(state: CallState, check: () => MaybePromise<Result>): MaybePromise<Result> {
    return attempt(check, (error) => {
      throw error instanceof DenialError ? this.denials.record(state, error) : error;
    });
  }
}

/** Keeps the order, also where one value waits and the next does not. */
function mapEach<Value>(
  change: (value: Value) => MaybePromise<unknown>,
): OperatorFunction<Value, unknown> {
  return concatMap((value) => Promise.resolve(change(value)));
}

function unsupportedTransport({ name }: Plan, type: string): DenialError {
  const message =
    `${name} was called in a '${type}' context that nestjs-authz cannot read. Add an adapter ` +
    `to the transports option, or declare @Public() or @BypassAuth().`;
  return new DenialError('transport_unsupported', message, message);
}

/** Finds out who is calling. `AuthzModule` registers it globally, before `AuthorizationGuard`. */
@Injectable()
export class AuthenticationGuard implements CanActivate {
  /** @internal */
  constructor(@Inject(Pipeline) private readonly pipeline: Pipeline) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    return this.pipeline.authenticate(context);
  }
}

/** Decides whether the caller may reach the endpoint. `AuthzModule` registers it globally. */
@Injectable()
export class AuthorizationGuard implements CanActivate {
  /** @internal */
  constructor(@Inject(Pipeline) private readonly pipeline: Pipeline) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    return this.pipeline.authorize(context);
  }
}

/** Runs the two guards in their order, for the places where Nest runs none. */
@Injectable()
export class BothGuards {
  constructor(
    @Inject(AuthenticationGuard) private readonly authentication: AuthenticationGuard,
    @Inject(AuthorizationGuard) private readonly authorization: AuthorizationGuard,
  ) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    return andThen(
      this.authentication.canActivate(context),
      (passed) => passed && this.authorization.canActivate(context),
    );
  }
}
