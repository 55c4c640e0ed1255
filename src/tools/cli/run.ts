import type { Type } from '@nestjs/common';
import { visible } from '../report/formats/escape.js';
import { type Arguments, argumentsOf, HELP } from './arguments.js';
import { loadEnvFiles } from './env-files.js';
import { failure } from './failure.js';
import { importModule } from './import-module.js';
import { bootApp, previewApp } from './load-app.js';
import type { Outcome } from './outcome.js';
import { applyPathOptions } from './path-options.js';
import { routes } from './routes.command.js';
import { snapshot } from './snapshot.command.js';

/**
 * Runs the command line. It never rejects.
 *
 * @param crash Rejects with an error of the app's that nothing catches.
 */
export async function run(
  argv: string[],
  color: boolean,
  crash?: Promise<never>,
): Promise<Outcome> {
  const work = Promise.race([dispatch(argv, color), ...(crash ? [crash] : [])]);
  const { errors = [], ...outcome } = await work.catch(failure);
  return { ...outcome, errors: errors.map(visible) };
}

async function dispatch(argv: string[], color: boolean): Promise<Outcome> {
  const args = argumentsOf(argv);
  if (!args) return { code: 0, output: HELP };
  loadEnvFiles(args['env-file']);
  return runOn(await importModule(args.module, args.export), args, color);
}

export async function runOn(root: Type, args: Arguments, color: boolean): Promise<Outcome> {
  const app = await (args.boot ? bootApp : previewApp)(root, (config) => {
    applyPathOptions(args, config);
  });
  try {
    return args.command === 'routes' ? routes(app, args, color) : snapshot(app, args);
  } finally {
    await app.close?.();
  }
}
