import type { StrictLevel } from '../../core/errors/findings.js';
import { outsideProblems, platformProblems } from '../../core/policies/policy-problems.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { HeldNames } from '../../core/principal/grants.js';
import {
  flattenRule,
  objectRulesIn,
  resourceRulesIn,
  type Rule,
  usesPolicies,
} from '../../core/rules/rule.js';
import { simplify } from '../../core/rules/simplify.js';
import type { Mode } from '../decorators/declaration.js';
import { listParameterUses, type ParameterUse } from '../decorators/parameter-uses.js';
import type { Endpoint, Entry } from '../transport.js';
import { type Access, resolveAccess } from './access.js';
import type { EndpointOverrides } from './endpoint-overrides.js';
import { locateList } from './id-lists.js';
import { NamedResources, NO_RESOURCES, parameterProblems } from './named-resources.js';
import { NO_PARENTS, type PlanParents, resolveParents } from './parents.js';
import { type PlanData, resolveData } from './plan-data.js';
import { chooseStages, type Stages } from './stages.js';

/** Everything that the guards need for an endpoint, worked out once. Reports print the same plans. */
export interface Plan extends Endpoint, PlanData {
  /** `Class.handler` */
  readonly name: string;
  /** `covered`: a field that is reached only through an operation which was checked. */
  readonly mode: Mode | 'covered' | 'undeclared';
  /** False also where `undeclared: 'authenticated'` serves the endpoint. */
  readonly declared: boolean;
  readonly rule: Rule | undefined;
  readonly reason: string | undefined;
  readonly authenticators: readonly string[] | undefined;
  /** Whether the rule may hold for a caller who is no member of the call's tenant. */
  readonly takesOutsiders: boolean;
  readonly named: NamedResources;
  readonly parents: PlanParents;
  readonly uses: readonly ParameterUse[];
  readonly stages: Stages;
  /** With any, the endpoint serves no one. */
  readonly problems: readonly string[];
}

export interface PlanSettings {
  readonly overrides: EndpointOverrides;
  readonly policies: ResourceRegistry;
  readonly undeclared: 'undeclared' | 'authenticated';
  readonly level: StrictLevel | undefined;
}

export function compilePlan(endpoint: Endpoint, settings: PlanSettings): Plan {
  const { type, handler, transport, entries } = endpoint;
  const { overrides, undeclared, policies } = settings;
  const access = resolveAccess(type, handler, overrides);
  const implied = impliedMode(endpoint, settings);
  const isValid = access.problems.length === 0;
  const rule = isValid ? access.rule : undefined;
  const uses = listParameterUses(type, handler);
  const injected = uses
    .filter(({ decorator }) => decorator === 'Resource')
    .map(({ resource }) => resource);
  const onObjects = rule ? objectRulesIn(rule) : [];
  const namesAny = isValid && onObjects.length + injected.length > 0;
  const named = namesAny
    ? new NamedResources(onObjects, injected, entries, (name) => locateList(name, endpoint, uses))
    : NO_RESOURCES;
  const problems = access.problems.concat(
    named.problems,
    rule ? findRuleProblems(rule, entries, policies) : [],
  );
  const data = resolveData(endpoint, { rule, named, uses }, policies, problems);
  const declaredMode =
    (problems.length === 0 ? resolveMode(access, policies) : access.mode) ?? implied;
  const mode = declaredMode ?? undeclared;
  return {
    type,
    handler,
    transport,
    entries,
    name: `${type.name}.${handler}`,
    mode,
    declared: declaredMode !== undefined,
    rule,
    reason: access.reason,
    authenticators: access.authenticators,
    takesOutsiders: problems.length === 0 && mayHold(rule, NO_GRANTS, policies),
    named,
    parents: isUnguarded({ mode })
      ? NO_PARENTS
      : resolveParents(entries, rule, named, data, policies),
    uses,
    list: data.list,
    serves: data.serves,
    changes: data.changes,
    io: data.io,
    stages: chooseStages(endpoint, data, { mode, rule, named, uses }, settings),
    problems,
  };
}

function findRuleProblems(
  rule: Rule,
  entries: readonly Entry[],
  policies: ResourceRegistry,
): string[] {
  const ofSelf: string[] = [];
  for (const part of flattenRule(rule)) {
    if (part.kind === 'self')
      ofSelf.push(...parameterProblems(part.param, entries).map((one) => `self(): ${one}`));
  }
  if (!usesPolicies(rule)) return ofSelf;
  const problems = [
    ...ofSelf,
    ...outsideProblems(rule),
    ...resourceRulesIn(rule).flatMap(
      (part) =>
        (part.kind === 'can' && policies.findStaticType(part.resource)?.nameProblems(part)) || [],
    ),
  ];
  return problems.length > 0 || policies.policyProblems.length > 0
    ? problems
    : platformProblems(rule, policies);
}

const NO_GRANTS = { roles: [], permissions: [] };

/** An endpoint whose rule may hold for an anonymous caller reads credentials as `@OptionalAuth` does. */
function resolveMode({ mode, rule }: Access, policies: ResourceRegistry): Mode | undefined {
  return mayHold(rule, undefined, policies) ? 'optional' : mode;
}

/** Whether some call could pass the rule for a non-member or, with no grants, for an anonymous caller. */
function mayHold(
  rule: Rule | undefined,
  held: HeldNames | undefined,
  policies: ResourceRegistry,
): boolean {
  return (
    rule !== undefined &&
    usesPolicies(rule) &&
    simplify(rule, { held, isOutsider: true, decidedKinds: [], policies }) !== false
  );
}

function impliedMode(
  { type, entries }: Endpoint,
  settings: PlanSettings,
): Plan['mode'] | undefined {
  const [entry] = entries;
  if (!entry || !entries.every(({ implied }) => implied)) return undefined;
  const behind = (entry.leadsTo ?? []).map((handler) => {
    const access = resolveAccess(type, handler, settings.overrides);
    const isValid =
      access.problems.length === 0 &&
      (!access.rule || findRuleProblems(access.rule, [], settings.policies).length === 0);
    return isValid ? resolveMode(access, settings.policies) : access.mode;
  });
  if (behind.includes('public') || behind.includes('bypass')) return 'public';
  return behind.includes('optional') ? 'optional' : entry.implied;
}

/** Whether the library stays out of the endpoint's calls. */
export function isUnguarded({ mode }: Pick<Plan, 'mode'>): boolean {
  return mode === 'public' || mode === 'bypass';
}

export function needsCaller({ mode }: Plan): boolean {
  return mode === 'authenticated' || mode === 'undeclared';
}

export function undeclaredMessage({ name }: Plan): string {
  return `Missing @Public() or @Permissions() on ${name}. Declare who may call it: @Authenticated(), @Roles() and @Allow() do too.`;
}
