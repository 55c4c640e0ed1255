import { andThen, inTurn, type MaybePromise } from '../maybe-promise.js';
import { decideEach } from '../policies/decide-lists.js';
import type { PolicyRules } from '../policies/policy-rules.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Evaluation } from '../rules/context.js';
import { CREATE, type Rule } from '../rules/rule.js';
import { toText } from '../values.js';
import {
  type Candidate,
  type Data,
  decideLevel,
  type FieldVerdict,
  type LevelQuestion,
  type LevelVerdict,
  mayRead,
  readOwnField,
  type RuleTester,
} from './level.js';

/** An object of an answer, and the copy that is sent in its place. */
interface Row extends Candidate {
  readonly object: object;
  /** The object, or what its `toJSON` gives. */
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

/** The objects that a handler or a service gives are taken to be the caller's to see. */
const TOP_LEVEL: LevelQuestion = { objects: 'all', fields: 'present' };
const NESTED_LEVEL: LevelQuestion = { objects: 'readable', fields: 'present' };

/** Deeper than any real answer. It ends a `toJSON` that makes new objects for ever. */
const MAX_DEPTH = 64;

/** Copies one value with only what `decideLevel` lets the caller read. It changes nothing that it is given. */
export class Redaction implements RuleTester {
  /** The objects whose nested fields were followed. */
  private readonly followed = new Set<object>();
  /** Whether an object has turned up inside itself. */
  private isCyclic = false;

  constructor(private readonly evaluation: Evaluation) {}

  /** Redacts an object or a list of them. Numbers, text and files pass as they are. */
  redact(type: ResourceType, value: unknown, withActions = false): MaybePromise<unknown> {
    if (!redacts(type.policy) && !withActions) return value;
    const rows: Row[] = [];
    // It has the shape of the value, with copies that are still empty.
    const redacted = mapObjects(value, (object, data) => {
      const row = { object, data, copy: {}, parent: undefined };
      rows.push(row);
      return row.copy;
    });
    const filled = andThen(decideLevel(this, type, rows, TOP_LEVEL), (verdict) =>
      this.fillCopies(type, verdict, 0),
    );
    const done = withActions ? andThen(filled, () => this.addActions(type, rows)) : filled;
    return andThen(done, () => redacted);
  }

  test(rule: Rule, type: ResourceType, rows: readonly Candidate[]): MaybePromise<boolean[]> {
    const objects = rows.map(({ object }) => object);
    return decideEach(rule, this.evaluation, type, objects);
  }

  /** Gives the copies of one level their fields, and goes on to the level in each nested field. */
  private fillCopies(
    { policy }: ResourceType,
    { served, fields }: LevelVerdict<Row>,
    depth: number,
  ): MaybePromise<unknown> {
    const follows = policy?.nested.size ? this.chooseRowsToFollow(served, depth) : [];
    const columns = fields.map((field): Column => {
      const resource = policy?.nested.get(field.name);
      const allowed =
        resource === undefined
          ? field.allowed
          : follows.map((isFollowed, index) => isFollowed && mayRead(field, index));
      return { name: field.name, allowed, resource };
    });
    copyFields(served, columns);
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
    const rowsByObject = new Map<object, Row>();
    const values = parents.map((parent) =>
      mapObjects(parent.data[name], (object, data) => {
        const row = rowsByObject.get(object) ?? { object, data, copy: {}, parent };
        rowsByObject.set(object, row);
        return row.copy;
      }),
    );
    const rows = [...rowsByObject.values()];
    return andThen(this.evaluation.findType(resource), (type) =>
      andThen(decideLevel(this, type, rows, NESTED_LEVEL), (verdict) => {
        const hidden = listHiddenCopies(rows, verdict.served);
        for (const [index, { copy }] of parents.entries())
          copy[name] = withoutHidden(values[index], hidden);
        return this.fillCopies(type, verdict, depth);
      }),
    );
  }

  private addActions(type: ResourceType, rows: readonly Row[]): MaybePromise<void> {
    const objects = rows.map(({ object }) => object);
    return andThen(decideActions(this.evaluation, type, objects), (actions) => {
      for (const [index, { copy }] of rows.entries()) copy.can = actions[index];
    });
  }
}

/** Copies the allowed fields. Most of a redaction's time is spent here, so it visits each row once. */
function copyFields(rows: readonly Row[], columns: readonly Column[]): void {
  for (let index = 0; index < rows.length; index++) {
    const { data, copy } = rows[index] as Row;
    for (const column of columns) {
      const { name, resource } = column;
      const value = mayRead(column, index) ? readOwnField(data, name) : undefined;
      // A nested field only takes its place among the keys, until its objects are redacted.
      if (value !== undefined) copy[name] = resource === undefined ? value : null;
    }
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
  const actions = [...(type.policy?.actions ?? [])].filter(([name]) => name !== CREATE);
  return andThen(
    inTurn(actions, ([, rule]) => decideEach(rule, evaluation, type, objects)),
    (columns) =>
      objects.map((_object, row) =>
        Object.fromEntries(
          actions.map(([name], column) => [name, columns[column]?.[row] === true]),
        ),
      ),
  );
}

/** Whether a value is sent as it is: a number, a text, a file or nothing. */
export function isOpaque(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return isBytes(value) || isStreamableFile(value);
}

function isBytes(value: object): boolean {
  // Bytes have a tag and a row has none, which spares each row the slow tests.
  const tag = (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  if (tag === undefined) return false;
  // By the tag, since `instanceof` would miss a buffer of another realm.
  const isBuffer = tag === 'ArrayBuffer' || tag === 'SharedArrayBuffer';
  return isBuffer || ArrayBuffer.isView(value) || value instanceof Blob;
}

/** Tells Nest's `StreamableFile` by its methods. It takes all three, since an entity may well have a `getStream`. */
function isStreamableFile(value: object): boolean {
  const file = value as Data;
  return (
    typeof file.setErrorHandler === 'function' &&
    typeof file.getStream === 'function' &&
    typeof file.getHeaders === 'function'
  );
}

/** What `JSON.stringify` would go on with. */
export function toJson(value: object): unknown {
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' ? toJSON.call(value) : value;
}

/** The same value, with each object in it or in its lists replaced. */
function mapObjects(value: unknown, replace: (object: object, data: Data) => unknown): unknown {
  if (Array.isArray(value) || value instanceof Set) {
    const items: unknown[] = [];
    for (const item of value) items.push(mapObjects(item, replace));
    return items;
  }
  if (isOpaque(value)) return value;
  const data = toJson(value as object);
  if (data === value) return replace(value as object, data as Data);
  if (Array.isArray(data)) return mapObjects(data, replace);
  if (!isOpaque(data)) return replace(value as object, data as Data);
  // Any other object is replaced by what its `toJSON` gave, since not every transport would call that.
  const isDateOrId = value instanceof Date || toText(value) !== undefined;
  return isDateOrId ? value : data;
}

function isWithin(object: object, parent: Row | undefined): boolean {
  return parent !== undefined && (parent.object === object || isWithin(object, parent.parent));
}
