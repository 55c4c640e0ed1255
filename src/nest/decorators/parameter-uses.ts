import type { Type } from '@nestjs/common';
import { listPrototypes } from '../internals/app-classes.js';
import { findOrigins } from '../internals/wrapped-handlers.js';

/** One of our parameter decorators on a handler. */
export interface ParameterUse {
  readonly decorator: string;
  readonly index: number;
  /** The name given to `@Resource`. */
  readonly resource?: string;
}

const USES = 'nestjs-authz:parameters';

export function noteUse(prototype: object, handler: string | symbol, use: ParameterUse): void {
  Reflect.defineMetadata(USES, [...usesOn(prototype, handler), use], prototype, handler);
}

/** Nest hands an override the parameter decorators of its parent, so they count here too. */
export function listParameterUses(type: Type, handler: string): ParameterUse[] {
  const uses: ParameterUse[] = [];
  for (const prototype of listPrototypes(type)) {
    for (const use of usesOn(prototype, handler))
      if (!uses.some(({ index }) => index === use.index)) uses.push(use);
  }
  return uses;
}

function usesOn(prototype: object, handler: string | symbol): readonly ParameterUse[] {
  const [origin = handler] = findOrigins(prototype, String(handler));
  return (Reflect.getOwnMetadata(USES, prototype, origin) ?? []) as ParameterUse[];
}
