// No request ends the process, however many fields and rows it is denied.
import { build } from 'esbuild';
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SECRET, secondsFromNow, tokenFor } from '../harness/tokens.js';

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const ANN = tokenFor({ sub: 'ann', exp: secondsFromNow(3600) });
const TIMEOUT = 240_000;
const TOO_MANY = /^Too many fields were denied/;

// Beside the spec, from where the app finds its packages.
mkdirSync(here('generated'), { recursive: true });
const folder = mkdtempSync(here('generated/small-heap-'));
const outfile = join(folder, 'app.mjs');

beforeAll(() =>
  build({
    entryPoints: [here('small-heap-app.ts')],
    outfile,
    bundle: true,
    packages: 'external',
    alias: { 'nestjs-authz': here('../../src/index.ts') },
    format: 'esm',
    platform: 'node',
    target: 'node20',
    keepNames: true,
  }),
);
afterAll(() => rmSync(folder, { recursive: true }));

const aliases = (count: number, field: string) =>
  Array.from({ length: count }, (_, index) => `a${index.toString(36)}:${field}`).join(' ');

describe.each(['apollo', 'mercurius', 'yoga'])('on %s, with a heap of 512 MB', (driver) => {
  let child: ChildProcess | undefined;
  let url: string;

  beforeEach(async () => {
    if (child?.connected) return;
    const env = { ...process.env, DRIVER: driver, JWT_SECRET: SECRET };
    child = fork(outfile, { env, execArgv: ['--max-old-space-size=512'] });
    [url] = await once(child, 'message');
  }, TIMEOUT);
  afterAll(() => void child?.kill());

  async function send(method: string, path: string, body?: object, token?: string) {
    const response = await fetch(url + path, {
      method,
      headers: {
        'content-type': 'application/json',
        connection: 'close',
        ...(token && { authorization: `Bearer ${token}` }),
      },
      body: JSON.stringify(body),
    });
    const text = await response.text();
    child!.send('count');
    const [{ lines, denials }] = await once(child!, 'message');
    return { status: response.status, text, lines, denials, body: JSON.parse(text) };
  }
  const ask = (query: string, token?: string) => send('POST', '/graphql', { query }, token);

  /** Each case takes seconds, so the other servers get the first alone. */
  const some = <Case>(...cases: Case[]) => (driver === 'apollo' ? cases : cases.slice(0, 1));

  it.each(
    some<[string, string, string, string | undefined]>(
      ['a field whose rule fails', 'posts', 'notes', undefined],
      ['a resolver that needs a role', 'items', 'cost', undefined],
      ['that resolver, with a bad token', 'items', 'cost', 'junk'],
      ['a resolver whose check waits', 'items', 'slow', ANN],
    ),
  )(
    'answers 8,000 aliases, on 20 rows, of %s',
    async (_name, list, field, token) => {
      const query = `{ ${list}(count: 20) { id ${aliases(8000, field)} } }`;
      const { body, text, lines, denials } = await ask(query, token);
      const [{ id, ...denied }] = body.data[list];
      expect([id, Object.keys(denied).length]).toEqual([0, 8000]);
      expect(text.includes('private')).toBe(false);
      expect([body.errors.length, denials]).toEqual([1001, 1000]);
      expect(body.errors.filter(({ message }: Error) => TOO_MANY.test(message))).toHaveLength(1);
      expect(lines).toBeLessThan(5);
    },
    TIMEOUT,
  );

  it(
    'answers 8,000 aliases of a denied query',
    async () => {
      const { body, lines, denials } = await ask(`{ ${aliases(8000, 'report')} }`);
      expect(new Set(Object.values(body.data))).toEqual(new Set([null]));
      expect([body.errors.length, denials]).toEqual([1001, 1000]);
      expect(lines).toBeLessThanOrEqual(2000);
    },
    TIMEOUT,
  );

  it.each(
    some<[string, string]>(
      ['a resolver below each alias', `{ items(count: 20) { ${aliases(1000, 'self{must}')} } }`],
      ['a field', `{ posts(count: 20) { ${aliases(8000, 'key')} } }`],
      ['an object', `{ posts(count: 20) { ${aliases(6000, 'gone{id}')} } }`],
    ),
  )(
    'answers thousands of aliases of %s that is denied and cannot be null',
    async (_name, query) => {
      const { body, text, lines, denials } = await ask(query);
      expect(body.errors.length).toBeGreaterThan(0);
      expect(/private|"must":|"id":/.test(text)).toBe(false);
      expect(denials).toBe(1000);
      expect(lines).toBeLessThanOrEqual(2000);
    },
    TIMEOUT,
  );

  it(
    'serves 100,000 guarded rows, each with a guarded field and a guarded object',
    async () => {
      const query = '{ posts(count: 100000) { id title notes author { id email } } }';
      const { posts } = (await ask(query, ANN)).body.data;
      expect(posts).toHaveLength(90_000);
      const isWrong = ({ id, notes, author }: any) => {
        const own = id % 2 === 0 ? 'private' : null;
        return id % 10 === 9 || notes !== own || author.email !== own;
      };
      expect(posts.find(isWrong)).toBeUndefined();
    },
    TIMEOUT,
  );

  it.each(['allPosts { notes', 'allItems { cost'])(
    'outlives an argument that fails in %s }, where only some rows have an error to wait for',
    async (start) => {
      const query = `query ($at: Int = 1) { ${start} cut(at: $at) } }`;
      const { body } = await send('POST', '/graphql', { query, variables: { at: null } }, ANN);
      expect(Object.values(body.data)).toEqual([null]);
      expect((await ask('{ posts(count: 1) { id } }')).body.data).toEqual({ posts: [{ id: 0 }] });
    },
    TIMEOUT,
  );

  if (driver === 'yoga') return;

  it(
    'cuts a field from 100,000 rows over HTTP, and refuses 8,000 fields of a body, with a few lines',
    async () => {
      const list = await send('GET', '/posts');
      expect([list.body.length, list.text.includes('private')]).toEqual([90_000, false]);
      const fields = Array.from({ length: 8000 }, (_, index) => [`f${index}`, 1]);
      const write = await send('PATCH', '/posts/0', Object.fromEntries(fields), ANN);
      expect([write.status, write.body.fields.length, write.denials]).toEqual([403, 20, 1]);
      expect(list.lines + write.lines).toBeLessThan(10);
    },
    TIMEOUT,
  );
});
