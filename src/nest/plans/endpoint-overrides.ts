import type { Type } from '@nestjs/common';
import { listKnown } from '../../core/errors/configuration.js';
import {
  aText,
  must,
  oneOrMore,
  optional,
  type OptionCheck,
  shape,
} from '../../core/errors/option-checks.js';
import { type Declaration, declaredOn } from '../decorators/declaration.js';
import { listPrototypes } from '../internals/app-classes.js';
import { findOrigins } from '../internals/wrapped-handlers.js';
import type { AppClass } from '../transport.js';

/**
 * Declares access for a class that the app cannot edit, as if the decorators stood on it.
 *
 * @example
 * endpoints: [{ controller: HealthController, handler: 'check', use: [Public()] }]
 */
export interface EndpointOverride {
  controller: Type<object>;
  /** Leave it out to declare for the whole class. */
  handler?: string;
  use: readonly ClassDecorator[];
}

const fields = shape({
  controller: must('a class', (value) => typeof value === 'function'),
  handler: optional(aText),
  use: oneOrMore(
    must(
      'a called decorator of nestjs-authz, such as Public()',
      (value) =>
        typeof value === 'function' && declarationsIn([value as ClassDecorator]).length > 0,
    ),
  ),
});

export const endpointOverride: OptionCheck = (value, place) => {
  const problems = fields(value, place);
  // With an undefined name, what was meant for one handler would apply to the whole class.
  return problems.length === 0 &&
    'handler' in (value as object) &&
    !(value as EndpointOverride).handler
    ? [
        `${place}.handler is undefined. Name a method, or leave the key out to declare for the whole class.`,
      ]
    : problems;
};

/** The declarations of the `endpoints` option. They belong to one app, so no class is touched. */
export class EndpointOverrides {
  private readonly byPrototype = new Map<object, Map<string | undefined, Declaration[]>>();

  constructor(private readonly overrides: readonly EndpointOverride[] = []) {
    for (const { controller, handler, use } of overrides) {
      const prototype = controller.prototype as object;
      const byHandler =
        this.byPrototype.get(prototype) ?? new Map<string | undefined, Declaration[]>();
      byHandler.set(handler, [...(byHandler.get(handler) ?? []), ...declarationsIn([use].flat())]);
      this.byPrototype.set(prototype, byHandler);
    }
  }

  on(prototype: object, handler?: string): readonly Declaration[] {
    const byHandler = this.byPrototype.get(prototype);
    if (!byHandler) return [];
    const [origin, another] = handler === undefined ? [] : findOrigins(prototype, handler);
    return byHandler.get(handler) ?? (origin && !another ? byHandler.get(origin) : []) ?? [];
  }

  problems(classes: readonly AppClass[]): string[] {
    return this.overrides.flatMap(({ controller, handler }, index) => {
      const place = `options.endpoints[${index}]`;
      const appClass = classes.find(({ type }) =>
        listPrototypes(type).includes(controller.prototype as object),
      );
      if (!appClass)
        return `${place}: ${controller.name} is in no module of this app. Import its module, or remove the entry.`;
      return handler === undefined || appClass.methods.has(handler)
        ? []
        : `${place}: ${controller.name} has no method '${handler}'. ${listKnown(appClass.methods.keys())}`;
    });
  }
}

/** Reads decorators by applying them to a class of no one's, so that composed ones work too. */
function declarationsIn(decorators: readonly ClassDecorator[]): readonly Declaration[] {
  // eslint-disable-next-line @typescript-eslint/no-extraneous-class -- only its metadata is used
  class Blank {}
  try {
    for (const decorate of decorators.toReversed()) decorate(Blank);
  } catch {
    return [];
  }
  return declaredOn(Blank.prototype);
}
