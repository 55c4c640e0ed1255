import './identity/call-context.js';

export { AuthzModule } from './authz.module.js';
export type { AuthzAsyncOptions, AuthzOptions, AuthzOptionsFactory } from './nest/options.js';

export { AccessReport } from './tools/report/access-report.js';
export type { ReportedEndpoint } from './tools/report/endpoints.js';
export type { RoleAnswer } from './tools/report/role-answers.js';

export { socketPrincipal } from './transports/websocket/connection.js';

export { AuthorizationGuard } from './nest/pipeline/pipeline.js';
export { AuthzService, type Decision, type PrincipalInput } from './nest/services/authz.service.js';
export type { AuthzMiddleware, MiddlewareOptions } from './nest/services/middleware.js';

export { apiKeyAuth, type ApiKeyOptions } from './identity/authenticators/api-key.authenticator.js';
export type { ProtectedResourceOptions } from './identity/protected-resource.js';
export { AuthenticationGuard } from './nest/pipeline/pipeline.js';
export type {
  Authenticator,
  AuthenticatorOptions,
  CredentialSource,
} from './identity/authenticators/authenticator.js';
export { basicAuth, type BasicOptions } from './identity/authenticators/basic.authenticator.js';
export {
  betterAuth,
  type BetterAuthInstance,
  type BetterAuthOptions,
} from './identity/authenticators/better-auth.authenticator.js';
export type { CrossOriginOptions } from './identity/authenticators/cross-origin.js';
export {
  type Extractor,
  fromAuthorization,
  fromBearer,
  fromCookie,
  fromHeader,
  fromPayload,
  fromQuery,
} from './identity/authenticators/extractors.js';
export { forwardToken } from './identity/tokens/forward-token.js';
export type { ImpersonationOptions } from './identity/impersonation.js';
export { ImpersonationService } from './nest/services/impersonation.service.js';
export { introspectionAuth } from './identity/authenticators/introspection.authenticator.js';
export type { IntrospectionOptions } from './identity/authenticators/introspection.authenticator.js';
export { jwtAuth } from './identity/authenticators/jwt/jwt.authenticator.js';
export type { JwtOptions } from './identity/authenticators/jwt/jwt.options.js';
export {
  passportAuth,
  type PassportOptions,
} from './identity/authenticators/passport/passport.authenticator.js';
export type { RevocationStore } from './identity/tokens/revocation-records.js';
export type { RevocationOptions } from './identity/tokens/revocation.js';
export {
  sessionAuth,
  type SessionOptions,
} from './identity/authenticators/session.authenticator.js';
export type { TenantGrants, TenantsOptions } from './core/principal/tenants.js';
export { TokenService } from './nest/services/token.service.js';
export type { UsersOptions } from './identity/users.js';

export {
  Allow,
  Authenticated,
  AuthenticateWith,
  BypassAuth,
  Can,
  CanList,
  OptionalAuth,
  Permissions,
  Public,
  Relations,
  Roles,
  Scopes,
} from './nest/decorators/access.js';
export { DECISION_CHANNEL, type DecisionEvent } from './nest/pipeline/decisions.js';
export type { AccessDecorator } from './nest/decorators/declaration.js';
export type { EndpointOverride } from './nest/plans/endpoint-overrides.js';
export {
  CurrentPrincipal,
  CurrentToken,
  CurrentUser,
  Resource,
  Where,
} from './nest/decorators/parameters.js';
export { Changes, Serves } from './nest/decorators/data.js';

export {
  byField,
  caller,
  type FieldRelation,
  type LateValue,
  matches,
  type MatchSpec,
  now,
} from './core/policies/field-relations.js';
export { Policy, RelationsOf } from './nest/decorators/resources.js';
export type {
  FieldList,
  PolicyFields,
  Relation,
  RelationResolver,
  ResourcePolicy,
} from './core/policies/policy.js';
export type { Source, SourceField, SourceQuestion } from './core/policies/source.js';
export type { ListFilter, WhereOf } from './core/policies/where.js';
export { RelationRegistry } from './nest/services/relation.registry.js';

export {
  after,
  allOf,
  anyOf,
  anyone,
  can,
  check,
  is,
  not,
  notImpersonated,
  permission,
  platform,
  relation,
  role,
  scope,
  self,
  signedIn,
  through,
} from './core/rules/builders.js';
export type { Explanation } from './core/questions/explain.js';
export type { WithNames } from './core/rules/rule-names.js';
export type { AllowedFields } from './core/fields/allowed-fields.js';
export type { Grantee } from './core/questions/who-can.js';
export type { Condition } from './core/rules/condition.js';
export type { CheckInput, RelationOptions, Rule } from './core/rules/rule.js';

export type { AuthzTypes, AuthzUser } from './core/authz-types.js';
export type { ClaimSelectors } from './identity/claims.js';
export type { Identity } from './core/principal/identity.js';
export type { Principal } from './core/principal/principal.js';
export type { RoleDefinitions } from './core/principal/grants.js';
export type { Selector } from './core/principal/selector.js';

export type { Call } from './core/call.js';
export type { Message } from './nest/message.call.js';
export type { TransportAdapter } from './nest/transport.js';

export type { Finding, FindingCode, StrictOption } from './core/errors/findings.js';

export { AuthzConfigurationError } from './core/errors/configuration.js';
export {
  AuthUnavailableError,
  type Denial,
  type DenialCode,
  InvalidCredentialsError,
} from './core/errors/denial.js';
export type { MaybePromise } from './core/maybe-promise.js';
