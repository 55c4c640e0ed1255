import { FieldForbiddenError } from '../errors/denial.js';
import type { MaybePromise } from '../maybe-promise.js';
import { decide } from '../policies/decide.js';
import { pointedAtBy } from '../policies/policy-problems.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Evaluation } from '../rules/context.js';
import { describeRule } from '../rules/evaluate.js';
import type { Rule } from '../rules/rule.js';
import { Target } from '../rules/target.js';
import { readField, toText } from '../values.js';
import { decideActions, isOpaque, Redaction, toJson } from './redact.js';

type Data = Record<string, unknown>;

/** A caller chooses these names, so an answer and a log line hold only so many, and so much of each. */
const MAX_NAMED = 20;
const MAX_NAME_LENGTH = 100;

/** Checks changes to one resource against its policy's `fields.write`. */
export class ChangeCheck {
  private readonly allowed = new Map<string, boolean>();
  private served: Promise<Data> | undefined;

  /** @param load Gives the object that is changed. There is none on `create`, or for many rows. */
  constructor(
    private readonly evaluation: Evaluation,
    private readonly type: ResourceType,
    private readonly load: (() => MaybePromise<unknown>) | undefined,
  ) {}

  /**
   * Throws unless the caller may write every field. It gives the fields that only repeat what the
   * caller was served: they are to be removed.
   *
   * @param ignored Fields that are no changes.
   */
  async check(
    changes: readonly Data[],
    ignored: readonly string[] = [],
  ): Promise<[Data, string][]> {
    const repeated: [Data, string][] = [];
    const refused = new Set<string>();
    for (const change of changes) {
      for (const [name, value] of Object.entries(change)) {
        if (
          value === undefined ||
          ignored.includes(name) ||
          refused.has(name) ||
          refused.size >= MAX_NAMED
        )
          continue;
        if (await this.mayWrite(name, value)) continue;
        if (await this.isRepeated(name, value)) repeated.push([change, name]);
        else refused.add(name);
      }
    }
    if (refused.size === 0) return repeated;
    const fields = Array.from(refused, (name) => name.slice(0, MAX_NAME_LENGTH));
    const why = (name: string): string => {
      const rule = this.type.policy?.write?.get(name);
      if (rule === undefined)
        return 'is not listed (if it holds the changes, say so with the at of @Changes)';
      return rule === true
        ? 'takes no object'
        : `needs ${describeRule(rule)}${this.load ? '' : ' (with no object in hand)'}`;
    };
    const reason = `in fields.write of '${this.type.name}', ${fields.map((name) => `'${name}' ${why(name)}`).join('; ')}`;
    throw new FieldForbiddenError(reason, fields);
  }

  private async mayWrite(name: string, value: unknown): Promise<boolean> {
    const { type } = this;
    const rule = type.policy?.write?.get(name);
    if (rule === undefined) return type.policy?.write === undefined;
    const field = type.source?.fields([])?.get(name);
    const values = Array.isArray(value) ? (value as unknown[]) : [value];
    // `{ connect }` and `{ create }` reach into other rows.
    const isRelation =
      field?.kind === 'relation' ||
      field?.references !== undefined ||
      type.policy?.nested.has(name);
    if (
      isRelation &&
      values.some((one) => typeof one === 'object' && one !== null && toText(one) === undefined)
    )
      return false;
    if (rule === true) return true;

    const resource = pointedAtBy(type, name, field?.references?.relation);
    if (resource === undefined)
      return this.once(name, async () => this.holds(rule, type, await this.load?.()));
    const other = (await this.evaluation.findType(resource)) as ResourceType;
    for (const one of values.length > 0 ? values : [null]) {
      const id = toText(one);
      const holds = await this.once(
        `${name}\0${id ?? String(one === null)}\0${typeof id}`,
        async () => {
          if (one === null) return this.holds(rule, other, undefined);
          const { source } = other;
          const key = field?.references?.field ?? source?.primaryKey;
          const found =
            id === undefined
              ? undefined
              : await (source ? source.load(id, key) : other.load(id, this.evaluation.call));
          return found !== undefined && found !== null && this.holds(rule, other, found);
        },
      );
      if (!holds) return false;
    }
    return true;
  }

