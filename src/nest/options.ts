import type { FactoryProvider, ModuleMetadata, Type } from '@nestjs/common';
import { strictOption, type StrictOption } from '../core/errors/findings.js';
import {
  aFunction,
  anything,
  listOf,
  must,
  optional,
  type OptionCheck,
  shape,
} from '../core/errors/option-checks.js';
import type { MaybePromise } from '../core/maybe-promise.js';
import { roleDefinitions, type RoleDefinitions } from '../core/principal/grants.js';
import { tenantsOptions, type TenantsOptions } from '../core/principal/tenants.js';
import { isRecord } from '../core/values.js';
import { anAuthenticator, type Authenticator } from '../identity/authenticators/authenticator.js';
import type { JwtOptions } from '../identity/authenticators/jwt/jwt.options.js';
import { impersonationOptions, type ImpersonationOptions } from '../identity/impersonation.js';
import {
  protectedResourceOptions,
  type ProtectedResourceOptions,
} from '../identity/protected-resource.js';
import { revocationOptions, type RevocationOptions } from '../identity/tokens/revocation.js';
import { type UserRecord, usersOptions, type UsersOptions } from '../identity/users.js';
import type { MapError } from './pipeline/decisions.js';
import { endpointOverride } from './plans/endpoint-overrides.js';
import type { EndpointOptions } from './plans/plans.js';
import type { TransportAdapter, TransportCatalog } from './transport.js';

/** The options of `AuthzModule`. An unknown or wrong one stops start-up. */
export interface AuthzOptions<User extends UserRecord = UserRecord> extends EndpointOptions {
  /** Short for a first authenticator `jwtAuth(jwt)`. An array serves several issuers. */
  jwt?: JwtOptions | readonly JwtOptions[];
  /** More ways to sign in, tried in order. */
  authenticators?: readonly Authenticator[];
  /** The enum, where roles are its numbers. Reports and OpenAPI then show their names. */
  roleNames?: Readonly<Record<number, string>>;
  /** What each role grants. `@Roles` works without it. */
  roles?: RoleDefinitions;
  /** Loads the app's own record of the caller on every call. */
  users?: UsersOptions<User>;
  /** Gives a call a tenant, and its caller the roles that they hold there. */
  tenants?: TenantsOptions;
  /** Lets some callers act as another user. It needs `users`. */
  impersonation?: ImpersonationOptions;
  /** Lets `TokenService` end tokens before they expire. */
  revocation?: RevocationOptions;
  /** Serves the metadata of RFC 9728, and names it in challenges, so that MCP clients can sign in. */
  protectedResource?: ProtectedResourceOptions;
  /** Adapters for context types of the app's own, such as a queue's. */
  transports?: readonly TransportAdapter[];
  /** Gives the app's own exception for a denial, or `undefined` to keep the transport's. */
  mapError?: MapError;
  /** The key under which an interceptor of the app wraps every HTTP answer, such as `'data'`. */
  envelope?: string;
  /** `'drop'` removes from a body the fields that `fields.write` does not list. Default: `'refuse'`, which is 403. */
  unlistedFields?: 'refuse' | 'drop';
  /** `'0.3'` makes each finding stop start-up, or refuse the call where it shows only then. */
  strict?: StrictOption;
}

/** The class that `forRootAsync` takes as `useClass` or `useExisting`. */
export interface AuthzOptionsFactory<User extends UserRecord = UserRecord> {
  createAuthzOptions(): MaybePromise<AuthzOptions<User>>;
}

/** Give one of `useFactory`, `useClass` and `useExisting`. */
export interface AuthzAsyncOptions<User extends UserRecord = UserRecord> {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory?: (...dependencies: never[]) => MaybePromise<AuthzOptions<User>>;
  useClass?: Type<AuthzOptionsFactory<User>>;
  useExisting?: Type<AuthzOptionsFactory<User>>;
}

/** The provider of the options as the app gave them. */
export const AUTHZ_OPTIONS = Symbol.for('nestjs-authz:options');

const CHECKS: Record<Exclude<keyof AuthzOptions, 'transports'>, OptionCheck> = {
  // jwtAuth checks its own.
  jwt: anything,
  authenticators: optional(listOf(anAuthenticator)),
  roles: optional(roleDefinitions),
  roleNames: optional(must('an enum', isRecord)),
  users: optional(usersOptions),
  undeclared: optional(
    must(`'error', 'refuse-to-start' or 'authenticated'`, (value) =>
      ['error', 'refuse-to-start', 'authenticated'].includes(value as string),
    ),
  ),
  endpoints: optional(listOf(endpointOverride)),
  tenants: optional(tenantsOptions),
  impersonation: optional(impersonationOptions),
  revocation: optional(revocationOptions),
  protectedResource: optional(protectedResourceOptions),
  mapError: optional(aFunction),
  envelope: optional(
    must(`one key, such as 'data'`, (value) => typeof value === 'string' && /^[^.]+$/.test(value)),
  ),
  unlistedFields: optional(
    must(`'refuse' or 'drop'`, (value) => value === 'refuse' || value === 'drop'),
  ),
  strict: optional(strictOption),
};

/** The options, sorted into those that are sound and the mistakes of the rest. */
export class CheckedOptions {
  readonly problems: string[];
  /** Enough to go on and find the mistakes in endpoints too. No call is served from it while there are problems. */
  readonly sound: AuthzOptions;

  constructor(options: unknown, transports: TransportCatalog) {
    const checks = { ...CHECKS, transports: optional(transports.checkAdapters) };
    const given = isRecord(options) ? options : {};
    this.problems = shape(checks)(options, 'options');
    this.sound = Object.fromEntries(
      Object.entries(checks).flatMap(([key, check]) =>
        check(given[key], key).length === 0 ? [[key, given[key]]] : [],
      ),
    );
    if (given.impersonation && !given.users) {
      this.problems.push(
        'options.impersonation needs options.users, whose load() finds the target.',
      );
    }
  }
}
