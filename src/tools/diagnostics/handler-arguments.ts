import { NEST_KEYS, PARAMETER_KINDS } from '../../nest/internals/keys.js';
import type { Plan } from '../../nest/plans/plan.js';

const KINDS: Partial<Record<string, HandlerArgument['kind']>> = {
  [PARAMETER_KINDS.request]: 'request',
  [PARAMETER_KINDS.body]: 'payload',
  [PARAMETER_KINDS.headers]: 'headers',
  [PARAMETER_KINDS.session]: 'session',
};

/** One parameter of a handler, as Nest's decorator describes it. */
export interface HandlerArgument {
  /** `payload` is `@Body`, `@Args`, `@Payload` or `@MessageBody`. */
  readonly kind: 'request' | 'payload' | 'headers' | 'session' | undefined;
  readonly index: number;
  /** What the decorator was given: most often the name of a field. */
  readonly data?: unknown;
  /** Of a decorator that `createParamDecorator` made. */
  readonly factory?: () => unknown;
}

export function listArguments({ type, handler }: Plan): HandlerArgument[] {
  const all = (Reflect.getMetadata(NEST_KEYS.arguments, type, handler) ?? {}) as Record<
    string,
    HandlerArgument
  >;
  return Object.entries(all).map(([key, one]) => ({
    ...one,
    kind: KINDS[key.slice(0, key.indexOf(':'))],
  }));
}

/** The fields that a handler takes by name from a message or from GraphQL's arguments. */
export function listPayloadNames(plan: Plan): string[] {
  return listArguments(plan).flatMap(({ kind, data }) =>
    kind === 'payload' && typeof data === 'string' ? data : [],
  );
}
