import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';

/** Runs TypeScript as ES modules. */
export const typescript = {
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': fileURLToPath(new URL('test/harness/transformer.cjs', import.meta.url)) },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
};

/** Where `src/` has each export of the package. */
export const sources = {
  '^nestjs-authz$': '<rootDir>/src/index.ts',
  '^nestjs-authz/(swagger|testing)$': '<rootDir>/src/tools/$1/index.ts',
  '^nestjs-authz/presets$': '<rootDir>/src/identity/presets/index.ts',
  '^nestjs-authz/(.*)$': '<rootDir>/src/sources/$1/index.ts',
};

export const limits = {
  testTimeout: 30_000,
  maxWorkers: Math.min(availableParallelism(), 4),
  // Node never frees the ES modules of a finished spec, so a worker is replaced once it has grown.
  workerIdleMemoryLimit: '1GB',
  // Jest replaces a worker after its last spec too. On a busy machine that takes longer than the
  // default of half a second, and is reported as a leak. An open server or socket still is.
  workerGracefulExitTimeout: 5_000,
};

const project = (displayName, specs, more) => ({
  ...typescript,
  displayName,
  testMatch: [`<rootDir>/${specs}`],
  moduleNameMapper: {
    ...sources,
    // Jest would give Nest's Fastify adapter the older copy that another package nests.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    ...typescript.moduleNameMapper,
  },
  modulePathIgnorePatterns: ['<rootDir>/dist', '<rootDir>/.stryker-tmp'],
  ...more,
});

export default {
  ...limits,
  projects: [
    project('default', '{test,examples}/**/*.spec.ts', {
      testPathIgnorePatterns: [
        '/node_modules/',
        '<rootDir>/test/(compat|consumers|neighbours|services)/',
      ],
    }),
    project('services', 'test/services/**/*.spec.ts'),
    project('consumers', 'test/consumers/*.spec.ts'),
  ],
};
