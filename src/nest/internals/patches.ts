// Every method of a Nest class that this library wraps, but for those in `pipes.ts`.
// A patch holds for the whole process, so
// its hook is called for every app, and must leave alone one that does not import `AuthzModule`.
// What a hook does is in the file that passes it.
import type { NestInterceptor, Type } from '@nestjs/common';
import {
  type ApplicationConfig,
  ExternalContextCreator,
  MiddlewareBuilder,
  ModulesContainer,
  NestApplication,
} from '@nestjs/core';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import { InterceptorsContextCreator } from '@nestjs/core/interceptors/interceptors-context-creator.js';
import { RoutesResolver } from '@nestjs/core/router/routes-resolver.js';
import { type KnownPackage, unknownVersion } from './versions.js';

/** A class of Nest's. */
interface NestClass {
  readonly prototype: object;
}

type Method = (this: unknown, ...args: unknown[]) => unknown;

interface Patch {
  readonly package: KnownPackage;
  readonly className: string;
  /** `undefined` if the package no longer exports it. */
  readonly target: NestClass | undefined;
  readonly method: string;
  /** Tells two patches of one method apart. */
  readonly purpose?: string;
  /** Gives the method that takes the place of the original. */
  readonly wrap: (original: Method) => Method;
}

/** By prototype, the names of the methods that are wrapped already. */
const patched = new WeakMap<object, Set<string>>();

/**
 * Wraps a method of a Nest class, once for each process: a later call for the same purpose does
 * nothing. It throws if the method is not there, since what the patch guards would be unguarded.
 */
export function patch({
  package: packageName,
  className,
  target,
  method,
  purpose = '',
  wrap,
}: Patch): void {
  const prototype = (target?.prototype ?? {}) as Record<string, unknown>;
  const names = patched.get(prototype) ?? new Set<string>();
  const name = `${method} ${purpose}`;
  if (names.has(name)) return;
  const original = prototype[method];
  if (typeof original !== 'function')
    throw unknownVersion(packageName, `Nest has no ${className}.${method}()`);
  prototype[method] = wrap(original as Method);
  patched.set(prototype, names.add(name));
}

// Interceptors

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
    className: 'InterceptorsContextCreator',
    target: InterceptorsContextCreator,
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
    className: 'ExternalContextCreator',
    target: ExternalContextCreator,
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

// The HTTP server

/**
 * Has `around` run the work by which Nest adds its own routes to an HTTP adapter. The server does
 * not tell them from routes that the app has added by hand, which no guard sees.
 */
export function patchRouteRegistration(
  around: (adapter: object, addRoutes: () => unknown) => unknown,
): void {
  // Only Nest 12 has the second, and uses it where it sorts the routes first.
  const canSort = 'registerResolvedRoute' in RoutesResolver.prototype;
  for (const method of canSort ? ['resolve', 'registerResolvedRoute'] : ['resolve']) {
    patch({
      package: '@nestjs/core',
      className: 'RoutesResolver',
      target: RoutesResolver,
      method,
      wrap: (register) =>
        function (...args) {
          return around(args[0] as object, () => register.apply(this, args));
        },
    });
  }
}

/** Middleware that a module's `configure()` has put on one route. */
export interface ModuleMiddleware {
  /** Nest makes one for each module. */
  readonly builder: ModuleMiddlewareBuilder;
  /** A path, a `RouteInfo` or a controller. */
  readonly route: unknown;
  readonly handlers: readonly unknown[];
  /** Whether `exclude()` was given any route. */
  readonly hasExclusions: boolean;
}

/** What `MiddlewareBuilder` holds. */
interface ModuleMiddlewareBuilder {
  getHttpAdapter(): object;
  readonly routeInfoPathExtractor?: { extractPathsFrom(route: object): string[] };
}

/** Tells `note` of the middleware that modules name. Nest wraps it before the server sees it, so the server cannot tell what it is. */
export function patchModuleMiddleware(note: (middleware: ModuleMiddleware) => void): void {
  patch({
    package: '@nestjs/core',
    className: 'MiddlewareBuilder',
    target: MiddlewareBuilder,
    method: 'apply',
    wrap: (apply) =>
      function (...handlers) {
        const builder = this as ModuleMiddlewareBuilder;
        const configuration = apply.apply(this, handlers) as {
          forRoutes: Method;
          getExcludedRoutes(): unknown[];
        };
        const { forRoutes } = configuration;
        configuration.forRoutes = (...routes) => {
          const hasExclusions = configuration.getExcludedRoutes().length > 0;
          for (const route of routes)
            note({ builder, route, handlers: handlers.flat(), hasExclusions });
          return forRoutes.apply(configuration, routes);
        };
        return configuration;
      },
  });
}

// Microservices

