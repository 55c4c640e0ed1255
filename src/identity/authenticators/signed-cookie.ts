import { InvalidCredentialsError } from '../../core/errors/denial.js';
import { readField } from '../../core/values.js';

/** A JWT with a cookie's signature as a fourth part. cookie-parser puts `s:` before it. */
const SIGNED_JWT = /^(?:s:)?(ey[\w-]+\.[\w-]+\.[\w-]+)\.[^.]+$/;

interface ParsedRequest {
  /** cookie-parser's. */
  readonly signedCookies?: object;
  /** \@fastify/cookie's. */
  unsignCookie?(value: string): { valid: boolean; value: string | null };
}

/** The JWT in a signed cookie, checked by the app's own cookie parser where that has run. Any other value stays as it is. */
export function unsigned(value: string, name: string, request: ParsedRequest = {}): string {
  // A returning bare JWT has three parts, and pays for no pattern.
  if (value.indexOf('.', value.indexOf('.') + 1) === value.lastIndexOf('.')) return value;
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
