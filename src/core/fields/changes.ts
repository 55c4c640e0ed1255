import { FieldForbiddenError, MAX_NAME_LENGTH } from '../errors/denial.js';
import type { MaybePromise } from '../maybe-promise.js';
import { decide } from '../policies/decide.js';
import { pointedAtBy } from '../policies/policy-problems.js';
import type { ResourceType } from '../policies/resource-type.js';
import { type Evaluation, Target } from '../rules/context.js';
import { describeRule } from '../rules/kinds.js';
import type { Rule } from '../rules/rule.js';
import { readField, toText } from '../values.js';
import { isOpaque, toJson } from './json.js';
import type { Data } from './level.js';
import { decideActions, Redaction } from './redact.js';

/** A caller chooses these names, so an answer and a log line hold only so many. */
const MAX_NAMED = 20;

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
        const isChange = value !== undefined && !ignored.includes(name);
        // Once a field is refused the answer is a denial, which names each field once, and only so many.
        const addsNothing = refused.has(name) || refused.size >= MAX_NAMED;
        if (!isChange || addsNothing) continue;
        if (await this.mayWrite(name, value)) continue;
        if (await this.isRepeated(name, value)) repeated.push([change, name]);
        else refused.add(name);
      }
    }
    if (refused.size === 0) return repeated;
    const fields = Array.from(refused, (name) => name.slice(0, MAX_NAME_LENGTH));
    const reasons = fields.map((name) => `'${name}' ${this.explainRefusal(name)}`).join('; ');
    throw new FieldForbiddenError(`in fields.write of '${this.type.name}', ${reasons}`, fields);
  }

  private explainRefusal(name: string): string {
    const rule = this.type.policy?.write?.get(name);
    if (rule === undefined)
      return 'is not listed (if it holds the changes, say so with the at of @Changes)';
    if (rule === true) return 'takes no object';
    return `needs ${describeRule(rule)}${this.load ? '' : ' (with no object in hand)'}`;
  }

  private async mayWrite(name: string, value: unknown): Promise<boolean> {
    const { type } = this;
    const rule = type.policy?.write?.get(name);
    if (rule === undefined) return type.policy?.write === undefined;
    const field = type.source?.fields([])?.get(name);
    const values = Array.isArray(value) ? (value as unknown[]) : [value];
    const isRelation =
      field?.kind === 'relation' ||
      field?.references !== undefined ||
      type.policy?.nested.has(name);
    // A relation takes only ids, since `{ connect }` and `{ create }` reach into other rows.
    if (isRelation && values.some(isObjectAndNoId)) return false;
    if (rule === true) return true;

    const resource = pointedAtBy(type, name, field?.references?.relation);
    if (resource === undefined)
      return this.decideOnce(name, async () => this.holds(rule, type, await this.load?.()));

    // The rule is about the objects that the new value points at. An empty list points at none, as `null` does.
    const related = await this.evaluation.findType(resource);
    for (const reference of values.length > 0 ? values : [null]) {
      const id = toText(reference);
      const key = `${name}\0${id ?? String(reference === null)}\0${typeof id}`;
      const holds = await this.decideOnce(key, async () => {
        if (reference === null) return this.holds(rule, related, undefined);
        if (id === undefined) return false;
        const found = await this.loadRelated(related, id, field?.references?.field);
        return found !== undefined && found !== null && this.holds(rule, related, found);
      });
      if (!holds) return false;
    }
    return true;
  }

  /** @param column The column that the foreign key refers to, if the source knows it. */
  private loadRelated(related: ResourceType, id: string, column?: string): MaybePromise<unknown> {
    const { source } = related;
    if (source) return source.load(id, column ?? source.primaryKey);
    return related.load(id, this.evaluation.call);
  }

  /** Whether the rule holds for the object. With none there is no tenant to test, and a part that needs the object fails. */
  private async holds(rule: Rule, type: ResourceType, object: unknown): Promise<boolean> {
    const target = new Target(type, object);
    const targets = object === undefined ? [] : [target];
    return (await decide(rule, this.evaluation.contextFor(target), targets)) === true;
  }

  private async decideOnce(key: string, decide: () => Promise<boolean>): Promise<boolean> {
    const holds = this.allowed.get(key) ?? (await decide());
    this.allowed.set(key, holds);
    return holds;
  }

  /**
   * Whether the value is the one that the caller is served. It is compared with the redacted object,
   * so nothing is learnt of a field that the caller may not read.
   */
  private async isRepeated(name: string, value: unknown): Promise<boolean> {
    const { load, type, evaluation } = this;
    const isNeverServed = type.policy?.read?.has(name) === false && name !== 'can';
    if (!load || isNeverServed) return false;
    const object = await load();
    const served = await (this.served ??= this.redact(object));
    if (name === 'can' && !('can' in served))
      served.can = (await decideActions(evaluation, type, [object]))[0];
    return Object.hasOwn(served, name) && isSame(served[name], value);
  }

  private async redact(object: unknown): Promise<Data> {
    const redacted = await new Redaction(this.evaluation).redact(this.type, object);
    return { ...(toJson(redacted as object) as Data) };
  }
}

function isObjectAndNoId(value: unknown): boolean {
  return typeof value === 'object' && value !== null && toText(value) === undefined;
}

/** The objects of a body: itself, or those of its lists. */
export function changesIn(body: unknown, path: readonly string[] = []): Data[] {
  const found: Data[] = [];
  // The loop reaches what it adds. It does not recurse, since a caller chooses how deep its lists are.
  const queue: [unknown, number][] = [[body, 0]];
  for (const [value, depth] of queue) {
    const key = path[depth];
    if (Array.isArray(value)) for (const item of value) queue.push([item, depth]);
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
    else if (readField(value, key) !== undefined) queue.push([readField(value, key), depth + 1]);
    // A misspelt path would check nothing, and no one would notice.
    else if (!Object.values(value as Data).every(isOpaque))
      throw new FieldForbiddenError(
        `the body holds objects, and nothing at '${path.join('.')}'. Correct the at of @Changes()`,
        [],
      );
  }
  return found;
}

/** Whether two values are the same after a trip through JSON or a form. */
function isSame(served: unknown, sent: unknown): boolean {
  const normalize = (value: unknown): unknown =>
    JSON.parse(
      JSON.stringify([value], (_key, part: unknown) =>
        /^(bigint|number|boolean)$/.test(typeof part) ? String(part) : part,
      ),
    );
  try {
    return isSameJson(normalize(served), normalize(sent));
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
