import type { Principal } from '../../core/principal/principal.js';
import { isRecord } from '../../core/values.js';

/**
 * Passes the caller's token on to the next service, which verifies it again. It adds
 * `authorization: Bearer <token>` to gRPC metadata, NATS headers or a copy of a plain object of
 * headers. With `field`, it adds the bare token to a copy of a payload, for `fromPayload(field)`.
 *
 * It throws for a principal with no token, as under impersonation.
 *
 * @example
 * posts.findOne({ id }, forwardToken(principal, new Metadata()));
 * client.send('posts.find', forwardToken(principal, { id }, 'token'));
 */
export function forwardToken<Target extends object>(
  principal: Principal,
  target: Target,
  field?: string,
): Target {
  const token = requireToken(principal);
  if (!isRecord(target))
    throw new TypeError('forwardToken() needs headers, metadata or a payload that is an object.');
  if (field !== undefined) return { ...target, [field]: token };
  const authorization = `Bearer ${token}`;
  const { set } = target as { set?: unknown };
  if (typeof set === 'function') {
    set.call(target, 'authorization', authorization);
    return target;
  }
  const others = Object.entries(target).filter(([name]) => name.toLowerCase() !== 'authorization');
  return { ...Object.fromEntries(others), authorization } as Target;
}

function requireToken(principal: Principal | undefined): string {
  if (principal?.token !== undefined) return principal.token;
  throw new Error(`forwardToken() has no token to forward: ${explainMissingToken(principal)}.`);
}

function explainMissingToken(principal: Principal | undefined): string {
  if (!principal) return 'the caller is anonymous';
  return principal.actor
    ? `'${principal.id}' is impersonated. Forward principal.actor, and name the target in the impersonation header`
    : `'${principal.id}' has none (via '${principal.via}'), or this is a copy of the principal`;
}
