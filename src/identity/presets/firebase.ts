import { aBoolean, aText, optional } from '../../core/errors/option-checks.js';
import { readField } from '../../core/values.js';
import type { JwtOptions } from '../authenticators/jwt/jwt.options.js';
import { preset, type Setting } from './preset.js';

interface Firebase {
  projectId: Setting;
  /** Lets in anonymous accounts, which anyone can make. Default: `false`. */
  allowAnonymous?: boolean;
}

/**
 * Firebase Authentication's ID tokens, which are what its clients send to an API.
 *
 * @example
 * jwt: firebase({ projectId: 'example-shop' })
 */
export function firebase(options: Firebase & JwtOptions): JwtOptions {
  const checks = { projectId: aText, allowAnonymous: optional(aBoolean) };
  return preset<Firebase>('firebase', options, checks, ({ projectId, allowAnonymous }) => ({
    issuer: `https://securetoken.google.com/${projectId}`,
    audience: projectId,
    algorithms: ['RS256'],
    accept: (claims) =>
      allowAnonymous === true || readField(claims.firebase, 'sign_in_provider') !== 'anonymous',
  }));
}
