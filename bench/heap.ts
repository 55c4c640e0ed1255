import { printTable } from './figures.js';
import { callOf, guardsWith } from './in-process.js';
import { keysFor, signerFor } from './tokens.js';

const permissions = (user: number): object => ({
  permissions: Array.from({ length: 700 }, (_, index) => `p${user}:${index}`),
});
/** The JSON that takes the most heap for its length. */
const objects = (): object => ({ objects: Array.from({ length: 3900 }, () => ({})) });

const PHASES: [name: string, tokens: number, claims: (user: number) => object][] = [
  ['usual, and one in 100 large', 1_000_000, (user) => (user % 100 === 0 ? permissions(user) : {})],
  ['all large: 700 permissions of their own', 10_000, permissions],
  ['all large: 16 KB of empty objects', 10_000, objects],
];

function heapInMegabytes(): number {
  if (!globalThis.gc) throw new Error('Run node with --expose-gc');
  globalThis.gc();
  return process.memoryUsage().heapUsed / 1e6;
}

export async function run(): Promise<void> {
  const keys = keysFor('HS256');
  const sign = signerFor(keys);
  const guards = await guardsWith({
    jwt: { secret: keys.verifying },
    roles: { editor: ['posts:last'] },
  });
  const idle = heapInMegabytes();
  let user = 0;
  const rows = PHASES.map(([name, tokens, claims]) => {
    // Many samples, since the caches fill and empty by turns.
    const samples: number[] = [];
    for (let count = 1; count <= tokens; count++, user++) {
      if (!guards.pass(callOf('permission', sign(user, claims(user)))))
        throw new Error('A call was not allowed');
      if (count % (tokens / 100) === 0) samples.push(heapInMegabytes() - idle);
    }
    return [
      name,
      tokens,
      ...[samples.slice(0, 50), samples.slice(50)].map((half) => Math.max(...half).toFixed(1)),
    ];
  });
  printTable(
    'Heap over the idle app, with every token different',
    ['tokens', 'count', 'peak MB, first half', 'peak MB, second half'],
    rows,
  );
}
