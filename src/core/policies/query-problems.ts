// Tries the rules of a policy against its source, with no caller and no query.
import { AuthzConfigurationError } from '../errors/configuration.js';
import { readsInput } from '../rules/check.js';
import { ALL, type Condition, negate, some } from '../rules/condition.js';
import { listChildren, type Rule } from '../rules/rule.js';
import type { Policies } from './depth-problems.js';
import { type DataRelation, isDataRelation, isFieldRelation } from './field-relations.js';
import type { ResourceType } from './resource-type.js';
import type { Source } from './source.js';

/** A symbol, so that it is no part of `Source`, and a shared one, so that both builds know it. */
export const CHECKS = Symbol.for('nestjs-authz.sourceChecks');

/** What the library's own sources can tell start-up. */
export interface SourceChecks {
  /** Why `load` cannot find a row by an id. */
  readonly loadProblem?: string;
  /** Throws for a condition that no query can express. Default: `filter` does. */
  assertQueryable?(condition: Condition): void;
  /** Whether such an object may tell the answer itself, so that an app gets by without the query. */
  mayTell(test: FieldTest, object: ObjectOrigin): boolean;
  /** What the column at a path holds, where that is sure. */
  findValueKind(path: readonly string[]): ValueKind | undefined;
  /** The table that a path leads to. Names can be compared only within one adapter. */
  findTable(
    path: readonly string[],
  ): { readonly adapter: string; readonly name: string } | undefined;
}

export type ValueKind = 'boolean' | 'string' | 'number';

export interface Checked {
  readonly [CHECKS]: SourceChecks;
}

/** `source`: the source has loaded it, with no relations. `app`: it may hold anything. */
export type ObjectOrigin = 'source' | 'app';

/** A test of one field, by its whole path. */
export type FieldTest = Extract<Condition, { path: unknown }>;

/** What rules are tried against. */
interface Trial {
  readonly type: ResourceType;
  readonly source: Source;
  readonly policies: Policies;
  /** With this, what such an object may tell itself is left out. Without it, as for a list, all needs a query. */
  readonly origin?: ObjectOrigin;
}

/** Where a part of a rule stands. */
interface Position {
  /** The resource of the object that the part is decided on. */
  readonly type: ResourceType;
  /** The fields that lead to that object. */
  readonly path: readonly string[];
  readonly isNegated: boolean;
}

/** A value of the caller's may be an id, a number or a date. A test is a mistake only if it fails for each. */
const SAMPLES = [1, new Date('2020-01-01')];

export function findChecks(source: Source | undefined): SourceChecks | undefined {
  return (source as Partial<Checked> | undefined)?.[CHECKS];
}

/** Why a source can make no filter of a condition, if it cannot. */
export function findFilterProblem(source: Source, condition: Condition): string | undefined {
  const checks = findChecks(source);
  try {
    if (checks?.assertQueryable) checks.assertQueryable(condition);
    else source.filter(condition);
    return undefined;
  } catch (error) {
    return error instanceof AuthzConfigurationError ? error.problems.join(' ') : String(error);
  }
}

export function toIdTest(path: readonly string[]): Condition {
  return { kind: 'id', path, id: '1' };
}

