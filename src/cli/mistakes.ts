import type { LoadedApp } from './load-app.js';

/**
 * The mistakes that would stop start-up and show with no provider running. Secrets and keys are
 * left out, so that the command needs none.
 */
export function mistakesIn({ source, hasOptions }: LoadedApp): string[] {
  const { plans, authenticators, optionProblems } = source;
  const inEndpoints = plans.all.flatMap(({ name, problems, authenticators: names = [] }) =>
    [...problems, ...(hasOptions ? authenticators.nameProblems(names) : [])].map(
      (problem) => `${name}: ${problem}`,
    ),
  );
  return [...new Set([...optionProblems, ...plans.overrideProblems, ...inEndpoints])];
}
