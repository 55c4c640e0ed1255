import { Logger } from '@nestjs/common';
import { channel } from 'node:diagnostics_channel';
import type { Call } from '../../core/call.js';
import type { Denial, DenialCode, DenialError } from '../../core/errors/denial.js';
import type { Principal, PrincipalState } from '../../core/principal/principal.js';
import type { Transport } from '../transport.js';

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
    /** The exception for a denial that comes from no call, as in a job. */
    private readonly defaultError: (denial: Denial) => Error,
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
    transport = this.transportOf(asked.call),
  ): Error {
    const { endpoint, caller, call, note = '' } = asked;
    const { code, status, message, reason, fields } = refusal;
    const actor = caller?.actor ? ` (really '${caller.actor.id}')` : '';
    const who = caller ? `'${caller.id}'${actor}` : 'an anonymous caller';
    // Nest does not log an HttpException, and these are the operator's to mend.
    const level = status >= 500 ? 'error' : asked.unanswered ? 'warn' : 'debug';
    if (note !== false)
      this.logger[level](oneLine(`${endpoint} denied to ${who}: ${code}: ${reason}${note}`));
    this.publish(asked, refusal);

    const denial = {
      code,
      status,
      message,
      transport: call?.type ?? 'http',
      ...(fields && { fields }),
    };
    return (
      this.mapError?.(refusal.detail ? { ...denial, detail: refusal.detail } : denial) ??
      (call && transport ? transport.error(denial, call) : this.defaultError(denial))
    );
  }

  private transportOf(call: Call | undefined): Transport | undefined {
    return this.transports.find(({ type }) => type === call?.type);
  }
}

/** Escapes line breaks and other control characters, so that a caller cannot forge a log line. */
function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
