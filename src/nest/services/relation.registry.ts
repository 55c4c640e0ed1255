import { Inject, Injectable } from '@nestjs/common';
import type { ResourceName } from '../../core/authz-types.js';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import type { RelationResolver } from '../../core/policies/policy.js';
import { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { isRecord } from '../../core/values.js';

/**
 * Adds resolvers by hand. Call it in a constructor or in `onModuleInit`, before start-up checks the rules.
 *
 * @example
 * registry.register('post', { load: (id) => posts.findOne(id), relations: { author: byField('authorId') } });
 */
@Injectable()
export class RelationRegistry {
  readonly #resources: ResourceRegistry;

  /** @internal */
  constructor(@Inject(ResourceRegistry) resources: ResourceRegistry) {
    this.#resources = resources;
  }

  register<Resource>(resource: ResourceName, resolver: RelationResolver<Resource>): void {
    if (!isRecord(resolver)) {
      throw new AuthzConfigurationError([
        `RelationRegistry.register('${resource}') needs an object: { load, relations }, or an instance of a resolver.`,
      ]);
    }
    this.#resources.add(resource, resolver);
  }
}
