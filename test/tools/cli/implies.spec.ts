import fc from 'fast-check';
import { allOf, anyOf, permission, relation, role, type Rule, scope } from 'nestjs-authz';
import { implies } from '../../../src/tools/report/implies.js';
import { RoleMap } from '../../../src/core/principal/grants.js';

const roleMap = new RoleMap({ a: ['p:x'], b: { inherits: ['a'], permissions: ['p:*'] } });
const some = (...names: string[]) => fc.subarray(names, { minLength: 1 });
const { rule } = fc.letrec<{ rule: Rule }>((tie) => {
  const parts = fc.array(tie('rule'), { minLength: 1, maxLength: 3 });
  const leaf = fc.oneof(
    some('a', 'b').map(role),
    some('p:x', 'p:y', 'p:*').map(permission),
    some('s', 't').map(scope),
    some('u', 'v').map((names) => relation('post', names)),
  );
  return { rule: fc.oneof({ maxDepth: 2 }, leaf, parts.map(anyOf), parts.map(allOf)) };
});

const NAMES = ['a', 'b', 'p:x', 'p:y', 'p:*', 's', 't', 'u', 'v'];
const everyCaller = Array.from({ length: 2 ** NAMES.length }, (_, bits) => {
  const held = NAMES.filter((_, index) => bits & (1 << index));
  return { ...roleMap.expand({ roles: held, permissions: held }), names: held };
});

function admits(rule: Rule, caller: (typeof everyCaller)[number]): boolean {
  const { roles, permissions, names } = caller;
  if (rule.kind === 'anyOf') return rule.rules.some((part) => admits(part, caller));
  if (rule.kind === 'allOf') return rule.rules.every((part) => admits(part, caller));
  if (rule.kind === 'role') return rule.names.some((name) => roles.includes(name));
  if (rule.kind === 'relation') return rule.names.some((name) => names.includes(name));
  if (rule.kind === 'scope') return rule.names.every((name) => names.includes(name));
  if (rule.kind !== 'permission') throw new Error(rule.kind);
  return rule.names.every((name) => permissions.includes(name) || permissions.includes('p:*'));
}

it('never calls a rule narrower that lets in a caller whom the other refuses', () => {
  const proved = fc
    .sample(fc.tuple(rule, rule), { seed: 6, numRuns: 1500 })
    .filter(([a, b]) => implies(a, b, roleMap));
  expect(proved.length).toBeGreaterThan(150);
  for (const pair of proved) {
    const [narrow, wide] = pair;
    expect([pair, everyCaller.find((one) => admits(narrow, one) && !admits(wide, one))]).toEqual([
      pair,
      undefined,
    ]);
  }
});

it('proves that a rule stays narrower when a part is added to it', () => {
  fc.assert(
    fc.property(rule, rule, (a, b) => implies(allOf(a, b), anyOf(b, a), roleMap)),
    { seed: 6 },
  );
});
