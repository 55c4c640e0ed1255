// Reaches into the objects that Nest makes for one app, where it has no public hook. Unlike
// `patches.ts`, nothing here changes a class of Nest's.
import type { CanActivate, Type } from '@nestjs/common';
import type { AbstractHttpAdapter, HttpAdapterHost } from '@nestjs/core';
import type { InstanceWrapper, Module } from './deep-imports.js';
import { GATEWAY_KEYS, NEST_KEYS } from './keys.js';
import { unknownVersion } from './versions.js';

/**
 * Calls back with the app's HTTP adapter, before the app's own code can add anything to its server.
 * A testing module gets its adapter late, so this also watches for one to be set.
 */
export function onHttpAdapter(
  host: HttpAdapterHost,
  callback: (adapter: AbstractHttpAdapter) => void,
): void {
  let current = host.httpAdapter as AbstractHttpAdapter | null | undefined;
  if (current) {
    callback(current);
    return;
  }
  const earlier =
    Object.getOwnPropertyDescriptor(host, 'httpAdapter') ??
    Object.getOwnPropertyDescriptor(Object.getPrototypeOf(host), 'httpAdapter');
  Object.defineProperty(host, 'httpAdapter', {
    configurable: true,
    get: () => current,
    set(adapter: typeof current) {
      const isNew = adapter !== current;
      current = adapter;
      earlier?.set?.call(host, adapter);
      if (adapter && isNew) callback(adapter);
    },
  });
}

const SERVER_PROPERTY = 'nestjs-authz:server';

/**
 * Calls back with a gateway's server, before `afterInit` and before any client can connect. Nest
 * has no lifecycle hook that early, so the instance gets a `@WebSocketServer()` property of ours.
 * The instance may not be made yet: it gets the property when Nest takes it from its wrapper.
 */
export function onGatewayServer(
  wrapper: InstanceWrapper,
  callback: (server: unknown) => void,
): void {
  const inherited = Object.getPrototypeOf(wrapper) as object;
  const { wantsServer } = GATEWAY_KEYS;
  Object.defineProperty(wrapper, 'instance', {
    configurable: true,
    set: (instance: unknown) => void Reflect.set(inherited, 'instance', instance, wrapper),
    get() {
      const instance = Reflect.get(inherited, 'instance', wrapper) as object | null | undefined;
      if (instance && !Reflect.hasOwnMetadata(wantsServer, instance, SERVER_PROPERTY)) {
        Reflect.defineMetadata(wantsServer, true, instance, SERVER_PROPERTY);
        Object.defineProperty(instance, SERVER_PROPERTY, { enumerable: true, set: callback });
      }
      return instance;
    },
  });
}

/** Makes a guard the first of a gateway, as `@UseGuards()` would have, had it been there when Nest read the module. */
export function addGatewayGuard(gateway: Type, module: Module, guard: CanActivate): void {
  if (!('injectables' in module && 'addInjectable' in (module as object)))
    throw unknownVersion(
      '@nestjs/websockets',
      `Nest keeps the guards of ${gateway.name} in an unknown way`,
    );
  const guardType = guard.constructor as Type;
  // The two differ where a class decorator returns a proxy, and Nest's majors differ in which they read.
  for (const type of [gateway, (gateway.prototype as object).constructor]) {
    const guards = (Reflect.getMetadata(NEST_KEYS.guards, type) ?? []) as unknown[];
    if (!guards.includes(guardType))
      Reflect.defineMetadata(NEST_KEYS.guards, [guardType, ...guards], type);
  }
  if (!module.injectables.has(guardType))
    module.addInjectable({ provide: guardType, useValue: guard }, 'guard');
}
