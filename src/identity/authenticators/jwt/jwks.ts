import { createPublicKey } from 'node:crypto';
import { isRecord } from '../../../core/values.js';
import { algorithmsOf } from './keys.js';
import { VerifyingKey } from './verifying-key.js';

/** The signing keys of a key set (RFC 7517). One that we cannot use does not spoil the others. */
export function keysIn(jwks: readonly unknown[], wanted?: readonly string[]): VerifyingKey[] {
  return jwks.filter(isForSignatures).flatMap((jwk) => {
    try {
      const key = createPublicKey({ key: jwk, format: 'jwk' });
      const algorithms = algorithmsOf(key).filter(
        (name) => (jwk.alg === undefined || jwk.alg === name) && (wanted?.includes(name) ?? true),
      );
      return algorithms.length > 0 ? new VerifyingKey(key, algorithms, jwk.kid) : [];
    } catch {
      return [];
    }
  });
}

/** The one key that fits a token's header. Two that differ are none: a token does not get to try many. */
export function keyFor(
  keys: readonly VerifyingKey[],
  { alg, kid }: Record<string, unknown>,
): VerifyingKey | undefined {
  const fitting = keys.filter(
    (key) => key.allows(alg) && (kid === undefined || (typeof kid === 'string' && kid === key.kid)),
  );
  const [first] = fitting;
  return fitting.every((key) => first?.hasKeyOf(key)) ? first : undefined;
}

function isForSignatures(jwk: unknown): jwk is Record<string, unknown> {
  if (!isRecord(jwk)) return false;
  const { use = 'sig', key_ops: operations = ['verify'], ext = true } = jwk;
  return (
    use === 'sig' &&
    Array.isArray(operations) &&
    operations.includes('verify') &&
    typeof ext === 'boolean' &&
    // With a published private key, anyone can sign.
    !('d' in jwk)
  );
}
