import {
  ForbiddenException,
  Inject,
  Injectable,
  Optional,
  type Provider,
  type Type,
} from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { Findings } from '../../core/errors/findings.js';
import { aText, oneOrMore, optional, shape } from '../../core/errors/option-checks.js';
import { ruleProblems } from '../../core/rules/kinds.js';
import { resourceRulesIn, type Rule } from '../../core/rules/rule.js';
import { ProtectedResource } from '../../identity/protected-resource.js';
import { Allow, AuthenticateWith } from '../../nest/decorators/access.js';
import { Changes, Serves } from '../../nest/decorators/data.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { findGraphqlModules } from '../../nest/internals/graphql-module.js';
import { onHttpAdapter } from '../../nest/internals/instance-hooks.js';
import { BothGuards, Pipeline } from '../../nest/pipeline/pipeline.js';
import type { Plan } from '../../nest/plans/plan.js';
import { Plans } from '../../nest/plans/plans.js';
import {
  type AuthzMiddleware,
  MiddlewareFactory,
  type MiddlewareOptions,
} from '../../nest/services/middleware.js';
import { EventStreams } from '../http/event-streams.js';
import { listAddresses } from '../http/http.routes.js';
import { watchExpress } from './express.layers.js';
import { watchFastify } from './fastify.layers.js';
import { findSharedStart, keepOutermost, type LayerLog } from './layers.js';
import { answerError, type Exchange, mountTransport } from './mount.transport.js';
import { watchNest } from './nest.layers.js';
import { findUnguardedMounts, type Guarded } from './unguarded-mounts.js';

interface Mount {
  readonly rule: Rule;
  readonly options: MiddlewareOptions;
  /** The requests that it has let through. */
  readonly passed: WeakSet<object>;
  /** Made once the middleware has been put on its paths. */
  plan?: Plan;
}

const PLACE = 'AuthzService.middleware';
const middlewareOptions = shape({ authenticateWith: optional(oneOrMore(aText)) });

/**
 * Guards, and finds, what the HTTP server answers outside Nest's handlers. It injects nothing that
 * depends on the options, since `AuthzService` injects it.
 */
@Injectable()
export class Mounts implements MiddlewareFactory {
  private readonly mounts = new Map<unknown, Mount>();
  private readonly guarded: Guarded[] = [];
  private log: LayerLog | undefined;
  private guards: BothGuards | undefined;