/** The classes of `@nestjs/microservices` that are wrapped. The caller loads the package, since it is optional. */
export interface MicroserviceClasses {
  readonly NestMicroservice: NestClass;
  readonly ServerGrpc: NestClass;
  readonly ServerRMQ: NestClass;
}

/** A microservice whose handlers Nest is about to bind. */
export interface StartingMicroservice {
  readonly microservice: object;
  /** The modules of its app. */
  readonly modules: ModulesContainer;
  /** Where its global guards are listed. */
  readonly config: ApplicationConfig;
  /** The server of its transport. */
  readonly strategy: object | undefined;
}

/** What `NestMicroservice` holds. */
interface MicroserviceFields {
  readonly container?: { getModules(): ModulesContainer };
  readonly applicationConfig?: ApplicationConfig;
  readonly serverInstance?: object;
  /** The name of `serverInstance` in Nest 10. */
  readonly server?: object;
}

/** Calls `prepare` just before a microservice binds its handlers. Nest gives a module no way to reach the microservices of its app. */
export function patchMicroserviceStart(
  { NestMicroservice }: MicroserviceClasses,
  prepare: (starting: StartingMicroservice) => void,
): void {
  patch({
    package: '@nestjs/microservices',
    className: 'NestMicroservice',
    target: NestMicroservice,
    method: 'registerListeners',
    wrap: (registerListeners) =>
      function (...args) {
        const microservice = this as MicroserviceFields;
        const { container, applicationConfig: config, serverInstance, server } = microservice;
        if (!container || !config)
          throw unknownVersion(
            '@nestjs/microservices',
            'Nest keeps a microservice in an unknown form',
          );
        const strategy = serverInstance ?? server;
        prepare({ microservice, modules: container.getModules(), config, strategy });
        return registerListeners.apply(this, args);
      },
  });
}

/** What `app.connectMicroservice()` has made. */
export interface ConnectedMicroservice {
  readonly microservice: object;
  /** Gives the modules of its app. */
  readonly findModules: () => ModulesContainer;
  /** Whether the app has asked Nest to bind its handlers later. */
  readonly isDeferred: boolean;
}

/** Lets `confirm` see each microservice of a hybrid app, to stop one that did not pass through the patch above. */
export function patchConnectMicroservice(
  confirm: (connected: ConnectedMicroservice) => void,
): void {
  patch({
    package: '@nestjs/core',
    className: 'NestApplication',
    target: NestApplication,
    method: 'connectMicroservice',
    wrap: (connect) =>
      function (...args) {
        const microservice = connect.apply(this, args) as object;
        const options = args[1] as { deferInitialization?: boolean } | undefined;
        confirm({
          microservice,
          findModules: () => (this as NestApplication).get(ModulesContainer),
          isDeferred: Boolean(options?.deferInitialization),
        });
        return microservice;
      },
  });
}

/** Tells `note` which RabbitMQ server each message came to. A handler gets the message, and not its server. */
export function patchRabbitMessages(
  { ServerRMQ }: Pick<MicroserviceClasses, 'ServerRMQ'>,
  note: (server: object, message: object | null) => void,
): void {
  patch({
    package: '@nestjs/microservices',
    className: 'ServerRMQ',
    target: ServerRMQ,
    method: 'handleMessage',
    wrap: (handleMessage) =>
      function (...args) {
        note(this as object, args[0] as object | null);
        return handleMessage.apply(this, args);
      },
  });
}

/** What serves one call of a `@GrpcStreamCall` method. */
export type GrpcStreamHandler = (
  call: { emit(event: 'error', error: unknown): unknown },
  reply?: (error: unknown) => void,
) => Promise<void>;

/** Lets `change` wrap what serves each `@GrpcStreamCall` method, since Nest 10 leaves its errors unhandled. */
export function patchGrpcStreamCalls(
  { ServerGrpc }: MicroserviceClasses,
  change: (serve: GrpcStreamHandler) => GrpcStreamHandler,
): void {
  patch({
    package: '@nestjs/microservices',
    className: 'ServerGrpc',
    target: ServerGrpc,
    method: 'createStreamCallMethod',
    wrap: (create) =>
      function (...args) {
        return change(create.apply(this, args) as GrpcStreamHandler);
      },
  });
}

/**
 * Lets `change` replace the answer of a handler and its interceptors. An interceptor could do so
 * too, but every message would pay for it, and every reply would become an observable.
 */
export function patchAnswers(
  change: (answer: Promise<unknown>, handlerArgs: object) => Promise<unknown>,
): void {
  patch({
    package: '@nestjs/core',
    className: 'InterceptorsConsumer',
    target: InterceptorsConsumer,
    method: 'intercept',
    wrap: (intercept) =>
      function (...args) {
        return change(intercept.apply(this, args) as Promise<unknown>, args[1] as object);
      },
  });
}
