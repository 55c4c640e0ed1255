import type { Finding } from '../../core/errors/findings.js';
import type { Layer } from './layer.js';
import { covers, overlaps, segmentsOf, sharesMethod, stemOf } from './paths.js';

/** A path that is checked in some other way. With no method, for all of them. */
export interface Guarded {
  readonly path: string;
  readonly method?: string;
}

const UNKNOWN = '(a path that cannot be read)';

/**
 * The paths that the server answers with no guard before them.
 *
 * @param routes The paths of Nest's own routes. A large app has many, and most apps need none of them here.
 */
export function openMounts(
  layers: readonly Layer[],
  guarded: readonly Guarded[],
  routes: () => readonly string[],
  isGuard: (handler: unknown) => boolean,
): Finding[] {
  const isChecked = ({ path, method }: Layer): boolean =>
    path !== undefined &&
    guarded.some((one) => keyOf(one.path) === keyOf(path) && sharesMethod(one.method, method));

  // Middleware at a path where there is nothing to pass a request on to must answer it.
  const isLast = (layer: Layer, index: number): boolean => {
    const path = ownPathOf(layer);
    return (
      path !== undefined &&
      !guarded.some((other) => overlaps(path, other.path)) &&
      !layers.slice(index + 1).some((later) => {
        const other = later.answers ? later.path : ownPathOf(later);
        return other !== undefined && overlaps(path, other);
      }) &&
      !routes().some((other) => overlaps(path, other))
    );
  };

  const guards: Layer[] = [];
  const open = layers.filter((layer, index) => {
    if (isGuard(layer.handler)) return !guards.push(layer);
    // A preflight carries no credential.
    if (layer.method === 'OPTIONS' || isChecked(layer)) return false;
    return (layer.answers || isLast(layer, index)) && !guards.some((one) => covers(one, layer));
  });
  return placesOf(open).map((place) => ({
    code: 'unguarded_mount',
    place,
    message:
      `The HTTP server answers ${place} outside Nest's handlers, so no rule guards it. ` +
      warningAbout(place, guards) +
      `Put app.use('${place === UNKNOWN ? '/path' : place}', authz.middleware(rule)) before it. ` +
      `If it is meant to be open, or has a check of its own, allow 'unguarded_mount:${place}' in the strict option.`,
  }));
}

/** Whoever has guarded one folder of a mount may take the rest for public, and allow the finding. */
function warningAbout(place: string, guards: readonly Layer[]): string {
  const below = place.replace(/\/?$/, '/');
  const inner = guards.find(({ path }) => path?.startsWith(below) && stemOf([path]) !== place);
  return inner?.path
    ? `The guard at ${inner.path} does not close that part of a file server, which takes other spellings of the path. `
    : '';
}

/** The path of a layer that is neither for the whole app nor for its errors. */
function ownPathOf({ path, handler, isEverywhere }: Layer): string | undefined {
  const isForErrors = (handler as { length?: number } | undefined)?.length === 4;
  return path === undefined || isEverywhere || isForErrors || stemOf([path]) === '/'
    ? undefined
    : path;
}

function keyOf(path: string): string {
  return segmentsOf(path).join('/');
}

/** One place for a router, for the files of a folder, and for all that lies below another place. */
function placesOf(open: readonly Layer[]): string[] {
  const pathsBy = new Map<unknown, string[]>();
  for (const { path, within, handler, isFile } of open) {
    if (path === undefined) continue;
    const key = within ?? (isFile ? handler : path);
    pathsBy
      .set(key, pathsBy.get(key) ?? [])
      .get(key)
      ?.push(within ?? path);
  }
  const stems = [...new Set(Array.from(pathsBy.values(), stemOf))].sort();
  // Not below the root: to allow a site's files must not hide a dashboard.
  const places = stems.filter((stem) => !stems.some((other) => stem.startsWith(`${other}/`)));
  return open.some(({ path }) => path === undefined) ? [...places, UNKNOWN] : places;
}
