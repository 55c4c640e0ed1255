import { isDeepStrictEqual } from 'node:util';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import { PrincipalState } from '../../core/principal/principal.js';
import type { Authenticator } from '../../identity/authenticators/authenticator.js';
import type { SignIn } from '../../identity/sign-in.js';
import type { Plan } from '../plans/plan.js';
import type { CallState } from './call-state.js';

type SignedIn = MaybePromise<PrincipalState | undefined>;

/** Signs in the calls that make up one request, such as the fields of a GraphQL operation. */
export class Batch {
  private readonly identified = new Map<readonly Authenticator[], SignedIn>();
  private readonly situated = new Map<
    Plan,
    { caller: PrincipalState; where: unknown; answer: SignedIn }
  >();
  /** The caller of each entry point, by its place in the request. */
  private readonly entered = new Map<string | undefined, SignedIn>();
  private since = Date.now();

  constructor(private readonly signIn: SignIn) {}

  /** A covered field has the caller of the nearest entry point that reached it. */
  callerOf(state: CallState, authenticators: readonly Authenticator[]): SignedIn {
    const { plan, call } = state;
    const trail = (): string[] => plan.transport.callPath?.(call.context) ?? [];
    if (plan.mode === 'covered')
      return this.entered.get(trail().find((place) => this.entered.has(place)));
    return andThen(this.identify(state, authenticators), (caller) => {
      state.identified = caller;
      const answer = caller && this.situate(state, caller);
      if (!plan.entries[0]?.hasParent) this.entered.set(trail()[0], answer);
      return answer;
    });
  }

  /** Once, until the credential expires or may have been revoked: a subscription's batch may last for days. */
  identify({ call }: CallState, authenticators: readonly Authenticator[]): SignedIn {
    const periodMs = this.signIn.parts.revocation?.periodMs;
    if (periodMs !== undefined && Date.now() - this.since >= periodMs) {
      this.identified.clear();
      this.since = Date.now();
    }
    const kept = this.identified.get(authenticators);
    const expired =
      kept instanceof PrincipalState && Date.now() >= (kept.facts.identity.expiresAt ?? Infinity);
    if (this.identified.has(authenticators) && !expired) return kept;
    const answer = (async () => {
      const caller = await this.signIn.identify(call, authenticators);
      this.identified.set(authenticators, caller);
      return caller;
    })();
    this.identified.set(authenticators, answer);
    return answer;
  }

  /** Arguments may name the tenant or bear on its grants, so only repeats of one field, as in a list, share an answer. */
  private situate({ plan, call }: CallState, caller: PrincipalState): SignedIn {
    return andThen(this.signIn.parts.tenants?.named(call), (tenant) => {
      const where = tenant === undefined ? undefined : [tenant, call.params];
      const kept = this.situated.get(plan);
      if (kept?.caller === caller && isDeepStrictEqual(kept.where, where)) return kept.answer;
      const answer = this.signIn.applyTenant(caller, call, plan.takesOutsiders);
      this.situated.set(plan, { caller, where, answer });
      return answer;
    });
  }
}
