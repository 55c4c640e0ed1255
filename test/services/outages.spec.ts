import { jest } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import { Keyv } from 'keyv';
import { introspectionAuth } from 'nestjs-authz';
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  hang,
  IntrospectionServer,
  KeyServer,
  LoopbackServer,
  signingKey,
  until,
} from '../harness/servers.js';
import { present, startTokenApp, type TokenApp } from '../harness/token-app.js';

// Jest itself fails a test in which a rejection goes unhandled.
jest.setTimeout(90_000);
afterEach(() => void jest.restoreAllMocks());

const CLIENTS = 4;
const ROUNDS = 40;

interface Outage {
  begin(): unknown;
  end(): unknown;
}

/**
 * Keeps a few clients sending a good and a bad token through each outage. Every call must be answered,
 * the bad token never with 200, and the good one never with 401.
 */
async function underLoad(app: TokenApp, good: string, bad: string, outages: Outage[]) {
  const seen = { good: [] as number[], bad: [] as number[] };
  const status = async (token: string) => (await app.send('GET /me', token).timeout(15_000)).status;
  let sending = true;
  const clients = Promise.all(
    Array.from({ length: CLIENTS }, async () => {
      while (sending) {
        seen.good.push(await status(good));
        seen.bad.push(await status(bad));
      }
    }),
  );
  const settlesOn = (wanted: number, count: number) => {
    const start = seen.good.length;
    const isSettled = () =>
      seen.good.length >= start + count && seen.good.slice(-count).every((one) => one === wanted);
    return Promise.race([clients, until(isSettled)]);
  };
  try {
    await settlesOn(200, ROUNDS);
    for (const { begin, end } of outages) {
      await begin();
      await settlesOn(503, 2 * CLIENTS);
      await end();
      await settlesOn(200, ROUNDS);
    }
  } finally {
    sending = false;
    await clients;
  }
  expect(new Set(seen.good)).toEqual(new Set([200, 503]));
  expect(new Set(seen.bad)).toEqual(new Set([401, 503]));
  expect(app.ran).toHaveLength(seen.good.filter((one) => one === 200).length);
}

function outagesOf(server: LoopbackServer): Outage[] {
  return [
    { begin: () => server.stop(), end: () => server.start() },
    { begin: () => (server.fault = hang), end: () => (server.fault = undefined) },
  ];
}

/** A Redis of the test's own, which keeps its data through a crash. */
class OwnRedis {
  readonly folder = mkdtempSync(join(tmpdir(), 'authz-redis-'));
  process!: ChildProcess;

  constructor(readonly port: string) {}

  async start(): Promise<void> {
    const settings = {
      port: this.port,
      bind: '127.0.0.1',
      dir: this.folder,
      appendonly: 'yes',
      appendfsync: 'always',
    };
    const flags = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value]);
    this.process = spawn('redis-server', flags);
    let output = '';
    this.process.stdout!.on('data', (chunk) => (output += chunk));
    await once(this.process, 'spawn');
    await until(() => output.includes('Ready to accept connections'));
  }

  async crash(): Promise<void> {
    if (this.process.kill('SIGKILL')) await once(this.process, 'exit');
  }
}

