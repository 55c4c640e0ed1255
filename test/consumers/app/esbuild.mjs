// Bundles the output of tsc, since esbuild emits no decorator metadata.
import { build } from 'esbuild';
import optionalForNest from './optional-for-nest.cjs';

const skipOptional = (bundler) =>
  bundler.onResolve({ filter: /^[^.]/ }, ({ path, resolveDir }) =>
    optionalForNest(path, resolveDir) ? { external: true } : undefined,
  );

const esm = process.argv[2] === 'esm';
await build({
  entryPoints: ['out/src/main.js'],
  outfile: `${process.env.BUNDLE}/main.${esm ? 'mjs' : 'cjs'}`,
  bundle: true,
  keepNames: true,
  platform: 'node',
  format: esm ? 'esm' : 'cjs',
  banner: esm
    ? { js: `const require = (await import('node:module')).createRequire(import.meta.url);` }
    : {},
  plugins: [{ name: 'skip-optional', setup: skipOptional }],
});
