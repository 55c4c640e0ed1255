import { visible } from '../report/formats/escape.js';
import type { Arguments } from './arguments.js';
import type { LoadedApp } from './load-app.js';
import { mistakesIn } from './mistakes.js';
import { type Outcome, UsageError } from './outcome.js';
import { changesBetween } from './snapshot/changes.js';
import { readSnapshot, writeSnapshot } from './snapshot/file.js';
import { snapshotOf } from './snapshot/snapshot.js';

export function snapshot(app: LoadedApp, { check, file = 'access.json' }: Arguments): Outcome {
  if (!app.hasOptions) {
    throw new UsageError(
      'The options come from forRootAsync, and a snapshot without them would miss a change to roles, endpoints or undeclared. Add --boot.',
    );
  }
  if (app.lacksFields) {
    throw new UsageError(
      'The options open the GraphQL fields that have no resolver method, and a snapshot would miss them. Add --boot.',
    );
  }
  const errors = mistakesIn(app);
  if (errors.length > 0) return { code: 1, errors };
  const now = snapshotOf(app.source);
  if (!check) {
    writeSnapshot(file, now);
    return { code: 0, output: `Wrote ${file}.\n` };
  }

  const changes = changesBetween(readSnapshot(file), now);
  if (changes.length === 0) return { code: 0, output: `Access is as ${file} says.\n` };
  const section = (title: string, wider: boolean): string[] => {
    const lines = changes.filter((change) => change.wider === wider);
    return lines.length > 0 ? [title, ...lines.map(({ text }) => `  ${visible(text)}`), ''] : [];
  };
  const lines = [
    ...section('Wider, or not provably narrower:', true),
    ...section('No wider:', false),
    `If this is meant, run the command without --check, and commit ${file}.\n`,
  ];
  return { code: 1, output: lines.join('\n') };
}
