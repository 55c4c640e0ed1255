import {
  type INestApplication,
  type INestApplicationContext,
  Module,
  type ModuleMetadata,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, GrpcMethod, MessagePattern } from '@nestjs/microservices';
import { AuthzModule, type AuthzOptions, fromBearer, fromPayload } from 'nestjs-authz';
import { randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import { openWire, type Wire, type WireName } from './rpc-wires.js';
import { SECRET, tokenFor } from './tokens.js';

export { BROKER_WIRES, LOCAL_WIRES, type WireName } from './rpc-wires.js';

/** Brokers are shared, so each test file has patterns of its own. */
const PREFIX = `authz-test-${randomUUID()}`;

export const patternOn = (wire: WireName, name: string) =>
  wire === 'grpc' ? name : `${PREFIX}.${name}`;

/** Makes a method answer `service.send(name)` on a wire. */
export const OnMessage = (wire: WireName, name: string): MethodDecorator =>
  wire === 'grpc' ? GrpcMethod('Rpc', name) : MessagePattern(patternOn(wire, name));

/** Makes a method hear `service.emit(name)`. */
export const OnEvent = (wire: WireName, name: string): MethodDecorator =>
  EventPattern(patternOn(wire, name)) as MethodDecorator;

export interface ServiceSpec extends ModuleMetadata {
  /** Laid over a `jwt` that reads the Bearer header, else the payload's `token`. `false` leaves `AuthzModule` out. */
  options?: AuthzOptions<any> | false;
  /** More options for RabbitMQ. */
  rabbit?: object;
  /** Takes the place of the wire's server: `{ strategy }`. */
  server?: object;
  /** Makes it a hybrid app, and starts it. */
  hybrid?(app: INestApplication, server: any): Promise<unknown>;
}

/** `{ reply }`, or `{ code, error }` with our code and the error as the client got it. */
export interface Answer {
  reply?: any;
  code?: string;
  error?: any;
}

export interface TestService {
  nest: INestApplicationContext;
  wire: Wire;
  /** Every log line, as `level: message`. Nest's logger is global: the service that started last gets them. */
  logs: string[];
  /** The caller is a token, or the claims to sign one with. It travels in a header where the wire has any. */
  send(name: string, payload?: unknown, caller?: string | object): Promise<Answer>;
  emit(name: string, payload?: unknown, caller?: string | object): Promise<unknown>;
  close(): Promise<void>;
}

/** The usual start of a hybrid app, without `inheritAppConfig`. */
export async function plainHybrid(app: INestApplication, server: any): Promise<void> {
  app.connectMicroservice(server);
  await app.startAllMicroservices();
  await app.init();
}

const open = new Set<() => Promise<void>>();

afterAll(async () => {
  for (const close of open) await close();
});

/** Boots a real microservice and its client. They are closed at the end of the test file, if not before. */
export async function startService(name: WireName, spec: ServiceSpec): Promise<TestService> {
  const { options, rabbit, server, hybrid, imports = [], ...metadata } = spec;
  const jwt = { secret: SECRET, from: [fromBearer(), fromPayload('token')] };
  const authz = options === false ? [] : [AuthzModule.forRoot({ jwt, ...options })];
  @Module({ ...metadata, imports: [...authz, ...imports] })
  class ServiceModule {}

  const logs: string[] = [];
  const at = (level: string) => (message: unknown) => logs.push(`${level}: ${String(message)}`);
  const logger = { log: at('log'), error: at('error'), warn: at('warn'), debug: at('debug') };
  const settings = { logger, abortOnError: false };
  const wire = await openWire(name, metadata.controllers ?? [], rabbit);
  const config = server ?? wire.server;
  const nest = hybrid
    ? await NestFactory.create(ServiceModule, settings)
    : await NestFactory.createMicroservice(ServiceModule, { ...config, ...settings });
  const close = async () => {
    if (!open.delete(close)) return;
    await nest.close();
    await wire.close();
  };
  open.add(close);
  await (hybrid ? hybrid(nest as INestApplication, config) : (nest as any).listen());

  const signed = (payload: unknown, caller?: string | object): [unknown, unknown?] => {
    if (caller === undefined) return [payload];
    const token = typeof caller === 'string' ? caller : tokenFor(caller);
    const headers = wire.headers?.();
    if (!headers) return [{ ...(payload as object), token }];
    if (headers.set) headers.set('Authorization', `Bearer ${token}`);
    else headers.Authorization = `Bearer ${token}`;
    return [payload, headers];
  };
  return {
    nest,
    wire,
    logs,
    send: (pattern, payload = {}, caller) =>
      answerTo(wire.send(patternOn(name, pattern), ...signed(payload, caller))),
    emit: (pattern, payload = {}, caller) =>
      wire.emit(patternOn(name, pattern), ...signed(payload, caller)),
    close,
  };
}

export function answerTo(call: Promise<unknown>): Promise<Answer> {
  return call.then(
    (reply) => ({ reply }),
    (error) => ({ code: error.metadata?.get('authz-code')[0] ?? error.code, error }),
  );
}

/** Waits for what an event brings about. */
export async function until(isDone: () => unknown): Promise<void> {
  for (const end = Date.now() + 20_000; !(await isDone()); await pause(5)) {
    if (Date.now() > end) throw new Error(`Never happened: ${String(isDone)}`);
  }
}
