import { createSigner } from 'fast-jwt';
import { generateKeyPairSync, randomBytes } from 'node:crypto';

export interface Keys {
  readonly algorithm: 'HS256' | 'RS256';
  /** The secret or the public key, as the text that an env file would give. */
  readonly verifying: string;
  readonly signing: string;
}

export function keysFor(algorithm: Keys['algorithm']): Keys {
  if (algorithm === 'HS256') {
    const secret = randomBytes(32).toString('hex');
    return { algorithm, verifying: secret, signing: secret };
  }
  const { publicKey, privateKey } = generateKeyPairSync('rsa', {
    modulusLength: 2048,
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  });
  return { algorithm, verifying: publicKey, signing: privateKey };
}

/** Signs the token of the nth editor. */
export function signerFor({ algorithm, signing }: Keys): (user: number, claims?: object) => string {
  const sign = createSigner({ algorithm, key: signing, expiresIn: '1d' });
  return (user, claims) =>
    sign({ sub: `user-${user}`, email: `user-${user}@example.com`, roles: ['editor'], ...claims });
}
