import { Logger } from '@nestjs/common';
import type { BoundedCache } from '../../../core/bounded-cache.js';
import type { Call } from '../../../core/call.js';
import { AuthzConfigurationError } from '../../../core/errors/configuration.js';
import { InvalidCredentialsError } from '../../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../../core/maybe-promise.js';
import type { CheckedIdentity, Identity } from '../../../core/principal/identity.js';
import { claimsReader } from '../../claims.js';
import { decode, type Decoded, isCanonical } from '../../tokens/decode.js';
import {
  checkRegisteredClaims,
  type Expected,
  findTokenWarnings,
} from '../../tokens/registered-claims.js';
import { copyToken, toCacheKey, tokenCache, weighToken } from '../../tokens/token-cache.js';
import {
  type Authenticator,
  chooseScheme,
  type CredentialSource,
  misconfigured,
} from '../authenticator.js';
import { buildExtractors, extract, type Extractor, fromBearer } from '../extractors.js';
import {
  type Expectations,
  findLookalike,
  refusalIfReserved,
  type TokenVerifier,
} from '../token-verifiers.js';
import { edDsaProblems } from './eddsa.js';
import { chooseSelectors, IssuerKeys, Issuers } from './issuers.js';
import { hasStaticKey, jwtOptions, type JwtOptions, toSeconds } from './jwt.options.js';
import { JwtSigner } from './jwt.signer.js';
import { RemoteKeys } from './remote-keys.js';
import { staticKeys } from './static-keys.js';
import type { KeySource, VerifyingKey } from './verifying-key.js';

/**
 * Signs callers in by a JSON Web Token. The module's `jwt` option is short for this.
 *
 * @example
 * authenticators: [jwtAuth({ name: 'partner', publicKey: process.env.PARTNER_KEY, issuer: 'partner' })]
 */
export function jwtAuth(options: JwtOptions): Authenticator {
  return jwtAuthAt(options, 'jwtAuth()');
}

/** `jwtAuth`, with the place that its mistakes name. */
export function jwtAuthAt(options: JwtOptions, place: string): Authenticator {
  const problems = jwtOptions(options, place);
  if (problems.length > 0) return misconfigured(options, 'jwt', problems);
  try {
    return new JwtAuthenticator(options, place);
  } catch (error) {
    if (error instanceof AuthzConfigurationError)
      return misconfigured(options, 'jwt', error.problems);
    throw error;
  }
}

/** A verified token in the cache. It counts while `from <= now < until`. */
interface Verified {
  readonly identity: CheckedIdentity;
  readonly from: number;
  readonly until: number;
  readonly issuer: string;
  /** The keys as they were then. With any others, the token is verified again. */
  readonly keys: readonly VerifyingKey[];
}

export class JwtAuthenticator implements TokenVerifier {
  readonly name: string;
  readonly default: boolean | undefined;
  readonly loadUser: boolean | undefined;
  readonly challenge: string;
  readonly sources: readonly CredentialSource[];
  readonly signer: Pick<JwtSigner, 'sign'> | undefined;
  readonly toleranceMs: number;
  readonly expects: Expectations;
  readonly #from: readonly Extractor[];
  readonly #keys: KeySource;
  readonly #expected: Expected;
  readonly #issuers: Issuers;
  readonly #accept: JwtOptions['accept'];
  readonly #read: ReturnType<typeof claimsReader>;
  readonly #needsEdDsa: boolean;
  readonly #max: number | false;
  #verified: BoundedCache<Verified> | undefined;
  #others: readonly TokenVerifier[] = [];
  #hasIssued = false;

