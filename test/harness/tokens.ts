import { JwtService } from '@nestjs/jwt';
import { createSecretKey, type KeyObject } from 'node:crypto';

export const SECRET = 'a secret for tests, of more than thirty-two bytes';

const secretKey = createSecretKey(Buffer.from(SECRET));

/** Signs exactly these claims, with `sub: 'someone'` unless they say otherwise. */
export function tokenFor(
  claims: object,
  key: KeyObject | string = secretKey,
  algorithm = 'HS256',
): string {
  // As a string, so that the signer neither adds to the claims nor checks them.
  const payload = JSON.stringify({ sub: 'someone', ...claims });
  const signOptions = { header: { alg: algorithm, typ: 'JWT' } };
  return new JwtService({ secret: key as any, signOptions }).sign(Buffer.from(payload));
}

export function secondsFromNow(seconds: number): number {
  return Math.floor(Date.now() / 1000) + seconds;
}
