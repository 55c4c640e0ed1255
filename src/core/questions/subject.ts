// Says what a decision was about, for its event.
import { andThen, type MaybePromise } from '../maybe-promise.js';
import type { ResourceType } from '../policies/resource-type.js';
import { NONE } from '../rules/condition.js';
import { ANY_ROW, type Evaluation, Target } from '../rules/context.js';
import { compileRule } from '../rules/evaluate.js';
import { type ResourceRule, resourceRulesIn, type Rule } from '../rules/rule.js';
import { toCondition } from '../rules/verdict.js';
import { readField, toText } from '../values.js';
import { loadData } from './stored-data.js';
import { ANY_TENANT } from './ways.js';

/** The object and the action of a decision, as far as it has any. */
export interface Subject {
  /** Of several, the one of the rule's first action. */
  readonly resource?: string;
  /** The object's primary key. Where none was loaded, it is the id that the call named. */
  readonly resourceId?: string;
  /** In place of `resourceId`, where the call acts on the objects of `{ ids }` and has loaded them. */
  readonly resourceIds?: readonly string[];
  readonly action?: string;
  /** The tenant that the object is in. It differs from `tenant` where `platform` let the caller in, or for a 404. */
  readonly resourceTenant?: string;
}

/**
 * Reads the id and the tenant of an object. A tenant that stands in a related row which is not loaded
 * takes a query, unless it is known.
 *
 * @param findKnownTenant Gives the tenant, if the decision has shown which it is.
 */
export function describeObject(
  type: ResourceType,
  object: unknown,
  findKnownTenant?: () => MaybePromise<string | undefined>,
): MaybePromise<Pick<Subject, 'resourceId' | 'resourceTenant'>> {
  const { source, tenantPath } = type;
  const resourceId = readKey(type, object);
  if (!tenantPath) return { resourceId };
  const loadTenant = (): Promise<string | undefined> =>
    loadData(type, object, type.tenantCondition(ANY_TENANT)).then(
      ({ row }) => readText(row, tenantPath),
      // The decision has been made, and stands.
      () => undefined,
    );
  const known = readText(object, tenantPath) ?? findKnownTenant?.();
  const tenant = andThen(known, (found) => found ?? (source ? loadTenant() : undefined));
  return andThen(tenant, (resourceTenant) => ({ resourceId, resourceTenant }));
}

/** For a rule that has held: the call's tenant, if no `platform` in it could have let the caller reach another. */
export function findProvedTenant(
  rule: Rule,
  evaluation: Evaluation,
  type: ResourceType,
): MaybePromise<string | undefined> {
  const context = evaluation.contextFor(new Target(type, ANY_ROW), 'dataOnly');
  return andThen(compileRule(rule)({ ...context, standing: 'otherTenant' }), (byPlatform) =>
    toCondition(byPlatform) === NONE ? evaluation.tenant : undefined,
  );
}

/** As `describeObject`, for the objects of `{ ids }`. They have a tenant only if each shows the same. */
export function describeObjects(
  type: ResourceType,
  objects: readonly unknown[],
): Pick<Subject, 'resourceIds' | 'resourceTenant'> {
  const { tenantPath } = type;
  const tenants = new Set(objects.map((object) => tenantPath && readText(object, tenantPath)));
  return {
    resourceIds: objects.flatMap((object) => readKey(type, object) ?? []),
    resourceTenant: tenants.size === 1 ? [...tenants][0] : undefined,
  };
}

function readKey({ source }: ResourceType, object: unknown): string | undefined {
  return readText(object, source?.primaryKey?.split('.') ?? ['id']);
}

function readText(object: unknown, path: readonly string[]): string | undefined {
  return toText(path.reduce<unknown>(readField, object));
}

/** Finds the part that says what a rule is about: its first action, else its first relation. */
export function findMainPart(rule: Rule): ResourceRule | undefined {
  const parts = resourceRulesIn(rule);
  return parts.find(({ kind }) => kind === 'can') ?? parts[0];
}
