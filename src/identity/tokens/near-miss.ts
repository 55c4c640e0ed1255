import { InvalidCredentialsError } from '../../core/errors/denial.js';
import { HintedRefusal, quoteForLog } from '../../core/principal/hints.js';

const GUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/;
const OF = {
  issuer: { claim: 'iss', reason: 'the token is of another issuer' },
  audience: { claim: 'aud', reason: 'the token is for another audience' },
};

/** Refuses an `iss` or an `aud`, with both values for the log, and a hint where they nearly match. */
export function mismatch(
  option: keyof typeof OF,
  found: unknown,
  wanted: string | readonly string[],
): InvalidCredentialsError {
  const { claim, reason } = OF[option];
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
