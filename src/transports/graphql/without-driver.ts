import type { ModulesContainer } from '@nestjs/core';
import { listPrototypes } from '../../nest/internals/app-classes.js';
import { findGraphqlModules } from '../../nest/internals/graphql-module.js';
import type { EndpointOptions } from '../../nest/plans/plans.js';

/** A root field with no resolver method serves no one, unless one of these options opens it. */
export function servesUnclaimedFields(
  { undeclared, endpoints = [] }: EndpointOptions,
  modules: ModulesContainer,
): boolean {
  return findGraphqlModules(modules).some(
    ({ metatype }) =>
      undeclared === 'authenticated' ||
      endpoints.some(({ controller }) =>
        listPrototypes(metatype).includes(controller.prototype as object),
      ),
  );
}
