import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AuthzConfigurationError } from '../errors/configuration.error.js';
import { credentialFromApp, type Identity } from '../principal/credential.js';
import { Authenticators } from './authenticators.js';
import { JwtAuthenticator } from './jwt/jwt.authenticator.js';

/**
 * Issues the tokens that the module verifies.
 *
 * @example
 * const token = await tokens.issue({ id: user.id, roles: user.roles });
 */
@Injectable()
export class TokenService {
  // Looked up on use: a service in the options' factory may inject this one.
  readonly #moduleRef: ModuleRef;

  constructor(@Inject(ModuleRef) moduleRef: ModuleRef) {
    this.#moduleRef = moduleRef;
  }

  /**
   * Signs the identity's id, roles, permissions, scopes, claims and actor.
   *
   * @param options.via The name of the JWT authenticator that signs. Default: the first that has a secret or a private key.
   */
  async issue(identity: Identity, { via }: { via?: string } = {}): Promise<string> {
    const signer = this.#moduleRef
      .get(Authenticators)
      .all.filter((authenticator) => authenticator instanceof JwtAuthenticator)
      .find(({ name, signer }) => signer && (via ?? name) === name)?.signer;
    if (!signer) {
      throw new AuthzConfigurationError([
        `TokenService.issue: no JWT authenticator${via ? ` named '${via}'` : ''} can sign. Give it a secret or a privateKey.`,
      ]);
    }
    return signer.sign(credentialFromApp(identity, 'TokenService.issue'));
  }
}
