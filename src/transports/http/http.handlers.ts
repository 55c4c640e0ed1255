// How the handler of a route takes its body and gives its answer.

import type { Call } from '../../core/call.js';
import { FieldForbiddenError } from '../../core/errors/denial.js';
import { isRecord, readField } from '../../core/values.js';
import { NEST_KEYS, PARAMETER_KINDS } from '../../nest/internals/keys.js';
import type { Endpoint, HandlerIo } from '../../nest/transport.js';

/** The keys of a server-sent event, beside its `data`. */
const EVENT_KEYS = ['type', 'id', 'retry', 'comment'];

export function describeHandler(endpoint: Endpoint, parameters: readonly string[]): HandlerIo {
  const { type, handler, entries } = endpoint;
  const callback = readField(type.prototype, handler) ?? {};
  const sendsEvents = Reflect.hasMetadata(NEST_KEYS.sse, callback);
  const writesItself =
    parameters.some((kind) => kind === PARAMETER_KINDS.response || kind === PARAMETER_KINDS.next) &&
    !Reflect.getMetadata(NEST_KEYS.passthrough, type, handler);
  return {
    takesBody: takesBody(endpoint, parameters),
    parsesBodyLate: true,
    prepareBody: requireParsedBody,
    answerObstacle: writesItself ? 'writes its answer through @Res()' : undefined,
    hasNoAnswer: Reflect.hasMetadata(NEST_KEYS.redirect, callback),
    sends: sendsEvents ? 'events' : 'one answer',
    readEvent: sendsEvents ? toPlainEvent : undefined,
    pathGoesPast: (name) =>
      entries.some(({ path }) => path !== '/' && !listLastParameters(path).includes(name)),
  };
}

function takesBody({ entries }: Endpoint, parameters: readonly string[]): HandlerIo['takesBody'] {
  if (parameters.includes(PARAMETER_KINDS.body)) return true;
  const onlyReads = entries.every(({ method }) => /^(GET|HEAD|OPTIONS)$/.test(method));
  if (entries.length > 0 && onlyReads) return false;
  // The kind of a custom decorator is no number.
  const mayReadBody = parameters.some(
    (kind) => kind === PARAMETER_KINDS.request || Number.isNaN(Number(kind)),
  );
  return mayReadBody ? true : 'usually';
}

/** The parameters in the last segment of a path. */
function listLastParameters(path: string): string[] {
  return path.slice(path.lastIndexOf('/')).match(/(?<=[:*]"?)[\p{ID_Continue}$]+/gu) ?? [];
}

/** Refuses a body that someone could still read after our check. */
function requireParsedBody(call: Call): void {
  if (isUnparsedMultipart(call)) {
    const reason =
      'the multipart body was not parsed, so its fields cannot be checked. Use a file interceptor, or attachFieldsToBody on Fastify';
    throw new FieldForbiddenError(reason, []);
  }
  if (isUnparsedData(call)) {
    const reason = 'no body parser has read the body, so its fields cannot be checked';
    throw new FieldForbiddenError(reason, []);
  }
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
  const isData = /json|urlencoded/i.test(call.header('content-type') ?? 'json');
  return isSent && isData && call.body === undefined;
}

/** A `MessageEvent` has its fields as getters, and an event need have no data. */
function toPlainEvent(event: unknown): object | undefined {
  if (!isRecord(event)) return undefined;
  const { type, id, retry, comment, data } = event;
  const isEvent = 'data' in event || Object.keys(event).every((key) => EVENT_KEYS.includes(key));
  return isEvent ? { type, id, retry, comment, data } : undefined;
}
