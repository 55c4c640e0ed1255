import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  type Type,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { Module } from '../../nest/internals/deep-imports.js';
import { NEST_KEYS } from '../../nest/internals/keys.js';
import { unknownVersion } from '../../nest/internals/versions.js';
import type { SocketChecks } from './socket-checks.js';

const checksByApp = new WeakMap<ModulesContainer, SocketChecks>();

/**
 * The first guard of every gateway class, since Nest 10 and 11 run no global guard on a message.
 * Apps share classes, so it does nothing in an app that has no `AuthzModule`.
 */
@Injectable()
class GatewayGuard implements CanActivate {
  constructor(@Inject(ModulesContainer) private readonly app: ModulesContainer) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const checks = checksByApp.get(this.app);
    return checks && context.getType() === 'ws' ? checks.message(context) : true;
  }
}

/** Does what `@UseGuards(GatewayGuard)` would have done, had it been there when Nest read the module. */
export function guardMessages(
  gateway: Type,
  module: Module,
  app: ModulesContainer,
  checks: SocketChecks,
): void {
  if (!('injectables' in module && 'addInjectable' in (module as object)))
    throw unknownVersion(
      '@nestjs/websockets',
      `Nest keeps the guards of ${gateway.name} in an unknown way`,
    );
  checksByApp.set(app, checks);
  // The two differ where a class decorator returns a proxy, and Nest's majors differ in which they read.
  for (const type of [gateway, (gateway.prototype as object).constructor]) {
    const guards = (Reflect.getMetadata(NEST_KEYS.guards, type) ?? []) as unknown[];
    if (!guards.includes(GatewayGuard))
      Reflect.defineMetadata(NEST_KEYS.guards, [GatewayGuard, ...guards], type);
  }
  if (!module.injectables.has(GatewayGuard)) {
    module.addInjectable({ provide: GatewayGuard, useValue: new GatewayGuard(app) }, 'guard');
  }
}
