// Builds dist/esm and dist/cjs. Both are needed: stock Jest cannot require ESM, and Nest 12 is ESM only.
import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compile = (...flags) =>
  execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json', ...flags], {
    stdio: 'inherit',
  });

rmSync('dist', { recursive: true, force: true });
compile();
compile('--module', 'commonjs', '--moduleResolution', 'bundler', '--outDir', 'dist/cjs');
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

// tsc moves the require() of an `await import('peer')` into a callback, out of the `try` around it.
// Bundlers let a package be missing only where it is required directly in a `try`.
const DEFERRED =
  /await Promise\.resolve\(\)\.then\(\(\) => (__importStar\(require\('[^']+'\)\))\)/g;
for (const name of readdirSync('dist/cjs', { recursive: true })) {
  if (!name.endsWith('.js')) continue;
  const file = `dist/cjs/${name}`;
  writeFileSync(file, readFileSync(file, 'utf8').replace(DEFERRED, 'await $1'));
}

// npm does this on install, but not again when a linked checkout is rebuilt.
chmodSync('dist/esm/cli/bin.js', 0o755);
