import { Inject, Injectable, Optional } from '@nestjs/common';
import { DenialError } from '../../core/errors/denial.js';
import { isPending, type MaybePromise } from '../../core/maybe-promise.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { challengeFor } from '../../identity/challenge.js';
import { ProtectedResource } from '../../identity/protected-resource.js';
import type { CallState } from './call-state.js';
import { Decisions } from './decisions.js';

/** Gives both guards one way to answer. */
@Injectable()
export class DenialHandler {
  constructor(
    @Inject(Authenticators) private readonly authenticators: Authenticators,
    @Inject(Decisions) private readonly decisions: Decisions,
    @Optional() @Inject(ProtectedResource) private readonly resource?: ProtectedResource | null,
  ) {}

  /** `true` once `work` is done. A denial becomes the transport's exception, and the app's own errors stay as they are. */
  unless(
    state: CallState,
    work: (state: CallState) => MaybePromise<unknown>,
  ): boolean | Promise<boolean> {
    try {
      const done = work(state);
      if (!isPending(done)) return true;
      return Promise.resolve(done).then(
        () => true,
        (error: unknown) => this.refuse(state, error),
      );
    } catch (error) {
      return this.refuse(state, error);
    }
  }

  private refuse({ plan, call, caller, identified }: CallState, error: unknown): never {
    if (!(error instanceof DenialError)) throw error;
    const challenge = challengeFor(
      error,
      this.authenticators.select(plan.authenticators),
      this.resource?.parametersFor(plan.rule),
    );
    if (challenge) plan.transport.challenge?.(call, challenge);
    plan.transport.refused?.(error, call);
    const unanswered = plan.entries.some((entry) => entry.unanswered);
    const note = plan.transport.note?.(plan, error, call);
    throw this.decisions.deny(
      { endpoint: plan.name, caller: caller ?? identified, call, unanswered, note },
      error,
      plan.transport,
    );
  }
}
