import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { DenialError } from '../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import { isUnguarded, needsCaller, undeclaredMessage } from '../plans/plan.js';
import { Plans } from '../plans/plans.js';
import { AppAccess } from './app-access.js';
import { authorizeCall } from './authorize-call.js';
import { CallState } from './call-state.js';
import { DataChecks } from './data-checks.js';
import { Decisions } from './decisions.js';
import { DenialHandler } from './denial-handler.js';
import { EndpointInterceptors } from './interceptors.js';
import { StreamWatcher } from './stream-watcher.js';

/** Decides whether the caller may reach the endpoint. `AuthzModule` registers it globally. */
@Injectable()
export class AuthorizationGuard implements CanActivate {
  /** @internal */
  constructor(
    @Inject(Plans) private readonly plans: Plans,
    @Inject(AppAccess) private readonly app: AppAccess,
    @Inject(DenialHandler) private readonly denials: DenialHandler,
    @Inject(Decisions) private readonly decisions: Decisions,
    @Inject(EndpointInterceptors) private readonly interceptors: EndpointInterceptors,
    @Inject(DataChecks) private readonly data: DataChecks,
    @Inject(StreamWatcher) private readonly streams: StreamWatcher,
  ) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const plan = this.plans.for(context);
    if (plan.transport.decided?.(context, plan)) return true;
    const isIntercepted = this.interceptors.areWantedBy(plan);
    if (isUnguarded(plan) && !isIntercepted && !plan.changes && !this.decisions.isWatched)
      return true;
    const state = CallState.of(plan, context);
    if (isIntercepted) this.interceptors.expect(state, context);
    this.streams.expect(state);
    return this.denials.unless(state, this.decide);
  }

  private readonly decide = (state: CallState): MaybePromise<void> => {
    const outcome = this.authorize(state);
    if (!this.decisions.isWatched) return outcome;
    return andThen(outcome, () => {
      this.decisions.publish({
        endpoint: state.plan.name,
        caller: state.caller,
        call: state.call,
      });
    });
  };

  private authorize(state: CallState): MaybePromise<void> {
    const { plan, caller } = state;
    // Checked here again: a test may have replaced AuthenticationGuard.
    if (!caller && needsCaller(plan))
      throw new DenialError('credentials_missing', 'no caller is signed in');
    if (plan.mode === 'undeclared')
      throw new DenialError('endpoint_undeclared', 'it declares nothing', undeclaredMessage(plan));
    // With no rule there is nothing to decide, and only a member's call loads anything.
    const loads = plan.named.all.length > 0 && caller && caller.facts.outsiderOf === undefined;
    const decided = plan.rule || loads ? authorizeCall(state, this.app) : undefined;
    return plan.list || plan.changes
      ? andThen(decided, () => this.data.afterGuard(state))
      : decided;
  }
}
