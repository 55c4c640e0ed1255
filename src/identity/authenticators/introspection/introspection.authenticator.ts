import type { BoundedCache } from '../../../core/bounded-cache.js';
import type { Call } from '../../../core/call.js';
import { InvalidCredentialsError } from '../../../core/errors/denial.js';
import type { MaybePromise } from '../../../core/maybe-promise.js';
import type { CheckedIdentity } from '../../../core/principal/identity.js';
import { claimsReader } from '../../claims.js';
import { decode } from '../../tokens/decode.js';
import { mismatch } from '../../tokens/near-miss.js';
import { lifeOf } from '../../tokens/registered-claims.js';
import { detached, tokenCache, weightOf } from '../../tokens/token-cache.js';
import {
  type Authenticator,
  type CredentialSource,
  misconfigured,
  schemeOf,
} from '../authenticator.js';
import { extract, type Extractor, extractorsIn, fromBearer } from '../extractors.js';
import { secondsIn } from '../jwt/jwt.options.js';
import { AuthServer } from './auth-server.js';
import { introspectionOptions, type IntrospectionOptions } from './introspection.options.js';
import { isOtherKind, kindsIn } from './token-kind.js';

const NAME = 'introspection';

/**
 * Signs callers in by asking the auth server about their token (RFC 7662).
 *
 * @example
 * authenticators: [introspectionAuth({ url, clientId, clientSecret, audience: 'https://api.example.com' })]
 */
export function introspectionAuth(options: IntrospectionOptions): Authenticator {
  const problems = introspectionOptions(options, 'introspectionAuth()');
  return problems.length > 0
    ? misconfigured(options, NAME, problems)
    : new IntrospectionAuthenticator(options);
}

class IntrospectionAuthenticator implements Authenticator {
  readonly name: string;
  readonly default: boolean | undefined;
  readonly loadUser: boolean | undefined;
  readonly challenge: string;
  readonly toleranceMs: number;
  readonly sources: readonly CredentialSource[];
  readonly #options: IntrospectionOptions;
  readonly #from: readonly Extractor[];
  readonly #server: AuthServer;
  readonly #read: ReturnType<typeof claimsReader>;
  readonly #ttlMs: number;
  readonly #active: BoundedCache<{ identity: CheckedIdentity; until: number }> | undefined;
  readonly #asking = new Map<string, Promise<CheckedIdentity>>();

  constructor(options: IntrospectionOptions) {
    const { ttlMs = 10_000, max = 10_000 } = typeof options.cache === 'object' ? options.cache : {};
    this.name = options.name ?? NAME;
    this.default = options.default;
    this.loadUser = options.loadUser;
    this.toleranceMs = (secondsIn(options.clockTolerance) ?? 0) * 1000;
    this.#options = options;
    this.#from = extractorsIn(options, fromBearer());
    this.sources = this.#from.flatMap(({ source }) => source ?? []);
    this.challenge = schemeOf(this.sources);
    this.#server = new AuthServer(options);
    this.#read = claimsReader(options.claims, options.user);
    this.#ttlMs = ttlMs;
    this.#active = tokenCache(options.cache !== false && max);
  }

  authenticate(call: Call): MaybePromise<CheckedIdentity | undefined> {
    const token = extract(this.#from, call);
    if (token === undefined) return undefined;
    const kept = this.#active?.get(token);
    if (kept && Date.now() < kept.until) return kept.identity;
    return this.#asking.get(token) ?? this.#start(token);
  }

  close(): void {
    this.#server.close();
  }

  #start(sliced: string): Promise<CheckedIdentity> {
    if (!/^[!-~]+$/.test(sliced)) throw new InvalidCredentialsError('the token is malformed');
    const token = detached(sliced);
    const { issuer } = this.#options;
    const jwt = issuer === undefined ? undefined : decode(token);
    if (issuer !== undefined && jwt && jwt.claims.iss !== issuer)
      throw mismatch('issuer', jwt.claims.iss, issuer);
    const asking = this.#ask(token).finally(() => this.#asking.delete(token));
    this.#asking.set(token, asking);
    return asking;
  }

  async #ask(token: string): Promise<CheckedIdentity> {
    const askedAt = Date.now();
    const answer = await this.#server.ask(token);
    const { issuer, audience } = this.#options;
    if (answer.active === true && issuer !== undefined && answer.iss !== issuer)
      throw mismatch('issuer', answer.iss, issuer);
    const fault = faultIn(answer, token, this.#options);
    if (fault) throw new InvalidCredentialsError(`the token ${fault}`);
    // Some servers write null for a field that a token does not have.
    const given = Object.fromEntries(Object.entries(answer).filter(([, value]) => value !== null));
    const { until } = lifeOf(given, { audience, toleranceMs: this.toleranceMs });
    const identity = this.#read(answer, { token, expiresAt: until });
    this.#active?.set(
      token,
      { identity, until: Math.min(until, askedAt + this.#ttlMs) },
      // The answer is kept too, and may be far longer than an opaque token.
      weightOf(token + JSON.stringify(answer)),
    );
    return identity;
  }
}

function faultIn(
  answer: Record<string, unknown>,
  token: string,
  { audience, accept }: IntrospectionOptions,
): string | undefined {
  if (answer.active !== true) return 'is not active';
  if (answer.cnf) return 'is bound to a key, of which we check no proof';
  if (isOtherKind(answer, token)) return 'is no bearer access token';
  if (accept)
    return (accept(answer, token) as unknown) === true ? undefined : 'is refused by accept()';
  return kindsIn(answer).length > 0 || audience
    ? undefined
    : 'has no token_type, and may be a refresh token. Set audience, or accept';
}
