import { readField } from '../../core/values.js';
import type { ParameterUse } from '../decorators/parameter-uses.js';
import type { Endpoint } from './plan.js';

// Nest's metadata keys and parameter kinds, the same in 10, 11 and 12.
const ARGUMENTS = '__routeArguments__';
const PASSTHROUGH = '__responsePassthrough__';
const SSE = '__sse__';
const REDIRECT = '__redirect__';
const PATTERNS = 'microservices:pattern';
const [REQUEST, RESPONSE, NEXT, BODY, ACK] = ['0', '1', '2', '3', '13'];

/** How a handler takes its data and gives its answer, as far as its decorators show. */
export interface HandlerIo {
  /** `usually`: its method carries a body, and it has no parameter that could read one. */
  readonly takesBody: boolean | 'usually';
  /** Why its body cannot be checked. */
  readonly unreadBody: string | undefined;
  /** Why its answer cannot be cut. */
  readonly unreadAnswer: string | undefined;
  /** What it returns is no data of the answer. */
  readonly redirects: boolean;
}

export function describeHandler(
  { type, handler, transport, entries }: Endpoint,
  uses: readonly ParameterUse[],
): HandlerIo {
  const callback = readField(type.prototype, handler) ?? {};
  const parameters = Object.keys((Reflect.getMetadata(ARGUMENTS, type, handler) ?? {}) as object)
    .map((key) => key.split(':'))
    .filter(([, index]) => !uses.some((use) => String(use.index) === index));
  const takes = (...kinds: string[]): boolean =>
    parameters.some(([kind = '']) => kinds.includes(kind));
  const isAny = (...methods: string[]): boolean =>
    entries.some(({ method }) => methods.includes(method));
  const patterns = (Reflect.getMetadata(PATTERNS, callback) ?? []) as unknown[];
  const streams =
    transport.type === 'rpc' ? patterns.map((pattern) => readField(pattern, 'streaming')) : [];

  const takesBody = (): HandlerIo['takesBody'] => {
    if (transport.type === 'graphql') return isAny('mutation');
    if (transport.type !== 'http') return !isAny('connect');
    if (takes(BODY)) return true;
    if (entries.length > 0 && entries.every(({ method }) => /^(GET|HEAD|OPTIONS)$/.test(method)))
      return false;
    // A custom decorator's key is no number.
    return takes(REQUEST) || parameters.some(([kind]) => Number.isNaN(Number(kind))) || 'usually';
  };
  const writesItself =
    transport.type === 'http' &&
    takes(RESPONSE, NEXT) &&
    !Reflect.getMetadata(PASSTHROUGH, type, handler);
  return {
    takesBody: takesBody(),
    unreadBody: streams.some((kind) => kind === 'rx_stream' || kind === 'pt_stream')
      ? 'reads a stream of messages'
      : undefined,
    unreadAnswer: writesItself
      ? 'writes its answer through @Res()'
      : (transport.type === 'ws' && takes(ACK)) || streams.includes('pt_stream')
        ? 'sends its answer itself'
        : undefined,
    redirects: Reflect.hasMetadata(REDIRECT, callback) || isAny('connect'),
  };
}

/** Whether it is an `@Sse` route. */
export function sendsEvents({ type, handler }: Endpoint): boolean {
  return Reflect.hasMetadata(SSE, readField(type.prototype, handler) ?? {});
}
