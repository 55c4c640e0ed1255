import { BoundedCache } from '../../../core/bounded-cache.js';
import { InvalidCredentialsError } from '../../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../../core/maybe-promise.js';
import { quoteForLog } from '../../../core/principal/hints.js';
import { toText } from '../../../core/values.js';
import type { TokenSelectors } from '../../claims.js';
import { isIssuerUrl } from '../../remote/urls.js';
import { mismatch } from '../../tokens/registered-claims.js';
import { copyToken, tokenCache, weighToken } from '../../tokens/token-cache.js';
import { hasStaticKey, ISS_OPTIONAL, type JwtOptions } from './jwt.options.js';
import { RemoteKeys } from './remote-keys.js';
import type { KeySource, VerifyingKey } from './verifying-key.js';

/** Tells a token of the configured issuers from the others, before any key is used. */
export class Issuers {
  readonly names: readonly string[];
  readonly #mayLackIss: boolean;
  /** Tokens of other issuers pass by on every call. They are kept apart, since anyone can make one. */
  readonly #refusedTokens: BoundedCache<string> | undefined;
  /** By `iss`, since an error is slow to make. */
  readonly #refusals = new BoundedCache<InvalidCredentialsError>(64);

  constructor(options: JwtOptions, max: number | false) {
    const { issuer = [] } = options;
    // What a function names is checked with the keys, since it may have to wait.
    this.names = typeof issuer === 'function' ? [] : [issuer].flat();
    this.#mayLackIss = ISS_OPTIONAL in options && hasStaticKey(options);
    this.#refusedTokens = tokenCache(this.names.length > 0 && max);
  }

  /** Throws for a token that `check` has refused before, so that it is not decoded again. */
  refuseIfKnown(token: string): void {
    const iss = this.#refusedTokens?.get(token);
    if (iss !== undefined) throw this.#refusal(iss);
  }

  /** Gives the token's issuer, which is empty if it names none. Throws for one that is not configured. */
  check(token: string, claim: unknown): string {
    const iss = typeof claim === 'string' ? claim : '';
    const { names } = this;
    if (names.length === 0 || names.includes(iss)) return iss;
    if (claim === undefined && this.#mayLackIss) return iss;
    this.#refusedTokens?.set(copyToken(token), iss, weighToken(token + iss));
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

/**
 * Gives the selectors of `claims`. Where `issuer` is a function, ids start with the issuer and no grant is read
 * by default: a customer who runs an issuer could else claim another's user, or a role of the operator's.
 */
export function chooseSelectors({ issuer, claims }: JwtOptions): TokenSelectors | undefined {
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

type Keys = readonly VerifyingKey[];

/** For how long the app's answer counts: the tokens of a customer who has left end within this time. */
const CONFIRMED_MS = 10_000;

/** The key sets of several issuers, which a list or a function of the app names. */
export class IssuerKeys implements KeySource {
  readonly #options: JwtOptions;
  readonly #max: number;
  /** From the one that was confirmed longest ago. */
  readonly #confirmed = new Map<string, { keys: RemoteKeys; until: number }>();
  readonly #asking = new Map<string, Promise<RemoteKeys>>();

  constructor(options: JwtOptions) {
    this.#options = options;
    this.#max = options.jwks?.maxIssuers ?? 1000;
  }

  current(now: number, issuer: string): Keys | undefined {
    return this.#findConfirmed(issuer, now)?.current(now);
  }

  verify(token: string, header: Record<string, unknown>, issuer: string): MaybePromise<Keys> {
    return andThen(this.#findConfirmed(issuer, Date.now()) ?? this.#ask(issuer), (keys) =>
      keys.verify(token, header),
    );
  }

  close(): void {
    for (const { keys } of this.#confirmed.values()) keys.close();
  }

  #findConfirmed(issuer: string, now: number): RemoteKeys | undefined {
    const kept = this.#confirmed.get(issuer);
    return kept && now < kept.until ? kept.keys : undefined;
  }

  /** Confirms an issuer once for all calls that wait for it. */
  #ask(issuer: string): Promise<RemoteKeys> {
    const asking =
      this.#asking.get(issuer) ?? this.#confirm(issuer).finally(() => this.#asking.delete(issuer));
    this.#asking.set(issuer, asking);
    return asking;
  }

  /** Gives an issuer's key set if the option `issuer` accepts it, and forgets the set if not. */
  async #confirm(issuer: string): Promise<RemoteKeys> {
    const { issuer: option, allowHttp } = this.#options;
    let answer: unknown;
    let until = Infinity;
    if (typeof option === 'function') {
      until = Date.now() + CONFIRMED_MS;
      // The app is asked only about a URL that is safe to fetch.
      answer = isIssuerUrl(issuer, allowHttp) && (await option(issuer));
    } else answer = [option].flat().includes(issuer);
    const kept = this.#confirmed.get(issuer);
    this.#confirmed.delete(issuer);
    if (answer !== true) {
      throw new InvalidCredentialsError(
        `the token is of another issuer: the option issuer does not confirm ${quoteForLog(issuer)}`,
      );
    }
    const keys = kept?.keys ?? new RemoteKeys(issuer, this.#options);
    this.#confirmed.set(issuer, { keys, until });
    const [oldest = ''] = this.#confirmed.keys();
    if (this.#confirmed.size > this.#max) this.#confirmed.delete(oldest);
    return keys;
  }
}
