import { andThen, inTurn, type MaybePromise } from '../maybe-promise.js';
import { decideEach, findReadRule } from '../policies/decide.js';
import type { PolicyRules } from '../policies/policy-rules.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Evaluation } from '../rules/context.js';
import { CREATE, type Rule } from '../rules/rule.js';
import { toText } from '../values.js';

type Data = Record<string, unknown>;

/** An object on its way into an answer. */
interface Served {
  /** Rules are decided on this. */
  readonly object: object;
  /** Fields are read from this: the object, or what its `toJSON` gives. */
  readonly data: Data;
  readonly copy: Data;
  readonly parent: Served | undefined;
}

/** A field of the objects of one level. */
interface Column {
  readonly name: string;
  /** Of the objects in it, if it is nested. */
  readonly resource: string | undefined;
  /** Which rows get it. With none, all do. */
  readonly holds: readonly boolean[] | undefined;
}

/** Deeper than any real answer. It ends a `toJSON` that makes new objects for ever. */
const MAX_DEPTH = 64;
/** Stands for a nested object that the caller may not read. */
const HIDDEN = Symbol('hidden');

/** Cuts one value to the fields that a caller may read. It changes nothing that it is given. */
export class Redaction {
  /** The objects whose nested fields were followed, and whether one turned up inside itself. */
  private readonly followed = new Set<object>();
  private isCyclic = false;

  constructor(private readonly evaluation: Evaluation) {}

  /** An object or a list of them. Numbers, text and files pass. */
  redact(type: ResourceType, value: unknown, withActions = false): MaybePromise<unknown> {
    if (!redacts(type.policy) && !withActions) return value;
    const served: Served[] = [];
    const shaped = mapObjects(value, (object, data) => {
      const one = { object, data, copy: {}, parent: undefined };
      served.push(one);
      return one.copy;
    });
    return andThen(this.fill(type, served, 0), () =>
      andThen(
        withActions
          ? decideActions(
              this.evaluation,
              type,
              served.map(({ object }) => object),
            )
          : [],
        (actions) => {
          for (const [index, can] of actions.entries()) (served[index] as Served).copy.can = can;
          return shaped;
        },
      ),
    );
  }

  /** Fills the copies of one level. Each rule is decided once for all of them. */
  private fill(
    type: ResourceType,
    served: readonly Served[],
    depth: number,
  ): MaybePromise<unknown> {
    const { read: listed, nested } = type.policy ?? {};
    // With no list every field is served, and nested objects are still cut by their own.
    const read =
      listed ??
      new Map(
        served.flatMap(({ data }) =>
          Object.keys(data)
            // An own `toJSON` would give the object as it was.
            .filter((name) => name !== '__proto__' && typeof data[name] !== 'function')
            .map((name) => [name, true] as const),
        ),
      );
    const toFollow = nested?.size ? this.toFollow(served, depth) : [];
    const answers = new Map<Rule, MaybePromise<boolean[]>>();
    const decide = (rule: Rule): MaybePromise<boolean[]> => {
      const holds =
        answers.get(rule) ??
        decideEach(
          rule,
          this.evaluation,
          type,
          served.map(({ object }) => object),
        );
      answers.set(rule, holds);
      return holds;
    };
    const columns = inTurn([...read], ([name, rule]) => {
      const resource = nested?.get(name);
      // The database is not asked about a field that no object has.
      const holds =
        rule === true
          ? undefined
          : served.some(({ data }) => ownOf(data, name) !== undefined)
            ? decide(rule)
            : [];
      return andThen(holds, (allowed): Column => ({
        name,
        resource,
        holds:
          resource === undefined
            ? allowed
            : toFollow.map((follow, row) => follow && (!allowed || allowed[row] === true)),
      }));
    });
    return andThen(columns, (all) => {
      copyFields(served, all);
      return inTurn(all, ({ name, resource }) =>
        resource === undefined
          ? undefined
          : this.nest(
              resource,
              name,
              served.filter(({ copy }) => Object.hasOwn(copy, name)),
              depth + 1,
            ),
      );
    });
  }

  /** In an answer with a cycle, an object that was met before comes without its nested fields. */
  private toFollow(served: readonly Served[], depth: number): boolean[] {
    this.isCyclic ||= served.some(({ object, parent }) => isWithin(object, parent));
    const follow = served.map(
      ({ object }) => depth < MAX_DEPTH && !(this.isCyclic && this.followed.has(object)),
    );
    for (const { object } of served) this.followed.add(object);
    return follow;
  }

  /** A nested object must pass its own tenant test and `read` action, and is cut by its own list. */
  private nest(
    resource: string,
    name: string,
    owners: readonly Served[],
    depth: number,
  ): MaybePromise<unknown> {
    if (owners.length === 0) return undefined;
    const found = new Map<object, Served>();
    const values = owners.map((parent) =>
      mapObjects(parent.data[name], (object, data) => {
        const one = found.get(object) ?? { object, data, copy: {}, parent };
        found.set(object, one);
        return one.copy;
      }),
    );
    const all = [...found.values()];
    return andThen(this.evaluation.findType(resource) as MaybePromise<ResourceType>, (type) =>
      andThen(decideEach(findReadRule(type), this.evaluation, type, [...found.keys()]), (holds) => {
        const hidden = new Set<unknown>(
          all.filter((_one, index) => !holds[index]).map(({ copy }) => copy),
        );
        const without = (value: unknown): unknown =>
          Array.isArray(value)
            ? value.map(without).filter((item) => item !== HIDDEN)
            : hidden.has(value)
              ? HIDDEN
              : value;
        for (const [index, { copy }] of owners.entries()) {
          const value = without(values[index]);
          copy[name] = value === HIDDEN ? null : value;
        }
        return this.fill(
          type,
          all.filter((_one, index) => holds[index]),
          depth,
        );
      }),
    );
  }
}

/** Most of a cut's time is spent here. It visits each row once, so that a long list stays as quick. */
function copyFields(served: readonly Served[], columns: readonly Column[]): void {
  for (let row = 0; row < served.length; row++) {
    const { data, copy } = served[row] as Served;
    for (const { name, holds, resource } of columns) {
      const value = !holds || holds[row] ? ownOf(data, name) : undefined;
      // A nested field only takes its place among the keys, until its objects are cut.
      if (value !== undefined) copy[name] = resource === undefined ? value : null;
    }
  }
}

/** As in JSON, what an object inherits is no field. */
function ownOf(data: Data, name: string): unknown {
  return Object.hasOwn(data, name) ? data[name] : undefined;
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
  // A date or an ObjectId. Any other keeps only what it said, since not every transport asks `toJSON`.
  if (isOpaque(data)) return value instanceof Date || toText(value) !== undefined ? value : data;
  return replace(value as object, data as Data);
}

function isWithin(object: object, parent: Served | undefined): boolean {
  return parent !== undefined && (parent.object === object || isWithin(object, parent.parent));
}
