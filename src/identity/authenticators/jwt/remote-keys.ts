import { Logger } from '@nestjs/common';
import { createPublicKey } from 'node:crypto';
import { type AuthUnavailableError, InvalidCredentialsError } from '../../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../../core/maybe-promise.js';
import { quoteForLog } from '../../../core/principal/hints.js';
import { isRecord } from '../../../core/values.js';
import { fetchJson } from '../../remote/fetch-json.js';
import { OutageWatch, ServiceError } from '../../remote/outage.js';
import { aServerUrl, discoveredUrl } from '../../remote/urls.js';
import type { JwtOptions } from './jwt.options.js';
import { listAlgorithms } from './keys.js';
import { type KeySource, VerifyingKey } from './verifying-key.js';

type Keys = readonly VerifyingKey[];
type Header = Record<string, unknown>;

/** The pause between failed fetches while there is no key to fall back on. */
const RETRY_MS = 1000;
const KEY_SET = 'application/jwk-set+json, application/json';

/** The keys that an issuer publishes. Only calls cause fetches, so there is no timer between them. */
export class RemoteKeys implements KeySource {
  readonly #issuer: string;
  readonly #jwksUri: JwtOptions['jwksUri'];
  readonly #allowHttp: boolean | undefined;
  readonly #algorithms: JwtOptions['algorithms'];
  readonly #refreshMs: number;
  readonly #staleMs: number;
  readonly #cooldownMs: number;
  readonly #watch: OutageWatch;

  #keys: Keys = [];
  #text = '';
  #discovered: URL | undefined;
  #freshUntil = -Infinity;
  #fetching: Promise<void> | undefined;
  /** Of the last fetch, if it failed. */
  #failure: AuthUnavailableError | undefined;
  #failedAt = -Infinity;
  /** When a fetch last did not bring the key of a token. */
  #missedAt = -Infinity;

  constructor(issuer: string, { jwksUri, allowHttp, algorithms, jwks = {} }: JwtOptions) {
    this.#issuer = issuer;
    this.#jwksUri = jwksUri;
    this.#allowHttp = allowHttp;
    this.#algorithms = algorithms;
    this.#refreshMs = jwks.refreshMs ?? 600_000;
    this.#staleMs = jwks.staleMs ?? 3_600_000;
    this.#cooldownMs = jwks.cooldownMs ?? 10_000;
    this.#watch = new OutageWatch(`The key server of ${issuer}`, jwks.timeoutMs ?? 5000);
  }

