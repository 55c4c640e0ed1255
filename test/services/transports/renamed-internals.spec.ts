// It needs no service. It is here because each case starts a process, which `npm test` has no time for.
import { build } from 'esbuild';
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { patchRabbitMessages } from '../../../src/nest/internals/patches.js';

const here = fileURLToPath(new URL('renamed', import.meta.url));
let folder: string;

beforeAll(async () => {
  // Beside the spec, from where the packages of the Nest under test are found.
  folder = mkdtempSync(join(here, 'built-'));
  await build({
    entryPoints: [join(here, 'app.ts')],
    outfile: join(folder, 'app.mjs'),
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

async function start(packages: string, from: string, to = 'renamed'): Promise<string> {
  const env = { ...process.env, RENAME: JSON.stringify([packages.split(' '), from, to]) };
  const args = ['--import', join(here, 'rename.js'), join(folder, 'app.mjs')];
  return (await promisify(execFile)(process.execPath, args, { env })).stdout.trim();
}

it('starts where the name that has changed is none that it relies on', async () => {
  expect(await start('graphql', 'graphql:scalar_name')).toBe('started');
});

it.each<[packages: string, from: string, fault: string, to?: string]>(
  [
    ['graphql', "GqlModuleOptions(?=')", 'has no provider GqlModuleOptions'],
    ['graphql', '\\bfilterResolvers\\b', 'has no provider with filterResolvers()'],
    ['graphql', '\\bcallback\\b', 'binds Things in an unknown form'],
    ['graphql', '\\bmethodName\\b', 'binds Things in an unknown form'],
    ['graphql', 'graphql:resolver_type', 'marks Things.thing in an unknown way'],
    ['graphql', 'graphql:resolve_property', 'marks Things.cost in an unknown way'],
    ['graphql', '\\bgetAllObjectTypeDefinitions\\b', 'has no provider with getAllObject'],
    ['graphql apollo', '\\bgenerateSchema\\b', 'has no provider with subscriptionWithFilter()'],
    [
      'graphql',
      'this\\.filterResolvers\\(',
      'has found its resolvers in an unknown way',
      'Object.getPrototypeOf(this).filterResolvers.call(this, ',
    ],
    [
      'graphql',
      'this\\._graphQlAdapter\\.generateSchema\\(',
      'has built its schema in an unknown way',
      'this._graphQlAdapter.graphQlFactory.generateSchema(',
    ],
    ['websockets', 'websockets:is_gateway', 'marks a gateway in an unknown way'],
    ['websockets', 'websockets:is_socket', 'marks a gateway in an unknown way'],
    ['websockets', 'websockets:message_mapping', 'marks a gateway in an unknown way'],
    ['websockets', 'this\\.assignServerToProperties\\(', 'has not shown the server of Chat', '('],
    ['common', '__guards__', 'marks a gateway in an unknown way'],
    ['core', '\\baddInjectable\\b', 'keeps the guards of Chat in an unknown way'],
    ['common', '__sse__', 'marks an @Sse() route in an unknown way'],
    ['microservices', "microservices:pattern(?=')", 'marks a handler in an unknown way'],
    [
      'microservices core',
      '\\bregisterListeners\\b',
      'has no NestMicroservice.registerListeners()',
    ],
    ['microservices', '\\bapplicationConfig\\b', 'keeps a microservice in an unknown form'],
    ['microservices', '\\bcreateStreamCallMethod\\b', 'has no ServerGrpc.createStreamCallMethod()'],
    ['microservices', '\\bhandleMessage\\b', 'has no ServerRMQ.handleMessage()'],
    ['microservices', '\\bServerRMQ\\b', 'has no ServerRMQ.handleMessage()'],
    ['core', '\\bconnectMicroservice\\b', 'has no NestApplication.connectMicroservice()'],
    ...[
      ['InterceptorsContextCreator', 'create'],
      ['ExternalContextCreator', 'create'],
      ['RoutesResolver', 'resolve'],
      ['MiddlewareBuilder', 'apply'],
    ].map(([type, method]) => [
      'core',
      // These names are common, so each is changed in its own class only.
      `(?<= )${method}(?=\\()(?<=class ${type} [^]*)`,
      `has no ${type}.${method}()`,
    ]),
    ['core microservices', '\\bintercept\\b', 'has no InterceptorsConsumer.intercept()'],
    [
      'core',
      'instance\\.registerListeners\\(',
      'has bound the handlers of a microservice',
      'String(',
    ],
  ].map(([packages, from, fault, to]) => [packages!, from!, fault!, to]),
)('refuses to start where %s changes %s', async (packages, from, fault, to) => {
  const said = await start(packages, from, to);
  expect(said).toMatch(/^AuthzConfigurationError/);
  expect(said).toContain(fault);
  expect(said).toMatch(
    /knows @nestjs\/\w+ \d+, \d+ and \d+, and found @nestjs\/\w+ \d+\.\d+\.\d+ with/,
  );
});

it('refuses to start where core changes the name of its modules in ExternalContextCreator', async () => {
  expect(await start('core', '(?<=this\\.)modulesContainer\\b')).toMatch(
    /^AuthzConfigurationError[^]*cannot add its interceptor here.*knows @nestjs\/core 10, 11 and 12/,
  );
});

it('wraps a method once, however many apps of the process ask for it', () => {
  class ServerRMQ {
    handleMessage(message: object) {
      return message;
    }
  }
  const noted: unknown[] = [];
  for (const app of ['first', 'second'])
    patchRabbitMessages({ ServerRMQ }, (_server, message) => noted.push([app, message]));
  const message = { id: 1 };
  expect(new ServerRMQ().handleMessage(message)).toBe(message);
  expect(noted).toEqual([['first', message]]);
});
