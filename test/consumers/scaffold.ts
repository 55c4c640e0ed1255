import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../docs/pages.js';
import { README_APP } from '../docs/readme-app.js';
import { run } from './shell.js';

export type Major = 10 | 11 | 12;

/** Makes a repository of the working tree as it is, so that the checkout's dist/ is left alone. */
export function cloneWorkingTree(folder: string): void {
  const files = run(ROOT, 'git ls-files -z --cached --others --exclude-standard').split('\0');
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, file), join(folder, file));
  }
  const author = '-c user.name=test -c user.email=test@example.com -c commit.gpgsign=false';
  run(folder, `git init --quiet && git add --all && git ${author} commit --quiet -m Snapshot`);
}

/** Makes and installs an HTTP-only app, without nestjs-authz. Its module is the README's code. */
export function scaffold(folder: string, major: Major): void {
  const esm = major === 12;
  const write = (file: string, json: object) =>
    writeFileSync(join(folder, file), JSON.stringify(json));

  cpSync(join(ROOT, 'test/consumers/app'), folder, { recursive: true });
  writeFileSync(join(folder, 'src/app.module.ts'), README_APP.code);
  if (!esm) dropExtensions(folder);

  write('package.json', {
    private: true,
    type: esm ? 'module' : 'commonjs',
    dependencies: {
      '@nestjs/common': `^${major}`,
      '@nestjs/core': `^${major}`,
      '@nestjs/platform-express': `^${major}`,
      'reflect-metadata': '^0.2',
      rxjs: '^7',
    },
    devDependencies: {
      '@nestjs/cli': `^${major}`,
      '@nestjs/testing': `^${major}`,
      '@types/node': '^20',
      esbuild: '^0.28',
      typescript: esm ? '~6.0' : '^5',
      ...(esm && { '@rspack/core': '^1.7', 'webpack-node-externals': '^3' }),
      ...(!esm && {
        '@types/jest': '^29',
        '@types/supertest': '^6',
        jest: '^29',
        supertest: '^7',
        'ts-jest': '^29',
        'ts-loader': '^9',
      }),
    },
  });
  write('tsconfig.json', {
    compilerOptions: {
      target: esm ? 'ES2023' : 'ES2021',
      module: esm ? 'nodenext' : 'commonjs',
      moduleResolution: esm ? 'nodenext' : 'node10',
      types: esm ? ['node'] : ['node', 'jest'],
      strict: true,
      // As in Nest's starter: an app's exports must be able to name our types.
      declaration: true,
      esModuleInterop: true,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      // So that a type of a package that the app lacks is an error.
      skipLibCheck: false,
      rootDir: '.',
      outDir: 'dist',
    },
    include: esm ? ['src'] : ['src', 'test'],
  });
  if (esm)
    write('nest-cli.json', {
      compilerOptions: { builder: 'rspack', bundleDependencies: true },
    });
  run(folder, 'npm install');
}

/** A CommonJS app imports its own files without '.js', and its Jest and webpack expect that. */
function dropExtensions(folder: string): void {
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.ts')) continue;
    const file = join(folder, name);
    writeFileSync(file, readFileSync(file, 'utf8').replaceAll(".js';", "';"));
  }
}
