import { build } from 'esbuild';
import { Redis } from 'ioredis';
import { type ChildProcess, fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import request from 'supertest';
import { SECRET } from '../harness/tokens.js';

const REDIS_URL = process.env.REDIS_URL ?? 'redis://127.0.0.1:6379';
const NAMESPACE = `authz-test-${randomUUID()}`;
const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));

// Beside the spec, from where the app finds its packages.
mkdirSync(here('generated'), { recursive: true });
const folder = mkdtempSync(here('generated/revocation-'));
const redis = new Redis(REDIS_URL, { lazyConnect: true, retryStrategy: () => null });
const children: ChildProcess[] = [];
let a: string, b: string;

async function startProcess(file: string): Promise<string> {
  const env = { ...process.env, REDIS_URL, NAMESPACE, JWT_SECRET: SECRET };
  const child = fork(file, { env, execArgv: [] });
  children.push(child);
  return (await once(child, 'message'))[0];
}

beforeAll(async () => {
  await redis.connect();
  const outfile = join(folder, 'app.mjs');
  await build({
    entryPoints: [here('revoking-app.ts')],
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
  [a, b] = await Promise.all([startProcess(outfile), startProcess(outfile)]);
}, 60_000);

afterAll(async () => {
  for (const child of children) child.kill();
  rmSync(folder, { recursive: true });
  for (const key of await redis.keys(`${NAMESPACE}*`)) await redis.del(key);
  redis.disconnect();
});

const login = async (url: string, id: string) => (await request(url).post(`/login/${id}`)).text;
const post = (url: string, path: string, token: string) =>
  request(url).post(path).auth(token, { type: 'bearer' }).expect(201);
const answers = (token: string) =>
  Promise.all(
    [a, b].map(async (url) => {
      const { status, body } = await request(url).get('/me').auth(token, { type: 'bearer' });
      return body.code ?? status;
    }),
  );

describe('two processes on one Redis', () => {
  it('both refuse a cached token as soon as one has revoked it', async () => {
    const [token, other] = [await login(a, 'ann'), await login(a, 'ann')];
    expect(await answers(token)).toEqual([200, 200]);
    await post(a, '/logout', token);
    expect(await answers(token)).toEqual(['token_revoked', 'token_revoked']);
    expect(await answers(other)).toEqual([200, 200]);
  });

  it('both obey revokeAll, and take a login at the other process right after it', async () => {
    const [before, other] = [await login(b, 'bo'), await login(b, 'cy')];
    expect(await answers(before)).toEqual([200, 200]);
    await post(a, '/logout-everywhere', before);
    const after = await login(b, 'bo');
    expect(await answers(before)).toEqual(['token_revoked', 'token_revoked']);
    expect([...(await answers(after)), ...(await answers(other))]).toEqual([200, 200, 200, 200]);
  });

  it('leave only records that have a version and expire', async () => {
    const token = await login(a, 'di');
    await post(b, '/logout', token);
    const keys = await redis.keys(`${NAMESPACE}*`);
    expect(keys).toContainEqual(expect.stringContaining(':authz:token:'));
    for (const key of keys) {
      expect(JSON.parse((await redis.get(key))!).value.v).toBe(1);
      expect(await redis.pttl(key)).toBeGreaterThan(0);
    }
  });

  it('end by themselves once the app is closed', async () => {
    const exits = children.map((child) => once(child, 'exit'));
    for (const child of children) child.disconnect();
    expect(await Promise.all(exits)).toEqual([
      [0, null],
      [0, null],
    ]);
  });
});
