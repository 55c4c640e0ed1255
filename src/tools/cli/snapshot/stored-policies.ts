import { isDataRelation } from '../../../core/policies/field-relations.js';
import { specText } from '../../../core/policies/match-spec.js';
import type { ResourceRegistry } from '../../../core/policies/resource.registry.js';
import type { Rule } from '../../../core/rules/rule.js';
import {
  FIELD_LISTS,
  type FieldListName,
  resourcesOfPolicies,
} from '../../report/policy-outlines.js';
import { sorted, storedRule } from './stored-rule.js';

/** Flat lists, so that the file has a line for each thing. An app with no policy has none of them. */
export interface StoredPolicies {
  readonly resources?: readonly StoredResource[];
  readonly relations?: readonly StoredRelation[];
  readonly actions?: readonly StoredAction[];
  readonly fields?: readonly StoredField[];
}

export interface StoredResource {
  readonly resource: string;
  readonly tenant?: string;
  readonly conceal?: true;
  /** The lists of fields that it has. Without one, every field passes. */
  readonly lists: readonly FieldListName[];
}

interface Member {
  readonly resource: string;
  readonly name: string;
}

export interface StoredRelation extends Member {
  /** Left out for a function. */
  readonly matches?: string;
}

interface StoredAction extends Member {
  readonly rule: Rule;
}

export interface StoredField extends Member {
  readonly list: FieldListName;
  /** Left out where the field asks nothing more. */
  readonly rule?: Rule;
  readonly nested?: string;
}

export function storedPolicies(registry: ResourceRegistry): StoredPolicies {
  const types = resourcesOfPolicies(registry);
  if (types.length === 0) return {};
  return {
    resources: types.map(({ name, tenantPath, policy }) => ({
      resource: name,
      tenant: tenantPath?.join('.'),
      conceal: policy?.conceal ? true : undefined,
      lists: FIELD_LISTS.filter((list) => policy?.[list]),
    })),
    relations: types.flatMap(({ name: resource, relations }) =>
      byName(relations).map(([name, relation]) => ({
        resource,
        name,
        matches: isDataRelation(relation) ? specText(relation.spec) : undefined,
      })),
    ),
    actions: types.flatMap(({ name: resource, policy }) =>
      byName(policy?.actions).map(([name, rule]) => ({ resource, name, rule: storedRule(rule) })),
    ),
    fields: types.flatMap(({ name: resource, policy }) =>
      FIELD_LISTS.flatMap((list) =>
        byName(policy?.[list]).map(([name, rule]) => ({
          resource,
          list,
          name,
          rule: rule === true ? undefined : storedRule(rule),
          nested: policy?.nested.get(name),
        })),
      ),
    ),
  };
}

function byName<Value>(map: ReadonlyMap<string, Value> = new Map()): [string, Value][] {
  return sorted(map.keys()).map((name) => [name, map.get(name) as Value]);
}
