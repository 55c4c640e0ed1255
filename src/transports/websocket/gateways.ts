import {
  type CanActivate,
  type ExecutionContext,
  Inject,
  Injectable,
  Logger,
  type Provider,
  type Type,
  UseGuards,
} from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import type { Module } from '../../nest/internals/deep-imports.js';
import { addGatewayGuard, onGatewayServer } from '../../nest/internals/instance-hooks.js';
import { GATEWAY_KEYS, NEST_KEYS } from '../../nest/internals/keys.js';
import { marked, unknownVersion } from '../../nest/internals/versions.js';
import { isUnguarded, needsCaller, type Plan } from '../../nest/plans/plan.js';
import { Plans } from '../../nest/plans/plans.js';
import { SocketChecks } from './connection.js';
import { findNamespace, SocketIoServerGuard } from './socket-io-server.guard.js';
import {
  CONNECTION,
  isGateway,
  listGatewayEntries,
  loadWebsockets,
  type WebsocketsPackage,
  webSocketTransport,
} from './websocket.transport.js';
import { isWsServer, WsServerGuard } from './ws-server.guard.js';

/** Puts a guard on the messages of every gateway, and another on its server. */
class Gateways {
  private readonly logger = new Logger('Authz');
  private readonly ioGuards = new Map<object, SocketIoServerGuard>();
  private readonly wsGuards = new Map<object, WsServerGuard>();
  /** The gateways whose server Nest has not shown yet. */
  private readonly awaited = new Set<Type>();

  constructor(
    private readonly plans: Plans,
    private readonly checks: SocketChecks,
    private readonly host: HttpAdapterHost,
  ) {}

  async guardAll(app: ModulesContainer): Promise<void> {
    const websockets = await loadWebsockets();
    if (websockets) confirmKeys(websockets);
    for (const module of app.values()) {
      for (const wrapper of module.providers.values()) {
        if (!isGateway(wrapper.metatype) || wrapper.inject) continue;
        const gateway = wrapper.metatype as Type;
        if (!websockets) {
          throw new AuthzConfigurationError([
            `${gateway.name} is a gateway, and nestjs-authz cannot import @nestjs/websockets to guard it. Install both in the same package.`,
          ]);
        }
        this.awaited.add(gateway);
        guardMessages(gateway, module, app, this.checks);
        onGatewayServer(wrapper, (server) => {
          this.guardConnections(gateway, server);
        });
      }
    }
  }

  /** Stops the app if the server of a gateway was never shown. Nest has connected each by now, unless the app serves nothing. */
  onApplicationBootstrap(): void {
    const missed = [...this.awaited].find((gateway) => this.needsGuard(gateway));
    if (missed && (this.host as Partial<HttpAdapterHost>).httpAdapter)
      throw unknownVersion('@nestjs/websockets', `Nest has not shown the server of ${missed.name}`);
  }

  private guardConnections(gateway: Type, server: unknown): void {
    this.awaited.delete(gateway);
    const sharing = this.guardServer(server);
    if (sharing) this.warnOfMix([...sharing.add(gateway)]);
    else if (this.needsGuard(gateway)) {
      throw new AuthzConfigurationError([
        `${gateway.name}: its WebSocket adapter makes neither a socket.io nor a ws server, so its connections cannot be guarded. ` +
          `Extend IoAdapter or WsAdapter, or declare only @BypassAuth() on the gateway and check callers yourself.`,
      ]);
    }
  }

  /** Guards a server, and gives the gateways that share its sockets. `undefined` for a server of an unknown kind. */
  private guardServer(server: unknown): Set<Type> | undefined {
    if (isWsServer(server)) {
      const guard = this.wsGuards.get(server) ?? new WsServerGuard(server, this.checks);
      this.wsGuards.set(server, guard);
      return guard.gateways;
    }
    const namespace = findNamespace(server);
    if (!namespace) return undefined;
    const guard =
      this.ioGuards.get(namespace.server) ?? new SocketIoServerGuard(namespace.server, this.checks);
    this.ioGuards.set(namespace.server, guard);
    return guard.gatewaysAt(namespace);
  }

  /** Warns where a gateway for anonymous callers shares its sockets with one that needs a caller. */
  private warnOfMix(sharing: readonly Type[]): void {
    const plans = sharing.flatMap((gateway) =>
      this.listPlans(gateway).filter(({ handler }) => handler === CONNECTION),
    );
    const forAnyone = plans.find((plan) => !needsCaller(plan));
    const forSignedIn = plans.find(needsCaller);
    if (!forAnyone || !forSignedIn) return;
    // Only when the second of the two has just been added, so that it is said once.
    const newest = sharing.at(-1);
    if (newest !== forAnyone.type && newest !== forSignedIn.type) return;
    this.logger.warn(
      `${forAnyone.type.name} shares its sockets with ${forSignedIn.type.name}, so no anonymous caller can connect to it. Give it a namespace or path of its own.`,
    );
  }

  private needsGuard(gateway: Type): boolean {
    return !this.listPlans(gateway).every(isUnguarded);
  }

  private listPlans(gateway: Type): Plan[] {
    return this.plans.of(gateway).filter(({ transport }) => transport === webSocketTransport);
  }
}

/** Stops the app if Nest's decorators write under keys that we do not read. A gateway would then go unnoticed, or its guard unread. */
function confirmKeys({
  WebSocketGateway,
  WebSocketServer,
  SubscribeMessage,
}: WebsocketsPackage): void {
  const { type, method } = marked(SubscribeMessage('probe'));
  WebSocketGateway()(type);
  WebSocketServer()(type.prototype as object, 'server');
  UseGuards({ canActivate: () => false })(type);
  const methods = new Map([['method', method]]);
  const [, message] = listGatewayEntries({ type, methods, isController: false, modulePath: '' });
  const isKnown =
    message?.path === 'probe' &&
    Reflect.hasMetadata(GATEWAY_KEYS.wantsServer, type.prototype as object, 'server') &&
    Reflect.hasMetadata(NEST_KEYS.guards, type);
  if (!isKnown)
    throw unknownVersion('@nestjs/websockets', 'Nest marks a gateway in an unknown way');
}

export const WEBSOCKET_PROVIDERS: Provider[] = [
  SocketChecks,
  {
    provide: Gateways,
    inject: [Plans, SocketChecks, ModulesContainer, HttpAdapterHost],
    async useFactory(
      plans: Plans,
      checks: SocketChecks,
      app: ModulesContainer,
      host: HttpAdapterHost,
    ) {
      const gateways = new Gateways(plans, checks, host);
      await gateways.guardAll(app);
      return gateways;
    },
  },
];

const checksByApp = new WeakMap<ModulesContainer, SocketChecks>();

/**
 * The first guard of every gateway class, since Nest 10 and 11 run no global guard on a message.
 * Apps share classes, so it does nothing in an app that has no `AuthzModule`.
 */
@Injectable()
class GatewayGuard implements CanActivate {
  constructor(@Inject(ModulesContainer) private readonly app: ModulesContainer) {}

  canActivate(context: ExecutionContext): boolean | Promise<boolean> {
    const checks = checksByApp.get(this.app);
    return checks && context.getType() === 'ws' ? checks.message(context) : true;
  }
}

/** Has each message of a gateway checked. */
function guardMessages(
  gateway: Type,
  module: Module,
  app: ModulesContainer,
  checks: SocketChecks,
): void {
  addGatewayGuard(gateway, module, new GatewayGuard(app));
  checksByApp.set(app, checks);
}