  constructor(
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {
    onHttpAdapter(host, (adapter) => {
      const type = adapter.getType();
      if (type !== 'express' && type !== 'fastify') return;
      this.log =
        type === 'express'
          ? watchExpress(adapter.getInstance())
          : watchFastify(adapter, (handler) => this.mounts.get(handler)?.passed);
      watchNest(adapter, this.log);
    });
  }

  create(rule: Rule, options: MiddlewareOptions): AuthzMiddleware {
    const problems = [
      ...ruleProblems(rule).map((problem) => `${PLACE}: ${problem}`),
      ...middlewareOptions(options, `${PLACE}: options`),
    ];
    if (problems.length > 0) throw new AuthzConfigurationError(problems);

    const passed = new WeakSet<object>();
    const guard: AuthzMiddleware = (request, response, next) => {
      const exchange: Exchange = [request, response, next];
      this.check(guard, exchange)
        .then(
          () => {
            passed.add(request);
            next();
          },
          (error: unknown) => {
            answerError(error, exchange, this.host.httpAdapter, this.config);
          },
        )
        .catch((error: unknown) => {
          next(new Error(`${PLACE} could not pass the request on`, { cause: error }));
        });
    };
    this.mounts.set(guard, { rule, options, passed });
    return guard;
  }

  /** Keeps the audit from naming a route that another part of this package serves or guards. */
  accept(route: Guarded): void {
    this.guarded.push(route);
  }

  /** Gives each mount its plan, and each unguarded path its finding, for start-up's audit. */
  async inspect(): Promise<void> {
    await this.log?.whenLoaded();
    for (const guard of this.mounts.keys()) this.findOrAddPlan(guard);
    if (!this.log) return;
    const guarded = [...this.guarded, ...this.listGraphqlPaths()];
    let routes: string[] | undefined;
    const unguarded = findUnguardedMounts(
      this.log.all(),
      guarded,
      () => (routes ??= this.listRoutePaths()),
      this.isGuard,
    );
    const findings = this.moduleRef.get(Findings);
    for (const finding of unguarded) findings.add(finding);
  }

  private readonly isGuard = (handler: unknown): boolean => this.mounts.has(handler);

  private async check(guard: AuthzMiddleware, exchange: Exchange): Promise<void> {
    const { type, handler } = this.findOrAddPlan(guard);
    const method = Reflect.get(type.prototype as object, handler) as () => void;
    const context = new ExecutionContextHost(exchange, type, method);
    context.setType(mountTransport.type);
    const guards = (this.guards ??= this.moduleRef.get<BothGuards>(BothGuards));
    if (!(await guards.canActivate(context))) throw new ForbiddenException();
  }

  /** The plan of a mount. It is an endpoint like any other, on a class that stands in for a controller. */
  private findOrAddPlan(guard: unknown): Plan {
    const mount = this.mounts.get(guard) as Mount;
    if (mount.plan) return mount.plan;
    const paths = this.listMountPaths(guard);
    const handler = `middleware(${paths.join(', ')})`;
    const type = createStandIn(handler);
    const { authenticateWith } = mount.options;
    Allow(mount.rule)(type);
    // What lies behind a mount is out of our sight, so a policy's fields are neither redacted nor checked.
    if (resourceRulesIn(mount.rule).length > 0)
      for (const declare of [Serves(false), Changes(false)]) declare(type);
    if (authenticateWith) AuthenticateWith(...[authenticateWith].flat())(type);
    const entries = paths.map((path) => ({ handler, method: 'ALL', path }));
    const plans = this.moduleRef.get(Plans);
    return (mount.plan = plans.add({ type, handler, transport: mountTransport, entries }));
  }

  /** The outermost paths on which a guard was put. `?` stands for one that cannot be read. */
  private listMountPaths(guard: unknown): string[] {
    const layers = this.log?.all().filter(({ handler }) => handler === guard) ?? [];
    const stems = layers.map(({ path }) => (path === undefined ? '?' : findSharedStart([path])));
    return stems.length === 0 ? ['?'] : keepOutermost(stems);
  }

  private listRoutePaths(): string[] {
    return this.moduleRef
      .get(Plans)
      .all.filter(({ transport }) => transport.type === 'http')
      .flatMap(({ type, entries }) =>
        entries.flatMap((entry) => listAddresses(type, entry, this.config).map(({ path }) => path)),
      );
  }

  private listGraphqlPaths(): Guarded[] {
    return findGraphqlModules(this.modules).flatMap(({ instance }) => {
      const { completeOptions } = instance as { completeOptions?: { path?: string } };
      return { path: completeOptions?.path ?? '/graphql' };
    });
  }
}

function createStandIn(handler: string): Type {
  return class authz {
    [handler](): void {
      // The guards run for it, and it never does.
    }
  };
}

/** Serves the metadata of `protectedResource` to anyone, outside the global prefix and before any route of the app. */
@Injectable()
class ResourceMetadata {
  constructor(
    @Inject(HttpAdapterHost) host: HttpAdapterHost,
    @Inject(Mounts) mounts: Mounts,
    @Optional() @Inject(ProtectedResource) resource?: ProtectedResource | null,
  ) {
    if (!resource) return;
    onHttpAdapter(host, (adapter) => {
      for (const path of resource.paths) {
        mounts.accept({ path, method: 'GET' });
        adapter.get(path, (_request: unknown, response: unknown) => {
          // A client may run in a page of any origin.
          adapter.setHeader(response, 'Access-Control-Allow-Origin', '*');
          adapter.reply(response, resource.metadata, 200);
        });
      }
    });
  }
}

export const MOUNT_PROVIDERS: Provider[] = [
  Mounts,
  { provide: MiddlewareFactory, useExisting: Mounts },
  {
    // What lies behind a mount may write an event stream too.
    provide: Symbol('nestjs-authz:mount-streams'),
    inject: [Pipeline, EventStreams],
    useFactory(pipeline: Pipeline, streams: EventStreams): void {
      pipeline.watchStreams(mountTransport, streams);
    },
  },
  ResourceMetadata,
];
