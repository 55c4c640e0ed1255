import type { Call } from '../core/call.js';
import { DenialError } from '../core/errors/denial.js';
import {
  aFunction,
  aText,
  optional,
  type OptionCheck,
  shape,
} from '../core/errors/option-checks.js';
import type { MaybePromise } from '../core/maybe-promise.js';
import { platformProblems } from '../core/policies/policy-problems.js';
import {
  findOwnGrants,
  grantsCovering,
  type HeldNames,
  holds,
  holdsAny,
  type RoleMap,
} from '../core/principal/grants.js';
import { CheckedIdentity } from '../core/principal/identity.js';
import { type Principal, PrincipalState } from '../core/principal/principal.js';
import type { Tenants } from '../core/principal/tenants.js';
import { type AppRules, Evaluation, type Evaluator, Target } from '../core/rules/context.js';
import { compileRule } from '../core/rules/evaluate.js';
import { ruleProblems } from '../core/rules/kinds.js';
import { flattenRule, type Rule } from '../core/rules/rule.js';
import { toDenial } from '../core/rules/verdict.js';
import { isRecord, readField } from '../core/values.js';
import type { Users } from './users.js';

/**
 * Lets some callers act as another user. It needs `users.load`.
 *
 * @example
 * impersonation: { allow: permission('users:impersonate') }
 */
export interface ImpersonationOptions {
  /** Who may impersonate. It is checked on every call. A `check` gets the target's principal as `resource`. */
  allow: Rule;
  /** The header that names the target's id. Default: `x-impersonate`. With `false`, only a session can. */
  header?: string | false;
  /** Decides in place of the default test, which is that the target holds no role or permission that the actor lacks. */
  canImpersonate?(actor: Principal, target: Principal): MaybePromise<boolean | undefined>;
}

export const impersonationOptions: OptionCheck = shape({
  allow(value, place) {
    const problems = ruleProblems(value).map((problem) => `${place}: ${problem}`);
    if (problems.length > 0) return problems;
    const refused = ['relation', 'self', 'can', 'is', 'through', 'anyone', 'after'];
    return flattenRule(value as Rule).some(({ kind }) => refused.includes(kind))
      ? [
          `${place} cannot use relation() or self(), nor a policy's rules or anyone(). Use check(), or canImpersonate.`,
        ]
      : platformProblems(value as Rule, undefined).map((problem) => `${place}: ${problem}`);
  },
  header: (value, place) => (value === false ? [] : optional(aText)(value, place)),
  canImpersonate: optional(aFunction),
});

export class Impersonation {
  private readonly allow: Evaluator;
  private readonly header: string | false;

  constructor(
    private readonly options: ImpersonationOptions,
    private readonly roleMap: RoleMap,
    private readonly users: Users,
    private readonly tenants: Tenants | undefined,
    private readonly app: AppRules,
  ) {
    this.allow = compileRule(options.allow);
    this.header = options.header ?? 'x-impersonate';
  }

  /** The target that the call's header or session names; `undefined` if neither names one. */
  apply(caller: PrincipalState, call: Call): Promise<PrincipalState> | undefined {
    const session = readSession(call);
    const bySession = readTarget(session, caller.id);
    const byHeader = this.header === false ? undefined : call.header(this.header);
    if (byHeader !== undefined) {
      if (bySession !== undefined) throw refusal('the session impersonates already');
      return this.become(caller, byHeader, call);
    }
    if (bySession === undefined) return undefined;
    return this.become(caller, bySession, call).catch((error: unknown) => {
      // Else an actor who lost the right could not even reach the route that stops it.
      if (error instanceof DenialError && error.code !== 'auth_unavailable') clearTarget(session);
      throw error;
    });
  }

  /** Gives the target, if the caller may act as them. The actor need not be a member of the call's tenant. The target must be. */
  async become(caller: PrincipalState, targetId: string, call: Call): Promise<PrincipalState> {
    if (caller.actor) throw refusal('the caller is impersonated already');
    if (targetId === '' || targetId === caller.id) throw refusal('the target must be another user');
    const entered = await this.tenants?.enter(caller, call);
    const actor = entered?.tenant === undefined ? caller : entered;

    let loading: Promise<PrincipalState> | undefined;
    const loadTarget = (): Promise<PrincipalState> =>
      (loading ??= this.load(actor, targetId, call));
    // Any signed-in caller can send the header, so the target is loaded only for a check that may read it.
    const evaluation = new Evaluation(this.app, 'options.impersonation.allow', actor, call);
    const asResource = new Target(undefined, undefined, async () => (await loadTarget()).principal);
    const verdict = await this.allow(evaluation.contextFor(asResource));
    if (verdict !== true) throw refusal(`it ${toDenial(verdict).reason}`);

    const target = await loadTarget();
    const allowed = this.options.canImpersonate
      ? (await this.options.canImpersonate(actor.principal, target.principal)) === true
      : holdsEverything(actor, target);
    if (!allowed) throw refusal(`'${targetId}' is beyond the actor's reach`);
    // What a tenant gave the actor must not lend them the target's reach into every tenant.
    if (this.options.canImpersonate !== undefined) return target;
    const actorsOwn = findOwnGrants(actor);
    const targetsOwn = findOwnGrants(target);
    const actorHasThemToo = actorsOwn && targetsOwn && holdsEverything(actorsOwn, targetsOwn);
    return actorHasThemToo ? target : target.with({ ownGrants: undefined });
  }

  /** Loads the target, who keeps the limits of the actor's credential, and gets neither its claims nor its token. */
  private async load(actor: PrincipalState, id: string, call: Call): Promise<PrincipalState> {
    const { identity, via } = actor.facts;
    const borrowed = new CheckedIdentity({
      id,
      scopes: identity.scopes,
      expiresAt: identity.expiresAt,
    });
    const target = await this.users.load(
      PrincipalState.of(borrowed, via, this.roleMap, call).with({ actor }),
    );
    if (!target) throw refusal(`users.load found no user '${id}'`);
    return this.tenants ? this.tenants.admit(target, call) : target;
  }
}

function holdsEverything(actor: HeldNames, target: HeldNames): boolean {
  return (
    target.roles.every((role) => holds(actor.roles, role)) &&
    target.permissions.every((permission) =>
      holdsAny(actor.permissions, grantsCovering(permission)),
    )
  );
}

function refusal(reason: string): DenialError {
  return new DenialError('forbidden', `impersonation refused: ${reason}`);
}

const FIELD = 'authzImpersonation';
const FORMAT = 1;

/** Stored in sessions, so a change needs a new format and a way to read this one. */
interface Stored {
  readonly v: typeof FORMAT;
  readonly actor: string;
  readonly target: string;
}

type Session = Record<string, unknown>;

export function readSession(call: Call | undefined): Session | undefined {
  const session = readField(call?.request, 'session');
  return isRecord(session) ? session : undefined;
}

/** Whom this actor impersonates. The field of someone who signed in to the session earlier does not count. */
function readTarget(session: Session | undefined, actor: string): string | undefined {
  const stored = session?.[FIELD] as Partial<Stored> | null | undefined;
  return stored?.v === FORMAT && stored.actor === actor && typeof stored.target === 'string'
    ? stored.target
    : undefined;
}

export function storeTarget(session: Session, actor: string, target: string): void {
  session[FIELD] = { v: FORMAT, actor, target } satisfies Stored;
}

export function clearTarget(session: Session | undefined): void {
  if (session?.[FIELD] !== undefined) session[FIELD] = undefined;
}
