import { RequestMethod, Sse, type Type, VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { RoutePathFactory } from '../../nest/internals/deep-imports.js';
import { NEST_KEYS } from '../../nest/internals/keys.js';
import { marked, unknownVersion } from '../../nest/internals/versions.js';
import type { Address, AppClass, Entry } from '../../nest/transport.js';

/** `:name` on every platform; `*name` and `:"name"` on Express 5. */
const PARAMETER = /(?<![\\:])[:*](?:"[^"]+"|[\p{ID_Continue}$]+)/gu;

/** The routes of a controller, without the global prefix and the version. The prefix's parameters count. */
export function listRoutes(
  { type, isController, methods, modulePath }: AppClass,
  config: ApplicationConfig,
): Entry[] {
  if (!isController) return [];
  const bases = readPaths(type);
  const routes: Entry[] = [];
  for (const [handler, callback] of methods) {
    for (const tail of readPaths(callback)) {
      const streams = Reflect.hasMetadata(NEST_KEYS.sse, callback);
      const method =
        RequestMethod[Reflect.getMetadata(NEST_KEYS.method, callback) as RequestMethod];
      for (const base of bases) {
        const path = joinPath(modulePath, base, tail);
        // Only a prefix with a parameter is worth asking whether the route is under it.
        const served = config.getGlobalPrefix().includes(':')
          ? listAddresses(type, { handler, method, path }, config)[0]?.path
          : undefined;
        routes.push({ handler, method, path, parameters: parametersIn(served ?? path), streams });
      }
    }
  }
  return routes;
}

/** Under another key, an event stream would pass for a plain route, and outlive its credential. */
export function confirmSseMark(): void {
  if (!Reflect.hasMetadata(NEST_KEYS.sse, marked(Sse()).method))
    throw unknownVersion('@nestjs/common', 'Nest marks an @Sse() route in an unknown way');
}

export function joinPath(...parts: string[]): string {
  let path = '';
  for (const part of parts) if (part) path += `/${part}`;
  if (path.includes('//')) path = path.replace(/\/+/g, '/');
  return (path.endsWith('/') ? path.slice(0, -1) : path) || '/';
}

function parametersIn(path: string): string[] {
  return (path.match(PARAMETER) ?? []).map((found) =>
    found.endsWith('"') ? found.slice(2, -1) : found.slice(1),
  );
}

function readPaths(target: object): string[] {
  const paths = Reflect.getMetadata(NEST_KEYS.path, target) as string | string[] | undefined;
  return typeof paths === 'string' ? [paths] : (paths ?? []);
}

/** Where a route is served, with global prefix and versions, as Nest's router works it out. */
export function listAddresses(type: Type, entry: Entry, config: ApplicationConfig): Address[] {
  const versioningOptions = config.getVersioning();
  const callback = Reflect.get(type.prototype as object, entry.handler) as object;
  const methodVersion = (Reflect.getMetadata(NEST_KEYS.version, callback) ??
    Reflect.getMetadata(NEST_KEYS.version, type) ??
    versioningOptions?.defaultVersion) as string | string[] | undefined;
  const paths = new RoutePathFactory(config).create(
    {
      methodPath: entry.path,
      methodVersion,
      versioningOptions,
      globalPrefix: config.getGlobalPrefix(),
    },
    RequestMethod[entry.method as keyof typeof RequestMethod],
  );
  const versions = versioningOptions?.type === VersioningType.URI ? undefined : methodVersion;
  return paths.flatMap((path) =>
    toTexts(Reflect.getMetadata(NEST_KEYS.host, type)).flatMap((host) =>
      toTexts(versions).map((version) => ({
        path,
        ...(host && { host }),
        ...(version && { version }),
      })),
    ),
  );
}

/** A host may be a RegExp. The one symbol is VERSION_NEUTRAL, which sets no limit. */
function toTexts(metadata: unknown): (string | undefined)[] {
  const values = [metadata].flat() as (string | RegExp | symbol | undefined)[];
  if (values.length === 0) return [undefined];
  return values.map((value) => (typeof value === 'symbol' ? undefined : value?.toString()));
}
