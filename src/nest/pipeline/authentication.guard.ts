import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { DenialError } from '../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import type { PrincipalState } from '../../core/principal/principal.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { SignIn } from '../../identity/sign-in.js';
import { isUnguarded, needsCaller } from '../plans/plan.js';
import { Plans } from '../plans/plans.js';
import { isUnknown } from '../transport.js';
import { CallState } from './call-state.js';
import { DenialHandler } from './denial-handler.js';
import { batchOf } from './identify.js';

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
