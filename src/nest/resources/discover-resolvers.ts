import type { Type } from '@nestjs/common';
import { type ContextId, ContextIdFactory, ModuleRef, type ModulesContainer } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import type { RelationResolver } from '../../core/policies/policy.js';
import type { Discovery, Provided } from '../../core/policies/resource.registry.js';
import { readMark } from '../decorators/resources.js';
import { STATIC_CONTEXT } from '../internals/deep-imports.js';

interface Discovered extends Provided {
  /** It will be a singleton, once Nest has made it. */
  readonly isUnmade?: boolean;
}

/** Finds resolvers and policies among Nest's providers, for the registry. */
export class ProviderDiscovery implements Discovery {
  constructor(private readonly modules: ModulesContainer) {}

  get moduleCount(): number {
    return this.modules.size;
  }

  discover(onOutdated: () => void): Provided[] {
    const found = discoverResolvers(this.modules);
    if (found.some(({ isUnmade }) => isUnmade)) setImmediate(onOutdated).unref();
    return found;
  }
}

const contextIds = new WeakMap<object, ContextId>();

/** Finds the `@Policy` and `@RelationsOf` providers of all modules. A class that several provide counts once. */
export function discoverResolvers(modules: ModulesContainer): Discovered[] {
  const found = new Map<object, Discovered>();
  for (const module of modules.values()) {
    for (const provider of module.providers.values()) {
      const instance = provider.instance as RelationResolver | null | undefined;
      // The class of the token counts too: a test's stand-in for a resolver is a plain object.
      const type = [instance?.constructor, provider.metatype, provider.token].find(
        (candidate): candidate is Type<RelationResolver> =>
          typeof candidate === 'function' && readMark(candidate) !== undefined,
      );
      const mark = type && readMark(type);
      if (!mark || provider.isAlias || found.has(type)) continue;

      const isSingleton = provider.isDependencyTreeStatic() && !provider.isTransient;
      // Until Nest has run the constructor, the instance is a blank object of the class.
      const isMade = (): boolean | undefined =>
        provider.getInstanceByContextId(STATIC_CONTEXT).isResolved;
      if (isSingleton && instance && isMade()) {
        found.set(type, { ...mark, instance });
        continue;
      }
      const resolve = (request: object): Promise<RelationResolver> => {
        // Nest would give that blank, which has no tenant and hides no field.
        if (isSingleton && !isMade()) {
          throw new AuthzConfigurationError([
            `${type.name} is needed before Nest has made it. Ask about '${mark.resource}' in onModuleInit or later.`,
          ]);
        }
        const moduleRef = module.getProviderByKey<ModuleRef>(ModuleRef).instance;
        const contextId = contextIds.get(request) ?? ContextIdFactory.getByRequest(request);
        contextIds.set(request, contextId);
        const injected = provider.isDependencyTreeDurable() ? contextId.payload : request;
        moduleRef.registerRequestByContextId(injected, contextId);
        return moduleRef.resolve(provider.token, contextId, { strict: true });
      };
      found.set(type, {
        ...mark,
        instance: undefined,
        isUnmade: isSingleton,
        scoped: { type, resolve },
      });
    }
  }
  return [...found.values()];
}
