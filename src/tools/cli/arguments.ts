import { parseArgs } from 'node:util';
import { RequestMethod, VersioningType } from '@nestjs/common';
import type { ApplicationConfig } from '@nestjs/core';
import { listKnown } from '../../core/errors/configuration.js';
import { isStrictLevel, type StrictLevel } from '../../core/errors/findings.js';
import { mapToExcludeRoute } from '../../nest/internals/cli-imports.js';
import { type Format, FORMATS } from '../report/render.js';
import { UsageError } from './outcome.js';

export const HELP = `Usage: nestjs-authz <command> <compiled app module> [options]

  nestjs-authz routes dist/app.module.js     List every endpoint, and who may call it
  nestjs-authz snapshot dist/app.module.js   Write the same to a file that you commit

routes
  --format <name>           table (default), json, markdown or html
  --role <name>             Only what this role reaches
  --strict                  Exit 1 on a finding that strict: true refuses, unless it is allowed
  --strict-level 0.3        The same for the findings that strict: '0.3' refuses

snapshot
  --check                   Write nothing, and say what differs from the file
  --file <path>             Default: access.json

Loading the app
  --boot                    Start the providers, to read the options of forRootAsync
  --env-file <path>         Set these variables first; may be repeated
  --export <name>           The root module, where it is not AppModule

What main.ts adds to paths
  --prefix <path>           As in setGlobalPrefix
  --prefix-exclude <route>  'health' or 'GET health'; may be repeated
  --uri-versioning          As in enableVersioning
  --version-prefix <text>   Default: v
  --default-version <name>  May be repeated

Exit code: 1 for an undeclared endpoint (routes), a finding (--strict, --strict-level), a
difference (snapshot --check) or a mistake in a declaration; 2 for a usage error, or an app or
file that cannot be read.
`;

const OPTIONS = {
  help: { type: 'boolean', short: 'h' },
  format: { type: 'string' },
  role: { type: 'string' },
  strict: { type: 'boolean' },
  'strict-level': { type: 'string' },
  check: { type: 'boolean' },
  file: { type: 'string' },
  boot: { type: 'boolean' },
  'env-file': { type: 'string', multiple: true },
  export: { type: 'string' },
  prefix: { type: 'string' },
  'prefix-exclude': { type: 'string', multiple: true },
  'uri-versioning': { type: 'boolean' },
  'version-prefix': { type: 'string' },
  'default-version': { type: 'string', multiple: true },
} as const;

const OWN_OPTIONS = {
  routes: ['format', 'role', 'strict', 'strict-level'],
  snapshot: ['check', 'file'],
} as const;
const NEEDS = [
  ['prefix-exclude', 'prefix'],
  ['version-prefix', 'uri-versioning'],
] as const;

type Parsed = ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true }>>;

export type Arguments = Parsed['values'] & {
  readonly command: keyof typeof OWN_OPTIONS;
  readonly module: string;
  readonly format: Format;
  readonly level: StrictLevel | undefined;
};

/** `undefined` where they ask for help. */
export function parseArguments(args: string[]): Arguments | undefined {
  const { values, positionals } = parse(args);
  if (values.help) return undefined;
  const [command, module, extra] = positionals;
  const { format = 'table', 'strict-level': level } = values;
  if (command !== 'routes' && command !== 'snapshot') {
    const fault = command === undefined ? 'Name a command.' : `'${command}' is not a command.`;
    throw mistake(`${fault} ${listKnown(Object.keys(OWN_OPTIONS))}`);
  }
  if (!module) throw mistake('Name the compiled app module, such as dist/app.module.js.');
  if (extra !== undefined) throw mistake(`Unexpected argument '${extra}'.`);
  if (!Object.hasOwn(FORMATS, format))
    throw mistake(`'${format}' is not a format. ${listKnown(Object.keys(FORMATS))}`);
  if (level !== undefined && !isStrictLevel(level))
    throw mistake(`'${level}' is not a level. Say --strict-level 0.3.`);
  for (const option of OWN_OPTIONS[command === 'routes' ? 'snapshot' : 'routes']) {
    if (option in values) throw mistake(`--${option} is not an option of ${command}.`);
  }
  for (const [option, needed] of NEEDS) {
    if (option in values && !(needed in values)) throw mistake(`--${option} needs --${needed}.`);
  }
  return { ...values, command, module, format: format as Format, level };
}

function parse(args: string[]): Parsed {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true });
  } catch (error) {
    throw mistake((error as Error).message);
  }
}

function mistake(message: string): UsageError {
  return new UsageError(`${message} See nestjs-authz --help.`);
}

/** As Node's own flag: a later file wins over an earlier one, and the environment over all. */
export function loadEnvFiles(files: readonly string[] = []): void {
  for (const file of files.toReversed()) {
    try {
      process.loadEnvFile(file);
    } catch (error) {
      throw new UsageError(`--env-file: cannot read ${file}: ${(error as Error).message}`);
    }
  }
}

/** Does to the paths what the app's main.ts does, which the command never runs. */
export function applyPathOptions(args: Arguments, config: ApplicationConfig): void {
  if (args.prefix !== undefined) {
    config.setGlobalPrefix(args.prefix);
    const exclude = mapToExcludeRoute((args['prefix-exclude'] ?? []).map(parseRoute));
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

function parseRoute(text: string): { path: string; method: RequestMethod } {
  const [, name = 'ALL', path = ''] = /^(?:(\S+)\s+)?(.*)$/s.exec(text.trim()) ?? [];
  const method = Reflect.get(RequestMethod, name.toUpperCase()) as RequestMethod | undefined;
  if (typeof method !== 'number')
    throw new UsageError(`--prefix-exclude: '${name}' is not an HTTP method.`);
  return { path, method };
}
