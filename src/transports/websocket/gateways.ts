import { Logger, type Provider, type Type, UseGuards } from '@nestjs/common';
import { HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { GATEWAY_KEYS, NEST_KEYS } from '../../nest/internals/keys.js';
import { marked, unknownVersion } from '../../nest/internals/versions.js';
import { isUnguarded, needsCaller, type Plan } from '../../nest/plans/plan.js';
import { Plans } from '../../nest/plans/plans.js';
import { guardMessages } from './gateway.guard.js';
import { onServer } from './server-hook.js';
import { SocketChecks } from './socket-checks.js';
import { namespaceOf, SocketIoServerGuard } from './socket-io-server.guard.js';
import { CONNECTION, gatewayEntries, isGateway } from './websocket.entries.js';
import { webSocketTransport } from './websocket.transport.js';
import { loadWebsockets, type Websockets } from './websockets.js';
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
    if (websockets) confirmMarks(websockets);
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
        onServer(wrapper, (server) => {
          this.guardConnections(gateway, server);
        });
      }
    }
  }

  /** Nest has connected each gateway by now, unless it serves nothing. */
  onApplicationBootstrap(): void {
    const missed = [...this.awaited].find((gateway) => !this.plansOf(gateway).every(isUnguarded));
    if (missed && (this.host as Partial<HttpAdapterHost>).httpAdapter)
      throw unknownVersion('@nestjs/websockets', `Nest has not shown the server of ${missed.name}`);
  }

  private guardConnections(gateway: Type, server: unknown): void {
    this.awaited.delete(gateway);
    const sharing = this.gatewaysAt(server);
    if (sharing) this.warnOfMix([...sharing.add(gateway)]);
    else if (!this.plansOf(gateway).every(isUnguarded)) {
      throw new AuthzConfigurationError([
        `${gateway.name}: its WebSocket adapter makes neither a socket.io nor a ws server, so its connections cannot be guarded. ` +
          `Extend IoAdapter or WsAdapter, or declare only @BypassAuth() on the gateway and check callers yourself.`,
      ]);
    }
  }

  private gatewaysAt(server: unknown): Set<Type> | undefined {
    if (isWsServer(server)) {
      const guard = this.wsGuards.get(server) ?? new WsServerGuard(server, this.checks);
      this.wsGuards.set(server, guard);
      return guard.gateways;
    }
    const namespace = namespaceOf(server);
    if (!namespace) return undefined;
    const guard =
      this.ioGuards.get(namespace.server) ?? new SocketIoServerGuard(namespace.server, this.checks);
    this.ioGuards.set(namespace.server, guard);
    return guard.gatewaysAt(namespace);
  }

  private warnOfMix(sharing: readonly Type[]): void {
    const plans = sharing.flatMap((gateway) =>
      this.plansOf(gateway).filter(({ handler }) => handler === CONNECTION),
    );
    const open = plans.find((plan) => !needsCaller(plan));
    const closed = plans.find(needsCaller);
    if (!open || !closed || ![open.type, closed.type].includes(sharing.at(-1) as Type)) return;
    this.logger.warn(
      `${open.type.name} shares its sockets with ${closed.type.name}, so no anonymous caller can connect to it. Give it a namespace or path of its own.`,
    );
  }

  private plansOf(gateway: Type): Plan[] {
    return this.plans.of(gateway).filter(({ transport }) => transport === webSocketTransport);
  }
}

/** Under another key, a gateway would go unnoticed, or its guard unread. */
function confirmMarks({ WebSocketGateway, WebSocketServer, SubscribeMessage }: Websockets): void {
  const { type, method } = marked(SubscribeMessage('probe'));
  WebSocketGateway()(type);
  WebSocketServer()(type.prototype as object, 'server');
  UseGuards({ canActivate: () => false })(type);
  const methods = new Map([['method', method]]);
  const isKnown =
    gatewayEntries({ type, methods, isController: false, modulePath: '' })[1]?.path === 'probe' &&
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
