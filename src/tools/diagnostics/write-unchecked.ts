import type { Finding } from '../../core/errors/findings.js';
import {
  isGroup,
  leadsThrough,
  needsObject,
  resourceRulesIn,
  type Rule,
} from '../../core/rules/rule.js';
import { readLocation } from '../../nest/decorators/data.js';
import { findParameterNaming } from '../../nest/plans/named-resources.js';
import { creates } from '../../nest/plans/parents.js';
import type { Plan } from '../../nest/plans/plan.js';
import type { Entry } from '../../nest/transport.js';
import { routesInWords } from '../report/endpoints.js';
import { implies } from '../report/implies.js';
import { listPolicies, type ResourceWithPolicy } from '../report/policies.js';
import type { ReportSource } from '../report/source.js';
import { describeBodyDecorator } from './body-decorators.js';
import { takesChanges } from './fields-open.js';
import { listArguments } from './handler-arguments.js';
import { Keys, NO_SOURCES, type SourceFinder } from './keys.js';

const WRITING_METHODS = ['PUT', 'PATCH', 'mutation'];
const WRITING_WORDS = ['update', 'edit', 'patch', 'rename', 'save'];

/** Fields and endpoints through which a caller can write a row that no rule was asked about. */
export function* writeUnchecked(
  source: ReportSource,
  findSource: SourceFinder = NO_SOURCES,
): Iterable<Finding> {
  const types = listPolicies(source.resources);
  if (types.length === 0) return;
  const keys = new Keys(source.resources, findSource);
  for (const type of types) {
    for (const [field, rule] of type.policy.write ?? []) {
      const message = describeKey(type, field, rule, keys);
      const place = `${type.policy.name}.fields.write.${field}`;
      if (message) yield { code: 'write_unchecked', place, message };
    }
  }
  for (const plan of source.plans.all) {
    if (plan.problems.length > 0) continue;
    const fault = describeRuled(plan, source) ?? describeBodyDecorator(plan, source);
    if (fault === undefined) continue;
    const message = `${routesInWords(plan, source.config)} ${fault}`;
    yield { code: 'write_unchecked', place: plan.name, message };
  }
}

function describeRuled(plan: Plan, source: ReportSource): string | undefined {
  if (!plan.rule) return undefined;
  return (
    describeCreate(plan, plan.rule) ??
    describeRead(plan, plan.rule, source) ??
    describeBareArguments(plan, source)
  );
}

function describeKey(
  type: ResourceWithPolicy,
  field: string,
  rule: Rule | true,
  keys: Keys,
): string | undefined {
  if (keys.isPrimaryKey(type, field)) {
    if (rule !== true && leadsThrough(rule, ['platform'])) return undefined;
    return `it is the primary key, so a body can name another ${type.name}, which saving then overwrites. Take '${field}' out of fields.write.`;
  }
  const target = rule === true && keys.findTarget(type, field);
  if (!target) return undefined;
  const action = ['use', 'update', 'read'].find((one) => target.policy.actions.has(one)) ?? 'use';
  return `a caller can point it at any ${target.name}, since it has no rule. Give it one, as in { ${field}: can('${target.name}', '${action}') }.`;
}

/** `create` has no object, so nothing is asked about a row that has this id already. */
function describeCreate(plan: Plan, rule: Rule): string | undefined {
  for (const { resource } of resourceRulesIn(rule)) {
    if (!creates(rule, resource) || alwaysChecks(rule, resource)) continue;
    const id = plan.entries.map((entry) => findOwnId(resource, entry)).find(Boolean);
    if (id === undefined) continue;
    return `has the id of the ${resource} in '${id}', and create is decided without it, so it can overwrite one that exists. Use @Can('${resource}', 'update'), or take the id out of the route.`;
  }
  return undefined;
}

/** The parameter at the end of a route that holds the id of this resource. */
export function findOwnId(resource: string, entry: Entry): string | undefined {
  const last = /:(\w+)\W*$/.exec(entry.path)?.[1];
  if (last === undefined || !entry.parameters?.includes(last)) return undefined;
  return last === 'id' || last === findParameterNaming(resource, entry) ? last : undefined;
}

/** Whether every way to pass a rule is decided on an object of this resource. */
function alwaysChecks(rule: Rule, resource: string): boolean {
  if (!isGroup(rule)) return needsObject(rule) && rule.resource === resource;
  const checks = (part: Rule): boolean => alwaysChecks(part, resource);
  return rule.kind === 'anyOf' ? rule.rules.every(checks) : rule.rules.some(checks);
}

function describeRead(plan: Plan, rule: Rule, source: ReportSource): string | undefined {
  if (!plan.changes || !takesChanges(plan) || !seemsToWrite(plan)) return undefined;
  const { resource } = plan.changes;
  const { write } = source.resources.findPolicy(resource) ?? {};
  // Where each field has a rule of its own, those decide who may write.
  if (write && ![...write.values()].includes(true)) return undefined;
  const read = resourceRulesIn(rule).find(
    (part) => part.kind === 'can' && part.resource === resource && part.action === 'read',
  );
  if (!read || !implies(read, rule, source.roleMap)) return undefined;
  const decorator = plan.list ? 'CanList' : 'Can';
  return `takes changes to the ${resource} from whoever may read it. Use @${decorator}('${resource}', 'update'), or say @Changes(false) if the body holds none.`;
}

/** A library of type 'http' hands a method with no parameter decorators its payload, which no route gets that way. */
function describeBareArguments(plan: Plan, { resources }: ReportSource): string | undefined {
  const { type, handler, io, changes, named } = plan;
  if (changes !== undefined || io?.takesBody !== 'usually') return undefined;
  const method = Reflect.get(type.prototype as object, handler) as () => void;
  if (method.length === 0 || listArguments(plan).length > 0) return undefined;
  const written = named.all.find(({ resource }) => resources.findPolicy(resource)?.write);
  if (!written) return undefined;
  return `gets a payload that fields.write does not check. Say @Changes('${written.resource}'), or @Changes(false) if it holds none.`;
}

/** A POST or a message may carry a question, so more than a body must show that it writes. */
function seemsToWrite(plan: Plan): boolean {
  const { type, handler, entries, transport, named } = plan;
  if (readLocation('Changes', type, handler)) return true;
  if (entries.some(({ method }) => WRITING_METHODS.includes(method))) return true;
  if (transport.hasRoutes) {
    const mayHoldOnlyAnId = named.all.some(({ locator }) => typeof locator === 'function');
    return !mayHoldOnlyAnId && listArguments(plan).some(({ kind }) => kind === 'payload');
  }
  const words = [handler, ...entries.map(({ path }) => path)]
    .flatMap((name) => name.split(/[^A-Za-z]+|(?<=[a-z])(?=[A-Z])/))
    .map((word) => word.toLowerCase());
  return words.some((word) => WRITING_WORDS.includes(word));
}
