import { type CanActivate, type ExecutionContext, Inject, Injectable } from '@nestjs/common';
import { isOpen, needsCaller } from '../endpoints/plan.js';
import { Plans } from '../endpoints/plans.js';
import { Visit } from '../endpoints/visit.js';
import { DenialError } from '../errors/denial.error.js';
import { andThen, type MaybePromise } from '../hot-path/maybe-promise.js';
import { Caller } from '../principal/caller.js';
import type { Authenticator } from './authenticator.js';
import { Authenticators } from './authenticators.js';
import { Refusals } from './refusals.js';
import { SignIn } from './sign-in.js';

type SignedIn = MaybePromise<Caller | undefined>;

/** Finds out who is calling. `AuthzModule` registers it globally, before `AuthorizationGuard`. */
@Injectable()
export class AuthenticationGuard implements CanActivate {
  private readonly batches = new WeakMap<object, Map<readonly Authenticator[], SignedIn>>();

  constructor(
    @Inject(Plans) private readonly plans: Plans,
    @Inject(Authenticators) private readonly authenticators: Authenticators,
    @Inject(SignIn) private readonly signIn: SignIn,
    @Inject(Refusals) private readonly refusals: Refusals,
  ) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const plan = this.plans.for(context);
    return isOpen(plan) || this.refusals.unless(Visit.of(plan, context), this.authenticate);
  }

  private readonly authenticate = (visit: Visit): MaybePromise<void> => {
    const { plan, call } = visit;
    if (!this.plans.supports(plan.transport)) {
      const message =
        `${plan.name} was called over '${call.type}', which nestjs-authz cannot guard. Add an adapter ` +
        `to the transports option, or declare @Public() or @BypassAuth().`;
      throw new DenialError('transport_unsupported', message, message);
    }
    const batch = plan.transport.batch?.(call.context);
    return andThen(batch ? this.signInOnce(visit, batch) : this.signInAt(visit), (caller) => {
      if (caller) visit.admit(caller);
      else if (needsCaller(plan))
        throw new DenialError('credentials_missing', 'no credential was sent');
    });
  };

  private signInAt(visit: Visit): SignedIn {
    const { plan, call } = visit;
    if (plan.mode === 'covered') return undefined;
    return andThen(
      this.signIn.identify(call, this.authenticators.select(plan.authenticators)),
      (caller) => {
        // So that a refusal by tenant or impersonation is logged with the caller's id.
        visit.identified = caller;
        return caller && this.signIn.situate(caller, call);
      },
    );
  }

  /** The calls of one batch, such as the fields of a GraphQL request, share one answer. */
  private signInOnce(visit: Visit, batch: object): SignedIn {
    const answers = this.batches.get(batch) ?? new Map<readonly Authenticator[], SignedIn>();
    const authenticators = this.authenticators.select(visit.plan.authenticators);
    if (visit.plan.mode === 'covered')
      return [...answers.values()].find((answer) => answer instanceof Caller);
    if (answers.has(authenticators)) return answers.get(authenticators);

    const answer = (async () => {
      const caller = await this.signInAt(visit);
      answers.set(authenticators, caller);
      return caller;
    })();
    this.batches.set(batch, answers.set(authenticators, answer));
    return answer;
  }
}
