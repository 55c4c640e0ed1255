import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { roleDefinitions, type RoleDefinitions, RoleMap } from '../../core/principal/grants.js';
import { identityFromApp } from '../../core/principal/identity.js';
import { type Principal, PrincipalState } from '../../core/principal/principal.js';
import { toText } from '../../core/values.js';
import type { PrincipalInput } from '../../nest/services/authz.service.js';

export const TEST_ID = 'test-user';

/**
 * A principal for a unit test, made as the guard makes one. The id defaults to `'test-user'`.
 *
 * @param roles The app's role map, to expand the roles with.
 * @example
 * await service.publish(testPrincipal({ id: 'ann', roles: ['editor'] }, ROLES), post);
 */
export function testPrincipal(
  input: Partial<PrincipalInput> & { via?: string } = {},
  roles: RoleDefinitions = {},
): Principal {
  const problems = roleDefinitions(roles, 'testPrincipal(): roles');
  if (problems.length > 0) throw new AuthzConfigurationError(problems);
  const identity = identityFromApp({ id: TEST_ID, ...input }, 'testPrincipal()');
  return PrincipalState.of(identity, input.via ?? 'test', new RoleMap(roles)).with({
    tenant: toText(input.tenant),
  }).principal;
}
