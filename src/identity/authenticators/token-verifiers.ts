import type { KeyObject } from 'node:crypto';
import type { InvalidCredentialsError } from '../../core/errors/denial.js';
import type { Finding } from '../../core/errors/findings.js';
import { HintedRefusal } from '../../core/principal/hints.js';
import { namesAny } from '../tokens/registered-claims.js';
import type { Authenticator } from './authenticator.js';
import { isSameKey, LEAST_SECRET_BYTES } from './jwt/keys.js';

/** What an authenticator asks of a JWT. A list that is empty asks nothing. */
export interface Expectations {
  /** Its own keys. It has none where they are fetched. */
  readonly keys: readonly KeyObject[];
  readonly issuers: readonly string[];
  readonly audiences: readonly string[];
  /** The app tests tokens further, and may tell their kinds apart that way. */
  readonly hasAccept?: boolean;
}

/** An authenticator that verifies JWTs: `jwtAuth`, or `passportAuth` once it has found passport-jwt. */
export interface TokenVerifier extends Authenticator {
  readonly expects: Expectations | undefined;
  /** Tells it of the app's other verifiers. */
  setOtherVerifiers(others: readonly TokenVerifier[]): void;
}

export function isTokenVerifier(authenticator: Authenticator): authenticator is TokenVerifier {
  return 'expects' in authenticator && 'setOtherVerifiers' in authenticator;
}

export function findWeakSecret({ name, expects }: TokenVerifier): Finding[] {
  if (!expects?.keys.some(({ symmetricKeySize: size }) => size && size < LEAST_SECRET_BYTES))
    return [];
  const message = `The secret is shorter than ${LEAST_SECRET_BYTES} bytes, so anyone with one token can try to guess it offline, and then sign their own. Make one with: openssl rand -base64 32`;
  return [{ code: 'weak_secret', place: name, message }];
}

/**
 * Refuses a token that was made for an authenticator with `default: false`, such as a refresh token,
 * where `own` has the same key and no audience by which to tell.
 */
export function refusalIfReserved(
  { aud, iss }: Record<string, unknown>,
  own: Expectations,
  others: readonly TokenVerifier[],
): InvalidCredentialsError | undefined {
  if (own.audiences.length > 0) return undefined;
  const owner = others.find(({ default: isDefault, expects }) => {
    if (isDefault !== false || !expects || !haveOneSigner(own, expects)) return false;
    const { issuers, audiences } = expects;
    if (issuers.length > 0 && !namesAny(iss, issuers)) return false;
    if (audiences.length === 0) return issuers.length > 0 && own.issuers.length === 0;
    // An identity provider may name every API that the user can reach in one ordinary token.
    return own.keys.length > 0
      ? namesAny(aud, audiences)
      : namesAny(aud, audiences) && [aud].flat().every((one) => namesAny(one, audiences));
  });
  return (
    owner &&
    new HintedRefusal(`the token is for the authenticator '${owner.name}'`, {
      option: 'audience',
      message: `A token for the authenticator '${owner.name}' was refused, since that one has default: false. If such tokens should count here too, set the same audience here.`,
    })
  );
}

/** A default authenticator that cannot tell the tokens which `own` issues from its own. */
export function findLookalike(
  own: Expectations,
  others: readonly TokenVerifier[],
): string | undefined {
  if (own.audiences.length > 0) return undefined;
  return others.find(
    ({ default: isDefault, expects }) =>
      isDefault !== false &&
      expects?.audiences.length === 0 &&
      !expects.hasAccept &&
      haveOneSigner(own, expects) &&
      expects.issuers[0] === own.issuers[0],
  )?.name;
}

function haveOneSigner(a: Expectations, b: Expectations): boolean {
  return a.keys.length > 0 && b.keys.length > 0
    ? a.keys.some((key) => b.keys.some((other) => isSameKey(key, other)))
    : a.issuers.some((issuer) => b.issuers.includes(issuer));
}
