import { jest } from '@jest/globals';
import { NestFactory } from '@nestjs/core';
import { generateKeyPairSync } from 'node:crypto';
import channels from 'node:diagnostics_channel';
import { type AddressInfo, Server, Socket } from 'node:net';
import ts from 'typescript';
import { SECRET } from '../harness/tokens.js';
import type { Block } from './pages.js';

const AsyncFunction = (async () => {}).constructor as FunctionConstructor;

const { publicKey, privateKey } = generateKeyPairSync('ec', {
  namedCurve: 'P-256',
  publicKeyEncoding: { type: 'spki', format: 'pem' },
  privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
});

/** The value of an environment variable that a block reads, by its name. Any other gets `SECRET`. */
const VARIABLES: [RegExp, string][] = [
  [/PUBLIC_KEY$/, publicKey],
  [/PRIVATE_KEY$/, privateKey],
  [/PORT$/, '0'],
  [/(URL|URI|ISSUER|ORIGIN)$/, 'https://auth.example'],
  [/(DOMAIN|HOST)$/, 'auth.example'],
  [/^NODE_ENV$/, 'test'],
];

// A channel belongs to the whole process, so a block's listener would still hear the next spec.
const listeners: Parameters<typeof channels.subscribe>[] = [];
const ownChannels = {
  ...channels,
  subscribe(...listener: Parameters<typeof channels.subscribe>) {
    listeners.push(listener);
    channels.subscribe(...listener);
  },
};
afterAll(() => listeners.forEach((listener) => channels.unsubscribe(...listener)));

/** Loads what a block imports, and gives a function that runs the block and gives its exports. */
export async function load({ code }: Block): Promise<() => Promise<Record<string, any>>> {
  for (const [, name] of code.matchAll(/process\.env\.(\w+)/g)) {
    process.env[name!] = VARIABLES.find(([pattern]) => pattern.test(name!))?.[1] ?? SECRET;
  }
  // As CommonJS inside an async function: no file is written, and top-level await still works.
  const { outputText } = ts.transpileModule(code, {
    compilerOptions: {
      target: ts.ScriptTarget.ES2023,
      module: ts.ModuleKind.CommonJS,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    },
  });
  const modules = new Map<string, object>();
  for (const { fileName } of ts.preProcessFile(outputText, true, true).importedFiles) {
    const module = fileName === 'node:diagnostics_channel' ? ownChannels : await import(fileName);
    modules.set(fileName, { ...module, __esModule: true });
  }
  return async () => {
    const exports = {};
    const body = new AsyncFunction('require', 'exports', outputText);
    await body((name: string) => modules.get(name), exports);
    return exports;
  };
}

/** Runs a block, and boots the `AppModule` that it exports. */
export async function execute(block: Block): Promise<void> {
  const run = await load(block);
  await offline(async () => {
    const { AppModule } = await run();
    if (!AppModule) return;
    const app = await NestFactory.create(AppModule, { abortOnError: false, logger: false });
    await app.init();
    await app.close();
  });
}

/** Lets the work connect only to servers that it started itself, and closes those. */
async function offline(work: () => Promise<void>): Promise<void> {
  const refused: string[] = [];
  const listen = jest.spyOn(Server.prototype, 'listen');
  const servers = listen.mock.contexts as Server[];
  const original = Socket.prototype.connect;
  const connect = jest.spyOn(Socket.prototype, 'connect').mockImplementation(function (
    this: Socket,
    ...args: any[]
  ) {
    const [first, second] = args.flat();
    const { host, port } = typeof first === 'object' ? first : { port: first, host: second };
    const own = servers.some((server) => (server.address() as AddressInfo)?.port === Number(port));
    if (own) return original.apply(this, args as any);
    refused.push(`${host}:${port}`);
    process.nextTick(() => this.destroy(new Error('The docs run offline')));
    return this;
  });
  try {
    await work();
    // A request that nothing awaits opens its socket a turn later.
    await new Promise(setImmediate);
  } finally {
    for (const server of servers) server.close();
    listen.mockRestore();
    connect.mockRestore();
  }
  if (refused.length > 0) throw new Error(`The block tried to connect to ${refused.join(', ')}`);
}
