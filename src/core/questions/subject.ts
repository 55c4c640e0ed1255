// Says what a decision was about, for its event.
import type { ResourceType } from '../policies/resource-type.js';
import { type ResourceRule, resourceRulesIn, type Rule } from '../rules/rule.js';
import { readField, toText } from '../values.js';

/** The object and the action of a decision, as far as it has any. */
export interface Subject {
  /** Of several, the one of the rule's first action. */
  readonly resource?: string;
  /** The object's primary key. Where none was loaded, it is the id that the call named. */
  readonly resourceId?: string;
  readonly action?: string;
  /** The tenant that the object is in. It differs from `tenant` where `platform` let the caller in, or for a 404. */
  readonly resourceTenant?: string;
}

export function describeObject(
  type: ResourceType | undefined,
  object: unknown,
): Pick<Subject, 'resourceId' | 'resourceTenant'> {
  const keyPath = type?.source?.primaryKey?.split('.') ?? ['id'];
  return {
    resourceId: readText(object, keyPath),
    resourceTenant: type?.tenantPath && readText(object, type.tenantPath),
  };
}

function readText(object: unknown, path: readonly string[]): string | undefined {
  return toText(path.reduce<unknown>(readField, object));
}

/** Finds the part that says what a rule is about: its first action, else its first relation. */
export function findMainPart(rule: Rule): ResourceRule | undefined {
  const parts = resourceRulesIn(rule);
  return parts.find(({ kind }) => kind === 'can') ?? parts[0];
}
