import { spawn, spawnSync } from 'node:child_process';
import { delimiter } from 'node:path';
import { ROOT } from '../docs/pages.js';
import { SECRET } from '../harness/tokens.js';

/** Without the checkout's commands, which `npm run` puts on the path. */
const ENV = {
  ...process.env,
  PATH: process.env
    .PATH!.split(delimiter)
    .filter((folder) => !folder.startsWith(ROOT))
    .join(delimiter),
  JWT_SECRET: SECRET,
  NO_COLOR: '1',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
  // So that npx fails on a command that the app lacks, and never fetches one.
  npm_config_yes: 'false',
};

/** Gives all that a command prints, and throws it on any other exit code. */
export function run(cwd: string, command: string, { env = {}, exitCode = 0 } = {}): string {
  const { status, stdout, stderr } = spawnSync(command, {
    cwd,
    env: { ...ENV, ...env },
    shell: true,
    encoding: 'utf8',
    timeout: 900_000,
  });
  if (status !== exitCode) throw new Error(`${command} exited with ${status}\n${stdout}${stderr}`);
  return stdout + stderr;
}

/** Starts an app with `node`, visits it, stops it, and gives all that it printed. */
export async function serve(
  cwd: string,
  args: string[],
  visit: (url: string) => Promise<void>,
): Promise<string> {
  const app = spawn(process.execPath, args, { cwd, env: ENV, timeout: 120_000 });
  const closed = new Promise((resolve) => app.once('close', resolve));
  let output = '';
  try {
    const url = await new Promise<string>((resolve, reject) => {
      void closed.then(() => reject(new Error(`The app stopped:\n${output}`)));
      for (const stream of [app.stdout, app.stderr]) {
        stream.on('data', (chunk) => {
          output += chunk;
          const found = /Listening at (\S+)\n/.exec(output);
          if (found) resolve(found[1]!);
        });
      }
    });
    await visit(url);
  } finally {
    app.kill();
    await closed;
  }
  return output;
}
