// Finds the changes in a call's body, and has them checked against the policy's `fields.write`.

import { type Call, hasAny, toId } from '../../core/call.js';
import { type GivenField, listTenantField } from '../../core/fields/after.js';
import { ChangeCheck, changesIn } from '../../core/fields/changes.js';
import type { Data } from '../../core/fields/level.js';
import type { Subject } from '../../core/fields/write-rules.js';
import { andThen } from '../../core/maybe-promise.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { Evaluation } from '../../core/rules/context.js';
import { isPlain, isRecord, readField } from '../../core/values.js';
import type { NamedResource } from '../plans/named-resources.js';
import { creates } from '../plans/parents.js';
import type { Changes } from '../plans/stages.js';
import type { CallState } from './call-state.js';
import { readIds } from './ids.js';
import { makeLoader } from './objects.js';
import { readParentId } from './parents.js';

/** A body that has passed, with what it takes to check it again after the pipes. */
export interface CheckedBody {
  readonly type: ResourceType;
  readonly check: ChangeCheck;
  readonly changes: readonly Data[];
  readonly ignored: readonly string[];
}

/** The objects of a call's body that hold changes. It throws for a body that cannot be read. */
export function readChanges(call: Call, { at, io }: Changes): Data[] {
  io.prepareBody?.(call);
  return changesIn(call.body, at?.split('.'));
}

/** Throws unless the caller may make these changes, and takes out of them what is repeated or dropped. */
export async function checkBody(
  state: CallState,
  evaluation: Evaluation,
  type: ResourceType,
  changes: readonly Data[],
  dropsUnlisted: boolean,
): Promise<CheckedBody> {
  const check = new ChangeCheck(evaluation, type, findSubject(state, evaluation, type));
  // A body may hold an id beside its changes. In a list of changes, the same name is a change.
  const [only, another] = changes;
  const idFields = only && !another ? listIdFields(state, type, only) : [];
  const ignored = [
    ...idFields.filter((field) => isNoChange(field, type)).map(({ name }) => name),
    ...(only === state.call.params ? listOtherGuardedFields(state, type) : []),
  ];
  // Without an id that the guard has read, the handler would not act on the object that was checked.
  const drops = (name: string): boolean =>
    dropsUnlisted && !idFields.some((field) => field.name === name);
  await check.check(changes, { ignored, drops });
  return { type, check, changes, ignored };
}

function findSubject(state: CallState, evaluation: Evaluation, type: ResourceType): Subject {
  const { plan } = state;
  const created = creates(plan.rule, type.name) ? listGiven(state, evaluation, type) : undefined;
  const [changed, another] = plan.list ? [] : plan.named.called(type.name);
  if (!changed || another) return { created };
  const load = makeLoader(state, changed, type);
  const toList = (found: unknown): unknown[] => (changed.ids ? (found as unknown[]) : [found]);
  return { created, load: () => andThen(load(), toList) };
}

/** The fields that a new object gets from its call: its tenant and its parents. */
function listGiven(
  { plan, call }: CallState,
  evaluation: Evaluation,
  type: ResourceType,
): GivenField[] {
  const parents = plan.parents.ofChanges.flatMap((link) => {
    const id = readParentId(call, link);
    return id === undefined ? [] : { path: link.path, id };
  });
  return [...listTenantField(evaluation, type), ...parents];
}

/** A field of the changes in which the guard has found an id, or a list of them. */
interface IdField {
  readonly name: string;
  readonly named: NamedResource;
}

function listIdFields({ plan, call }: CallState, type: ResourceType, change: Data): IdField[] {
  // A listed field is a change whatever a function makes of it, so most bodies spare it a second run.
  const hasUnlisted = Object.keys(change).some((name) => !type.policy?.write?.has(name));
  const implied = plan.parents.children.filter(({ isImplied }) => isImplied);
  return [...plan.named.all, ...implied].flatMap((named) => {
    const { locator, ids } = named;
    let name: string | undefined;
    if (typeof locator === 'function' && hasUnlisted) name = findFieldRead(call, locator, change);
    else if (typeof locator === 'object' && change === call.params)
      name = locator.find((one) => readField(change, one) !== undefined);
    // An interceptor may have parsed the body since, and put another list into it.
    if (ids && name !== undefined) readIds(call, named);
    return name === undefined ? [] : { name, named };
  });
}

/** Another resource's `id` would be saved as this one's, and a listed key has its own rule. */
function isNoChange({ name, named }: IdField, type: ResourceType): boolean {
  const isOwn = named.resource === type.name;
  if (isOwn && typeof named.locator === 'object') return true;
  return (isOwn || name !== 'id') && !type.policy?.write?.has(name);
}

/**
 * Finds the field of a change whose value a function gives as the id. It watches the function read,
 * since another field may hold the same value.
 */
function findFieldRead(
  call: Call,
  locator: (call: Call) => unknown,
  change: Data,
): string | undefined {
  const read: string[] = [];
  const watch = (value: unknown): unknown => {
    if (!isRecord(value) || (value !== change && !isPlain(value))) return value;
    const get = (_copy: object, key: string | symbol): unknown => {
      if (value === change && typeof key === 'string') read.push(key);
      return watch(Reflect.get(value, key));
    };
    // A proxy of a frozen object could give nothing but that object's own values.
    return new Proxy({ ...value }, { get });
  };
  const watched = new Proxy(call, {
    get(_call, key): unknown {
      const value: unknown = Reflect.get(call, key);
      if (key === 'body' || key === 'params') return watch(value);
      return typeof value === 'function' ? value.bind(call) : value;
    },
  });
  try {
    const given = toIdsText(locator(watched));
    return read.find((name) => given !== undefined && toIdsText(change[name]) === given);
  } catch {
    // It has found no id. If the rule had needed one, the call would not have come this far.
    return undefined;
  }
}

function toIdsText(value: unknown): string | undefined {
  return Array.isArray(value) ? value.map(toId).join() : toId(value);
}

/** The fields of a message that hold a parent's id or a credential. */
function listOtherGuardedFields({ plan, call }: CallState, type: ResourceType): string[] {
  // Only what has been tested against its parents: an object that is being created has not.
  const { children, ofList } = plan.parents;
  const tested = children.filter(({ resource, isImplied }) => resource === type.name && !isImplied);
  const links = plan.list?.resource === type.name ? ofList : tested.flatMap((one) => one.links);
  const parents = (creates(plan.rule, type.name) ? [] : links)
    .map(({ parameter }) => parameter)
    .filter((name) => hasAny(call.params, [name]) && !type.policy?.write?.has(name));
  return [...parents, ...(call.credentialFields ?? [])];
}
