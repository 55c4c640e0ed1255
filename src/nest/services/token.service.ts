import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { DenialError } from '../../core/errors/denial.js';
import { type Identity, identityFromApp } from '../../core/principal/identity.js';
import { readField } from '../../core/values.js';
import type { Revocation } from '../../identity/tokens/revocation.js';
import { Decisions } from '../pipeline/decisions.js';

/** An authenticator that takes tokens which expire. */
interface TimedVerifier {
  readonly name: string;
  readonly signer?: { sign(identity: Identity): Promise<string> };
  /** For how long after its `exp` it still takes a token. */
  readonly toleranceMs: number;
}

export function isTimedVerifier<One extends object>(one: One): one is One & TimedVerifier {
  return 'toleranceMs' in one;
}

export const TOKEN_PARTS = Symbol('nestjs-authz:token-parts');

export interface TokenParts {
  readonly verifiers: readonly TimedVerifier[];
  readonly revocation: Revocation | undefined;
}

/**
 * Issues and revokes the tokens that the module verifies.
 *
 * @example
 * const token = await tokens.issue({ id: user.id, roles: user.roles });
 */
@Injectable()
export class TokenService {
  // Looked up on use: a service in the options' factory may inject this one.
  readonly #moduleRef: ModuleRef;

  /** @internal */
  constructor(@Inject(ModuleRef) moduleRef: ModuleRef) {
    this.#moduleRef = moduleRef;
  }

  /**
   * Signs the identity's id, roles, permissions, scopes, claims and actor.
   *
   * @param options.via The name of the JWT authenticator that signs. Default: the first that has a secret or a private key.
   */
  async issue(
    identity: Omit<Identity, 'expiresAt'>,
    { via }: { via?: string } = {},
  ): Promise<string> {
    if (readField(identity, 'tenant') !== undefined) {
      throw new TypeError(
        `TokenService.issue got a principal within a tenant, whose roles there would count everywhere. Pass { id } and the roles that are global.`,
      );
    }
    const signer = this.#parts.verifiers.find(
      ({ name, signer }) => signer && (via ?? name) === name,
    )?.signer;
    if (!signer) {
      throw new AuthzConfigurationError([
        `TokenService.issue: no JWT authenticator${via ? ` named '${via}'` : ''} can sign. Give it a secret or a privateKey.`,
      ]);
    }
    return signer.sign(identity);
  }

  /**
   * Ends one token, a JWT or an opaque one, in every process. Needs the `revocation` option.
   * Rejects with a 503 exception if the store did not take the record.
   *
   * @example
   * logout(\@CurrentToken() token: string) { return this.tokens.revoke(token); }
   */
  async revoke(token: string): Promise<void> {
    // 'Bearer ...' would be recorded, and would match no token.
    if (typeof token !== 'string' || !/^\S+$/.test(token))
      throw new TypeError('TokenService.revoke needs the bare token, as @CurrentToken() gives it.');
    const toleranceMs = Math.max(0, ...this.#parts.verifiers.map((one) => one.toleranceMs));
    await this.#write('TokenService.revoke', (revocation) => revocation.revoke(token, toleranceMs));
  }

  /**
   * Ends every token issued so far to this id, or to someone whom it impersonates. Takes up to a
   * second; a token issued after that works. Needs the `revocation` option, and rejects as `revoke` does.
   *
   * @example
   * await tokens.revokeAll(user.id);
   */
  async revokeAll(id: Identity['id']): Promise<void> {
    const endpoint = 'TokenService.revokeAll';
    const checked = identityFromApp({ id }, endpoint);
    await this.#write(endpoint, (revocation) => revocation.revokeAll(checked.id));
  }

  get #parts(): TokenParts {
    return this.#moduleRef.get<TokenParts>(TOKEN_PARTS);
  }

  async #write(endpoint: string, write: (revocation: Revocation) => Promise<void>): Promise<void> {
    const { revocation } = this.#parts;
    if (!revocation)
      throw new AuthzConfigurationError([`${endpoint} needs the option revocation: { store }.`]);
    try {
      await write(revocation);
    } catch (error) {
      const asked = { endpoint, caller: undefined, call: undefined };
      throw error instanceof DenialError
        ? this.#moduleRef.get(Decisions).deny(asked, error)
        : error;
    }
  }
}
