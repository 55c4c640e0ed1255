import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { formatFinding, formatRefusal } from '../../core/errors/findings.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { sourceProblems } from '../../core/policies/source-problems.js';
import { resourceRulesIn } from '../../core/rules/rule.js';
import { isUnguarded, type Plan, undeclaredMessage } from '../../nest/plans/plan.js';
import { routesInWords } from '../report/endpoints.js';
import type { ReportSource } from '../report/source.js';
import { findUncheckedKeys } from './fields-open.js';
import { collectFindings } from './finders.js';
import { cachedListProblems } from './shared-cache.js';

interface Audit {
  /** They stop start-up. */
  readonly problems: string[];
  /** The app starts, and these endpoints serve no one. */
  readonly errors: string[];
  readonly warnings: string[];
}

/** Checks every endpoint against the authenticators and the resolvers that the app really has. */
export async function audit(source: ReportSource, providers: readonly unknown[]): Promise<Audit> {
  const { plans, authenticators, resources, findings, config } = source;
  const { undeclared } = source.options;
  const result: Audit = { problems: [...plans.overrideProblems], errors: [], warnings: [] };
  const { problems, errors, warnings } = result;
  for (const authenticator of authenticators.all)
    problems.push(...((await authenticator.validate?.(providers)) ?? []));
  const types = await inspectAll(resources, result);

  const { all } = plans;
  for (const plan of all) {
    const own = plan.problems.concat(
      plan.authenticators ? authenticators.nameProblems(plan.authenticators) : [],
      resourceProblems(plan, resources, types),
    );
    if (own.length > 0) for (const one of new Set(own)) problems.push(`${plan.name}: ${one}`);
    if (isUnguarded(plan) && plan.uses[0]) {
      warnings.push(
        `${plan.name}: @${plan.uses[0].decorator}() is always undefined here, since credentials are not read. Use @OptionalAuth() to read them.`,
      );
    }
    if (plan.declared) continue;
    const line = `${routesInWords(plan, config)}: ${undeclaredMessage(plan)}`;
    if (undeclared === 'authenticated')
      warnings.push(`${line} Until then, any signed-in caller may.`);
    else (undeclared === 'refuse-to-start' ? problems : errors).push(line);
  }

  const stranded = all.find(
    ({ mode, authenticators: names }) =>
      (mode === 'authenticated' || mode === 'optional') && !names,
  );
  if (stranded && authenticators.select(undefined).length === 0) {
    problems.push(
      `${stranded.name}: no one can sign in. Set options.jwt, or add a default authenticator to options.authenticators.`,
    );
  }
  problems.push(...cachedListProblems(source));

  collectFindings(source);
  for (const finding of findUncheckedKeys(resources, (name) => types.get(name)?.source?.fields([])))
    findings.add(finding);
  const found = findings.takeUnlogged();
  if (findings.isStrict) problems.push(...found.map(formatRefusal));
  else warnings.push(...found.map(formatFinding));
  return result;
}

/** A request-scoped resolver is made once for a blank request, since its relations are instance fields. */
async function inspectAll(
  resources: ResourceRegistry,
  { problems, warnings }: Audit,
): Promise<Map<string, ResourceType>> {
  const types = new Map<string, ResourceType>();
  for (const name of resources.rediscover()) {
    let type: ResourceType | undefined;
    try {
      type = await resources.inspect(name);
      problems.push(...(type.policy ? sourceProblems(type, resources) : type.problems));
      types.set(name, type);
    } catch (error) {
      if (error instanceof AuthzConfigurationError) {
        problems.push(...error.problems);
        continue;
      }
      warnings.push(
        type
          ? `The source of '${name}' failed at start-up (${String(error)}), so a mistake in its policy shows only when it is used.`
          : `A resolver of '${name}' cannot be made without a real request (${String(error)}), so a misspelt relation shows only when it is called.`,
      );
    }
  }
  problems.push(...resources.policyProblems);
  return types;
}

function resourceProblems(
  { rule, named }: Plan,
  resources: ResourceRegistry,
  types: ReadonlyMap<string, ResourceType>,
): string[] {
  const problems: string[] = [];
  for (const { resource, locator } of named.all) {
    problems.push(...resources.nameProblems(resource));
    if (locator !== 'parent') problems.push(...(types.get(resource)?.loadProblems() ?? []));
  }
  for (const part of rule ? resourceRulesIn(rule) : []) {
    const type = types.get(part.resource);
    if (!type?.policy?.problems.length)
      problems.push(...(type?.nameProblems(part) ?? resources.nameProblems(part.resource)));
  }
  return problems;
}
