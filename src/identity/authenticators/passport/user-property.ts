import { ModulesContainer } from '@nestjs/core';
import { readField } from '../../../core/values.js';

/** What `PassportModule.register({ property })` names, other than `user`. Finding it needs no import. */
export function userPropertiesIn(
  providers: readonly unknown[],
  strategyOptions: unknown,
): string[] {
  const modules = providers.find((provider) => provider instanceof ModulesContainer);
  const registered = [...(modules?.values() ?? [])].flatMap((module) =>
    [...module.providers.values()]
      .filter(({ name }) => name === 'AuthModuleOptions')
      .map(({ instance }): unknown => instance),
  );
  const names = [...registered, strategyOptions].map((options) => readField(options, 'property'));
  return [...new Set(names.filter((name) => typeof name === 'string'))].filter(
    (name) => name !== 'user',
  );
}

/** A second name for `request.user`, so that `users.load` and impersonation count under both. */
export function aliasUser(request: object, property: string): void {
  const open = { configurable: true, enumerable: true };
  Object.defineProperty(request, property, {
    ...open,
    get: () => readField(request, 'user'),
    set(value: unknown) {
      Object.defineProperty(request, property, { ...open, writable: true, value });
    },
  });
}
