import type { CanActivate, Provider } from '@nestjs/common';
import { ApplicationConfig, ModuleRef, ModulesContainer } from '@nestjs/core';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { listAppClasses } from '../../nest/internals/app-classes.js';
import {
  type ConnectedMicroservice,
  type GrpcStreamHandler,
  patchAnswers,
  patchConnectMicroservice,
  patchGrpcStreamCalls,
  patchMicroserviceStart,
  patchRabbitMessages,
  type StartingMicroservice,
} from '../../nest/internals/patches.js';
import { marked, unknownVersion } from '../../nest/internals/versions.js';
import { AuthenticationGuard, AuthorizationGuard } from '../../nest/pipeline/pipeline.js';
import { noteDelivery } from './rabbitmq.js';
import { changeAnswer, ReplyStreams } from './reply-streams.js';
import { listPatterns, loadMicroservices, type MicroservicesPackage } from './rpc.transport.js';

/** The apps of this process that import `AuthzModule`. No other gets a guard. */
const apps = new WeakMap<ModulesContainer, Microservices>();
/** The microservices that have passed through `prepare`. */
const prepared = new WeakSet<object>();

/** Puts the guards on the microservices of one app. */
export class Microservices {
  private readonly strategyListeners: ((strategy: object) => void)[] = [];

  constructor(
    private readonly appConfig: ApplicationConfig,
    private readonly moduleRef: ModuleRef,
  ) {}

  /** Calls back with the server of each microservice, before it listens. It is for a transport that rides on this one. */
  onStrategy(listener: (strategy: object) => void): void {
    this.strategyListeners.push(listener);
  }

  guard({ config, strategy }: StartingMicroservice): void {
    if (strategy) for (const listener of this.strategyListeners) listener(strategy);
    if (config === this.appConfig) return;
    // Without `inheritAppConfig`, a hybrid app's microservice has a blank config, and so no global guard.
    for (const type of [AuthenticationGuard, AuthorizationGuard]) {
      const guard = this.moduleRef.get<CanActivate>(type);
      if (!config.getGlobalGuards().includes(guard)) config.addGlobalGuard(guard);
    }
  }
}

/**
 * Patches `@nestjs/microservices`, if it is installed. It is a factory, since `connectMicroservice()`
 * binds the handlers before any start-up hook. It does not wait to see a pattern, since some apps
 * add theirs in `main.ts`.
 */
const microservicesProvider: Provider = {
  provide: Microservices,
  inject: [ModulesContainer, ApplicationConfig, ModuleRef],
  async useFactory(modules: ModulesContainer, config: ApplicationConfig, moduleRef: ModuleRef) {
    const microservices = new Microservices(config, moduleRef);
    apps.set(modules, microservices);
    const loaded = await loadMicroservices();
    if (loaded) applyPatches(loaded);
    else if (listAppClasses(modules).some((appClass) => listPatterns(appClass).length > 0)) {
      throw new AuthzConfigurationError([
        'The app has message handlers, and nestjs-authz cannot import @nestjs/microservices to guard them. Install both in the same package.',
      ]);
    }
    return microservices;
  },
};

export const RPC_PROVIDERS: Provider[] = [microservicesProvider, ReplyStreams];

function applyPatches(loaded: MicroservicesPackage): void {
  confirmKeys(loaded);
  patchConnectMicroservice((connected) => {
    confirmPrepared(connected, loaded);
  });
  patchMicroserviceStart(loaded, prepare);
  patchRabbitMessages(loaded, noteDelivery);
  patchGrpcStreamCalls(loaded, sendErrorsToClient);
}

function prepare(starting: StartingMicroservice): void {
  apps.get(starting.modules)?.guard(starting);
  // HTTP requests pass through this patch too, so only a process that has a microservice gets it.
  patchAnswers(changeAnswer);
  prepared.add(starting.microservice);
}

/** Stops an app whose microservice has bound its handlers without `prepare`, or is going to. */
function confirmPrepared(
  { microservice, findModules, isDeferred }: ConnectedMicroservice,
  { NestMicroservice }: MicroservicesPackage,
): void {
  const isGuarded = isDeferred
    ? Object.prototype.isPrototypeOf.call(NestMicroservice.prototype, microservice)
    : prepared.has(microservice);
  if (isGuarded || !apps.has(findModules())) return;
  throw unknownVersion(
    '@nestjs/microservices',
    'Nest has bound the handlers of a microservice in an unknown way',
  );
}

/**
 * Stops the app if Nest's decorators write under keys that we do not read. A handler would then
 * have no plan, and a gRPC stream would outlive its credential.
 */
function confirmKeys({ EventPattern, GrpcMethod }: MicroservicesPackage): void {
  const readKind = (decorator: MethodDecorator): string | undefined => {
    const { type, method } = marked(decorator);
    const methods = new Map([['method', method]]);
    return listPatterns({ type, methods, isController: true, modulePath: '' })[0]?.method;
  };
  if (readKind(EventPattern('probe')) !== 'event' || readKind(GrpcMethod('Probe')) !== 'grpc')
    throw unknownVersion('@nestjs/microservices', 'Nest marks a handler in an unknown way');
}

/** Sends an error of a `@GrpcStreamCall` to its client. Nest 10 leaves it unhandled, so any denied caller would end the process. */
function sendErrorsToClient(serve: GrpcStreamHandler): GrpcStreamHandler {
  return (call, reply) =>
    serve(call, reply).catch((error: unknown) => {
      if (reply) reply(error);
      else call.emit('error', error);
    });
}
