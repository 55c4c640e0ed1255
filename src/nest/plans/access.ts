import type { Type } from '@nestjs/common';
import { allOf } from '../../core/rules/builders.js';
import { ruleProblems } from '../../core/rules/kinds.js';
import type { Rule } from '../../core/rules/rule.js';
import {
  type AuthenticatorsDeclaration,
  type Declaration,
  declaredOn,
  type Mode,
} from '../decorators/declaration.js';
import { listPrototypes } from '../internals/app-classes.js';
import type { EndpointOverrides } from './endpoint-overrides.js';

/** What all declarations that bear on a handler come to. */
export interface Access {
  /** `undefined` when nothing says who may call it. */
  readonly mode: Mode | undefined;
  readonly rule: Rule | undefined;
  /** The reason given to `@BypassAuth`. */
  readonly reason: string | undefined;
  /** The names given to `@AuthenticateWith`. */
  readonly authenticators: readonly string[] | undefined;
  /** What a subclass declares, and the declarations that the handler inherits have replaced. */
  readonly replaced: readonly Declaration[];
  readonly problems: readonly string[];
}

/** The declarations of one target. */
type Layer = readonly Declaration[];

/**
 * Lays declarations over one another: the classes from the oldest ancestor down, then the handler.
 * Of a handler and the ones that it overrides, only the nearest that declares access counts.
 */
export function resolveAccess(type: Type, handler: string, overrides: EndpointOverrides): Access {
  const chain = listPrototypes(type).reverse();
  const problems: string[] = [];
  let authenticators: readonly string[] | undefined;
  const read = (layer: Layer): Layer => {
    if (layer.length === 0) return layer;
    problems.push(...layerProblems(layer));
    authenticators = layer.find(namesAuthenticators)?.authenticators ?? authenticators;
    return layer;
  };
  // An entry of the `endpoints` option lies over the decorators of its own target.
  const layerOn = (prototype: object, name?: string): Layer =>
    layOver(read(declaredOn(prototype, name)), read(overrides.on(prototype, name)));

  const classLayers = chain.map((prototype) => layerOn(prototype));
  const onClasses = classLayers.reduce(layOver, []);
  const onHandlers = chain.map((prototype) => layerOn(prototype, handler));
  const nearest = onHandlers.findLastIndex((layer) => !layer.every(namesAuthenticators));
  const standing = layOver(onClasses, onHandlers[nearest] ?? []);
  const withMode = standing.find((one) => 'mode' in one);
  const rules = standing.filter((one) => 'rule' in one).map(({ rule }) => rule);
  return {
    mode: rules.length > 0 ? 'authenticated' : withMode?.mode,
    rule: rules.length > 1 ? allOf(rules) : rules[0],
    reason: rules.length > 0 ? undefined : withMode?.reason,
    authenticators,
    replaced: onClasses.filter(
      (one) =>
        !standing.includes(one) && classLayers.findLastIndex((own) => own.includes(one)) > nearest,
    ),
    problems,
  };
}

function namesAuthenticators(one: Declaration): one is AuthenticatorsDeclaration {
  return 'authenticators' in one;
}

function layOver(below: Layer, above: Layer): Layer {
  if (above.length === 0) return below;
  if (below.length === 0 || above.some((one) => 'mode' in one)) return above;
  return [
    ...below.filter((old) => !above.some((one) => one.decorator === old.decorator)),
    ...above,
  ];
}

function layerProblems(layer: Layer): string[] {
  const problems: string[] = [];
  for (const one of layer) {
    if ('rule' in one) {
      for (const problem of ruleProblems(one.rule)) problems.push(`@${one.decorator}: ${problem}`);
    } else if (namesAuthenticators(one) && one.authenticators.length === 0) {
      problems.push('@AuthenticateWith() is empty. Name at least one authenticator.');
    }
  }
  const takesAnonymous = layer.find((one) => 'mode' in one && one.mode !== 'authenticated');
  const rival =
    takesAnonymous &&
    layer.find((one) => !namesAuthenticators(one) && one.decorator !== takesAnonymous.decorator);
  if (rival)
    problems.push(
      `@${takesAnonymous.decorator} and @${rival.decorator} contradict each other. Keep one.`,
    );
  if (layer.filter(namesAuthenticators).length > 1) {
    problems.push('@AuthenticateWith stands twice. List all names in one.');
  }
  return problems;
}
