import { InvalidCredentialsError } from '../../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../../core/maybe-promise.js';
import { quoteForLog } from '../../../core/principal/hints.js';
import { isIssuerUrl } from '../../remote/urls.js';
import type { JwtOptions } from './jwt.options.js';
import { RemoteKeys } from './remote-keys.js';
import type { KeySource, VerifyingKey } from './verifying-key.js';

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
    return this.#keysOf(issuer, now)?.current(now);
  }

  verify(token: string, header: Record<string, unknown>, issuer: string): MaybePromise<Keys> {
    return andThen(this.#keysOf(issuer, Date.now()) ?? this.#ask(issuer), (keys) =>
      keys.verify(token, header),
    );
  }

  close(): void {
    for (const { keys } of this.#confirmed.values()) keys.close();
  }

  #keysOf(issuer: string, now: number): RemoteKeys | undefined {
    const kept = this.#confirmed.get(issuer);
    return kept && now < kept.until ? kept.keys : undefined;
  }

  /** Calls with one issuer share the question. */
  #ask(issuer: string): Promise<RemoteKeys> {
    const asking =
      this.#asking.get(issuer) ?? this.#confirm(issuer).finally(() => this.#asking.delete(issuer));
    this.#asking.set(issuer, asking);
    return asking;
  }

  async #confirm(issuer: string): Promise<RemoteKeys> {
    const { issuer: named, allowHttp } = this.#options;
    const isAsked = typeof named === 'function';
    const until = isAsked ? Date.now() + CONFIRMED_MS : Infinity;
    const answer: unknown = isAsked
      ? isIssuerUrl(issuer, allowHttp) && (await named(issuer))
      : [named].flat().includes(issuer);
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
