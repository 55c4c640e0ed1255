// Builds dist/esm and dist/cjs. Both are needed: stock Jest cannot require ESM, and Nest 12 is ESM only.
// The JavaScript is joined into a few files, since Node takes far longer to find and link a file than to run it.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build } from 'rolldown';

const { exports, bin } = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = [
  ...Object.values(exports).flatMap((one) => one.import ?? []),
  ...Object.values(bin),
];
const names = entries.map((path) => path.replace(/^\.\/dist\/esm\/|\.js$/g, ''));

rmSync('dist', { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], { stdio: 'inherit' });

// In the source, `Call` gets its `context` from a `declare module`, so that core/ needs no Nest. Tools
// that read types, such as the API report's, do not follow that, so the published `Call` has the field itself.
const CALL_TYPES = 'dist/src/core/call.d.ts';
const callTypes = readFileSync(CALL_TYPES, 'utf8').replace(
  'export interface Call {',
  '$&\n    readonly context: ExecutionContext;',
);
writeFileSync(CALL_TYPES, `import type { ExecutionContext } from '@nestjs/common';\n${callTypes}`);
writeFileSync('dist/src/identity/call-context.d.ts', 'export {};\n');

// `await import('peer')` becomes a require() in a callback, out of the `try` around it.
// Bundlers let a package be missing only where it is required directly in a `try`.
const DEFERRED = /await Promise\.resolve\(\)\.then\(\(\) => (.*require\("@[^"]+"\)[^)]*\))\)/g;

/** What only some apps load. All else goes into core.js. */
const ON_DEMAND =
  /[/\\]dist.src.(tools.(cli|swagger|testing)|sources|identity.presets|transports.mcp)[/\\]|internals.cli-imports/;

for (const format of ['esm', 'cjs']) {
  await build({
    input: Object.fromEntries(names.map((name) => [name, `dist/src/${name}.js`])),
    external: /^(?!dist\/|\.|\/|[A-Z]:)/,
    platform: 'node',
    tsconfig: false,
    output: {
      format,
      dir: `dist/${format}`,
      chunkFileNames: '[name].js',
      codeSplitting: { groups: [{ name: 'core', test: (path) => !ON_DEMAND.test(path) }] },
      // The names of classes show in errors, and in Nest's log.
      keepNames: true,
      esModule: true,
      dynamicImportInCjs: false,
    },
    plugins: [{ name: 'peers', renderChunk: (code) => code.replace(DEFERRED, 'await $1') }],
  });
  cpSync('dist/src', `dist/${format}`, {
    recursive: true,
    filter: (path) => !path.endsWith('.js'),
  });
}
rmSync('dist/src', { recursive: true });
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

// npm does this on install, but not again when a linked checkout is rebuilt.
chmodSync('dist/esm/tools/cli/bin.js', 0o755);
