import type { Call } from '../../core/call.js';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { DenialError, InvalidCredentialsError } from '../../core/errors/denial.js';
import {
  aFunction,
  aText,
  must,
  oneOrMore,
  optional,
  type OptionCheck,
  shape,
} from '../../core/errors/option-checks.js';
import { readField } from '../../core/values.js';
import type { CredentialSource } from './authenticator.js';
import { crossOriginOptions, type CrossOriginOptions, refuseIfForged } from './cross-origin.js';

/** Finds a credential in a call. */
export interface Extractor {
  (call: Call): string | undefined;
  /** Where it looks, for OpenAPI. */
  readonly source?: CredentialSource;
}

const MAX_CREDENTIAL_LENGTH = 16 * 1024;
const SPACE = 0x20;

/** What each `fromCookie` extractor was made with. */
const cookies = new WeakMap<Extractor, CrossOriginOptions & { name: string }>();
const cookieOptions = shape({ name: aText, ...crossOriginOptions });

const aScheme = must(
  `one word, such as 'Token'`,
  (value) => typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value),
);

const anExtractor: OptionCheck = (value, place) => {
  const cookie = cookies.get(value as Extractor);
  if (cookie) return cookieOptions(cookie, place);
  const source = (value as Extractor | undefined)?.source;
  if (source && 'name' in source) return aText(source.name, `${place}: the name`);
  const makers: unknown[] = [fromBearer, fromAuthorization, fromHeader, fromCookie, fromQuery];
  return makers.includes(value)
    ? [`${place} must be called, as in fromBearer().`]
    : aFunction(value, place);
};

/** Where an authenticator finds its credential. */
export interface ExtractorOptions extends CrossOriginOptions {
  /** The first that finds a credential counts. */
  from?: Extractor | readonly Extractor[];
}

export const extractorOptions: Record<keyof ExtractorOptions, OptionCheck> = {
  from: optional(oneOrMore(anExtractor)),
  ...crossOriginOptions,
};

/** The extractors of `from`, else `fallback`. Its cookies trust the authenticator's origins too, and may be signed. */
export function buildExtractors(
  { from, trustedOrigins }: ExtractorOptions,
  ...fallback: Extractor[]
): Extractor[] {
  return [from ?? fallback].flat().map((extractor) => {
    const cookie = cookies.get(extractor);
    if (!cookie) return extractor;
    const asSent = fromCookie(cookie.name, {
      trustedOrigins: originsTrustedBy({ from: extractor, trustedOrigins }),
    });
    const read = (call: Call): string | undefined => {
      const value = asSent(call);
      return value && unsignCookie(value, cookie.name, call.request);
    };
    return Object.assign(read, { source: asSent.source });
  });
}

export function originsTrustedBy({ from = [], trustedOrigins = [] }: ExtractorOptions): string[] {
  const ofCookies = [from].flat().flatMap((one) => cookies.get(one)?.trustedOrigins ?? []);
  return [...trustedOrigins, ...ofCookies];
}

