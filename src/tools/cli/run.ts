import type { Type } from '@nestjs/common';
import { visible } from '../report/escape.js';
import {
  applyPathOptions,
  type Arguments,
  HELP,
  loadEnvFiles,
  parseArguments,
} from './arguments.js';
import { routes, snapshot } from './commands.js';
import { bootApp, importModule, previewApp } from './load-app.js';
import { describeFailure, type Outcome } from './outcome.js';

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
  const { errors = [], ...outcome } = await work.catch(describeFailure);
  return { ...outcome, errors: errors.map(visible) };
}

async function dispatch(argv: string[], color: boolean): Promise<Outcome> {
  const args = parseArguments(argv);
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
