import { Logger } from '@nestjs/common';
import type { Call } from '../core/call.js';
import { DenialError, InvalidCredentialsError } from '../core/errors/denial.js';
import type { Findings } from '../core/errors/findings.js';
import { andThen, isPending, type MaybePromise } from '../core/maybe-promise.js';
import type { RoleMap } from '../core/principal/grants.js';
import { type Hint, isHinted } from '../core/principal/hints.js';
import { CheckedIdentity, type Identity } from '../core/principal/identity.js';
import { PrincipalState } from '../core/principal/principal.js';
import type { Tenants } from '../core/principal/tenants.js';
import type { Authenticator } from './authenticators/authenticator.js';
import { refusedBy } from './challenge.js';
import type { Impersonation } from './impersonation.js';
import type { Revocation } from './tokens/revocation.js';
import type { Users } from './users.js';

/** The parts that only some apps configure. */
interface SignInParts {
  readonly revocation?: Revocation;
  readonly users?: Users;
  readonly tenants?: Tenants;
  readonly impersonation?: Impersonation;
}

interface Refusal {
  readonly error: DenialError;
  readonly by: Authenticator;
}

/** Turns a call into a caller, in two stages: who they are, and what they are on this call. */
export class SignIn {
  private readonly warnings: SetupWarnings;

  constructor(
    private readonly roleMap: RoleMap,
    readonly parts: SignInParts,
    readonly findings: Findings,
  ) {
    this.warnings = new SetupWarnings(findings);
  }

  /** The first authenticator that accepts wins. `undefined` if none found a credential. */
  identify(
    call: Call,
    authenticators: readonly Authenticator[],
    start = 0,
    refusal?: Refusal,
  ): MaybePromise<PrincipalState | undefined> {
    const authenticator = authenticators[start];
    if (!authenticator) {
      if (refusal) throw this.explain(refusal);
      return undefined;
    }
    const next = (found?: Refusal): MaybePromise<PrincipalState | undefined> =>
      this.identify(call, authenticators, start + 1, mostTelling(refusal, found));
    const refused = (error: unknown): MaybePromise<PrincipalState | undefined> => {
      if (error instanceof DenialError) return next({ error, by: authenticator });
      throw error;
    };
    const decide = (
      checked: CheckedIdentity | undefined,
    ): MaybePromise<PrincipalState | undefined> =>
      checked
        ? this.confirm(
            PrincipalState.of(checked, authenticator.name, this.roleMap, call),
            authenticator,
          )
        : next();

    let checked: MaybePromise<CheckedIdentity | undefined>;
    try {
      checked = andThen(authenticator.authenticate(call), (found) =>
        this.review(checkIdentity(found), authenticator),
      );
    } catch (error) {
      return refused(error);
    }
    return isPending(checked) ? checked.then(decide, refused) : decide(checked);
  }

  /** Applies the call's impersonation and tenant. */
  applyTenant(
    caller: PrincipalState,
    call: Call,
    takesOutsiders: boolean,
  ): MaybePromise<PrincipalState> {
    const { impersonation, tenants } = this.parts;
    return (
      impersonation?.apply(caller, call) ??
      (tenants ? tenants.admit(caller, call, takesOutsiders) : caller)
    );
  }

  onApplicationShutdown(): void {
    this.parts.revocation?.close();
  }

  private review(
    identity: CheckedIdentity | undefined,
    { name, loadUser }: Authenticator,
  ): CheckedIdentity | undefined {
    if (!identity?.warnings) return identity;
    const users = loadUser === false ? undefined : this.parts.users;
    this.warnings.review(identity, name, (option) => users?.replaces(option) ?? false);
    return identity;
  }

  /** Only now that no authenticator took the credential is a hint worth a warning. */
  private explain({ error, by }: Refusal): DenialError {
    if (isHinted(error)) this.warnings.hint(error.hint, by.name);
    return refusedBy(by, error);
  }

  /** A refusal here is final: another authenticator must not let a revoked token in. */
  private confirm(caller: PrincipalState, by: Authenticator): MaybePromise<PrincipalState> {
    const checking = this.parts.revocation?.check(caller.facts.identity);
    return checking ? checking.then(() => this.withUser(caller, by)) : this.withUser(caller, by);
  }

  private withUser(caller: PrincipalState, by: Authenticator): MaybePromise<PrincipalState> {
    const { users } = this.parts;
    if (!users || by.loadUser === false) return caller;
    return andThen(users.load(caller, this.hintAtUsers), (loaded) => {
      if (loaded) return loaded;
      throw refusedBy(by, new InvalidCredentialsError(`users.load found no user '${caller.id}'`));
    });
  }

  private readonly hintAtUsers = (hint: Hint): void => {
    this.warnings.hint(hint, 'options.users');
  };
}

function checkIdentity(identity: Identity | undefined): CheckedIdentity | undefined {
  if (!identity) return undefined;
  // Only built-in authenticators make these, and each has its own rule for time.
  if (identity instanceof CheckedIdentity) return identity;
  const checked = new CheckedIdentity(identity);
  if (Date.now() >= (checked.expiresAt ?? Infinity))
    throw new InvalidCredentialsError('the identity has expired', 'token_expired');
  return checked;
}

/**
 * A token of one issuer is just "invalid" to all others, so any other refusal says more. An outage
 * says most: the credential may be good, and a 401 would sign the caller out.
 */
function mostTelling(
  earlier: Refusal | undefined,
  later: Refusal | undefined,
): Refusal | undefined {
  if (!earlier || !later) return earlier ?? later;
  return rankRefusal(later.error) > rankRefusal(earlier.error) ? later : earlier;
}

function rankRefusal(error: DenialError): number {
  if (error.code === 'auth_unavailable') return 3;
  if (error.code !== 'credentials_invalid') return 2;
  return isHinted(error) ? 1 : 0;
}

/** Tells the operator, once each, what credentials show about the app's set-up. */
export class SetupWarnings {
  readonly #logger = new Logger('Authz');
  readonly #logged = new Set<string>();
  /** Kept here and not in an authenticator's cache, since two apps may share an authenticator. */
  readonly #passed = new WeakSet<CheckedIdentity>();

  constructor(private readonly findings: Findings) {}

  hint({ option, message }: Hint, place: string): void {
    const key = `${place} ${option}`;
    if (this.#logged.has(key)) return;
    this.#logged.add(key);
    this.#logger.warn(`${place}: ${message}`);
  }

  /**
   * Throws for a finding that `strict` refuses.
   *
   * @param isReplaced Whether the app's own record takes the place of what this option reads.
   */
  review(identity: CheckedIdentity, place: string, isReplaced: (option: string) => boolean): void {
    if (this.#passed.has(identity)) return;
    for (const warning of identity.warnings ?? []) {
      if ('option' in warning) {
        if (!isReplaced(warning.option)) this.hint(warning, place);
      } else if (this.findings.raise({ ...warning, place }))
        throw new InvalidCredentialsError(`strict refuses the finding ${warning.code}`);
    }
    this.#passed.add(identity);
  }
}
