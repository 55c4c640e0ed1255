import { AuthzConfigurationError } from '../errors/configuration.js';
import { andThen, attempt, type MaybePromise } from '../maybe-promise.js';
import type { Principal } from '../principal/principal.js';
import { type Context, principalIn } from './context.js';
import { standsForObject } from './meets.js';
import type { CheckInput, CheckRule } from './rule.js';
import { ANY_ROW, NO_OBJECT } from './target.js';
import { type Evaluator, inexpressible, openAs, unknownFor, type Verdict } from './verdict.js';

/** What a check gets in place of an object that it cannot have. Its answer then does not count. */
const BLANK = Object.freeze({});
/** Stands for the answer of a check that read such an object, or an absent one under `strict`. */
const IN_VAIN = Symbol('in vain');

/** Runs the app's function at most once, with its object loaded first, and throws nothing through it. */
export function compileCheck(rule: CheckRule): Evaluator {
  const use = useOf('resource', rule.test);
  const needsCaller = useOf('principal', rule.test) !== 'never';

  const decide = (context: Context, object: unknown): MaybePromise<Verdict> => {
    if (use === 'always' && !isAtHand(object)) return withoutObject(rule, context);
    const checks = (context.evaluation.checks ??= new Map<unknown, Map<unknown, unknown>>());
    // Inside `platform` it sees other grants, so it is another question.
    const known = needsCaller && context.grants !== context.caller ? rule.test : rule;
    const answerFor = (key: unknown): MaybePromise<unknown> => {
      const answers = checks.get(key) ?? new Map<unknown, unknown>();
      if (!answers.has(known)) checks.set(key, answers.set(known, run(rule, context, key)));
      return answers.get(known);
    };
    // What it has answered for a whole list, without reading a row, stands for each row.
    const given = checks.get(ANY_ROW)?.has(known)
      ? andThen(answerFor(ANY_ROW), (answer) => (answer === IN_VAIN ? answerFor(object) : answer))
      : answerFor(object);
    return andThen(given, (answer) => {
      if (answer === IN_VAIN) return withoutObject(rule, context);
      if (typeof answer === 'boolean') return answer !== context.isNegated || { rule };
      return context.isNegated
        ? unknownFor(rule, `check '${rule.name}' gave neither true nor false`)
        : { rule };
    });
  };

  return (context) => {
    if (needsCaller && !context.caller) return { rule };
    if (context.asks === 'data') return openAs(rule, 'it is a function');
    if (use === 'never' || context.target?.object === NO_OBJECT) return decide(context, NO_OBJECT);
    return andThen(context.target?.read(context), (object) => {
      // Another tenant's object fails whatever the check says, so it is not run on a blank.
      if (object !== context.target?.object) return { rule };
      if (context.steps && standsForObject(object)) return context.steps.unloaded(rule);
      return decide(context, object);
    });
  };
}

function isAtHand(object: unknown): boolean {
  return object !== undefined && object !== ANY_ROW;
}

function run(rule: CheckRule, context: Context, object: unknown): MaybePromise<unknown> {
  const { app, call, place } = context.evaluation;
  const seen = { inVain: false };
  const input = {
    principal: principalIn(context) as Principal,
    call,
    get resource(): never {
      if (object === NO_OBJECT) seen.inVain = app.onAbsentResource?.(place, rule.name) ?? false;
      else seen.inVain = !isAtHand(object);
      return (seen.inVain ? BLANK : object === NO_OBJECT ? undefined : object) as never;
    },
  };
  const result = attempt(
    () => rule.test(input),
    (error) => {
      if (!seen.inVain) throw error;
    },
  );
  return andThen(result, (answer) => (seen.inVain ? IN_VAIN : answer));
}

function withoutObject(rule: CheckRule, context: Context): Verdict {
  const { target, evaluation } = context;
  if (!target) {
    throw new AuthzConfigurationError([
      `${evaluation.place}: check '${rule.name}' reads resource, and the endpoint names several. Make it a relation.`,
    ]);
  }
  if (target.object !== ANY_ROW)
    return unknownFor(rule, `check '${rule.name}' reads resource, and there is none`);
  return inexpressible(
    rule,
    context,
    `check '${rule.name}' reads the resource, which no query can express. Make it a relation with byField() or matches(), or use filter().`,
  );
}

/**
 * Whether a function reads a field of its argument, as far as its parameter list shows:
 * `({ principal }) => ...` cannot reach `resource`. On any doubt, it may.
 */
export function useOf(field: keyof CheckInput, test: object): 'always' | 'never' | 'maybe' {
  const text = Function.prototype.toString.call(test);
  const pattern = /^[\w$\s]*\(\s*(\{[\w$\s,:{}]*\})?[\s,]*\)/.exec(text);
  if (!pattern || /\barguments\b|\[native code\]/.test(text)) return 'maybe';
  let keys = pattern[1]?.slice(1, -1) ?? '';
  while (/\{[^{}]*\}/.test(keys)) keys = keys.replace(/\{[^{}]*\}/, '');
  return keys.split(',').some((key) => key.split(':')[0]?.trim() === field) ? 'always' : 'never';
}
