import { HttpException } from '@nestjs/common';
import { createPublicKey, createSecretKey, KeyObject } from 'node:crypto';
import { InvalidCredentialsError } from '../../../core/errors/denial.js';
import { quoteForLog } from '../../../core/principal/hints.js';
import { readField } from '../../../core/values.js';
import { isPublicKey } from '../jwt/keys.js';
import type { Expectations } from '../token-verifiers.js';

/** The part of passport that we use. */
export interface Passport {
  readonly _strategies: Readonly<Record<string, Strategy>>;
  authenticate(
    name: string,
    options: object,
    done: (error: Error | null, user: unknown, info: unknown, status: unknown) => void,
  ): (request: object, response: object, next: (error?: Error) => void) => void;
}

/** The fields are passport-jwt's, but for the realm of passport-http. */
export interface Strategy {
  readonly name?: string;
  readonly _realm?: unknown;
  readonly _secretOrKeyProvider?: (
    request: unknown,
    token: unknown,
    done: (error: unknown, key: unknown) => void,
  ) => void;
  _jwtFromRequest?(request: object): string | null | undefined;
  readonly _verifOpts?: {
    ignoreExpiration?: boolean;
    clockTolerance?: unknown;
    issuer?: unknown;
    audience?: unknown;
    algorithms?: readonly string[];
  };
}

type Outcome =
  | { readonly kind: 'success'; readonly user: object; readonly info: unknown }
  | { readonly kind: 'fail'; readonly info: unknown; readonly status: unknown }
  | { readonly kind: 'threw'; readonly info: unknown }
  | { readonly kind: 'redirect'; readonly url: string; readonly status: number }
  | { readonly kind: 'pass' };

/** The instances that the app's strategies and serializers registered with. Asking them needs no import of passport. */
export function findPassports(providers: readonly unknown[]): Passport[] {
  return providers.flatMap((provider) => {
    // By its prototype: a provider may be a proxy that answers to any name, or throws.
    const prototype: unknown = provider ? Object.getPrototypeOf(provider) : undefined;
    const get = readField(prototype, 'getPassportInstance');
    return typeof get === 'function' ? (get.call(provider) as Passport) : [];
  });
}

export function findStrategy(passport: Passport | undefined, name: string): Strategy | undefined {
  return readField(passport?._strategies, name) as Strategy | undefined;
}

/** Rejects with the strategy's error, unless that is a 401, which is a failure like any other. */
export async function runStrategy(
  passport: Passport,
  name: string,
  options: object | undefined,
  request: object,
): Promise<Outcome> {
  try {
    return await new Promise<Outcome>((resolve, reject) => {
      // Passport writes a redirect as Node's response takes it, which Fastify's reply does not.
      const headers = new Map<string, string>();
      const response = {
        statusCode: 302,
        setHeader: (header: string, value: string) => headers.set(header, value),
        end() {
          resolve({
            kind: 'redirect',
            url: headers.get('Location') ?? '',
            status: this.statusCode,
          });
        },
      };
      passport.authenticate(name, { session: false, ...options }, (error, user, info, status) => {
        if (error) reject(error);
        else resolve(user ? { kind: 'success', user, info } : { kind: 'fail', info, status });
      })(request, response, (error) => {
        if (error) reject(error);
        else resolve({ kind: 'pass' });
      });
    });
  } catch (error) {
    if (error instanceof HttpException && error.getStatus() === 401)
      return { kind: 'threw', info: error };
    throw error;
  }
}

/**
 * The refusal for a strategy's failure. Its message goes to the log and to `mapError`, and not to the caller.
 *
 * @param sent The credential, where it is known. A message may quote it.
 */
export function toRefusal(name: string, info: unknown, sent?: string): InvalidCredentialsError {
  const said = typeof info === 'string' ? info : readField(info, 'message');
  const message = typeof said === 'string' ? hideCredential(said, sent) : undefined;
  const refusal =
    readField(info, 'name') === 'TokenExpiredError'
      ? new InvalidCredentialsError('the token has expired', 'token_expired')
      : new InvalidCredentialsError(
          `the strategy '${name}' rejected the credential${message ? `: ${quoteForLog(message)}` : ''}`,
        );
  return Object.assign(refusal, { detail: message });
}

/** A short credential stays, since it may be a part of the message's own words. */
function hideCredential(message: string, sent: string | undefined): string {
  return sent && sent.length > 7 ? message.replaceAll(sent, '...') : message;
}

/** The function in which passport-jwt wraps `secretOrKey`. Any other is the app's, and is not ours to call. */
const WRAPPER = /^function\s*\(\w+,\s*\w+,\s*(\w+)\)\s*\{\s*\1\(null,\s*\w+\.secretOrKey\);?\s*\}$/;

/** What a strategy asks of a JWT. `undefined` for one other than passport-jwt. */
export function readExpectations(strategy: Strategy | undefined): Expectations | undefined {
  if (!strategy?._jwtFromRequest) return undefined;
  const { issuer, audience } = strategy._verifOpts ?? {};
  // An audience may be a RegExp, which then matches none of ours, but counts as set.
  const toList = (value: unknown): string[] => (value ? [value].flat().map(String) : []);
  return { keys: readKeys(strategy), issuers: toList(issuer), audiences: toList(audience) };
}

/** Whether a public key serves as an HMAC secret: jsonwebtoken takes for a secret whatever it cannot read as a key. */
export function signsWithPublicKey(strategy: Strategy | undefined): boolean {
  const [key] = readExpectations(strategy)?.keys ?? [];
  const { algorithms = ['HS256'] } = strategy?._verifOpts ?? {};
  return key?.type === 'secret' && String(algorithms).includes('HS') && isPublicKey(key.export());
}

/** For how long after its `exp` passport-jwt still takes a token. */
export function readToleranceMs(strategy: Strategy | undefined): number {
  const { ignoreExpiration, clockTolerance } = strategy?._verifOpts ?? {};
  if (ignoreExpiration) return Infinity;
  if (!clockTolerance) return 0;
  // jsonwebtoken appends a string to `exp`, and the token then never expires.
  return typeof clockTolerance === 'number' ? clockTolerance * 1000 : Infinity;
}

function readKeys({ _secretOrKeyProvider: provider }: Strategy): KeyObject[] {
  let given: unknown;
  if (WRAPPER.test(String(provider))) provider?.(undefined, undefined, (_, key) => (given = key));
  if (given instanceof KeyObject) return [given];
  if (typeof given !== 'string' && !Buffer.isBuffer(given)) return [];
  try {
    return [createPublicKey(given)];
  } catch {
    return [createSecretKey(Buffer.from(given as string))];
  }
}
