import type { Rule } from '../../core/rules/rule.js';

/**
 * Middleware for `app.use()` on either platform, and a hook for Fastify.
 *
 * @example
 * const adminsOnly: AuthzMiddleware = authz.middleware(role('admin'));
 */
export type AuthzMiddleware = (
  request: object,
  response: object,
  next: (error?: Error) => void,
) => void;

/**
 * The second argument of `AuthzService.middleware`.
 *
 * @example
 * authz.middleware(signedIn(), { authenticateWith: 'basic' })
 */
export interface MiddlewareOptions {
  /** As `@AuthenticateWith`: the only authenticators to try. */
  authenticateWith?: string | readonly string[];
}

/** What `AuthzService` needs of the HTTP side, which lies above it. */
export abstract class MiddlewareFactory {
  abstract create(rule: Rule, options: MiddlewareOptions): AuthzMiddleware;
}
