import { formatRefusal } from '../../core/errors/findings.js';
import { findingsOf } from '../diagnostics/findings-of.js';
import { cachedListProblems } from '../diagnostics/shared-cache.js';
import type { LoadedApp } from './load-app.js';

// With --boot, a policy's mistake has stopped the app before this is reached.
const NO_ARGUMENTS =
  'The policies were made with no arguments. If their rules need what is injected, add --boot.';

/**
 * The mistakes that would stop start-up and show with no provider running. Secrets and keys are
 * left out, so that the command needs none.
 */
export function mistakesIn({ source, hasOptions }: LoadedApp): string[] {
  const { plans, authenticators, resources, findings, optionProblems } = source;
  const inEndpoints = plans.all.flatMap(({ name, problems, authenticators: names = [] }) =>
    [...problems, ...(hasOptions ? authenticators.nameProblems(names) : [])].map(
      (problem) => `${name}: ${problem}`,
    ),
  );
  return [
    ...new Set([
      ...optionProblems,
      ...plans.overrideProblems,
      ...resources.policyProblems,
      ...(resources.policyProblems.length > 0 ? [NO_ARGUMENTS] : []),
      ...inEndpoints,
      ...cachedListProblems(source),
      ...(findings.isStrict ? findingsOf(source).map(formatRefusal) : []),
    ]),
  ];
}
