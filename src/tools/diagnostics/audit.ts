import { AuthzConfigurationError, suggest } from '../../core/errors/configuration.js';
import { formatRefusal, type StrictLevel } from '../../core/errors/findings.js';
import { wrongStepProblems, wrongValueProblems } from '../../core/policies/mismatch-problems.js';
import { relatedRowsProblems } from '../../core/policies/related-rows-problems.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { findChecks, unqueryableProblems } from '../../core/policies/query-problems.js';
import { findMisspeltFields, sourceProblems } from '../../core/policies/source-problems.js';
import { needsObject, resourceRulesIn, type Rule, walkRule } from '../../core/rules/rule.js';
import type { NamedResource } from '../../nest/plans/named-resources.js';
import { isUnguarded, type Plan, undeclaredMessage } from '../../nest/plans/plan.js';
import { routesInWords } from '../report/endpoints.js';
import type { ReportSource } from '../report/source.js';
import { findUncheckedKeys } from './fields-open.js';
import { collectFindings } from './finders.js';
import type { SourceFinder } from './keys.js';
import { resourceUnchecked } from './resource-unchecked.js';
import { ruleNotQueryable } from './rule-not-queryable.js';
import { checkCachedLists } from './shared-cache.js';
import { writeUnchecked } from './write-unchecked.js';

/** The resources of a running app, by name. One whose resolver cannot be made is missing. */
type ResourceTypes = ReadonlyMap<string, ResourceType>;

/** Runs every check of start-up, against the authenticators and the resolvers that the app really has. */
export async function auditRunningApp(
  source: ReportSource,
  providers: readonly unknown[],
): Promise<void> {
  const { plans, authenticators, resources, findings } = source;
  checkOptions(source);
  for (const authenticator of authenticators.all)
    findings.addMistakes((await authenticator.validate?.(providers)) ?? []);
  const types = await inspectResources(source);
  findings.addMistakes(resources.policyProblems);

  for (const plan of plans.all) {
    checkEndpoint(source, plan, [
      ...authenticators.nameProblems(plan.authenticators ?? []),
      ...resourceProblems(plan, resources, types),
      ...loadingProblems(plan, resources, types),
    ]);
    warnOfUnreadCaller(source, plan);
    if (!plan.declared) reportUndeclared(source, plan);
  }
  checkSomeoneCanSignIn(source);
  checkCachedLists(source);

  // These know more with the sources, so they go first: a place gets one finding of their codes.
  const findSource: SourceFinder = (name) => types.get(name)?.source;
  for (const find of [resourceUnchecked, writeUnchecked, ruleNotQueryable])
    for (const finding of find(source, findSource)) findings.add(finding);
  collectFindings(source);
  const unchecked = findUncheckedKeys(resources, (name) => findSource(name)?.fields([]));
  for (const finding of unchecked) findings.add(finding);
}

// With --boot, a policy's mistake has stopped the app before this is reached.
const NO_ARGUMENTS =
  'The policies were made with no arguments. If their rules need what is injected, add --boot.';

/**
 * Runs those checks of start-up that need no running provider, for the command. Secrets and keys are
 * left out, so that the command needs none.
 *
 * @param hasOptions Without the options, the names of the authenticators are not known.
 */
export function auditDeclarations(source: ReportSource, hasOptions: boolean): void {
  const { plans, authenticators, resources, findings } = source;
  checkOptions(source);
  findings.addMistakes(resources.policyProblems);
  if (resources.policyProblems.length > 0) findings.addMistakes([NO_ARGUMENTS]);
  for (const plan of plans.all) {
    const unknownNames = hasOptions ? authenticators.nameProblems(plan.authenticators ?? []) : [];
    checkEndpoint(source, plan, unknownNames);
  }
  checkCachedLists(source);
  if (findings.isStrict) refuseFindings(source);
}

/** Makes a mistake of each finding of a level that `strict.allow` does not accept. */
export function refuseFindings(source: ReportSource, level?: StrictLevel): void {
  source.findings.addMistakes(collectFindings(source, level).map(formatRefusal));
}

function checkOptions({ optionProblems, plans, findings }: ReportSource): void {
  findings.addMistakes(optionProblems);
  findings.addMistakes(plans.overrideProblems);
}

/** Adds the mistakes in an endpoint's declarations, and those that show beside the rest of the app, each once. */
function checkEndpoint({ findings }: ReportSource, plan: Plan, inApp: readonly string[]): void {
  const problems = new Set([...plan.problems, ...inApp]);
  findings.addMistakes(Array.from(problems, (problem) => `${plan.name}: ${problem}`));
}

function warnOfUnreadCaller({ findings }: ReportSource, plan: Plan): void {
  const [use] = plan.uses;
  if (!use || !isUnguarded(plan)) return;
  findings.addWarning(
    `${plan.name}: @${use.decorator}() is always undefined here, since credentials are not read. Use @OptionalAuth() to read them.`,
  );
}

