import { BoundedCache } from '../../core/bounded-cache.js';
import { must, type OptionCheck } from '../../core/errors/option-checks.js';

/** Parsed claims can take 20 bytes for each character of their token. */
const CHARACTERS_PER_WEIGHT = 256;

export const aCacheSize: OptionCheck = must(
  'a whole number over 1',
  (max) => Number.isInteger(max) && (max as number) > 1,
);

export function tokenCache<Value>(max: number | false): BoundedCache<Value> | undefined {
  return max === false ? undefined : new BoundedCache(max);
}

/** A long token counts as several, so that `max` bounds memory. */
export function weighToken(token: string): number {
  return Math.ceil(token.length / CHARACTERS_PER_WEIGHT);
}

/**
 * The key of a verified JWT: the end of its signature, which is quicker to hash than all of it.
 * A hit must still be compared whole. No one can time that without first guessing these 68 bits.
 */
export function toCacheKey(token: string): string {
  return token.slice(-12);
}

/** A copy of a token: V8 writes a joined string anew to slice it. A slice of a header would keep the whole header alive in a cache. */
export function copyToken(token: string): string {
  return ` ${token}`.slice(1);
}
