import { Controller, Get, Logger } from '@nestjs/common';
import { allOf, anyOf, AuthzService, byField, caller, Can, can, is } from 'nestjs-authz';
import { matches, through } from 'nestjs-authz';
import { policyOf } from '../core/policies/policy-of.js';
import { startApp } from '../harness/app.js';
import { type Database, ORMS } from './database.js';

@Controller()
class Docs {
  @Can('doc', 'update') @Get(':id') update() {}
}

/** How many queries the questions take. */
export function questionCases(database: () => Database): void {
  describe.each(ORMS)('the queries of the questions, with %s', (orm) => {
    /** Doc 1 is in doc 2, which is in doc 3. That has the members, of whom every second is active. */
    async function start(size: number) {
      const ids = Array.from({ length: size }, (_, at) => at + 1);
      await database().fill({
        users: ids.map((id) => ({ id, active: id % 2 === 0 })),
        docs: [
          { id: 1, parent_id: 2, editors: ['ed'] },
          { id: 2, parent_id: 3, editors: [] },
          { id: 3, editors: [] },
        ],
        members: ids.map((id) => ({ doc_id: 3, user_id: id })),
      });
      const store = database().stores[orm];
      const inherited = through('parent', can('doc', 'read'), { depth: 10 });
      const policy = policyOf('doc', {
        source: () => store.source('docs'),
        relations: {
          editor: byField('editors'),
          member: matches({ members: { some: { userId: caller(), 'user.active': true } } }),
        },
        actions: {
          read: anyOf(is('editor', 'member'), inherited),
          update: allOf(can('doc', 'read'), is('member')),
        },
      });
      const app = await startApp({ controllers: [Docs], providers: [policy] });
      async function count<Result>(work: () => PromiseLike<Result>): Promise<[Result, number]> {
        const before = store.statements.length;
        return [await work(), store.statements.length - before];
      }
      return { app, authz: app.nest.get(AuthzService), ids, count };
    }

    it('are as many for 2,000 members as for 20', async () => {
      const taken = [];
      for (const size of [20, 2000]) {
        const { authz, ids, count } = await start(size);
        const [read, doc] = [can('doc', 'read'), { id: 1 }];
        const active = ids.filter((id) => id % 2 === 0).map(String);
        const [entries, ofWhoCan] = await count(() => authz.whoCan(read, doc));
        expect(entries).toEqual([
          ...active.toSorted().map((id) => ({ id, via: ['parent.parent.member'] })),
          { id: 'ed', via: ['editor'] },
        ]);
        const principals = ids.map((id) => authz.principal({ id }));
        const [kept, ofFilter] = await count(() => authz.filterPrincipals(principals, read, doc));
        expect(kept.map(({ id }) => id)).toEqual(active);
        taken.push([ofWhoCan, ofFilter]);
      }
      expect(taken[1]).toEqual(taken[0]);
      expect(Math.max(...taken.flat())).toBeLessThanOrEqual(orm === 'prisma' ? 10 : 7);
    }, 120_000);

    it('explain a denial only while someone reads that', async () => {
      const { app, count } = await start(2);
      const deny = () => app.send('GET /1', { sub: '2' }).expect(403);
      const [, explained] = await count(deny);
      expect(app.logs.at(-1)).toMatch(/update of doc fails at member of doc$/);
      Logger.overrideLogger(false);
      const [, silent] = await count(deny);
      expect(silent).toBe(2);
      expect(explained).toBeGreaterThan(silent);
      if (orm !== 'prisma') expect(explained).toBe(3);
    });
  });
}
