import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  type Type,
} from '@nestjs/common';
import { HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { defer, from, mergeAll, type Observable } from 'rxjs';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { isPending } from '../../core/maybe-promise.js';
import { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { patchExternalHandlers, patchInterceptorLists } from '../internals/patches.js';
import { sparePipes } from '../internals/pipes.js';
import { findMethodName } from '../internals/wrapped-handlers.js';
import { Plans } from '../plans/plans.js';
import { CallState } from './call-state.js';

type Intercept = (
  state: CallState,
  next: CallHandler<unknown>,
) => Observable<unknown> | Promise<Observable<unknown>>;

/** Our two interceptors. `outer` stands outside all of the app's, and `inner` inside them, just before the pipes. */
type Pair<One> = Record<'outer' | 'inner', One>;

interface Handler {
  readonly name: string;
}

const UNBOUND =
  `nestjs-authz cannot add its interceptor here, and needs it to check the data. It knows @nestjs/core 10, 11 ` +
  `and 12, and handlers that Nest calls with their interceptors.`;

/** The apps of this process that import `AuthzModule`. */
const apps = new WeakMap<ModulesContainer, EndpointInterceptors>();

/**
 * Binds our interceptors to the endpoints whose stages need them, so that no other pays for them.
 * Nest has no way to put one outside the global ones on some handlers only, hence the patches.
 */
@Injectable()
export class EndpointInterceptors {
  /** `joined` does the work of both, where nothing stands between them. Nest makes each interceptor costly. */
  private ours: (Pair<NestInterceptor> & { joined: NestInterceptor }) | undefined;
  private hasStreams: boolean | undefined;
  private readonly bound = new WeakSet<object>();
  private readonly boundInner = new WeakSet<object>();
  /** For a method, the kinds of context in which a library calls it with guards and no interceptors. */
  private readonly unintercepted = new WeakMap<object, Set<string>>();
  private readonly states = new WeakMap<object, CallState>();
  private wasAsked = false;

  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(Plans) private readonly plans: Plans,
    @Inject(ResourceRegistry) private readonly policies: ResourceRegistry,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {
    apps.set(modules, this);
    patchInterceptorLists((ofApp, { modules: itsModules, type, callback }) => {
      const app = itsModules && apps.get(itsModules);
      if (app) return app.around(ofApp, type, callback);
      if (itsModules) sparePipes();
      return ofApp;
    });
    patchExternalHandlers(({ modules: itsModules, callback, methodName, contextType }) => {
      if (!itsModules) throw new AuthzConfigurationError([`${methodName}: ${UNBOUND}`]);
      const noted = apps.get(itsModules)?.unintercepted;
      noted?.set(callback, (noted.get(callback) ?? new Set<string>()).add(contextType));
    });
  }

  /** Call it in a provider's constructor, before Nest binds any handler. */
  use({ outer, inner }: Pair<Intercept>): void {
    const toNest = (intercept: Intercept): NestInterceptor => ({
      intercept: (context, next) => intercept(this.findState(context), next),
    });
    const joined: Intercept = (state, next) => {
      const runInner = (): Observable<unknown> => {
        const answers = inner(state, next);
        return isPending(answers) ? from(answers).pipe(mergeAll()) : answers;
      };
      return outer(state, { handle: () => defer(runInner) });
    };
    this.ours = { outer: toNest(outer), inner: toNest(inner), joined: toNest(joined) };
  }

  /** For the guard: hands a call on to the interceptors. It throws if they must run, and will not. */
  expect(state: CallState, context: ExecutionContext): void {
    const callback = context.getHandler();
    const bound = state.plan.stages.needsInner ? this.boundInner : this.bound;
    const willRun =
      bound.has(callback) && !this.unintercepted.get(callback)?.has(context.getType());
    if (willRun) this.states.set(context.getArgs(), state);
    else if (state.plan.stages.mustBeIntercepted)
      throw new AuthzConfigurationError([`${state.plan.name}: ${UNBOUND}`]);
    else state.lacksInterceptors = true;
  }

  /** Nest has bound the routes of every singleton controller by now. */
  onApplicationBootstrap(): void {
    if (this.wasAsked || !this.servesHttp()) return;
    const missed = [...this.modules.values()]
      .flatMap(({ controllers }) => [...controllers.values()])
      .flatMap((wrapper) =>
        wrapper.isDependencyTreeStatic() ? this.plans.of(wrapper.metatype as Type) : [],
      )
      .find((plan) => plan.transport.hasRoutes && plan.stages.mustBeIntercepted);
    if (missed) throw new AuthzConfigurationError([`${missed.name}: ${UNBOUND}`]);
  }

  /** A microservice or a bare context has no adapter, whatever the type says. */
  private servesHttp(): boolean {
    return Boolean(this.moduleRef.get(HttpAdapterHost, { strict: false }).httpAdapter);
  }

  private around(ofApp: NestInterceptor[], type: Type, callback: Handler): NestInterceptor[] {
    this.wasAsked = true;
    const { ours } = this;
    if (!ours) return ofApp;
    if (!this.mayNeedAny()) {
      if (this.plans.of(type).length > 0) sparePipes();
      return ofApp;
    }
    const name = findMethodName(type, callback);
    const plans = this.plans.of(type).filter(({ handler }) => handler === name);
    // It goes by the plan and not by its stages, since a policy may gain its `fields.write` later.
    if (plans.length > 0 && plans.every(({ changes }) => !changes)) sparePipes();
    // With no plan yet, the call will tell.
    const needsOuter = plans.length === 0 || plans.some(({ stages }) => stages.needsOuter);
    if (!needsOuter) return ofApp;
    // An interceptor of the app may replace the answer, and rules are decided on what the handler gave.
    const mayReplace = ofApp.length > 0;
    const needsInner =
      plans.length === 0 ||
      plans.some(({ stages }) => stages.needsInner || (mayReplace && stages.checksAnswer));
    this.bound.add(callback);
    if (!needsInner) return [ours.outer, ...ofApp];
    this.boundInner.add(callback);
    return mayReplace ? [ours.outer, ...ofApp, ours.inner] : [ours.joined];
  }

  /** Spares an app with no policy and no stream the search for each handler's plan. */
  private mayNeedAny(): boolean {
    if (this.policies.hasPolicies) return true;
    return (this.hasStreams ??= this.plans.all.some(({ stages }) => stages.watchesStream));
  }

  private findState(context: ExecutionContext): CallState {
    const state = this.states.get(context.getArgs()) ?? CallState.find(context);
    // A test may have replaced the guards. The data is then checked as for an anonymous caller.
    return state ?? CallState.of(this.plans.for(context), context);
  }
}
