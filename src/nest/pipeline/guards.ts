import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { DenialError } from '../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import type { PrincipalState } from '../../core/principal/principal.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { SignIn } from '../../identity/sign-in.js';
import { isUnguarded, needsCaller, undeclaredMessage } from '../plans/plan.js';
import { Plans } from '../plans/plans.js';
import { isUnknown } from '../transport.js';
import { AppAccess } from './app-access.js';
import { batchOf } from './batch.js';
import { CallState } from './call-state.js';
import { Decisions } from './decisions.js';
import { DenialHandler } from './denial-handler.js';
import { EndpointInterceptors } from './interceptors.js';
import { authorizeCall } from './objects.js';
import { DataChecks } from './pipeline.js';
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

/** Finds out who is calling. `AuthzModule` registers it globally, before `AuthorizationGuard`. */
@Injectable()
export class AuthenticationGuard implements CanActivate {
  /** @internal */
  constructor(
    @Inject(Plans) private readonly plans: Plans,
    @Inject(Authenticators) private readonly authenticators: Authenticators,
    @Inject(SignIn) private readonly signIn: SignIn,
    @Inject(DenialHandler) private readonly denials: DenialHandler,
  ) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const plan = this.plans.for(context);
    if (plan.transport.decided?.(context, plan)) return true;
    return isUnguarded(plan) || this.denials.unless(CallState.of(plan, context), this.authenticate);
  }

  private readonly authenticate = (state: CallState): MaybePromise<void> => {
    const { plan, call } = state;
    if (isUnknown(plan.transport)) {
      const message =
        `${plan.name} was called in a '${call.type}' context that nestjs-authz cannot read. Add an adapter ` +
        `to the transports option, or declare @Public() or @BypassAuth().`;
      throw new DenialError('transport_unsupported', message, message);
    }
    return andThen(this.callerOf(state), (caller) => {
      if (caller) state.admit(caller);
      else if (needsCaller(plan))
        throw new DenialError('credentials_missing', 'no credential was sent');
    });
  };

  private callerOf(state: CallState): MaybePromise<PrincipalState | undefined> {
    const { plan, call } = state;
    const authenticators = this.authenticators.select(plan.authenticators);
    const batch = batchOf(state, this.signIn);
    if (batch) return batch.callerOf(state, authenticators);
    if (plan.mode === 'covered') return undefined;
    return andThen(state.identifying ?? this.signIn.identify(call, authenticators), (caller) => {
      state.identified = caller;
      return caller && this.signIn.applyTenant(caller, call, plan.takesOutsiders);
    });
  }
}

/** The two guards, in the order in which Nest runs them where it does. */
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
