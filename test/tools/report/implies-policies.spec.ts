import fc from 'fast-check';
import {
  allOf,
  anyOf,
  anyone,
  byField,
  can,
  matches,
  not,
  permission,
  platform,
  relation,
  role,
  type Rule,
  signedIn,
} from 'nestjs-authz';
import { decide } from '../../../src/core/policies/decide.js';
import { ResourceType } from '../../../src/core/policies/resource-type.js';
import { RoleMap } from '../../../src/core/principal/grants.js';
import { implies } from '../../../src/tools/report/implies.js';
import { Evaluation, Target } from '../../../src/core/rules/context.js';
import { describeRule } from '../../../src/core/rules/kinds.js';

const roleMap = new RoleMap({ a: ['p:x'], b: { inherits: ['a'], permissions: ['p:*'] } });
const resolver = {
  tenant: 'org',
  relations: { own: byField('by'), open: matches({ open: true }) },
  actions: { see: anyOf(anyone(relation('doc', 'open')), platform(role('b'))) },
};
const type = new ResourceType('doc', [{ resolver, isPolicy: true }]);
const app = { findType: () => type, couldGrant: (_: string, name: string) => name !== 'p:y' };

const some = (...names: string[]) => fc.subarray(names, { minLength: 1 });
const leaf = fc.oneof(
  some('a', 'b').map(role),
  some('p:x', 'p:y').map(permission),
  some('own', 'open').map((names) => relation('doc', names)),
  fc.constantFrom(signedIn(), anyone(), can('doc', 'see')),
);
const step = (rule: Rule, depth: number): Rule => ({
  kind: 'through',
  field: 'up',
  resource: 'doc',
  depth,
  rule,
});
const wrap = fc.constantFrom<(rule: Rule) => Rule>(
  (rule) => rule,
  not,
  anyone,
  platform,
  (rule) => step(rule, 1),
  (rule) => step(rule, 2),
);
const { rule } = fc.letrec<{ rule: Rule }>((tie) => {
  const parts = fc.array(tie('rule'), { minLength: 1, maxLength: 2 });
  const wrapped = fc.tuple(wrap, tie('rule')).map(([around, inner]) => around(inner));
  return { rule: fc.oneof({ maxDepth: 2 }, leaf, wrapped, parts.map(anyOf), parts.map(allOf)) };
});
// Two rules that have nothing in common are seldom proved, and would test little.
const pair = fc
  .tuple(rule, rule, wrap, wrap, fc.boolean(), fc.constantFrom(0, 1, 2, 3))
  .map(([a, b, one, other, isAlike, shape]): [Rule, Rule] => {
    const [left, right] = [
      [a, b],
      [allOf(a, b), a],
      [a, anyOf(a, b)],
      [anyOf(a, b), a],
    ][shape]!;
    return [one(left!), (isAlike ? one : other)(right!)];
  });

const held = (...names: string[]) =>
  roleMap.expand({
    roles: names.filter((one) => !one.includes(':')),
    permissions: names.filter((one) => one.includes(':')),
  });
const GRANTS = [[], ['a'], ['b'], ['p:x'], ['p:y']];
/** Each with the tenant that the call names: anonymous, with no tenant, a non-member, and members. */
const CALLERS: [any, string | undefined][] = [
  [undefined, undefined],
  [undefined, 't'],
  ...GRANTS.flatMap((own): typeof CALLERS => [
    [{ id: 'me', ...held(...own) }, undefined],
    [{ id: 'me', ...held(...own) }, 't'],
    [{ id: 'me', tenant: 't', ...held(...own), ownGrants: held(...own) }, 't'],
    [{ id: 'me', tenant: 't', ...held(...own), ownGrants: held() }, 't'],
  ]),
];
const FLAT = ['t', 'other'].flatMap((org) => [
  { org, by: 'me', open: false },
  { org, by: 'you', open: true },
  { org, by: 'you', open: false },
  { org },
]);
const OBJECTS = FLAT.flatMap((one, index) => [
  { ...one, up: null },
  { ...one, up: FLAT[(index * 3 + 1) % FLAT.length] },
]);

function admits(rule: Rule, [caller, tenant]: (typeof CALLERS)[number], object: object): boolean {
  const target = new Target(type, object);
  const evaluation = new Evaluation(app, '', caller, undefined, tenant);
  return decide(rule, evaluation.contextFor(target), [target]) === true;
}

it('never calls a rule narrower that the evaluator passes where the other fails', () => {
  const proved = fc
    .sample(pair, { seed: 11, numRuns: 1200 })
    .filter(([a, b]) => implies(a, b, roleMap));
  let passes = 0;
  for (const [narrow, wide] of proved) {
    for (const caller of CALLERS) {
      for (const object of OBJECTS) {
        if (!admits(narrow, caller, object)) continue;
        passes++;
        if (!admits(wide, caller, object))
          throw new Error(
            JSON.stringify([describeRule(narrow), describeRule(wide), caller, object]),
          );
      }
    }
  }
  expect(proved.map(([, { kind }]) => kind)).toEqual(
    expect.arrayContaining(['not', 'anyone', 'platform', 'through', 'role']),
  );
  expect(passes).toBeGreaterThan(10_000);
});
