// Each mistake is one small real app, which is stopped, beside the corrected app, which is served.

import { AccessReport, type FindingCode, type StrictOption } from 'nestjs-authz';
import { type AppSpec, startApp, startupProblems, type TestApp } from '../harness/app.js';

/** A function, where each start needs rows or classes of its own. */
export type App = AppSpec | (() => AppSpec | Promise<AppSpec>);

async function specAt(app: App, strict: StrictOption): Promise<AppSpec> {
  const spec = typeof app === 'function' ? await app() : app;
  return { ...spec, options: { ...spec.options, strict } };
}

/** Starts an app at a level of strictness. */
export async function startAt(app: App, strict: StrictOption = '0.3'): Promise<TestApp> {
  return startApp(await specAt(app, strict));
}

/** The mistakes with which an app refuses to start at a level of strictness. */
export async function problemsAt(app: App, strict: StrictOption = '0.3') {
  return startupProblems(await specAt(app, strict));
}

/** The claims of a caller. `strict` refuses a token that never expires. */
export function caller(sub: string, claims: object = {}): object {
  return { sub, exp: 4_000_000_000, ...claims };
}

/** The lines of the log that report a finding of this code. */
export function warningsOf({ logs }: TestApp, code: FindingCode): string[] {
  return logs.filter((line) => line.startsWith('warn') && line.endsWith(`[${code}]`));
}

/** Runs a correct app at `'0.3'` with no `allow`, and checks that it leaves no finding. */
export async function expectServed(app: App, use?: (app: TestApp) => unknown): Promise<void> {
  const running = await startAt(app);
  await use?.(running);
  expect(running.nest.get(AccessReport).findings()).toEqual([]);
  await running.close();
}

export interface StartupMistake {
  code: FindingCode;
  place: string;
  /** The line that mends it, which the finding must print. */
  fix: string;
  mistaken: App;
  /** Shows the harm, on the mistaken app under `strict: true`. */
  harm?(app: TestApp): unknown;
  corrected: App;
  /** Shows that the corrected app serves those it should, and that the harm is gone. */
  served(app: TestApp): unknown;
}

/** The tests of a mistake that start-up finds, with one of the codes that 0.3 added. */
export function stoppedAtStartup(title: string, mistake: StartupMistake): void {
  const { code, place, fix, mistaken, corrected } = mistake;
  describe(title, () => {
    it(`stops start-up with ${code}, and prints the fix`, async () => {
      const problems = await problemsAt(mistaken);
      expect(problems).toEqual([expect.stringContaining(`add '${code}:${place}' to strict.allow`)]);
      expect(problems[0]).toContain(fix);
    });

    it('only warns, once, under strict: true', async () => {
      const app = await startAt(mistaken, true);
      expect(app.nest.get(AccessReport).findings()).toEqual([]);
      expect(warningsOf(app, code)).toEqual([expect.stringContaining(place)]);
      await mistake.harm?.(app);
      await app.close();
    });

    it('is served once corrected', () => expectServed(corrected, (app) => mistake.served(app)));
  });
}
