import {
  type HandlerParameter,
  listHandlerParameters,
} from '../../nest/internals/handler-parameters.js';
import { PARAMETER_KINDS } from '../../nest/internals/keys.js';
import type { Plan } from '../../nest/plans/plan.js';

const KINDS: Partial<Record<string, HandlerArgument['kind']>> = {
  [PARAMETER_KINDS.request]: 'request',
  [PARAMETER_KINDS.body]: 'payload',
  [PARAMETER_KINDS.headers]: 'headers',
  [PARAMETER_KINDS.session]: 'session',
};

/** One parameter of a handler, as Nest's decorator describes it. */
export interface HandlerArgument extends Omit<HandlerParameter, 'kind'> {
  /** `payload` is `@Body`, `@Args`, `@Payload` or `@MessageBody`. */
  readonly kind: 'request' | 'payload' | 'headers' | 'session' | undefined;
}

export function listArguments({ type, handler }: Plan): HandlerArgument[] {
  return listHandlerParameters(type, handler).map((one) => ({ ...one, kind: KINDS[one.kind] }));
}

/** The fields that a handler takes by name from a message or from GraphQL's arguments. */
export function listPayloadNames(plan: Plan): string[] {
  return listArguments(plan).flatMap(({ kind, data }) =>
    kind === 'payload' && typeof data === 'string' ? data : [],
  );
}
