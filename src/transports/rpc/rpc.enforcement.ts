import type { CanActivate, Provider } from '@nestjs/common';
import { ApplicationConfig, ModuleRef, ModulesContainer, NestApplication } from '@nestjs/core';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import type { EventEmitter } from 'node:events';
import { AuthzConfigurationError } from '../../core/errors/configuration.js';
import { readField } from '../../core/values.js';
import { listAppClasses } from '../../nest/internals/app-classes.js';
import { marked, unknownVersion } from '../../nest/internals/versions.js';
import { AuthenticationGuard, AuthorizationGuard } from '../../nest/pipeline/pipeline.js';
import { guardStrategy, type Strategy } from '../custom/http-strategies.js';
import { loadMicroservices, type Microservices } from './microservices.js';
import { noteDelivery, type RabbitServer } from './rabbitmq.js';
import { changedAnswer } from './replies.js';
import { patternsOf } from './rpc.patterns.js';

interface Microservice {
  readonly container: { getModules(): ModulesContainer };
  readonly applicationConfig: ApplicationConfig;
  readonly serverInstance?: Strategy;
  /** Its name in Nest 10. */
  readonly server?: Strategy;
}

type Method = (this: unknown, ...args: unknown[]) => unknown;
type StreamCall = (call: EventEmitter, reply?: (error: unknown) => void) => Promise<void>;

/** The apps of this process that import `AuthzModule`. No other gets a guard. */
const apps = new WeakMap<ModulesContainer, { config: ApplicationConfig; moduleRef: ModuleRef }>();
/** The microservices that have been given their guards. */
const guarded = new WeakSet<object>();
let isHooked = false;
let areRepliesHooked = false;

/**
 * Nest gives a module no way to reach the microservices of its app, so this wraps methods of
 * `@nestjs/microservices`. It is a factory, since `connectMicroservice()` binds the handlers before
 * any start-up hook, and it does not wait to see a pattern, since some apps add theirs in `main.ts`.
 */
export const RPC_ENFORCEMENT: Provider = {
  provide: 'nestjs-authz:rpc',
  inject: [ModulesContainer, ApplicationConfig, ModuleRef],
  async useFactory(modules: ModulesContainer, config: ApplicationConfig, moduleRef: ModuleRef) {
    apps.set(modules, { config, moduleRef });
    const microservices = await loadMicroservices();
    if (microservices) hook(microservices);
    else if (listAppClasses(modules).some((appClass) => patternsOf(appClass).length > 0)) {
      throw new AuthzConfigurationError([
        'The app has message handlers, and nestjs-authz cannot import @nestjs/microservices to guard them. Install both in the same package.',
      ]);
    }
  },
};

function hook(microservices: Microservices): void {
  if (isHooked) return;
  const { NestMicroservice, ServerRMQ, ServerGrpc } = microservices;
  confirmMarks(microservices);
  wrap(NestApplication, 'connectMicroservice', (app, proceed, [, options]) => {
    const microservice = proceed() as object;
    const isGuarded = readField(options, 'deferInitialization')
      ? Object.prototype.isPrototypeOf.call(NestMicroservice.prototype, microservice)
      : guarded.has(microservice);
    if (isGuarded || !apps.has((app as NestApplication).get(ModulesContainer))) return microservice;
    throw unknown('Nest has bound the handlers of a microservice in an unknown way');
  });
  wrap(NestMicroservice, 'registerListeners', (microservice, proceed) => {
    const { container, applicationConfig } = microservice as Partial<Microservice>;
    if (!container || !applicationConfig)
      throw unknown('Nest keeps a microservice in an unknown form');
    addGuards(microservice as Microservice);
    hookReplies();
    guarded.add(microservice as object);
    return proceed();
  });
  wrap(ServerRMQ, 'handleMessage', (server, proceed, [message]) => {
    noteDelivery(server as RabbitServer, message as object | null);
    return proceed();
  });
  wrap(ServerGrpc, 'createStreamCallMethod', (_server, proceed) =>
    answeringErrors(proceed() as StreamCall),
  );
  isHooked = true;
}

/** HTTP requests pass here too, so it waits for a microservice. */
function hookReplies(): void {
  if (areRepliesHooked) return;
  wrap(InterceptorsConsumer, 'intercept', (_consumer, proceed, [, args]) =>
    changedAnswer(proceed() as Promise<unknown>, args as object),
  );
  areRepliesHooked = true;
}

/** Under another key, a handler would have no plan, and a gRPC stream would outlive its credential. */
function confirmMarks({ EventPattern, GrpcMethod }: Microservices): void {
  const [event, grpc] = [EventPattern('probe'), GrpcMethod('Probe')].map((decorator) => {
    const { type, method } = marked(decorator);
    const methods = new Map([['method', method]]);
    return patternsOf({ type, methods, isController: true, modulePath: '' })[0]?.method;
  });
  if (event !== 'event' || grpc !== 'grpc') throw unknown('Nest marks a handler in an unknown way');
}

function unknown(fault: string): Error {
  return unknownVersion('@nestjs/microservices', fault);
}

/** Without `inheritAppConfig`, a hybrid app's microservice has a blank config, and so no global guard. */
function addGuards({ container, applicationConfig, serverInstance, server }: Microservice): void {
  const app = apps.get(container.getModules());
  if (app) guardStrategy(serverInstance ?? server, app.moduleRef);
  if (!app || app.config === applicationConfig) return;
  for (const type of [AuthenticationGuard, AuthorizationGuard]) {
    const guard = app.moduleRef.get<CanActivate>(type);
    if (!applicationConfig.getGlobalGuards().includes(guard))
      applicationConfig.addGlobalGuard(guard);
  }
}

/** Nest 10 leaves an error of a `@GrpcStreamCall` unhandled, so any denied caller would end the process. */
function answeringErrors(serve: StreamCall): StreamCall {
  return (call, reply) =>
    serve(call, reply).catch((error: unknown) => {
      if (reply) reply(error);
      else call.emit('error', error);
    });
}

function wrap(
  { prototype }: { readonly prototype: object },
  name: string,
  around: (self: unknown, proceed: () => unknown, args: unknown[]) => unknown,
): void {
  const methods = prototype as Record<string, Method | undefined>;
  const original = methods[name];
  if (!original) throw unknown(`Nest has no ${prototype.constructor.name}.${name}()`);
  methods[name] = function (...args) {
    return around(this, () => original.apply(this, args), args);
  };
}
