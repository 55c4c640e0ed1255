#!/usr/bin/env node
import { run } from './run.js';

const { stdout, stderr, env } = process;
const write = stdout.write.bind(stdout);
// What the app prints while it loads must not end up in the report.
stdout.write = stderr.write.bind(stderr);
// A reader such as `head` may leave early.
stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});
// If the app ends the process, or awaits what never comes, nothing was checked.
const unfinished = (): void => {
  stderr.write('The app ended the process before the report was made.\n');
  process.exitCode = 2;
};
process.once('exit', unfinished);

// An async `forRoot` that validates the environment rejects before anyone awaits it.
const crash = new Promise<never>((_resolve, reject) => process.once('uncaughtException', reject));

const color = stdout.isTTY && !env.NO_COLOR && env.TERM !== 'dumb';
void run(process.argv.slice(2), color, crash).then(({ code, output = '', errors = [] }) => {
  process.off('exit', unfinished);
  // The app may hold the process open, so it must be ended, but only once a pipe has taken it all.
  write(output, () => {
    stderr.write(errors.map((line) => `${line}\n`).join(''), () => process.exit(code));
  });
});
