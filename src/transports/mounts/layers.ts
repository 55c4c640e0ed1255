/** One thing that the HTTP server runs for a path, in the order in which it was added. */
export interface Layer {
  /** `undefined` for a regular expression, or where the server has not kept it. */
  readonly path: string | undefined;
  readonly handler: unknown;
  /** Of a route, in capitals. Middleware has none, and serves all that lies below its path. */
  readonly method?: string;
  /** It is known to answer. Other middleware may only pass the request on. */
  readonly answers: boolean;
  /** The path of the router that holds it. */
  readonly within?: string;
  /** One of the routes that a file server has made, one for each file, all with the same handler. */
  readonly isFile?: boolean;
  /** It leaves out some requests for its path. */
  readonly isPartial?: boolean;
  /** The app put it on all paths, and this is one of those that Nest made of that. */
  readonly isEverywhere?: boolean;
  /** Stands for the module whose `configure()` added it. Nest orders those of different modules as it likes. */
  readonly module?: object;
}

/** What one platform tells of its server. */
export interface LayerLog {
  /** Adds middleware that the server sees only inside a wrapper of Nest's. */
  add(layer: Layer): void;
  /** Leaves out what `work` adds. */
  ignoring<Result>(work: () => Result): Result;
  /** Waits until the server has loaded all that it was given. */
  whenLoaded(): Promise<unknown>;
  all(): readonly Layer[];
}

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** The layers of a call of `use(path?, ...handlers)`. */
export function readUseArguments(args: readonly unknown[]): Layer[] {
  const [first] = args.flat(Infinity);
  const [paths, ...handlers] = typeof first === 'function' ? ['/', ...args] : args;
  return listPaths(paths).flatMap((path) =>
    handlers.flat(Infinity).map((handler) => ({ path, handler, answers: answers(handler) })),
  );
}

export function listPaths(paths: unknown): (string | undefined)[] {
  return [paths].flat(Infinity).map((path) => (typeof path === 'string' ? path : undefined));
}

/** Whether a handler is known to answer: it takes no `next`, or it is a file server, a router or an app of its own. */
export function answers(handler: unknown): boolean {
  if (typeof handler !== 'function') return false;
  const { length, name } = handler;
  return length === 2 || name === 'serveStatic' || name === 'mounted_app' || 'handle' in handler;
}

const ANY_ONE = ':';
const THE_REST = '*';

/** A path's segments, with parameters and wildcards spelt alike for every router. */
export function splitPath(path: string): string[] {
  return path
    .replace(/\{\/\*/g, '/{*')
    .split('/')
    .filter(Boolean)
    .map((segment) => {
      if (/^(\{?\*\w*\}?|\(\.\*\))$/.test(segment)) return THE_REST;
      return /^:\w+$/.test(segment) ? ANY_ONE : segment;
    });
}

/** Whether `outer` runs for every request that reaches `inner`. On doubt it does not. */
export function covers(outer: Layer, inner: Pick<Layer, 'path' | 'method' | 'module'>): boolean {
  if (outer.path === undefined || outer.isPartial) return false;
  if (outer.module && inner.module && outer.module !== inner.module) return false;
  if (!sharesMethod(outer.method, inner.method)) return false;
  const above = splitPath(outer.path);
  const isMiddleware = !outer.method;
  // A wildcard at the root is how apps say "everywhere".
  const isEverywhere = above.join() === THE_REST || (above.length === 0 && isMiddleware);
  if (isEverywhere) return true;
  if (inner.path === undefined) return false;
  const below = splitPath(inner.path);
  for (const [index, segment] of above.entries()) {
    const other = below[index];
    if (other === undefined) return false;
    if (segment === THE_REST) return index === above.length - 1;
    const matches = segment === other || (segment === ANY_ONE && other !== THE_REST);
    if (!matches) return false;
  }
  // Middleware runs for all that lies below its path, and a route for its own path only.
  return isMiddleware || (inner.method !== undefined && below.length === above.length);
}

export function sharesMethod(outer: string | undefined, inner: string | undefined): boolean {
  return !outer || outer === 'ALL' || outer === inner || (outer === 'GET' && inner === 'HEAD');
}

/** Whether some request could reach both paths, or one below the first. */
export function overlaps(mount: string, other: string): boolean {
  const below = splitPath(other);
  for (const [index, segment] of splitPath(mount).entries()) {
    const theirs = below[index];
    if (segment === THE_REST || theirs === THE_REST) return true;
    if (theirs === undefined) return false;
    const isPattern = /[:*({]/.test(segment + theirs);
    if (segment !== theirs && !isPattern) return false;
  }
  return true;
}

/** The longest start that the paths share, up to any wildcard. */
export function findSharedStart(paths: readonly string[]): string {
  const [first = [], ...others] = paths.map((path) =>
    path
      .replace(/\{?\/?\{?\(?\.?\*.*/, '')
      .split('/')
      .filter(Boolean),
  );
  const end = first.findIndex((segment, index) => others.some((one) => one[index] !== segment));
  return `/${(end === -1 ? first : first.slice(0, end)).join('/')}`;
}

/** Leaves out each path that repeats another, or lies below another. Nothing counts as below the root. */
export function keepOutermost(paths: readonly string[]): string[] {
  const distinct = [...new Set(paths)];
  return distinct.filter((path) => !distinct.some((other) => path.startsWith(`${other}/`)));
}
