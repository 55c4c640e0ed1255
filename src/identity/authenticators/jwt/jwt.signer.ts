import { JwtService, type JwtSignOptions } from '@nestjs/jwt';
import { type KeyObject, randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { AuthzConfigurationError } from '../../../core/errors/configuration.js';
import {
  type CheckedIdentity,
  type Identity,
  identityFromApp,
} from '../../../core/principal/identity.js';
import { isRecord } from '../../../core/values.js';
import { claimsReader } from '../../claims.js';
import { signEdDsa } from './eddsa.js';
import { type JwtAlgorithm, type JwtOptions, toSeconds } from './jwt.options.js';

const DEFAULT_CLAIMS = {
  id: 'sub',
  roles: 'roles',
  permissions: 'permissions',
  scopes: 'scope',
} as const;
const FIELDS = ['id', 'roles', 'permissions', 'scopes'] as const;

/** Set by the signer alone, so that the claims of an old token can be issued again. */
const REGISTERED = ['iss', 'aud', 'exp', 'nbf', 'iat', 'jti'];

/** Writes an identity where the same options' selectors read it. */
export class JwtSigner {
  readonly #sign: (claims: object) => Promise<string>;
  readonly #selectors: JwtOptions['claims'];

  constructor(
    { issuer, audience, expiresIn = 3600, claims }: JwtOptions,
    key: KeyObject,
    algorithm: JwtAlgorithm,
  ) {
    const signOptions = {
      algorithm,
      expiresIn: toSeconds(expiresIn) ?? expiresIn,
      ...(issuer ? { issuer: [issuer].flat()[0] } : {}),
      ...(audience ? { audience } : {}),
    };
    const jwt = new JwtService({
      secret: key as never,
      signOptions: signOptions as JwtSignOptions,
    });
    // @nestjs/jwt still writes the claims of an EdDSA token, so that every option means the same.
    const unsigned = new JwtService({
      signOptions: { ...signOptions, algorithm: 'none' } as never,
    });
    this.#sign =
      algorithm === 'EdDSA'
        ? (payload) => signEdDsa(unsigned.decode(unsigned.sign(payload)), key)
        : (payload) => jwt.signAsync(payload);
    this.#selectors = claims;
  }

  sign(identity: Identity): Promise<string> {
    return this.#sign({ ...this.#writeClaims(identity), jti: randomUUID() });
  }

  #writeClaims(identity: Identity): Record<string, unknown> {
    const checked = identityFromApp(identity, 'TokenService.issue');
    let claims = Object.fromEntries(
      Object.entries(checked.claims).filter(([key]) => !REGISTERED.includes(key)),
    );
    if (checked.actor) claims.act = { sub: checked.actor.id };
    // An empty list too, or the claims of an old token would bring back the roles that the user lost.
    const given = FIELDS.filter((field) => field in identity);
    for (const field of given) {
      const selector = this.#selectors?.[field] ?? DEFAULT_CLAIMS[field];
      const value = field === 'scopes' ? checked.scopes.join(' ') : checked[field];
      if (typeof selector !== 'function') claims = withValue(claims, [selector].flat(), value);
    }

    const read = claimsReader(this.#selectors);
    let back: CheckedIdentity | undefined;
    try {
      back = read(claims);
    } catch {
      // A selector function that finds no id, or fails on these claims, is reported below.
    }
    const lost = given.find((field) => !isDeepStrictEqual(back?.[field], checked[field]));
    if (lost) {
      throw new AuthzConfigurationError([
        `TokenService.issue: the token would not give back its ${lost}. Where a selector in jwt.claims is a function, put what it reads into identity.claims.`,
      ]);
    }
    return claims;
  }
}

function withValue(
  target: unknown,
  [key = '', ...rest]: readonly string[],
  value: unknown,
): Record<string, unknown> {
  const record = isRecord(target) ? target : {};
  return { ...record, [key]: rest.length > 0 ? withValue(record[key], rest, value) : value };
}
