// Runs the built package beside real libraries: `npm run test:neighbours -- [11|12] [--no-build] [names of specs]`.
// The libraries are installed outside the checkout, from the lock file in each folder, so that every
// one of them finds the same copy of Nest. Vitest runs the specs, since it leaves the loading of
// packages to Node: tracing hooks into that, and Jest cannot require Nest 12 from CommonJS.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import installTestPackages from '../install.js';

/** The second has the libraries that do not run on Nest 12. */
const FOLDERS = { 12: 'test/neighbours', 11: 'test/neighbours/nest-11' };
/** What the specs import, and the specs themselves. */
const SHARED = ['test/harness', 'test/mistakes', 'test/core/policies', 'test/neighbours'];
const SPEC = '.neighbour.ts';
const root = fileURLToPath(new URL('../..', import.meta.url));

function succeeds(cwd, command, ...args) {
  return spawnSync(command, args, { cwd, stdio: 'inherit' }).status === 0;
}

function install(major) {
  const source = join(root, FOLDERS[major]);
  const home = join(tmpdir(), 'nestjs-authz-neighbours', major);
  const stamp = join(home, 'node_modules/.installed');
  const lock = fs.readFileSync(join(source, 'package-lock.json'), 'utf8');
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === lock) return home;
  fs.mkdirSync(home, { recursive: true });
  for (const name of ['package.json', 'package-lock.json', '.npmrc'])
    fs.cpSync(join(source, name), join(home, name));
  if (
    !succeeds(home, 'npm', 'ci', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error')
  )
    throw new Error(`Could not install the neighbours of Nest ${major}`);
  fs.writeFileSync(stamp, lock);
  return home;
}

/** A block of the docs that opens with `ts neighbour:name` becomes recipes/name.ts, for a spec to import. */
function writeRecipes(folder) {
  fs.mkdirSync(folder);
  const docs = join(root, 'docs');
  const pages = fs.readdirSync(docs, { recursive: true }).filter((name) => name.endsWith('.md'));
  const specs = Object.values(FOLDERS).flatMap((one) => specsIn(one));
  const imports = specs.map((spec) => fs.readFileSync(join(root, spec), 'utf8')).join();
  for (const page of pages) {
    const text = fs.readFileSync(join(docs, page), 'utf8');
    for (const [, name, code] of text.matchAll(/^```ts neighbour:(\S+)\n([\s\S]*?)^```$/gm)) {
      if (!imports.includes(`/recipes/${name}.js'`))
        throw new Error(`No spec imports the recipe '${name}' of docs/${page}`);
      fs.writeFileSync(join(folder, `${name}.ts`), code);
    }
  }
}

function specsIn(folder) {
  const names = fs.readdirSync(join(root, folder)).filter((name) => name.endsWith(SPEC));
  return names.map((name) => `${folder}/${name}`);
}

function passes(major, wanted) {
  const specs = specsIn(FOLDERS[major]).filter(
    (spec) => wanted.length === 0 || wanted.some((part) => spec.includes(part)),
  );
  if (specs.length === 0) return undefined;
  const copy = fs.mkdtempSync(join(install(major), 'run-'));
  try {
    for (const path of ['dist', 'package.json'])
      fs.cpSync(join(root, path), join(copy, 'node_modules/nestjs-authz', path), {
        recursive: true,
      });
    for (const path of SHARED) fs.cpSync(join(root, path), join(copy, path), { recursive: true });
    writeRecipes(join(copy, 'test/neighbours/recipes'));
    const { compilerOptions } = JSON.parse(fs.readFileSync(join(root, 'tsconfig.json'), 'utf8'));
    fs.writeFileSync(
      join(copy, 'tsconfig.json'),
      JSON.stringify({
        compilerOptions: { ...compilerOptions, paths: {}, typeRoots: undefined },
        files: specs,
      }),
    );
    const run = (tool, ...args) => succeeds(copy, process.execPath, join(root, tool), ...args);
    const config = join(root, 'test/neighbours/vitest.config.js');
    const behaves = run(
      'test/node_modules/vitest/vitest.mjs',
      'run',
      '--configLoader=native',
      `--config=${config}`,
      ...specs,
    );
    return run('node_modules/typescript/bin/tsc') && behaves;
  } finally {
    fs.rmSync(copy, { recursive: true, force: true });
  }
}

installTestPackages();
const args = process.argv.slice(2);
const majors = args[0] in FOLDERS ? [args.shift()] : Object.keys(FOLDERS);
if (!args.includes('--no-build') && !succeeds(root, 'npm', 'run', 'build')) process.exit(1);
const wanted = args.filter((arg) => arg !== '--no-build');
const results = majors.map((major) => passes(major, wanted));
if (results.every((result) => result === undefined)) throw new Error('No spec has such a name');
process.exitCode = results.includes(false) ? 1 : 0;
