// Works out which parameters of an endpoint the `parents` of the app's policies apply to.

import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { CREATE, resourceRulesIn, type Rule } from '../../core/rules/rule.js';
import type { Entry } from '../transport.js';
import {
  findParameterNaming,
  listIdFields,
  type Locator,
  type NamedResource,
  type NamedResources,
} from './named-resources.js';
import type { PlanData } from './plan-data.js';

/** A parameter that must equal a field of an object. */
export interface ParentLink {
  /** As the policy names it. */
  readonly parameter: string;
  /** The field. */
  readonly path: readonly string[];
  /**
   * Where a call holds the value. In a message a rule may find the parent under several spellings of
   * its id, and the child must be tested against the very one that the rule used.
   */
  readonly spellings: readonly string[];
}

/** An object that must belong to the parents that its call names. */
export interface Child extends NamedResource {
  readonly links: readonly ParentLink[];
  /** Only a parameter names it, and no rule or `@Resource`. A call that lacks the parameter has no such object. */
  readonly isImplied: boolean;
}

/** What `parents` means at one endpoint. */
export interface PlanParents {
  readonly children: readonly Child[];
  /** For the rows of `@CanList`. */
  readonly ofList: readonly ParentLink[];
  /** For the object that the body changes. Where it is created, these give its fields. */
  readonly ofChanges: readonly ParentLink[];
}

/** Shared by the many endpoints to which no `parents` apply. */
export const NO_PARENTS: PlanParents = { children: [], ofList: [], ofChanges: [] };

export function resolveParents(
  entries: readonly Entry[],
  rule: Rule | undefined,
  named: NamedResources,
  { list, changes }: PlanData,
  policies: ResourceRegistry,
): PlanParents {
  const resources = policies.withParents;
  if (resources.length === 0) return NO_PARENTS;
  const areRoutes = entries.some(({ parameters }) => parameters);

  /** @param own Where the object's own id is. A folder is not its own parent. */
  const listLinks = (resource: string, own?: Locator): ParentLink[] =>
    [...(policies.findPolicy(resource)?.parents ?? [])].flatMap(([parameter, path]) => {
      const isOnRoute = entries.some(({ parameters }) => parameters?.includes(parameter));
      if ((areRoutes && !isOnRoute) || isLocatedBy(own, parameter)) return [];
      const parent = named.all.find(({ locator }) => isLocatedBy(locator, parameter));
      return { parameter, path, spellings: (parent?.locator ?? [parameter]) as readonly string[] };
    });

  const children: Child[] = named.all
    .filter(({ locator }) => locator !== 'parent')
    .map((one) => ({ ...one, links: listLinks(one.resource, one.locator), isImplied: false }));

  // The handler may take the child's id with @Param(), under a rule that checks only the parent.
  const addImplied = (resource: string, locator: readonly string[]): void => {
    const isNamedAlready = children.some(
      (one) => one.resource === resource && isLocatedBy(one.locator, locator[0] ?? ''),
    );
    const isOthersId = areRoutes && named.all.some((one) => isLocatedBy(one.locator, locator[0]));
    if (isNamedAlready || isOthersId) return;
    // Any message may have any field, so there the endpoint must at least name the parent.
    const links = listLinks(resource, locator).filter(
      ({ parameter }) => areRoutes || named.all.some((one) => isLocatedBy(one.locator, parameter)),
    );
    const index = named.all.length + children.filter(({ isImplied }) => isImplied).length;
    children.push({ index, resource, locator, links, isImplied: true });
  };
  for (const resource of resources) {
    const canLoad = policies.findStaticType(resource)?.loadProblems().length === 0;
    if (!canLoad || creates(rule, resource)) continue;
    if (!areRoutes) addImplied(resource, listIdFields(resource));
    for (const entry of entries) {
      const parameter = findParameterNaming(resource, entry);
      if (parameter !== undefined) addImplied(resource, [parameter]);
    }
  }

  const [changed] = changes ? named.called(changes.resource) : [];
  const parents = {
    children: children.filter(({ links }) => links.length > 0),
    ofList: list ? listLinks(list.resource) : [],
    ofChanges: changes ? listLinks(changes.resource, ownLocator(changed, rule)) : [],
  };
  return Object.values(parents).some(({ length }) => length > 0) ? parents : NO_PARENTS;
}

/** A folder that is made under `folders/:folderId` is not the folder that the route names. */
function ownLocator(changed: NamedResource | undefined, rule?: Rule): Locator | undefined {
  return changed && !creates(rule, changed.resource) ? changed.locator : undefined;
}

/** Whether a rule asks for the `create` of a resource. */
export function creates(rule: Rule | undefined, resource: string): boolean {
  return (rule ? resourceRulesIn(rule) : []).some(
    (part) => part.kind === 'can' && part.resource === resource && part.action === CREATE,
  );
}

/** Whether an object's id is looked for in this parameter. */
export function isLocatedBy(locator: Locator | undefined, parameter: string | undefined): boolean {
  return typeof locator === 'object' && locator.some((name) => name === parameter);
}
