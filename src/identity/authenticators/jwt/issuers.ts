import { BoundedCache } from '../../../core/bounded-cache.js';
import type { InvalidCredentialsError } from '../../../core/errors/denial.js';
import { toText } from '../../../core/values.js';
import type { TokenSelectors } from '../../claims.js';
import { mismatch } from '../../tokens/near-miss.js';
import { detached, tokenCache, weightOf } from '../../tokens/token-cache.js';
import { hasStaticKey, ISS_OPTIONAL, type JwtOptions } from './jwt.options.js';

/** Tells a token of the configured issuers from the others, before any key is used. */
export class Issuers {
  readonly names: readonly string[];
  readonly #mayLackIss: boolean;
  /** Tokens of other issuers pass by on every call. They are kept apart, since anyone can make one. */
  readonly #foreign: BoundedCache<string> | undefined;
  /** By `iss`, since an error is slow to make. */
  readonly #refusals = new BoundedCache<InvalidCredentialsError>(64);

  constructor(options: JwtOptions, max: number | false) {
    const { issuer = [] } = options;
    // What a function names is checked with the keys, since it may have to wait.
    this.names = typeof issuer === 'function' ? [] : [issuer].flat();
    this.#mayLackIss = ISS_OPTIONAL in options && hasStaticKey(options);
    this.#foreign = tokenCache(this.names.length > 0 && max);
  }

  refuseIfKnown(token: string): void {
    const iss = this.#foreign?.get(token);
    if (iss !== undefined) throw this.#refusal(iss);
  }

  /** Gives the token's issuer, which is empty if it names none. */
  check(token: string, claim: unknown): string {
    const iss = typeof claim === 'string' ? claim : '';
    const { names } = this;
    if (names.length === 0 || names.includes(iss)) return iss;
    if (claim === undefined && this.#mayLackIss) return iss;
    this.#foreign?.set(detached(token), iss, weightOf(token + iss));
    throw this.#refusal(iss);
  }

  #refusal(iss: string): InvalidCredentialsError {
    let refusal = this.#refusals.get(iss);
    if (!refusal) {
      const [only = '', another] = this.names;
      refusal = mismatch('issuer', iss || undefined, another ? this.names : only);
      this.#refusals.set(iss, refusal);
    }
    return refusal;
  }
}

/** Where customers run their own issuers, one could claim another's user, or a role of the operator's. */
export function selectorsOf({ issuer, claims }: JwtOptions): TokenSelectors | undefined {
  if (typeof issuer !== 'function') return claims;
  const none = (): undefined => undefined;
  const within = (id: unknown, { iss }: Record<string, unknown>): string | undefined =>
    toText(id) && `${iss as string}#${id as string}`;
  return {
    id: claims?.id ?? ((all) => within(all.sub, all)),
    actorId: claims?.id ? undefined : within,
    roles: claims?.roles ?? none,
    permissions: claims?.permissions ?? none,
    scopes: claims?.scopes ?? none,
  };
}
