import { must, optional } from '../../core/errors/option-checks.js';
import type { JwtOptions } from '../authenticators/jwt/jwt.options.js';
import { type Clients, isClient, preset, type Setting, someTexts } from './preset.js';

interface Entra {
  /** The directory's GUID. */
  tenantId: Setting;
  /** The API's client id for version 2 tokens, and usually its `api://` URI for version 1. */
  audience: Clients | undefined;
  /** The version of access token that the API's registration asks for. Default: 2. */
  version?: 1 | 2;
  /** The applications whose tokens count. Default: all. */
  clientId?: Clients;
}

const aTenantId = must(
  `the directory's GUID: a token's issuer holds neither a domain nor 'common'`,
  (value) => typeof value === 'string' && /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(value),
);

/**
 * Microsoft Entra ID's access tokens for one tenant, with `oid` as the id and app roles as roles.
 *
 * @example
 * jwt: entra({ tenantId: process.env.TENANT_ID, audience: process.env.API_CLIENT_ID })
 */
export function entra(options: Entra & JwtOptions): JwtOptions {
  const checks = {
    tenantId: aTenantId,
    audience: someTexts,
    version: optional(must('1 or 2', (value) => value === 1 || value === 2)),
    clientId: { ifGiven: someTexts },
  };
  return preset<Entra>('entra', options, checks, ({ tenantId, audience, version, clientId }) => ({
    issuer:
      version === 1
        ? `https://sts.windows.net/${tenantId.toLowerCase()}/`
        : `https://login.microsoftonline.com/${tenantId.toLowerCase()}/v2.0`,
    audience,
    // An ID token may have the same audience, and roles too, but names no client.
    accept: ({ azp, appid }) => isClient(azp ?? appid, clientId),
    claims: { id: 'oid' },
  }));
}
