export { AuthzModule } from './authz.module.js';
export type { AuthzAsyncOptions, AuthzOptions, AuthzOptionsFactory } from './authz.options.js';

export { AccessReport } from './report/access-report.js';
export type { ReportedEndpoint } from './report/endpoints.js';
export type { RoleAnswer } from './report/role-answers.js';

export { socketPrincipal } from './enforcement/websocket/connection.js';

export { AuthorizationGuard } from './authorization/authorization.guard.js';
export { AuthzService, type Decision, type PrincipalInput } from './authorization/authz.service.js';

export { apiKeyAuth, type ApiKeyOptions } from './authentication/api-key.authenticator.js';
export { AuthenticationGuard } from './authentication/authentication.guard.js';
export type {
  Authenticator,
  AuthenticatorOptions,
  CredentialSource,
} from './authentication/authenticator.js';
export { basicAuth, type BasicOptions } from './authentication/basic.authenticator.js';
export type { CrossOriginOptions } from './authentication/cross-origin.js';
export {
  type Extractor,
  fromBearer,
  fromCookie,
  fromHeader,
  fromQuery,
} from './authentication/extractors.js';
export { forwardToken } from './authentication/forward-token.js';
export { fromPayload } from './authentication/from-payload.js';
export type { ImpersonationOptions } from './authentication/impersonation/impersonation.js';
export { ImpersonationService } from './authentication/impersonation/impersonation.service.js';
export { introspectionAuth } from './authentication/introspection/introspection.authenticator.js';
export type { IntrospectionOptions } from './authentication/introspection/introspection.options.js';
export { jwtAuth } from './authentication/jwt/jwt.authenticator.js';
export type { JwtOptions } from './authentication/jwt/jwt.options.js';
export {
  passportAuth,
  type PassportOptions,
} from './authentication/passport/passport.authenticator.js';
export type { RevocationStore } from './authentication/revocation/records.js';
export type { RevocationOptions } from './authentication/revocation/revocation.js';
export { sessionAuth, type SessionOptions } from './authentication/session.authenticator.js';
export type { TenantGrants, TenantsOptions } from './authentication/tenants.js';
export { TokenService } from './authentication/token.service.js';
export type { UsersOptions } from './authentication/users.js';

export {
  Allow,
  Authenticated,
  AuthenticateWith,
  BypassAuth,
  OptionalAuth,
  Permissions,
  Public,
  Relations,
  Roles,
  Scopes,
} from './endpoints/access.decorators.js';
export { DECISION_CHANNEL, type DecisionEvent } from './endpoints/decisions.js';
export type { AccessDecorator } from './endpoints/declaration.js';
export type { EndpointOverride } from './endpoints/endpoint-overrides.js';
export {
  CurrentPrincipal,
  CurrentToken,
  CurrentUser,
  Resource,
} from './endpoints/parameter.decorators.js';

export { byField, type FieldRelation, matches } from './relations/field-relations.js';
export {
  type Relation,
  type RelationResolver,
  RelationsOf,
} from './relations/relation-resolver.js';
export { RelationRegistry } from './relations/relation.registry.js';

export {
  allOf,
  anyOf,
  check,
  notImpersonated,
  permission,
  relation,
  role,
  scope,
  self,
} from './rules/builders.js';
export type { Condition } from './rules/condition.js';
export type { CheckInput, RelationOptions, Rule } from './rules/rule.js';

export type { AuthzTypes, AuthzUser } from './principal/authz-types.js';
export type { ClaimSelectors } from './principal/claims.js';
export type { Identity } from './principal/credential.js';
export type { Principal } from './principal/principal.js';
export type { RoleDefinitions } from './principal/role-map.js';
export type { Selector } from './principal/selector.js';

export type { Call } from './transports/call.js';
export type { Message } from './transports/message.call.js';
export type { TransportAdapter } from './transports/transport-adapter.js';

export { AuthzConfigurationError } from './errors/configuration.error.js';
export {
  AuthUnavailableError,
  type Denial,
  type DenialCode,
  InvalidCredentialsError,
} from './errors/denial.error.js';
export type { MaybePromise } from './hot-path/maybe-promise.js';
