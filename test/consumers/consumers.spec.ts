// Installs the package as the README says, into apps outside the checkout. It needs the registry.
// One app: npm run test:consumers -- -t 'Nest 11'
import { jest } from '@jest/globals';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { read, ROOT } from '../docs/pages.js';
import { expectGuarded } from '../docs/readme-app.js';
import { cloneWorkingTree, type Major, scaffold } from './scaffold.js';
import { run, serve } from './shell.js';

jest.setTimeout(1_800_000);

const NOT_FOR_HTTP =
  /graphql|apollo|mercurius|socket|\/ws$|microservices|grpc|passport|typeorm|drizzle|prisma|kysely|swagger/;

const home = mkdtempSync(join(tmpdir(), 'nestjs-authz-consumers-'));
const cleanUp = () => rmSync(home, { recursive: true, force: true });
afterAll(cleanUp);

// Not in beforeAll: after a failure there, Jest would still install every app.
try {
  const clone = join(home, 'nestjs-authz');
  cloneWorkingTree(clone);
  symlinkSync(join(ROOT, 'node_modules'), join(clone, 'node_modules'));
  run(clone, 'npm pack');
} catch (error) {
  cleanUp();
  throw error;
}

/** The README's line for that source, with this test's path and the app's major. */
function installLine(source: 'git+file:' | '.tgz', major: Major): string {
  const lines = read('README.md').match(/^npm install .*/gm)!;
  return lines
    .find((line) => line.includes(source))!
    .replace('/path/to', home)
    .replace('@nestjs/jwt@12', `@nestjs/jwt@${major}`);
}

describe.each([12, 11, 10] as const)('an app on Nest %i', (major) => {
  const esm = major === 12;
  let app: string;

  /** A folder with no node_modules above it: a bundle there has only what it holds. */
  function bundleFolder(name: string): string {
    const folder = join(home, `${name}-${major}`);
    mkdirSync(folder);
    return folder;
  }

  beforeAll(() => {
    app = join(home, `app-${major}`);
    scaffold(app, major);
    run(app, installLine('.tgz', major));
    run(app, 'npx tsc --outDir out');
  });

  it('serves guarded routes, and loads only its Nest peers', async () => {
    const output = await serve(app, ['--import=./trace.mjs', 'out/src/main.js'], expectGuarded);
    const asked = new Set(output.match(/(?<=nestjs-authz asks for )(@[^/]+\/)?[^/\n]+/g));
    // Nest's own peers, which every app has.
    for (const name of ['rxjs', 'reflect-metadata']) asked.delete(name);
    // Tried at start-up, as Nest's core tries them. The next test shows that they are not there to load.
    for (const name of ['@nestjs/microservices', '@nestjs/websockets']) asked.delete(name);
    expect([...asked].sort()).toEqual(['@nestjs/common', '@nestjs/core', '@nestjs/jwt']);
  });

  it('has installed nothing for other transports, passport or an ORM', () => {
    const { packages } = JSON.parse(readFileSync(join(app, 'package-lock.json'), 'utf8'));
    expect(packages['node_modules/nestjs-authz'].dependencies).toBeUndefined();
    expect(Object.keys(packages).filter((path) => NOT_FOR_HTTP.test(path))).toEqual([]);
  });

  it('lists its routes with the command, which fails on the forgotten one', () => {
    const output = run(app, 'npx nestjs-authz routes out/src/app.module.js', { exitCode: 1 });
    expect(output).toMatch(/POST +\/posts .*posts:create/);
    expect(output).toMatch(/PATCH +\/posts\/:id .*update post/);
    expect(output).toContain('on PostsController.drafts');
  });

  it('signs callers in with nestjs-authz/testing', () => {
    expect(run(app, 'node out/src/try-testing.js')).toBe('401 403 201\n');
  });

  it('serves guarded routes from an esbuild bundle', async () => {
    const BUNDLE = bundleFolder('esbuild');
    expect(run(app, `node esbuild.mjs ${esm ? 'esm' : 'cjs'}`, { env: { BUNDLE } })).toBe('');
    await serve(BUNDLE, [esm ? 'main.mjs' : 'main.cjs'], expectGuarded);
  });

  if (esm) {
    // Nest's command refuses webpack for an ESM app, and names rspack in its place.
    it('serves guarded routes from an rspack bundle that holds its dependencies', async () => {
      const bundle = bundleFolder('rspack');
      run(app, `npx nest build && cp -R package.json dist ${bundle}`);
      await serve(bundle, ['dist/main.js'], expectGuarded);
    });
  } else {
    it('passes a stock Jest e2e test', () => {
      expect(run(app, 'npx jest --config test/jest-e2e.json')).toMatch(/Tests: +\d+ passed/);
    });

    it('serves guarded routes from nest build --webpack', async () => {
      run(app, 'npx nest build --webpack');
      await serve(app, ['dist/main.js'], expectGuarded);
    });

    it('serves guarded routes from a webpack bundle that holds its dependencies', async () => {
      const BUNDLE = bundleFolder('webpack');
      run(app, 'npx nest build --webpack --webpackPath webpack.all.cjs', {
        env: { BUNDLE },
      });
      await serve(BUNDLE, ['main.cjs'], expectGuarded);
    });
  }
});

// Once only: npm installs all our development dependencies to build a git dependency, which takes
// minutes. The files are those of the tarball, so what the apps above show holds for it too.
it('installs from a git URL, with the same files as from the tarball', async () => {
  const app = join(home, 'app-git');
  scaffold(app, 12);
  run(app, installLine('git+file:', 12));
  run(home, 'tar -xzf nestjs-authz/*.tgz && diff -r package app-git/node_modules/nestjs-authz');
  run(app, 'npx tsc --outDir out');
  await serve(app, ['out/src/main.js'], expectGuarded);
});
