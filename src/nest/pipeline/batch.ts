import { isDeepStrictEqual } from 'node:util';
import type { ExecutionContext } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { andThen, attempt, type MaybePromise } from '../../core/maybe-promise.js';
import { type Principal, PrincipalState } from '../../core/principal/principal.js';
import type { Authenticator } from '../../identity/authenticators/authenticator.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { SignIn } from '../../identity/sign-in.js';
import type { Plan } from '../plans/plan.js';
import { Plans } from '../plans/plans.js';
import { CallState } from './call-state.js';

type SignedIn = MaybePromise<PrincipalState | undefined>;

/** Signs in the calls that make up one request, such as the fields of a GraphQL operation. */
export class Batch {
  private readonly identified = new Map<readonly Authenticator[], SignedIn | { error: unknown }>();
  private readonly inTenant = new Map<
    Plan,
    { caller: PrincipalState; where: unknown; answer: SignedIn }
  >();
  /** The caller of each entry point, by its place in the request. */
  private readonly entered = new Map<string | undefined, SignedIn>();
  private since = Date.now();

  constructor(private readonly signIn: SignIn) {}

  /** A field that declares nothing has the caller of the nearest entry point that reached it. */
  findCaller(state: CallState, authenticators: readonly Authenticator[]): SignedIn {
    const { plan, call } = state;
    const callPath = (): string[] => plan.transport.callPath?.(call.context) ?? [];
    if (plan.mode === 'covered')
      return this.entered.get(callPath().find((place) => this.entered.has(place)));
    return andThen(this.identify(state, authenticators), (caller) => {
      state.identified = caller;
      const answer = caller && this.applyTenant(state, caller);
      if (!plan.entries[0]?.hasParent) this.entered.set(callPath()[0], answer);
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
    if (kept && 'error' in kept) throw kept.error;
    if (this.identified.has(authenticators) && !expired) return kept;
    // With no promise unless it has to wait, since each field of a long list would wait for it.
    const answer = attempt(
      () =>
        andThen(this.signIn.identify(call, authenticators), (caller) => {
          this.identified.set(authenticators, caller);
          return caller;
        }),
      (error) => {
        this.identified.set(authenticators, { error });
        throw error;
      },
    );
    this.identified.set(authenticators, answer);
    return answer;
  }

  /** Arguments may name the tenant or bear on its grants, so only repeats of one field, as in a list, share an answer. */
  private applyTenant({ plan, call }: CallState, caller: PrincipalState): SignedIn {
    return andThen(this.signIn.parts.tenants?.named(call), (tenant) => {
      const where = tenant === undefined ? undefined : [tenant, call.params];
      const kept = this.inTenant.get(plan);
      if (kept?.caller === caller && isDeepStrictEqual(kept.where, where)) return kept.answer;
      const answer = this.signIn.applyTenant(caller, call, plan.takesOutsiders);
      this.inTenant.set(plan, { caller, where, answer });
      return answer;
    });
  }
}

const batches = new WeakMap<object, Batch>();

/** The batch of a call, where several make up one request. */
export function findBatch({ plan, call }: CallState, signIn: SignIn): Batch | undefined {
  const request = plan.transport.batch?.(call.context);
  if (!request) return undefined;
  const batch = batches.get(request) ?? new Batch(signIn);
  batches.set(request, batch);
  return batch;
}

/** Whose credential a call carries. It admits no one, and leaves its work, or its failure, for the guard. */
export async function identify(
  context: ExecutionContext,
  moduleRef: ModuleRef,
): Promise<Principal | undefined> {
  const plan = moduleRef.get(Plans).for(context);
  // An interceptor has a context of its own, and a new state would hide the guard's from the handler.
  const begun = CallState.find(context);
  const state = begun?.plan === plan ? begun : CallState.of(plan, context);
  const signIn = moduleRef.get(SignIn);
  const authenticators = moduleRef.get(Authenticators).select(plan.authenticators);
  const find = (): MaybePromise<PrincipalState | undefined> => {
    const batch = findBatch(state, signIn);
    return batch
      ? batch.identify(state, authenticators)
      : signIn.identify(state.call, authenticators);
  };
  try {
    const caller = state.identified ?? (await (state.identifying ??= Promise.resolve().then(find)));
    // A copy of its own, so that changing it changes nothing for a check or the handler.
    return caller?.with({}).principal;
  } catch {
    return undefined;
  }
}
