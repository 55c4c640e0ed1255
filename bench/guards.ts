import { createVerifier } from 'fast-jwt';
import { interleave, printTable, ratios, timeEach, withSpread } from './figures.js';
import { callOf, fresh, type Guards, guardsWith } from './in-process.js';
import { keysFor, signerFor } from './tokens.js';

export async function run(): Promise<void> {
  const keys = keysFor('HS256');
  const sign = signerFor(keys);
  const users = Array.from({ length: 100 }, (_, user) => sign(user));
  const tokens = Array.from({ length: 10 }, () => users).flat();
  const withGrants = (count: number): Promise<Guards> => {
    const editor = [
      ...Array.from({ length: count - 1 }, (_, index) => `posts:${index}`),
      'posts:last',
    ];
    return guardsWith({ jwt: { secret: keys.verifying }, roles: { editor } });
  };
  const [few, many] = [await withGrants(10), await withGrants(10_000)];
  const verify = createVerifier({ key: keys.verifying, algorithms: ['HS256'], cache: false });
  const calls = (guards: Guards, handler: 'role' | 'permission') => () =>
    timeEach(
      tokens.map((token) => callOf(handler, token)),
      guards.pass,
    );

  const times = await interleave(
    {
      role: calls(few, 'role'),
      verification: () => timeEach(tokens.map(fresh), (token) => 'sub' in verify(token)),
      few: calls(few, 'permission'),
      many: calls(many, 'permission'),
    },
    { rounds: 301, warmUp: 100 },
  );
  printTable(
    'Both guards in process, returning token',
    ['measure', 'nanoseconds', 'ratio'],
    [
      ['one HS256 verification by fast-jwt, no cache', withSpread(times.verification, 0), ''],
      ['a role', withSpread(times.role, 0), withSpread(ratios(times.role, times.verification), 2)],
      ['a permission, of 10 grants', withSpread(times.few, 0), ''],
      [
        'a permission, of 10,000 grants',
        withSpread(times.many, 0),
        withSpread(ratios(times.many, times.few), 2),
      ],
    ],
  );
}
