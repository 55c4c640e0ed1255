import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

function filesIn(folder: string): string[] {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    if (/^(\..*|node_modules|dist|generated|reports)$/.test(entry.name)) return [];
    const path = join(folder, entry.name);
    return entry.isDirectory() ? filesIn(path) : [path];
  });
}

const files = filesIn('.');

it('gives every spec to a command', () => {
  const jest = [join(ROOT, 'node_modules/jest/bin/jest.js'), '--listTests', '--json'];
  const listed: string[] = JSON.parse(
    execFileSync(process.execPath, jest, { cwd: ROOT, encoding: 'utf8' }),
  );
  const inProjects = listed.map((path) => relative(ROOT, path));
  const hasOwnRunner = [
    /^test\/compat\/\d+\.\d+\/.*\.spec\.ts$/,
    /^test\/consumers\/app\/test\/[^/]*\.e2e-spec\.ts$/,
    /^test\/neighbours\/(nest-11\/)?[^/]*\.neighbour\.ts$/,
  ];
  const specs = files.filter((file) => /[.-](spec|test|neighbour)\.[cm]?[jt]sx?$/.test(file));
  const forJest = specs.filter((file) => !hasOwnRunner.some((pattern) => pattern.test(file)));
  expect(inProjects.sort()).toEqual(forJest.sort());
});

it('keeps the root to 50 dev dependencies, since every git install fetches them', () => {
  const { devDependencies } = JSON.parse(read('package.json'));
  expect(Object.keys(devDependencies).length).toBeLessThanOrEqual(50);
});

it('installs no second copy of what a process must have once', () => {
  const once =
    /node_modules\/(@nestjs\/(common|core|graphql|microservices|websockets)|graphql|rxjs|reflect-metadata)$/;
  const folders = Object.keys(JSON.parse(read('test/package-lock.json')).packages);
  const installed = folders.filter((folder) => existsSync(join(ROOT, 'test', folder)));
  expect(installed.length).toBeGreaterThan(0);
  expect(installed.filter((folder) => once.test(folder))).toEqual([]);
});

it('names no registry in a lock file', () => {
  const locks = files.filter((file) => file.endsWith('package-lock.json'));
  expect(locks).toContain('test/package-lock.json');
  expect(locks.filter((file) => /"resolved": "http/.test(read(file)))).toEqual([]);
});