  /** With no object there is no tenant to test, and a part that needs the object fails. */
  private async holds(rule: Rule, type: ResourceType, object: unknown): Promise<boolean> {
    const target = new Target(type, object);
    const targets = object === undefined ? [] : [target];
    return (await decide(rule, this.evaluation.contextFor(target), targets)) === true;
  }

  private async once(key: string, decide: () => Promise<boolean>): Promise<boolean> {
    const holds = this.allowed.get(key) ?? (await decide());
    this.allowed.set(key, holds);
    return holds;
  }

  /** Only a field that the caller may read can be found to be the same, so nothing is learnt of another. */
  private async isRepeated(name: string, value: unknown): Promise<boolean> {
    const { load, type, evaluation } = this;
    if (!load || (type.policy?.read?.has(name) === false && name !== 'can')) return false;
    const object = await load();
    const served = await (this.served ??= Promise.resolve(
      new Redaction(evaluation).redact(type, object),
    ).then((cut) => ({ ...(toJson(cut as object) as Data) })));
    if (name === 'can' && !('can' in served))
      served.can = (await decideActions(evaluation, type, [object]))[0];
    return Object.hasOwn(served, name) && isSame(served[name], value);
  }
}

/** The objects of a body: itself, or those of its lists. */
export function changesIn(body: unknown, path: readonly string[] = []): Data[] {
  const found: Data[] = [];
  // With no recursion: a caller chooses how deep its lists are.
  const open: [unknown, number][] = [[body, 0]];
  for (const [value, depth] of open) {
    const key = path[depth];
    if (Array.isArray(value)) for (const item of value) open.push([item, depth]);
    // A pipe may read an object out of it, as Nest's ParseArrayPipe does.
    else if (typeof value === 'string' && value.includes('{'))
      throw new FieldForbiddenError('the changes are text, so their fields cannot be checked', []);
    else if (ArrayBuffer.isView(value) && value.byteLength > 0)
      throw new FieldForbiddenError(
        'the changes are bytes, so their fields cannot be checked. For a file, say @Changes(false)',
        [],
      );
    else if (isOpaque(value)) continue;
    else if (key === undefined) found.push(value as Data);
    else if (readField(value, key) !== undefined) open.push([readField(value, key), depth + 1]);
    // A misspelt path would check nothing, and no one would notice.
    else if (!Object.values(value as Data).every(isOpaque))
      throw new FieldForbiddenError(
        `the body holds objects, and nothing at '${path.join('.')}'. Correct the at of @Changes()`,
        [],
      );
  }
  return found;
}

/** As they compare after a trip through JSON or a form. */
function isSame(served: unknown, sent: unknown): boolean {
  const plain = (value: unknown): unknown =>
    JSON.parse(
      JSON.stringify([value], (_key, part: unknown) =>
        /^(bigint|number|boolean)$/.test(typeof part) ? String(part) : part,
      ),
    );
  try {
    return isSameJson(plain(served), plain(sent));
  } catch {
    // Too deep or cyclic, and so not what was served.
    return false;
  }
}

/** Compares two results of `JSON.parse`. The order of an object's keys does not count. */
function isSameJson(one: unknown, other: unknown): boolean {
  if (typeof one !== 'object' || one === null) return one === other;
  if (typeof other !== 'object' || other === null) return false;
  if (Array.isArray(one) !== Array.isArray(other)) return false;
  const keys = Object.keys(one);
  if (keys.length !== Object.keys(other).length) return false;
  return keys.every(
    (key) => Object.hasOwn(other, key) && isSameJson((one as Data)[key], (other as Data)[key]),
  );
}
