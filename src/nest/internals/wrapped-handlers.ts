import type { Type } from '@nestjs/common';
import type { AppClass } from '../transport.js';
import { listMethods } from './app-classes.js';
import { NEST_KEYS } from './keys.js';

const ORIGINAL = 'nestjs-authz:method';

/**
 * Marks each decorated method with itself, so that a wrapper leads back to it. Whatever wraps a
 * handler copies its metadata, or Nest's own decorators would stop working. Call it before Nest
 * binds the handlers.
 */
export function markMethods(classes: readonly AppClass[]): void {
  for (const { methods } of classes) {
    for (const method of methods.values())
      if (Reflect.getMetadataKeys(method).length > 0)
        Reflect.defineMetadata(ORIGINAL, method, method);
  }
}

/** The name of the method that a handler is, or wraps. `undefined` if it could be none, or several. */
export function findMethodName(type: Type, handler: { readonly name: string }): string | undefined {
  const methods = listMethods(type);
  const mark: unknown = Reflect.getMetadata(ORIGINAL, handler);
  const tests: ((method: object, name: string) => boolean)[] = [
    (method) => method === handler,
    (method) => mark !== undefined && Reflect.getMetadata(ORIGINAL, method) === mark,
    // All that `bind` keeps.
    (_method, name) => name === handler.name.replace(/^(bound )+/, ''),
  ];
  for (const test of tests) {
    const [found, twin] = [...methods].filter(([name, method]) => test(method, name));
    if (found) return twin ? undefined : found[0];
  }
  return undefined;
}

/**
 * The method from which a decorator generated this one, as a typed router makes one for each route
 * of its contract. There are several where the name alone must tell, and cannot.
 */
export function findOrigins(prototype: object, name: string): string[] {
  const method = findOwnMethod(prototype, name);
  // What a class body defines is not enumerable. What is assigned to its prototype is.
  const isAssigned = Object.prototype.propertyIsEnumerable.call(prototype, name);
  if (!method || (method.name === name && !isAssigned)) return [];
  const assigned = Object.keys(prototype);
  const written = Object.getOwnPropertyNames(prototype).filter((one) => !assigned.includes(one));

  // The compiler gives each method a list of its own, so the very same list is a copy.
  const readTypes = (one: string): unknown =>
    Reflect.getOwnMetadata(NEST_KEYS.parameterTypes, prototype, one);
  const first = written.find((one) => readTypes(one) && readTypes(one) === readTypes(name));
  if (first !== undefined) return first === name ? [] : [first];
  if (!isAssigned) return [];
  return written.filter((one) => {
    const origin = name.startsWith(`${one}_`) && findOwnMethod(prototype, one);
    return origin && !Reflect.hasMetadata(NEST_KEYS.path, origin);
  });
}

function findOwnMethod(prototype: object, name: string): { readonly name: string } | undefined {
  const value: unknown = Object.getOwnPropertyDescriptor(prototype, name)?.value;
  return typeof value === 'function' ? value : undefined;
}
