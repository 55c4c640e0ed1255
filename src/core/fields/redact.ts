import { andThen, inTurn, type MaybePromise } from '../maybe-promise.js';
import { decideRules, toPasses } from '../policies/decide-lists.js';
import { evaluateForRows } from '../policies/decide.js';
import type { PolicyRules } from '../policies/policy-rules.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Evaluation } from '../rules/context.js';
import type { Rule } from '../rules/rule.js';
import { toCondition } from '../rules/verdict.js';
import { readField } from '../values.js';
import { mapObjects, MAX_DEPTH } from './json.js';
import {
  type Candidate,
  type Data,
  decideLevel,
  type FieldVerdict,
  type LevelQuestion,
  type LevelVerdict,
  listActions,
  mayRead,
  type Outcomes,
  readOwnField,
  type RuleTester,
} from './level.js';
import type { LostFields } from './lost-fields.js';
import { findObjects, useOriginals } from './originals.js';
import type { AnswerProof } from './proof.js';
import type { RowSearch } from './undeclared-rows.js';

/** An object of an answer, and the copy that is sent in its place. */
interface Row extends Candidate {
  /** What the handler gave. Behind a serializer, `data` was made from it. */
  object: object;
  /** The object, or what its `toJSON` or a serializer gives. */
  readonly data: Data;
  readonly copy: Data;
  /** The row in whose nested field it was found. */
  readonly parent: Row | undefined;
}

/** A field of the rows of one level. */
interface Column extends FieldVerdict {
  /** The resource of the objects in it, if it is a nested field. */
  readonly resource: string | undefined;
}

/** What the answer of an endpoint is held to, beside the fields. */
export interface AnswerChecks {
  readonly proof: AnswerProof;
  /** Under `strict: '0.3'`. */
  readonly search: RowSearch | undefined;
  /** While the debug log is on: gets the fields that are left out. */
  readonly lost?: LostFields;
}

/** The objects that a service gives are taken to be the caller's to see. */
const GIVEN_LEVEL: LevelQuestion = { objects: 'all', fields: 'present' };
const NESTED_LEVEL: LevelQuestion = { objects: 'readable', fields: 'present' };

/** Copies one value with only what `decideLevel` lets the caller read. It changes nothing that it is given. */
export class Redaction implements RuleTester {
  /** The objects whose nested fields were followed. */
  private readonly followed = new Set<object>();
  /** Whether an object has turned up inside itself. */
  private isCyclic = false;

  /** @param checks A service has none. */
  constructor(
    private readonly evaluation: Evaluation,
    private readonly checks?: AnswerChecks,
  ) {}

  /** Redacts an object or a list of them. Numbers, text and files pass as they are. */
  redact(type: ResourceType, value: unknown): MaybePromise<unknown> {
    if (!redacts(type.policy)) return value;
    const { rows, redacted } = startCopies(value, true);
    const filled = andThen(decideLevel(this, type, rows, GIVEN_LEVEL), (verdict) =>
      this.fillCopies(type, verdict, 0),
    );
    return andThen(filled, () => redacted);
  }

  /**
   * Proves and redacts the parts of an answer that hold the resource. It gives `parts` itself if
   * nothing is to change.
   *
   * @param originals The objects that the handler returned, if an interceptor has replaced its answer.
   */
  redactAnswer(
    type: ResourceType,
    parts: readonly unknown[],
    { actions, writes }: Pick<LevelQuestion, 'actions' | 'writes'>,
    originals: readonly object[] | undefined,
  ): MaybePromise<readonly unknown[]> {
    const { proof, search } = this.checks as AnswerChecks;
    const isCopied = actions === true || writes !== undefined || redacts(type.policy);
    const { rows, redacted } = startCopies(parts, isCopied);
    if (originals) useOriginals(rows, originals, type, proof.idColumn);
    const fields = isCopied ? 'present' : 'none';
    const question: LevelQuestion = { objects: proof, fields, actions, writes };

    return andThen(decideLevel(proof.identify(this), type, rows, question), (verdict) => {
      const { served } = verdict;
      const hidden = served.length < rows.length ? listHiddenCopies(rows, served) : undefined;
      if (search && !isCopied) for (const { data } of served) search.inFields(data, type.name);
      return andThen(isCopied && this.fillCopies(type, verdict, 0), () => {
        if (actions) addActions(verdict);
        if (writes) addWritable(verdict);
        if (hidden) return (redacted as unknown[]).map((part) => withoutHidden(part, hidden));
        return isCopied ? (redacted as unknown[]) : parts;
      });
    });
  }

