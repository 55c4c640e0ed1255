import type { CallHandler, ExecutionContext, NestInterceptor, Type } from '@nestjs/common';
import { HttpAdapterHost, type ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { Observable } from 'rxjs';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { patchExternalHandlers, patchInterceptorLists } from '../internals/patches.js';
import { findMethodName } from '../internals/wrapped-handlers.js';
import type { Plan } from '../plans/plan.js';
import type { Plans } from '../plans/plans.js';
import { CallState } from './call-state.js';

/** An interceptor of ours. It is bound only to the endpoints that want it, so no other pays for it. */
export interface EndpointInterceptor {
  /** `first` sees the answer after all of the app's interceptors. `last` runs after them, just before the pipes. */
  readonly position: 'first' | 'last';
  /** @param plan With `undefined`: whether any endpoint of this app could. */
  wants(plan: Plan | undefined): boolean;
  intercept(
    state: CallState,
    next: CallHandler<unknown>,
  ): Observable<unknown> | Promise<Observable<unknown>>;
}

interface Handler {
  readonly name: string;
}

const UNBOUND =
  `nestjs-authz cannot add its interceptor here, and needs it to check the data. It knows @nestjs/core 10, 11 ` +
  `and 12, and handlers that Nest calls with their interceptors.`;

/** The apps of this process that import `AuthzModule`. */
const apps = new WeakMap<ModulesContainer, EndpointInterceptors>();

/** Nest has no interceptor that is both outside the global ones and on some handlers only, so this wraps where it lists them. */
export class EndpointInterceptors {
  private readonly all: { readonly own: EndpointInterceptor; readonly forNest: NestInterceptor }[] =
    [];
  private readonly wanted = new WeakMap<Plan, boolean>();
  private readonly bound = new WeakSet<object>();
  /** For a method, the kinds of context in which a library calls it with guards and no interceptors. */
  private readonly unintercepted = new WeakMap<object, Set<string>>();
  private readonly states = new WeakMap<object, CallState>();
  private wasAsked = false;

  constructor(
    private readonly modules: ModulesContainer,
    private readonly plans: Plans,
    private readonly moduleRef: ModuleRef,
  ) {
    apps.set(modules, this);
    patchInterceptorLists((ofApp, { modules: itsModules, type, callback }) => {
      const app = itsModules && apps.get(itsModules);
      return app ? app.around(ofApp, type, callback) : ofApp;
    });
    patchExternalHandlers(({ modules: itsModules, callback, methodName, contextType }) => {
      if (!itsModules) throw new AuthzConfigurationError([`${methodName}: ${UNBOUND}`]);
      const noted = apps.get(itsModules)?.unintercepted;
      noted?.set(callback, (noted.get(callback) ?? new Set<string>()).add(contextType));
    });
  }

  /** Call it in a provider's constructor, before Nest binds any handler. */
  add(own: EndpointInterceptor): void {
    const intercept: NestInterceptor['intercept'] = (context, next) => {
      const state = this.stateOf(context);
      return state && own.wants(state.plan) ? own.intercept(state, next) : next.handle();
    };
    this.all.push({ own, forNest: { intercept } });
  }

  areWantedBy(plan: Plan): boolean {
    let isWanted = this.wanted.get(plan);
    if (isWanted === undefined)
      this.wanted.set(plan, (isWanted = this.all.some(({ own }) => own.wants(plan))));
    return isWanted;
  }

  /** For the guard: hands a call on to the interceptors that it wants, or throws if they will not run. */
  expect(state: CallState, context: ExecutionContext): void {
    const callback = context.getHandler();
    if (!this.bound.has(callback) || this.unintercepted.get(callback)?.has(context.getType()))
      throw new AuthzConfigurationError([`${state.plan.name}: ${UNBOUND}`]);
    this.states.set(context.getArgs(), state);
  }

  /** Nest has bound the routes of every singleton controller by now. */
  onApplicationBootstrap(): void {
    if (this.wasAsked || !this.servesHttp()) return;
    const missed = [...this.modules.values()]
      .flatMap(({ controllers }) => [...controllers.values()])
      .flatMap((wrapper) =>
        wrapper.isDependencyTreeStatic() ? this.plans.of(wrapper.metatype as Type) : [],
      )
      .find((plan) => plan.transport.type === 'http' && this.areWantedBy(plan));
    if (missed) throw new AuthzConfigurationError([`${missed.name}: ${UNBOUND}`]);
  }

  /** A microservice or a bare context has no adapter, whatever the type says. */
  private servesHttp(): boolean {
    return Boolean(this.moduleRef.get(HttpAdapterHost, { strict: false }).httpAdapter);
  }

  private around(ofApp: NestInterceptor[], type: Type, callback: Handler): NestInterceptor[] {
    this.wasAsked = true;
    if (!this.all.some(({ own }) => own.wants(undefined))) return ofApp;
    const name = findMethodName(type, callback);
    const exact = this.plans.of(type).filter(({ handler }) => handler === name);
    // With no plan yet, the call will tell.
    const ours =
      exact.length === 0
        ? this.all
        : this.all.filter(({ own }) => exact.some((plan) => own.wants(plan)));
    if (ours.length === 0) return ofApp;
    this.bound.add(callback);
    const at = (position: string): NestInterceptor[] =>
      ours.filter(({ own }) => own.position === position).map(({ forNest }) => forNest);
    return [...at('first'), ...ofApp, ...at('last')];
  }

  private stateOf(context: ExecutionContext): CallState | undefined {
    const state = this.states.get(context.getArgs()) ?? CallState.find(context);
    // A test may have replaced the guards. The data is then checked as for an anonymous caller.
    return state ?? CallState.of(this.plans.for(context), context);
  }
}
