import type { Call } from '../../core/call.js';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import {
  aBoolean,
  aFunction,
  aText,
  optional,
  type OptionCheck,
} from '../../core/errors/option-checks.js';
import type { MaybePromise } from '../../core/maybe-promise.js';
import type { Identity } from '../../core/principal/identity.js';
import { isRecord } from '../../core/values.js';
import { claimSelectors, type ClaimSelectors } from '../claims.js';

/**
 * One way to sign in.
 *
 * @example
 * const deviceAuth: Authenticator = {
 *   name: 'device',
 *   async authenticate(call) {
 *     const key = call.header('x-device-key');
 *     if (key === undefined) return undefined;
 *     const device = await devices.findByKey(key);
 *     if (!device) throw new InvalidCredentialsError('unknown device');
 *     return { id: device.id, roles: ['device'] };
 *   },
 * };
 */
export interface Authenticator {
  readonly name: string;
  /** With `false`, it is used only where `@AuthenticateWith` names it. */
  readonly default?: boolean;
  /** With `false`, `users.load` does not run for its callers. */
  readonly loadUser?: boolean;
  /** Its part of a 401's `WWW-Authenticate` header. */
  readonly challenge?: string;
  /** Where it reads credentials, for OpenAPI. */
  readonly sources?: readonly CredentialSource[];
  /** `undefined`: no credential of my kind. Throws `InvalidCredentialsError`: one of my kind, and bad. */
  authenticate(call: Call): MaybePromise<Identity | undefined>;
  /** Gives its configuration mistakes, which stop start-up. It gets the instances of the app's providers. */
  validate?(providers?: readonly unknown[]): MaybePromise<readonly string[]>;
  /** Called when the app closes. */
  close?(): void;
}

/** A place in a request that holds a credential. Each becomes a security scheme in OpenAPI. */
export type CredentialSource =
  | { readonly in: 'authorization'; readonly scheme: string }
  | { readonly in: 'header' | 'cookie' | 'query'; readonly name: string };

/** What every built-in authenticator takes. */
export interface AuthenticatorOptions<Source = Record<string, unknown>> {
  /** For `@AuthenticateWith` and `principal.via`. */
  name?: string;
  /** With `false`, it is used only where `@AuthenticateWith` names it. */
  default?: boolean;
  /** With `false`, `users.load` does not run for its callers, as for a refresh token whose id is a session's. */
  loadUser?: boolean;
  /** Where to find the caller's id, roles, permissions and scopes. */
  claims?: ClaimSelectors<Source>;
}

export const authenticatorOptions: Record<keyof AuthenticatorOptions, OptionCheck> = {
  name: optional(aText),
  default: optional(aBoolean),
  loadUser: optional(aBoolean),
  claims: optional(claimSelectors),
};

/** What an authenticator takes over from the options that all have. */
export function pickCommonOptions(
  { name, default: isDefault, loadUser }: AuthenticatorOptions<never>,
  defaultName: string,
): Pick<Authenticator, 'name' | 'default' | 'loadUser'> {
  return { name: name ?? defaultName, default: isDefault, loadUser };
}

/** The scheme that these sources read from the `Authorization` header: Bearer, if that is one of them. */
export function chooseScheme(sources: readonly CredentialSource[], otherwise = 'Bearer'): string {
  const schemes = sources.flatMap((source) => (source.in === 'authorization' ? source.scheme : []));
  return schemes.some((scheme) => /^bearer$/i.test(scheme)) ? 'Bearer' : (schemes[0] ?? otherwise);
}

export const anAuthenticator: OptionCheck = (value, place) =>
  isRecord(value)
    ? [
        ...aText(value.name, `${place}.name`),
        ...aFunction(value.authenticate, `${place}.authenticate`),
        ...optional(aBoolean)(value.default, `${place}.default`),
        ...optional(aBoolean)(value.loadUser, `${place}.loadUser`),
      ]
    : [
        `${place} must be an object: { name, authenticate }. Make one that needs injection in forRootAsync.`,
      ];

/**
 * Takes the place of an authenticator whose options are wrong. Making one never throws, so start-up
 * can list all mistakes together, and a report can load a module without its secrets.
 */
export function misconfigured(
  options: unknown,
  defaultName: string,
  problems: readonly string[],
): Authenticator {
  const given = isRecord(options) ? options : {};
  const name = typeof given.name === 'string' ? given.name : '';
  return {
    name: name || defaultName,
    default: given.default !== false,
    validate: () => problems,
    authenticate: () => {
      throw new AuthzConfigurationError(problems);
    },
  };
}
