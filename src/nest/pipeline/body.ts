// Finds the changes in a call's body, and has them checked against the policy's `fields.write`.

import { type Call, hasAny } from '../../core/call.js';
import { ChangeCheck, changesIn } from '../../core/fields/changes.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { Evaluation } from '../../core/rules/context.js';
import { readField } from '../../core/values.js';
import { creates } from '../plans/parents.js';
import type { Changes } from '../plans/stages.js';
import type { CallState } from './call-state.js';
import { makeLoader } from './objects.js';

/** The objects of a call's body that hold changes. It throws for a body that cannot be read. */
export function readChanges(call: Call, { at, io }: Changes): Record<string, unknown>[] {
  io.prepareBody?.(call);
  return changesIn(call.body, at?.split('.'));
}

/** Throws unless the caller may make these changes, and takes out of them what only repeats the object. */
export async function checkBody(
  state: CallState,
  evaluation: Evaluation,
  type: ResourceType,
  changes: readonly Record<string, unknown>[],
): Promise<void> {
  const { plan, call } = state;
  const [changed, another] = plan.list ? [] : plan.named.called(type.name);
  const load = changed && !another ? makeLoader(state, changed, type) : undefined;
  // A message holds its id beside its changes. In a list or deeper in it, the same name is a change.
  const ignored = changes[0] === call.params ? listFieldsReadByGuards(state, type) : [];
  const repeated = await new ChangeCheck(evaluation, type, load).check(changes, ignored);
  for (const [change, name] of repeated) Reflect.deleteProperty(change, name);
}

/** The fields of a message that hold an id, a parent's id or a credential. */
function listFieldsReadByGuards({ plan, call }: CallState, type: ResourceType): string[] {
  const ids = plan.named.all.flatMap(({ locator, resource }) => {
    if (typeof locator !== 'object') return [];
    const field = locator.find((name) => readField(call.params, name) !== undefined);
    if (field === undefined) return [];
    if (resource === type.name) return field;
    // Another resource's `id` would be saved as this one's, and a listed key has its own rule.
    return field === 'id' || type.policy?.write?.has(field) ? [] : field;
  });
  // Only what has been tested against its parents: an object that is being created has not.
  const { children, ofList } = plan.parents;
  const tested = children.filter(({ resource, isImplied }) => resource === type.name && !isImplied);
  const links = plan.list?.resource === type.name ? ofList : tested.flatMap((one) => one.links);
  const parents = (creates(plan.rule, type.name) ? [] : links)
    .map(({ parameter }) => parameter)
    .filter((name) => hasAny(call.params, [name]) && !type.policy?.write?.has(name));
  return [...ids, ...parents, ...(call.credentialFields ?? [])];
}
