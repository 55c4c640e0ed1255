import type { Type } from '@nestjs/common';
import { NEST_KEYS } from './keys.js';

/** One decorated parameter of a handler. */
export interface HandlerParameter {
  /** One of `PARAMETER_KINDS`, or another of Nest's numbers. For a custom decorator it is no number. */
  readonly kind: string;
  readonly index: number;
  /** What the decorator was given: most often the name of a field. */
  readonly data?: unknown;
  /** Of a decorator that `createParamDecorator` made. */
  readonly factory?: () => unknown;
}

/** Reads a handler's parameter decorators, which Nest keeps under keys of the form `kind:index`. */
export function listHandlerParameters(type: Type, handler: string): HandlerParameter[] {
  const byKey = Reflect.getMetadata(NEST_KEYS.arguments, type, handler) as
    Record<string, Omit<HandlerParameter, 'kind'>> | undefined;
  return Object.entries(byKey ?? {}).map(([key, parameter]) => ({
    ...parameter,
    kind: key.slice(0, key.indexOf(':')),
  }));
}
