// Decides the rule of one written field, for all the changes of a body that hold it.
import type { MaybePromise } from '../maybe-promise.js';
import { decideEach } from '../policies/decide-lists.js';
import { decide, evaluateForRows } from '../policies/decide.js';
import { dropIdSuffix, pointedAtBy } from '../policies/policy-problems.js';
import type { ResourceType } from '../policies/resource-type.js';
import { NONE } from '../rules/condition.js';
import { type Evaluation, Target } from '../rules/context.js';
import { describeRule } from '../rules/kinds.js';
import type { Rule } from '../rules/rule.js';
import { toCondition } from '../rules/verdict.js';
import { toText } from '../values.js';
import { AfterCheck, type GivenField, listAfterParts } from './after.js';
import type { Data } from './level.js';
import { isObjectAndNoId } from './sent-values.js';
import { holdsList, listOtherSpellings, PointedAt, tooMany } from './written-keys.js';

/** What a body changes. Under `@CanList` nothing is known of it. */
export interface Subject {
  /** Gives the stored objects, each of which gets the changes. */
  readonly load?: () => MaybePromise<readonly unknown[]>;
  /** Set where an object is created: the fields that it gets from the call. */
  readonly created?: readonly GivenField[];
}

/** One field of one change. */
export interface Write {
  /** The fields that change together. */
  readonly change: Data;
  readonly value: unknown;
}

/** A rule of `fields.write`, and the field that it is listed for. */
interface ListedRule {
  readonly field: string;
  readonly rule: Rule;
}

/** How many changed objects `after` judges for one field. */
const MAX_DRAFTS = 10_000;

export class WriteRules {
  private readonly pointedAt: PointedAt;
  private readonly after: AfterCheck;
  /** Whether a rule holds for the stored objects, with none of its `after` parts. */
  private readonly heldAlone = new Map<Rule, boolean>();

  constructor(
    private readonly evaluation: Evaluation,
    private readonly type: ResourceType,
    private readonly subject: Subject,
  ) {
    this.pointedAt = new PointedAt(evaluation);
    this.after = new AfterCheck(evaluation, type, this.pointedAt, subject.created ?? []);
  }

  /** Whether the answer for a field may depend on the other changes. */
  hasAfter(name: string): boolean {
    const listed = this.findRule(name);
    return listed !== undefined && listAfterParts(listed.rule).length > 0;
  }

  /**
   * Gives the writes of a listed field that are refused, each with the cause in words.
   *
   * @param isPiped An object in a key is then the app's own wrapping of an id that has been judged.
   */
  async findRefused(
    name: string,
    writes: readonly Write[],
    isPiped: boolean,
  ): Promise<Map<Write, string>> {
    const refused = new Map<Write, string>();
    const listed = this.findRule(name);
    const pointsAway = listed !== undefined && this.findPointedAt(listed) !== undefined;
    const wellFormed = writes.filter((write) => {
      const hasObject = toList(write.value).some(isObjectAndNoId);
      if (isPiped && hasObject) return !pointsAway || this.hasAfter(name);
      const problem = this.findFormProblem(name, write.value, hasObject, pointsAway);
      if (problem) refused.set(write, problem);
      return !problem;
    });
    if (!listed || wellFormed.length === 0) return refused;

    const failedAlone = await this.findFailing(listed, wellFormed, []);
    const failed = await this.findFailingWithAfter(listed, failedAlone);
    const cause = failed.length > 0 ? this.explain(name, listed) : '';
    for (const write of failed) refused.set(write, cause);
    return refused;
  }

  /** A field that is listed with no rule must not be a way round the rule of its other spelling. */
  findRule(name: string): ListedRule | undefined {
    const write = this.type.policy?.write;
    const own = write?.get(name);
    if (own !== true) return own && { field: name, rule: own };
    const isKnown = this.type.shape?.fields?.has(name) === true;
    for (const field of listOtherSpellings(this.type, name)) {
      const rule = write?.get(field);
      if (rule === undefined || rule === true) continue;
      const listed = { field, rule };
      // By its name alone, a field is taken for a key only if its rule looks at the new value.
      if (isKnown || this.findPointedAt(listed) || listAfterParts(rule).length > 0) return listed;
    }
    return undefined;
  }

  /** Gives the resource that the field's rule is decided on, if that is the one it points at. */
  findPointedAt({ field }: ListedRule): string | undefined {
    return pointedAtBy(this.type, field, this.type.shape?.fields?.get(field)?.references?.relation);
  }

  private findFormProblem(
    name: string,
    value: unknown,
    hasObject: boolean,
    pointsAway: boolean,
  ): string | undefined {
    if (!hasObject && !Array.isArray(value)) return undefined;
    const field = this.type.shape?.fields?.get(name);
    const isKey =
      pointsAway ||
      field?.kind === 'relation' ||
      field?.references !== undefined ||
      this.type.policy?.nested.has(name);
    if (!isKey) return undefined;
    // `{ connect }` and `{ create }` reach into other rows, and an ORM may save what is beside an id.
    if (hasObject) return 'takes no object, such as { id }. Send the id itself';
    return holdsList(this.type, name) === false ? 'takes one id, and no list' : undefined;
  }

