import { spawn } from 'node:child_process';
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { transformSync } from 'esbuild';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const require = createRequire(import.meta.url);

export const BUILDS = ['esm', 'cjs'] as const;
export type Build = (typeof BUILDS)[number];

export interface Ended {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** A folder in which today's src is installed in both builds, beside this run's Nest. */
export function install() {
  const home = mkdtempSync(join(tmpdir(), 'nestjs-authz-'));
  afterAll(() => rmSync(home, { recursive: true }));
  const [nest] = require.resolve('@nestjs/core').split(/(?<=node_modules)(?=.@nestjs)/);
  symlinkSync(nest!, join(home, 'node_modules'), 'junction');

  const folder = join(home, 'app');
  const write = (path: string, content: string | Buffer) => {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content);
  };
  const compile = (path: string, build: Build, source: string) => {
    const { code } = transformSync(source, {
      loader: 'ts',
      format: build,
      platform: 'node',
      target: 'node20',
      supported: { 'dynamic-import': build === 'esm' },
      tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
    });
    write(path, code);
  };

  const library = 'node_modules/nestjs-authz';
  write(`${library}/package.json`, readFileSync(join(ROOT, 'package.json')));
  write(`${library}/dist/cjs/package.json`, '{ "type": "commonjs" }');
  for (const name of readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.ts')) continue;
    const source = readFileSync(join(ROOT, 'src', name), 'utf8');
    for (const build of BUILDS)
      compile(`${library}/dist/${build}/${name.replace(/ts$/, 'js')}`, build, source);
  }

  const node = (args: string[], onStart?: (child: ReturnType<typeof spawn>) => void) =>
    new Promise<Ended>((resolve, reject) => {
      const child = spawn(process.execPath, ['--no-warnings', ...args], { cwd: folder });
      const ended = { stdout: '', stderr: '' };
      child.stdout.setEncoding('utf8').on('data', (text) => (ended.stdout += text));
      child.stderr.setEncoding('utf8').on('data', (text) => (ended.stderr += text));
      child.on('error', reject).on('close', (code) => resolve({ code, ...ended }));
      onStart?.(child);
    });
  return {
    write,
    compile,
    node,
    bin: (build: Build) => `${library}/dist/${build}/tools/cli/bin.js`,
  };
}
