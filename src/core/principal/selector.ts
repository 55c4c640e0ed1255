import { must, type OptionCheck } from '../errors/option-checks.js';
import { readField } from '../values.js';

/**
 * Picks a value out of claims or a user record. A string is an exact key first, then a dotted path.
 *
 * @example
 * claims: { roles: 'realm_access.roles', id: ['https://x.example/user', 'id'], scopes: (c) => c.scp }
 */
export type Selector<Source = Record<string, unknown>> =
  string | readonly string[] | ((source: Source) => unknown);

export type Reader = (source: object) => unknown;

export const aSelector: OptionCheck = must(
  'a key, a dotted path, an array of keys or a function',
  (value) =>
    typeof value === 'function' ||
    (typeof value === 'string' && value !== '') ||
    (Array.isArray(value) && value.length > 0 && value.every((key) => typeof key === 'string')),
);

export function compileSelector(selector: Selector<never>): Reader {
  if (typeof selector === 'function') return selector as Reader;
  if (typeof selector !== 'string') return (source) => selector.reduce<unknown>(readField, source);
  const byPath = compileSelector(selector.split('.'));
  return (source) => {
    const exact = readField(source, selector);
    return exact === undefined ? byPath(source) : exact;
  };
}

/** Reads the first of these keys that holds a value. */
export function readFirst(...keys: string[]): Reader {
  return (source) => {
    let found: unknown;
    for (const key of keys) found ??= readField(source, key);
    return found;
  };
}
