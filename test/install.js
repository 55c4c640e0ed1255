// Installs test/package.json from its lock file, unless that is done: `npm run test:install`.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const read = (path) => readFileSync(here(path), 'utf8');

/** The part of a version that a `^` range keeps: '16' of 16.15.0, and '0.28' of 0.28.2. */
const releaseLine = (version) => /^(0\.)?\d+/.exec(version)[0];

/** The folders where a package nests its own copy of one of the root's, such as graphql. */
function secondCopies() {
  const inRoot = JSON.parse(read('../package-lock.json')).packages;
  const { devDependencies } = inRoot[''];
  const { packages } = JSON.parse(read('package-lock.json'));
  return Object.keys(packages).filter((folder) => {
    const name = folder.split('node_modules/').at(-1);
    if (!Object.hasOwn(devDependencies, name)) return false;
    const { version } = inRoot[`node_modules/${name}`];
    return releaseLine(version) === releaseLine(packages[folder].version);
  });
}

export default function install() {
  const copies = secondCopies();
  const wanted = [read('package-lock.json'), ...copies].join('\n');
  const stamp = 'node_modules/.installed';
  if (!existsSync(here(stamp)) || read(stamp) !== wanted) {
    console.error('Installing the packages of test/package.json');
    const args = ['ci', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'];
    const { status } = spawnSync('npm', args, { cwd: here('.'), stdio: ['ignore', 2, 2] });
    if (status !== 0) throw new Error('Could not install the packages of test/package.json');
    // Without its own copy, a package finds the root's.
    for (const folder of copies) rmSync(here(folder), { recursive: true, force: true });
    writeFileSync(here(stamp), wanted);
  }

  // The benchmarks use some of these packages too.
  const link = here('../bench/node_modules');
  if (!existsSync(link)) symlinkSync('../test/node_modules', link, 'junction');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) install();