  constructor(options: JwtOptions, place: string) {
    const own = hasStaticKey(options) ? staticKeys(options, place) : undefined;
    const { audience } = options;
    const signer = own?.signing && new JwtSigner(options, own.signing.key, own.signing.algorithm);
    this.name = options.name ?? 'jwt';
    this.default = options.default;
    this.loadUser = options.loadUser;
    this.#from = buildExtractors(options, fromBearer());
    this.sources = this.#from.flatMap(({ source }) => source ?? []);
    this.challenge = chooseScheme(this.sources);
    this.signer = signer && { sign: (identity) => this.#issue(signer, identity) };
    this.toleranceMs = (toSeconds(options.clockTolerance) ?? 0) * 1000;
    this.#max = readCacheSize(options);
    this.#keys = own?.source ?? createFetchedKeys(options);
    this.#expected = { audience, toleranceMs: this.toleranceMs };
    this.#issuers = new Issuers(options, this.#max);
    this.expects = {
      keys: own?.verifying ?? [],
      issuers: this.#issuers.names,
      audiences: audience ? [audience].flat() : [],
      hasAccept: options.accept !== undefined,
    };
    this.#accept = options.accept;
    this.#read = claimsReader(chooseSelectors(options), options.user);
    this.#needsEdDsa = (own ?? options).algorithms?.includes('EdDSA') ?? false;
    this.#verified = tokenCache(this.#max);
  }

  /** A token that was verified before is taken from the cache, while it is in time and its keys are unchanged. */
  authenticate(call: Call): MaybePromise<CheckedIdentity | undefined> {
    const token = extract(this.#from, call);
    if (token === undefined) return undefined;
    const kept = this.#verified?.get(toCacheKey(token));
    if (kept?.identity.token === token) {
      const now = Date.now();
      const isInTime = now < kept.until && now >= kept.from;
      if (isInTime && kept.keys === this.#keys.current(now, kept.issuer)) return kept.identity;
    }
    return this.#verify(token);
  }

  meet(others: readonly TokenVerifier[]): void {
    this.#others = others;
    // What it took in another app may be reserved in this one.
    this.#verified = tokenCache(this.#max);
  }

  validate(): MaybePromise<readonly string[]> {
    return this.#needsEdDsa ? edDsaProblems() : [];
  }

  close(): void {
    this.#keys.close?.();
  }

  /** Checks a new token's form, issuer and signature, and then its claims. */
  #verify(token: string): MaybePromise<CheckedIdentity> {
    this.#issuers.refuseIfKnown(token);
    const decoded = decode(token);
    if (!decoded?.signature || !isCanonical(decoded.signature))
      throw new InvalidCredentialsError('the token is no signed JWT');
    // Before the keys: another issuer's token must cause no fetch, and no 503.
    const issuer = this.#issuers.check(token, decoded.claims.iss);
    // RFC 7515, 4.1.11: we understand no extension.
    if ('crit' in decoded.header) throw new InvalidCredentialsError('the token has a crit header');
    return andThen(this.#keys.verify(token, decoded.header, issuer), (keys) =>
      this.#checkClaims(copyToken(token), decoded, issuer, keys),
    );
  }

  /** Checks the claims of a token whose signature is good, reads the caller from them, and caches the result. */
  #checkClaims(
    token: string,
    { header, claims }: Decoded,
    issuer: string,
    keys: Verified['keys'],
  ): CheckedIdentity {
    const reserved = refusalIfReserved(claims, this.expects, this.#others);
    if (reserved) throw reserved;
    const { from, until } = checkRegisteredClaims(claims, this.#expected);
    const accepted: unknown = this.#accept ? this.#accept(claims, { ...header }) : true;
    if (accepted !== true)
      throw new InvalidCredentialsError('the token is of a kind or a client that accept() refuses');
    const warnings = findTokenWarnings(claims, until);
    const identity = this.#read(claims, { token, expiresAt: until, warnings });
    this.#verified?.set(
      toCacheKey(token),
      { identity, from, until, issuer, keys },
      weighToken(token),
    );
    return identity;
  }

  /** Signs a token. The first time, it warns if a default authenticator would accept tokens that are not meant for it. */
  #issue(signer: JwtSigner, identity: Identity): Promise<string> {
    const isFirst = this.default === false && !this.#hasIssued;
    const lookalike = isFirst ? findLookalike(this.expects, this.#others) : undefined;
    this.#hasIssued = true;
    if (lookalike !== undefined) {
      new Logger('Authz').warn(
        `${this.name}: Its tokens may open every route, since '${lookalike}' has the same key. Give '${this.name}' an audience or a key of its own.`,
      );
    }
    return signer.sign(identity);
  }
}

/** `false` where the cache is off. */
function readCacheSize({ cache = true }: JwtOptions): number | false {
  if (cache === true) return 10_000;
  return cache && cache.max;
}

/** The key set of the one issuer, or one for each of several. */
function createFetchedKeys(options: JwtOptions): KeySource {
  const { issuer } = options;
  return typeof issuer === 'string' ? new RemoteKeys(issuer, options) : new IssuerKeys(options);
}
