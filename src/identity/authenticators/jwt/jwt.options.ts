import { KeyObject } from 'node:crypto';
import {
  aBoolean,
  aFunction,
  aText,
  must,
  oneOrMore,
  optional,
  type OptionCheck,
  shape,
} from '../../../core/errors/option-checks.js';
import type { MaybePromise } from '../../../core/maybe-promise.js';
import { aSelector, type Selector } from '../../../core/principal/selector.js';
import { isRecord } from '../../../core/values.js';
import { milliseconds } from '../../remote/outage.js';
import { aServerUrl } from '../../remote/urls.js';
import { anAudience } from '../../tokens/registered-claims.js';
import { aCacheSize } from '../../tokens/token-cache.js';
import { authenticatorOptions, type AuthenticatorOptions } from '../authenticator.js';
import { extractorOptions, type ExtractorOptions } from '../extractors.js';
import type { KeyInput } from './keys.js';

export type JwtAlgorithm = `${'HS' | 'RS' | 'PS' | 'ES'}${256 | 384 | 512}` | 'EdDSA';

/**
 * How to verify tokens, and how `TokenService` signs them. The keys come from `secret`, `publicKey`
 * or `jwksUri`, or else from the OIDC discovery document of `issuer`.
 *
 * @example
 * jwt: { issuer: 'https://id.example.com', audience: 'https://api.example.com' }
 */
export interface JwtOptions extends AuthenticatorOptions, ExtractorOptions {
  secret?: KeyInput;
  /** A public key or certificate: PEM, bare base64 or a JWK's text. Of several PEM keys, each verifies. */
  publicKey?: KeyInput;
  /** Lets `TokenService` sign. */
  privateKey?: KeyInput;
  /** Where the issuer publishes its keys. */
  jwksUri?: string | ((issuer: string) => string);
  /**
   * The token's `iss`, exactly. Required where keys are fetched. A list gives the names of one issuer.
   *
   * A function confirms one of many, such as a realm for each customer. Each could claim any id or role,
   * so the id is then `<iss>#<sub>`, and no role, permission or scope is read, unless `claims` says otherwise.
   */
  issuer?: string | readonly string[] | ((issuer: string) => MaybePromise<boolean>);
  /** The token must name one of these. Required where keys are fetched: `false` opts out. */
  audience?: string | readonly string[] | false;
  /** Default: what the key allows. The first one signs. */
  algorithms?: readonly JwtAlgorithm[];
  /** Seconds by which clocks may differ. Default: 0. */
  clockTolerance?: number | string;
  /** The life of an issued token: seconds, or a span such as `'15m'`. Default: one hour. */
  expiresIn?: number | string;
  /** Keeps verified tokens, never past their `exp`. `max` counts tokens of up to 256 characters. Default: 10,000. */
  cache?: boolean | { max: number };
  /** A further test of a verified token, which passes only on `true`. Its answer is cached with the token. */
  accept?: (claims: Record<string, unknown>, header: Record<string, unknown>) => boolean;
  /** Makes `request.user` from the claims. Default: the claims, with `id` as text, `roles` and `permissions`. */
  user?: Selector;
  /** Allows keys to be fetched over plain http from a host other than loopback. */
  allowHttp?: boolean;
  jwks?: JwksOptions;
}

/** When fetched keys are fetched again. */
interface JwksOptions {
  /** How long keys are used before they are fetched again. Default: 10 minutes. */
  refreshMs?: number;
  /** How much longer they are used while the key server is down. Default: 1 hour. */
  staleMs?: number;
  /** The pause after a fetch that did not bring a token's key. Default: 10 seconds. */
  cooldownMs?: number;
  /** For discovery and keys together. Default: 5 seconds. */
  timeoutMs?: number;
  /** How many issuers' key sets are kept, where `issuer` is a function. Default: 1,000. */
  maxIssuers?: number;
}

/** Under this key a preset leaves its own mistakes for start-up to report. A spread keeps it. */
export const PRESET_PROBLEMS = Symbol.for('nestjs-authz:preset-problems');

/** Under this key a preset says that a token may have no `iss`, if a key of the app's own verifies it. */
export const ISS_OPTIONAL = Symbol.for('nestjs-authz:iss-optional');

const KEY_OPTIONS = ['secret', 'publicKey', 'privateKey'] as const;

export function hasStaticKey(options: JwtOptions): boolean {
  return KEY_OPTIONS.some((key) => options[key] !== undefined);
}

/** A number, or its digits as an env file gives them. */
export function toSeconds(value: unknown): number | undefined {
  const seconds = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  return typeof seconds === 'number' && Number.isFinite(seconds) && seconds >= 0
    ? seconds
    : undefined;
}

