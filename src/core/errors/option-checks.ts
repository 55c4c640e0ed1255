import { isPlain, isRecord } from '../values.js';
import { listKnown } from './configuration.js';

/** Gives the problems of the option value found at `place`. */
export type OptionCheck = (value: unknown, place: string) => string[];

export function must(be: string, test: (value: unknown) => boolean): OptionCheck {
  return (value, place) => (test(value) ? [] : [`${place} must be ${be}.`]);
}

export function optional(check: OptionCheck): OptionCheck {
  return (value, place) => (value === undefined ? [] : check(value, place));
}

export function listOf(check: OptionCheck): OptionCheck {
  return (value, place) =>
    Array.isArray(value)
      ? value.flatMap((item, index) => check(item, `${place}[${index}]`))
      : [`${place} must be an array.`];
}

export function oneOrMore(check: OptionCheck): OptionCheck {
  return (value, place) => {
    if (!Array.isArray(value)) return check(value, place);
    return value.length === 0 ? [`${place} must not be empty.`] : listOf(check)(value, place);
  };
}

/** An object with these options and no others: a misspelt option would switch a check off. */
export function shape(fields: Record<string, OptionCheck>): OptionCheck {
  return (value, place) => {
    if (!isRecord(value)) return [`${place} must be an object.`];
    // A service that stands in for an options object has fields of its own.
    const strangers = isPlain(value) ? Object.keys(value) : [];
    return [
      ...strangers
        .filter((key) => !Object.hasOwn(fields, key))
        .map((key) => `${place}.${key} is not an option. ${listKnown(Object.keys(fields))}`),
      ...Object.entries(fields).flatMap(([key, check]) => check(value[key], `${place}.${key}`)),
    ];
  };
}

export const anything: OptionCheck = () => [];
export const aBoolean: OptionCheck = must('true or false', (value) => typeof value === 'boolean');
export const aFunction: OptionCheck = must('a function', (value) => typeof value === 'function');
export const aText: OptionCheck = must(
  'a string that is not empty',
  (value) => typeof value === 'string' && value.trim() !== '',
);
