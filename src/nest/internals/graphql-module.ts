// Finds the parts of a `GraphQLModule` by their shape, since importing `@nestjs/graphql` would make
// every app need it. The GraphQL transport wraps these instances, and no class.
import type { ModulesContainer } from '@nestjs/core';
import type { Module } from './deep-imports.js';
import { unknownVersion } from './versions.js';

/** The token of the options that `GraphQLModule.forRoot` was given. */
const GRAPHQL_OPTIONS = 'GqlModuleOptions';

/** Each `GraphQLModule` of the app. It looks for two signs, so that one is still found if Nest renames either. */
export function findGraphqlModules(modules: ModulesContainer): Module[] {
  return [...modules.values()].filter(
    ({ providers, metatype }) =>
      providers.has(GRAPHQL_OPTIONS) || 'graphQlAdapter' in Object(metatype.prototype),
  );
}

/** The options of a `GraphQLModule`. It throws if they are not where they are expected. */
export function requireGraphqlOptions(module: Module): object {
  const options = module.providers.get(GRAPHQL_OPTIONS)?.instance as object | undefined;
  if (options) return options;
  throw unknownVersion('@nestjs/graphql', `GraphQLModule has no provider ${GRAPHQL_OPTIONS}`);
}

/** The provider of these modules that has all of the methods. It throws if there is none. */
export function requireProviderWith<Instance>(
  modules: Iterable<Module>,
  ...methods: (keyof Instance & string)[]
): Instance {
  const found = [...modules]
    .flatMap(({ providers }) => [...providers.values()])
    .map(({ instance }) => instance as Partial<Instance> | null)
    .find((instance) => methods.every((method) => typeof instance?.[method] === 'function'));
  if (found) return found as Instance;
  const names = methods.map((method) => `${method}()`).join(', ');
  throw unknownVersion('@nestjs/graphql', `GraphQLModule has no provider with ${names}`);
}
