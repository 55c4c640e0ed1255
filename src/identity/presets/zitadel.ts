import { aText } from '../../core/errors/option-checks.js';
import { isRecord, readField } from '../../core/values.js';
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

interface Zitadel {
  /** The instance, as in `https://example.zitadel.cloud`. */
  url: Setting;
  projectId: Setting;
  /** The project's applications whose tokens count. Default: any client of the instance. */
  clientId?: Clients;
  /** Only roles that were granted in this organization count. Default: those of any. */
  organization?: string;
}

const PROJECT = 'urn:zitadel:iam:org:project';

/**
 * Zitadel's JWT access tokens, with the project's roles.
 *
 * @example
 * jwt: zitadel({ url: 'https://example.zitadel.cloud', projectId: process.env.ZITADEL_PROJECT_ID })
 */
export function zitadel(options: Zitadel & JwtOptions): JwtOptions {
  const checks = {
    url: aUrl,
    projectId: aText,
    clientId: { ifGiven: someTexts },
    organization: { ifGiven: aText },
  };
  return preset<Zitadel>('zitadel', options, checks, (own) => {
    const { url, projectId, clientId, organization } = own;
    const roles = (claims: Record<string, unknown>): string[] => {
      // The claim with no project id holds the roles of the client's project, and any client can ask for our audience.
      const grants =
        claims[`${PROJECT}:${projectId}:roles`] ?? (clientId && claims[`${PROJECT}:roles`]);
      return Object.entries(isRecord(grants) ? grants : {})
        .filter(([, where]) => organization === undefined || readField(where, organization))
        .map(([role]) => role);
    };
    return {
      issuer: withoutSlash(url),
      audience: projectId,
      // An ID token has the same audience, and only it has auth_time.
      accept: ({ auth_time, at_hash, client_id, azp }) =>
        (auth_time ?? at_hash) === undefined &&
        (clientId === undefined || isClient(client_id ?? azp, clientId)),
      claims: { roles },
    };
  });
}
