import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { interleave, printTable, ratios, withSpread } from './figures.js';
import { load, requestWith } from './load.js';
import type { ServerSpec } from './server.js';
import { keysFor, signerFor } from './tokens.js';
import { type Variant, VARIANTS } from './variants.js';

/** Two processes of the same code can differ by a tenth for all their life, so each variant gets several. */
const GENERATIONS = 3;
const ROUNDS = 7;
/** In rounds. The compiler's work counts as CPU time, and Express serves fewer requests a round. */
const WARM_UP = { Express: 25, Fastify: 10 };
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

type Results = Partial<Record<Variant, number[]>>;

function print(title: string, generations: Results[]): void {
  const of = (variant: Variant): number[] => generations.flatMap((one) => one[variant] ?? []);
  printTable(
    title,
    ['variant', 'requests a CPU second', 'nestjs-authz against it'],
    ALL.filter((variant) => of(variant).length > 0).map((variant) => [
      variant,
      withSpread(of(variant), 0),
      withSpread(ratios(of('nestjs-authz'), of(variant)), 2),
    ]),
  );
}

/** One set of servers: first with returning tokens, and then with new ones. */
async function generation(
  spec: Omit<ServerSpec, 'variant'>,
  requests: Buffer[],
): Promise<[Results, Results]> {
  const servers = new Map<Variant, Server>();
  const compare = (variants: Variant[], sent: Buffer[], warmUp: number): Promise<Results> => {
    const measures = variants.map((variant) => [
      variant,
      measureOf(servers.get(variant) as Server, sent),
    ]);
    return interleave<Variant>(Object.fromEntries(measures), { rounds: ROUNDS, warmUp });
  };
  try {
    for (const variant of ALL) servers.set(variant, await start({ ...spec, variant }));
    return [
      await compare(ALL, requests.slice(0, RETURNING), WARM_UP[spec.platform]),
      await compare(GUARDED, requests.slice(RETURNING), 3),
    ];
  } finally {
    for (const { child } of servers.values()) child.kill();
  }
}

export async function run(): Promise<void> {
  for (const keys of [keysFor('HS256'), keysFor('RS256')]) {
    const sign = signerFor(keys);
    const requests = Array.from({ length: RETURNING + NEW }, (_, user) => requestWith(sign(user)));
    for (const platform of ['Express', 'Fastify'] as const) {
      const all: [Results, Results][] = [];
      while (all.length < GENERATIONS) all.push(await generation({ platform, keys }, requests));
      const title = `${platform}, ${keys.algorithm}`;
      print(
        `${title}, returning tokens`,
        all.map(([returning]) => returning),
      );
      print(
        `${title}, every token new`,
        all.map(([, fresh]) => fresh),
      );
    }
  }
}
