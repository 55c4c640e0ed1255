import { RequestMethod, type Type, VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import type { Entry } from '../../nest/transport.js';

// Nest's metadata keys, the same in 10, 11 and 12.
const HOST = 'host';
const VERSION = '__version__';

interface Address {
  readonly path: string;
  readonly host?: string;
  /** Only where the path does not show it. */
  readonly version?: string;
}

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
