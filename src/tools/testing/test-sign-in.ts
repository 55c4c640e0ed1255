import type { FactoryProvider } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { InvalidCredentialsError } from '../../core/errors/denial.js';
import { roleDefinitions, type RoleDefinitions, RoleMap } from '../../core/principal/grants.js';
import { type CheckedIdentity, identityFromApp } from '../../core/principal/identity.js';
import { type Principal, PrincipalState } from '../../core/principal/principal.js';
import { toText } from '../../core/values.js';
import type { Authenticator } from '../../identity/authenticators/authenticator.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { CONFIGURED_PROVIDERS } from '../../nest/providers.js';
import type { PrincipalInput } from '../../nest/services/authz.service.js';

/** What a credential would have said. The id defaults to `'test-user'`. */
export interface TestIdentity extends Partial<Omit<PrincipalInput, 'tenant'>> {
  /** The authenticator to stand in for. Default: the first of the endpoint. */
  via?: string;
}

/** The part of Nest's `TestingModuleBuilder` that is used. */
interface Overridable {
  overrideProvider(token: unknown): {
    useFactory(options: { factory: (...args: never[]) => unknown; inject?: unknown[] }): unknown;
  };
}

const HEADER = 'x-authz-test-caller';

/** The header carries only a random key to this, so nothing outside the process can name a caller. */
const callers = new Map<string, { checked: CheckedIdentity; via: string | undefined }>();

/**
 * Makes a testing module accept `signedInAs`. Real credentials still work, and all that comes after
 * the credential runs as it does in production: `users.load`, the role map, tenants and rules.
 *
 * @example
 * const module = await withTestSignIn(Test.createTestingModule({ imports: [AppModule] })).compile();
 */
export function withTestSignIn<Builder extends Overridable>(builder: Builder): Builder {
  const { inject, useFactory } = CONFIGURED_PROVIDERS.find(
    (provider) => 'provide' in provider && provider.provide === Authenticators,
  ) as FactoryProvider<Authenticators>;
  builder.overrideProvider(Authenticators).useFactory({
    inject,
    factory: async (...parts) => new StandIns((await useFactory(...parts)).all),
  });
  return builder;
}

/**
 * The header that signs a call in as this caller, in an app made with `withTestSignIn`.
 *
 * @example
 * await request(app.getHttpServer()).post('/posts').set(signedInAs({ id: 'ann', roles: ['editor'] }));
 */
export function signedInAs(identity: TestIdentity = {}): Record<string, string> {
  const key = randomUUID();
  const checked = identityFromApp({ id: TEST_ID, ...identity }, 'signedInAs()');
  callers.set(key, { checked, via: identity.via });
  return { [HEADER]: key };
}

/** Only the guards get stand-ins. `all` stays real, for the start-up checks and `TokenService`. */
class StandIns extends Authenticators {
  private readonly standIns = new Map<readonly Authenticator[], readonly Authenticator[]>();

  override select(names: readonly string[] | undefined): readonly Authenticator[] {
    const real = super.select(names);
    const standIns = this.standIns.get(real) ?? real.map(standInFor);
    this.standIns.set(real, standIns);
    return standIns;
  }
}

function standInFor(real: Authenticator): Authenticator {
  const { name, loadUser, challenge, sources } = real;
  return {
    name,
    loadUser,
    challenge,
    sources,
    authenticate(call) {
      const key = call.header(HEADER);
      if (key === undefined) return real.authenticate(call);
      const caller = callers.get(key);
      if (!caller) throw new InvalidCredentialsError(`${HEADER} is not from signedInAs()`);
      return (caller.via ?? name) === name ? caller.checked : undefined;
    },
  };
}

const TEST_ID = 'test-user';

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
