import type { Finding } from '../../core/errors/findings.js';
import {
  covers,
  findSharedStart,
  keepOutermost,
  type Layer,
  overlaps,
  sharesMethod,
  splitPath,
} from './layers.js';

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
export function findUnguardedMounts(
  layers: readonly Layer[],
  guarded: readonly Guarded[],
  routes: () => readonly string[],
  isGuard: (handler: unknown) => boolean,
): Finding[] {
  const isChecked = ({ path, method }: Layer): boolean =>
    path !== undefined &&
    guarded.some(
      (one) => normalize(one.path) === normalize(path) && sharesMethod(one.method, method),
    );

  // Middleware at a path where there is nothing to pass a request on to must answer it.
  const isLast = (layer: Layer, index: number): boolean => {
    const path = findOwnPath(layer);
    if (path === undefined) return false;
    const leadsTo = (other: string | undefined): boolean =>
      other !== undefined && overlaps(path, other);
    const passesOn =
      guarded.some((other) => leadsTo(other.path)) ||
      layers
        .slice(index + 1)
        .some((later) => leadsTo(later.answers ? later.path : findOwnPath(later))) ||
      routes().some(leadsTo);
    return !passesOn;
  };

  const guards: Layer[] = [];
  const unguarded = layers.filter((layer, index) => {
    if (isGuard(layer.handler)) {
      guards.push(layer);
      return false;
    }
    // A preflight carries no credential.
    if (layer.method === 'OPTIONS' || isChecked(layer)) return false;
    return (layer.answers || isLast(layer, index)) && !guards.some((one) => covers(one, layer));
  });
  return groupIntoPlaces(unguarded).map((place) => ({
    code: 'unguarded_mount',
    place,
    message:
      `The HTTP server answers ${place} outside Nest's handlers, so no rule guards it. ` +
      warnOfInnerGuard(place, guards) +
      `Put app.use('${place === UNKNOWN ? '/path' : place}', authz.middleware(rule)) before it. ` +
      `If it is meant to be open, or has a check of its own, allow 'unguarded_mount:${place}' in the strict option.`,
  }));
}

/** A sentence about a guard that lies below the place. Whoever has guarded one folder of a mount may take the rest for public, and allow the finding. */
function warnOfInnerGuard(place: string, guards: readonly Layer[]): string {
  const below = place.replace(/\/?$/, '/');
  const inner = guards.find(
    ({ path }) => path?.startsWith(below) && findSharedStart([path]) !== place,
  );
  return inner?.path
    ? `The guard at ${inner.path} does not close that part of a file server, which takes other spellings of the path. `
    : '';
}

/** The path of a layer that is neither for the whole app nor for its errors. */
function findOwnPath({ path, handler, isEverywhere }: Layer): string | undefined {
  const isForErrors = (handler as { length?: number } | undefined)?.length === 4;
  return path === undefined || isEverywhere || isForErrors || findSharedStart([path]) === '/'
    ? undefined
    : path;
}

function normalize(path: string): string {
  return splitPath(path).join('/');
}

/** One place for a router, for the files of a folder, and for all that lies below another place. */
function groupIntoPlaces(unguarded: readonly Layer[]): string[] {
  const pathsBy = new Map<unknown, string[]>();
  for (const { path, within, handler, isFile } of unguarded) {
    if (path === undefined) continue;
    const key = within ?? (isFile ? handler : path);
    const paths = pathsBy.get(key) ?? [];
    paths.push(within ?? path);
    pathsBy.set(key, paths);
  }
  const stems = Array.from(pathsBy.values(), findSharedStart).sort();
  // Not below the root: to allow a site's files must not hide a dashboard.
  const places = keepOutermost(stems);
  return unguarded.some(({ path }) => path === undefined) ? [...places, UNKNOWN] : places;
}
