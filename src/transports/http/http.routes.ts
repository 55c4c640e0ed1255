import { RequestMethod, Sse } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { RequestMethod, type Type, VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import { marked, unknownVersion } from '../../nest/internals/versions.js';
import type { Address, AppClass, Entry } from '../../nest/transport.js';

// Nest's metadata keys, the same in 10, 11 and 12.
const PATH = 'path';
const METHOD = 'method';
const SSE = '__sse__';

/** `:name` on every platform; `*name` and `:"name"` on Express 5. */
const PARAMETER = /(?<![\\:])[:*](?:"[^"]+"|[\p{ID_Continue}$]+)/gu;

/** The routes of a controller, without the global prefix and the version. The prefix's parameters count. */
export function listRoutes(
  { type, isController, methods, modulePath }: AppClass,
  config: ApplicationConfig,
): Entry[] {
  if (!isController) return [];
  const bases = pathsOf(type);
  const routes: Entry[] = [];
  for (const [handler, callback] of methods) {
    for (const tail of pathsOf(callback)) {
      const streams = Reflect.hasMetadata(SSE, callback);
      const method = RequestMethod[Reflect.getMetadata(METHOD, callback) as RequestMethod];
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
  if (!Reflect.hasMetadata(SSE, marked(Sse()).method))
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

function pathsOf(target: object): string[] {
  const paths = Reflect.getMetadata(PATH, target) as string | string[] | undefined;
  return typeof paths === 'string' ? [paths] : (paths ?? []);
}

// Nest's metadata keys, the same in 10, 11 and 12.
const HOST = 'host';
const VERSION = '__version__';

/** Where a route is served, with global prefix and versions, as Nest's router works it out. */
export function listAddresses(type: Type, entry: Entry, config: ApplicationConfig): Address[] {
  const versioningOptions = config.getVersioning();
  const callback = Reflect.get(type.prototype as object, entry.handler) as object;
  const methodVersion = (Reflect.getMetadata(VERSION, callback) ??
    Reflect.getMetadata(VERSION, type) ??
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
    eachOf(Reflect.getMetadata(HOST, type)).flatMap((host) =>
      eachOf(versions).map((version) => ({
        path,
        ...(host && { host }),
        ...(version && { version }),
      })),
    ),
  );
}

/** A host may be a RegExp. The one symbol is VERSION_NEUTRAL, which sets no limit. */
function eachOf(metadata: unknown): (string | undefined)[] {
  const values = [metadata].flat() as (string | RegExp | symbol | undefined)[];
  if (values.length === 0) return [undefined];
  return values.map((value) => (typeof value === 'symbol' ? undefined : value?.toString()));
}
