import type { Call } from '../../../core/call.js';
import { AuthzConfigurationError, listKnown } from '../../../core/errors/configuration.js';
import { aText, must, optional, shape } from '../../../core/errors/option-checks.js';
import type { CheckedIdentity } from '../../../core/principal/identity.js';
import { isRecord, readField } from '../../../core/values.js';
import { type UserDetails, userReader } from '../../claims.js';
import { decode } from '../../tokens/decode.js';
import { findTokenWarnings } from '../../tokens/registered-claims.js';
import {
  type Authenticator,
  authenticatorOptions,
  type AuthenticatorOptions,
  chooseScheme,
  type CredentialSource,
  misconfigured,
} from '../authenticator.js';
import { crossOriginRefusal, mayBeForged } from '../cross-origin.js';
import {
  buildExtractors,
  extract,
  type Extractor,
  extractorOptions,
  type ExtractorOptions,
  fromBearer,
  originsTrustedBy,
} from '../extractors.js';
import { type Expectations, refusalIfReserved, type TokenVerifier } from '../token-verifiers.js';
import {
  aliasUser,
  buildRequest,
  findUserProperties,
  withoutAmbientCredentials,
} from './request-view.js';
import {
  findPassports,
  findStrategy,
  type Passport,
  readExpectations,
  readToleranceMs,
  runStrategy,
  signsWithPublicKey,
  type Strategy,
  toRefusal,
} from './strategy.js';

/** How to run a passport strategy. */
export interface PassportOptions extends AuthenticatorOptions, ExtractorOptions {
  /** Where the strategy looks. It tells "no credential" from "a bad one", and OpenAPI prints it. */
  from?: ExtractorOptions['from'];
  /** What `passport.authenticate()` takes, such as `{ scope: ['email'] }`. */
  strategyOptions?: object;
  /** The passport instance, for an app that calls `passport.use()` itself and has no strategy provider. */
  passport?: object;
}

const passportOptions = shape({
  ...authenticatorOptions,
  ...extractorOptions,
  strategyOptions: optional(must('an object', isRecord)),
  passport: optional(
    must(`the default export of 'passport'`, (value) => isRecord(readField(value, '_strategies'))),
  ),
});

/**
 * Signs callers in by one of the app's `@nestjs/passport` strategies, and is named after it. What
 * `validate()` returns is the user.
 *
 * @example
 * authenticators: [passportAuth('jwt'), passportAuth('local', { default: false })]
 */
export function passportAuth(strategy: string, options: PassportOptions = {}): Authenticator {
  if (aText(strategy, '').length > 0) {
    const problem = `passportAuth() takes the name of one strategy. List several as [passportAuth('a'), passportAuth('b')].`;
    return misconfigured(options, 'passport', [problem]);
  }
  const problems = passportOptions(options, `passportAuth('${strategy}')`);
  if (strategy === 'session')
    problems.push(`passportAuth('session') signs no one in. Use sessionAuth().`);
  return problems.length > 0
    ? misconfigured(options, strategy, problems)
    : new PassportAuthenticator(strategy, options);
}

/** What Express's response and Fastify's reply have in common. */
interface HttpResponse {
  status(code: number): this;
  header(name: string, value: string): this;
  send(): unknown;
}

export class PassportAuthenticator implements TokenVerifier {
  readonly name: string;
  readonly default: boolean | undefined;
  readonly loadUser: boolean | undefined;
  readonly sources: readonly CredentialSource[];
  readonly #strategy: string;
  readonly #options: PassportOptions;
  readonly #from: readonly Extractor[];
  readonly #trustedOrigins: readonly string[];
  readonly #read: ReturnType<typeof userReader>;
  #passport: Passport | undefined;
  #expects: Expectations | undefined;
  #others: readonly TokenVerifier[] = [];
  #userProperties: readonly string[] = [];

  constructor(strategy: string, options: PassportOptions) {
    this.name = options.name ?? strategy;
    this.default = options.default;
    this.loadUser = options.loadUser;
    this.#strategy = strategy;
    this.#options = options;
    this.#from = buildExtractors(options);
    // Only for OpenAPI, which is written before any strategy can be asked.
    const presumed = /jwt|bearer/i.test(strategy) ? [fromBearer()] : [];
    this.sources = buildExtractors(options, ...presumed).flatMap(({ source }) => source ?? []);
    this.#trustedOrigins = originsTrustedBy(options);
    this.#read = userReader(options.claims);
  }