  /** Gives the keys while they are fresh. Stale keys serve only in a known outage, in which no call waits for the next try. */
  current(now: number): Keys | undefined {
    if (now < this.#freshUntil) return this.#keys;
    const retryAt = this.#failedAt + this.#cooldownMs;
    const isDown = this.#failure && retryAt > this.#freshUntil;
    const isTooStale = now >= this.#freshUntil + this.#staleMs;
    if (!isDown || isTooStale) return undefined;
    if (now >= retryAt) void this.#refresh();
    return this.#keys;
  }

  verify(token: string, header: Header): MaybePromise<Keys> {
    const now = Date.now();
    const keys = this.current(now);
    if (!keys) {
      const retryAt = this.#failedAt + Math.min(RETRY_MS, this.#cooldownMs);
      if (this.#failure && now < retryAt) throw this.#failure;
      return this.#verifyAfresh(token, header);
    }
    const key = findKey(keys, header);
    return andThen(key?.verifies(token) ?? false, (valid) => {
      if (valid) return keys;
      // The issuer may have a new key, under a new kid or the same one.
      const mayFetchAt = Math.max(this.#missedAt, this.#failedAt) + this.#cooldownMs;
      if (now >= mayFetchAt) return this.#verifyAfresh(token, header);
      throw this.#refusal(key);
    });
  }

  close(): void {
    this.#watch.close();
  }

  async #verifyAfresh(token: string, header: Header): Promise<Keys> {
    await this.#refresh();
    if (this.#failure && Date.now() >= this.#freshUntil + this.#staleMs) throw this.#failure;
    const keys = this.#keys;
    const key = findKey(keys, header);
    if (await key?.verifies(token)) return keys;
    this.#missedAt = Date.now();
    throw this.#refusal(key);
  }

  /** Gives a 401, or the outage's 503 where no key fits: a key that we do not know may be a good one. */
  #refusal(key: VerifyingKey | undefined): Error {
    if (key) return new InvalidCredentialsError('invalid signature');
    return this.#failure ?? new InvalidCredentialsError(`no one key fits the token's kid and alg`);
  }

  /** Fetches the keys, once for all calls that wait. It never rejects. */
  #refresh(): Promise<void> {
    return (this.#fetching ??= this.#update().finally(() => (this.#fetching = undefined)));
  }

  async #update(): Promise<void> {
    const abort = new AbortController();
    try {
      const { jwks, text } = await this.#watch.run(() => this.#fetch(abort.signal), abort);
      if (text !== this.#text) this.#replace(jwks);
      this.#text = text;
      this.#freshUntil = Date.now() + this.#refreshMs;
      this.#failure = undefined;
    } catch (error) {
      this.#failure = error as AuthUnavailableError;
      this.#failedAt = Date.now();
    }
  }

  #replace(jwks: readonly unknown[]): void {
    const wasEmpty = this.#text !== '' && this.#keys.length === 0;
    this.#keys = parseKeySet(jwks, this.#algorithms);
    if (this.#keys.length > 0 || wasEmpty) return;
    new Logger('Authz').warn(
      `The key set of ${this.#issuer} has no usable key (it lists ${jwks.length}), so every token is refused. ` +
        `A key must be public, for signatures, RSA of 2048 bits or more, P-256, P-384, P-521 or Ed25519, ` +
        `and fit the option algorithms. If the issuer signs with a shared secret, set secret.`,
    );
  }

  async #fetch(signal: AbortSignal): Promise<{ jwks: unknown[]; text: string }> {
    // Fetches are minutes apart, so no connection is kept.
    const get = (url: URL, accept = 'application/json'): ReturnType<typeof fetchJson> =>
      fetchJson(url, { signal, headers: { accept, connection: 'close' } });
    const { keys } = await get(this.#configured() ?? (await this.#discover(get)), KEY_SET);
    if (!Array.isArray(keys)) throw new ServiceError('its answer has no list of keys');
    return { jwks: keys, text: JSON.stringify(keys) };
  }

  #configured(): URL | undefined {
    if (this.#jwksUri === undefined) return undefined;
    const uri = typeof this.#jwksUri === 'function' ? this.#jwksUri(this.#issuer) : this.#jwksUri;
    const [problem] = aServerUrl(this.#allowHttp)(uri, 'what jwksUri gives');
    if (problem) throw new ServiceError(problem.slice(0, -1));
    return new URL(uri);
  }

  async #discover(get: (url: URL) => ReturnType<typeof fetchJson>): Promise<URL> {
    if (this.#discovered && Date.now() < this.#freshUntil) return this.#discovered;
    const issuer = this.#issuer;
    const document = await get(
      new URL(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`),
    );
    if (document.issuer !== issuer)
      throw new ServiceError(
        `its discovery document names another issuer, ${quoteForLog(document.issuer)}. Copy that one exactly`,
      );
    const url = discoveredUrl(document.jwks_uri, issuer);
    if (!url)
      throw new ServiceError('its jwks_uri is neither on its origin nor https. Set jwksUri');
    return (this.#discovered = url);
  }
}

/** The signing keys of a key set (RFC 7517). One that we cannot use does not spoil the others. */
function parseKeySet(jwks: readonly unknown[], wanted?: readonly string[]): VerifyingKey[] {
  return jwks.filter(isForSignatures).flatMap((jwk) => {
    try {
      const key = createPublicKey({ key: jwk, format: 'jwk' });
      const algorithms = listAlgorithms(key).filter(
        (name) => (jwk.alg === undefined || jwk.alg === name) && (wanted?.includes(name) ?? true),
      );
      return algorithms.length > 0 ? new VerifyingKey(key, algorithms, jwk.kid) : [];
    } catch {
      return [];
    }
  });
}

/** The one key that fits a token's header. Two that differ are none: a token does not get to try many. */
function findKey(
  keys: readonly VerifyingKey[],
  { alg, kid }: Record<string, unknown>,
): VerifyingKey | undefined {
  const fitting = keys.filter(
    (key) => key.allows(alg) && (kid === undefined || (typeof kid === 'string' && kid === key.kid)),
  );
  const [first] = fitting;
  return fitting.every((key) => first?.hasSameKey(key)) ? first : undefined;
}

function isForSignatures(jwk: unknown): jwk is Record<string, unknown> {
  if (!isRecord(jwk)) return false;
  const { use = 'sig', key_ops: operations = ['verify'], ext = true } = jwk;
  return (
    use === 'sig' &&
    Array.isArray(operations) &&
    operations.includes('verify') &&
    typeof ext === 'boolean' &&
    // With a published private key, anyone can sign.
    !('d' in jwk)
  );
}
