import { Logger, type Provider } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { Findings } from '../core/errors/findings.js';
import { ResourceRegistry } from '../core/policies/resource.registry.js';
import { RoleMap } from '../core/principal/grants.js';
import { Tenants } from '../core/principal/tenants.js';
import { type Authenticator, misconfigured } from '../identity/authenticators/authenticator.js';
import { Authenticators } from '../identity/authenticators/authenticators.js';
import { jwtAuthAt } from '../identity/authenticators/jwt/jwt.authenticator.js';
import type { JwtOptions } from '../identity/authenticators/jwt/jwt.options.js';
import { Impersonation } from '../identity/impersonation.js';
import { ProtectedResource } from '../identity/protected-resource.js';
import { SignIn } from '../identity/sign-in.js';
import { Revocation } from '../identity/tokens/revocation.js';
import { Users } from '../identity/users.js';
import { AUTHZ_OPTIONS, type AuthzOptions, CheckedOptions } from './options.js';
import { Decisions } from './pipeline/decisions.js';
import { AppAccess } from './pipeline/objects.js';
import { ENVELOPE } from './pipeline/pipeline.js';
import { Plans } from './plans/plans.js';
import { ProviderDiscovery } from './resources/discover-resolvers.js';
import { isTimedVerifier, TOKEN_PARTS, type TokenParts } from './services/token.service.js';
import { TransportCatalog } from './transport.js';

/** The parts that are built from the options. The command runs these factories with no app, so none may wait or do I/O. */
export const CONFIGURED_PROVIDERS: Provider[] = [
  {
    provide: CheckedOptions,
    inject: [AUTHZ_OPTIONS, TransportCatalog],
    useFactory: (options: unknown, transports: TransportCatalog) =>
      new CheckedOptions(options, transports),
  },
  {
    provide: RoleMap,
    inject: [CheckedOptions],
    useFactory: ({ sound }: CheckedOptions) => new RoleMap(sound.roles),
  },
  {
    provide: Authenticators,
    inject: [CheckedOptions],
    useFactory: ({ sound }: CheckedOptions) => new Authenticators(listAuthenticators(sound)),
  },
  {
    provide: Findings,
    inject: [CheckedOptions],
    useFactory: ({ sound }: CheckedOptions) => new Findings(new Logger('Authz'), sound.strict),
  },
  {
    provide: ENVELOPE,
    inject: [CheckedOptions],
    useFactory: ({ sound }: CheckedOptions) => sound.envelope ?? null,
  },
  {
    provide: ResourceRegistry,
    inject: [ModulesContainer],
    useFactory: (modules: ModulesContainer) => new ResourceRegistry(new ProviderDiscovery(modules)),
  },
  {
    provide: AppAccess,
    inject: [CheckedOptions, RoleMap, ResourceRegistry, Findings],
    useFactory: (
      { sound }: CheckedOptions,
      roleMap: RoleMap,
      resources: ResourceRegistry,
      findings: Findings,
    ) =>
      new AppAccess(
        resources,
        sound.tenants && new Tenants(sound.tenants, roleMap),
        findings,
        sound.unlistedFields === 'drop',
      ),
  },
  {
    provide: SignIn,
    inject: [CheckedOptions, RoleMap, AppAccess, Findings],
    useFactory: createSignIn,
  },
  {
    provide: ProtectedResource,
    inject: [CheckedOptions, ResourceRegistry],
    useFactory: ({ sound: { protectedResource } }: CheckedOptions, policies: ResourceRegistry) =>
      protectedResource ? new ProtectedResource(protectedResource, policies) : null,
  },
  {
    provide: Impersonation,
    inject: [SignIn],
    useFactory: ({ parts }: SignIn) => parts.impersonation ?? null,
  },
  {
    provide: TOKEN_PARTS,
    inject: [SignIn, Authenticators],
    useFactory: ({ parts }: SignIn, { all }: Authenticators): TokenParts => ({
      revocation: parts.revocation,
      verifiers: all.filter(isTimedVerifier),
    }),
  },
  {
    provide: Plans,
    inject: [
      CheckedOptions,
      ModulesContainer,
      ApplicationConfig,
      ResourceRegistry,
      TransportCatalog,
    ],
    useFactory: (
      { sound, problems }: CheckedOptions,
      modules: ModulesContainer,
      config: ApplicationConfig,
      policies: ResourceRegistry,
      transports: TransportCatalog,
    ) => new Plans(modules, transports.list(sound.transports), config, policies, sound, problems),
  },
  {
    provide: Decisions,
    inject: [CheckedOptions, TransportCatalog],
    useFactory: ({ sound }: CheckedOptions, transports: TransportCatalog) =>
      new Decisions(transports.list(sound.transports), sound.mapError, transports.withoutCall),
  },
];

function listAuthenticators({ jwt, authenticators = [] }: AuthzOptions): Authenticator[] {
  const issuers = createIssuers(jwt);
  // Only the issuers of `jwt` share a name: elsewhere, @AuthenticateWith would let in more than it seems to.
  const taken = new Set(issuers.map(({ name }) => name));
  const others = authenticators.map((authenticator, index) => {
    const { name } = authenticator;
    const problem = `options.authenticators[${index}]: the name '${name}' is taken. Give it another with { name }.`;
    const checked = taken.has(name) ? misconfigured(authenticator, name, [problem]) : authenticator;
    taken.add(name);
    return checked;
  });
  return [...issuers, ...others];
}

function createIssuers(jwt: AuthzOptions['jwt']): Authenticator[] {
  if (jwt === undefined) return [];
  if (!Array.isArray(jwt)) return [jwtAuthAt(jwt as JwtOptions, 'options.jwt')];
  return jwt.map((options: JwtOptions, index) => jwtAuthAt(options, `options.jwt[${index}]`));
}

function createSignIn(
  { sound }: CheckedOptions,
  roleMap: RoleMap,
  app: AppAccess,
  findings: Findings,
): SignIn {
  const users = sound.users && new Users(sound.users, roleMap);
  const { tenants } = app;
  const impersonation =
    sound.impersonation &&
    users &&
    new Impersonation(sound.impersonation, roleMap, users, tenants, app);
  const revocation = sound.revocation && new Revocation(sound.revocation);
  return new SignIn(roleMap, { users, tenants, impersonation, revocation }, findings);
}
