import type { SetupWarning } from '../../core/principal/identity.js';

const WITHOUT_EXPIRY: SetupWarning = {
  code: 'token_without_expiry',
  message: 'A token has no exp, so whoever steals it stays signed in. Sign tokens with expiresIn.',
};

const EXPIRY_IGNORED: SetupWarning = {
  code: 'token_without_expiry',
  message:
    'The strategy takes a token for ever, whatever its exp. Remove ignoreExpiration, and give clockTolerance as a number.',
};

const BOUND: SetupWarning = {
  code: 'bound_token',
  message:
    'A token has cnf, which binds it to a key (DPoP or mTLS). No proof of that key is checked, so a stolen token works. Check the proof in front of the app, or issue bearer tokens.',
};

/** The findings that a verified JWT shows. They are worked out once, and kept with its identity. */
export function findingsIn(
  claims: Record<string, unknown> | undefined,
  until: number,
): SetupWarning[] {
  const findings: SetupWarning[] = [];
  if (until === Infinity)
    findings.push(Number.isFinite(claims?.exp) ? EXPIRY_IGNORED : WITHOUT_EXPIRY);
  if (claims?.cnf) findings.push(BOUND);
  return findings;
}
