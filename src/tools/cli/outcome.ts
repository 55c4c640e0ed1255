import { debuglog, inspect } from 'node:util';

/** How a command ends: 0 when all is well, 1 with a fault in the app, 2 when it could not look. */
export interface Outcome {
  readonly code: 0 | 1 | 2;
  readonly output?: string;
  readonly errors?: readonly string[];
}

/** The command was given something that it cannot work with. It exits 2. */
export class UsageError extends Error {}

/** What an error means for the command. One that is not ours is most likely the app's, as it loads. */
export function describeFailure(error: unknown): Outcome {
  if (error instanceof UsageError) return { code: 2, errors: [error.message] };
  const { name, problems, stack } = Object(error) as Partial<Error> & { problems?: string[] };
  // By name: it may be the class of the other build.
  if (name === 'AuthzConfigurationError') return { code: 1, errors: problems };
  debuglog('nestjs-authz')('%s', inspect(error));
  const ownLine = stack
    ?.split('\n')
    .find((line) => /^\s+at .*:\d+/.test(line) && !/node_modules|node:/.test(line));
  return {
    code: 2,
    errors: [
      ...`The app could not be loaded. ${String(error)}`.split('\n'),
      ...(ownLine ? [ownLine] : []),
      'If it needs environment variables, name their file with --env-file. NODE_DEBUG=nestjs-authz shows the whole error.',
    ],
  };
}
