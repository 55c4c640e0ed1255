import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { AppClass } from '../transport.js';
import { NEST_KEYS } from './keys.js';

/** The controller and provider classes of every module. */
export function listAppClasses(modules: ModulesContainer): AppClass[] {
  const classes: AppClass[] = [];
  for (const module of modules.values()) {
    const modulePath = readModulePath(module.metatype, modules.applicationId);
    for (const wrappers of [module.controllers, module.providers]) {
      for (const { metatype, inject, instance } of wrappers.values()) {
        // The `metatype` of a provider that a factory makes is the factory.
        const type =
          metatype && !inject ? metatype : (instance as object | null | undefined)?.constructor;
        if (typeof type !== 'function' || type === Object || !type.prototype) continue;
        const isController = wrappers === module.controllers;
        classes.push({
          type: type as Type,
          isController,
          methods: listMethods(type as Type),
          modulePath,
        });
      }
    }
  }
  return classes;
}

/** What `RouterModule` puts before the routes of a module. */
function readModulePath(module: Type, appId: string): string {
  const inThisApp: unknown = Reflect.getMetadata(NEST_KEYS.modulePath + appId, module);
  return (inThisApp ?? Reflect.getMetadata(NEST_KEYS.modulePath, module) ?? '') as string;
}

/** The prototypes of a class and its ancestors, nearest first. */
export function listPrototypes(type: Type): object[] {
  const chain: object[] = [];
  let prototype = type.prototype as object | null;
  while (prototype && Object.getPrototypeOf(prototype)) {
    chain.push(prototype);
    prototype = Object.getPrototypeOf(prototype) as object | null;
  }
  return chain;
}

/** Own and inherited methods. It runs no getter. */
export function listMethods(type: Type): Map<string, object> {
  const methods = new Map<string, object>();
  for (const prototype of listPrototypes(type)) {
    for (const name of Object.getOwnPropertyNames(prototype)) {
      const value: unknown = Object.getOwnPropertyDescriptor(prototype, name)?.value;
      if (typeof value === 'function' && name !== 'constructor' && !methods.has(name))
        methods.set(name, value);
    }
  }
  return methods;
}
