// Stryker runs the Jest specs under Vitest, which loads Nest once. Jest would load it for every file and mutant.
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const compilerOptions = {
  target: 'ES2023',
  module: 'ESNext',
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

export default {
  root: path('../..'),
  oxc: false,
  esbuild: false,
  plugins: [
    {
      name: 'decorator metadata',
      transform: (code, fileName) =>
        fileName.endsWith('.ts')
          ? ts.transpileModule(code, { fileName, compilerOptions }).outputText
          : undefined,
    },
  ],
  resolve: {
    alias: [
      { find: /^nestjs-authz$/, replacement: path('../../src/index.ts') },
      { find: /^nestjs-authz\/(.*)$/, replacement: path('../../src/$1/index.ts') },
      { find: '@jest/globals', replacement: path('jest-globals.js') },
    ],
  },
  test: {
    globals: true,
    isolate: false,
    testTimeout: 30_000,
    include: [
      'test/e2e/{answers,authz-service,decisions,declarations,impersonation,jwt,module,principal,relations,tenants}.spec.ts',
      'test/e2e/{jwks,presets,revocation}.spec.ts',
      'test/e2e/transports/{custom,graphql,sign-in}.spec.ts',
    ],
  },
};