  test(
    rules: readonly Rule[],
    type: ResourceType,
    rows: readonly Candidate[],
    tellsGone?: Rule,
  ): MaybePromise<Outcomes> {
    const objects = rows.map(({ object }) => object);
    const deciding = decideRules(rules, this.evaluation, type, objects, tellsGone && [tellsGone]);
    if (this.checks) return deciding;
    return andThen(deciding, (outcomes) => {
      if (outcomes[0]?.includes('other')) throw type.otherResourceError(this.evaluation.place);
      return outcomes;
    });
  }

  mayTestEarly(rule: Rule, type: ResourceType): MaybePromise<boolean> {
    // With no source there is no query to share.
    if (!type.hasSource) return false;
    const forAnyRow = evaluateForRows(rule, this.evaluation, type, 'dataOnly');
    return andThen(forAnyRow, (verdict) => typeof toCondition(verdict) !== 'string');
  }

  /** Gives the copies of one level their fields, and goes on to the level in each nested field. */
  private fillCopies(
    type: ResourceType,
    { served, fields }: LevelVerdict<Row>,
    depth: number,
  ): MaybePromise<unknown> {
    const { policy } = type;
    this.checks?.lost?.note(type, { served, fields });
    const follows = policy?.nested.size ? this.chooseRowsToFollow(served, depth) : [];
    const columns = fields.map((field): Column => {
      const resource = policy?.nested.get(field.name);
      const allowed =
        resource === undefined
          ? field.allowed
          : follows.map((isFollowed, index) => isFollowed && mayRead(field, index));
      return { name: field.name, allowed, resource };
    });
    const bare = copyFields(served, columns, this.checks?.search, type.name);
    if (depth === 0) this.checks?.proof.requireListedFields(type, bare);
    return inTurn(columns, ({ name, resource }) => {
      if (resource === undefined) return undefined;
      const parents = served.filter(({ copy }) => Object.hasOwn(copy, name));
      return this.redactNested(resource, name, parents, depth + 1);
    });
  }

  /** Says which rows get their nested fields. In an answer with a cycle, an object that was met before does not. */
  private chooseRowsToFollow(rows: readonly Row[], depth: number): boolean[] {
    this.isCyclic ||= rows.some(({ object, parent }) => isWithin(object, parent));
    const follows = rows.map(({ object }) => {
      const isRepeat = this.isCyclic && this.followed.has(object);
      return depth < MAX_DEPTH && !isRepeat;
    });
    for (const { object } of rows) this.followed.add(object);
    return follows;
  }

  /** Redacts the objects in one field of all parents, as one level. An object that several parents share is copied once. */
  private redactNested(
    resource: string,
    name: string,
    parents: readonly Row[],
    depth: number,
  ): MaybePromise<unknown> {
    if (parents.length === 0) return undefined;
    return andThen(this.evaluation.findType(resource), (type) => {
      const rowsByObject = new Map<object, Row>();
      const values = parents.map((parent) => startNestedCopies(parent, name, type, rowsByObject));
      const rows = [...rowsByObject.values()];
      this.checks?.proof.requireListedFields(type, rows, name);
      return andThen(decideLevel(this, type, rows, NESTED_LEVEL), (verdict) => {
        const hidden = listHiddenCopies(rows, verdict.served);
        for (const [index, { copy }] of parents.entries())
          copy[name] = withoutHidden(values[index], hidden);
        return this.fillCopies(type, verdict, depth);
      });
    });
  }
}

/**
 * Finds the objects in a value. `redacted` has the shape of the value, with copies that are still
 * empty or, where nothing is copied, with the objects themselves.
 */