/** Lists what some rules read on a resource, and its source cannot put in a query for some caller. */
export function unqueryableProblems(
  rules: readonly Rule[],
  { type, source, policies, origin }: Trial,
): string[] {
  const checks = findChecks(source);
  if (origin && !checks) return [];
  const problems = new Set<string>();
  const seenActions = new Set<string>();

  const findProblems = (
    condition: Condition,
    { path, isNegated }: Position,
  ): Map<string, string> => {
    const byPath = new Map<string, string>();
    for (const leaf of listTests(condition, path, isNegated)) {
      if (origin && checks?.mayTell(leaf.test, origin)) continue;
      const problem = findFilterProblem(source, leaf.isNegated ? negate(leaf.test) : leaf.test);
      if (problem) byPath.set(leaf.test.path.join('.'), problem);
    }
    if (origin || byPath.size > 0) return byPath;
    // Tests that each fit in a list's query may be too many together.
    const problem = findFilterProblem(source, path.length > 0 ? some(path, condition) : condition);
    if (problem) byPath.set('', problem);
    return byPath;
  };

  /** @param samples The same condition, with each kind of value that a caller may have. */
  function check(place: string, samples: readonly Condition[], at: Position): void {
    const [first, ...others] = samples.map((sample) => findProblems(sample, at));
    for (const [path, problem] of first ?? []) {
      if (others.every((found) => found.has(path)))
        problems.add(`${at.type.policy?.name ?? at.type.name}.${place}: ${problem}`);
    }
  }

  function enter(at: Position): void {
    const { tenantPath } = at.type;
    if (tenantPath) check('tenant', [at.type.tenantCondition('1')], { ...at, isNegated: false });
  }

  function visitRelation(name: string, at: Position): void {
    const relation = at.type.relations.get(name);
    if (!relation) return;
    if (isDataRelation(relation)) {
      check(`relations.${name}`, listSamples(relation, at.isNegated), at);
      return;
    }
    // An app's own `condition` says where the relation holds, and not where it is known not to.
    if (origin || (isFieldRelation(relation) && !at.isNegated)) return;
    problems.add(
      `relation '${name}' of '${at.type.name}' is a function. Define it with byField() or matches().`,
    );
  }

  function visit(part: Rule, at: Position): void {
    if (part.kind === 'relation' || part.kind === 'is') {
      for (const name of part.names) visitRelation(name, at);
    } else if (part.kind === 'check') {
      if (origin || readsInput('resource', part.test) !== 'always') return;
      problems.add(
        `check '${part.name}' reads the resource. Make it a relation with byField() or matches().`,
      );
    } else if (part.kind === 'self') {
      check(`self('${part.param}')`, [toIdTest([part.param])], at);
    } else if (part.kind === 'can') {
      const action = at.type.policy?.actions.get(part.action);
      // An action may reach itself, and asks the same of each further step.
      const name = `${at.type.name} ${part.action} ${at.isNegated} ${at.path.length > 0}`;
      if (!action || part.resource !== at.type.name || seenActions.has(name)) return;
      seenActions.add(name);
      visit(action, at);
    } else if (part.kind === 'through') {
      check(`through('${part.field}')`, [some(part.field.split('.'), ALL)], at);
      const next = policies.findStaticType(part.resource ?? part.field);
      if (!next) return;
      const inside = { ...at, type: next, path: [...at.path, ...part.field.split('.')] };
      enter(inside);
      visit(part.rule, inside);
    } else {
      const isNegated = at.isNegated !== (part.kind === 'not');
      for (const inner of listChildren(part)) visit(inner, { ...at, isNegated });
    }
  }

  const start = { type, path: [], isNegated: false };
  enter(start);
  for (const rule of rules) visit(rule, start);
  return [...problems];
}

/** Lists the tests of one field that a relation makes. */
export function listFieldTests(relation: DataRelation): FieldTest[] {
  const [sample = ALL] = listSamples(relation, false);
  return listTests(sample, [], false).map(({ test }) => test);
}

function listSamples({ rows }: DataRelation, isNegated: boolean): Condition[] {
  return SAMPLES.map((sample) =>
    rows({ id: '1', principal: () => undefined, now: () => new Date(), sample }, isNegated),
  );
}

/** Takes a condition apart into its tests of one field. */
function listTests(
  part: Condition,
  above: readonly string[],
  isNegated: boolean,
): { test: FieldTest; isNegated: boolean }[] {
  if ('conditions' in part)
    return part.conditions.flatMap((inner) => listTests(inner, above, isNegated));
  if (part.kind === 'not') return listTests(part.condition, above, !isNegated);
  if (!('path' in part)) return [];
  const path = [...above, ...part.path];
  const inside = part.kind === 'some' ? listTests(part.condition, path, isNegated) : [];
  return inside.length > 0 ? inside : [{ test: { ...part, path }, isNegated }];
}
