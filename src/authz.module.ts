import { type DynamicModule, Inject, Module, Optional, type Provider } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { randomUUID } from 'node:crypto';
import { AuthzConfigurationError } from './core/errors/configuration.js';
import { anything, shape } from './core/errors/option-checks.js';
import type { UserRecord } from './identity/users.js';
import {
  AUTHZ_OPTIONS,
  type AuthzAsyncOptions,
  type AuthzOptions,
  type AuthzOptionsFactory,
} from './nest/options.js';
import { CredentialWatch } from './nest/pipeline/credential-watch.js';
import { DenialHandler } from './nest/pipeline/decisions.js';
import { EndpointInterceptors } from './nest/pipeline/interceptors.js';
import {
  AuthenticationGuard,
  AuthorizationGuard,
  BothGuards,
  Pipeline,
} from './nest/pipeline/pipeline.js';
import { PIPES_PROVIDER } from './nest/pipeline/piped-body.js';
import { CONFIGURED_PROVIDERS } from './nest/providers.js';
import { AuthzService } from './nest/services/authz.service.js';
import { ImpersonationService } from './nest/services/impersonation.service.js';
import { RelationRegistry } from './nest/services/relation.registry.js';
import { TokenService } from './nest/services/token.service.js';
import { aliasesForOtherCopies } from './other-copies.js';
import { Startup } from './tools/diagnostics/startup.js';
import { AccessReport } from './tools/report/access-report.js';
import { REPORT_SOURCE_PROVIDER } from './tools/report/source.js';
import { TRANSPORT_PROVIDERS } from './transports/built-in.js';

const SERVICES = [AuthzService, TokenService, ImpersonationService, RelationRegistry, AccessReport];

/**
 * Closes every endpoint of the app until it declares who may call it. Import it once, in the root module.
 *
 * @example
 * imports: [AuthzModule.forRoot({ jwt: { secret: process.env.JWT_SECRET }, roles: { admin: ['*'] } })]
 */
@Module({})
export class AuthzModule {
  /** @internal */
  constructor(@Optional() @Inject(Startup) startup?: Startup) {
    // Alone, a bare import would register no guard, and leave every endpoint open.
    if (!startup) {
      throw new AuthzConfigurationError([
        'AuthzModule is imported without options. Import AuthzModule.forRoot(options) once, in the root module: it is global.',
      ]);
    }
  }

  /** For options that are known when the file is loaded. */
  static forRoot<User extends UserRecord>(options: AuthzOptions<User>): DynamicModule {
    return rootModule([{ provide: AUTHZ_OPTIONS, useValue: options }]);
  }

  /** For options that need injection. */
  static forRootAsync<User extends UserRecord>(options: AuthzAsyncOptions<User>): DynamicModule {
    return rootModule(asyncProviders(options), options.imports);
  }
}

function rootModule(options: Provider[], imports: DynamicModule['imports'] = []): DynamicModule {
  const aliases = aliasesForOtherCopies();
  const providers: Provider[] = [
    ...options,
    ...CONFIGURED_PROVIDERS,
    ...SERVICES,
    ...aliases,
    DenialHandler,
    EndpointInterceptors,
    CredentialWatch,
    Pipeline,
    PIPES_PROVIDER,
    REPORT_SOURCE_PROVIDER,
    Startup,
    BothGuards,
    ...TRANSPORT_PROVIDERS,
    AuthenticationGuard,
    AuthorizationGuard,
    { provide: APP_GUARD, useExisting: AuthenticationGuard },
    { provide: APP_GUARD, useExisting: AuthorizationGuard },
  ];
  const id = randomUUID();
  return {
    module: AuthzModule,
    global: true,
    imports,
    // Nest 10 knows a dynamic module by its JSON. That of all these providers would be slow to
    // make, and two that look alike would be merged, which would hide a second forRoot.
    providers: Object.assign(providers, { toJSON: () => id }),
    exports: [...SERVICES, ...aliases, Startup],
  };
}

function asyncProviders<User extends UserRecord>(options: AuthzAsyncOptions<User>): Provider[] {
  const { inject, useFactory, useClass, useExisting } = options;
  const keys = ['imports', 'inject', 'useFactory', 'useClass', 'useExisting'];
  const known = shape(Object.fromEntries(keys.map((key) => [key, anything])));
  const problems = known(options, 'AuthzModule.forRootAsync()');
  if ([useFactory, useClass, useExisting].filter(Boolean).length !== 1) {
    problems.push(
      'AuthzModule.forRootAsync() needs exactly one of useFactory, useClass and useExisting.',
    );
  }
  if (problems.length > 0) throw new AuthzConfigurationError(problems);

  const factoryClass = useClass ?? useExisting;
  if (!factoryClass)
    return [{ provide: AUTHZ_OPTIONS, inject, useFactory: useFactory as () => unknown }];
  const create = (factory: AuthzOptionsFactory<User>): unknown => factory.createAuthzOptions();
  return [
    ...(useClass ? [useClass] : []),
    { provide: AUTHZ_OPTIONS, inject: [factoryClass], useFactory: create },
  ];
}