function startCopies(value: unknown, isCopied: boolean): { rows: Row[]; redacted: unknown } {
  const rows: Row[] = [];
  const redacted = mapObjects(value, (object, data) => {
    const row = { object, data, copy: isCopied ? {} : (object as Data), parent: undefined };
    rows.push(row);
    return row.copy;
  });
  return { rows, redacted };
}

/** As `startCopies`, for one field of a row. It adds the objects that are new to `rowsByObject`. */
function startNestedCopies(
  parent: Row,
  name: string,
  type: ResourceType,
  rowsByObject: Map<object, Row>,
): unknown {
  const rows: Row[] = [];
  const redacted = mapObjects(parent.data[name], (object, data) => {
    const row = rowsByObject.get(object) ?? { object, data, copy: {}, parent };
    rowsByObject.set(object, row);
    rows.push(row);
    return row.copy;
  });
  const wasSerialized = parent.object !== parent.data && rows.length > 0;
  if (wasSerialized) useOriginals(rows, findObjects(readField(parent.object, name)), type);
  return redacted;
}

/**
 * Copies the allowed fields, and gives the rows of which nothing was copied. Most of a redaction's
 * time is spent here, so it visits each row once.
 */
function copyFields(
  rows: readonly Row[],
  columns: readonly Column[],
  search: RowSearch | undefined,
  owner: string,
): Row[] {
  const bare: Row[] = [];
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index] as Row;
    const { object, data, copy } = row;
    let isBare = true;
    for (const column of columns) {
      const { name, resource } = column;
      const value = mayRead(column, index) ? readOwnField(data, name) : undefined;
      if (value === undefined) continue;
      isBare = false;
      // A nested field only takes its place among the keys, until its objects are redacted.
      copy[name] = resource === undefined ? value : null;
      if (search && resource === undefined && typeof value === 'object') {
        search.inField(value, owner, name);
        if (object !== data) search.inField(readField(object, name), owner, name);
      }
    }
    if (isBare) bare.push(row);
  }
  return bare;
}

function addActions({ served, actions = [] }: LevelVerdict<Row>): void {
  for (const [index, { copy }] of served.entries())
    copy.can = Object.fromEntries(actions.map((action) => [action.name, mayRead(action, index)]));
}

function addWritable({ served, writes: [update, ...fields] = [] }: LevelVerdict<Row>): void {
  for (const [index, { copy }] of served.entries()) {
    const allowed = update && mayRead(update, index) ? fields : [];
    copy.writable = allowed.filter((field) => mayRead(field, index)).map(({ name }) => name);
  }
}

/** The copies of the rows that are not served. `served` is a part of `rows`, in the same order. */
function listHiddenCopies(rows: readonly Row[], served: readonly Row[]): Set<unknown> {
  const hidden = new Set<unknown>();
  let next = 0;
  for (const row of rows) {
    if (row === served[next]) next++;
    else hidden.add(row.copy);
  }
  return hidden;
}

/** Leaves hidden objects out of a list. One that stands alone becomes `null`. */
function withoutHidden(value: unknown, hidden: ReadonlySet<unknown>): unknown {
  if (!Array.isArray(value)) return hidden.has(value) ? null : value;
  return value.filter((item) => !hidden.has(item)).map((item) => withoutHidden(item, hidden));
}

/** Whether a policy takes anything out of its objects. */
export function redacts(policy: PolicyRules | undefined): boolean {
  return policy !== undefined && (policy.read !== undefined || policy.nested.size > 0);
}

/** For each object, which of the policy's actions the caller may do. */
export function decideActions(
  evaluation: Evaluation,
  type: ResourceType,
  objects: readonly unknown[],
): MaybePromise<Record<string, boolean>[]> {
  const actions = listActions(type);
  const rules = actions.map(([, rule]) => rule);
  return andThen(decideRules(rules, evaluation, type, objects), (outcomes) => {
    const columns = outcomes.map((ofRule) => toPasses(ofRule, evaluation, type));
    return objects.map((_object, row) =>
      Object.fromEntries(actions.map(([name], column) => [name, columns[column]?.[row] === true])),
    );
  });
}

function isWithin(object: object, parent: Row | undefined): boolean {
  return parent !== undefined && (parent.object === object || isWithin(object, parent.parent));
}