/** The option `undeclared` says how grave an endpoint with no declaration is. */
function reportUndeclared({ findings, options, config }: ReportSource, plan: Plan): void {
  const line = `${routesInWords(plan, config)}: ${undeclaredMessage(plan)}`;
  if (options.undeclared === 'refuse-to-start') findings.addMistakes([line]);
  else if (options.undeclared === 'authenticated')
    findings.addWarning(`${line} Until then, any signed-in caller may.`);
  else findings.addError(line);
}

/** An endpoint that names no authenticator needs a default one. */
function checkSomeoneCanSignIn({ plans, authenticators, findings }: ReportSource): void {
  if (authenticators.select(undefined).length > 0) return;
  const needsDefault = plans.all.find(({ mode, authenticators: names }) => {
    const readsCredentials = mode === 'authenticated' || mode === 'optional';
    return readsCredentials && !names;
  });
  if (!needsDefault) return;
  findings.addMistakes([
    `${needsDefault.name}: no one can sign in. Set options.jwt, or add a default authenticator to options.authenticators.`,
  ]);
}

/** Checks each resource against its source. A request-scoped resolver is made once for a blank request, since its relations are instance fields. */
async function inspectResources({ resources, findings }: ReportSource): Promise<ResourceTypes> {
  const types = new Map<string, ResourceType>();
  for (const name of resources.rediscover()) {
    let type: ResourceType | undefined;
    try {
      type = await resources.inspect(name);
      findings.addMistakes(type.policy ? sourceProblems(type, resources) : type.problems);
      for (const finding of findMisspeltFields(type)) findings.add(finding);
      types.set(name, type);
    } catch (error) {
      if (error instanceof AuthzConfigurationError) {
        findings.addMistakes(error.problems);
        continue;
      }
      findings.addWarning(
        type
          ? `The source of '${name}' failed at start-up (${String(error)}), so a mistake in its policy shows only when it is used.`
          : `A resolver of '${name}' cannot be made without a real request (${String(error)}), so a misspelt relation shows only when it is called.`,
      );
    }
  }
  findings.addMistakes(relatedRowsProblems(types));
  for (const type of types.values()) {
    findings.addMistakes(wrongStepProblems(type, types));
    // An app of 0.2 may work with a relation that never holds.
    const wrongValues = wrongValueProblems(type);
    if (findings.level) findings.addMistakes(wrongValues);
    else for (const problem of wrongValues) findings.addWarning(problem);
  }
  return types;
}

/** Finds the resources, relations and actions that an endpoint names and the app lacks. */
function resourceProblems(
  { rule, named, serves }: Plan,
  resources: ResourceRegistry,
  types: ResourceTypes,
): string[] {
  const problems: string[] = [];
  for (const { resource, locator } of named.all) {
    problems.push(...resources.nameProblems(resource));
    if (locator !== 'parent') problems.push(...(types.get(resource)?.loadProblems() ?? []));
  }
  for (const part of rule ? resourceRulesIn(rule) : []) {
    const type = types.get(part.resource);
    // A policy with mistakes of its own would seem to lack every action.
    if (type?.policy?.problems.length) continue;
    problems.push(...(type?.nameProblems(part) ?? resources.nameProblems(part.resource)));
  }
  if (serves && serves.id)
    problems.push(...idColumnProblems(serves.id, types.get(serves.resource)));
  return problems;
}

/** Checks the column that `@Serves(..., { id })` names. */
function idColumnProblems(column: string, type: ResourceType | undefined): string[] {
  const fields = type?.source?.fields([]);
  if (!fields || fields.get(column)?.kind === 'column') return [];
  return [`@Serves(): the source has no column '${column}'. ${suggest(column, fields.keys())}`];
}

/** Finds what an endpoint asks of a row that its source loads, and neither that row nor a query can tell. */
function loadingProblems(
  { rule, named, problems: ownProblems }: Plan,
  policies: ResourceRegistry,
  types: ResourceTypes,
): string[] {
  const asked = new Map<NamedResource, Rule[]>(named.all.map((one) => [one, []]));
  const collect = (part: Rule, above: readonly Rule[]): boolean => {
    if (!needsObject(part)) return true;
    const isNegated = above.filter(({ kind }) => kind === 'not').length % 2 === 1;
    asked.get(named.of(part))?.push(isNegated ? { kind: 'not', rule: part } : part);
    return false;
  };
  if (rule && ownProblems.length === 0) walkRule(rule, collect);

  return [...asked].flatMap(([{ resource, locator }, rules]) => {
    const type = types.get(resource);
    const source = locator !== 'parent' && type?.loadsFromSource && type.source;
    if (!source) return [];
    const found = unqueryableProblems(rules, { type, source, policies, origin: 'source' });
    // A mistake of the policy itself is named once, and not for each endpoint.
    const isNew = found.length > 0 && sourceProblems(type, policies).length === 0;
    return findChecks(source)?.loadProblem ?? (isNew ? found : []);
  });
}
