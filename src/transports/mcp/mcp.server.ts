import { ApplicationConfig, HttpAdapterHost, type ModuleRef } from '@nestjs/core';
import { AsyncLocalStorage } from 'node:async_hooks';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { Findings } from '../../core/errors/findings.js';
import { ResourceRegistry } from '../../core/policies/resource.registry.js';
import { readField } from '../../core/values.js';
import { Authenticators } from '../../identity/authenticators/authenticators.js';
import { SignIn } from '../../identity/sign-in.js';
import { ExecutionContextHost } from '../../nest/internals/deep-imports.js';
import { DenialHandler } from '../../nest/pipeline/decisions.js';
import { BothGuards } from '../../nest/pipeline/pipeline.js';
import { isUnguarded } from '../../nest/plans/plan.js';
import { Plans } from '../../nest/plans/plans.js';
import type { HttpRequest } from '../http/http.transport.js';
import type { Method } from '../mounts/layers.js';
import { answerError, type Exchange } from '../mounts/mount.transport.js';
import { Mounts } from '../mounts/mounts.js';
import { httpRequests } from '../rpc/rpc.message.js';
import { AccessPreview, type AppParts } from './access-preview.js';
import { Capabilities, findHandlerMethod } from './capabilities.js';
import { HttpGate } from './http-gate.js';
import { findSchemaConflicts } from './output-schemas.js';
import {
  type Capability,
  type Kind,
  KINDS,
  type McpStrategy,
  type McpTransport,
  type SdkServer,
} from './strategy.js';

/** The HTTP request of the running call. The strategy tells a handler of its session's latest one, which may be another caller's. */
const currentRequest = new AsyncLocalStorage<HttpRequest>();

/** Hooks into one `McpStrategy` of `@rekog/mcp-nest`. It changes that instance only, never a class. */
export function guardMcpServer(strategy: object, moduleRef: ModuleRef): void {
  const missing = [
    ...KINDS.flatMap(({ declared, all }) => [declared, all]),
    'bindRequestHandlers',
  ].find((name) => !(name in strategy));
  if (missing) {
    throw new AuthzConfigurationError([
      `This version of @rekog/mcp-nest has no McpStrategy.${missing}, so its tools cannot be guarded. Use version 2.`,
    ]);
  }
  new GuardedServer(strategy as McpStrategy, moduleRef).hook();
}

class GuardedServer {
  private readonly capabilities: Capabilities;
  private readonly app: AppParts;
  private readonly gate: HttpGate;

  constructor(
    private readonly strategy: McpStrategy,
    private readonly moduleRef: ModuleRef,
  ) {
    this.capabilities = new Capabilities(strategy, moduleRef.get(Plans));
    this.app = {
      signIn: moduleRef.get(SignIn),
      authenticators: moduleRef.get(Authenticators),
      policies: moduleRef.get(ResourceRegistry),
    };
    this.gate = new HttpGate(this.capabilities, this.app, moduleRef.get(DenialHandler));
  }

  hook(): void {
    for (const kind of KINDS) this.hookKind(kind);
    this.refuseSharedCaches();
    this.checkOutputSchemas();
    this.shareCaller();
    for (const transport of this.strategy.options.transports) this.hookHttp(transport);
    const bind = this.strategy.bindRequestHandlers.bind(this.strategy);
    this.strategy.bindRequestHandlers = (server, session, request) => {
      this.withOwnLists(server.server, request, () => {
        bind(server, session, request);
      });
    };
  }

  private hookKind(kind: Kind): void {
    const { capabilities } = this;
    const methods = this.strategy as unknown as Record<string, Method | undefined>;
    methods[kind.all] = () =>
      capabilities
        .list(kind)
        .map((one): Capability => ({ ...one, invoke: this.guardInvoke(kind, one) }));
    if (!kind.register) return;
    // With its plan made now, start-up's audit and the report know of a registered function.
    if (capabilities.expectsRegistered(kind)) capabilities.planForRegistered(kind);
    const register = methods[kind.register];
    methods[kind.register] = function (...args) {
      capabilities.planForRegistered(kind);
      return register?.apply(this, args);
    };
  }

  /** Stops the app if a shared cache may keep a guarded answer. The server warns of this only where its own decorators make an answer depend on the caller. */
  private refuseSharedCaches(): void {
    const guarded = this.capabilities.all.filter((plan) => !isUnguarded(plan));
    const problems = KINDS.flatMap(({ name, list, call }) => {
      const plan = guarded.find(({ entries }) => entries.some(({ method }) => method === name));
      if (!plan) return [];
      return [list[0], call]
        .filter((method) => this.strategy.options.cacheHints?.[method]?.cacheScope === 'public')
        .map(
          (method) =>
            `${plan.name} is not public, and cacheHints['${method}'] lets a shared cache give one caller's answer to another. Set its cacheScope to 'private'.`,
        );
    });
    this.moduleRef.get(Findings).stopFor(problems);
  }