describe('under load, with no wrong answer, no hang and no restart of the app', () => {
  it('a key server stops and hangs', async () => {
    const server = await new KeyServer().start();
    const jwks = { refreshMs: 100, staleMs: 200, cooldownMs: 100, timeoutMs: 500 };
    const app = await startTokenApp({ jwt: { ...server.options, jwks } });
    const forged = await server.token({}, signingKey('first'));
    await underLoad(app, await server.token(), forged, outagesOf(server));
  });

  it('an auth server stops and hangs', async () => {
    const server = await new IntrospectionServer().start();
    server.answers.set('good', {});
    const options = { ...server.options, cache: { ttlMs: 50 }, timeoutMs: 500 };
    const app = await startTokenApp({ authenticators: [introspectionAuth(options)] });
    await underLoad(app, 'good', 'bad', outagesOf(server));
  });

  it.each([
    ['queues', false],
    ['drops', true],
  ])(
    'Redis crashes and freezes, with a client that %s commands',
    async (_, disableOfflineQueue) => {
      const free = await new LoopbackServer().start();
      await free.stop();
      const redis = new OwnRedis(new URL(free.url).port);
      const adapter = new KeyvRedis({
        url: `redis://127.0.0.1:${redis.port}`,
        disableOfflineQueue,
      });
      try {
        await redis.start();
        const app = await startTokenApp({
          revocation: { store: new Keyv(adapter), timeoutMs: 1000 },
        });
        const [good, revoked] = [
          await app.tokens.issue({ id: 1 }),
          await app.tokens.issue({ id: 2 }),
        ];
        await app.tokens.revoke(revoked);
        const failsToRevoke = () =>
          expect(app.tokens.revokeAll(3)).rejects.toMatchObject({ status: 503 });
        await underLoad(app, good, revoked, [
          { begin: () => redis.crash().then(failsToRevoke), end: () => redis.start() },
          { begin: () => redis.process.kill('SIGSTOP'), end: () => redis.process.kill('SIGCONT') },
        ]);
      } finally {
        await adapter.disconnect(true);
        await redis.crash();
        rmSync(redis.folder, { recursive: true });
      }
    },
  );
});

describe('app.close()', () => {
  const HOUR = 3_600_000;

  it('leaves no timer, socket or listener, of finished requests or of running ones', async () => {
    const [set, clear] = [
      jest.spyOn(globalThis, 'setTimeout'),
      jest.spyOn(globalThis, 'clearTimeout'),
    ];
    const timers = () =>
      set.mock.results.filter(
        ({ value }, index) =>
          set.mock.calls[index]![1] === HOUR && !clear.mock.calls.flat().includes(value as never),
      );
    const [keys, auth] = await Promise.all([
      new KeyServer().start(),
      new IntrospectionServer().start(),
    ]);
    const map = new Map();
    const store = new Keyv({ store: map });
    auth.answers.set('good', { iat: Math.floor(Date.now() / 1000) });
    const app = await startTokenApp({
      jwt: {
        ...keys.options,
        jwks: { refreshMs: 1, staleMs: HOUR, cooldownMs: 1, timeoutMs: HOUR },
      },
      authenticators: [introspectionAuth({ ...auth.options, timeoutMs: HOUR })],
      revocation: { store, timeoutMs: HOUR },
    });
    const token = await keys.token({ iat: Math.floor(Date.now() / 1000) });
    expect([await app.answer(token), await app.answer('good')]).toEqual(['200', '200']);

    // Once the key server is known to be down, fetches run with no call waiting for them.
    keys.fault = (_, response) => response.writeHead(500).end();
    await until(
      async () =>
        (await app.answer(token)) === '200' &&
        app.logs.some((line) => line.includes('answered 500')),
    );
    keys.fault = hang;
    await until(async () => (await app.answer(token)) === '200' && timers().length === 1);
    Object.assign(map, { set: () => new Promise(() => undefined) });
    const revoking = app.tokens.revoke(token).catch((error) => error.status);
    await until(async () => (await keys.connections()) === 1);
    expect([timers().length, await auth.connections()]).toEqual([2, 1]);

    await app.close();
    expect(await revoking).toBe(503);
    expect([timers(), store.listeners('error')]).toEqual([[], []]);
    await until(async () => (await keys.connections()) + (await auth.connections()) === 0);
  });

  it('ends the requests that were waiting for one of the 128 sockets', async () => {
    const auth = await new IntrospectionServer().start();
    const authenticator = introspectionAuth({ ...auth.options, timeoutMs: HOUR });
    const app = await startTokenApp({ authenticators: [authenticator] });
    auth.fault = hang;
    const flood = Promise.allSettled(
      Array.from({ length: 400 }, (_, index) => present(authenticator, `token-${index}`)),
    );
    await until(() => auth.requests.length === 128);

    await app.close();
    expect(new Set((await flood).map(({ status }) => status))).toEqual(new Set(['rejected']));
    await until(async () => (await auth.connections()) === 0);
    expect(auth.requests).toHaveLength(128);
  });
});
