import { createPublicKey, createSecretKey, KeyObject } from 'node:crypto';
import { isPublicKey } from '../jwt/secrets.js';
import type { Expectations } from '../token-verifiers.js';
import type { Strategy } from './strategy.js';

/** The function in which passport-jwt wraps `secretOrKey`. Any other is the app's, and is not ours to call. */
const WRAPPER = /^function\s*\(\w+,\s*\w+,\s*(\w+)\)\s*\{\s*\1\(null,\s*\w+\.secretOrKey\);?\s*\}$/;

/** `undefined` for a strategy other than passport-jwt. */
export function expectationsOf(strategy: Strategy | undefined): Expectations | undefined {
  if (!strategy?._jwtFromRequest) return undefined;
  const { issuer, audience } = strategy._verifOpts ?? {};
  // An audience may be a RegExp, which then matches none of ours, but counts as set.
  const listOf = (value: unknown): string[] => (value ? [value].flat().map(String) : []);
  return { keys: keysOf(strategy), issuers: listOf(issuer), audiences: listOf(audience) };
}

/** jsonwebtoken takes whatever it cannot read as a public key for an HMAC secret. */
export function signsWithPublicKey(strategy: Strategy | undefined): boolean {
  const [key] = expectationsOf(strategy)?.keys ?? [];
  const { algorithms = ['HS256'] } = strategy?._verifOpts ?? {};
  return key?.type === 'secret' && String(algorithms).includes('HS') && isPublicKey(key.export());
}

/** For how long after its `exp` passport-jwt still takes a token. */
export function toleranceMsOf(strategy: Strategy | undefined): number {
  const { ignoreExpiration, clockTolerance } = strategy?._verifOpts ?? {};
  if (ignoreExpiration) return Infinity;
  if (!clockTolerance) return 0;
  // jsonwebtoken appends a string to `exp`, and the token then never expires.
  return typeof clockTolerance === 'number' ? clockTolerance * 1000 : Infinity;
}

function keysOf({ _secretOrKeyProvider: provider }: Strategy): KeyObject[] {
  let given: unknown;
  if (WRAPPER.test(String(provider))) provider?.(undefined, undefined, (_, key) => (given = key));
  if (given instanceof KeyObject) return [given];
  if (typeof given !== 'string' && !Buffer.isBuffer(given)) return [];
  try {
    return [createPublicKey(given)];
  } catch {
    return [createSecretKey(Buffer.from(given as string))];
  }
}
