// Works out which policy redacts an endpoint's answer, and which one checks its body.

import type { Type } from '@nestjs/common';
import { suggest } from '../../core/errors/configuration.js';
import { aBoolean, aText, must, optional, shape } from '../../core/errors/option-checks.js';
import { redacts } from '../../core/fields/redact.js';
import { isPath } from '../../core/policies/field-relations.js';
import type { PolicyRules } from '../../core/policies/policy-rules.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import {
  type CanRule,
  CREATE,
  type ResourceRule,
  resourceRulesIn,
  type Rule,
} from '../../core/rules/rule.js';
import { readLocation, type ResourceLocation } from '../decorators/data.js';
import type { ParameterUse } from '../decorators/parameter-uses.js';
import { listHandlerParameters } from '../internals/handler-parameters.js';
import type { Endpoint, HandlerIo } from '../transport.js';
import type { NamedResources } from './named-resources.js';

/** Where a resource is. `false`: the endpoint has said that it is something else. */
type Location = ResourceLocation | false | undefined;

/** What an endpoint's answer and body hold. */
export interface PlanData {
  /** From `@CanList`. */
  readonly list: CanRule | undefined;
  readonly serves: Location;
  readonly changes: Location;
  /** Only where the endpoint has to do with a policy. */
  readonly io: HandlerIo | undefined;
}

/** What the endpoint's decorators have said so far. */
interface Declared {
  readonly rule: Rule | undefined;
  readonly named: NamedResources;
  readonly uses: readonly ParameterUse[];
}

/** What is known of the resources that an endpoint names. */
interface Candidates {
  readonly names: readonly string[];
  /** There is at most one, and the path does not lead on to something else. */
  readonly isClear: boolean;
  /** The resource that is meant where nothing says otherwise. */
  readonly implied: string | undefined;
}

const locationFields = { resource: aText, at: optional(must(`a path, such as 'items'`, isPath)) };

const ANSWER = {
  decorator: 'Serves',
  noun: 'answer',
  list: 'read',
  method: 'redact',
  checkOptions: shape({
    ...locationFields,
    actions: optional(aBoolean),
    writable: optional(aBoolean),
    id: optional(aText),
  }),
  isChecked: redacts,
};

const BODY: typeof ANSWER = {
  decorator: 'Changes',
  noun: 'body',
  list: 'write',
  method: 'authorizeChanges',
  checkOptions: shape(locationFields),
  isChecked: (policy: PolicyRules | undefined) => policy?.write !== undefined,
};

/** Where it is not clear which resource an answer or a body holds, this adds a problem that asks. */
export function resolveData(
  endpoint: Endpoint,
  { rule, named, uses }: Declared,
  policies: ResourceRegistry,
  problems: string[],
): PlanData {
  const { type, handler, transport } = endpoint;
  const parts = rule ? resourceRulesIn(rule) : [];
  const list = findList(parts, uses, problems);
  const saidServes = readLocation('Serves', type, handler);
  const saidChanges = readLocation('Changes', type, handler);
  const hasPolicy = ({ resource }: { resource: string }): unknown => policies.findPolicy(resource);
  if (!saidServes && !saidChanges && !parts.some(hasPolicy) && !named.all.some(hasPolicy))
    return { list, serves: saidServes, changes: saidChanges, io: undefined };

  const io = describeIo(endpoint, uses);
  const candidates = findCandidates(parts, named, list, io);
  const { isClear } = candidates;

  const resolve = (
    side: typeof ANSWER,
    said: Location,
    applies: boolean,
    obstacle?: string,
  ): Location => {
    if (said) problems.push(...checkDecorator(side, said, policies));
    if (said === false || (!said && !applies)) return said;
    const location = said ?? findImplied(candidates, policies);
    problems.push(...checkLocation(side, location, obstacle, candidates, policies));
    return location;
  };

  // Where objects are redacted by their type, an answer needs no telling.
  const hasAnswer = !io.hasNoAnswer && (isClear || !io.redactsByType);
  const serves = resolve(ANSWER, saidServes, hasAnswer, io.answerObstacle);
  const hasBody =
    io.takesBody === true ||
    (io.takesBody === 'usually' && isClear) ||
    (io.takesBody === 'unless it reads' && !onlyReads(parts)) ||
    isNamespacedMutation(endpoint, parts);
  const changes = resolve(BODY, saidChanges, hasBody, io.bodyObstacle);

  if (serves && serves.writable) problems.push(...checkWritable(serves.resource, io, policies));
  if (io.redactsByType && serves && serves.actions)
    problems.push(
      `@Serves() cannot add actions to a GraphQL type. Give it a field that calls AuthzService.actions(), and list that in fields.read.`,
    );
  if (list && io.answerObstacle && !transport.holdResponse)
    problems.push(
      `it ${io.answerObstacle}, so @CanList cannot hold back one that was not filtered. Return the answer, or use AuthzService.where().`,
    );
  return { list, serves, changes, io };
}