export const aTolerance = must('a number of seconds', (value) => toSeconds(value) !== undefined);

const orFunction =
  (check: OptionCheck): OptionCheck =>
  (value, place) =>
    typeof value === 'function' ? [] : check(value, place);

/** `${process.env.UNSET}` is a secret that everyone knows. */
const UNSET = /^\s*(undefined|null)?\s*$/;

const aKey = must(
  `a string that is not empty or 'undefined', a Buffer or a KeyObject`,
  (value) =>
    value instanceof KeyObject ||
    ((typeof value === 'string' || Buffer.isBuffer(value)) && !UNSET.test(value.toString())),
);

const fields = shape({
  ...authenticatorOptions,
  secret: optional(aKey),
  publicKey: optional(aKey),
  privateKey: optional(aKey),
  issuer: optional(orFunction(oneOrMore(aText))),
  jwksUri: optional(orFunction(aText)),
  audience: optional(anAudience),
  algorithms: optional(oneOrMore(aText)),
  clockTolerance: optional(aTolerance),
  expiresIn: optional(
    must(`a whole number of seconds, or a span such as '15m'`, (value) => {
      const seconds = toSeconds(value);
      if (seconds !== undefined) return Number.isInteger(seconds) && seconds > 0;
      return (
        typeof value === 'string' &&
        /^[1-9]\d* ?(s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?|y|years?)$/i.test(
          value,
        )
      );
    }),
  ),
  ...extractorOptions,
  cache: (value, place) =>
    isRecord(value) ? shape({ max: aCacheSize })(value, place) : optional(aBoolean)(value, place),
  accept: optional(aFunction),
  user: optional(aSelector),
  allowHttp: optional(aBoolean),
  jwks: optional(
    shape({
      refreshMs: optional(milliseconds(1)),
      staleMs: optional(milliseconds(0)),
      cooldownMs: optional(milliseconds(1)),
      timeoutMs: optional(milliseconds(1)),
      maxIssuers: optional(aCacheSize),
    }),
  ),
});

export const jwtOptions: OptionCheck = (value, place) => {
  if (!isRecord(value)) return fields(value, place);
  const { [PRESET_PROBLEMS]: ofPreset } = value as { [PRESET_PROBLEMS]?: string[] };
  if (ofPreset) return ofPreset.map((problem) => `${place}: ${problem}`);
  const problems = [...fields(value, place), ...keyProblems(value, place)];
  // An unset environment variable must not switch a check off.
  for (const key of ['issuer', 'audience']) {
    if (key in value && value[key] === undefined)
      problems.push(`${place}.${key} is undefined. Set it, or leave the key out.`);
  }
  return problems;
};

function keyProblems(options: Record<string, unknown>, place: string): string[] {
  const sources = [...KEY_OPTIONS, 'jwksUri'];
  const given = sources.filter((key) => options[key] !== undefined);
  const unset = sources.find((key) => key in options);
  // Nor may it switch to discovery.
  if (given.length === 0 && unset)
    return [`${place}.${unset} is undefined. Is its environment variable set?`];
  if (given.length === 0 && !('issuer' in options))
    return [
      `${place} needs a secret or a publicKey, a jwksUri, or an issuer to discover keys from.`,
    ];
  if (!hasStaticKey(options)) return fetchProblems(options, place);
  if (typeof options.issuer === 'function')
    return [
      `${place}.issuer is a function, which is for fetched keys. With a key of your own, list the issuers.`,
    ];
  if (given.includes('jwksUri'))
    return [`${place} has both a jwksUri and a key of its own. Keep one, or list two issuers.`];
  return given.includes('secret') && given.length > 1
    ? [`${place} has both a secret and a key pair. Keep one, or list two issuers.`]
    : [];
}

function fetchProblems(options: Record<string, unknown>, place: string): string[] {
  const fetched = options.jwksUri === undefined ? 'issuer' : 'jwksUri';
  const aPublicAlgorithm = must('an algorithm for public keys, such as RS256', (name) =>
    /^([RPE]S(256|384|512)|EdDSA)$/.test(String(name)),
  );
  const problems = [
    ...optional(orFunction(oneOrMore(aServerUrl(options.allowHttp))))(
      options[fetched],
      `${place}.${fetched}`,
    ),
    ...optional(oneOrMore(aPublicAlgorithm))(options.algorithms, `${place}.algorithms`),
  ];
  if (!('issuer' in options)) problems.push(`${place}.issuer is required with jwksUri.`);
  if (!('audience' in options)) {
    problems.push(
      `${place}.audience is required where keys are fetched: the issuer signs tokens for other apps too. Set it, or opt out with audience: false.`,
    );
  }
  return problems;
}
