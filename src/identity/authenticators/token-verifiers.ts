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
  /** Tells it of the app's other verifiers. An installed copy of 0.2 has and calls it by this name. */
  meet(others: readonly TokenVerifier[]): void;
}

export function isTokenVerifier(authenticator: Authenticator): authenticator is TokenVerifier {
  return 'expects' in authenticator && 'meet' in authenticator;
}

/** Whether an authenticator verifies or introspects tokens, and never looks at whom they were issued for. */
export function takesAnyAudience(authenticator: Authenticator): boolean {
  if (isTokenVerifier(authenticator)) return authenticator.expects?.audiences.length === 0;
  return 'checksAudience' in authenticator && authenticator.checksAudience === false;
}

/** Gives the finding `weak_secret` if one of a verifier's secrets is too short. */
export function findWeakSecret({ name, expects }: TokenVerifier): Finding[] {
  const isShort = ({ symmetricKeySize: size = 0 }: KeyObject): boolean =>
    size > 0 && size < LEAST_SECRET_BYTES;
  if (!expects?.keys.some(isShort)) return [];
  const message = `The secret is shorter than ${LEAST_SECRET_BYTES} bytes, so anyone with one token can try to guess it offline, and then sign their own. Make one with: openssl rand -base64 32`;
  return [{ code: 'weak_secret', place: name, message }];
}

/**
 * Refuses a token that was made for an authenticator with `default: false`, such as a refresh token,
 * where `own` has the same key and no audience by which to tell.
 */
export function refusalIfReserved(
  claims: Record<string, unknown>,
  own: Expectations,
  others: readonly TokenVerifier[],
): InvalidCredentialsError | undefined {
  if (own.audiences.length > 0) return undefined;
  const owner = others.find(({ default: isDefault, expects }) => {
    if (isDefault !== false || !expects) return false;
    return haveOneSigner(own, expects) && isMadeFor(claims, expects, own);
  });
  return (
    owner &&
    new HintedRefusal(`the token is for the authenticator '${owner.name}'`, {
      option: 'audience',
      message: `A token for the authenticator '${owner.name}' was refused, since that one has default: false. If such tokens should count here too, set the same audience here.`,
    })
  );
}

/** Whether a token's `iss` and `aud` show that it was made for `other`, and not for `own`, which asks for no audience. */
function isMadeFor(
  { aud, iss }: Record<string, unknown>,
  other: Expectations,
  own: Expectations,
): boolean {
  const asksIssuer = other.issuers.length > 0;
  if (asksIssuer && !namesAny(iss, other.issuers)) return false;
  // With no audience on either side, only an issuer that `own` does not ask for tells them apart.
  if (other.audiences.length === 0) return asksIssuer && own.issuers.length === 0;
  if (!namesAny(aud, other.audiences)) return false;
  const isSignedByApp = own.keys.length > 0;
  if (isSignedByApp) return true;
  // An identity provider may name every API that the user can reach in one ordinary token.
  return [aud].flat().every((one) => namesAny(one, other.audiences));
}

/** Names a default authenticator that would accept the tokens which `own` issues, since nothing tells them from its own. */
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

/** Compares keys where both have their own, and else issuers. */
function haveOneSigner(a: Expectations, b: Expectations): boolean {
  const bothHaveKeys = a.keys.length > 0 && b.keys.length > 0;
  return bothHaveKeys
    ? a.keys.some((key) => b.keys.some((other) => isSameKey(key, other)))
    : a.issuers.some((issuer) => b.issuers.includes(issuer));
}
