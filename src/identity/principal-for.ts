import type { Call } from '../core/call.js';
import { AuthzConfigurationError } from '../core/errors/configuration.js';
import type { PrincipalState } from '../core/principal/principal.js';
import { toText } from '../core/values.js';
import type { SignIn } from './sign-in.js';

const PLACE = 'AuthzService.principalFor';

/** What `tenants.grants` gets where no one called. It has no header, parameter or body. */
const NO_CALL = Object.freeze({
  type: 'system',
  header: () => undefined,
  cookie: () => undefined,
  params: Object.freeze({}),
  query: Object.freeze({}),
  body: undefined,
}) as unknown as Call;

/** Gives a user their record and their tenant's grants, as signing in does. It is `undefined` where a request would be refused. */
export async function loadPrincipal(
  { parts: { users, tenants } }: SignIn,
  bare: PrincipalState,
  named: unknown,
): Promise<PrincipalState | undefined> {
  const tenant = toText(named);
  if (tenant === undefined && named !== undefined && named !== null)
    throw new TypeError(`${PLACE}: a tenant is a string that is not empty, or a whole number.`);
  if (tenant !== undefined && !tenants) {
    throw new AuthzConfigurationError([
      `${PLACE} needs options.tenants to tell who is a member. To take that on trust, use AuthzService.principal.`,
    ]);
  }
  const user = users ? await users.load(bare) : bare;
  if (!user || tenant === undefined) return user;
  const entered = await tenants?.enterTenant(user, tenant, NO_CALL);
  return entered?.tenant === undefined ? undefined : entered;
}
