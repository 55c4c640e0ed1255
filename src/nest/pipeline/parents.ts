// Holds the objects of a call to the parents that its parameters name.

import { type Call, hasAny, readOneId } from '../../core/call.js';
import { DenialError } from '../../core/errors/denial.js';
import { andThen, type MaybePromise } from '../../core/maybe-promise.js';
import { meetEach } from '../../core/policies/decide-lists.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import { type Condition, join } from '../../core/rules/condition.js';
import type { ParentLink } from '../plans/parents.js';

/** The id of a parent, or `undefined` where the call names none. It throws for a value that is no id. */
export function readParentId({ params }: Call, link: ParentLink): string | undefined {
  if (!hasAny(params, link.spellings)) return undefined;
  const id = readOneId(params, link.spellings);
  if (id !== undefined) return id;
  const reason = `the parent '${link.parameter}' is ambiguous, or not a string or number`;
  throw new DenialError('resource_id_invalid', reason);
}

/** The rows that belong to every parent that the call names. */
export function toParentsCondition(call: Call, links: readonly ParentLink[]): Condition {
  const tests = links.flatMap((link): Condition | [] => {
    const id = readParentId(call, link);
    return id === undefined ? [] : { kind: 'id', path: link.path, id };
  });
  return join('and', tests);
}

/** Throws the denial of a missing object unless each object belongs to the parents that the call names. */
export function requireChildren(
  call: Call,
  links: readonly ParentLink[],
  type: ResourceType,
  objects: readonly unknown[],
): MaybePromise<void> {
  return andThen(meetEach(toParentsCondition(call, links), type, objects), (belong) => {
    if (belong.every(Boolean)) return;
    const tests = links.map(({ path, parameter }) => `'${path.join('.')}' is the ${parameter}`);
    const reason = `no such ${type.name} whose ${tests.join(' and ')} of the call`;
    throw new DenialError('resource_not_found', reason);
  });
}
