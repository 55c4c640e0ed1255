import fc from 'fast-check';
import { can } from 'nestjs-authz';
import { SEED } from '../worlds.js';
import { appFor } from './app.js';
import type { Backend } from './backends/backend.js';
import { oracleSql } from './oracle.js';
import { DOC_IDS, loadByHand, type StoredWorld, storedWorlds } from './stored-world.js';
import type { Tables } from './tables.js';

/** A source under test. One that does not read the oracle's tables, as on MongoDB, has a `fill`. */
export interface StoredBackend extends Pick<Backend, 'name' | 'source' | 'find' | 'ways'> {
  /** Replaces every row. */
  fill?(rows: StoredWorld['rows']): Promise<unknown>;
  /** Gives a plain doc the form that this ORM's objects have. */
  adapt?(doc: object): object;
}

/** A backend whose ORM knows of soft deletes may ignore it. */
const SOFT_DELETES = { related: { deletedAt: null } };

const idsOf = (docs: { id: unknown }[]) => docs.map(({ id }) => Number(id)).sort();

/** However a doc was loaded, the guard, `can`, `filter`, `actions`, a field's rule and `where` answer as plain SQL does. */
export async function proveStoredRows(
  tables: Tables,
  backends: StoredBackend[],
  runs: number,
): Promise<void> {
  const tally = { split: 0, movedByUnsaved: 0 };
  let turn = 0;

  async function prove(world: StoredWorld) {
    await tables.fill(world.rows);
    const actions = Object.keys(world.policies.doc);
    const askOracle = async (unsaved?: object) => {
      const allowed: Record<string, number[]> = {};
      for (const action of actions)
        allowed[action] = idsOf(await tables.run(oracleSql(world, action, unsaved)));
      return allowed;
    };
    const [stored, ifSaved] = [await askOracle(), await askOracle(world.unsaved)];
    for (const action of actions) {
      if (stored[action]!.length % DOC_IDS.length > 0) tally.split++;
      if (String(stored[action]) !== String(ifSaved[action])) tally.movedByUnsaved++;
    }

    const sets = backends.map(({ name, source }) => [
      name,
      (on: 'doc' | 'folder') => ({
        source: () => source(on, undefined, SOFT_DELETES),
        fields: on === 'doc' ? { read: ['id', { mark: can(`${name}-doc`, 'delete') }] } : {},
      }),
    ]);
    const { service, signIn, close } = await appFor(world, Object.fromEntries(sets));
    const claims = { sub: String(world.user), roles: [] };
    const { principal, passes, whereAt } = await signIn({ claims, tenant: '1' });

    for (const backend of backends) {
      await backend.fill?.(world.rows);
      const resource = `${backend.name}-doc`;
      const agree = (way: string, got: number[], expected: number[] | undefined) =>
        expect(`${backend.name}, ${way}: [${got}]`).toBe(`${backend.name}, ${way}: [${expected}]`);

      async function askAbout(way: string, given: any[], expected: Record<string, number[]>) {
        const docs = given.map((doc) => backend.adapt?.(doc) ?? doc);
        agree(`${way}, loaded`, idsOf(docs), DOC_IDS);
        const all = await service.actions(principal, resource, docs as object[]);
        for (const action of actions) {
          const allowed = docs.filter((_doc, at) => all[at]![action]);
          agree(`${way}, actions, ${action}`, idsOf(allowed), expected[action]);
        }
        const served: any[] = await service.redact(principal, resource, docs);
        agree(`${way}, field`, idsOf(served.filter((doc) => 'mark' in doc)), expected.delete);

        // A query for each doc is the slow part, so the actions take turns at it.
        const action = actions[++turn % actions.length]!;
        const rule = can(resource, action);
        const kept = await service.filter(principal, rule, docs);
        agree(`${way}, filter, ${action}`, idsOf(kept), expected[action]);
        const each = [];
        for (const doc of docs) if (await service.can(principal, rule, doc)) each.push(doc);
        agree(`${way}, can, ${action}`, idsOf(each), expected[action]);
      }

      let field = 0;
      const partly = () => loadByHand(world, () => world.loaded[field++ % world.loaded.length]!);
      await askAbout('plain and whole', loadByHand(world), stored);
      await askAbout('plain and partly', partly(), stored);
      for (const [way, load] of Object.entries(backend.ways ?? {}))
        await askAbout(way, await load(), stored);

      // Where the key has no field of its own, the relation holds it.
      const { folderId, authorId } = world.unsaved;
      const hasKeyField = backend.source('doc').fields([])?.has('folderId');
      const changes = { authorId, ...(hasKeyField ? { folderId } : { folder: { id: folderId } }) };
      const moved = partly().map((doc) => ({ ...doc, ...changes }));
      await askAbout('changed and unsaved', moved, ifSaved);

      for (const action of actions) {
        const where = await whereAt(`${backend.name}/${action}`);
        for (const found of where ? await backend.find(where()) : [[]])
          agree(`where, ${action}`, idsOf(found), stored[action]);
      }
      const action = actions[++turn % actions.length]!;
      const admitted = [];
      for (const id of DOC_IDS)
        if (await passes(`${backend.name}/${action}/${id}`)) admitted.push(id);
      agree(`guard, ${action}`, admitted, stored[action]);
    }
    await close();
  }

  await fc.assert(fc.asyncProperty(storedWorlds, prove), {
    seed: SEED,
    numRuns: runs,
    endOnFailure: true,
    unbiased: true,
  });
  // Agreement is cheap where nothing or everything passes.
  expect(tally.split).toBeGreaterThan(runs);
  expect(tally.movedByUnsaved).toBeGreaterThan(0);
}
