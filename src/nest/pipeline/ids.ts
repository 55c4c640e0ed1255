// `{ ids }`: reads the list of a call, and loads its objects.

import { type Call, toId } from '../../core/call.js';
import { DenialError } from '../../core/errors/denial.js';
import { andThen, firstOtherThan, type MaybePromise } from '../../core/maybe-promise.js';
import { decideEach } from '../../core/policies/decide-lists.js';
import { ANYONE, findReadRule } from '../../core/policies/decide.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { Evaluation, Target } from '../../core/rules/context.js';
import { TargetList } from '../../core/rules/target-list.js';
import type { NamedResource } from '../plans/named-resources.js';
import type { CallState } from './call-state.js';

const MAX_IDS = 1000;

/** The ids of a call, each once. It throws for none, too many, or a value that is no id. */
export function readIds(call: Call, { resource, locator }: NamedResource): string[] {
  const given = (locator as (call: Call) => unknown)(call);
  const list: readonly unknown[] = Array.isArray(given) ? given : [];
  if (list.length === 0 || list.length > MAX_IDS) {
    const message = `Send one list of 1 to ${MAX_IDS} ids of '${resource}'`;
    throw new DenialError('resource_id_invalid', message, message);
  }
  const ids = Array.from(list, toId);
  if (!ids.includes(undefined)) return [...new Set(ids as string[])];
  throw new DenialError('resource_id_invalid', `an id of '${resource}' is not a string or number`);
}

/** Loads the objects in the order of their ids. If one is missing it gives none. */
export async function loadList(
  { call, evaluation }: CallState,
  named: NamedResource,
  type: ResourceType,
): Promise<unknown[] | undefined> {
  const objects = await type.loadMany(readIds(call, named), call, evaluation?.tenant);
  return objects.some((object) => object === undefined || object === null) ? undefined : objects;
}

/**
 * For a call that is refused: throws what a missing object gives if a list holds one that the caller
 * may not know of. The rule stops at the first that fails, and the answer must not depend on their order.
 */
export function hideUnknown(
  evaluation: Evaluation,
  targets: readonly Target[],
): MaybePromise<void> {
  return firstOtherThan(undefined, targets, (target) => {
    if (!(target instanceof TargetList) || target.object === undefined) return undefined;
    const { type } = target;
    const rule = type.policy?.conceal ? findReadRule(type) : ANYONE;
    return andThen(decideEach(rule, evaluation, type, target.object as unknown[]), (known) => {
      if (known.includes(false)) throw type.notFound();
      return undefined;
    });
  });
}
