import type { ExecutionContext } from '@nestjs/common';
import { Readable } from 'node:stream';
import type { Call } from '../../core/call.js';
import type { CheckedRows } from '../../core/fields/proof.js';
import type { CallList } from '../../core/policies/where.js';
import type { PrincipalState } from '../../core/principal/principal.js';
import type { Subject } from '../../core/questions/subject.js';
import type { Evaluation } from '../../core/rules/context.js';
import { keepSessionUser } from '../../identity/authenticators/session.authenticator.js';
import type { Plan } from '../plans/plan.js';

/** Global, so that a decorator from the ESM build finds what a guard of the CommonJS build left. */
const STATE = Symbol.for('nestjs-authz:call-state');

/** An object on which a call's state is kept: the request, or Nest's context. */
interface StateHolder {
  [STATE]?: CallState;
  user?: unknown;
  session?: unknown;
  /** Node's own request, inside Fastify's. */
  raw?: unknown;
}

/** `request.user` is copied from the caller only if the app reads it. */
const LAZY_USER: PropertyDescriptor & ThisType<StateHolder> = {
  configurable: true,
  enumerable: true,
  get() {
    return this[STATE]?.caller?.principal.user;
  },
  set(value: unknown) {
    Object.defineProperty(this, 'user', {
      value,
      configurable: true,
      enumerable: true,
      writable: true,
    });
  },
};

/** The state of one call at one endpoint, from the first guard to the parameter decorators. */
export class CallState {
  /** Who showed a good credential. It is for the log: they may yet be refused a tenant. */
  identified: PrincipalState | undefined;
  /** The search for them, if `AuthzService.identify` began it ahead of the guard. */
  identifying: Promise<PrincipalState | undefined> | undefined;
  caller: PrincipalState | undefined;
  evaluation: Evaluation | undefined;
  /** Under `@CanList`. */
  list: CallList | undefined;
  /** With a subscriber, once the guards have let the call in: what it is about, and whether its event is still to come. */
  allowed:
    | { readonly subject: Subject; event: 'waiting' | 'with answer' | 'published' | 'refused' }
    | undefined;
  /** The objects of the answer's resource that the guard has checked. */
  checked: CheckedRows | undefined;
  /** A library calls the handler with guards and no interceptors, so no stage runs after them. */
  lacksInterceptors = false;
  /** What the handler gave last, and how many of its values have not come out of the app's interceptors. */
  private returned: unknown;
  private valuesUnderWay = 0;
  /** The objects loaded so far, by the index of their `NamedResource`. */
  readonly resources: unknown[] = [];

  private constructor(
    readonly plan: Plan,
    readonly call: Call,
    private readonly holder: StateHolder,
  ) {}

  /** The state that an earlier guard began for this context, else a new one. */
  static of(plan: Plan, context: ExecutionContext): CallState {
    // Kept on the context too: each Express request has a shape of its own, so it is slow to read.
    const begun = (context as StateHolder)[STATE];
    if (begun?.call.context === context) return begun;
    const holder: StateHolder = plan.transport.stateHolder(context);
    const state = new CallState(plan, plan.transport.call(context), holder);
    (context as StateHolder)[STATE] = holder[STATE] = state;
    if (holder === context && plan.uses.length > 0) {
      // Parameter decorators get these same arguments. Nest's own read the first three.
      const args = context.getArgs<unknown[]>();
      args[Math.max(args.length, 3)] = { [STATE]: state };
    }
    return state;
  }

  /** Parameter decorators get a context of their own, with the same arguments. */
  static find(context: ExecutionContext): CallState | undefined {
    for (const argument of context.getArgs<(StateHolder | null | undefined)[]>().toReversed()) {
      const state = argument?.[STATE];
      if (state?.plan.transport.type === context.getType()) return state;
    }
    return undefined;
  }

  noteReturned(value: unknown): void {
    this.returned = value;
    this.valuesUnderWay++;
  }

  /** What the handler gave for a value that the app's interceptors have replaced, if that can be told. */
  takeReturned(answer: unknown): unknown {
    const isInStep = --this.valuesUnderWay === 0;
    return isInStep && this.returned !== answer ? this.returned : undefined;
  }

  /** Finds an argument that belongs to this call alone. A socket is shared by its messages, and a payload is not. */
  findOwnArgument(): object {
    const objects = this.call.context
      .getArgs<unknown[]>()
      .filter((one): one is StateHolder => typeof one === 'object' && one !== null);
    const own = objects.find((one) => one[STATE] === this);
    return own ?? objects.find((one) => one === this.call.body) ?? objects[0] ?? {};
  }

  /** Lets go of the state of a call that was refused, where its holder lives on. */
  static drop(holder: object): void {
    (holder as StateHolder)[STATE] = undefined;
  }

  admit(caller: PrincipalState): void {
    this.caller = caller;
    const request: StateHolder | undefined = this.call.request;
    if (request?.session) keepSessionUser(request);
    if (request === this.holder) Object.defineProperty(request, 'user', LAZY_USER);
    else if (request) request.user = caller.principal.user;
    // Middleware and loggers on Fastify see only this one. A user that the app put there stays.
    const raw = request?.raw;
    if (!(raw instanceof Readable)) return;
    (raw as StateHolder)[STATE] = this;
    if (!('user' in raw)) Object.defineProperty(raw, 'user', LAZY_USER);
  }
}
