import type { Call } from '../../core/call.js';
import type { Denial } from '../../core/errors/denial.js';
import { isPlain, isRecord, readField } from '../../core/values.js';
import { EVENT_HANDLER, MICROSERVICE_KEYS } from '../../nest/internals/keys.js';
import type { MicroserviceClasses } from '../../nest/internals/patches.js';
import { MessageCall } from '../../nest/message.call.js';
import type { AppClass, Endpoint, Entry, HandlerIo, Transport } from '../../nest/transport.js';
import { toErrorBody } from '../http/http.transport.js';
import { nackDenied } from './rabbitmq.js';
import {
  callOverHttp,
  findGrpcMetadata,
  findHttpRequest,
  type GrpcMetadata,
  readMessage,
} from './rpc.message.js';

export const rpcTransport: Transport = {
  type: 'rpc',
  entries: listPatterns,
  entriesOnly: true,
  describeHandler,
  call: (context) => callOverHttp(context) ?? new MessageCall('rpc', context, readMessage(context)),
  batch: findHttpRequest,
  // The handlers of one event share all their arguments.
  stateHolder: (context) => context,
  refused: nackDenied,
  error: rpcException,
  // Nest keeps the messages and the events of a microservice in one table.
  reporting: { methodsSharePaths: true },
};

const NO_REQUEST_STREAM = 'no_stream';

/** The message patterns, event patterns and gRPC methods of a controller. */
export function listPatterns({ isController, methods }: AppClass): Entry[] {
  if (!isController) return [];
  return [...methods].flatMap(([handler, callback]) => {
    const patterns = Reflect.getMetadata(MICROSERVICE_KEYS.patterns, callback) as
      unknown[] | undefined;
    if (!patterns) return [];
    const isEvent = Reflect.getMetadata(MICROSERVICE_KEYS.handlerType, callback) === EVENT_HANDLER;
    return patterns.map((pattern) => describePattern(handler, pattern, isEvent));
  });
}

function describePattern(handler: string, pattern: unknown, isEvent: boolean): Entry {
  if (isRecord(pattern) && 'rpc' in pattern && 'streaming' in pattern) {
    const path = `${String(pattern.service)}/${String(pattern.rpc)}`;
    // The guards run before the first message of a request stream.
    const parameters = pattern.streaming === NO_REQUEST_STREAM ? undefined : [];
    return { handler, method: 'grpc', path, parameters, streams: true };
  }
  if (isRecord(pattern) && typeof pattern.mcp === 'string' && typeof pattern.name === 'string')
    return { handler, method: pattern.mcp, path: pattern.name };
  const path = typeof pattern === 'string' ? pattern : JSON.stringify(pattern);
  return { handler, method: isEvent ? 'event' : 'message', path, unanswered: isEvent };
}

/** A gRPC method may take a stream of messages, and may have the whole call to itself. */
function describeHandler({ type, handler }: Endpoint): HandlerIo {
  const callback = readField(type.prototype, handler) ?? {};
  const patterns = (Reflect.getMetadata(MICROSERVICE_KEYS.patterns, callback) ?? []) as unknown[];
  const mcpKinds = patterns.map((pattern) => readField(pattern, 'mcp'));
  if (mcpKinds.length > 0 && mcpKinds.every((kind) => typeof kind === 'string')) {
    // The arguments of a resource or a prompt only say what to read.
    const takesBody = mcpKinds.includes('tool') ? 'unless it reads' : false;
    return { takesBody, isQuestion: isInputRequired };
  }
  const streams = patterns.map((pattern) => readField(pattern, 'streaming'));
  const hasWholeCall = streams.includes('pt_stream');
  const readsStream = hasWholeCall || streams.includes('rx_stream');
  return {
    takesBody: true,
    bodyObstacle: readsStream ? 'reads a stream of messages' : undefined,
    answerObstacle: hasWholeCall ? 'sends its answer itself' : undefined,
  };
}

const INPUT_REQUIRED_KEYS = ['resultType', 'inputRequests', 'requestState', '_meta'];

/** Whether a value is what MCP's `inputRequired()` makes. A row that has such a `resultType` has other fields too. */
function isInputRequired(value: unknown): boolean {
  if (!isRecord(value) || !isPlain(value) || value.resultType !== 'input_required') return false;
  return Object.keys(value).every((key) => INPUT_REQUIRED_KEYS.includes(key));
}

const GRPC_STATUS: Record<Denial['status'], number> = {
  400: 3, // INVALID_ARGUMENT
  401: 16, // UNAUTHENTICATED
  403: 7, // PERMISSION_DENIED
  404: 5, // NOT_FOUND
  500: 13, // INTERNAL
  503: 14, // UNAVAILABLE
};

function rpcException(denial: Denial, { context }: Call): Error {
  const metadata = findGrpcMetadata(context);
  const body = metadata ? toGrpcError(denial, metadata) : toErrorBody(denial);
  return microservices
    ? new microservices.RpcException(body)
    : Object.assign(new Error(denial.message), body);
}

/** The error of a gRPC call. gRPC takes `code` for its status, so ours goes into a trailer. */
function toGrpcError({ status, code, message, fields }: Denial, received: GrpcMetadata): object {
  const metadata = new (received.constructor as new () => GrpcMetadata)();
  metadata.set('authz-code', code);
  if (fields) metadata.set('authz-fields', fields.map(encodeFieldName).join());
  return { code: GRPC_STATUS[status], message, metadata };
}

/** A trailer holds ASCII only. The buffer replaces a lone surrogate, on which `encodeURIComponent` would throw. */
function encodeFieldName(name: string): string {
  return encodeURIComponent(Buffer.from(name).toString());
}

/** The parts of `@nestjs/microservices` in use. Its own types would be missing in an HTTP-only app. */
export interface MicroservicesPackage extends MicroserviceClasses {
  readonly RpcException: new (error: object) => Error;
  readonly EventPattern: (pattern: string) => MethodDecorator;
  readonly GrpcMethod: (service: string) => MethodDecorator;
}

/** Set once an app has loaded the package, which is before any handler can be called. */
export let microservices: MicroservicesPackage | undefined;

/** `undefined` if it is not installed. Nest's core tries the same import, so it asks nothing new of a bundler. */
export async function loadMicroservices(): Promise<MicroservicesPackage | undefined> {
  try {
    return (microservices ??= await import('@nestjs/microservices'));
  } catch {
    return undefined;
  }
}
