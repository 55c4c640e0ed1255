/** @jest-config-loader esbuild-register */
import type { Config } from 'jest';
import { limits, sharedModules, sources, typescript } from './scripts/jest-settings.cjs';

/** The specs of `npm run test:extended`. Any spec that is named nowhere here is run by `npm test`. */
const EXTENDED = [
  // These start PGlite, the compiler or other processes.
  'examples/workspace/*',
  'test/mistakes/start-up/on-sources',
  'test/mistakes/answers/typeorm',
  'test/{docs,repository,sources,tools/cli,types}/**/*',
  'test/transports/small-heap',
  // It waits half a minute for credentials to expire.
  'test/transports/access-ends',
  // These need a package of test/package.json.
  'test/core/fields/{answers,changes,nest-features}',
  'test/identity/authenticators/{better-auth,jwt/oidc-provider,passport/*,sessions,token-findings}',
  'test/identity/{impersonation/*,presets/providers}',
  'test/mistakes/answers/shapes',
  'test/tools/{diagnostics/listeners,diagnostics/shared-cache,swagger/*}',
  'test/transports/graphql/{graphql-federation,graphql-long-lists,graphql-serves,yoga}',
  'test/transports/{sign-in,websocket/websocket-servers}',
].map((pattern) => `${pattern}.spec.ts`);

const SERVICES = 'test/services/**/*.spec.ts';
const CONSUMERS = 'test/consumers/*.spec.ts';
/** test/compat/run.js runs these, in a checkout of a release. */
const COMPAT = 'test/compat/*/**/*.spec.ts';

const only = (...patterns: string[]) => patterns.map((pattern) => `<rootDir>/${pattern}`);
// Jest does not fill in <rootDir> after a `!`.
const except = (...patterns: string[]) => patterns.map((pattern) => `!**/${pattern}`);

const common = {
  ...typescript,
  ...sharedModules,
  moduleNameMapper: {
    ...sources,
    // The copy that Fastify's middleware plugin nests is an ES module, which Jest cannot require.
    '^path-to-regexp$': '<rootDir>/node_modules/path-to-regexp',
    ...typescript.moduleNameMapper,
  },
  modulePathIgnorePatterns: ['<rootDir>/dist', '<rootDir>/.stryker-tmp'],
};

const withTestPackages = {
  ...common,
  globalSetup: '<rootDir>/test/install.js',
  // Nest and the ORMs look for drivers and brokers from the root's node_modules.
  modulePaths: ['<rootDir>/test/node_modules'],
};

export default {
  ...limits,
  projects: [
    {
      ...common,
      displayName: 'default',
      resolver: '<rootDir>/test/harness/root-resolver.cjs',
      testMatch: [
        ...only('{test,examples}/**/*.spec.ts'),
        ...except(...EXTENDED, SERVICES, CONSUMERS, COMPAT),
      ],
    },
    {
      ...withTestPackages,
      displayName: 'extended',
      testMatch: only(...EXTENDED),
    },
    { ...withTestPackages, displayName: 'services', testMatch: only(SERVICES) },
    { ...common, displayName: 'consumers', testMatch: only(CONSUMERS) },
  ],
} satisfies Config;
