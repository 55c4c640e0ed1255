import type { Type } from '@nestjs/common';
import type { ResourceName } from '../../core/authz-types.js';
import { readField } from '../../core/values.js';
import { listPrototypes } from '../internals/app-classes.js';
import { findOrigins } from '../internals/wrapped-handlers.js';
import { type AccessDecorator, declaredOn } from './declaration.js';

/** What an answer or a body holds. */
export interface ResourceLocation {
  readonly resource: string;
  /** A dotted path to it. */
  readonly at?: string;
  /** Adds `can: { update: true, ... }` to each object of an answer. */
  readonly actions?: boolean;
  /** Adds `writable: ['title', ...]` to each object of an answer. It is empty where `update` fails. */
  readonly writable?: boolean;
  /** The unique column that the `id` of an answer holds, where that is not the primary key. */
  readonly id?: string;
}

// Strings, so that the ESM and CommonJS builds read each other's metadata.
const KEYS = { Serves: 'nestjs-authz:serves', Changes: 'nestjs-authz:changes' };

/**
 * Says which resource the answer holds, and where, so that each object is proved and redacted to
 * the policy's `fields.read`. `id` names the unique column that an object's `id` holds, where that is
 * not the primary key. With `false` the answer is something else, and is left alone. On an
 * `@ObjectType`, it guards that type.
 *
 * @example
 * \@CanList('post', 'read') \@Serves('post', { at: 'items', actions: true }) \@Get()
 */
export function Serves(
  resource: ResourceName | false,
  options?: { at?: string; actions?: boolean; writable?: boolean; id?: string },
): AccessDecorator {
  return locationDecorator('Serves', resource === false ? false : { ...options, resource });
}

/**
 * Says to which resource the body, or its part at `at`, holds changes, so that they are checked against
 * the policy's `fields.write`. With `false` it is something else, and is not checked.
 *
 * @example
 * \@Can('post', 'update') \@Changes('post', { at: 'input' }) \@Mutation(() => Post)
 */
export function Changes(
  resource: ResourceName | false,
  options?: { at?: string },
): AccessDecorator {
  return locationDecorator('Changes', resource === false ? false : { ...options, resource });
}

/** As access declarations are: under the handler's name, and on its function for a mixin that copies it. */
function locationDecorator(
  decorator: keyof typeof KEYS,
  value: ResourceLocation | false,
): AccessDecorator {
  return (target: object, handler?: string | symbol, descriptor?: PropertyDescriptor): void => {
    if (handler === undefined) {
      Reflect.defineMetadata(KEYS[decorator], value, (target as Type).prototype as object);
      return;
    }
    Reflect.defineMetadata(KEYS[decorator], value, target, handler);
    const callback: unknown = descriptor?.value;
    if (typeof callback === 'function') Reflect.defineMetadata(KEYS[decorator], value, callback);
  };
}

/** What the handler says, else what its class does. The nearest in the chain of classes counts. */
export function readLocation(
  decorator: keyof typeof KEYS,
  type: Type,
  handler?: string,
): ResourceLocation | false | undefined {
  const key = KEYS[decorator];
  const said = handler === undefined ? undefined : onHandler(key, type, handler);
  return (said ?? Reflect.getMetadata(key, type.prototype as object)) as
    ResourceLocation | false | undefined;
}

function onHandler(key: string, type: Type, handler: string): unknown {
  const prototype = type.prototype as object;
  const under = (name: string): unknown => {
    const callback = readField(prototype, name);
    return (
      Reflect.getMetadata(key, prototype, name) ??
      (typeof callback === 'function' ? Reflect.getOwnMetadata(key, callback) : undefined)
    );
  };
  const said =
    under(handler) ??
    findOrigins(prototype, handler)
      .map(under)
      .find((own) => own !== undefined);
  if (said !== false) return said;
  // An override that declares its own access does not inherit a parent's `false`, which turns a check off.
  const nearest = listPrototypes(type).find(
    (one) => Reflect.hasOwnMetadata(key, one, handler) || declaredOn(one, handler).length > 0,
  );
  const isOverridden =
    nearest !== undefined &&
    Reflect.hasMetadata(key, nearest, handler) &&
    !Reflect.hasOwnMetadata(key, nearest, handler);
  return isOverridden ? undefined : false;
}
