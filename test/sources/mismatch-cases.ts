import { can, matches, signedIn, through } from 'nestjs-authz';
import { policyOf } from '../core/policies/policy-of.js';
import { startApp, startupProblems } from '../harness/app.js';
import { problemsAt } from '../mistakes/harness.js';
import { type Database, ORMS } from './database.js';

/** Policies that name real fields, and cannot mean what they say. */
export function mismatchCases(database: () => Database): void {
  describe.each(ORMS)('a policy that does not fit its table, on %s', (orm) => {
    const appWith = (members: object) => ({
      providers: [
        policyOf('doc', {
          source: () => database().stores[orm].source('docs'),
          actions: { read: signedIn() },
          ...members,
        }),
        policyOf('member', {
          source: () => database().stores[orm].source('members'),
          actions: { read: signedIn() },
        }),
      ],
    });

    it('stops start-up where a step leads to another resource than its rule names', async () => {
      const stepTo = (field: string) =>
        appWith({ actions: { read: through(field, can('member', 'read')) } });
      expect(await startupProblems(stepTo('parent'))).toEqual([
        expect.stringContaining(
          `DocPolicy.through('parent'): it leads to a 'doc', and the rule in it is about a 'member'`,
        ),
      ]);
      await (await startApp(stepTo('members'))).close();
    });

    it(`warns of a value of the wrong kind, and stops start-up for it at '0.3'`, async () => {
      const warningsFor = async (spec: any) => {
        const app = await startApp(appWith({ relations: { open: matches(spec) } }));
        await app.close();
        return app.logs.filter((line) => /^warn.*never equals/.test(line));
      };
      const problem = expect.stringContaining(
        `'published' holds a boolean, so it never equals the string 'false'`,
      );
      expect(await warningsFor({ published: 'false' })).toEqual([problem]);
      expect(await warningsFor({ members: { none: { role: 1 } }, orgId: '1' })).toHaveLength(2);
      expect(
        await warningsFor({ published: false, orgId: 1, owner: { in: ['a', null] }, big: 5 }),
      ).toEqual([]);
      const mistaken = appWith({ relations: { open: matches({ published: 'false' }) } });
      expect(await problemsAt(mistaken)).toContainEqual(problem);
    });
  });
}
