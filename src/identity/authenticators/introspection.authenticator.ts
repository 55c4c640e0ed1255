import type { BoundedCache } from '../../core/bounded-cache.js';
import type { Call } from '../../core/call.js';
import { InvalidCredentialsError } from '../../core/errors/denial.js';
import {
  aBoolean,
  aFunction,
  anything,
  aText,
  must,
  optional,
  type OptionCheck,
  shape,
} from '../../core/errors/option-checks.js';
import type { MaybePromise } from '../../core/maybe-promise.js';
import type { CheckedIdentity } from '../../core/principal/identity.js';
import { aSelector, type Selector } from '../../core/principal/selector.js';
import { isRecord } from '../../core/values.js';
import { claimsReader } from '../claims.js';
import { fetchJson } from '../remote/fetch-json.js';
import { milliseconds, OutageWatch, ServiceError } from '../remote/outage.js';
import { aServerUrl } from '../remote/urls.js';
import { decode } from '../tokens/decode.js';
import { anAudience, checkRegisteredClaims, mismatch } from '../tokens/registered-claims.js';
import { aCacheSize, copyToken, tokenCache, weighToken } from '../tokens/token-cache.js';
import {
  type Authenticator,
  authenticatorOptions,
  type AuthenticatorOptions,
  chooseScheme,
  type CredentialSource,
  misconfigured,
} from './authenticator.js';
import {
  buildExtractors,
  extract,
  type Extractor,
  extractorOptions,
  type ExtractorOptions,
  fromBearer,
} from './extractors.js';
import { aTolerance, toSeconds } from './jwt/jwt.options.js';

const NAME = 'introspection';

/**
 * Signs callers in by asking the auth server about their token (RFC 7662).
 *
 * @example
 * authenticators: [introspectionAuth({ url, clientId, clientSecret, audience: 'https://api.example.com' })]
 */
export function introspectionAuth(options: IntrospectionOptions): Authenticator {
  const problems = introspectionOptions(options, 'introspectionAuth()');
  return problems.length > 0
    ? misconfigured(options, NAME, problems)
    : new IntrospectionAuthenticator(options);
}

class IntrospectionAuthenticator implements Authenticator {
  readonly name: string;
  readonly default: boolean | undefined;
  readonly loadUser: boolean | undefined;
  readonly challenge: string;
  readonly toleranceMs: number;
  readonly checksAudience: boolean;
  readonly sources: readonly CredentialSource[];
  readonly #options: IntrospectionOptions;
  readonly #from: readonly Extractor[];
  readonly #server: AuthServer;
  readonly #read: ReturnType<typeof claimsReader>;
  readonly #ttlMs: number;
  readonly #active: BoundedCache<{ identity: CheckedIdentity; until: number }> | undefined;
  readonly #asking = new Map<string, Promise<CheckedIdentity>>();

  constructor(options: IntrospectionOptions) {
    const { ttlMs = 10_000, max = 10_000 } = typeof options.cache === 'object' ? options.cache : {};
    this.name = options.name ?? NAME;
    this.default = options.default;
    this.loadUser = options.loadUser;
    this.toleranceMs = (toSeconds(options.clockTolerance) ?? 0) * 1000;
    this.checksAudience = Boolean(options.audience);
    this.#options = options;
    this.#from = buildExtractors(options, fromBearer());
    this.sources = this.#from.flatMap(({ source }) => source ?? []);
    this.challenge = chooseScheme(this.sources);
    this.#server = new AuthServer(options);
    this.#read = claimsReader(options.claims, options.user);
    this.#ttlMs = ttlMs;
    this.#active = tokenCache(options.cache !== false && max);
  }

  authenticate(call: Call): MaybePromise<CheckedIdentity | undefined> {
    const token = extract(this.#from, call);
    if (token === undefined) return undefined;
    const kept = this.#active?.get(token);
    if (kept && Date.now() < kept.until) return kept.identity;
    return this.#asking.get(token) ?? this.#start(token);
  }

  close(): void {
    this.#server.close();
  }

  /** Asks about a token, once for all calls that wait for it. */
  #start(sliced: string): Promise<CheckedIdentity> {
    if (!/^[!-~]+$/.test(sliced)) throw new InvalidCredentialsError('the token is malformed');
    const token = copyToken(sliced);
    const { issuer } = this.#options;
    const jwt = issuer === undefined ? undefined : decode(token);
    if (issuer !== undefined && jwt && jwt.claims.iss !== issuer)
      throw mismatch('issuer', jwt.claims.iss, issuer);
    const asking = this.#ask(token).finally(() => this.#asking.delete(token));
    this.#asking.set(token, asking);
    return asking;
  }

