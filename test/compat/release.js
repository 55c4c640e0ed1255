// Sets up a released commit as an app that has the package installed.
import { execFileSync } from 'node:child_process';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { limits, typescript } from '../../scripts/jest-settings.cjs';
import { jest } from '../../scripts/jest.js';
import installTestPackages from '../install.js';

/** Each has a folder here, with an app and the data that the release stored for it. */
export const RELEASES = new Map([
  ['0.1', 'beffbc91cd08561a84e6655d746334ab66424d00'],
  ['0.2', 'bc61fce9dd89f1b664321a4d005f8a48160ecfe2'],
]);

export const root = fileURLToPath(new URL('../..', import.meta.url));

// Everything in `home` finds the test packages, and a folder up the root's, as a spec does.
installTestPackages();
const outer = realpathSync(mkdtempSync(join(tmpdir(), 'nestjs-authz-compat-')));
process.once('exit', () => rmSync(outer, { recursive: true, force: true }));
export const home = join(outer, 'test');
mkdirSync(home);
symlinkSync(join(root, 'node_modules'), join(outer, 'node_modules'), 'junction');
symlinkSync(join(root, 'test/node_modules'), join(home, 'node_modules'), 'junction');

export function run(cwd, command, ...args) {
  execFileSync(command, args, { cwd, stdio: 'inherit' });
}

/** Gives a new folder with the files of the release. */
export function checkOut(version) {
  const folder = mkdtempSync(join(home, `${version}-`));
  try {
    run(root, 'git', 'archive', `--output=${folder}.tar`, RELEASES.get(version));
  } catch (cause) {
    const fix = 'In a shallow clone, run git fetch --unshallow.';
    throw new Error(`The commit of ${version} is not in the history. ${fix}`, { cause });
  }
  run(folder, 'tar', '-xf', `${folder}.tar`);
  return folder;
}

/** Builds and packs the package in that folder, and gives the tarball's path. */
export function pack(folder) {
  const destination = mkdtempSync(join(home, 'packed-'));
  run(folder, 'npm', 'pack', '--loglevel=error', `--pack-destination=${destination}`);
  return join(destination, readdirSync(destination)[0]);
}

/** The release's examples and docs, and its folder here, with the tarball in place of its source. */
export function appOf(version, tarball) {
  const app = checkOut(version);
  const write = (path, json) => writeFileSync(join(app, path), JSON.stringify(json));

  // Left there empty, since the script that starts an example reads it.
  rmSync(join(app, 'src'), { recursive: true });
  mkdirSync(join(app, 'src'));
  write('package.json', { type: 'module' });
  const installed = join(app, 'node_modules/nestjs-authz');
  mkdirSync(installed, { recursive: true });
  run(installed, 'tar', '-xzf', tarball, '--strip-components=1');

  cpSync(join(root, 'test/compat', version), join(app, 'compat'), { recursive: true });
  writeFileSync(join(app, 'compat/exports.ts'), exportsOf(app));
  const { compilerOptions } = JSON.parse(readFileSync(join(app, 'tsconfig.json'), 'utf8'));
  write('tsconfig.json', {
    compilerOptions: { ...compilerOptions, paths: {} },
    include: ['examples', 'compat'],
  });
  return app;
}

/** A module that names every export in the release's API reports, since no sample uses them all. */
function exportsOf(app) {
  const reports = readdirSync(join(app, 'api')).filter((file) => file.endsWith('.api.md'));
  const lines = reports.flatMap((file) => {
    const entry = file.replace('.api.md', '');
    const from = entry === 'index' ? 'nestjs-authz' : `nestjs-authz/${entry}`;
    const report = readFileSync(join(app, 'api', file), 'utf8');
    return [...report.matchAll(/^export (?:abstract )?(\w+|\{ \w+ as) (\w+)/gm)].map(
      ([, kind, name]) =>
        `export ${/^(interface|type)$/.test(kind) ? 'type ' : ''}{ ${name} as ${entry}_${name} } from '${from}';`,
    );
  });
  return [...new Set(lines)].join('\n');
}

/** Checks the app's types against the package's, and writes its JavaScript to out/. */
export function compile(app) {
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  run(app, process.execPath, tsc, '--noEmit', 'false', '--outDir', 'out');
}

/** Runs the app's specs, and tells whether they passed. */
export function passes(app, args) {
  const config = {
    ...typescript,
    ...limits,
    testMatch: ['<rootDir>/{compat,examples,test/docs}/**/*.spec.ts'],
    modulePaths: [join(root, 'test/node_modules')],
    moduleNameMapper: {
      // Jest would give Nest's Fastify adapter the older copy that another package nests.
      '^path-to-regexp$': join(root, 'node_modules/path-to-regexp'),
      ...typescript.moduleNameMapper,
    },
  };
  // The release's links are left alone: some lead into its source.
  const samples = '--testNamePattern=^(?!.* links only to )';
  return jest([`--config=${JSON.stringify(config)}`, samples, ...args], { cwd: app });
}
