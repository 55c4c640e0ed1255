import { isUtf8 } from 'node:buffer';
import { isRecord } from '../../core/values.js';
import { copyToken } from './token-cache.js';

/** What a token says. None of it is verified. */
export interface Decoded {
  /** Tokens that have the same header share this object. */
  readonly header: Readonly<Record<string, unknown>>;
  readonly claims: Record<string, unknown>;
  readonly signature: string;
}

const OUTSIDE_ALPHABET = /[^\w-]/;
/** By the length modulo 4, the last characters whose spare bits are zero. */
const LAST_CHARACTERS = [undefined, '', 'AQgw', 'AEIMQUYcgkosw048'];

/** An issuer writes the same header on every token. */
let last: { text: string; header: Decoded['header'] | undefined } = { text: '', header: undefined };

/** `undefined` for a text that is no JWT. Stricter than `JwtService.decode`, which reads broken UTF-8 and JSON inside JSON. */
export function decode(token: string): Decoded | undefined {
  const first = token.indexOf('.');
  const second = token.indexOf('.', first + 1);
  if (second === -1 || token.includes('.', second + 1)) return undefined;
  const text = token.slice(0, first);
  if (text !== last.text) last = { text: copyToken(text), header: parsePart(text) };
  const { header } = last;
  const claims = header && parsePart(token.slice(first + 1, second));
  return claims && { header, claims, signature: token.slice(second + 1) };
}

/** Whether this is the one base64url spelling of its bytes. Node skips what it cannot read. */
export function isCanonical(text: string): boolean {
  const endsWell = LAST_CHARACTERS[text.length % 4]?.includes(text.slice(-1)) ?? true;
  return endsWell && !OUTSIDE_ALPHABET.test(text);
}

function parsePart(part: string): Record<string, unknown> | undefined {
  if (!isCanonical(part)) return undefined;
  const bytes = Buffer.from(part, 'base64url');
  const text = bytes.toString();
  // Node puts this character in the place of broken UTF-8.
  if (text.includes('\uFFFD') && !isUtf8(bytes)) return undefined;
  try {
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? value : undefined;
  } catch {
    return undefined;
  }
}
