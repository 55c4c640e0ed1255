import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { interleave, printTable, ratios, withSpread } from './figures.js';

const BOOT = fileURLToPath(new URL('boot.js', import.meta.url));
const SCHEDULE = { rounds: 9, warmUp: 0 };

export async function run(): Promise<void> {
  const reports = { 1000: [] as number[], 10_000: [] as number[] };
  const boot = (endpoints: 1000 | 10_000, kind: 'guarded' | 'bare') => (): number => {
    const output = execFileSync(process.execPath, [BOOT, String(endpoints), kind], {
      encoding: 'utf8',
    });
    const { startup, report } = JSON.parse(output) as { startup: number; report: number };
    if (kind === 'guarded') reports[endpoints].push(report);
    return startup;
  };
  const { small, large, bareSmall, bareLarge } = await interleave(
    {
      small: boot(1000, 'guarded'),
      large: boot(10_000, 'guarded'),
      bareSmall: boot(1000, 'bare'),
      bareLarge: boot(10_000, 'bare'),
    },
    SCHEDULE,
  );
  const row = (name: string, few: number[], many: number[]): string[] => [
    name,
    withSpread(few, 0),
    withSpread(many, 0),
    withSpread(ratios(many, few), 1),
  ];
  const share = (ours: number[], bare: number[]): string =>
    withSpread(
      ratios(ours, bare).map((ratio) => (ratio - 1) * 100),
      0,
    );
  printTable(
    'Start-up and the report',
    ['measure', '1,000 endpoints', '10,000 endpoints', 'ratio'],
    [
      row('Nest alone, ms', bareSmall, bareLarge),
      row('with nestjs-authz, ms', small, large),
      row('the report, ms', reports[1000], reports[10_000]),
      [`our share, % of Nest's own`, share(small, bareSmall), share(large, bareLarge), ''],
    ],
  );
}
