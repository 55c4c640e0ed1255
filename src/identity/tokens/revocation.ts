import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type DenialError, InvalidCredentialsError } from '../../core/errors/denial.js';
import { must, optional, type OptionCheck, shape } from '../../core/errors/option-checks.js';
import type { CheckedIdentity } from '../../core/principal/identity.js';
import { isRecord } from '../../core/values.js';
import { milliseconds } from '../remote/outage.js';
import { decode } from './decode.js';
import { aStore, FORMAT, Records, type RevocationStore } from './revocation-records.js';

/**
 * Lets `TokenService` revoke tokens. Each call that carries a token then reads the store once.
 *
 * @example
 * revocation: { store: new Keyv(new KeyvRedis(process.env.REDIS_URL)) }
 */
export interface RevocationOptions {
  /** A Keyv instance that all processes of the app reach. */
  store: RevocationStore;
  /** Seconds. No older token is accepted, so that its record can expire. Default: 366 days. */
  maxTokenAge?: number;
  /** A store that takes longer is down. Default: 2,000. */
  timeoutMs?: number;
  /** An open socket, subscription or stream ends within this time after its token is revoked. Default: 30,000. */
  recheckMs?: number;
  /** For how long those stay open while the store is down. Default: 300,000. */
  outageMs?: number;
}

export const revocationOptions: OptionCheck = shape({
  store: aStore,
  maxTokenAge: optional(
    must(
      'a whole number of seconds over 0',
      (value) => Number.isSafeInteger(value) && (value as number) > 0,
    ),
  ),
  timeoutMs: optional(milliseconds(1)),
  recheckMs: optional(milliseconds(1)),
  outageMs: optional(milliseconds(0)),
});

/** By how much the clocks of the issuer, the store and the app's processes may differ. */
const SKEW_MS = 30_000;
/** Over a thousand years, and still a time that a store can hold. */
const LONGEST_MS = 2 ** 45;

/** The store's keys for a credential, and its dates. They are worked out once, since calls share a credential. */
interface Lookup {
  readonly keys: readonly string[];
  readonly iat: unknown;
  readonly expiresAt: number;
}

export class Revocation {
  /** How often open connections are asked about. It leaves the read its time within `recheckMs`. */
  readonly periodMs: number;
  readonly outageMs: number;
  readonly #records: Records;
  readonly #maxAgeMs: number;
  readonly #lookups = new WeakMap<CheckedIdentity, Lookup>();

  constructor({
    store,
    maxTokenAge = 366 * 24 * 3600,
    timeoutMs = 2000,
    recheckMs = 30_000,
    outageMs = 300_000,
  }: RevocationOptions) {
    this.periodMs = Math.max(recheckMs - timeoutMs, recheckMs / 2);
    this.outageMs = outageMs;
    this.#records = new Records(store, timeoutMs);
    this.#maxAgeMs = maxTokenAge * 1000;
  }

  /** Rejects if the credential's token is revoked, or if the store cannot tell. `undefined` if it has no token. */
  check(identity: CheckedIdentity): Promise<void> | undefined {
    const { token } = identity;
    return token === undefined ? undefined : this.#check(identity, token);
  }

