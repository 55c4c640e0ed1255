import { Controller, Get } from '@nestjs/common';
import fc from 'fast-check';
import {
  allOf,
  anyOf,
  AuthzService,
  byField,
  Can,
  can,
  DECISION_CHANNEL,
  is,
  matches,
  not,
  permission,
  platform,
  type Principal,
  role,
  signedIn,
  through,
} from 'nestjs-authz';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { policyOf } from '../../core/policies/policy-of.js';
import { expectQuestionsAgree, makeTally } from '../../core/questions/agree.js';
import { startApp } from '../../harness/app.js';
import { SEED } from '../worlds.js';
import { appFor } from './app.js';
import type { Backend } from './backends/backend.js';
import type { StoredBackend } from './stored-proof.js';
import { DOC_IDS, loadByHand, type StoredWorld, storedWorlds } from './stored-world.js';
import type { Tables } from './tables.js';
import type { Rule } from './world.js';

const CALLER = { caller: null };
const MEMBER: Rule = { is: { 'members.userId': CALLER } };

/** Adds actions that name callers, which few of the random ones do. */
function withCallerActions(world: StoredWorld): StoredWorld {
  const { doc } = world.policies;
  const inChild: Rule = { through: 'children', to: 'doc', rule: MEMBER };
  const named: Rule = { anyOf: [MEMBER, { is: { authorId: CALLER } }, inChild] };
  const more = {
    join: { allOf: [named, { anyOf: [doc.update, doc.share] }] },
    avoid: { allOf: [named, { not: { through: 'parent', to: 'doc', rule: MEMBER } }] },
    pass: { not: { anyOf: [inChild, doc.share] } },
  };
  return { ...world, policies: { ...world.policies, doc: { ...doc, ...more } } };
}

/** For random rows and policies, and a doc that is partly loaded or changed, each question agrees with `can`. */
export async function proveQuestions(
  tables: Tables | undefined,
  backends: StoredBackend[],
  worlds: number,
): Promise<void> {
  // Each world takes many more queries here than in the other proofs.
  const runs = Math.max(4, Math.ceil(worlds / 4));
  const tally = makeTally();
  let turn = 0;

  async function prove(random: StoredWorld) {
    const world = withCallerActions(random);
    await tables?.fill(world.rows);
    const sets = backends.map(({ name, source }) => [
      name,
      (on: 'doc' | 'folder') => ({
        source: () => source(on, undefined, { related: { deletedAt: null } }),
      }),
    ]);
    const { service, close } = await appFor(world, Object.fromEntries(sets));
    const principals: (Principal | undefined)[] = [undefined];
    for (const id of [1, 2, 7, 9]) principals.push(service.principal({ id, tenant: 1 }));

    for (const backend of backends) {
      await backend.fill?.(world.rows);
      let field = 0;
      const docs = loadByHand(world, () => world.loaded[field++ % world.loaded.length]!);
      const { folderId, authorId } = world.unsaved;
      const hasKeyField = backend.source('doc').fields([])?.has('folderId');
      const changes = { authorId, ...(hasKeyField ? { folderId } : { folder: { id: folderId } }) };
      for (const action of Object.keys(world.policies.doc)) {
        const index = ++turn % DOC_IDS.length;
        const ways = [{ id: DOC_IDS[index] }, docs[index], { ...docs[index], ...changes }];
        const tenant =
          world.tenants.length > 0 ? String((world.rows.docs[index] as any).orgId) : '1';
        const name = `${backend.name}, ${action} of ${DOC_IDS[index]}, way ${turn % 3}`;
        const rule = can(`${backend.name}-doc`, action);
        await expectQuestionsAgree(service, principals, rule, ways[turn % 3], {
          tenant,
          name,
          tally,
        });
      }
    }
    await close();
  }

  await fc.assert(fc.asyncProperty(storedWorlds, prove), {
    seed: SEED,
    numRuns: runs,
    endOnFailure: true,
    unbiased: true,
  });
  expect(tally.split).toBeGreaterThan(runs);
  expect(tally.named).toBeGreaterThan(runs);
  expect(tally.withNeeds).toBeGreaterThan(0);
}

