import type { DenialError } from '../core/errors/denial.js';
import type { Authenticator } from './authenticators/authenticator.js';

/** Parameters of a Bearer challenge, such as `scope`. One that is `undefined` is left out. */
type BearerParameters = Readonly<Record<string, string | undefined>>;

const refusers = new WeakMap<DenialError, Authenticator>();

/** Records whose credential a denial is about. */
export function refusedBy(authenticator: Authenticator, error: DenialError): DenialError {
  refusers.set(error, authenticator);
  return error;
}

/** The `WWW-Authenticate` value of a denial (RFC 9110, 11.6.1; RFC 6750, 3), if it should have one. */
export function challengeFor(
  denial: DenialError,
  authenticators: readonly Authenticator[],
  parameters: BearerParameters = {},
): string | undefined {
  const { status, code } = denial;
  const offered = authenticators.flatMap(({ challenge }) => challenge ?? []);
  if (code === 'insufficient_scope')
    return offered.includes('Bearer') ? bearer({ error: code, ...parameters }) : undefined;
  if (status !== 401) return undefined;
  // Every 401 must carry one.
  if (offered.length === 0) return bearer(parameters);
  // The scheme that the caller tried comes first, since a client may read no further.
  const tried = refusers.get(denial)?.challenge;
  // RFC 6750, 3.1: a caller who sent no bearer token is told of no error.
  const isBadToken = code !== 'credentials_missing' && (tried ?? 'Bearer') === 'Bearer';
  return Array.from(new Set(tried ? [tried, ...offered] : offered), (challenge) =>
    challenge === 'Bearer'
      ? bearer({ error: isBadToken ? 'invalid_token' : undefined, ...parameters })
      : challenge,
  ).join(', ');
}

/** RFC 6750, 3: the scheme must be followed by a parameter. */
function bearer(parameters: BearerParameters): string {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}="${value.replace(/["\\]/g, '\\$&')}"`,
  );
  return `Bearer ${pairs.join(', ') || 'realm="api"'}`;
}
