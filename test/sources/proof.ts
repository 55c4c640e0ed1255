import { Controller, Get } from '@nestjs/common';
import fc from 'fast-check';
import {
  Allow,
  Authenticated,
  AuthzService,
  type Condition,
  CurrentPrincipal,
  type Principal,
  RelationsOf,
  type Rule,
} from 'nestjs-authz';
import { objectRulesIn } from '../../src/core/rules/rule.js';
import { startApp } from '../harness/app.js';
import { tokenFor } from '../harness/tokens.js';
import { DOC_IDS, relationNamed, world } from './arbitraries.js';
import { type Database, ORMS } from './database.js';
import type { Doc } from './stores/store.js';
import { SEED } from './worlds.js';

const idsOf = (docs: Doc[]) => docs.map(({ id }) => id);

/** An app with the route `/<index>/:id` for each rule. */
async function appFor(rules: Rule[], docs: Doc[], tenantField: string | undefined) {
  const names = rules.flatMap(objectRulesIn).flatMap((rule) => ('names' in rule ? rule.names : []));
  let seen: Principal;

  @RelationsOf('doc')
  class DocRelations {
    tenant = tenantField;
    relations = Object.fromEntries(names.map((name) => [name, relationNamed(name)]));
    load(id: string) {
      return docs.find((doc) => String(doc.id) === id);
    }
  }

  @Controller('me')
  class MeController {
    @Authenticated() @Get() me(@CurrentPrincipal() principal: Principal) {
      seen = principal;
    }
  }

  const guarded = rules.map((rule, index) => {
    @Controller(String(index))
    class DocsController {
      @Allow(rule) @Get(':id') read() {}
    }
    return DocsController;
  });

  const app = await startApp({
    controllers: [MeController, ...guarded],
    providers: [DocRelations],
    options: {
      roles: { editor: ['docs:*'], admin: { inherits: ['editor'] } },
      tenants: {
        of: (call) => call.header('x-org'),
        grants: (_principal, tenant) => ({ roles: tenant === '7' ? ['editor'] : [] }),
      },
    },
  });
  return {
    app,
    async signIn({ claims, tenant }: { claims: object; tenant: string | undefined }) {
      const headers = {
        authorization: `Bearer ${tokenFor(claims)}`,
        ...(tenant && { 'x-org': tenant }),
      };
      const passes = async (path: string) => {
        const response = await fetch(`${app.url}/${path}`, { headers });
        await response.arrayBuffer();
        expect([200, 403, 404]).toContain(response.status);
        return response.ok;
      };
      expect(await passes('me')).toBe(true);
      return { principal: seen, passes };
    },
  };
}

async function those<Item>(items: Item[], test: (item: Item) => Promise<boolean>) {
  const answers = await Promise.all(items.map(test));
  return items.filter((_item, index) => answers[index]);
}

function traitsOf(condition: Condition): string[] {
  if ('conditions' in condition) return [condition.kind, ...condition.conditions.flatMap(traitsOf)];
  if (!('path' in condition)) return [];
  const { path } = condition;
  return [
    'value' in condition && condition.value === null ? 'null' : condition.kind,
    ['column', 'relation', 'deep relation'][path.length - 1]!,
    ...(path.at(-1) === 'orgId' ? ['tenant'] : []),
    ...(['members', 'children'].includes(path[0]!) ? ['to-many'] : []),
  ];
}

export function proof(database: () => Database, runs: number): void {
  it('guard, can, filter and every ORM pick the same rows for random rules, callers and rows', async () => {
    const { stores, fill } = database();
    const tally: Record<string, number> = {};
    const note = (trait: string) => (tally[trait] = (tally[trait] ?? 0) + 1);

    const property = fc.asyncProperty(world, async ({ rows, tenantField, rules, callers }) => {
      await fill(rows);
      const loaded: Doc[][] = [];
      for (const orm of ORMS) loaded.push(await stores[orm].load({ kind: 'all' }));
      const { app, signIn } = await appFor(rules, loaded[0]!, tenantField);
      const authz = app.nest.get(AuthzService);

      for (const caller of callers) {
        const { principal, passes } = await signIn(caller);
        for (const [index, rule] of rules.entries()) {
          const before = app.ran.length;
          const guard = await those(DOC_IDS, (id) => passes(`${index}/${id}`));
          expect(app.ran.length - before).toBe(guard.length);

          const condition = await authz.where(principal, rule);
          for (const [at, orm] of ORMS.entries()) {
            const docs = loaded[at]!;
            const about = { orm, principal: principal.id, condition };
            expect({
              ...about,
              can: idsOf(await those(docs, (doc) => authz.can(principal, rule, doc))),
              filter: idsOf(await authz.filter(principal, rule, docs)),
              query: await stores[orm].ids(condition),
            }).toEqual({ ...about, can: guard, filter: guard, query: guard });
          }

          const share = ['no rows', 'some rows'][Math.min(guard.length, 1)]!;
          note(guard.length === DOC_IDS.length ? 'all rows' : share);
          if (guard.length % DOC_IDS.length > 0) new Set(traitsOf(condition)).forEach(note);
        }
      }
      await app.close();
    });
    await fc.assert(property, { seed: SEED, numRuns: runs, endOnFailure: true, unbiased: true });

    // Agreement is cheap where nothing or everything passes: each trait must have split the rows.
    if (process.env.PROOF_WORLDS) console.info(tally);
    const traits = ['all rows', 'no rows', 'and', 'or', 'id', 'value', 'null', 'tenant'];
    const paths = ['column', 'relation', 'deep relation', 'to-many'];
    expect([...traits, ...paths].filter((trait) => (tally[trait] ?? 0) < runs / 2)).toEqual([]);
    expect(tally['some rows']).toBeGreaterThan(runs * 4);
  }, 600_000);
}
