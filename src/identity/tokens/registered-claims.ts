import { InvalidCredentialsError } from '../../core/errors/denial.js';
import { aText, oneOrMore, type OptionCheck } from '../../core/errors/option-checks.js';
import { HintedRefusal } from '../../core/principal/hints.js';
import { mismatch } from './near-miss.js';

export interface Expected {
  readonly audience: string | readonly string[] | false | undefined;
  readonly toleranceMs: number;
}

/** When a token counts, in milliseconds since 1970: `from <= now < until`. */
interface Life {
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
export function lifeOf(claims: Record<string, unknown>, { audience, toleranceMs }: Expected): Life {
  timeOf('iat', claims.iat);
  const nbf = timeOf('nbf', claims.nbf) ?? -Infinity;
  const exp = timeOf('exp', claims.exp) ?? Infinity;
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
function timeOf(name: string, value: unknown): number | undefined {
  if (value === undefined || typeof value === 'number') return value;
  const fault = `its ${name} is ${value === null ? 'null' : `of the type ${typeof value}`}`;
  throw new HintedRefusal(`${fault}: a token is invalid if iat, nbf or exp is not a number`, {
    option: name,
    message: `A signed token was refused: ${fault}. Its issuer must write a number of seconds there.`,
  });
}
