import { Inject, Injectable } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { DenialError } from '../../core/errors/denial.js';
import { type Principal, PrincipalState } from '../../core/principal/principal.js';
import { toText } from '../../core/values.js';
import {
  clearTarget,
  Impersonation,
  readSession,
  storeTarget,
} from '../../identity/impersonation.js';
import { Decisions } from '../pipeline/decisions.js';

/**
 * Starts and stops impersonation on the session of the call that a principal came from.
 *
 * @example
 * \@Authenticated() \@Post('impersonate/:id')
 * async start(\@CurrentPrincipal() principal: Principal, \@Param('id') id: string) {
 *   await this.impersonation.start(principal, id);
 * }
 */
@Injectable()
export class ImpersonationService {
  readonly #moduleRef: ModuleRef;

  /** @internal */
  constructor(@Inject(ModuleRef) moduleRef: ModuleRef) {
    this.#moduleRef = moduleRef;
  }

  /** Gives the target, as whom the session's next calls run, or throws what the guard would. */
  async start(principal: Principal, targetId: string | number): Promise<Principal> {
    const impersonation = this.#moduleRef.get<Impersonation | null>(Impersonation);
    const caller = PrincipalState.fromPrincipal(principal);
    const call = caller?.facts.call;
    const session = readSession(call);
    if (!impersonation || !caller || !call || !session) {
      throw new AuthzConfigurationError([
        'ImpersonationService.start needs the impersonation option, and the @CurrentPrincipal() of a request that has a session.',
      ]);
    }
    const decisions = this.#moduleRef.get(Decisions);
    const endpoint = 'ImpersonationService.start';
    try {
      const target = await impersonation.become(caller, toText(targetId) ?? '', call);
      storeTarget(session, caller.id, target.id);
      decisions.publish({ endpoint, caller: target, call });
      return target.principal;
    } catch (error) {
      throw error instanceof DenialError
        ? decisions.deny({ endpoint, caller: caller, call }, error)
        : error;
    }
  }

  /** Does nothing if the session impersonates no one. */
  stop(principal: Principal): void {
    clearTarget(readSession(PrincipalState.fromPrincipal(principal)?.facts.call));
  }
}
