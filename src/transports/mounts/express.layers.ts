import { joinPath } from '../http/http.routes.js';
import {
  answers,
  type Layer,
  type LayerLog,
  listPaths,
  type Method,
  readUseArguments,
} from './layers.js';

export interface Express {
  use: Method;
  /** Only Express 4 has these two, and its `router` throws. */
  readonly lazyrouter?: unknown;
  readonly _router?: Router;
  readonly router?: Router;
}

interface Router {
  readonly stack?: readonly RouterLayer[];
}

interface Handle extends Router {
  readonly __original?: Handle;
}

interface RouterLayer {
  readonly handle: Handle;
  /** Whether it is mounted at the root, on Express 5 and on 4. */
  readonly slash?: boolean;
  readonly regexp?: { readonly fast_slash?: boolean };
  readonly route?: {
    readonly path: unknown;
    readonly stack: readonly { readonly method?: string; readonly handle: unknown }[];
  };
}

/** Reads Express's stack. That keeps no path for middleware, so `use` is watched for it. */
export function watchExpress(app: Express): LayerLog {
  const layers: Layer[] = [];
  let read = 0;
  let isIgnoring = false;
  /** Reads what the stack has gained. `paths` are those of the call of `use` that added it. */
  const catchUp = (paths?: readonly (string | undefined)[]): void => {
    const stack = (app.lazyrouter ? app._router : app.router)?.stack ?? [];
    const added = isIgnoring ? [] : stack.slice(read);
    read = stack.length;
    if (!paths) layers.push(...added.flatMap((layer) => readLayer(layer, '/')));
    else
      for (const path of paths) layers.push(...added.flatMap((one) => readMiddleware(one, path)));
  };

  const { use } = app;
  app.use = function (...args) {
    // Express 4 adds middleware of its own along with the first.
    (app.lazyrouter as Method | undefined)?.call(app);
    catchUp();
    const result = use.apply(this, args);
    catchUp([...new Set(readUseArguments(args).map(({ path }) => path))]);
    return result;
  };

  return {
    add(layer) {
      catchUp();
      layers.push(layer);
    },
    ignoring(work) {
      catchUp();
      const was = isIgnoring;
      isIgnoring = true;
      try {
        return work();
      } finally {
        catchUp();
        isIgnoring = was;
      }
    },
    whenLoaded: () => Promise.resolve(),
    all() {
      catchUp();
      return layers;
    },
  };
}

function readLayer(layer: RouterLayer, base: string | undefined): Layer[] {
  const { route, slash, regexp } = layer;
  if (!route) {
    if (slash ?? regexp?.fast_slash) return readMiddleware(layer, base);
    // Somewhere below the base: a guard there covers nothing for certain.
    return readMiddleware(layer, base).map(({ handler, answers }) => ({
      path: base === '/' ? undefined : base,
      handler,
      answers,
      isPartial: true,
    }));
  }
  const { stack } = route;
  // `all` is also how middleware is put before the routes of a path.
  const hasOneMethod = (method: string): boolean => stack.every((one) => one.method === method);
  return listPaths(route.path).flatMap((path) =>
    stack.map(({ method = 'all', handle }, index) => {
      const isLast = index === stack.length - 1;
      return {
        path: base === undefined || path === undefined ? undefined : joinPath(base, path),
        handler: handle,
        method: method.toUpperCase(),
        answers: answers(handle) || (isLast && hasOneMethod(method)),
      };
    }),
  );
}

/** The layers of middleware, or of a router with all that it holds. */
function readMiddleware(layer: RouterLayer, path: string | undefined): Layer[] {
  let { handle } = layer;
  // Tracing replaces each function with one that hides its name and parameters, and keeps it here.
  while (handle.__original) handle = handle.__original;
  if (!handle.stack) return [{ path, handler: handle, answers: answers(handle) }];
  const inner = handle.stack.flatMap((layer) => readLayer(layer, path));
  if (path === undefined || path === '/') return inner;
  return inner.map((layer) => ({
    ...layer,
    path: layer.path ?? path,
    within: path,
    isPartial: layer.isPartial ?? layer.path === undefined,
  }));
}
