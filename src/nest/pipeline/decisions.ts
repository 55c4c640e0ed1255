import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import { channel } from 'node:diagnostics_channel';
import type { Call } from '../../core/call.js';
import { type Denial, type DenialCode, DenialError } from '../../core/errors/denial.js';
import { isPending, type MaybePromise } from '../../core/maybe-promise.js';
import type { Principal, PrincipalState } from '../../core/principal/principal.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { challengeFor } from '../../identity/challenge.js';
import { ProtectedResource } from '../../identity/protected-resource.js';
import type { Transport, TransportCatalog } from '../transport.js';
import type { CallState } from './call-state.js';

/**
 * The name of the `diagnostics_channel` that gets a `DecisionEvent` for every decision.
 *
 * @example
 * subscribe(DECISION_CHANNEL, (event) => auditLog.write(event as DecisionEvent));
 */
export const DECISION_CHANNEL = 'nestjs-authz:decision';

/** One decision, as plain data. It holds no token and no claim. */
export interface DecisionEvent {
  readonly allowed: boolean;
  /** `Class.handler`, or the method of `AuthzService` that was asked. */
  readonly endpoint: string;
  readonly transport: string | undefined;
  readonly principalId: string | undefined;
  /** The real caller, under impersonation. */
  readonly actorId: string | undefined;
  readonly tenant: string | undefined;
  /** Why not. Both are `undefined` when allowed. */
  readonly code: DenialCode | undefined;
  readonly reason: string | undefined;
}

/** Who asked for what. */
export interface DecisionContext {
  readonly endpoint: string;
  readonly caller: Principal | PrincipalState | undefined;
  readonly call: Call | undefined;
  readonly unanswered?: boolean;
  /** Ends the log line of a denial. With `false` there is no line. */
  readonly note?: string | false;
}

/** Gives the app's own exception for a denial, or `undefined` to keep the transport's. */
export type MapError = (
  denial: Denial & {
    /** The message with which a passport strategy failed. It may say more than a caller should learn. */
    readonly detail?: string;
  },
) => Error | undefined;

const decisions = channel(DECISION_CHANNEL);

/** Where every decision ends: on the channel, and for a denial in the log and as an exception. */
export class Decisions {
  private readonly logger = new Logger('Authz');

  constructor(
    private readonly transports: readonly Transport[],
    private readonly mapError: MapError | undefined,
    private readonly withoutCall: TransportCatalog['withoutCall'],
  ) {}

  get isWatched(): boolean {
    return decisions.hasSubscribers;
  }

  publish(
    { endpoint, caller, call }: DecisionContext,
    refusal?: Pick<DenialError, 'code' | 'reason'>,
  ): void {
    if (!this.isWatched) return;
    decisions.publish({
      allowed: !refusal,
      endpoint,
      transport: call?.type,
      principalId: caller?.id,
      actorId: caller?.actor?.id,
      tenant: caller?.tenant,
      code: refusal?.code,
      reason: refusal?.reason,
    } satisfies DecisionEvent);
  }

  /** Records a denial, and gives the exception to throw. */
  deny(
    asked: DecisionContext,
    refusal: DenialError,
    transport = this.findTransport(asked.call),
  ): Error {
    const { endpoint, caller, call, note = '' } = asked;
    const { code, status, message, reason, fields } = refusal;
    const actor = caller?.actor ? ` (really '${caller.actor.id}')` : '';
    const who = caller ? `'${caller.id}'${actor}` : 'an anonymous caller';
    // Nest does not log an HttpException, and these are the operator's to mend.
    const quietLevel = asked.unanswered ? 'warn' : 'debug';
    const level = status >= 500 ? 'error' : quietLevel;
    if (note !== false)
      this.logger[level](oneLine(`${endpoint} denied to ${who}: ${code}: ${reason}${note}`));
    this.publish(asked, refusal);

    const denial = {
      code,
      status,
      message,
      transport: call?.type ?? this.withoutCall.type,
      ...(fields && { fields }),
    };
    return (
      this.mapError?.(refusal.detail ? { ...denial, detail: refusal.detail } : denial) ??
      (call && transport ? transport.error(denial, call) : this.withoutCall.error(denial))
    );
  }

  private findTransport(call: Call | undefined): Transport | undefined {
    return this.transports.find(({ type }) => type === call?.type);
  }
}

/** Escapes line breaks and other control characters, so that a caller cannot forge a log line. */
function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Answers a call that a stage of the pipeline has refused. */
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

  /** Records a denial that comes once the handler has run, and gives its exception. A broker's message is the handler's by then. */
  record({ plan, caller, call }: CallState, denial: DenialError): Error {
    return this.decisions.deny({ endpoint: plan.name, caller, call }, denial, plan.transport);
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
