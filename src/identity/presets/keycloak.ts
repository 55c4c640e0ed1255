import { aText, type OptionCheck } from '../../core/errors/option-checks.js';
import type { MaybePromise } from '../../core/maybe-promise.js';
import { toNames } from '../../core/principal/grants.js';
import { compileSelector } from '../../core/principal/selector.js';
import type { JwtOptions } from '../authenticators/jwt/jwt.options.js';
import { namesAny } from '../tokens/registered-claims.js';
import { aUrl, preset, type Setting, withoutSlash } from './preset.js';

interface Keycloak {
  /** The server, with `/auth` if it has that path. */
  url: Setting;
  /** A function confirms one of many, such as a realm for each customer. Their roles are then left to `tenants.grants`. */
  realm: Setting | ((realm: string) => MaybePromise<boolean>);
  /** The client that a token must be issued to (`azp`) or for (`aud`), and whose roles count. */
  clientId: Setting;
}

const aRealm: OptionCheck = (value, place) =>
  typeof value === 'function' ? [] : aText(value, place);

/**
 * Keycloak's access tokens, with the realm's roles and the client's.
 *
 * @example
 * jwt: keycloak({ url: 'https://id.example.com', realm: 'shop', clientId: 'shop-api' })
 */
export function keycloak(options: Keycloak & JwtOptions): JwtOptions {
  const checks = { url: aUrl, realm: aRealm, clientId: aText };
  return preset<Keycloak>('keycloak', options, checks, ({ url, realm, clientId }) => {
    const readers = [
      compileSelector(['realm_access', 'roles']),
      compileSelector(['resource_access', clientId, 'roles']),
    ];
    const realms = `${withoutSlash(url)}/realms/`;
    const own =
      typeof realm === 'string'
        ? {
            issuer: realms + encodeURIComponent(realm),
            claims: { roles: (claims: object) => readers.flatMap((read) => toNames(read(claims))) },
          }
        : {
            issuer: (issuer: string) => {
              const name = issuer.slice(realms.length);
              return issuer.startsWith(realms) && /^[\w.~-]+$/.test(name) && realm(name);
            },
          };
    return {
      ...own,
      // It is often just 'account'.
      audience: false,
      accept: ({ typ, azp, aud }) =>
        typ === 'Bearer' && (azp === clientId || namesAny(aud, clientId)),
    };
  });
}
