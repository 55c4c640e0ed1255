import { RequestMethod } from '@nestjs/common';
import { isRecord } from '../../core/values.js';
import {
  type ModuleMiddleware,
  patchModuleMiddleware,
  patchRouteRegistration,
} from '../../nest/internals/patches.js';
import { answers, findSharedStart, type Layer, type LayerLog, type Method } from './layers.js';

/** By adapter. `waiting` is the middleware that modules have named, and that Nest has yet to add. */
const watched = new WeakMap<object, { log: LayerLog; waiting: Layer[] }>();

/**
 * Adds to the log the middleware that each module's `configure()` names, and keeps out of it what
 * Nest itself adds to the server: its wrappers of that middleware, its routes and its 404.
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
  patchRouteRegistration(ignoreOwnRoutes);
  patchModuleMiddleware(noteMiddleware);
}

function ignoreOwnRoutes(adapter: object, addRoutes: () => unknown): unknown {
  const log = watched.get(adapter)?.log;
  return log ? log.ignoring(addRoutes) : addRoutes();
}

function noteMiddleware({ builder, route, handlers, hasExclusions }: ModuleMiddleware): void {
  const waiting = watched.get(builder.getHttpAdapter())?.waiting;
  // Middleware for a controller runs before that controller's handlers.
  if (!waiting || !(typeof route === 'string' || isRecord(route))) return;
  const info = typeof route === 'string' ? { path: route } : route;
  const method = 'method' in info ? RequestMethod[info.method as RequestMethod] : undefined;
  const path = String(info.path).replace(/^\/?/, '/');
  const isEverywhere = findSharedStart([path]) === '/';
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
        isPartial: hasExclusions,
        isEverywhere,
        module: builder,
      });
    }
  }
}
