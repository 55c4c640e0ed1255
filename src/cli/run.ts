import type { Type } from '@nestjs/common';
import { visible } from '../report/formats/escape.js';
import { type Arguments, argumentsOf, HELP } from './arguments.js';
import { importModule } from './import-module.js';
import { bootApp, previewApp } from './load-app.js';
import { type Outcome, UsageError } from './outcome.js';
import { applyPathOptions } from './path-options.js';
import { routes } from './routes.command.js';
import { snapshot } from './snapshot.command.js';

/** Runs the command line. It never rejects. */
export async function run(argv: string[], color: boolean): Promise<Outcome> {
  const { errors = [], ...outcome } = await dispatch(argv, color).catch(failure);
  return { ...outcome, errors: errors.map(visible) };
}

async function dispatch(argv: string[], color: boolean): Promise<Outcome> {
  const args = argumentsOf(argv);
  if (!args) return { code: 0, output: HELP };
  return runOn(await importModule(args.module, args.export), args, color);
}

export async function runOn(root: Type, args: Arguments, color: boolean): Promise<Outcome> {
  const app = await (args.boot ? bootApp(root) : previewApp(root));
  try {
    applyPathOptions(args, app.source.config);
    return args.command === 'routes' ? routes(app, args, color) : snapshot(app, args);
  } finally {
    await app.close?.();
  }
}

function failure(error: unknown): Outcome {
  if (error instanceof UsageError) return { code: 2, errors: [error.message] };
  const { name, problems, stack } = Object(error) as Partial<Error> & { problems?: string[] };
  // By name: it may be the class of the other build.
  if (name === 'AuthzConfigurationError') return { code: 1, errors: problems };
  return { code: 2, errors: (stack ?? String(error)).split('\n') };
}
