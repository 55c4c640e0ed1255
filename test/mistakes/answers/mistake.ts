import type { DenialCode, FindingCode } from 'nestjs-authz';
import { type App, expectServed, startAt, warningsOf } from '../harness.js';
import { ann } from './world.js';

export interface AnswerMistake {
  /** A denial stops it at every level, and a finding at `'0.3'`. */
  code: Extract<DenialCode | FindingCode, `answer_${string}` | 'row_undeclared'>;
  /** Default: `GET /`. */
  route?: string;
  mistaken: App;
  /** What the log must say: the row, what failed and the likely cause. */
  log: RegExp;
  /** What the mistake would give away, and does under `strict: true` if a finding stops it. */
  leak?: string;
  corrected: App;
  /** The body of the corrected app's answer. */
  served: unknown;
  status?: number;
}

/** The tests of a mistake that the first request finds. */
export function stoppedAtRequest(title: string, mistake: AnswerMistake): void {
  const { code, route = 'GET /', mistaken, log, leak, corrected, served, status = 200 } = mistake;
  const isFinding = code === 'answer_unproved' || code === 'row_undeclared';

  describe(title, () => {
    it.each(isFinding ? ['0.3' as const] : ['0.3' as const, false])(
      `is stopped with ${code} under strict: %j, and the log says why`,
      async (strict) => {
        const app = await startAt(mistaken, strict);
        const { body, text } = await app.send(route, ann).expect(500);
        expect(body.code).toBe(isFinding ? 'answer_forbidden' : code);
        expect(text).not.toMatch(/Title|top-secret/);
        const errors = app.logs.filter((line) => line.startsWith('error'));
        expect(errors).toEqual([expect.stringMatching(log)]);
        expect(errors[0]).toMatch(new RegExp(`^error: Posts\\.\\w+ denied to .*${code}`));
        await app.close();
      },
    );

    if (isFinding) {
      it('is answered as before under strict: true', async () => {
        const app = await startAt(mistaken, true);
        for (let round = 0; round < 2; round++) {
          const response = await app.send(route, ann).expect(status);
          if (leak) expect(response.text ?? String(response.body)).toContain(leak);
        }
        expect(warningsOf(app, code)).toHaveLength(code === 'answer_unproved' ? 1 : 0);
        await app.close();
      });
    }

    it('is served once corrected', () =>
      expectServed(corrected, async (app) => {
        const { body, text, type } = await app.send(route, ann).expect(status);
        expect(type === 'application/json' ? body : text).toEqual(served);
      }));
  });
}
