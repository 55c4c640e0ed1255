import { createHash, timingSafeEqual } from 'node:crypto';
import type { Call } from '../../core/call.js';
import { InvalidCredentialsError } from '../../core/errors/denial.js';
import {
  aFunction,
  aText,
  listOf,
  must,
  optional,
  type OptionCheck,
  shape,
} from '../../core/errors/option-checks.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import { CheckedIdentity, type Identity } from '../../core/principal/identity.js';
import { readFirst } from '../../core/principal/selector.js';
import { isRecord, toText } from '../../core/values.js';
import { userReader } from '../claims.js';
import {
  type Authenticator,
  authenticatorOptions,
  type AuthenticatorOptions,
  chooseScheme,
  misconfigured,
  pickCommonOptions,
} from './authenticator.js';
import {
  buildExtractors,
  extract,
  extractorOptions,
  type ExtractorOptions,
  fromHeader,
} from './extractors.js';

/** A key, or a key with its caller. The id is by default the authenticator's name. */
type ApiKey =
  | string
  | undefined
  | ({ key: string | undefined } & Partial<
      Pick<Identity, 'id' | 'roles' | 'permissions' | 'scopes'>
    > &
      Record<string, unknown>);

/** Give either `keys` or `verify`. */
export interface ApiKeyOptions extends AuthenticatorOptions, ExtractorOptions {
  /** Short for `from: fromHeader(header)`. Default: `x-api-key`. */
  header?: string;
  /** Compared in constant time. One that is empty or `undefined` stops start-up. */
  keys?: readonly ApiKey[];
  /** Gives the key's user, or `true` for a caller named after the authenticator. Anything else is 401. */
  verify?(key: string, call: Call): MaybePromise<object | boolean | null | undefined>;
}

const PLACE = 'apiKeyAuth()';
const readScopes = readFirst('scope', 'scp', 'scopes');

/**
 * Signs services in by a shared key. Its name is `'apiKey'`.
 *
 * @example
 * apiKeyAuth({ keys: [{ key: process.env.BILLING_KEY, id: 'billing', roles: ['service'] }] })
 */
export function apiKeyAuth(options: ApiKeyOptions): Authenticator {
  const problems = apiKeyOptions(options, PLACE);
  if (problems.length > 0) return misconfigured(options, 'apiKey', problems);

  const { name = 'apiKey', header = 'x-api-key', keys } = options;
  const from = buildExtractors(options, fromHeader(header));
  const read = userReader({ ...options.claims, scopes: options.claims?.scopes ?? readScopes });
  const verify = options.verify?.bind(options) ?? createMatcher(keys ?? [], name);
  const toIdentity = (user: unknown): CheckedIdentity => {
    if (user === true) return new CheckedIdentity({ id: name });
    if (isRecord(user)) return read(user);
    throw new InvalidCredentialsError('the API key is not known');
  };
  const sources = from.flatMap(({ source }) => source ?? []);
  return {
    ...pickCommonOptions(options, name),
    challenge: chooseScheme(sources, 'ApiKey'),
    sources,
    authenticate(call) {
      const key = extract(from, call);
      if (key === undefined) return undefined;
      return andThen(key !== '' && verify(key, call), toIdentity);
    },
  };
}

/** Makes a function that finds a key's user. It compares digests, and all of them, so that its time tells nothing about any key. */
function createMatcher(keys: readonly ApiKey[], id: string): (key: string) => object | undefined {
  const entries = keys.map((entry) => {
    const { key = '', ...user } = typeof entry === 'object' ? entry : { key: entry };
    return { digest: hashKey(key), user: { id, ...user } };
  });
  return (key) => {
    const sent = hashKey(key);
    return entries.filter(({ digest }) => timingSafeEqual(digest, sent))[0]?.user;
  };
}

function hashKey(key: string): Buffer {
  return createHash('sha256').update(key).digest();
}

const printable = must(
  'a string of printable ASCII with no space or line break at either end',
  (value) => typeof value === 'string' && /^[ -~]+$/.test(value) && value === value.trim(),
);

/** `'undefined'` is what a template string makes of an unset variable. */
const aKey: OptionCheck = (value, place) =>
  value === undefined || value === '' || value === 'undefined'
    ? [`${place} is empty or undefined. Is its environment variable set?`]
    : printable(value, place);

const anId = must('a string or a whole number', (value) => toText(value) !== undefined);

const anEntry: OptionCheck = (value, place) => {
  if (!isRecord(value)) return aKey(value, place);
  const idProblems = 'id' in value ? anId(value.id, `${place}.id`) : [];
  return [...aKey(value.key, `${place}.key`), ...idProblems];
};

const keyList: OptionCheck = (value, place) => {
  if (!Array.isArray(value) || value.length === 0)
    return [`${place} must be an array of one or more keys, as in [{ key, id, roles }].`];
  const problems = listOf(anEntry)(value, place);
  const distinct = new Set(value.map((entry: unknown) => (isRecord(entry) ? entry.key : entry)));
  return problems.length === 0 && distinct.size < value.length
    ? [`${place} holds one key twice. Give each caller its own.`]
    : problems;
};

const fields = shape({
  ...authenticatorOptions,
  ...extractorOptions,
  header: optional(aText),
  keys: optional(keyList),
  verify: optional(aFunction),
});

const apiKeyOptions: OptionCheck = (value, place) => {
  const problems = fields(value, place);
  if (!isRecord(value)) return problems;
  if ((value.keys === undefined) === (value.verify === undefined))
    problems.push(`${place} needs either keys or verify.`);
  if (value.header !== undefined && value.from !== undefined)
    problems.push(`${place} has both header and from. Keep one.`);
  return problems;
};
