import type { JwtOptions } from '../authenticators/jwt/jwt.options.js';
import {
  aUrl,
  type Clients,
  isClient,
  preset,
  type Setting,
  someTexts,
  withoutSlash,
} from './preset.js';

interface Okta {
  /** A custom authorization server, as in `https://example.okta.com/oauth2/default`. */
  issuer: Setting;
  audience: Clients | undefined;
  /** The applications whose tokens count. Default: all. */
  clientId?: Clients;
}

/**
 * Okta's access tokens, with the `groups` claim as roles.
 *
 * @example
 * jwt: okta({ issuer: 'https://example.okta.com/oauth2/default', audience: 'api://default' })
 */
export function okta(options: Okta & JwtOptions): JwtOptions {
  const checks = { issuer: aUrl, audience: someTexts, clientId: { ifGiven: someTexts } };
  return preset<Okta>('okta', options, checks, ({ issuer, audience, clientId }) => ({
    issuer: withoutSlash(issuer),
    audience,
    // An ID token has no cid.
    accept: ({ cid }) => isClient(cid, clientId),
    // A user's sub is a login name, which can change. A service has no uid.
    claims: { id: ({ uid, sub }) => uid ?? sub, roles: 'groups' },
  }));
}