  private explain(name: string, listed: ListedRule): string {
    const needs = `needs ${describeRule(listed.rule)}`;
    const related = this.findPointedAt(listed);
    if (listed.field !== name) return `is another spelling of '${listed.field}', which ${needs}`;
    if (related) return `${needs} (on the ${related} that it names, which must exist)`;
    if (listAfterParts(listed.rule).length > 0)
      return `${needs} (a value that is missing, or not exactly of its field's type, is unknown)`;
    return this.subject.load ? needs : `${needs} (with no object in hand)`;
  }

  /** Decides the rule once for each set of `after` parts that some of the writes pass. */
  private async findFailingWithAfter(listed: ListedRule, writes: Write[]): Promise<Write[]> {
    const parts = listAfterParts(listed.rule);
    if (parts.length === 0 || writes.length === 0) return writes;
    const { load, created } = this.subject;
    const objects = (load && !created ? await load() : [undefined]) as (object | undefined)[];
    if (writes.length * objects.length > MAX_DRAFTS)
      throw tooMany(listed.field, `${MAX_DRAFTS} objects`);

    const drafts = writes.flatMap(({ change }) => objects.map((object) => ({ object, change })));
    const passed = await this.after.decide(parts, drafts);
    const groups = new Map<string, Group>();
    for (const [at, { object }] of drafts.entries()) {
      const own = passed[at] ?? [];
      const key = parts.map(({ part }) => own.includes(part)).join();
      const group = groups.get(key) ?? { parts: own, writes: new Set(), objects: new Set() };
      groups.set(key, group);
      group.writes.add(writes[Math.floor(at / objects.length)] as Write);
      if (object) group.objects.add(object);
    }

    const failed = new Set<Write>();
    for (const group of groups.values()) {
      const among = objects.length > 1 ? [...group.objects] : undefined;
      for (const write of await this.findFailing(listed, [...group.writes], group.parts, among))
        failed.add(write);
    }
    return [...failed];
  }

  /**
   * Gives the writes for which the rule fails, given the `after` parts that they pass.
   *
   * @param among The stored objects that are meant. Default: all.
   */
  private async findFailing(
    listed: ListedRule,
    writes: Write[],
    passedParts: readonly Rule[],
    among?: readonly unknown[],
  ): Promise<Write[]> {
    const { evaluation, type, heldAlone } = this;
    const { rule } = listed;
    const related = this.findPointedAt(listed);
    evaluation.passedAfterParts = new Set(passedParts);
    try {
      if (related)
        return await this.findFailingKeys(listed, await evaluation.findType(related), writes);
      const isAlone = passedParts.length === 0 && !among;
      const holds =
        (isAlone ? heldAlone.get(rule) : undefined) ??
        (await this.holdsForAll(rule, type, among ?? (await this.subject.load?.())));
      if (isAlone) heldAlone.set(rule, holds);
      return holds ? [] : writes;
    } finally {
      evaluation.passedAfterParts = undefined;
    }
  }

  /** Decides a rule on the objects that the new values point at, in as many queries as for one. */
  private async findFailingKeys(
    { field, rule }: ListedRule,
    related: ResourceType,
    writes: Write[],
  ): Promise<Write[]> {
    const { evaluation, type } = this;
    const column = type.shape?.fields?.get(field)?.references?.field;
    const ids = new Set(listIds(writes));
    const loaded = await this.pointedAt.load(field, related, ids, column);
    const found = [...ids].filter((id) => loaded.get(id) !== undefined);
    const objects = found.map((id) => loaded.get(id));
    const passes = await decideEach(rule, evaluation, related, objects);
    const allowed = new Set<string | undefined>(found.filter((_id, at) => passes[at]));

    // `null` points at no object. An empty list asks nothing of any, so it is enough that some could pass.
    const isList = holdsList(type, field) ?? dropIdSuffix(field) === field;
    const toKeys = (value: unknown): unknown[] =>
      isEmptyList(value) && !isList ? [null] : toList(value);
    const mayClear =
      writes.some(({ value }) => toKeys(value).includes(null)) &&
      (await this.holdsForAll(rule, related, undefined));
    const mayEmpty =
      writes.some(({ value }) => toKeys(value).length === 0) &&
      toCondition(await evaluateForRows(rule, evaluation, related)) !== NONE;

    return writes.filter(({ value }) => {
      const keys = toKeys(value);
      if (keys.length === 0) return !mayEmpty;
      return !keys.every((key) => (key === null ? mayClear : allowed.has(toText(key))));
    });
  }

  /** With no object there is no tenant to test, and a part that needs the object fails. */
  private async holdsForAll(
    rule: Rule,
    type: ResourceType,
    objects: readonly unknown[] | undefined,
  ): Promise<boolean> {
    const { evaluation } = this;
    if (objects) return (await decideEach(rule, evaluation, type, objects)).every(Boolean);
    return (await decide(rule, evaluation.contextFor(new Target(type, undefined)), [])) === true;
  }
}

/** The writes, and their stored objects, that pass the same `after` parts. */
interface Group {
  readonly parts: readonly Rule[];
  readonly writes: Set<Write>;
  readonly objects: Set<object>;
}

function* listIds(writes: readonly Write[]): Iterable<string> {
  for (const { value } of writes) {
    for (const key of toList(value)) {
      const id = toText(key);
      if (id !== undefined) yield id;
    }
  }
}

function toList(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [value];
}

function isEmptyList(value: unknown): boolean {
  return Array.isArray(value) && value.length === 0;
}
