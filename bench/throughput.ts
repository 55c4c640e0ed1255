import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { interleave, printTable, ratios, withSpread } from './figures.js';
import { load, requestWith } from './load.js';
import type { ServerSpec } from './server.js';
import { keysFor, signerFor } from './tokens.js';
import { type Variant, VARIANTS } from './variants.js';

const SCHEDULE = { rounds: Number(process.env.ROUNDS ?? 21), warmUp: 6 };
const ROUND_MS = 300;
const RETURNING = 100;
/** More than any variant's cache holds, so that a token is forgotten before its turn comes again. */
const NEW = 12_000;

const ALL = Object.keys(VARIANTS) as Variant[];
const GUARDED = ALL.slice(2);

interface Server {
  readonly child: ChildProcess;
  readonly port: number;
}

async function ask(child: ChildProcess, message: object): Promise<number> {
  child.send(message);
  return ((await once(child, 'message')) as [number])[0];
}

/** Starts a server, and makes sure that a guarded one does refuse. */
async function start(spec: ServerSpec): Promise<Server> {
  const child = fork(new URL('server.js', import.meta.url), { execArgv: [] });
  const port = await ask(child, spec);
  const guest = signerFor(spec.keys)(0, { roles: ['guest'] });
  for (const [token, status] of GUARDED.includes(spec.variant)
    ? [
        [guest, 403],
        [`${guest}x`, 401],
      ]
    : []) {
    const response = await fetch(`http://127.0.0.1:${port}`, {
      headers: { authorization: `Bearer ${token}` },
    });
    if (response.status !== status)
      throw new Error(`${spec.variant} answered ${response.status}, not ${status}`);
  }
  return { child, port };
}

/** Requests for each second of the server's own CPU time, so that a busy load generator hides nothing. */
function measureOf({ child, port }: Server, requests: readonly Buffer[]): () => Promise<number> {
  let sent = 0;
  return async () => {
    const before = await ask(child, {});
    const answers = await load(port, () => requests[sent++ % requests.length] as Buffer, ROUND_MS);
    return answers / ((await ask(child, {})) - before);
  };
}

async function compare(
  title: string,
  servers: Map<Variant, Server>,
  variants: Variant[],
  requests: Buffer[],
): Promise<void> {
  const measures = variants.map((variant) => [
    variant,
    measureOf(servers.get(variant) as Server, requests),
  ]);
  const results = await interleave<Variant>(Object.fromEntries(measures), SCHEDULE);
  printTable(
    title,
    ['variant', 'requests a CPU second', 'nestjs-authz against it'],
    variants.map((variant) => [
      variant,
      withSpread(results[variant], 0),
      withSpread(ratios(results['nestjs-authz'], results[variant]), 2),
    ]),
  );
}

export async function run(): Promise<void> {
  for (const keys of [keysFor('HS256'), keysFor('RS256')]) {
    const sign = signerFor(keys);
    const requests = Array.from({ length: RETURNING + NEW }, (_, user) => requestWith(sign(user)));
    for (const platform of ['Express', 'Fastify'] as const) {
      const servers = new Map<Variant, Server>();
      try {
        for (const variant of ALL) servers.set(variant, await start({ platform, variant, keys }));
        await compare(
          `${platform}, ${keys.algorithm}, returning tokens`,
          servers,
          ALL,
          requests.slice(0, RETURNING),
        );
        await compare(
          `${platform}, ${keys.algorithm}, every token new`,
          servers,
          GUARDED,
          requests.slice(RETURNING),
        );
      } finally {
        for (const { child } of servers.values()) child.kill();
      }
    }
  }
}
