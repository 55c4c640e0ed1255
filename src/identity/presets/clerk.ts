import { aText, must, type OptionCheck } from '../../core/errors/option-checks.js';
import { toNames } from '../../core/principal/grants.js';
import type { Principal } from '../../core/principal/principal.js';
import type { TenantGrants } from '../../core/principal/tenants.js';
import { readField } from '../../core/values.js';
import { crossOriginOptions } from '../authenticators/cross-origin.js';
import { fromBearer, fromCookie } from '../authenticators/extractors.js';
import type { JwtOptions } from '../authenticators/jwt/jwt.options.js';
import { isClient, preset, type Setting, withoutSlash } from './preset.js';

interface Clerk {
  /** The Frontend API's host, as in `clerk.example.com` or `some-name-12.clerk.accounts.dev`. */
  domain: Setting;
  /** The origins of your own pages: a token's `azp` must be one. `false` opts out, for native apps, whose tokens have none. */
  authorizedParties: readonly Setting[] | false;
}

/** Clerk signs machine tokens and JWT templates with the same key, under other categories. */
const SESSION_CATEGORY = 'cl_B7d4PD111AAA';

const aList = must(
  `the origins of your own pages, as in ['https://app.example.com'], or false to opt out`,
  (value) => Array.isArray(value) && value.length > 0,
);

const someOrigins: OptionCheck = (value, place) =>
  value === false
    ? []
    : [...aList(value, place), ...crossOriginOptions.trustedOrigins(value, place)].slice(0, 1);

/**
 * Clerk's session tokens, from the `Authorization` header or the `__session` cookie. The caller has
 * no roles of their own: see `clerkOrganization`.
 *
 * @example
 * jwt: clerk({ domain: 'clerk.example.com', authorizedParties: ['https://app.example.com'] })
 */
export function clerk(options: Clerk & JwtOptions): JwtOptions {
  const checks = { domain: aText, authorizedParties: someOrigins };
  return preset<Clerk>('clerk', options, checks, ({ domain, authorizedParties }) => {
    const issuer = withoutSlash(domain.includes('://') ? domain : `https://${domain}`);
    const origins = authorizedParties as readonly string[] | false;
    const hasKey = 'publicKey' in options;
    return {
      issuer,
      ...(hasKey ? {} : { jwksUri: `${issuer}/.well-known/jwks.json` }),
      // Its session tokens have none.
      audience: false,
      // They live for a minute, and Clerk's own verifier allows as much.
      clockTolerance: 5,
      from: [fromBearer(), fromCookie('__session', { trustedOrigins: origins || [] })],
      // A pending session still has a step of its sign-in to do.
      accept: ({ sid, sts = 'active', azp }, { typ = 'JWT', cat = SESSION_CATEGORY }) =>
        typ === 'JWT' &&
        cat === SESSION_CATEGORY &&
        typeof sid === 'string' &&
        sts === 'active' &&
        (origins === false || isClient(azp, origins)),
      // A custom claim of either name may hold what an organization gave, and anyone can found one.
      claims: { roles: () => [], permissions: () => [] },
    };
  });
}

/**
 * For `tenants.grants`: the caller's role and permissions in their active Clerk organization, such as
 * `org:admin` and `org:invoices:read`. In any other tenant they are no member.
 *
 * @example
 * tenants: { of: (call) => call.params.orgId, grants: clerkOrganization, grantable: { roles: ['org:admin'] } }
 */
export function clerkOrganization(
  { claims }: Pick<Principal, 'claims'>,
  tenant: string,
): TenantGrants | null {
  const { v, o, fea, org_id, org_role, org_permissions } = claims;
  const isVersion2 = v === 2;
  const activeOrganization = isVersion2 ? readField(o, 'id') : org_id;
  if (activeOrganization !== tenant) return null;
  return isVersion2
    ? {
        roles: splitList(readField(o, 'rol')).map((role) => `org:${role}`),
        permissions: unpackPermissions(o, fea),
      }
    : { roles: toNames(org_role), permissions: toNames(org_permissions) };
}

/** `fpm` has a number for each of the organization's features in `fea`, with a bit for each action in `per`. */
function unpackPermissions(organization: unknown, fea: unknown): string[] {
  const actions = splitList(readField(organization, 'per'));
  const masks = splitList(readField(organization, 'fpm'));
  return splitList(fea)
    .flatMap((feature) => /^(?:o|ou|uo):(.*)/.exec(feature)?.[1] ?? [])
    .flatMap((feature, index) => {
      const mask = /^\d+$/.test(masks[index] ?? '') ? BigInt(masks[index] as string) : 0n;
      return actions
        .filter((_, bit) => ((mask >> BigInt(bit)) & 1n) === 1n)
        .map((action) => `org:${feature}:${action}`);
    });
}

function splitList(list: unknown): string[] {
  return typeof list === 'string' && list ? list.split(',').map((item) => item.trim()) : [];
}
