import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import type { AuthzMiddleware } from '../../nest/services/middleware.js';
import { covers, type Layer, type LayerLog, type Method, readUseArguments } from './layers.js';

export interface FastifyAdapter {
  use: Method;
  getInstance(): Fastify;
}

interface Fastify {
  addHook(name: string, hook: (this: Fastify, ...args: never[]) => void): unknown;
  after(): PromiseLike<unknown>;
  printRoutes(): string;
}

interface Route extends Partial<Record<(typeof HOOKS)[number], unknown>> {
  readonly url: string;
  readonly method: string | readonly string[];
  readonly handler: unknown;
  readonly config?: { readonly file?: unknown };
}

interface Request {
  readonly raw: object;
  readonly method: string;
  readonly routeOptions: { readonly url?: string };
}

/** The requests that a guard has let through. `undefined` for a handler that is no guard. */
type PassedBy = (handler: unknown) => WeakSet<object> | undefined;

const HOOKS = ['onRequest', 'preValidation', 'preHandler'] as const;

/** Watches Fastify's routes and middleware. */
export function watchFastify(adapter: FastifyAdapter, passedBy: PassedBy): LayerLog {
  const isGuard = (handler: unknown): boolean => passedBy(handler) !== undefined;
  const fastify = adapter.getInstance();
  const middleware: Layer[] = [];
  const guards: Layer[] = [];
  const routes = parseRouteTree(fastify.printRoutes()).map((route) => ({ route, scope: fastify }));
  let isIgnoring = false;

  const add = (layer: Layer): void => {
    middleware.push(layer);
    if (!isGuard(layer.handler)) return;
    // It would find no tenant there, and let in a caller who is no member.
    if (layer.path && /:\w/.test(layer.path)) {
      throw new AuthzConfigurationError([
        `AuthzService.middleware at ${layer.path}: Fastify gives middleware no path parameters. ` +
          `Add it as a hook of those routes, with addHook('onRequest', guard), or put it on a path that has no parameter.`,
      ]);
    }
    guards.push(layer);
    if (guards.length === 1) guardRoutes(fastify, guards, passedBy);
  };
  const { use } = adapter;
  adapter.use = function (...args) {
    readUseArguments(args).forEach(add);
    if (!args.flat().some(isGuard)) return use.apply(this, args);
    // Fastify's `use` takes one function, and would drop the others unsaid, a guard among them.
    const path = typeof args.flat()[0] === 'function' ? [] : args.slice(0, 1);
    return args
      .slice(path.length)
      .map((handler) => use.call(this, ...path, handler))
      .at(-1);
  };
  fastify.addHook('onRoute', function (route: Route) {
    // Fastify goes on to use this object for the same route with a trailing slash.
    if (!isIgnoring) routes.push({ route: { ...route }, scope: this });
  });

  return {
    add,
    ignoring(work) {
      const was = isIgnoring;
      isIgnoring = true;
      try {
        return work();
      } finally {
        isIgnoring = was;
      }
    },
    whenLoaded: async () => fastify.after(),
    all: () => [...middleware, ...routes.flatMap(({ route, scope }) => readRoute(route, scope))],
  };

  function readRoute(route: Route, scope: Fastify): Layer[] {
    const hooks = HOOKS.flatMap((name) => [readHooks(scope)?.[name], route[name]].flat());
    return [route.method].flat().flatMap((method) => [
      ...hooks
        .filter(isGuard)
        .map((handler) => ({ path: route.url, method, handler, answers: false })),
      {
        path: route.url,
        method,
        handler: route.handler,
        answers: true,
        isFile: Boolean(route.config?.file),
      },
    ]);
  }
}

/**
 * Runs each guard that covers the route that Fastify has found, unless it has run already.
 * Middleware is matched by the text of a URL, and a route by Fastify's router. Some versions differ
 * over `/%64ocs`, and miss a plugin that was loaded earlier.
 */
function guardRoutes(fastify: Fastify, guards: readonly Layer[], passedBy: PassedBy): void {
  const byRoute = new Map<string, Layer[]>();
  fastify.addHook('onRequest', (request: Request, reply: object, done: (error?: Error) => void) => {
    const {
      method,
      routeOptions: { url: path },
    } = request;
    const key = `${method} ${path ?? ''}`;
    const own = byRoute.get(key) ?? guards.filter((one) => path && covers(one, { path, method }));
    byRoute.set(key, own);
    let index = 0;
    const next = (error?: Error): void => {
      const guard = own[index++]?.handler as AuthzMiddleware | undefined;
      if (error || !guard) done(error);
      else if (passedBy(guard)?.has(request.raw)) next();
      else guard(request, reply, next);
    };
    next();
  });
}

/** Reads the tree that `printRoutes()` gives. Only there does Fastify tell of the routes that it had before Nest made the app. */
function parseRouteTree(tree: string): Route[] {
  const branch: string[] = [];
  const lines = tree
    .replace('(empty root node)', '')
    .matchAll(/^(.*?)[├└]── (\S*)(?: \((.*?)\))?/gm);
  return [...lines].flatMap(([, indent = '', part = '', methods]) => {
    branch.splice(indent.length / 4, Infinity, part);
    const url = branch.join('');
    return methods ? { url, method: methods.split(', '), handler: undefined } : [];
  });
}

/** The hooks of a plugin. Fastify has no public way to list them, and without this one a guarded route is taken for unguarded. */
function readHooks(scope: object): Partial<Route> | undefined {
  const key = Object.getOwnPropertySymbols(scope).find(
    (one) => one.description === 'fastify.hooks',
  );
  return key && (Reflect.get(scope, key) as Partial<Route>);
}
