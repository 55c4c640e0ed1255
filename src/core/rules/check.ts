import { AuthzConfigurationError } from '../errors/configuration.js';
import { andThen, attempt, type MaybePromise } from '../maybe-promise.js';
import type { Principal } from '../principal/principal.js';
import { standsForObject } from './condition.js';
import {
  ANY_ROW,
  type Context,
  type Evaluator,
  inexpressible,
  NO_OBJECT,
  principalIn,
} from './context.js';
import type { CheckInput, CheckRule } from './rule.js';
import { dependsOn, unknownFor, type Verdict } from './verdict.js';

/** What a check gets in place of an object or a caller that it cannot have. Its answer then does not count. */
const BLANK = Object.freeze({});
/** Stands for the answer of a check that read such an object, or an absent one under `strict`. */
const NO_ANSWER = Symbol('no answer');
/** Stands for the answer of a check that read `principal` where no one is signed in. */
const NO_CALLER = Symbol('no caller');
/** Stands for a related object of which only the id is at hand. */
const UNLOADED = Symbol('unloaded');

/**
 * Runs the app's function at most once, with its object loaded first, and throws nothing through it.
 * What the function reads decides whether its answer counts. Its parameter list only spares a load or a run.
 */
export function compileCheck(rule: CheckRule): Evaluator {
  const readsObject = readsInput('resource', rule.test);
  const readsCaller = readsInput('principal', rule.test);

  const decide = (context: Context, object: unknown): MaybePromise<Verdict> => {
    if (readsObject === 'always' && !isAtHand(object)) return withoutObject(rule, context, object);
    const checks = (context.evaluation.checks ??= new Map<unknown, Map<unknown, unknown>>());
    // Inside `platform` it sees other grants, so it is another question.
    const seesOtherGrants = readsCaller !== 'never' && context.grants !== context.caller;
    const question = seesOtherGrants ? rule.test : rule;
    const answerFor = (key: unknown): MaybePromise<unknown> => {
      const answers = checks.get(key) ?? new Map<unknown, unknown>();
      if (!answers.has(question)) checks.set(key, answers.set(question, run(rule, context, key)));
      return answers.get(question);
    };
    // What it has answered for a whole list, without reading a row, stands for each row.
    const given = checks.get(ANY_ROW)?.has(question)
      ? andThen(answerFor(ANY_ROW), (answer) => (answer === NO_ANSWER ? answerFor(object) : answer))
      : answerFor(object);
    return andThen(given, (answer) => {
      if (answer === NO_CALLER) return { rule };
      if (answer === NO_ANSWER) return withoutObject(rule, context, object);
      const wanted = !context.isNegated;
      if (answer === wanted) return true;
      if (!context.isNegated || typeof answer === 'boolean') return { rule };
      return unknownFor(rule, `check '${rule.name}' gave neither true nor false`);
    });
  };

  return (context) => {
    if (readsCaller === 'always' && !context.caller) return { rule };
    if (context.question === 'dataOnly') return dependsOn(rule, 'it is a function');
    if (readsObject === 'never' || context.target?.object === NO_OBJECT)
      return decide(context, NO_OBJECT);
    return andThen(context.target?.read(context), (object) => {
      // Another tenant's object fails whatever the check says, so it is not run on a blank.
      if (object !== context.target?.object) return { rule };
      return decide(context, context.steps && standsForObject(object) ? UNLOADED : object);
    });
  };
}

function isAtHand(object: unknown): boolean {
  return object !== undefined && object !== ANY_ROW && object !== UNLOADED;
}

/** Calls the app's function. If it reads an object or a caller that is not at hand, neither its answer nor its error counts. */
function run(rule: CheckRule, context: Context, object: unknown): MaybePromise<unknown> {
  const { app, call, place } = context.evaluation;
  const seen = { missedObject: false, missedCaller: false };
  const principal = principalIn(context);
  const input = {
    principal: principal as Principal,
    call,
    get resource(): never {
      if (object === NO_OBJECT) {
        seen.missedObject = app.onAbsentResource?.(place, rule.name) ?? false;
        return (seen.missedObject ? BLANK : undefined) as never;
      }
      seen.missedObject = !isAtHand(object);
      return (seen.missedObject ? BLANK : object) as never;
    },
  };
  if (!principal) {
    const get = (): object => {
      seen.missedCaller = true;
      return BLANK;
    };
    Object.defineProperty(input, 'principal', { get });
  }
  const result = attempt(
    () => rule.test(input),
    (error) => {
      if (!seen.missedObject && !seen.missedCaller) throw error;
    },
  );
  return andThen(result, (answer) => {
    if (seen.missedCaller) return NO_CALLER;
    return seen.missedObject ? NO_ANSWER : answer;
  });
}

/** Makes the verdict of a check that needs an object and has none. */
function withoutObject(rule: CheckRule, context: Context, object: unknown): Verdict {
  const { target, evaluation, steps } = context;
  if (object === UNLOADED && steps) return steps.unloaded(rule);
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
export function readsInput(field: keyof CheckInput, test: object): 'always' | 'never' | 'maybe' {
  const text = Function.prototype.toString.call(test);
  const pattern = /^[\w$\s]*\(\s*(\{[\w$\s,:{}]*\})?[\s,]*\)/.exec(text);
  if (!pattern || /\barguments\b|\[native code\]/.test(text)) return 'maybe';
  let keys = pattern[1]?.slice(1, -1) ?? '';
  while (/\{[^{}]*\}/.test(keys)) keys = keys.replace(/\{[^{}]*\}/, '');
  return keys.split(',').some((key) => key.split(':')[0]?.trim() === field) ? 'always' : 'never';
}
