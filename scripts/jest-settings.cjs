// What every run of Jest has in common: those of jest.config.ts, test/compat and test/majors.
// It is CommonJS, since the loader of jest.config.ts can import no ES module.
const { availableParallelism } = require('node:os');
const { join } = require('node:path');

const inRoot = (path) => join(__dirname, '..', path);

/** Runs TypeScript as ES modules. */
exports.typescript = {
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': inRoot('test/harness/transformer.cjs') },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
};

/** Loads Nest once for each worker, and not for each spec. `ISOLATE=1` turns that off. */
exports.sharedModules = {
  testEnvironment: process.env.ISOLATE ? 'node' : inRoot('test/harness/shared-environment.cjs'),
  runtime: inRoot('test/harness/shared-runtime.cjs'),
};

/** Where `src/` has each export of the package. */
exports.sources = {
  '^nestjs-authz$': '<rootDir>/src/index.ts',
  '^nestjs-authz/(swagger|testing)$': '<rootDir>/src/tools/$1/index.ts',
  '^nestjs-authz/presets$': '<rootDir>/src/identity/presets/index.ts',
  '^nestjs-authz/(.*)$': '<rootDir>/src/sources/$1/index.ts',
};

exports.limits = {
  testTimeout: 30_000,
  maxWorkers: Math.min(availableParallelism(), 4),
  // Node never frees the ES modules of a finished spec, so a worker is replaced once it has grown.
  workerIdleMemoryLimit: '1500MB',
  // Jest replaces a worker after its last spec too. On a busy machine that takes longer than the
  // default of half a second, and is reported as a leak. An open server or socket still is.
  workerGracefulExitTimeout: 5_000,
};
