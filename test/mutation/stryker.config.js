export default {
  testRunner: 'vitest',
  vitest: { configFile: 'test/mutation/vitest.config.js', related: false },
  mutate: [
    // Rules
    'src/rules/{builders,evaluate,rule,run-check,validate}.ts',
    'src/principal/{holds,role-map,values}.ts',
    // Plans
    'src/endpoints/{access,declaration,plan,plans,slots}.ts',
    // Guards
    'src/authentication/{authentication.guard,refusals,sign-in}.ts',
    'src/authorization/{authorization.guard,call-scene}.ts',
    // Token checks
    'src/authentication/jwt/{decode,jwt.authenticator,registered-claims,static-keys,token-cache,verifying-key}.ts',
    'src/authentication/revocation/revocation.ts',
  ],
  ignorePatterns: ['dist', 'reports', 'test/majors'],
  disableTypeChecks: false,
  // Long, since a mutant that times out counts as killed.
  timeoutMS: 40_000,
  concurrency: 2,
  incremental: true,
  reporters: ['clear-text', 'progress-append-only', 'html', 'json'],
  clearTextReporter: { reportTests: false, logTests: false },
  thresholds: { high: 95, low: 90, break: 90 },
};
