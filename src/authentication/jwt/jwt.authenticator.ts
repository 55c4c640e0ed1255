import { JwtService, type JwtVerifyOptions } from '@nestjs/jwt';
import { AuthzConfigurationError } from '../../errors/configuration.error.js';
import { InvalidCredentialsError } from '../../errors/denial.error.js';
import { isRecord } from '../../errors/option-checks.js';
import { BoundedCache } from '../../hot-path/bounded-cache.js';
import { claimsReader } from '../../principal/claims.js';
import type { Credential } from '../../principal/credential.js';
import type { Call } from '../../transports/call.js';
import { type Authenticator, type CredentialSource, misconfigured } from '../authenticator.js';
import { extract, type Extractor, fromBearer } from '../extractors.js';
import { type JwtOptions, jwtOptions, secondsIn } from './jwt.options.js';
import { JwtSigner } from './jwt.signer.js';
import { staticKeys } from './static-keys.js';

/**
 * Signs callers in by a JSON Web Token. The module's `jwt` option is short for this.
 *
 * @example
 * authenticators: [jwtAuth({ name: 'partner', publicKey: process.env.PARTNER_KEY, issuer: 'partner' })]
 */
export function jwtAuth(options: JwtOptions): Authenticator {
  return jwtAuthAt(options, 'jwtAuth()');
}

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

interface Verified {
  readonly credential: Credential;
  readonly until: number;
}

const CHARACTERS_PER_WEIGHT = 512;

export class JwtAuthenticator implements Authenticator {
  readonly name: string;
  readonly default: boolean | undefined;
  readonly challenge = 'Bearer';
  readonly sources: readonly CredentialSource[];
  readonly signer: JwtSigner | undefined;
  readonly #from: readonly Extractor[];
  readonly #jwt: JwtService;
  readonly #read: ReturnType<typeof claimsReader>;
  readonly #tolerance: number;
  readonly #cache: BoundedCache<Verified> | undefined;

  constructor(options: JwtOptions, place: string) {
    const { verifying, signing, algorithms } = staticKeys(options, place);
    const { cache = true, issuer, audience } = options;
    this.name = options.name ?? 'jwt';
    this.default = options.default;
    this.#from = [options.from ?? fromBearer()].flat();
    this.sources = this.#from.flatMap(({ source }) => source ?? []);
    this.#read = claimsReader(options.claims);
    this.#tolerance = secondsIn(options.clockTolerance) ?? 0;
    this.#cache = cache ? new BoundedCache(cache === true ? 10_000 : cache.max) : undefined;
    const verifyOptions = {
      algorithms,
      issuer,
      audience,
      clockTolerance: this.#tolerance,
      complete: true,
    };
    this.#jwt = new JwtService({
      secret: verifying as never,
      verifyOptions: verifyOptions as JwtVerifyOptions,
    });
    this.signer = signing && new JwtSigner(options, signing, algorithms[0] as never);
  }

  authenticate(call: Call): Credential | undefined {
    const token = extract(this.#from, call);
    if (token === undefined) return undefined;
    const kept = this.#cache?.get(token);
    return kept && Date.now() < kept.until ? kept.credential : this.#verify(token);
  }

  #verify(sliced: string): Credential {
    const claims = this.#claimsOf(sliced);
    // A slice of a header would keep the whole header alive in the cache.
    const token = Buffer.from(sliced, 'latin1').toString('latin1');
    const until = typeof claims.exp === 'number' ? claims.exp * 1000 : Infinity;
    const expiresAt = until === Infinity ? undefined : until + this.#tolerance * 1000;
    const credential = this.#read(claims, { token, expiresAt });
    this.#cache?.set(token, { credential, until }, Math.ceil(token.length / CHARACTERS_PER_WEIGHT));
    return credential;
  }

  #claimsOf(token: string): Record<string, unknown> {
    let header: object, payload: unknown;
    try {
      ({ header, payload } = this.#jwt.verify<{ header: object; payload: unknown }>(token));
    } catch (error) {
      const { name, message } = error as Error;
      if (name === 'TokenExpiredError')
        throw new InvalidCredentialsError('the token has expired', 'token_expired');
      // The message of a JSON parser quotes what it read.
      throw new InvalidCredentialsError(
        name === 'JsonWebTokenError' || name === 'NotBeforeError' ? message : 'jwt malformed',
      );
    }
    // RFC 7515, 4.1.11: we understand no extension.
    if ('crit' in header) throw new InvalidCredentialsError('the token has a crit header');
    if (!isRecord(payload) || !['number', 'undefined'].includes(typeof payload.iat)) {
      throw new InvalidCredentialsError('the payload is not a set of claims');
    }
    return payload;
  }
}
