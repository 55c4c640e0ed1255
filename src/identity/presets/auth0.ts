import { aText } from '../../core/errors/option-checks.js';
import type { JwtOptions } from '../authenticators/jwt/jwt.options.js';
import { type Clients, isClient, preset, type Setting, someTexts, withoutSlash } from './preset.js';

interface Auth0 {
  /** The tenant's domain, or a custom one. */
  domain: Setting;
  /** The API's identifier. Never an application's client id, which is the audience of its ID tokens. */
  audience: Clients | undefined;
  /** The applications whose tokens count. Default: all. */
  clientId?: Clients;
  /** The `org_id` that a token must have. */
  organization?: string;
}

/**
 * Auth0's access tokens. Roles are in a custom claim: name it in `claims.roles`.
 *
 * @example
 * jwt: auth0({ domain: 'example.eu.auth0.com', audience: 'https://api.example.com' })
 */
export function auth0(options: Auth0 & JwtOptions): JwtOptions {
  const checks = {
    domain: aText,
    audience: someTexts,
    clientId: { ifGiven: someTexts },
    organization: { ifGiven: aText },
  };
  return preset<Auth0>(
    'auth0',
    options,
    checks,
    ({ domain, audience, clientId, organization }) => ({
      issuer: `${withoutSlash(domain.includes('://') ? domain : `https://${domain}`)}/`,
      audience,
      // The RFC 9068 profile names the client in client_id.
      accept: ({ azp, client_id, org_id }) =>
        isClient(azp ?? client_id, clientId) &&
        (organization === undefined || org_id === organization),
    }),
  );
}
