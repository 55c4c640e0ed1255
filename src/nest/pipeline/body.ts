import type { Call } from '../../core/call.js';
import { FieldForbiddenError } from '../../core/errors/denial.js';
import { ChangeCheck, changesIn } from '../../core/fields/changes.js';
import type { ResourceType } from '../../core/policies/resource-type.js';
import type { Evaluation } from '../../core/rules/context.js';
import { copyData, isRecord, readField } from '../../core/values.js';
import { MessageCall } from '../message.call.js';
import type { CallState } from './call-state.js';
import { makeLoader } from './objects.js';

/** The objects of a call's body that hold changes. It throws for a body that cannot be read. */
export function changesOf(call: Call, at: string | undefined): Record<string, unknown>[] {
  if (call.type === 'http' && isUnparsedMultipart(call)) {
    const reason =
      'the multipart body was not parsed, so its fields cannot be checked. Use a file interceptor, or attachFieldsToBody on Fastify';
    throw new FieldForbiddenError(reason, []);
  }
  if (call.type === 'http' && isUnparsedData(call)) {
    const reason = 'no body parser has read the body, so its fields cannot be checked';
    throw new FieldForbiddenError(reason, []);
  }
  // The fields of one GraphQL operation share its variables, and a repeat is removed for this one alone.
  if (call.type === 'graphql') Object.assign(call.params, copyData(call.params));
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
  const [one, another] = plan.list ? [] : plan.named.called(type.name);
  const load = one && !another ? makeLoader(state, one, type) : undefined;
  // In a list or deeper in a message, the same name is a change.
  const ignored = call.type !== 'http' && changes[0] === call.body ? readByGuard(state, type) : [];
  for (const [change, name] of await new ChangeCheck(evaluation, type, load).check(
    changes,
    ignored,
  ))
    Reflect.deleteProperty(change, name);
}

/** The fields of a message that hold an id or a credential. */
function readByGuard({ plan, call }: CallState, type: ResourceType): string[] {
  const ids = plan.named.all.flatMap(({ locator, resource }) => {
    const read =
      typeof locator === 'object' &&
      locator.find((name) => readField(call.params, name) !== undefined);
    if (!read || resource === type.name) return read || [];
    // Another resource's `id` would be saved as this one's, and a listed key has its own rule.
    return read === 'id' || type.policy?.write?.has(read) ? [] : read;
  });
  return call instanceof MessageCall ? [...ids, ...call.credentialFields] : ids;
}

/** The handler could still read its parts from the request. Multer gives a body with no prototype. */
function isUnparsedMultipart(call: Call): boolean {
  const { body } = call;
  const isParsed =
    isRecord(body) && (Object.keys(body).length > 0 || Object.getPrototypeOf(body) === null);
  return !isParsed && /^\s*multipart\//i.test(call.header('content-type') ?? '');
}

/** With `bodyParser: false`, as oRPC advises, a library reads the body after our check. */
function isUnparsedData(call: Call): boolean {
  const isSent =
    Number(call.header('content-length')) > 0 || call.header('transfer-encoding') !== undefined;
  // A body with no type is read as JSON by some.
  return (
    isSent &&
    call.body === undefined &&
    /json|urlencoded/i.test(call.header('content-type') ?? 'json')
  );
}