  /** For each credential, why it no longer counts, if so. It reads the store once, and rejects if that cannot tell. */
  async recheck(identities: readonly CheckedIdentity[]): Promise<(DenialError | undefined)[]> {
    const all = identities.map((identity) => this.#findLookup(identity, identity.token ?? ''));
    const keys = [...new Set(all.flatMap((lookup) => lookup.keys))];
    const found = await this.#records.read(keys);
    const records = new Map(keys.map((key, index) => [key, found[index]]));
    return all.map((lookup) => {
      try {
        const iat = this.#issuedAt(lookup);
        return findRevocation(
          lookup.keys.map((key) => records.get(key)),
          iat,
        );
      } catch (error) {
        return error as DenialError;
      }
    });
  }

  /** @param toleranceMs For how long after its `exp` a token may still be accepted. */
  async revoke(token: string, toleranceMs: number): Promise<void> {
    const { iat, exp } = decode(token)?.claims ?? {};
    const left = typeof exp === 'number' ? exp * 1000 + toleranceMs - Date.now() : Infinity;
    // A token that is refused for its dates now may be taken later: from its `iat`, or shortly before its `exp`.
    const date = [iat, exp].find((one) => typeof one === 'number') ?? 0;
    const untilTooOld = Math.max(date * 1000 - Date.now(), 0) + this.#maxAgeMs;
    const ttlMs = Math.min(left, untilTooOld, LONGEST_MS) + SKEW_MS;
    if (ttlMs > 0) await this.#records.write(tokenKey(token), {}, Math.max(ttlMs, SKEW_MS));
  }

  /**
   * Revokes every token of a user.
   * `iat` counts whole seconds, so this second's tokens cannot be told apart. All of them are revoked,
   * and the promise resolves once the second is over: a login after it works, whoever signs the token.
   */
  async revokeAll(id: string): Promise<void> {
    const before = Math.floor(Date.now() / 1000) + 1;
    await this.#records.write(
      idKey(id),
      { before },
      this.#maxAgeMs + 2 * SKEW_MS,
      (record) => typeof record.before === 'number' && record.before >= before,
    );
    // A timer may fire a millisecond early.
    const wait = before * 1000 - Date.now();
    if (wait > 0) await sleep(wait + 5);
  }

  close(): void {
    this.#records.close();
  }

  async #check(identity: CheckedIdentity, token: string): Promise<void> {
    const lookup = this.#findLookup(identity, token);
    const iat = this.#issuedAt(lookup);
    const denial = findRevocation(await this.#records.read(lookup.keys), iat);
    if (denial) throw denial;
  }

  #findLookup(identity: CheckedIdentity, token: string): Lookup {
    const lookup = this.#lookups.get(identity) ?? buildLookup(identity, token);
    this.#lookups.set(identity, lookup);
    return lookup;
  }

  /** The token's `iat`, if it has a believable one. Refuses a token that could outlive its record. */
  #issuedAt({ iat, expiresAt }: Lookup): number | undefined {
    const now = Date.now();
    if (typeof iat === 'number' && iat * 1000 <= now + SKEW_MS) {
      if (now - iat * 1000 < this.#maxAgeMs) return iat;
      throw new InvalidCredentialsError(
        'the token is older than revocation.maxTokenAge',
        'token_expired',
      );
    }
    if (expiresAt - now <= this.#maxAgeMs) return undefined;
    throw new InvalidCredentialsError(
      'revocation needs a token with an iat, or with an exp within revocation.maxTokenAge',
    );
  }
}

function buildLookup(
  { id, actor, claims, expiresAt = Infinity }: CheckedIdentity,
  token: string,
): Lookup {
  return {
    keys: [tokenKey(token), idKey(id), ...(actor ? [idKey(actor.id)] : [])],
    // An app's own authenticator may give a JWT without its claims.
    iat: claims.iat ?? decode(token)?.claims.iat,
    expiresAt,
  };
}

/** Reads the records under a lookup's keys: that of the token itself, then those of `revokeAll` for its user and its actor. */
function findRevocation([ofToken, ...ofIds]: unknown[], iat?: number): DenialError | undefined {
  const isRevoked =
    isThere(ofToken) || ofIds.some((record) => isThere(record) && !spares(record, iat));
  return isRevoked
    ? new InvalidCredentialsError('the token is revoked', 'token_revoked')
    : undefined;
}

function isThere(record: unknown): boolean {
  return record !== undefined && record !== null;
}

/** Whether the token was issued after this `revokeAll`. A record that we cannot read spares no token. */
function spares(record: unknown, iat = -Infinity): boolean {
  return (
    isRecord(record) &&
    record.v === FORMAT &&
    typeof record.before === 'number' &&
    iat >= record.before
  );
}

/** The store's key for a token. A JWT counts without its signature: anyone can turn an ECDSA signature into another valid one. */
function tokenKey(token: string): string {
  return `authz:token:${hash(decode(token) ? token.slice(0, token.lastIndexOf('.')) : token)}`;
}

function idKey(id: string): string {
  return `authz:id:${hash(id)}`;
}

function hash(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}