  /** Stops the app for a tool that can never answer, and warns of one that fails for some callers. */
  private checkOutputSchemas(): void {
    const { policies } = this.app;
    const conflicts = this.capabilities.all.flatMap((plan) => findSchemaConflicts(plan, policies));
    const problems: string[] = [];
    for (const { isCertain, message } of conflicts) {
      if (isCertain) problems.push(message);
      else this.moduleRef.get(Findings).warnOnce(message, message);
    }
    this.moduleRef.get(Findings).stopFor(problems);
  }

  /**
   * Tells the server who has signed in, unless the app does. It checks `@ToolScopes` and `@ToolRoles`
   * before any guard has set `request.user`, and would take every caller for a stranger.
   */
  private shareCaller(): void {
    const { strategy, gate } = this;
    const getUser = strategy.getUser?.bind(strategy);
    if (!getUser || strategy.options.resolveUser) return;
    strategy.getUser = (given) => {
      const ofApp = getUser(given);
      const request = currentRequest.getStore();
      const caller = request && gate.callers.get(request);
      if (ofApp || !caller) return ofApp;
      // A copy, so that a change to it changes nothing for the guards.
      const { user, roles, scopes } = caller.with({}).principal;
      return { ...user, roles, scopes, scope: scopes.join(' ') };
    };
  }

  /** Tells the guards of a call's HTTP request, and runs them for a registered function, as Nest does not. */
  private guardInvoke(kind: Kind, capability: Capability): Capability['invoke'] {
    return async (payload, source) => {
      const request = currentRequest.getStore() ?? source.getRawRequest();
      if (request) httpRequests.set(source, request);
      if (this.capabilities.isRegistered(kind, capability)) {
        const plan = this.capabilities.planForRegistered(kind);
        const context = new ExecutionContextHost(
          [payload, source],
          plan.type,
          findHandlerMethod(plan),
        );
        context.setType('rpc');
        if (!(await this.moduleRef.get(BothGuards).canActivate(context)))
          throw new Error('Forbidden resource');
      }
      return capability.invoke(payload, source);
    };
  }

  /** While `bind` runs, each handler of a list is replaced by one that leaves out what its caller could not call. */
  private withOwnLists(server: SdkServer, bound: HttpRequest | undefined, bind: () => void): void {
    const set = server.setRequestHandler.bind(server);
    server.setRequestHandler = (method, ...rest) => {
      const kind = KINDS.find(({ list }) => list[0] === method);
      if (!kind) return set(method, ...rest);
      return set(method, async (...args: unknown[]) => {
        const answer = (await (rest[0] as Method)(...args)) as Record<string, unknown[]>;
        const preview = new AccessPreview(this.app, currentRequest.getStore() ?? bound);
        const own: unknown[] = [];
        for (const item of answer[kind.list[1]] ?? []) {
          const plan = this.capabilities.findPlan(kind, readField(item, kind.key));
          if (plan && (await preview.couldCall(plan))) own.push(item);
        }
        return { ...answer, [kind.list[1]]: own };
      });
    };
    try {
      bind();
    } finally {
      Reflect.deleteProperty(server, 'setRequestHandler');
    }
  }

  /** Puts the gate before each HTTP method of the server. */
  private hookHttp(transport: McpTransport): void {
    const { moduleRef, gate } = this;
    for (const name of ['handlePost', 'handleGet', 'handleDelete'] as const) {
      const serve = transport[name]?.bind(transport);
      if (!serve) continue;
      // A mutator may give the SDK's server handlers that no guard sees, so start-up names the path.
      if (transport.endpoint && !this.strategy.options.serverMutator)
        moduleRef
          .get(Mounts)
          .accept({ path: transport.endpoint, method: name.slice('handle'.length).toUpperCase() });
      transport[name] = async (...args) => {
        // Only Express has `next` there, and only there is it called.
        const [request, response] = args as [HttpRequest & { next: Exchange[2] }, object];
        try {
          await gate.check(request, response);
        } catch (error) {
          const { httpAdapter } = moduleRef.get(HttpAdapterHost, { strict: false });
          const config = moduleRef.get(ApplicationConfig, { strict: false });
          answerError(error, [request, response, request.next], httpAdapter, config);
          return undefined;
        }
        return currentRequest.run(request, serve, request, response);
      };
    }
  }
}
