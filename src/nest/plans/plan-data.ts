import { suggest } from '../../core/errors/configuration.js';
import { aBoolean, aText, must, optional, shape } from '../../core/errors/option-checks.js';
import { redacts } from '../../core/fields/redact.js';
import { isPath } from '../../core/policies/field-relations.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { type CanRule, CREATE, type ResourceRule, resourceRulesIn } from '../../core/rules/rule.js';
import { readLocation, type ResourceLocation } from '../decorators/data.js';
import type { ParameterUse } from '../decorators/parameter-uses.js';
import { describeHandler } from './handler-io.js';
import type { NamedResources } from './named-resources.js';
import type { Endpoint, Plan } from './plan.js';

/** What an endpoint's answer and body hold. `false`: it has said that they are something else. */
export interface PlanData {
  /** From `@CanList`. */
  readonly list: CanRule | undefined;
  readonly serves: ResourceLocation | false | undefined;
  readonly changes: ResourceLocation | false | undefined;
}

const holdingFields = { resource: aText, at: optional(must(`a path, such as 'items'`, isPath)) };
const CHECKS = {
  Serves: shape({ ...holdingFields, actions: optional(aBoolean) }),
  Changes: shape(holdingFields),
};

/** Settles which policy cuts the answer and which checks the body. Where that is not plain, it asks. */
export function dataOf(
  endpoint: Endpoint,
  { rule, named, uses }: Pick<Plan, 'rule' | 'named' | 'uses'>,
  policies: ResourceRegistry,
  problems: string[],
): PlanData {
  const { type, handler, transport } = endpoint;
  const parts = rule ? resourceRulesIn(rule) : [];
  const list = listIn(parts, uses, problems);
  const said = {
    Serves: readLocation('Serves', type, handler),
    Changes: readLocation('Changes', type, handler),
  };
  const hasPolicy = ({ resource }: { resource: string }): unknown => policies.findPolicy(resource);
  if (!said.Serves && !said.Changes && !parts.some(hasPolicy) && !named.all.some(hasPolicy))
    return { list, serves: said.Serves, changes: said.Changes };

  const names = [...new Set([...parts, ...named.all].map(({ resource }) => resource))];
  const io = describeHandler(endpoint, uses);
  const [only, another] = list ? [list.resource] : names;
  const isPlain = another === undefined && (list !== undefined || !goesOn(endpoint, named));
  const settle = (
    decorator: 'Serves' | 'Changes',
    fields: 'read' | 'write',
    applies: boolean,
    obstacle?: string,
  ): ResourceLocation | false | undefined => {
    const own = said[decorator];
    const hasList = (resource: string): boolean => {
      const policy = policies.findPolicy(resource);
      return fields === 'read' ? redacts(policy) : policy?.write !== undefined;
    };
    if (own) {
      problems.push(...CHECKS[decorator](own, `@${decorator}()`));
      if (!policies.findPolicy(own.resource))
        problems.push(
          `@${decorator}('${own.resource}') needs a @Policy('${own.resource}') class. ${suggest(own.resource, policies.names)}`,
        );
    }
    if (own === false || (!own && !applies)) return own;
    const holding =
      own ??
      (isPlain && only !== undefined && policies.findPolicy(only) ? { resource: only } : undefined);
    if (holding && obstacle && hasList(holding.resource))
      problems.push(
        `it ${obstacle}, which fields.${fields} of '${holding.resource}' cannot check. Say @${decorator}(false), and use AuthzService.${fields === 'read' ? 'redact' : 'authorizeChanges'}().`,
      );
    if (!holding && !isPlain && names.some(hasList))
      problems.push(
        `cannot tell which resource its ${fields === 'read' ? 'answer' : 'body'} holds. Say it with @${decorator}('${names.find(hasList) ?? ''}') or another name, or @${decorator}(false).`,
      );
    return holding;
  };

  // GraphQL cuts by type, so there an answer needs no telling.
  const isTyped = transport.type === 'graphql';
  const serves = settle('Serves', 'read', !io.redirects && (isPlain || !isTyped), io.unreadAnswer);
  // A mutation may stand under a namespace, as a field that finds its object by an argument.
  const isNamespaced =
    endpoint.entries.some(({ hasParent }) => hasParent) &&
    parts.some((part) => part.kind === 'can' && part.action !== 'read' && !part.parent);
  const takesBody =
    isNamespaced || io.takesBody === true || (io.takesBody === 'usually' && isPlain);
  const changes = settle('Changes', 'write', takesBody, io.unreadBody);
  if (isTyped && serves && serves.actions)
    problems.push(
      `@Serves() cannot add actions to a GraphQL type. Give it a field that calls AuthzService.actions(), and list that in fields.read.`,
    );
  // Only an HTTP response can be held back until the filter was used.
  if (list && io.unreadAnswer && transport.type !== 'http')
    problems.push(
      `it ${io.unreadAnswer}, so @CanList cannot hold back one that was not filtered. Return the answer, or use AuthzService.where().`,
    );
  return { list, serves, changes };
}

function listIn(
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

/** Whether a path goes on past the id of a resource, as `posts/:id/comments` does. */
function goesOn({ transport, entries }: Endpoint, { all }: NamedResources): boolean {
  return (
    transport.type === 'http' &&
    all.some(
      ({ locator }) =>
        typeof locator === 'object' &&
        entries.some(
          ({ path }) => path !== '/' && !parametersAtEnd(path).includes(locator[0] ?? ''),
        ),
    )
  );
}

function parametersAtEnd(path: string): string[] {
  return path.slice(path.lastIndexOf('/')).match(/(?<=[:*]"?)[\p{ID_Continue}$]+/gu) ?? [];
}
