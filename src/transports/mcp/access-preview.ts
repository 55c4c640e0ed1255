import type { Call } from '../../core/call.js';
import { DenialError } from '../../core/errors/denial.js';
import type { ResourceRegistry } from '../../core/policies/resource.registry.js';
import type { HeldNames } from '../../core/principal/grants.js';
import type { PrincipalState } from '../../core/principal/principal.js';
import type { Rule } from '../../core/rules/rule.js';
import { simplify } from '../../core/rules/simplify.js';
import type { Authenticators } from '../../identity/authenticators/authenticators.js';
import type { SignIn } from '../../identity/sign-in.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { type Batch, findBatch } from '../../nest/pipeline/batch.js';
import { CallState } from '../../nest/pipeline/call-state.js';
import { isUnguarded, needsCaller, type Plan } from '../../nest/plans/plan.js';
import type { HttpRequest } from '../http/http.transport.js';
import { httpRequests } from '../rpc/rpc.message.js';
import { findHandlerMethod } from './capabilities.js';

export interface AppParts {
  readonly signIn: SignIn;
  readonly authenticators: Authenticators;
  readonly policies: ResourceRegistry;
}

const GRANT_RULES: readonly Rule['kind'][] = ['role', 'permission', 'notImpersonated'];

/** What the caller of one request could do, with no object loaded and no check run. The guards still decide each call. */
export class AccessPreview {
  private readonly withTenant = new Map<PrincipalState, Promise<PrincipalState>>();

  constructor(
    private readonly app: AppParts,
    /** Over stdio there is none. */
    private readonly request: HttpRequest = {},
    private readonly payload?: unknown,
  ) {}

  /** Signs in as the guard will, which then finds the work done. It throws for a bad credential. */
  async callerAt(plan: Plan): Promise<PrincipalState | undefined> {
    const state = this.stateAt(plan);
    const batch = findBatch(state, this.app.signIn) as Batch;
    return batch.identify(state, this.app.authenticators.select(plan.authenticators));
  }

  async couldCall(plan: Plan): Promise<boolean> {
    if (plan.mode === 'undeclared' || plan.problems.length > 0) return false;
    if (isUnguarded(plan)) return true;
    try {
      const caller = await this.callerAt(plan);
      if (!caller && needsCaller(plan)) return false;
      return await this.couldHold(plan, caller, [...GRANT_RULES, 'scope']);
    } catch (error) {
      if (error instanceof DenialError && error.status < 500) return false;
      throw error;
    }
  }

  /** Whether a token with more scopes would help, and nothing else would. */
  async lacksScopes(plan: Plan, caller: PrincipalState): Promise<boolean> {
    const { rule } = plan;
    const { policies } = this.app;
    if (!rule) return false;
    const byScopes = simplify(rule, {
      held: listHeldNames(caller),
      decidedKinds: ['scope'],
      policies,
    });
    if (byScopes !== false) return false;
    return this.couldHold(plan, caller, GRANT_RULES);
  }

  /** Whether the rule may pass, if only the parts of these kinds are decided. */
  private async couldHold(
    plan: Plan,
    identified: PrincipalState | undefined,
    decidedKinds: readonly Rule['kind'][],
  ): Promise<boolean> {
    const { call } = this.stateAt(plan);
    const caller = identified && (await this.applyTenant(identified, call));
    const isOutsider = caller?.facts.outsiderOf !== undefined;
    if (isOutsider && !plan.takesOutsiders) return false;
    if (!plan.rule) return true;
    // Where an argument names the tenant, only the call can tell what the caller holds there.
    const isUndecided =
      caller && !caller.tenant && !isOutsider && (await this.readsArguments(call));
    const assumed = {
      held: caller && listHeldNames(caller),
      isOutsider,
      decidedKinds: isUndecided
        ? decidedKinds.filter((kind) => kind !== 'role' && kind !== 'permission')
        : decidedKinds,
      policies: this.app.policies,
    };
    return simplify(plan.rule, assumed) !== false;
  }

  /** Applies the tenant, once for each caller. */
  private applyTenant(caller: PrincipalState, call: Call): Promise<PrincipalState> {
    const known =
      this.withTenant.get(caller) ??
      (async () => this.app.signIn.applyTenant(caller, call, true))();
    this.withTenant.set(caller, known);
    return known;
  }

  /** Whether the app finds the tenant in the arguments of a call. */
  private async readsArguments(call: Call): Promise<boolean> {
    const read = new Set<string | symbol>();
    const watched = new Proxy(call, {
      get(target, key): unknown {
        read.add(key);
        return Reflect.get(target, key);
      },
    });
    await this.app.signIn.parts.tenants?.named(watched);
    return read.has('params') || read.has('body');
  }

  private stateAt(plan: Plan): CallState {
    const source = {};
    httpRequests.set(source, this.request);
    const context = new ExecutionContextHost(
      [this.payload ?? {}, source],
      plan.type,
      findHandlerMethod(plan),
    );
    context.setType('rpc');
    return CallState.of(plan, context);
  }
}

/** What a caller holds. It has no tenant, so that rows of any tenant count as possible. */
function listHeldNames({
  roles,
  permissions,
  scopes,
  ownGrants,
  actor,
}: PrincipalState): HeldNames {
  return { roles, permissions, scopes, ownGrants, actor } as HeldNames;
}