  get toleranceMs(): number {
    return readToleranceMs(findStrategy(this.#passport, this.#strategy));
  }

  get challenge(): string {
    const { name, _realm: realm } = findStrategy(this.#passport, this.#strategy) ?? {};
    if (name !== 'basic') return chooseScheme(this.sources);
    return `Basic realm="${typeof realm === 'string' ? realm.replace(/[^ !#-[\]-~]/g, '') : 'api'}"`;
  }

  get expects(): Expectations | undefined {
    return this.#expects;
  }

  meet(others: readonly TokenVerifier[]): void {
    this.#others = others;
  }

  validate(providers?: readonly unknown[]): string[] {
    if (!providers) return [];
    const given = this.#options.passport as Passport | undefined;
    const passports = given ? [given] : findPassports(providers);
    this.#passport = passports.find((passport) => findStrategy(passport, this.#strategy));
    const strategy = findStrategy(this.#passport, this.#strategy);
    this.#expects = readExpectations(strategy);
    this.#userProperties = findUserProperties(providers, this.#options.strategyOptions);
    if (signsWithPublicKey(strategy)) {
      return [
        `passportAuth('${this.#strategy}'): secretOrKey holds a public key that passport-jwt takes for an HMAC secret, so anyone could sign tokens. Pass it as PEM, with real line breaks, and set algorithms.`,
      ];
    }
    if (strategy) return [];
    const names = passports.flatMap((passport) => Object.keys(passport._strategies));
    return [
      `${this.#unregistered} ${listKnown(new Set(names.filter((name) => name !== 'session')))}`,
    ];
  }

  async authenticate(call: Call): Promise<CheckedIdentity | undefined> {
    const passport = this.#passport;
    const strategy = findStrategy(passport, this.#strategy);
    if (!passport || !strategy) throw new AuthzConfigurationError([this.#unregistered]);

    const whole = buildRequest(call);
    const request = mayBeForged(call, this.#trustedOrigins)
      ? withoutAmbientCredentials(whole, call)
      : whole;
    const jwt = findJwt(request, strategy, call);
    if (strategy._jwtFromRequest && !jwt) {
      if (request !== whole && findJwt(whole, strategy, call)) throw crossOriginRefusal();
      return undefined;
    }
    const claims = jwt ? decode(jwt)?.claims : undefined;
    // Before the strategy, so that its validate() does not act on a token that is not for it.
    const reserved =
      claims && this.#expects && refusalIfReserved(claims, this.#expects, this.#others);
    if (reserved) throw reserved;
    const sent = jwt ?? extract(this.#from, call);
    if (sent === undefined && this.#from.length > 0) return undefined;

    const outcome = await runStrategy(
      passport,
      this.#strategy,
      this.#options.strategyOptions,
      request,
    );
    switch (outcome.kind) {
      case 'success':
        Object.assign(request, { authInfo: outcome.info });
        for (const property of this.#userProperties) aliasUser(whole, property);
        return this.#read(outcome.user, jwt ? describeToken(jwt, claims, strategy) : undefined);
      case 'fail':
        if (sent === undefined && saysMissing(outcome, call)) return undefined;
        throw toRefusal(this.#strategy, outcome.info, sent);
      case 'threw':
        throw toRefusal(this.#strategy, outcome.info, sent);
      case 'redirect':
        if (!call.response) return undefined;
        (call.response as HttpResponse)
          .status(outcome.status)
          .header('Location', outcome.url)
          .send();
        // As under AuthGuard: the answer is sent, so neither a handler nor an exception filter may follow.
        return new Promise<never>(() => undefined);
      case 'pass':
        return undefined;
    }
  }

  get #unregistered(): string {
    return (
      `passportAuth('${this.#strategy}'): no strategy has that name. Add its class to a module's ` +
      `providers, in the default scope. If the app calls passport.use() itself, give { passport }.`
    );
  }
}

/** The token that passport-jwt will verify, found by the strategy's own extractor. */
function findJwt(request: object, strategy: Strategy, call: Call): string | undefined {
  // Like passport-jwt, take any falsy value for none.
  return extract([() => strategy._jwtFromRequest?.(request) || undefined], call);
}

/** What a token that passport-jwt accepted says of itself. */
function describeToken(
  token: string,
  claims: UserDetails['claims'],
  strategy: Strategy,
): UserDetails {
  const exp = typeof claims?.exp === 'number' ? claims.exp : Infinity;
  const expiresAt = exp * 1000 + readToleranceMs(strategy);
  return { token, claims, expiresAt, warnings: findTokenWarnings(claims, expiresAt) };
}

/**
 * Passport has one `fail()` for both no credential and a bad one. A strategy that found none says
 * "Missing ...", gives a message with 400 as passport-local does, or challenges a caller who sent no
 * `Authorization`. Any other failure is a bad credential.
 */
function saysMissing({ info, status }: { info: unknown; status: unknown }, call: Call): boolean {
  const message = readField(info, 'message');
  if (typeof message === 'string') return status === 400 || /^missing\b/i.test(message);
  return (
    typeof info === 'string' &&
    /^\w+ realm=(?!.*\berror=)/.test(info) &&
    call.header('authorization') === undefined
  );
}