/** What the first extractor finds that finds anything. One that is too long is refused unread. */
export function extract(from: readonly Extractor[], call: Call): string | undefined {
  let refusal: DenialError | undefined;
  for (const extractor of from) {
    let credential: unknown;
    try {
      credential = extractor(call);
    } catch (error) {
      // A cookie that came along unasked must not hide the token that the page did send.
      if (!(error instanceof DenialError)) throw error;
      refusal ??= error;
    }
    if (credential === undefined || credential === null) continue;
    if (typeof credential !== 'string')
      throw new InvalidCredentialsError('the credential is not one string');
    if (credential.length > MAX_CREDENTIAL_LENGTH)
      throw new InvalidCredentialsError('the credential is over 16 KiB');
    return credential;
  }
  if (refusal) throw refusal;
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

/**
 * Reads `Authorization: <scheme> <value>`, with the scheme in any letter case.
 *
 * @example
 * jwt: { secret, from: fromAuthorization('Token') }
 */
export function fromAuthorization(scheme: string): Extractor {
  const problems = aScheme(scheme, 'fromAuthorization(): the scheme');
  if (problems.length > 0) throw new AuthzConfigurationError(problems);
  const { length } = scheme;
  const lowerCase = scheme.toLowerCase();
  const read = (call: Call): string | undefined => {
    const header = call.header('authorization');
    if (header === undefined) return undefined;
    const hasScheme =
      header.startsWith(scheme) || header.slice(0, length).toLowerCase() === lowerCase;
    if (!hasScheme) return undefined;
    const isWholeWord = header.length <= length || header.charCodeAt(length) === SPACE;
    if (!isWholeWord) return undefined;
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
 * Reads a cookie. Browsers send it unasked, so it is refused with 403 when a page of another origin
 * uses it to write or to open a socket, unless `trustedOrigins` lists that origin.
 *
 * @example
 * jwt: { secret, from: fromCookie('token', { trustedOrigins: ['https://app.example.com'] }) }
 */
export function fromCookie(name: string, options?: CrossOriginOptions): Extractor {
  const cookie = { ...options, name };
  const problems = cookieOptions(cookie, 'fromCookie()');
  const read = (call: Call): string | undefined => {
    // Start-up does not see an extractor inside the app's own authenticator.
    if (problems.length > 0) throw new AuthzConfigurationError(problems);
    const value = call.cookie(name);
    if (value === undefined || value === '') return undefined;
    refuseIfForged(call, cookie);
    return value;
  };
  cookies.set(read, cookie);
  return Object.assign(read, { source: { in: 'cookie', name } as const });
}

/**
 * Reads a query parameter. URLs end up in logs, so keep it to the routes that need it.
 *
 * @example
 * jwtAuth({ name: 'link', default: false, secret, from: fromQuery('token') })
 */
export function fromQuery(name: string): Extractor {
  // A repeated parameter is an array, which `extract` refuses.
  const read = (call: Call): string | undefined =>
    readField(call.query, name) as string | undefined;
  return Object.assign(read, { source: { in: 'query', name } as const });
}

/**
 * Reads a field of a message's payload, for transports that have no headers, such as TCP and Redis.
 * It reads nothing from an HTTP request, a GraphQL operation or a socket.
 *
 * @example
 * jwt: { secret, from: [fromBearer(), fromPayload('token')] }
 */
export function fromPayload(field: string): Extractor {
  const problems = aText(field, 'fromPayload(): the field');
  if (problems.length > 0) throw new AuthzConfigurationError(problems);
  // `extract` refuses a value that is not a string.
  return (call) => {
    if (!call.credentialFields) return undefined;
    call.credentialFields.push(field);
    return readField(call.params, field) as string | undefined;
  };
}

/** A JWT with a cookie's signature as a fourth part. cookie-parser puts `s:` before it. */
const SIGNED_JWT = /^(?:s:)?(ey[\w-]+\.[\w-]+\.[\w-]+)\.[^.]+$/;

interface ParsedRequest {
  /** cookie-parser's. */
  readonly signedCookies?: object;
  /** \@fastify/cookie's. */
  unsignCookie?(value: string): { valid: boolean; value: string | null };
}

/** The JWT in a signed cookie, checked by the app's own cookie parser where that has run. Any other value stays as it is. */
function unsignCookie(value: string, name: string, request: ParsedRequest = {}): string {
  // A returning bare JWT has three parts, and pays for no pattern.
  const secondDot = value.indexOf('.', value.indexOf('.') + 1);
  if (secondDot === value.lastIndexOf('.')) return value;
  const jwt = SIGNED_JWT.exec(value)?.[1];
  if (jwt === undefined) return value;
  // No parser runs for a socket's handshake. The JWT has a signature of its own, and counts bare too.
  if (!request.unsignCookie && !request.signedCookies) return jwt;
  const inner = request.unsignCookie
    ? request.unsignCookie(value).value
    : readField(request.signedCookies, name);
  if (typeof inner === 'string') return inner;
  throw new InvalidCredentialsError(`the cookie's own signature is not valid`);
}
