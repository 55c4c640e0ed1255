// Runs the checkout's own specs on older Nest majors: `npm run test:majors -- [10|11] [spec paths]`.
// Each major is installed outside the checkout from the lock file beside this script. Packages that
// do not depend on the major come from the checkout.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { limits, sharedModules, sources, typescript } from '../../scripts/jest-settings.cjs';
import { jest } from '../../scripts/jest.js';
import installTestPackages from '../install.js';

const MAJORS = ['10', '11'];
/** Every other spec in test/ is run, in a new folder too. */
const LEFT_OUT = [
  // These install packages of their own.
  'compat/',
  'consumers/',
  'neighbours/',
  // These compile against the types of the checkout's Nest.
  'docs/',
  'types/',
  // These check the checkout itself.
  'repository/',
  // These are slow, and test the ORMs and an example, which do not depend on Nest's major.
  'sources/',
  'services/(orm|mongoose|prisma|moved-keys|transactions)',
  // These start processes, which find only the checkout's Nest or take minutes.
  'services/revocation.spec.ts',
  'transports/small-heap.spec.ts',
];
const root = fileURLToPath(new URL('../..', import.meta.url));
const installs = join(tmpdir(), 'nestjs-authz-majors');

/** Runs from several checkouts share an install, so it appears whole and is never changed. */
function install(major) {
  const source = join(root, 'test/majors', major);
  const lock = readFileSync(join(source, 'package-lock.json'));
  const home = join(installs, `${major}-${createHash('sha1').update(lock).digest('hex')}`);
  if (existsSync(home)) return home;
  mkdirSync(installs, { recursive: true });
  const draft = mkdtempSync(join(installs, 'installing-'));
  try {
    cpSync(source, draft, { recursive: true });
    const { status } = spawnSync('npm', ['ci', '--ignore-scripts', '--loglevel=error'], {
      cwd: draft,
      stdio: 'inherit',
    });
    if (status !== 0) throw new Error(`Could not install Nest ${major}`);
    renameSync(draft, home);
  } catch (error) {
    // Unless another run was first.
    if (!existsSync(home)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return home;
}

function passes(major, args) {
  const copy = mkdtempSync(join(install(major), 'run-'));
  try {
    for (const path of ['src', 'test', 'examples', 'package.json', 'tsconfig.json']) {
      const filter = (file) => !/[/\\](node_modules|generated)$/.test(file);
      cpSync(join(root, path), join(copy, path), { recursive: true, filter });
    }
    const config = {
      ...typescript,
      ...limits,
      ...sharedModules,
      displayName: `Nest ${major}`,
      testMatch: ['<rootDir>/test/**/*.spec.ts'],
      testPathIgnorePatterns: LEFT_OUT.map((path) => `<rootDir>/test/${path}`),
      modulePaths: [join(root, 'node_modules'), join(root, 'test/node_modules')],
      moduleNameMapper: { ...sources, ...typescript.moduleNameMapper },
    };
    const env = { ...process.env, NEST_MAJOR: major };
    return jest([`--config=${JSON.stringify(config)}`, ...args], { cwd: copy, env });
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

installTestPackages();
const args = process.argv.slice(2);
const majors = MAJORS.includes(args[0]) ? [args.shift()] : MAJORS;
const failed = majors.filter((major) => !passes(major, args));
process.exitCode = failed.length > 0 ? 1 : 0;
