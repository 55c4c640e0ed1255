import { RequestMethod } from '@nestjs/common';
import { MiddlewareBuilder } from '@nestjs/core';
import { RoutesResolver } from '@nestjs/core/router/routes-resolver.js';
import { isRecord } from '../../core/values.js';
import { answers, type Layer, type LayerLog, type Method } from './layer.js';
import { stemOf } from './paths.js';

interface Builder {
  getHttpAdapter(): object;
  readonly routeInfoPathExtractor?: { extractPathsFrom(route: object): string[] };
}

interface Configuration {
  forRoutes: Method;
  getExcludedRoutes(): unknown[];
}

/** By adapter. `waiting` is the middleware that modules have named, and that Nest has yet to add. */
const watched = new WeakMap<object, { log: LayerLog; waiting: Layer[] }>();
let isHooked = false;

/**
 * Nest wraps the middleware of a module's `configure()` before the server sees it, so it is noted
 * where the module names it. What Nest then adds to the server, its routes and its 404 are left out.
 */
export function watchNest(adapter: object, log: LayerLog): void {
  const waiting: Layer[] = [];
  watched.set(adapter, { log, waiting });
  const methods = adapter as Record<string, Method | undefined>;
  const ignored = (method: Method): Method =>
    function (...args) {
      return log.ignoring(() => method.apply(this, args));
    };
  const { setNotFoundHandler, setErrorHandler, createMiddlewareFactory: create } = methods;
  methods.setNotFoundHandler = setNotFoundHandler && ignored(setNotFoundHandler);
  methods.setErrorHandler = setErrorHandler && ignored(setErrorHandler);
  methods.createMiddlewareFactory = function (...args) {
    for (const layer of waiting.splice(0)) log.add(layer);
    const factory = create?.apply(this, args) as Method | Promise<Method>;
    return typeof factory === 'function' ? ignored(factory) : factory.then(ignored);
  };
  if (isHooked) return;
  isHooked = true;
  hookRoutes();
  hookBuilder();
}

function hookRoutes(): void {
  const prototype = RoutesResolver.prototype as unknown as Record<string, Method | undefined>;
  // Nest 12 uses the second where it sorts the routes first.
  for (const name of ['resolve', 'registerResolvedRoute']) {
    const original = prototype[name];
    if (!original) continue;
    prototype[name] = function (...args) {
      const add = (): unknown => original.apply(this, args);
      const log = watched.get(args[0] as object)?.log;
      return log ? log.ignoring(add) : add();
    };
  }
}

function hookBuilder(): void {
  const prototype = MiddlewareBuilder.prototype as unknown as { apply: Method };
  const original = prototype.apply;
  prototype.apply = function (...handlers) {
    const configuration = original.apply(this, handlers) as Configuration;
    const { forRoutes } = configuration;
    configuration.forRoutes = (...routes) => {
      const isPartial = configuration.getExcludedRoutes().length > 0;
      for (const route of routes) note(this as Builder, route, handlers.flat(), isPartial);
      return forRoutes.apply(configuration, routes);
    };
    return configuration;
  };
}

function note(builder: Builder, route: unknown, handlers: unknown[], isPartial: boolean): void {
  const waiting = watched.get(builder.getHttpAdapter())?.waiting;
  // Middleware for a controller runs before that controller's handlers.
  if (!waiting || !(typeof route === 'string' || isRecord(route))) return;
  const info = typeof route === 'string' ? { path: route } : route;
  const method = 'method' in info ? RequestMethod[info.method as RequestMethod] : undefined;
  const path = String(info.path).replace(/^\/?/, '/');
  const isEverywhere = stemOf([path]) === '/';
  for (const served of builder.routeInfoPathExtractor?.extractPathsFrom({ ...info, path }) ?? []) {
    // `$` marks the global prefix itself, beside the wildcard for all that lies below it.
    const exact = served.endsWith('$') ? { method: method ?? 'ALL' } : { method };
    for (const handler of handlers) {
      const isClass = /^class\b/.test(String(handler));
      waiting.push({
        path: served.replace(/\$$/, ''),
        ...exact,
        handler,
        answers: !isClass && answers(handler),
        isPartial,
        isEverywhere,
        module: builder,
      });
    }
  }
}
