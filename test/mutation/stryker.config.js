/** The starts of the paths of the specs to run. They need no database, no other process and no mocked module. */
const SPECS = [
  'core',
  'identity/authenticators/(existing-tokens|token-findings|jwt/(jwks|jwt|key-))',
  'identity/(identify|impersonation|protected-resource|tokens)',
  'nest',
  'tools/cli/(policies|widening)',
  'tools/diagnostics/(declarations|fields-open|ids|strict)',
  'tools/report/(access-report|policies)',
  'tools/swagger/policies',
  'tools/testing',
  'transports/(?!graphql/yoga|small-heap)',
];

export default {
  plugins: ['./test/mutation/runner.js'],
  testRunner: 'specs',
  specs: `^test/(${SPECS.join('|')})`,
  mutate: [
    // Rules
    'src/core/rules/*.ts',
    'src/core/principal/grants.ts',
    // Policies, lists and fields
    'src/core/policies/*.ts',
    'src/core/fields/*.ts',
    // Plans
    'src/nest/decorators/declaration.ts',
    'src/nest/plans/{access,plan,plan-data,plans,named-resources}.ts',
    // Guards
    'src/identity/sign-in.ts',
    'src/nest/pipeline/*.ts',
    'src/nest/services/{authz.service,middleware}.ts',
    // Token checks
    'src/identity/authenticators/jwt/{jwt.authenticator,static-keys,verifying-key}.ts',
    'src/identity/tokens/{decode,registered-claims,revocation,token-cache}.ts',
  ],
  ignorePatterns: ['bench', 'dist', 'reports', 'test/majors', 'test/neighbours'],
  disableTypeChecks: false,
  // The runner finds a hang itself. This is for a loop that never yields, and is long, since a
  // mutant that times out counts as killed.
  timeoutMS: 45_000,
  timeoutFactor: 0,
  dryRunTimeoutMinutes: 30,
  concurrency: 2,
  testRunnerNodeArgs: ['--max-semi-space-size=64'],
  reporters: ['clear-text', 'progress-append-only', 'html', 'json'],
  clearTextReporter: { reportTests: false, logTests: false, reportMutants: false },
  thresholds: { high: 95, low: 90, break: 90 },
};
