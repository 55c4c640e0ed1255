import {
  type CallHandler,
  type DynamicModule,
  type ExecutionContext,
  type INestApplication,
  Logger,
  type LoggerService,
  type ModuleMetadata,
} from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test, type TestingModuleBuilder } from '@nestjs/testing';
import { AuthzConfigurationError, AuthzModule, type AuthzOptions } from 'nestjs-authz';
import request from 'supertest';
import { SECRET, tokenFor } from './tokens.js';

export const PLATFORMS = ['express', 'fastify'] as const;
export type Platform = (typeof PLATFORMS)[number];

export interface AppSpec extends ModuleMetadata {
  /** Laid over `{ jwt: { secret: SECRET } }`. */
  options?: AuthzOptions<any>;
  /** Takes the place of `AuthzModule.forRoot(options)`. */
  authz?: DynamicModule;
  platform?: Platform;
  override?(builder: TestingModuleBuilder): unknown;
  beforeInit?(app: INestApplication): unknown;
}

export interface TestApp {
  nest: INestApplication;
  url: string;
  /** Every log line, as `level: message`. */
  logs: string[];
  /** `Class.handler` of every call that got past the guards. */
  ran: string[];
  /** `send('GET /posts', { sub: 'ann' })`. The caller is a token, or the claims to sign one with. */
  send(route: string, caller?: string | object): request.Test;
  /** The status of `send`, having checked that a handler ran if it is 2xx, and that none did if not. */
  status(route: string, caller?: string | object): Promise<number>;
  close(): Promise<void>;
}

const open = new Set<INestApplication>();

afterAll(async () => {
  for (const app of open) await app.close();
});

/** Boots a real app on a loopback port. It is closed at the end of the test file, if not before. */
export async function startApp(spec: AppSpec): Promise<TestApp> {
  const { options, authz, platform, override, beforeInit, imports = [], ...metadata } = spec;
  const logs: string[] = [];
  const ran: string[] = [];
  const logger = recorder(logs);
  // Nest keeps the levels of an earlier app in a static field, and the specs of a worker share it.
  Reflect.set(Logger, 'logLevels', undefined);
  const builder = Test.createTestingModule({
    ...metadata,
    imports: [authz ?? AuthzModule.forRoot({ jwt: { secret: SECRET }, ...options }), ...imports],
  }).setLogger(logger);
  override?.(builder);
  const module = await builder.compile();
  const nest: INestApplication =
    platform === 'fastify'
      ? module.createNestApplication(new FastifyAdapter(), { logger })
      : module.createNestApplication({ logger });
  open.add(nest);
  nest.useGlobalInterceptors({
    intercept(context: ExecutionContext, next: CallHandler) {
      ran.push(`${context.getClass().name}.${context.getHandler().name}`);
      return next.handle();
    },
  });
  await beforeInit?.(nest);
  await nest.listen(0, '127.0.0.1');
  const url = await nest.getUrl();

  const send: TestApp['send'] = (route, caller) => {
    const [method, path] = route.split(' ') as [string, string];
    const test = request(url)[method.toLowerCase() as 'get'](path);
    if (caller === undefined) return test;
    return test.set(
      'Authorization',
      `Bearer ${typeof caller === 'string' ? caller : tokenFor(caller)}`,
    );
  };
  return {
    nest,
    url,
    logs,
    ran,
    send,
    async status(route, caller) {
      const before = ran.length;
      const { status } = await send(route, caller);
      expect({ route, status, handlersRun: ran.length - before }).toEqual({
        route,
        status,
        handlersRun: status < 300 ? 1 : 0,
      });
      return status;
    },
    async close() {
      if (open.delete(nest)) await nest.close();
    },
  };
}

/** The mistakes with which an app refuses to start. It fails the test if the app starts. */
export async function startupProblems(spec: AppSpec): Promise<readonly string[]> {
  try {
    await startApp(spec);
  } catch (error) {
    if (error instanceof AuthzConfigurationError) return error.problems;
    throw error;
  }
  throw new Error('The app started');
}

function recorder(lines: string[]): LoggerService {
  const at = (level: string) => (message: unknown) => {
    // Nest 10 says this of any module when the machine is busy.
    if (!/is taking \S+ to serialize/.test(String(message)))
      lines.push(`${level}: ${String(message)}`);
  };
  return {
    log: at('log'),
    error: at('error'),
    warn: at('warn'),
    debug: at('debug'),
    verbose: at('verbose'),
  };
}
