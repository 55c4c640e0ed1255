export function quantile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.round((sorted.length - 1) * share)] as number;
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

/** The median, and the range of the middle half. */
export function withSpread(values: readonly number[], digits: number): string {
  const [low, middle, high] = [0.25, 0.5, 0.75].map((share) =>
    quantile(values, share).toFixed(digits),
  );
  return `${middle} (${low}–${high})`;
}

/** Round by round, so that a slow spell of the machine falls on both sides. */
export function ratios(over: readonly number[], under: readonly number[]): number[] {
  return over.map((value, round) => value / (under[round] as number));
}

export function printTable(title: string, head: string[], rows: (string | number)[][]): void {
  console.log(`\n${title}\n`);
  for (const cells of [head, head.map(() => '---'), ...rows])
    console.log(`| ${cells.join(' | ')} |`);
}

/** Runs each measure once a round, starting with another one each time. The first rounds only warm up. */
export async function interleave<Name extends string>(
  measures: Record<Name, () => number | Promise<number>>,
  { rounds, warmUp }: { rounds: number; warmUp: number },
): Promise<Record<Name, number[]>> {
  const names = Object.keys(measures) as Name[];
  const results = Object.fromEntries(names.map((name) => [name, [] as number[]])) as Record<
    Name,
    number[]
  >;
  for (let round = 0; round < warmUp + rounds; round++) {
    for (let turn = 0; turn < names.length; turn++) {
      const name = names[(round + turn) % names.length] as Name;
      const value = await measures[name]();
      if (round >= warmUp) results[name].push(value);
    }
  }
  return results;
}

/** Nanoseconds for each input. `work` must say that it allowed the call. */
export function timeEach<Input>(inputs: readonly Input[], work: (input: Input) => unknown): number {
  const start = process.hrtime.bigint();
  for (const input of inputs) if (work(input) !== true) throw new Error('A call was not allowed');
  return Number(process.hrtime.bigint() - start) / inputs.length;
}
