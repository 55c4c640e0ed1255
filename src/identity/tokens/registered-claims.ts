import { InvalidCredentialsError } from '../../core/errors/denial.js';
import { aText, oneOrMore, type OptionCheck } from '../../core/errors/option-checks.js';
import { HintedRefusal, quoteForLog } from '../../core/principal/hints.js';
import type { SetupWarning } from '../../core/principal/identity.js';

export interface Expected {
  readonly audience: string | readonly string[] | false | undefined;
  readonly toleranceMs: number;
}

/** When a token counts, in milliseconds since 1970: `from <= now < until`. */
interface Lifetime {
  readonly from: number;
  readonly until: number;
}

export const anAudience: OptionCheck = (value, place) =>
  value === false ? [] : oneOrMore(aText)(value, place);

/** Whether a claim, or an item of it, is one of the wanted strings. */
export function namesAny(claim: unknown, wanted: string | readonly string[]): boolean {
  if (typeof wanted !== 'string') return wanted.some((one) => namesAny(claim, one));
  return Array.isArray(claim) ? claim.includes(wanted) : claim === wanted;
}

/** Refuses claims that are for another audience or another time. One check serves every algorithm, and introspection. */
export function checkRegisteredClaims(
  claims: Record<string, unknown>,
  { audience, toleranceMs }: Expected,
): Lifetime {
  readTime('iat', claims.iat);
  const nbf = readTime('nbf', claims.nbf) ?? -Infinity;
  const exp = readTime('exp', claims.exp) ?? Infinity;
  if (audience && !namesAny(claims.aud, audience)) throw mismatch('audience', claims.aud, audience);
  const from = nbf * 1000 - toleranceMs;
  const until = exp * 1000 + toleranceMs;
  const now = Date.now();
  if (now < from)
    throw new InvalidCredentialsError(
      'the token is not valid yet, by its nbf. If clocks differ, set clockTolerance',
    );
  if (now >= until) throw new InvalidCredentialsError('the token has expired', 'token_expired');
  return { from, until };
}

/** RFC 7519, 2: a time is a JSON number of seconds, which may have a fraction. */
function readTime(name: string, value: unknown): number | undefined {
  if (value === undefined || typeof value === 'number') return value;
  const fault = `its ${name} is ${value === null ? 'null' : `of the type ${typeof value}`}`;
  throw new HintedRefusal(`${fault}: a token is invalid if iat, nbf or exp is not a number`, {
    option: name,
    message: `A signed token was refused: ${fault}. Its issuer must write a number of seconds there.`,
  });
}

const GUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/;
const MISMATCHES = {
  issuer: { claim: 'iss', reason: 'the token is of another issuer' },
  audience: { claim: 'aud', reason: 'the token is for another audience' },
};

/** Refuses an `iss` or an `aud`, with both values for the log, and a hint where they nearly match. */
export function mismatch(
  option: keyof typeof MISMATCHES,
  found: unknown,
  wanted: string | readonly string[],
): InvalidCredentialsError {
  const { claim, reason } = MISMATCHES[option];
  const both = (value: unknown): string =>
    `${claim} is ${quoteForLog(value)}, and the option ${option} is ${quoteForLog(wanted)}`;
  const near = [found]
    .flat()
    .find((one) => typeof one === 'string' && [wanted].flat().some((other) => isNear(one, other)));
  if (near === undefined) return new InvalidCredentialsError(`${reason}: its ${both(found)}`);
  return new HintedRefusal(`${reason}: its ${both(found)}`, {
    option,
    message: `A token was refused: its ${both(near)}. If it is your provider's, set ${option} to exactly that.`,
  });
}

/**
 * Near are: another scheme, letter case or last slash; the same path on another host, as inside and
 * outside a container; and the same GUID, as in the two versions of Entra ID's tokens.
 */
function isNear(found: string, wanted: string): boolean {
  const [a, b] = [found, wanted].map((text) =>
    text
      .slice(0, 512)
      .trim()
      .toLowerCase()
      .replace(/^[a-z]+:\/\/|\/$/g, ''),
  ) as [string, string];
  const share = (part: RegExp): boolean => part.test(a) && part.exec(a)?.[0] === part.exec(b)?.[0];
  return found !== wanted && (a === b || share(/\/.+/) || share(GUID));
}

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
export function findTokenWarnings(
  claims: Record<string, unknown> | undefined,
  until: number,
): SetupWarning[] {
  const findings: SetupWarning[] = [];
  if (until === Infinity)
    findings.push(Number.isFinite(claims?.exp) ? EXPIRY_IGNORED : WITHOUT_EXPIRY);
  if (claims?.cnf) findings.push(BOUND);
  return findings;
}
