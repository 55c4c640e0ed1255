import type { StoredWorld } from './stored-world.js';
import type { Resource, Rule, Spec } from './world.js';

// What a policy means, as plain SQL. It imports nothing from the library.

/**
 * The query for the docs that an action allows the world's user, in tenant 1.
 *
 * @param unsaved Values that each doc is taken to have. Its related rows stay as they are stored.
 */
export function oracleSql(world: StoredWorld, action: string, unsaved: object = {}): string {
  let aliases = 0;

  /** There is a related row, not deleted, that passes the test. */
  function exists(row: string, on: Resource, name: string, test: (next: string) => string): string {
    const next = `t${++aliases}`;
    const table = { members: 'members', folder: 'folders' }[name] ?? `${on}s`;
    const link = {
      members: `${next}."docId" = ${row}.id`,
      children: `${next}."parentId" = ${row}.id`,
    }[name];
    const where = [
      link ?? `${next}.id = ${row}."${name}Id"`,
      table === 'docs' ? '1 = 1' : `${next}."deletedAt" is null`,
      test(next),
    ];
    return `exists (select 1 from ${table} ${next} where ${where.join(' and ')})`;
  }

  function fits(row: string, on: Resource, spec: Spec): string {
    const tests = Object.entries(spec).map(([field, test]): string => {
      const [name = '', ...rest] = field.split('.');
      const to = name === 'folder' ? 'folder' : on;
      const any = (inner: Spec) => exists(row, on, name, (next) => fits(next, to, inner));
      if (rest.length > 0) return any({ [rest.join('.')]: test });
      if (test?.some) return any(test.some);
      if (test?.none) return `not ${any(test.none)}`;
      if (test?.every)
        return `not ${exists(row, on, name, (next) => `not ${fits(next, to, test.every)}`)}`;
      if (test?.not !== undefined) return `not ${fits(row, on, { [name]: test.not })}`;
      if (name === 'parent' || name === 'folder') return `not ${any({})}`;
      if (test === null) return `${row}."${name}" is null`;
      const value = typeof test === 'object' ? world.user : test;
      const literal = typeof value === 'string' ? `'${value}'` : String(value);
      return `${row}."${name}" is not null and ${row}."${name}" = ${literal}`;
    });
    return `(${tests.join(' and ') || '1 = 1'})`;
  }

  /** With `maybe` it also holds where the answer is unknown: past a depth, or in another tenant. */
  function holds(rule: Rule, on: Resource, row: string, maybe: boolean, steps: Rule[]): string {
    const inner = (next: Rule) => holds(next, on, row, maybe, steps);
    if ('is' in rule) return fits(row, on, rule.is);
    if ('anyOf' in rule) return `(${rule.anyOf.map(inner).join(' or ')})`;
    if ('allOf' in rule) return `(${rule.allOf.map(inner).join(' and ')})`;
    if ('not' in rule) return `(not ${holds(rule.not, on, row, !maybe, steps)})`;
    if ('can' in rule) return inner(world.policies[on].read);
    if (!('through' in rule)) throw new Error(`the oracle does not know ${JSON.stringify(rule)}`);
    return exists(row, on, rule.through, (next) => {
      if (steps.filter((step) => step === rule).length === rule.depth) return `1 = ${+maybe}`;
      return inTenant(
        rule.to,
        next,
        maybe,
        holds(rule.rule, rule.to, next, maybe, [...steps, rule]),
      );
    });
  }

  function inTenant(on: Resource, row: string, maybe: boolean, test: string): string {
    if (!world.tenants.includes(on)) return test;
    return maybe ? `(${row}."orgId" <> 1 or ${test})` : `(${row}."orgId" = 1 and ${test})`;
  }

  const columns = ['id', 'orgId', 'label', 'locked', 'parentId', 'folderId', 'authorId'].map(
    (name) => `${(unsaved as any)[name] ?? `"${name}"`} as "${name}"`,
  );
  const test = holds(world.policies.doc[action as 'read'], 'doc', 'doc', false, []);
  return `select id from (select ${columns.join()} from docs) doc where ${inTenant('doc', 'doc', false, test)} order by id`;
}
