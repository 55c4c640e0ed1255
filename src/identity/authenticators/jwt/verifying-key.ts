import { JwtService } from '@nestjs/jwt';
import type { KeyObject } from 'node:crypto';
import type { MaybePromise } from '../../../core/maybe-promise.js';
import { edDsaVerifier } from './eddsa.js';
import { isSameKey } from './keys.js';

/** Where a JWT authenticator gets its keys. */
export interface KeySource {
  /** The keys that may be used without waiting. It is the same array until a key changes. */
  current(now: number, issuer: string): readonly VerifyingKey[] | undefined;
  /** Gives the keys of which one signed the token, or throws a denial. */
  verify(
    token: string,
    header: Record<string, unknown>,
    issuer: string,
  ): MaybePromise<readonly VerifyingKey[]>;
  close?(): void;
}

/** A parsed key, and the algorithms that it may be used with. It checks signatures, and no claim. */
export class VerifyingKey {
  readonly #key: KeyObject;
  readonly #algorithms: readonly unknown[];
  #verify: ((token: string) => unknown) | undefined;

  constructor(
    key: KeyObject,
    algorithms: readonly string[],
    readonly kid?: unknown,
  ) {
    this.#key = key;
    this.#algorithms = algorithms;
    if (algorithms.includes('EdDSA')) return;
    const verifyOptions = { algorithms, ignoreExpiration: true, ignoreNotBefore: true };
    const jwt = new JwtService({ secret: key as never, verifyOptions: verifyOptions as never });
    this.#verify = (token) => jwt.verify<object>(token);
  }

  allows(algorithm: unknown): boolean {
    return this.#algorithms.includes(algorithm);
  }

  hasSameKey(other: VerifyingKey): boolean {
    return other === this || isSameKey(this.#key, other.#key);
  }

  /** Waits only for an EdDSA key's first token, which loads the peer. */
  verifies(token: string): MaybePromise<boolean> {
    if (!this.#verify) {
      return edDsaVerifier(this.#key).then((verify) => {
        this.#verify = verify;
        return this.verifies(token);
      });
    }
    try {
      this.#verify(token);
      return true;
    } catch {
      return false;
    }
  }
}
