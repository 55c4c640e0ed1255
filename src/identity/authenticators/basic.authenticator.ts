import { isUtf8 } from 'node:buffer';
import type { Call } from '../../core/call.js';
import { InvalidCredentialsError } from '../../core/errors/denial.js';
import { aFunction, must, optional, shape } from '../../core/errors/option-checks.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import { CheckedIdentity } from '../../core/principal/identity.js';
import { isRecord } from '../../core/values.js';
import { userReader } from '../claims.js';
import {
  type Authenticator,
  authenticatorOptions,
  type AuthenticatorOptions,
  misconfigured,
  pickCommonOptions,
} from './authenticator.js';
import { crossOriginOptions, type CrossOriginOptions, refuseIfForged } from './cross-origin.js';
import { extract, fromAuthorization } from './extractors.js';

/** How to check a username and a password. */
export interface BasicOptions extends AuthenticatorOptions, CrossOriginOptions {
  /** Gives the user, or `true` for a caller whose id is the username. Anything else is 401. */
  verify(
    username: string,
    password: string,
    call: Call,
  ): MaybePromise<object | boolean | null | undefined>;
  /** Named in the challenge. Default: `'api'`. */
  realm?: string;
}

const basicOptions = shape({
  ...authenticatorOptions,
  ...crossOriginOptions,
  verify: aFunction,
  realm: optional(
    must(
      'printable ASCII with no quote or backslash',
      (value) => typeof value === 'string' && /^[ -~]+$/.test(value) && !/["\\]/.test(value),
    ),
  ),
});

/**
 * Signs callers in by `Authorization: Basic` (RFC 7617). Browsers repeat that header unasked, so
 * other origins are refused as they are for a cookie. Its name is `'basic'`.
 *
 * @example
 * basicAuth({ verify: (username, password) => users.checkPassword(username, password) })
 */
export function basicAuth(options: BasicOptions): Authenticator {
  const problems = basicOptions(options, 'basicAuth()');
  if (problems.length > 0) return misconfigured(options, 'basic', problems);

  const from = [fromAuthorization('Basic')];
  const read = userReader(options.claims);
  return {
    ...pickCommonOptions(options, 'basic'),
    challenge: `Basic realm="${options.realm ?? 'api'}", charset="UTF-8"`,
    sources: from.flatMap(({ source }) => source ?? []),
    authenticate(call) {
      const encoded = extract(from, call);
      if (encoded === undefined) return undefined;
      refuseIfForged(call, options);
      const { username, password } = decodeCredential(encoded);
      return andThen(options.verify(username, password, call), (user) => {
        if (user === true) return new CheckedIdentity({ id: username });
        if (isRecord(user)) return read(user);
        throw new InvalidCredentialsError('the username or the password is wrong');
      });
    },
  };
}

function decodeCredential(encoded: string): { username: string; password: string } {
  // Node skips what is not base64, and replaces what is not UTF-8.
  const bytes = Buffer.from(encoded, 'base64');
  const text = bytes.toString();
  const colon = text.indexOf(':');
  const isBase64 = /^[A-Za-z\d+/]+={0,2}$/.test(encoded);
  const hasControlCharacter = /\p{Cc}/u.test(text);
  if (!isBase64 || !isUtf8(bytes) || colon === -1 || hasControlCharacter)
    throw new InvalidCredentialsError('the Basic credential is malformed');
  return { username: text.slice(0, colon), password: text.slice(colon + 1) };
}
