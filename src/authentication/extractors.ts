import { InvalidCredentialsError } from '../errors/denial.error.js';
import { aFunction, aText, oneOrMore, type OptionCheck } from '../errors/option-checks.js';
import { fieldOf } from '../principal/values.js';
import type { Call } from '../transports/call.js';
import type { CredentialSource } from './authenticator.js';

/** Finds a credential in a call. */
export interface Extractor {
  (call: Call): string | undefined;
  /** Where it looks, for OpenAPI. */
  readonly source?: CredentialSource;
}

const MAX_CREDENTIAL_LENGTH = 16 * 1024;
const SPACE = 0x20;

const anExtractor: OptionCheck = (value, place) => {
  const source = (value as Extractor | undefined)?.source;
  if (source && 'name' in source) return aText(source.name, `${place}: the name`);
  const uncalled = ([fromBearer, fromHeader, fromQuery] as unknown[]).includes(value);
  return uncalled ? [`${place} must be called, as in fromBearer().`] : aFunction(value, place);
};

export const extractors: OptionCheck = oneOrMore(anExtractor);

/** What the first extractor finds that finds anything. One that is too long is refused unread. */
export function extract(from: readonly Extractor[], call: Call): string | undefined {
  for (const extractor of from) {
    const credential: unknown = extractor(call);
    if (credential === undefined || credential === null) continue;
    if (typeof credential !== 'string')
      throw new InvalidCredentialsError('the credential is not one string');
    if (credential.length > MAX_CREDENTIAL_LENGTH)
      throw new InvalidCredentialsError('the credential is over 16 KiB');
    return credential;
  }
  return undefined;
}

/**
 * Reads `Authorization: Bearer <token>`, with the scheme in any letter case.
 *
 * @example
 * jwt: { secret, from: [fromBearer(), fromHeader('x-access-token')] }
 */
export function fromBearer(): Extractor {
  return fromAuthorization('Bearer');
}

export function fromAuthorization(scheme: string): Extractor {
  const { length } = scheme;
  const lowerCase = scheme.toLowerCase();
  const read = (call: Call): string | undefined => {
    const header = call.header('authorization');
    if (header === undefined) return undefined;
    if (!header.startsWith(scheme) && header.slice(0, length).toLowerCase() !== lowerCase)
      return undefined;
    if (header.length > length && header.charCodeAt(length) !== SPACE) return undefined;
    return header.slice(length + 1).trim();
  };
  return Object.assign(read, { source: { in: 'authorization', scheme } as const });
}

/**
 * Reads the whole value of a header, with no scheme.
 *
 * @example
 * jwt: { secret, from: fromHeader('x-access-token') }
 */
export function fromHeader(name: string): Extractor {
  const read = (call: Call): string | undefined => {
    const value = call.header(name);
    return value === '' ? undefined : value;
  };
  return Object.assign(read, { source: { in: 'header', name } as const });
}

/**
 * Reads a query parameter. URLs end up in logs, so keep it to the routes that need it.
 *
 * @example
 * jwtAuth({ name: 'link', default: false, secret, from: fromQuery('token') })
 */
export function fromQuery(name: string): Extractor {
  // A repeated parameter is an array, which `extract` refuses.
  const read = (call: Call): string | undefined => fieldOf(call.query, name) as string | undefined;
  return Object.assign(read, { source: { in: 'query', name } as const });
}