  async #ask(token: string): Promise<CheckedIdentity> {
    const askedAt = Date.now();
    const answer = await this.#server.ask(token);
    const { issuer, audience } = this.#options;
    if (answer.active === true && issuer !== undefined && answer.iss !== issuer)
      throw mismatch('issuer', answer.iss, issuer);
    const fault = findFault(answer, token, this.#options);
    if (fault) throw new InvalidCredentialsError(`the token ${fault}`);
    // Some servers write null for a field that a token does not have.
    const given = Object.fromEntries(Object.entries(answer).filter(([, value]) => value !== null));
    const { until } = checkRegisteredClaims(given, { audience, toleranceMs: this.toleranceMs });
    const identity = this.#read(answer, { token, expiresAt: until });
    this.#active?.set(
      token,
      { identity, until: Math.min(until, askedAt + this.#ttlMs) },
      // The answer is kept too, and may be far longer than an opaque token.
      weighToken(token + JSON.stringify(answer)),
    );
    return identity;
  }
}

/** Why the server's answer does not let a token in, in words that follow "the token". */
function findFault(
  answer: Record<string, unknown>,
  token: string,
  { audience, accept }: IntrospectionOptions,
): string | undefined {
  if (answer.active !== true) return 'is not active';
  if (answer.cnf) return 'is bound to a key, of which we check no proof';
  if (isOtherKind(answer, token)) return 'is no bearer access token';
  if (accept)
    return (accept(answer, token) as unknown) === true ? undefined : 'is refused by accept()';
  return readTokenKinds(answer).length > 0 || audience
    ? undefined
    : 'has no token_type, and may be a refresh token. Set audience, or accept';
}

const ACCESS = /^(bearer|access([ _]?token)?|at\+jwt)$/i;
const OTHER = /^(refresh|offline|id)([ _-]?token)?$/i;
const KIND_FIELD = /^(type|kind|use|usage|token_?(type|name|kind|use|usage))$/i;

/** What an answer says in the usual fields about the kind of its token. */
function readTokenKinds({ token_type, token_use, typ }: Record<string, unknown>): unknown[] {
  return [token_type, token_use, typ].filter(Boolean);
}

/** Whether the answer shows a refresh token or an ID token, which servers call active too. */
function isOtherKind(answer: Record<string, unknown>, token: string): boolean {
  const { token_type, jti, aud, device_id, acr } = answer;
  if (!readTokenKinds(answer).every((kind) => ACCESS.test(kind as string))) return true;
  const namesOtherKind = Object.entries(answer).some(
    ([key, value]) => KIND_FIELD.test(key) && matches(OTHER, value),
  );
  // Okta calls every token Bearer. Its jti names the kind, and a refresh token may have only a device.
  const isOktaOtherKind = matches(/^(RT|ID)\./, jti);
  const hasOnlyDevice =
    token_type === 'Bearer' && device_id !== undefined && (jti ?? aud) === undefined;
  // authentik answers alike for both kinds, but only its access tokens are JWTs.
  const isAuthentikRefresh = matches(/^goauthentik\.io\//, acr) && !token.includes('.');
  return namesOtherKind || isOktaOtherKind || hasOnlyDevice || isAuthentikRefresh;
}

function matches(pattern: RegExp, value: unknown): boolean {
  return typeof value === 'string' && pattern.test(value);
}

/** A flood of made-up tokens waits here, and not at the server. */
const MAX_CONNECTIONS = 128;

/** The client of an introspection endpoint (RFC 7662). */
class AuthServer {
  readonly #url: URL;
  readonly #headers: Record<string, string>;
  readonly #watch: OutageWatch;
  /** In the order in which they came. */
  readonly #waiting = new Set<() => void>();
  #connections = 0;

  constructor({ url = '', clientId = '', clientSecret = '', timeoutMs }: IntrospectionOptions) {
    // RFC 6749, 2.3.1: both parts are URL-encoded first.
    const client = [clientId, clientSecret].map(encodeURIComponent).join(':');
    this.#url = new URL(url);
    this.#headers = {
      authorization: `Basic ${Buffer.from(client).toString('base64')}`,
      'content-type': 'application/x-www-form-urlencoded',
    };
    this.#watch = new OutageWatch(`The auth server ${this.#url.origin}`, timeoutMs ?? 3000);
  }

  /** An answer whose `active` is a boolean. Anything else is an outage. */
  ask(token: string): Promise<Record<string, unknown>> {
    const abort = new AbortController();
    return this.#watch.run(async () => {
      await this.#waitForConnection(abort.signal);
      const answer = await fetchJson(this.#url, {
        signal: abort.signal,
        headers: this.#headers,
        body: new URLSearchParams({ token, token_type_hint: 'access_token' }).toString(),
      }).finally(this.#release);
      if (typeof answer.active !== 'boolean')
        throw new ServiceError('its answer does not say whether the token is active');
      return answer;
    }, abort);
  }

  close(): void {
    this.#waiting.clear();
    this.#watch.close();
  }

  /** Waits until fewer than `MAX_CONNECTIONS` are in use. The global agent is the app's, so the limit cannot be set there. */
  #waitForConnection(signal: AbortSignal): Promise<void> | undefined {
    if (this.#connections < MAX_CONNECTIONS) {
      this.#connections++;
      return undefined;
    }
    return new Promise((start) => {
      this.#waiting.add(start);
      signal.addEventListener('abort', () => this.#waiting.delete(start));
    });
  }

  readonly #release = (): void => {
    const [next] = this.#waiting;
    if (!next) this.#connections--;
    else {
      this.#waiting.delete(next);
      next();
    }
  };
}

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

const introspectionOptions: OptionCheck = (value, place) => {
  if (!isRecord(value)) return fields(value, place);
  return [
    ...aServerUrl(value.allowHttp)(value.url, `${place}.url`),
    ...fields(value, place),
    // An unset environment variable must not switch a check off.
    ...('issuer' in value ? aText(value.issuer, `${place}.issuer`) : []),
  ];
};
