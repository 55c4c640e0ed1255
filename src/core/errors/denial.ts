import type { MaybePromise } from '../maybe-promise.js';

const ANSWERS = {
  credentials_missing: [401, 'Authentication is required'],
  credentials_invalid: [401, 'The credentials are not valid'],
  token_expired: [401, 'The token has expired'],
  token_revoked: [401, 'The token has been revoked'],
  forbidden: [403, 'You are not allowed to do this'],
  insufficient_scope: [403, 'The credentials lack a required scope'],
  field_forbidden: [403, 'You are not allowed to write these fields'],
  resource_id_invalid: [400, 'The resource id is missing or not valid'],
  resource_not_found: [404, 'The resource was not found'],
  endpoint_undeclared: [500, 'The endpoint does not declare who may call it'],
  list_unfiltered: [500, 'The handler did not filter its list with @Where()'],
  answer_unreadable: [500, `The answer cannot be cut to the caller's fields`],
  answer_forbidden: [500, 'The answer holds data that the caller may not be served'],
  transport_unsupported: [500, 'The transport is not supported'],
  auth_unavailable: [503, 'Authentication is unavailable at the moment'],
} as const;

/** The stable `code` of a refused call. */
export type DenialCode = keyof typeof ANSWERS;

/** A refused call, as `mapError` sees it. Every field is safe to show to the caller. */
export interface Denial {
  readonly code: DenialCode;
  /** The HTTP status of the code, on every transport. */
  readonly status: (typeof ANSWERS)[DenialCode][0];
  readonly message: string;
  /** Nest's context type: `'http'`, `'graphql'`, `'ws'`, `'rpc'` or the app's own. */
  readonly transport: string;
  /** For `field_forbidden`: the fields that the caller may not write, or may not sort by. */
  readonly fields?: readonly string[];
}

/** Why a rule failed, part by part. */
export interface Breakdown {
  /** It names only the parts that failed, also where the database decided. */
  readonly reason: string;
  /** Prints the tree of `explain`. */
  readonly printTree: () => string;
}

/** Refuses a call from anywhere below the guards, which turn it into the transport's exception. */
export class DenialError extends Error {
  override readonly name: string = 'DenialError';
  readonly status: Denial['status'];
  declare readonly fields?: readonly string[];
  /** What a passport strategy said. It is for `mapError`. */
  declare readonly detail?: string;
  /**
   * Looks at each part of the rule that failed. That may take a query, so it runs only for someone
   * who reads the result. There is none where the reason says it all.
   */
  declare explain?: () => MaybePromise<Breakdown>;

  /** @param reason For the debug log, the decision channel and `decide()`; never for the caller. */
  constructor(
    readonly code: DenialCode,
    readonly reason: string,
    message: string = ANSWERS[code][1],
  ) {
    super(message);
    this.status = ANSWERS[code][0];
  }
}

/** A caller chooses the name of a refused field, so an answer and a log line hold only so much of it. */
export const MAX_NAME_LENGTH = 100;

export class FieldForbiddenError extends DenialError {
  constructor(
    reason: string,
    override readonly fields: readonly string[],
    message?: string,
  ) {
    super('field_forbidden', reason, message);
  }
}

/**
 * Thrown by an authenticator that found a credential of its kind, and a bad one. The answer is 401
 * unless a later authenticator accepts the call. `reason` goes to the debug log: put no secret in it.
 *
 * @example
 * if (!device) throw new InvalidCredentialsError('unknown device');
 */
export class InvalidCredentialsError extends DenialError {
  override readonly name: string = 'InvalidCredentialsError';

  constructor(
    reason = 'the credential was rejected',
    code: 'credentials_invalid' | 'token_expired' | 'token_revoked' = 'credentials_invalid',
  ) {
    super(code, reason);
  }
}

/**
 * Thrown by an authenticator that cannot tell, because a server that it asks is down. The answer
 * is 503 unless a later authenticator accepts the call.
 *
 * @example
 * if (!response.ok) throw new AuthUnavailableError(`the directory answered ${response.status}`);
 */
export class AuthUnavailableError extends DenialError {
  override readonly name: string = 'AuthUnavailableError';

  constructor(reason = 'an authentication service is down') {
    super('auth_unavailable', reason);
  }
}
