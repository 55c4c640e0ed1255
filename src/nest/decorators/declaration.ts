import type { Rule } from '../../core/rules/rule.js';
import { findOrigins } from '../internals/wrapped-handlers.js';

export type Mode = 'public' | 'optional' | 'authenticated' | 'bypass';

/** What one decorator said. `decorator` is its name: the same one on a handler replaces the class's. */
export type Declaration = ModeDeclaration | RuleDeclaration | AuthenticatorsDeclaration;

interface ModeDeclaration {
  readonly decorator: string;
  readonly mode: Mode;
  readonly reason?: string;
}

interface RuleDeclaration {
  readonly decorator: string;
  readonly rule: Rule;
}

export interface AuthenticatorsDeclaration {
  readonly decorator: string;
  readonly authenticators: readonly string[];
}

/** A decorator for a class or one of its handlers. */
export type AccessDecorator = ClassDecorator & MethodDecorator;

// Strings, so that the ESM and CommonJS builds read each other's metadata.
const ON_CLASS = 'nestjs-authz:class';
const ON_HANDLER = 'nestjs-authz:handler';

/**
 * A handler's declarations are kept under its name on the prototype, where a decorator that swaps
 * the function cannot drop them, and on the function, with which a mixin copies them.
 */
export function declare(declaration: Declaration): AccessDecorator {
  return (target: object, handler?: string | symbol, descriptor?: PropertyDescriptor): void => {
    if (handler === undefined) {
      const { prototype } = target as { prototype: object };
      Reflect.defineMetadata(ON_CLASS, [declaration, ...declaredOn(prototype)], prototype);
      return;
    }
    const earlier = (Reflect.getOwnMetadata(ON_HANDLER, target, handler) ?? []) as Declaration[];
    const declarations = [declaration, ...earlier];
    Reflect.defineMetadata(ON_HANDLER, declarations, target, handler);
    const callback: unknown = descriptor?.value;
    if (typeof callback === 'function') Reflect.defineMetadata(ON_HANDLER, declarations, callback);
  };
}

/** What one class in a chain declares for itself or for a handler, from top to bottom as written. */
export function declaredOn(prototype: object, handler?: string): readonly Declaration[] {
  if (handler === undefined)
    return (Reflect.getOwnMetadata(ON_CLASS, prototype) ?? []) as Declaration[];
  const own = writtenOn(prototype, handler);
  const origins = findOrigins(prototype, handler);
  if (origins.length === 0) return own;
  // A generated method has copies of what stood below its generator, and none of what stands above.
  const all = origins.flatMap((origin) => writtenOn(prototype, origin));
  // Where it is not certain whose it is, the rules of all hold, and none of them makes it public.
  const certain = origins.length === 1 ? all : all.filter((one) => 'rule' in one || isSignIn(one));
  return [...new Set([...certain, ...own])];
}

function isSignIn(one: Declaration): boolean {
  return 'mode' in one && one.mode === 'authenticated';
}

function writtenOn(prototype: object, handler: string): readonly Declaration[] {
  const byName: unknown = Reflect.getOwnMetadata(ON_HANDLER, prototype, handler);
  if (byName) return byName as Declaration[];
  const callback: unknown = Object.getOwnPropertyDescriptor(prototype, handler)?.value;
  if (typeof callback !== 'function') return [];
  return (Reflect.getOwnMetadata(ON_HANDLER, callback) ?? []) as Declaration[];
}