/** What the questions say where the database decides, with one ORM. */
export function questionsOnDatabase(open: () => [Tables, Backend]): void {
  @Controller()
  class Docs {
    @Can('doc', 'read') @Get(':id') read() {}
  }

  async function start() {
    const [tables, backend] = open();
    await tables.fill({
      folders: [{ id: 1, orgId: 5, label: 'lead', locked: true }],
      docs: [
        { id: 1, authorId: 1, folderId: 1, parentId: 2 },
        { id: 2, authorId: null, folderId: 1, parentId: 1 },
      ],
      members: [
        { docId: 1, userId: 1, role: 'owner' },
        { docId: 1, userId: 2, role: 'guest' },
        { docId: 2, userId: 3, role: 'guest' },
      ],
    });
    const app = await startApp({
      controllers: [Docs],
      options: { tenants: { of: () => 5, grants: ({ id }) => (id === 'sam' ? null : {}) } },
      providers: [
        policyOf('folder', {
          source: () => backend.source('folder'),
          tenant: 'orgId',
          relations: { lead: byField('label'), locked: matches({ locked: true }) },
        }),
        policyOf('doc', {
          source: () => backend.source('doc'),
          tenant: 'folder.orgId',
          relations: { author: byField('authorId'), member: byField('members.userId') },
          actions: {
            view: anyOf(
              is('author', 'member'),
              through('parent', can('doc', 'view'), { depth: 5 }),
            ),
            read: anyOf(
              can('doc', 'view'),
              allOf(permission('folders:lead'), through('folder', is('lead'))),
              platform(role('support')),
            ),
            delete: allOf(
              signedIn(),
              can('doc', 'read'),
              is('member'),
              not(through('folder', is('locked'))),
            ),
          },
        }),
      ],
    });
    const authz = app.nest.get(AuthzService);
    return { app, authz, guest: await authz.principalFor(2, { tenant: 5 }) };
  }

  it('lists who can, by which relations, and what they still need', async () => {
    const { authz } = await start();
    const entries = await authz.whoCan(can('doc', 'read'), { id: 1 });
    expect(entries).toEqual([
      { id: '1', via: expect.arrayContaining(['author', 'member']) },
      { id: '2', via: expect.arrayContaining(['member']) },
      { id: '3', via: expect.arrayContaining(['parent.member']) },
      { id: 'lead', via: ['folder.lead'], needs: permission('folders:lead') },
      { via: [], needs: platform(role('support')) },
    ]);
  });

  it('blames only the part that failed', async () => {
    const { authz, guest } = await start();
    expect((await authz.decide(guest, can('doc', 'delete'), { id: 1 })).reason).toBe(
      'needs can delete doc; delete of doc fails at not through folder: locked of folder',
    );
    const lines = String(await authz.explain(guest, can('doc', 'delete'), { id: 1 })).split('\n');
    expect(lines.slice(-4)).toEqual([
      '    ✓ member of doc (by the database)',
      '    ✗ not',
      '      ✓ through folder',
      '        ✓ locked of folder (by the database)',
    ]);
  });

  it("names an object's tenant in the event, also where a related row holds it", async () => {
    const { app } = await start();
    const events: unknown[] = [];
    const listener = (event: unknown) => void events.push(event);
    subscribe(DECISION_CHANNEL, listener);
    for (const caller of [{ sub: 'sam', role: 'support' }, { sub: '2' }, { sub: '8' }])
      await app.send('GET /1', caller);
    unsubscribe(DECISION_CHANNEL, listener);
    expect(events).toMatchObject(
      [true, true, false].map((allowed) => ({ allowed, resourceId: '1', resourceTenant: '5' })),
    );
  });
}
