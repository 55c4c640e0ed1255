import {
  aBoolean,
  aText,
  listOf,
  optional,
  type OptionCheck,
} from '../../core/errors/option-checks.js';
import { readField } from '../../core/values.js';
import { hasStaticKey, ISS_OPTIONAL, type JwtOptions } from '../authenticators/jwt/jwt.options.js';
import { aUrl, type Clients, isClient, preset, type Setting, withoutSlash } from './preset.js';

interface Supabase {
  /** The project's URL, as in `https://abcdefgh.supabase.co`. */
  url: Setting;
  /** Lets in anonymous accounts, which anyone can make. Default: `false`. */
  allowAnonymous?: boolean;
  /** The OAuth clients whose tokens count, with all of the user's roles. Default: none. */
  clients?: Clients;
}

const someClients: OptionCheck = (value, place) =>
  (Array.isArray(value) ? listOf(aText) : aText)(value, place);

/**
 * Supabase Auth's access tokens, with roles and permissions from `app_metadata`. For a project
 * that still signs with a shared secret, add `secret`.
 *
 * @example
 * jwt: supabase({ url: process.env.SUPABASE_URL })
 */
export function supabase(options: Supabase & JwtOptions): JwtOptions {
  const checks = { url: aUrl, allowAnonymous: optional(aBoolean), clients: optional(someClients) };
  return preset<Supabase>('supabase', options, checks, ({ url, allowAnonymous, clients = [] }) => {
    const issuer = `${withoutSlash(url)}/auth/v1`;
    const hasKey = hasStaticKey(options) || 'secret' in options;
    return {
      issuer,
      // A self-hosted server writes no iss unless it is told one.
      [ISS_OPTIONAL]: true,
      ...(hasKey ? {} : { jwksUri: `${issuer}/.well-known/jwks.json` }),
      audience: 'authenticated',
      accept: ({ is_anonymous, client_id }) =>
        (allowAnonymous === true || is_anonymous !== true) &&
        // Only a token that a user granted to an OAuth client, such as a third party's, names one.
        (!client_id || isClient(client_id, clients)),
      // The top-level role is a Postgres role, and users can edit their user_metadata.
      claims: {
        roles: ({ app_metadata }) =>
          readField(app_metadata, 'roles') ?? readField(app_metadata, 'role'),
        permissions: ['app_metadata', 'permissions'],
      },
    };
  });
}
