import type { ModulesContainer } from '@nestjs/core';
import { resourceRulesIn } from '../../core/rules/rule.js';
import { discoverResolvers } from '../../nest/resources/discover-resolvers.js';
import { resourcesOfPolicies } from '../report/policy-outlines.js';
import type { ReportSource } from '../report/source.js';
import { UsageError } from './outcome.js';

/**
 * With no app running, a policy is made with no arguments. Where that fails, a report would show
 * other rules than the app has, so there is none.
 */
export function requirePolicies(
  { plans, resources }: ReportSource,
  modules: ModulesContainer,
): void {
  const provided = discoverResolvers(modules);
  const needed = new Set([
    ...provided.filter(({ isPolicy }) => isPolicy).map(({ resource }) => resource),
    ...resourcesOfPolicies(resources).map(({ name }) => name),
  ]);
  for (const { resource, scoped } of provided) {
    if (!scoped || !needed.has(resource)) continue;
    try {
      new scoped.type();
    } catch (error) {
      throw new UsageError(
        `${scoped.type.name} cannot be made without its dependencies (${String(error)}), so the rules of '${resource}' cannot be read. Add --boot.`,
      );
    }
  }
  for (const { name, rule } of plans.all) {
    const lost = (rule ? resourceRulesIn(rule) : []).find(
      ({ kind, resource }) => kind === 'can' && !needed.has(resource),
    );
    if (!lost) continue;
    throw new UsageError(
      `${name}: no provider's class is the @Policy of '${lost.resource}'. If a factory gives it under another token, add --boot.`,
    );
  }
}
