import fc from 'fast-check';
import { can, type Condition, matches, type Source } from 'nestjs-authz';
import { findRest } from '../../../src/core/policies/rest.js';
import { meets } from '../../../src/core/rules/condition.js';
import { RowShape, withChanges } from '../../../src/core/rules/row-shape.js';
import { appFor } from '../../sources/policies/app.js';
import { allows } from '../../sources/policies/naive.js';
import { objectsOf, type Row, worlds } from '../../sources/policies/world.js';
import { COLUMN, keyOf, RELATION, sourceOf as describedSource } from './policy-of.js';

// The random policies of test/sources, with a source of the app's own in place of a database.

const SEEDS = Array.from({ length: 12 }, (_none, index) => index);
const idsOf = (docs: Row[]) => docs.map(({ id }) => id);

/** It loads the rows with fields left out, and answers from the whole ones. */
function sourceOf(partial: Row[], whole: Row[]): Source {
  const at = (rows: Row[], id: unknown) => rows.find((row) => String(row.id) === String(id));
  return {
    primaryKey: 'id',
    load: async (id) => at(partial, id),
    matching: async (objects, condition) =>
      objects.map((object) => meets(at(whole, (object as Row).id), condition) === true),
    filter: (condition) => condition,
    fields: () => undefined,
  };
}

it.each(SEEDS)(
  'picks the rows that a naive model picks, with a source and with none, in world %d',
  async (seed) => {
    const world = fc.sample(worlds(true), { seed, numRuns: 1, unbiased: true })[0]!;
    let field = 0;
    const whole = objectsOf(world);
    const partial = objectsOf(world, () => world.loaded[field++ % world.loaded.length]!);
    const { service, signIn, close } = await appFor(world, {
      loaded: () => ({ load: (id: string) => partial[Number(id) - 1] }),
      stored: () => ({ source: () => sourceOf(partial, whole) }),
    });

    for (const [turn, caller] of world.callers.entries()) {
      const { principal, passes, whereAt } = await signIn(caller);
      // With no principal, a service does not know the call's tenant either.
      const inService = principal ? caller : { claims: undefined, tenant: undefined };
      for (const [place, action] of Object.keys(world.policies.doc).entries()) {
        const picks = (docs: Row[], who = caller) =>
          idsOf(docs.filter((doc) => allows(world, who, action, doc)));
        for (const [name, known] of Object.entries({ loaded: partial, stored: whole })) {
          const rule = can(`${name}-doc`, action);
          const each = await Promise.all(partial.map((doc) => service.can(principal, rule, doc)));
          const expected = picks(known, inService);
          expect({
            ...{ name, action, caller },
            can: idsOf(partial.filter((_doc, at) => each[at])),
            filter: idsOf(await service.filter(principal, rule, partial)),
          }).toEqual({ name, action, caller, can: expected, filter: expected });
        }

        // Requests are the slow part, so each caller sends them for one action.
        if (place !== (seed + turn) % 4) continue;
        const rows: Condition = (await whereAt(`stored/${action}`))?.condition ?? { kind: 'none' };
        expect(idsOf(whole.filter((doc) => meets(doc, rows)))).toEqual(picks(whole));
        const { id } = whole[(seed + turn) % whole.length]!;
        expect(await passes(`stored/${action}/${id}`)).toBe(picks(whole).includes(id));
      }
    }
    await close();
  },
);

it('does not ask the stored row about a changed key that its source cannot follow', () => {
  const fields = { projectId: keyOf('project'), project: RELATION, title: COLUMN };
  const shape = new RowShape(describedSource({ '': fields })());
  const open = matches({ 'project.open': true }).condition({ id: '7' });
  const issue = { id: 1, projectId: 1, project: { id: 1, open: true } };
  const restAfter = (changes: object) =>
    findRest(withChanges(issue, new Map(Object.entries(changes))), open, shape);
  expect(restAfter({ title: 'new' })).toBe(true);
  expect(restAfter({ projectId: 2 })).toBeUndefined();
  expect(restAfter({ project: { id: 2, open: true } })).toBeUndefined();
});
