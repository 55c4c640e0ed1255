import { KeyObject } from 'node:crypto';
import {
  aBoolean,
  aText,
  isRecord,
  must,
  oneOrMore,
  type OptionCheck,
  optional,
  shape,
} from '../../errors/option-checks.js';
import { type AuthenticatorOptions, authenticatorOptions } from '../authenticator.js';
import { type Extractor, extractors } from '../extractors.js';
import type { KeyInput } from './keys.js';

export type JwtAlgorithm = `${'HS' | 'RS' | 'PS' | 'ES'}${256 | 384 | 512}`;

/** How to verify tokens, and how `TokenService` signs them. */
export interface JwtOptions extends AuthenticatorOptions {
  secret?: KeyInput;
  /** A PEM public key or certificate. */
  publicKey?: KeyInput;
  /** Lets `TokenService` sign. */
  privateKey?: KeyInput;
  issuer?: string;
  /** The token must name one of these. */
  audience?: string | readonly string[] | false;
  /** Default: what the key allows. The first one signs. */
  algorithms?: readonly JwtAlgorithm[];
  /** Seconds by which clocks may differ. Default: 0. */
  clockTolerance?: number | string;
  /** The life of an issued token: seconds, or a span such as `'15m'`. Default: one hour. */
  expiresIn?: number | string;
  /** Default: `fromBearer()`. */
  from?: Extractor | readonly Extractor[];
  /** Keeps verified tokens, never past their `exp`. `max` counts tokens of up to 512 characters. Default: 10,000. */
  cache?: boolean | { max: number };
}

const KEY_OPTIONS = ['secret', 'publicKey', 'privateKey'] as const;

/** A number, or its digits as an env file gives them. */
export function secondsIn(value: unknown): number | undefined {
  const seconds = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  return typeof seconds === 'number' && Number.isFinite(seconds) && seconds >= 0
    ? seconds
    : undefined;
}

const aKey = must(
  'a string that is not empty, a Buffer or a KeyObject',
  (value) =>
    value instanceof KeyObject ||
    ((typeof value === 'string' || Buffer.isBuffer(value)) && value.toString().trim() !== ''),
);

const fields = shape({
  ...authenticatorOptions,
  secret: optional(aKey),
  publicKey: optional(aKey),
  privateKey: optional(aKey),
  issuer: optional(aText),
  audience: (value, place) => (value === false ? [] : optional(oneOrMore(aText))(value, place)),
  algorithms: optional(oneOrMore(aText)),
  clockTolerance: optional(must('a number of seconds', (value) => secondsIn(value) !== undefined)),
  expiresIn: optional(
    must(`a whole number of seconds, or a span such as '15m'`, (value) => {
      const seconds = secondsIn(value);
      if (seconds !== undefined) return Number.isInteger(seconds) && seconds > 0;
      return (
        typeof value === 'string' &&
        /^[1-9]\d* ?(s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?|y|years?)$/i.test(
          value,
        )
      );
    }),
  ),
  from: optional(extractors),
  cache: (value, place) =>
    isRecord(value)
      ? shape({
          max: must('a whole number over 1', (max) => Number.isInteger(max) && (max as number) > 1),
        })(value, place)
      : optional(aBoolean)(value, place),
});

export const jwtOptions: OptionCheck = (value, place) => {
  const problems = fields(value, place);
  if (!isRecord(value)) return problems;
  const given = KEY_OPTIONS.filter((key) => value[key] !== undefined);
  if (given.length === 0) {
    const named = KEY_OPTIONS.find((key) => key in value);
    problems.push(
      named
        ? `${place}.${named} is undefined. Is its environment variable set?`
        : `${place} needs a secret or a publicKey.`,
    );
  } else if (given.includes('secret') && given.length > 1) {
    problems.push(`${place} has both a secret and a key pair. Keep one, or list two issuers.`);
  }
  // An unset environment variable must not switch a check off.
  for (const key of ['issuer', 'audience']) {
    if (key in value && value[key] === undefined)
      problems.push(`${place}.${key} is undefined. Set it, or leave the key out.`);
  }
  return problems;
};
