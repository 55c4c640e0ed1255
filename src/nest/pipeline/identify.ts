import type { ExecutionContext } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import type { MaybePromise } from '../../core/maybe-promise.js';
import type { Principal, PrincipalState } from '../../core/principal/principal.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { SignIn } from '../../identity/sign-in.js';
import { Plans } from '../plans/plans.js';
import { Batch } from './batch.js';
import { CallState } from './call-state.js';

const batches = new WeakMap<object, Batch>();

/** The batch of a call, where several make up one request. */
export function batchOf({ plan, call }: CallState, signIn: SignIn): Batch | undefined {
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
    const batch = batchOf(state, signIn);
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
