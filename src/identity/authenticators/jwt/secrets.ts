import { createSecretKey, KeyObject } from 'node:crypto';
import { KeyError, type KeyInput, pemBlocksIn } from './keys.js';

/** RFC 7518, 3.2: a key for HS256 is at least as long as the hash. */
export const LEAST_SECRET_BYTES = 32;

const LENGTH = '(?:[0-7].|81..|82....)';
/** In hex, the start of an SPKI key or a certificate that names RSA, EC, DSA or an Edwards curve. */
const SPKI = new RegExp(
  `^30${LENGTH}30.*06(?:092a864886f70d0101|0[78]2a8648ce3[8d]|032b65(?:6e|6f|70|71))`,
);
/** In hex, the start of a PKCS #1 public key: a sequence whose first item is a long modulus. */
const PKCS1 = /^30(?:81..|82....)02(?:81..|82....)00/;
const ARMOUR = /-{4,5} ?(BEGIN|END) [A-Z]|\b(ssh-(rsa|dss|ed25519)|ecdsa-sha2-\w+) AAAA|<Modulus>/;
const JWK = /\bkty\W+(RSA|EC|OKP)\b/;

export function secretKey(input: KeyInput): KeyObject {
  if (input instanceof KeyObject && !(input.type === 'secret' && input.symmetricKeySize))
    throw new KeyError('is not a secret key. Pass a public key as publicKey');
  const bytes = input instanceof KeyObject ? input.export() : Buffer.from(input as string);
  if (pemBlocksIn(bytes).length > 0)
    throw new KeyError('holds a PEM key. Pass it as publicKey or privateKey');
  if (isPublicKey(bytes)) {
    throw new KeyError(
      'holds a public key, or a part of a key file, so anyone could sign tokens. Pass the whole key as publicKey',
    );
  }
  return input instanceof KeyObject ? input : createSecretKey(bytes);
}

/**
 * Whether these bytes spell a public key, whole or cut short, under up to two layers of base64 or hex.
 * Whoever knows that key could sign tokens with it, were it used as an HMAC secret.
 */
export function isPublicKey(bytes: Buffer, layers = 2): boolean {
  const text = bytes.toString('latin1').replace(/\\+[rn]/g, '\n');
  const start = bytes.subarray(0, 128).toString('hex');
  if (SPKI.test(start) || PKCS1.test(start) || ARMOUR.test(text)) return true;
  // With its private part, a JWK is as secret as any other text.
  if (JWK.test(text)) return !/["']d\\*["']/.test(text);
  if (layers === 0) return false;
  const hex = text.replace(/^0x|[\s:"']/g, '');
  return (
    isPublicKey(Buffer.from(text.replace(/[^\w+/-]/g, ''), 'base64'), layers - 1) ||
    isPublicKey(Buffer.from(hex, 'hex'), layers - 1)
  );
}
