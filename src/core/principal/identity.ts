import type { Name } from '../authz-types.js';
import { InvalidCredentialsError } from '../errors/denial.js';
import type { Finding } from '../errors/findings.js';
import { isRecord, toText } from '../values.js';
import { type HeldNames, toGrantsKey, toNames, toPermissions, toScopes } from './grants.js';
import type { Hint } from './hints.js';

/**
 * What an authenticator learned about the caller.
 *
 * @example
 * return { id: device.id, roles: ['device'], user: device };
 */
export interface Identity {
  id: string | number | bigint;
  roles?: readonly Name[];
  permissions?: readonly Name[];
  scopes?: readonly Name[];
  claims?: Record<string, unknown>;
  user?: object;
  token?: string;
  /** When the credential ends, in milliseconds since 1970. An open connection is closed then. */
  expiresAt?: number;
  /** Who is really calling, when the credential itself says so. */
  actor?: Identity;
}

/** What a good credential shows about the app's set-up. */
export type SetupWarning = Hint | Omit<Finding, 'place'>;

/** An identity that has been checked and normalised. It never changes, so calls may share it. */
export class CheckedIdentity implements Identity, HeldNames {
  readonly id: string;
  readonly roles: readonly string[];
  readonly permissions: readonly string[];
  readonly scopes: readonly string[];
  readonly claims: Record<string, unknown>;
  readonly user: object | undefined;
  readonly expiresAt: number | undefined;
  readonly actor: CheckedIdentity | undefined;
  /** `toGrantsKey` of its names, worked out once. */
  readonly key: string;
  /**
   * Its warnings, or `undefined` if there are none, so that a returning credential costs one look.
   * An installed copy of 0.2 writes and reads them by this name.
   */
  readonly remarks: readonly SetupWarning[] | undefined;
  readonly #token: string | undefined;

  constructor(
    identity: { readonly [Field in keyof Identity]?: unknown },
    warnings?: readonly SetupWarning[],
  ) {
    const { expiresAt } = identity;
    const id = toText(identity.id);
    if (id === undefined) throw new InvalidCredentialsError('the credential has no usable id');
    this.id = id;
    this.roles = toNames(identity.roles);
    this.permissions = toPermissions(identity.permissions);
    this.scopes = Object.freeze(toScopes(identity.scopes));
    this.claims = isRecord(identity.claims) ? identity.claims : {};
    this.user = isRecord(identity.user) ? identity.user : undefined;
    this.expiresAt =
      typeof expiresAt === 'number' && expiresAt !== Infinity ? expiresAt : undefined;
    this.actor = identity.actor ? new CheckedIdentity(identity.actor) : undefined;
    this.key = toGrantsKey(this);
    this.remarks = warnings?.length ? warnings : undefined;
    this.#token = typeof identity.token === 'string' ? identity.token : undefined;
  }

  get token(): string | undefined {
    return this.#token;
  }
}

/** For an identity that the app hands in: a missing id is then its bug, and no caller's bad credential. */
export function identityFromApp(identity: Identity, place: string): CheckedIdentity {
  if (toText((identity as Identity | undefined)?.id) === undefined) {
    throw new TypeError(`${place} needs an id: a string that is not empty, or a whole number.`);
  }
  return new CheckedIdentity(identity);
}
