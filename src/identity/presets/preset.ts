import {
  aText,
  must,
  oneOrMore,
  optional,
  type OptionCheck,
} from '../../core/errors/option-checks.js';
import { isRecord } from '../../core/values.js';
import { type JwtOptions, PRESET_PROBLEMS } from '../authenticators/jwt/jwt.options.js';
import { parseUrl } from '../remote/urls.js';

/** A required value. It may come straight from `process.env`: `undefined` stops start-up. */
export type Setting = string | undefined;

/** One client id, or several. */
export type Clients = string | readonly string[];

export const aUrl: OptionCheck = must('an http or https URL', (value) => !!parseUrl(value));
export const someTexts: OptionCheck = oneOrMore(aText);

/** A check for a setting that may be left out. Unlike with `optional`, `undefined` is a mistake: it would switch a test off. */
interface IfGiven {
  readonly ifGiven: OptionCheck;
}

/**
 * Checks a preset's own settings, and lays the app's `jwt` options over what `make` gives.
 * `claims` merge one by one and both `accept`s must pass, so that no override drops a check.
 */
export function preset<Own>(
  name: string,
  options: Own & JwtOptions,
  checks: Record<keyof Own, OptionCheck | IfGiven>,
  make: (own: { [Key in keyof Own]: Exclude<Own[Key], undefined> }) => JwtOptions,
): JwtOptions {
  const given: Record<string, unknown> = isRecord(options) ? options : {};
  const overrides: JwtOptions = Object.fromEntries(
    Object.entries(given).filter(([key]) => !Object.hasOwn(checks, key)),
  );
  const problems = Object.entries<OptionCheck | IfGiven>(checks).flatMap(([key, check]) => {
    if (typeof check === 'function') return check(given[key], `${name}().${key}`);
    return key in given ? check.ifGiven(given[key], `${name}().${key}`) : [];
  });
  problems.push(...optional(must('an object', isRecord))(given.claims, `${name}().claims`));
  if (problems.length > 0) return { ...overrides, [PRESET_PROBLEMS]: problems } as JwtOptions;

  const base = make(options as never);
  const [first, second] = [base.accept, overrides.accept];
  const selectors = Object.entries(overrides.claims ?? {}).filter(
    ([, value]) => value !== undefined,
  );
  return {
    ...base,
    ...overrides,
    claims: { ...base.claims, ...Object.fromEntries(selectors) },
    accept:
      first && typeof second === 'function'
        ? (claims, header) => first(claims, header) && second(claims, header)
        : (second ?? first),
  };
}

/** Whether a token names a client at all, and one of `clients` if there are any. */
export function isClient(claim: unknown, clients: Clients | undefined): boolean {
  return typeof claim === 'string' && (clients === undefined || [clients].flat().includes(claim));
}

export function withoutSlash(url: string): string {
  return url.replace(/\/+$/, '');
}
