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
  /** Kept here and not in an authenticator's cache, since two apps may share an authenticator. */
  private readonly reviewed = new WeakSet<CheckedIdentity>();

  constructor(
    private readonly roleMap: RoleMap,
    readonly parts: SignInParts,
    readonly findings: Findings,
  ) {}

  /**
   * Asks the authenticators in order, and the first that accepts wins. Gives `undefined` if none found
   * a credential, and throws the most telling refusal if all that found one refused it.
   */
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

  /** Reports, once, what a credential shows about the app's set-up. Throws for a finding that `strict` refuses. */
  private review(
    identity: CheckedIdentity | undefined,
    { name, loadUser }: Authenticator,
  ): CheckedIdentity | undefined {
    if (!identity?.remarks || this.reviewed.has(identity)) return identity;
    const users = loadUser === false ? undefined : this.parts.users;
    for (const warning of identity.remarks) {
      if ('option' in warning) {
        // What an option reads does not matter where the app's own record takes its place.
        if (!users?.replaces(warning.option)) this.logHint(warning, name);
        continue;
      }
      const isRefused = this.findings.raise({ ...warning, place: name });
      if (isRefused)
        throw new InvalidCredentialsError(`strict refuses the finding ${warning.code}`);
    }
    this.reviewed.add(identity);
    return identity;
  }

  private logHint({ option, message }: Hint, place: string): void {
    this.findings.warnOnce(`${place} ${option}`, `${place}: ${message}`);
  }

  /** Gives the denial for a credential that no authenticator took. Only then is its hint worth a warning. */
  private explain({ error, by }: Refusal): DenialError {
    if (isHinted(error)) this.logHint(error.hint, by.name);
    return refusedBy(by, error);
  }

  /** Checks revocation, then loads the user. A refusal here is final: another authenticator must not let a revoked token in. */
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
    this.logHint(hint, 'options.users');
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
 * Picks the refusal that the caller gets. A token of one issuer is just "invalid" to all others, so any
 * other refusal says more. An outage says most:
 * the credential may be good, and a 401 would sign the caller out.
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
