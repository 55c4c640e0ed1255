import {
  aBoolean,
  aFunction,
  anything,
  aText,
  must,
  optional,
  type OptionCheck,
  shape,
} from '../../../core/errors/option-checks.js';
import { aSelector, type Selector } from '../../../core/principal/selector.js';
import { isRecord } from '../../../core/values.js';
import { milliseconds } from '../../remote/outage.js';
import { aServerUrl } from '../../remote/urls.js';
import { anAudience } from '../../tokens/registered-claims.js';
import { aCacheSize } from '../../tokens/token-cache.js';
import { authenticatorOptions, type AuthenticatorOptions } from '../authenticator.js';
import { extractorOptions, type ExtractorOptions } from '../extractors.js';
import { aTolerance } from '../jwt/jwt.options.js';

/** The options of `introspectionAuth`. */
export interface IntrospectionOptions extends AuthenticatorOptions, ExtractorOptions {
  /** The server's introspection endpoint. */
  url: string | undefined;
  /** This API's own credentials at the server, sent by HTTP Basic. */
  clientId: string | undefined;
  clientSecret: string | undefined;
  /** The answer's `aud` must name one of these. `false` opts out. */
  audience: string | readonly string[] | false | undefined;
  /** The answer's `iss`, exactly. A JWT of another issuer is then never sent to the server. */
  issuer?: string;
  /** A further test of an active token, which passes only on `true`. */
  accept?: (answer: Record<string, unknown>, token: string) => boolean;
  /** Seconds by which the server's clock may differ. Default: 0. */
  clockTolerance?: number | string;
  /** Makes `request.user` from the answer. Default: the answer, with `id` as text, `roles` and `permissions`. */
  user?: Selector;
  /** Keeps the answers for active tokens, never past their `exp`. Default: 10 seconds, 10,000 tokens. */
  cache?: boolean | { ttlMs?: number; max?: number };
  /** Default: 3,000. */
  timeoutMs?: number;
  /** Allows plain http to a host other than loopback. */
  allowHttp?: boolean;
}

const fields = shape({
  ...authenticatorOptions,
  url: anything,
  clientId: aText,
  clientSecret: aText,
  audience: must(
    `this API's identifier, a list of them, or false to opt out`,
    (value) => anAudience(value, '').length === 0,
  ),
  issuer: anything,
  accept: optional(aFunction),
  clockTolerance: optional(aTolerance),
  user: optional(aSelector),
  ...extractorOptions,
  cache: (value, place) =>
    isRecord(value)
      ? shape({ ttlMs: optional(milliseconds(1)), max: optional(aCacheSize) })(value, place)
      : optional(aBoolean)(value, place),
  timeoutMs: optional(milliseconds(1)),
  allowHttp: optional(aBoolean),
});

export const introspectionOptions: OptionCheck = (value, place) => {
  if (!isRecord(value)) return fields(value, place);
  return [
    ...aServerUrl(value.allowHttp)(value.url, `${place}.url`),
    ...fields(value, place),
    // An unset environment variable must not switch a check off.
    ...('issuer' in value ? aText(value.issuer, `${place}.issuer`) : []),
  ];
};
