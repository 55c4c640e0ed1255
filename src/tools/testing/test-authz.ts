import type { FactoryProvider } from '@nestjs/common';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { type Provided, ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { UserRecord } from '../../identity/users.js';
import { readMark } from '../../nest/decorators/resources.js';
import { AUTHZ_OPTIONS, type AuthzOptions, CheckedOptions } from '../../nest/options.js';
import { CONFIGURED_PROVIDERS } from '../../nest/providers.js';
import { AuthzService } from '../../nest/services/authz.service.js';
import { MiddlewareFactory } from '../../nest/services/middleware.js';
import { TransportCatalog } from '../../nest/transport.js';
import { TRANSPORT_CATALOG } from '../../transports/built-in.js';

/**
 * An `AuthzService` for instances of `@Policy` and `@RelationsOf` classes, with no app and no
 * database. It ignores their sources, and decides on the objects that it is given. It throws for
 * a mistake that would stop start-up.
 *
 * @param options Beside `policies`, those of `AuthzModule`, such as `roles` and `tenants`.
 * @example
 * const authz = testAuthz({ policies: [new PostPolicy()], roles });
 * expect(await authz.can(authz.principal({ id: 'ann' }), can('post', 'update'), post)).toBe(true);
 */
export function testAuthz<User extends UserRecord>({
  policies,
  ...options
}: AuthzOptions<User> & { policies: readonly object[] }): AuthzService {
  const provided = listProvided(policies);
  const resources = new ResourceRegistry({ moduleCount: 0, discover: () => provided });
  const made = new Map<unknown, unknown>([
    [AUTHZ_OPTIONS, options],
    [TransportCatalog, TRANSPORT_CATALOG],
    [ResourceRegistry, resources],
  ]);
  // The parts come from the factories that an app has, each when it is first needed.
  const get = (token: unknown): unknown => {
    if (made.has(token)) return made.get(token);
    const factory = (CONFIGURED_PROVIDERS as FactoryProvider[]).find(
      (one) => one.provide === token,
    );
    if (!factory) return needsApp();
    made.set(token, factory.useFactory(...(factory.inject ?? []).map(get)));
    return made.get(token);
  };

  const problems = [
    ...(get(CheckedOptions) as CheckedOptions).problems,
    ...resources.policyProblems,
  ];
  if (problems.length > 0) throw new AuthzConfigurationError(problems);
  return new AuthzService({ get } as never, new NoMiddleware());
}

function listProvided(policies: unknown): Provided[] {
  const marked = (Array.isArray(policies) ? policies : [undefined]).map((policy: unknown) => {
    const mark = typeof policy === 'object' && policy && readMark(policy.constructor);
    return mark ? { ...mark, instance: withoutSource(policy) } : undefined;
  });
  if (marked.every((one) => one !== undefined)) return marked;
  throw new AuthzConfigurationError([
    'testAuthz() needs instances of @Policy or @RelationsOf classes, as in { policies: [new PostPolicy()] }.',
  ]);
}

/** Hides `source`, and leaves the instance as it is. Its methods keep their `this`, and so their private fields. */
function withoutSource(policy: object): object {
  return new Proxy(policy, {
    get(target, key) {
      const value: unknown = key === 'source' ? undefined : Reflect.get(target, key);
      return key === 'load' && typeof value === 'function'
        ? (value.bind(target) as unknown)
        : value;
    },
  });
}

class NoMiddleware extends MiddlewareFactory {
  create = needsApp;
}

function needsApp(): never {
  throw new AuthzConfigurationError([
    'testAuthz() has no app, which identify() and middleware() need. Use withTestSignIn().',
  ]);
}
