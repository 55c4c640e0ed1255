import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';

// 128 MiB for each hash, which is what makes guessing costly.
const COST = { N: 2 ** 17, r: 8, p: 1, maxmem: 256 * 1024 * 1024 };

export interface PasswordHash {
  salt: Buffer;
  hash: Buffer;
}

export function hashPassword(
  password: string,
  salt: Buffer = randomBytes(16),
): Promise<PasswordHash> {
  return new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, 32, COST, (error, hash) =>
      error ? reject(error) : resolve({ salt, hash }),
    ),
  );
}

/** It hashes for an unknown user too, so that the time does not tell who has an account. */
export async function isPassword(
  password: string,
  stored: PasswordHash | undefined,
): Promise<boolean> {
  const { hash } = await hashPassword(password, stored?.salt);
  return stored !== undefined && timingSafeEqual(hash, stored.hash);
}
