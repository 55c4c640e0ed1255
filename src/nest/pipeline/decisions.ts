import { Inject, Injectable, Logger, Optional } from '@nestjs/common';
import { channel } from 'node:diagnostics_channel';
import type { EventEmitter } from 'node:events';
import { defer, finalize, type Observable, tap } from 'rxjs';
import type { Call } from '../../core/call.js';
import {
  type Breakdown,
  type Denial,
  type DenialCode,
  DenialError,
} from '../../core/errors/denial.js';
import { andThen, attempt, isPending, type MaybePromise } from '../../core/maybe-promise.js';
import type { Principal, PrincipalState } from '../../core/principal/principal.js';
import type { Subject } from '../../core/questions/subject.js';
import { oneLine, readField } from '../../core/values.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { challengeFor } from '../../identity/challenge.js';
import { ProtectedResource } from '../../identity/protected-resource.js';
import { logsDebug } from '../internals/log-level.js';
import type { Transport, TransportCatalog } from '../transport.js';
import type { CallState } from './call-state.js';
import { findSubject } from './objects.js';

/**
 * The name of the `diagnostics_channel` that gets a `DecisionEvent` for every decision.
 *
 * @example
 * subscribe(DECISION_CHANNEL, (event) => auditLog.write(event as DecisionEvent));
 */
export const DECISION_CHANNEL = 'nestjs-authz:decision';

/** One decision, as plain data. It holds no token and no claim. */
export interface DecisionEvent extends Subject {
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
  readonly subject?: Subject;
  readonly unanswered?: boolean;
  /** The call has had its event, in which it was refused already. */
  readonly wasPublished?: boolean;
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
    { endpoint, caller, call, subject }: DecisionContext,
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
      resource: subject?.resource,
      resourceId: subject?.resourceId,
      resourceIds: subject?.resourceIds,
      resourceTenant: subject?.resourceTenant,
      action: subject?.action,
      code: refusal?.code,
      reason: refusal?.reason,
    } satisfies DecisionEvent);
  }

  /**
   * Looks at each part of a rule that failed, if a subscriber or the debug log would show it.
   *
   * @param isRead The reason is wanted in any case.
   */
  explain(refusal: DenialError, isRead = false): MaybePromise<Breakdown | undefined> {
    if (!refusal.explain || !(isRead || this.isWatched || logsDebug())) return undefined;
    // The call is refused either way, and with the same answer.
    return attempt<Breakdown | undefined>(refusal.explain, () => undefined);
  }

  /** Records a denial, and gives the exception to throw. */
  deny(
    asked: DecisionContext,
    refusal: DenialError,
    transport = this.findTransport(asked.call),
    breakdown?: Breakdown,
  ): Error {
    const { endpoint, caller, call, note = '' } = asked;
    const { code, status, message, fields } = refusal;
    const { reason } = breakdown ?? refusal;
    const actor = caller?.actor ? ` (really '${caller.actor.id}')` : '';
    const who = caller ? `'${caller.id}'${actor}` : 'an anonymous caller';
    // Nest does not log an HttpException, and these are the operator's to mend.
    const quietLevel = asked.unanswered ? 'warn' : 'debug';
    const level = status >= 500 ? 'error' : quietLevel;
    if (note !== false && breakdown && logsDebug())
      this.logger.debug(
        `${oneLine(`The rule of ${endpoint}, for ${who}:`)}\n${breakdown.printTree()}`,
      );
    if (note !== false)
      this.logger[level](oneLine(`${endpoint} denied to ${who}: ${code}: ${reason}${note}`));
    if (!asked.wasPublished) this.publish(asked, { code, reason });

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

/** Records how the pipeline has decided a call, and answers one that it has refused. */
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
  record(state: CallState, denial: DenialError): Error {
    const overflow = countDenial(state, denial);
    if (overflow) return overflow;
    const { plan, caller, call } = state;
    const asked = { endpoint: plan.name, caller, call, ...replaceEvent(state) };
    return this.decisions.deny(asked, denial, plan.transport);
  }

  /**
   * Notes that the guards have let a call in. What it is about is read now, before the handler can
   * change or delete it. Its event waits if a later stage may still refuse it.
   */
  allow(state: CallState): MaybePromise<void> {
    return andThen(findSubject(state, true), (subject) => {
      state.allowed = { subject, event: 'waiting' };
      if (!state.plan.stages.mayRefuseLater || state.lacksInterceptors) {
        this.publishAllowed(state);
        return;
      }
      // If a guard of the app's refuses the call after ours, no later stage runs.
      const { response } = state.call;
      const raw: Partial<EventEmitter> | undefined = readField(response, 'raw') ?? response;
      raw?.once?.('close', () => {
        if (state.allowed?.event === 'waiting') this.publishAllowed(state);
      });
    });
  }

  /** Publishes the event of a call with its first answer or its end, unless a stage has refused it by then. */
  publishWithAnswer(state: CallState, answer: () => Observable<unknown>): Observable<unknown> {
    if (state.allowed?.event === 'waiting') state.allowed.event = 'with answer';
    const publish = (): void => {
      this.publishAllowed(state);
    };
    return defer(answer).pipe(tap({ next: publish }), finalize(publish));
  }

  /** Publishes the event that `allow` has held back, if it is still to come. */
  publishAllowed({ plan, caller, call, allowed }: CallState): void {
    if (!allowed || allowed.event === 'published' || allowed.event === 'refused') return;
    allowed.event = 'published';
    this.decisions.publish({ endpoint: plan.name, caller, call, subject: allowed.subject });
  }

  private refuse(state: CallState, error: unknown): Promise<never> {
    if (!(error instanceof DenialError)) throw error;
    const overflow = countDenial(state, error);
    if (overflow) throw overflow;
    const { plan, call, caller = state.identified } = state;
    const challenge = challengeFor(
      error,
      this.authenticators.select(plan.authenticators),
      this.resource?.parametersFor(plan.rule),
    );
    if (challenge) plan.transport.challenge?.(call, challenge);
    plan.transport.refused?.(error, call);
    const unanswered = plan.entries.some((entry) => entry.unanswered);
    const note = plan.transport.note?.(plan, error, call);
    const { isWatched } = this.decisions;
    const explained = note !== false || isWatched ? this.decisions.explain(error) : undefined;
    return andThen(explained, (breakdown) =>
      andThen(isWatched && !state.allowed ? findSubject(state) : undefined, (subject): never => {
        const asked = { endpoint: plan.name, caller, call, unanswered, note, subject };
        const final = { ...asked, ...replaceEvent(state) };
        throw this.decisions.deny(final, error, plan.transport, breakdown);
      }),
    );
  }
}

/** Gives the error for a denial that is past its request's limit. Such a call has no event at all. */
function countDenial(state: CallState, denial: DenialError): Error | undefined {
  const { plan, call } = state;
  const overflow = plan.transport.countDenial?.(plan.name, denial, call);
  if (overflow) replaceEvent(state);
  return overflow;
}

/** Lets a denial take the place of the event that waits. */
function replaceEvent({ allowed }: CallState): Pick<DecisionContext, 'subject' | 'wasPublished'> {
  if (!allowed) return {};
  const wasPublished = allowed.event === 'refused';
  allowed.event = 'refused';
  return { subject: allowed.subject, wasPublished };
}
