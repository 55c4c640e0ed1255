// How deep a rule can go with Prisma, which writes the SQL itself.
import type { Dialect } from '../column.js';
import { describeExcess } from '../depth.js';
import { group, type Model, not, type Relation, type Test } from '../model.js';
import { fail } from '../refuse.js';

/** Prisma reads a query of at most 128 levels of JSON, and a step with an alternative takes four. */
const MAX_RELATIONS = 29;
/** Prisma joins a to-one relation, and gives a list an `exists`. On PostgreSQL their number grows with the square of the depth. */
const MAX_LISTS_ON_POSTGRES = 10;
/** SQLite limits the height of an expression. */
const MAX_LISTS_ON_SQLITE = 20;
/** A relation of a policy may look into lists too, after the last step. */
const LISTS_AFTER_STEPS = 2;
/** So few lists in a row are cheap as they stand. */
const FEW_LISTS = 2;

const isOnPostgres = (model: Model): boolean => findDialect(model) === 'postgres';

const describeLists = (count: number): string =>
  describeExcess(count, 'lists', 'Prisma on PostgreSQL', MAX_LISTS_ON_POSTGRES);

export function findDepthProblem(model: Model, relations: readonly Relation[]): string | undefined {
  const lists = relations.filter(({ isList }) => isList);
  if (isOnPostgres(model) && lists.length > MAX_LISTS_ON_POSTGRES)
    return describeLists(lists.length);
  if (relations.length > MAX_RELATIONS)
    return describeExcess(relations.length, 'relations', 'Prisma', MAX_RELATIONS);
  if (findDialect(model) === 'sqlite' && lists.length > MAX_LISTS_ON_SQLITE)
    return describeExcess(lists.length, 'lists', 'Prisma on SQLite', MAX_LISTS_ON_SQLITE);
  return undefined;
}

/** Start-up cannot check a policy that has no source, and its query could use up the server's memory. */
export function refuseCostlyQuery(test: Test, model: Model): void {
  const lists = isOnPostgres(model) ? countNestedLists(test) : 0;
  if (lists > MAX_LISTS_ON_POSTGRES + LISTS_AFTER_STEPS)
    fail('toPrisma', `the rule is too deep: ${describeLists(lists)}`);
}

/**
 * Gives the same test, with one alternative for each length of a chain of lists. PostgreSQL plans an
 * `exists` under an `or` twice, so each nested one would double the plan. With no `or` between them it joins them.
 */
export function spreadLists(whole: Test, model: Model): Test {
  return isOnPostgres(model) ? spread(whole) : whole;
}

function spread(test: Test): Test {
  if (typeof test === 'boolean' || countNestedLists(test) <= FEW_LISTS) return test;
  if ('tests' in test) return { ...test, tests: test.tests.map(spread) };
  if (test.kind === 'related' && test.relation.isList)
    return { kind: 'or', tests: listAlternatives(test) };
  return 'test' in test ? { ...test, test: spread(test.test) } : test;
}

/** Lists tests of which one must pass. In each, the longest chain of lists has no `or` in it. */
function listAlternatives(test: Test): Test[] {
  if (typeof test === 'boolean' || countNestedLists(test) === 0) return [test];
  switch (test.kind) {
    case 'or': {
      const plain = test.tests.filter((part) => countNestedLists(part) === 0);
      const others = test.tests.filter((part) => countNestedLists(part) > 0);
      return [
        ...(plain.length > 0 ? [group('or', plain)] : []),
        ...others.flatMap(listAlternatives),
      ];
    }
    case 'and': {
      const lengths = test.tests.map(countNestedLists);
      const longest = lengths.indexOf(Math.max(...lengths));
      const others = test.tests.toSpliced(longest, 1).map(spread);
      const alternatives = listAlternatives(test.tests[longest] as Test);
      return alternatives.map((one) => group('and', [...others, one]));
    }
    case 'related':
      return listAlternatives(test.test).map((inner) => ({ ...test, test: inner }));
    case 'not': {
      const inner = test.test;
      if (typeof inner === 'boolean' || !('tests' in inner)) return [spread(test)];
      const kind = inner.kind === 'and' ? 'or' : 'and';
      return listAlternatives({ kind, tests: inner.tests.map(not) });
    }
    default:
      return [test];
  }
}

/** A model may have no primary key, so any column tells. */
function findDialect({ fields }: Model): Dialect | undefined {
  for (const field of fields.values()) if (field.kind === 'column') return field.column.dialect;
  return undefined;
}

function countNestedLists(test: Test): number {
  if (typeof test === 'boolean') return 0;
  if ('tests' in test)
    return test.tests.reduce((most: number, part) => Math.max(most, countNestedLists(part)), 0);
  if (!('test' in test)) return 0;
  return countNestedLists(test.test) + (test.kind === 'related' && test.relation.isList ? 1 : 0);
}
