// Every method of a Nest class that this library wraps. A patch holds for the whole process, so
// its hook is called for every app, and must leave alone one that does not import `AuthzModule`.
// What a hook does is in the file that passes it.
import type { NestInterceptor, Type } from '@nestjs/common';
import { ExternalContextCreator, type ModulesContainer } from '@nestjs/core';
import { InterceptorsContextCreator } from '@nestjs/core/interceptors/interceptors-context-creator.js';
import { type KnownPackage, unknownVersion } from './versions.js';

/** A class of Nest's. */
interface Patchable {
  readonly name: string;
  readonly prototype: object;
}

type Method = (this: unknown, ...args: unknown[]) => unknown;

interface Patch {
  readonly package: KnownPackage;
  readonly type: Patchable;
  readonly method: string;
  /** Gives the method that takes the place of the original. */
  wrap(original: Method): Method;
}

/** By class, the names of the methods that are wrapped already. */
const patched = new WeakMap<Patchable, Set<string>>();

/**
 * Wraps a method of a Nest class, once for each process: a later call for the same method does
 * nothing. It throws if the method is not there, since what the patch guards would be unguarded.
 */
function patch(one: Patch): void {
  const { type, method } = one;
  const names = patched.get(type) ?? new Set<string>();
  if (names.has(method)) return;
  const methods = type.prototype as Record<string, unknown>;
  const original = methods[method];
  if (typeof original !== 'function')
    throw unknownVersion(one.package, `Nest has no ${type.name}.${method}()`);
  methods[method] = one.wrap(original as Method);
  patched.set(type, names.add(method));
}

/** A handler that Nest is about to bind. */
export interface BoundHandler {
  /** The modules of its app. `undefined` if Nest keeps them in an unknown place. */
  readonly modules: ModulesContainer | undefined;
  readonly type: Type;
  readonly callback: { readonly name: string };
}

/**
 * Lets `change` give the interceptors of each handler that Nest binds. Nest has no interceptor that
 * is both outside the global ones and on some handlers only.
 */
export function patchInterceptorLists(
  change: (ofApp: NestInterceptor[], handler: BoundHandler) => NestInterceptor[],
): void {
  patch({
    package: '@nestjs/core',
    type: InterceptorsContextCreator,
    method: 'create',
    wrap: (create) =>
      function (...args) {
        const ofApp = create.apply(this, args) as NestInterceptor[];
        const [instance, callback] = args as [object, BoundHandler['callback']];
        const { container } = this as { container?: { getModules(): ModulesContainer } };
        const modules = container?.getModules();
        return change(ofApp, { modules, type: instance.constructor as Type, callback });
      },
  });
}

/** A handler that a library has Nest bind with its guards, but without its interceptors. */
export interface UninterceptedHandler {
  /** The modules of its app. `undefined` if Nest keeps them in an unknown place. */
  readonly modules: ModulesContainer | undefined;
  readonly callback: object;
  readonly methodName: string;
  /** What `ExecutionContext.getType()` gives in its calls. */
  readonly contextType: string;
}

/**
 * Tells `note` of each handler that a library binds with guards and no interceptors. The same
 * method may have its interceptors elsewhere, so having been given ours once proves too little.
 */
export function patchExternalHandlers(note: (handler: UninterceptedHandler) => void): void {
  patch({
    package: '@nestjs/core',
    type: ExternalContextCreator,
    method: 'create',
    wrap: (create) =>
      function (...args) {
        const given = args as Parameters<ExternalContextCreator['create']>;
        const [, callback, methodName, , , , , enhancers, contextType = 'http'] = given;
        if (enhancers?.guards && !enhancers.interceptors) {
          const { modulesContainer } = this as { modulesContainer?: ModulesContainer };
          note({ modules: modulesContainer, callback, methodName, contextType });
        }
        return create.apply(this, args);
      },
  });
}
