import { AuthzService, caller, can, is, type MatchSpec, matches, not } from 'nestjs-authz';
import { testPrincipal } from 'nestjs-authz/testing';
import { startApp } from '../../harness/app.js';
import { policyOf } from './policy-of.js';

// every, none and a null relation, with no source. test/sources holds the sources to plain SQL.

const [done, open, unloaded] = [{ done: true }, { done: false }, {}];

it.each<[MatchSpec, object, boolean | undefined]>([
  [{ tasks: { every: done } }, { tasks: [done, done] }, true],
  [{ tasks: { every: done } }, { tasks: [] }, true],
  [{ tasks: { every: done } }, { tasks: [done, open] }, false],
  [{ tasks: { every: done } }, { tasks: [unloaded, open] }, false],
  [{ tasks: { every: done } }, { tasks: [done, unloaded] }, undefined],
  [{ tasks: { every: done } }, {}, undefined],
  [{ tasks: { none: done } }, { tasks: [open] }, true],
  [{ tasks: { none: done } }, { tasks: [open, done] }, false],
  [{ tasks: { none: done } }, { tasks: [open, unloaded] }, undefined],
  [{ tasks: { none: {} } }, { tasks: [] }, true],
  [{ tasks: { none: {} } }, { tasks: [open] }, false],
  [{ tasks: { some: done, every: done } }, { tasks: [] }, false],
  // The caller has no team, which must make neither hold.
  [{ tasks: { none: { team: caller('claims.team') } } }, { tasks: [{ team: 1 }] }, undefined],
  [{ tasks: { every: { team: caller('claims.team') } } }, { tasks: [{ team: 1 }] }, undefined],
  [{ folder: null }, { folder: null }, true],
  [{ folder: null }, { folder: { id: 1 } }, false],
  [{ folder: null }, {}, undefined],
])('%j on %j is %s', async (spec, object, truth) => {
  const actions = { yes: is('it'), no: not(is('it')) };
  const app = await startApp({
    providers: [policyOf('doc', { relations: { it: matches(spec) }, actions })],
  });
  const ask = (action: string) =>
    app.nest.get(AuthzService).can(testPrincipal({ id: '7' }), can('doc', action), object);
  expect([await ask('yes'), await ask('no')]).toEqual([truth === true, truth === false]);
  await app.close();
});

it.each<any>([{ every: {} }, { every: true }, { none: null }, { none: [] }, { none: { a: {} } }])(
  'refuses %j',
  (tasks) => {
    expect(matches({ tasks }).problem).toMatch(/^matches\(\) needs .* at 'tasks\.(every|none)'$/);
  },
);