export function describeIo(endpoint: Endpoint, uses: readonly ParameterUse[]): HandlerIo {
  const parameters = listParameterKinds(endpoint.type, endpoint.handler, uses);
  return endpoint.transport.describeHandler?.(endpoint, parameters) ?? { takesBody: true };
}

function checkWritable(resource: string, io: HandlerIo, policies: ResourceRegistry): string[] {
  if (io.redactsByType) {
    return [
      `@Serves() cannot add writable to a GraphQL type. Give it a field that calls AuthzService.fields(), and list that in fields.read.`,
    ];
  }
  const policy = policies.findPolicy(resource);
  if (!policy || (policy.write && policy.actions.has('update'))) return [];
  return [`@Serves() with writable needs fields.write and an update action in ${policy.name}.`];
}

function findList(
  parts: readonly ResourceRule[],
  uses: readonly ParameterUse[],
  problems: string[],
): CanRule | undefined {
  const [list, another] = parts.filter(
    (part): part is CanRule => part.kind === 'can' && part.list === true,
  );
  const takesWhere = uses.some(({ decorator }) => decorator === 'Where');
  if (another) problems.push('@CanList stands twice, and @Where() can filter one list. Keep one.');
  if (list?.action === CREATE)
    problems.push(`@CanList cannot list by '${CREATE}', which has no object.`);
  if (list && !takesWhere)
    problems.push(
      '@CanList filters nothing by itself. Take a @Where() parameter, and put it into the query.',
    );
  if (takesWhere && !list && problems.length === 0)
    problems.push('@Where() needs a @CanList on the same handler.');
  return list;
}

/** The kinds of a handler's parameter decorators, without ours. */
function listParameterKinds(type: Type, handler: string, ours: readonly ParameterUse[]): string[] {
  return listHandlerParameters(type, handler)
    .filter(({ index }) => !ours.some((use) => use.index === index))
    .map(({ kind }) => kind);
}

function findCandidates(
  parts: readonly ResourceRule[],
  named: NamedResources,
  list: CanRule | undefined,
  io: HandlerIo,
): Candidates {
  const names = [...new Set([...parts, ...named.all].map(({ resource }) => resource))];
  if (list) return { names, isClear: true, implied: list.resource };
  const leadsOn = named.all.some(
    ({ locator }) => typeof locator === 'object' && io.pathGoesPast?.(locator[0] ?? ''),
  );
  const isClear = names.length <= 1 && !leadsOn;
  return { names, isClear, implied: isClear ? names[0] : undefined };
}

function findImplied(
  { implied }: Candidates,
  policies: ResourceRegistry,
): ResourceLocation | undefined {
  return implied !== undefined && policies.findPolicy(implied) ? { resource: implied } : undefined;
}

function onlyReads(parts: readonly ResourceRule[]): boolean {
  return parts.length > 0 && parts.every((part) => part.kind === 'can' && part.action === 'read');
}

/** A mutation may stand under a namespace, as a field that finds its object by an argument. */
function isNamespacedMutation({ entries }: Endpoint, parts: readonly ResourceRule[]): boolean {
  return (
    entries.some(({ hasParent }) => hasParent) &&
    parts.some((part) => part.kind === 'can' && part.action !== 'read' && !part.parent)
  );
}

function checkDecorator(
  { decorator, checkOptions }: typeof ANSWER,
  said: ResourceLocation,
  policies: ResourceRegistry,
): string[] {
  const { resource } = said;
  const problems = checkOptions(said, `@${decorator}()`);
  if (policies.findPolicy(resource)) return problems;
  return [
    ...problems,
    `@${decorator}('${resource}') needs a @Policy('${resource}') class. ${suggest(resource, policies.names)}`,
  ];
}

/** A field list must be able to see what it checks, and must not be skipped for want of a name. */
function checkLocation(
  { decorator, noun, list, method, isChecked }: typeof ANSWER,
  location: ResourceLocation | undefined,
  obstacle: string | undefined,
  { names, isClear }: Candidates,
  policies: ResourceRegistry,
): string[] {
  const hasList = (resource: string): boolean => isChecked(policies.findPolicy(resource));
  if (location) {
    if (!obstacle || !hasList(location.resource)) return [];
    return [
      `it ${obstacle}, which fields.${list} of '${location.resource}' cannot check. Say @${decorator}(false), and use AuthzService.${method}().`,
    ];
  }
  const likely = names.find(hasList);
  if (isClear || likely === undefined) return [];
  return [
    `cannot tell which resource its ${noun} holds. Say it with @${decorator}('${likely}') or another name, or @${decorator}(false).`,
  ];
}
