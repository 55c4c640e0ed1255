import { RequestMethod, VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { mapToExcludeRoute } from '../../nest/internals/cli-imports.js';
import type { Arguments } from './arguments.js';
import { UsageError } from './outcome.js';

/** Does to the paths what the app's main.ts does, which the command never runs. */
export function applyPathOptions(args: Arguments, config: ApplicationConfig): void {
  if (args.prefix !== undefined) {
    config.setGlobalPrefix(args.prefix);
    const exclude = mapToExcludeRoute((args['prefix-exclude'] ?? []).map(routeIn));
    config.setGlobalPrefixOptions({ exclude });
  }
  const defaultVersion = args['default-version'];
  if (args['uri-versioning']) {
    const prefix = args['version-prefix'];
    config.enableVersioning({ type: VersioningType.URI, prefix, defaultVersion });
  } else if (defaultVersion) {
    // Every other kind of versioning reads the same in a report.
    config.enableVersioning({ type: VersioningType.HEADER, header: '', defaultVersion });
  }
}

function routeIn(text: string): { path: string; method: RequestMethod } {
  const [, name = 'ALL', path = ''] = /^(?:(\S+)\s+)?(.*)$/s.exec(text.trim()) ?? [];
  const method = Reflect.get(RequestMethod, name.toUpperCase()) as RequestMethod | undefined;
  if (typeof method !== 'number')
    throw new UsageError(`--prefix-exclude: '${name}' is not an HTTP method.`);
  return { path, method };
}
