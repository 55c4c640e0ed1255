import type { Principal } from '../principal/principal.js';
import { type Condition, NONE } from '../rules/condition.js';
import { meets } from '../rules/meets.js';
import { copyData } from '../values.js';
import {
  caller,
  compileSpec,
  isPath,
  type MatchSpec,
  type Rows,
  specProblem,
} from './match-spec.js';

/** A relation that is data as well as a function, so that `where` can turn it into a query. */
export interface FieldRelation {
  (principal: Pick<Principal, 'id'>, resource: unknown): boolean;
  readonly condition: (principal: Pick<Principal, 'id'>) => Condition;
  /** A mistake in its arguments, for start-up to report. */
  readonly problem: string | undefined;
}

/** One that `byField` or `matches` made. */
export interface DataRelation extends FieldRelation {
  readonly spec: MatchSpec;
  readonly rows: Rows;
}

/**
 * The field holds the caller's id. A dotted path leads through objects and lists. Numbers, bigints
 * and ObjectIds compare by their text, and null never matches.
 *
 * @example
 * relations = { author: byField('authorId'), member: byField('members.userId') };
 */
export function byField(field: string): FieldRelation {
  const problem = isPath(field) ? undefined : `byField() needs a field, as in byField('author.id')`;
  return dataRelation({ [field]: caller() }, problem);
}

/**
 * Each field is strictly equal to its value, or passes its operators. A key may be a dotted path.
 *
 * @example
 * relations = {
 *   published: matches({ status: 'published', publishedAt: { lte: now() } }),
 *   editor: matches({ members: { some: { userId: caller(), role: { in: ['editor', 'owner'] } } } }),
 * };
 */
export function matches(fields: MatchSpec): FieldRelation {
  const spec = copyData({ ...fields });
  const need = specProblem(spec);
  const problem =
    need &&
    `matches() needs fields with a value or operators each, as in matches({ published: true }). It lacks ${need}`;
  return dataRelation(spec, problem);
}

function dataRelation(spec: MatchSpec, problem: string | undefined): FieldRelation {
  const rows: Rows = problem ? () => NONE : compileSpec(spec);
  const condition: FieldRelation['condition'] = (principal) =>
    rows({ id: principal.id, principal: () => principal, now: () => new Date() }, false);
  const test = (principal: Pick<Principal, 'id'> | undefined, resource: unknown): boolean =>
    meets(resource, condition(principal ?? ({} as Principal))) === true;
  // Not enumerable: a function of the app's that copies the members of this one must still be called.
  Object.defineProperties(test, { spec: { value: spec }, rows: { value: rows } });
  return Object.assign(test, { condition, problem });
}

export function isFieldRelation(relation: object): relation is FieldRelation {
  return 'condition' in relation;
}

export function isDataRelation(relation: object): relation is DataRelation {
  return 'spec' in relation && 'rows' in relation;
}
