// Times statements against each other on one connection.
import assert from 'node:assert';
import type pg from 'pg';
import { quantile } from './figures.js';

export interface Statement {
  text: string;
  values: unknown[];
}

const ROUNDS = 201;
/** A variant leaves the rounds once it has had five, and this many milliseconds. */
const BUDGET = 1500;

/** The milliseconds of each run of each variant, which has a list of statements for each user. The variants take turns. */
export async function race(
  admin: pg.Client,
  variants: Record<string, Statement[][]>,
): Promise<Map<string, number[]>> {
  const times = new Map(Object.keys(variants).map((name) => [name, [] as number[]]));
  const answers = new Map<number, string>();
  for (let round = 0; round < ROUNDS; round++) {
    const names = Object.keys(variants);
    for (const name of [...names.splice(round % names.length), ...names]) {
      const own = times.get(name)!;
      const spent = own.reduce((sum, time) => sum + time, 0);
      if (spent === Infinity || (own.length >= 5 && spent > BUDGET)) continue;
      const user = round % variants[name]!.length;
      const start = performance.now();
      let rows: unknown[][] | undefined;
      try {
        for (const statement of variants[name]![user]!)
          ({ rows } = await admin.query({ ...statement, rowMode: 'array' }));
      } catch (error) {
        if ((error as { code?: string }).code !== '57014') throw error;
        own.push(Infinity);
        continue;
      }
      own.push(performance.now() - start);
      const answer = rows!.map(([first]) => first).join();
      assert.equal(answer, answers.get(user) ?? answer, `${name} gave other rows`);
      answers.set(user, answer);
    }
  }
  return times;
}

/** Prints each variant's time, and its multiple of the best of those written by hand. */
export function printRace(title: string, times: Map<string, number[]>, byHand: string[]): void {
  const figure = (way: string, share: number) => {
    const at = (one: string) => quantile(times.get(one)!, share);
    const best = Math.min(...byHand.map(at));
    return `${at(way).toFixed(2)} ms, ${(at(way) / best).toFixed(1)}x`;
  };
  // A busy machine adds the same wait to every short query, which pulls the medians' ratios towards 1.
  const figures = [...times.keys()].map(
    (way) => `  ${way}: median ${figure(way, 0.5)}; 10th percentile ${figure(way, 0.1)}`,
  );
  console.log([title, ...figures].join('\n'));
}
