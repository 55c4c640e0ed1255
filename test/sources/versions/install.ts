import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const VERSIONS = fileURLToPath(new URL('.', import.meta.url));

export const requireFromVersions = createRequire(import.meta.url);

/** Installs this folder from its lock file, unless that is done. */
export async function installVersions(): Promise<void> {
  const stamp = join(VERSIONS, 'node_modules/.installed');
  const lock = readFileSync(join(VERSIONS, 'package-lock.json'), 'utf8') + process.version;
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return;
  // Without optimisation SQLite compiles in a fraction of the time.
  const env = { ...process.env, CFLAGS: '-O0', CXXFLAGS: '-O0' };
  const npm = (cwd: string, ...args: string[]) =>
    promisify(execFile)('npm', args, { cwd, env, maxBuffer: 2 ** 26 });
  await npm(VERSIONS, 'ci', '--ignore-scripts', '--no-audit');
  await npm(join(VERSIONS, 'node_modules/better-sqlite3'), 'run', 'build-release');
  writeFileSync(stamp, lock);
}
