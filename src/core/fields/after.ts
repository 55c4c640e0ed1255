// Decides the `after` parts of a field's rule, on the objects as they would be with the changes.
import { decideRules } from '../policies/decide-lists.js';
import type { ResourceType } from '../policies/resource-type.js';
import type { Evaluation } from '../rules/context.js';
import { isSameKey, withChanges } from '../rules/row-shape.js';
import { isGroup, type Rule, walkRule, type WrappingRule } from '../rules/rule.js';
import { readField, toText } from '../values.js';
import type { Data } from './level.js';
import { findColumn, isObjectAndNoId, readLike } from './sent-values.js';
import { listOtherSpellings, type PointedAt } from './written-keys.js';

/** A field that a new object gets from its call: its tenant, or a parent. */
export interface GivenField {
  readonly path: readonly string[];
  readonly id: string;
}

/** Gives the tenant of a new object, if it has one. */
export function listTenantField(
  { tenant }: Evaluation,
  { tenantPath }: ResourceType,
): GivenField[] {
  return tenantPath && tenant !== undefined ? [{ path: tenantPath, id: tenant }] : [];
}

/** The changes to one object. A new one has no `object`. */
export interface Draft {
  readonly object: object | undefined;
  readonly change: Data;
}

/** One `after`, and the rule that the changed object must pass for it to count. */
export interface AfterPart {
  readonly part: Rule;
  readonly asked: Rule;
}

const partsByRule = new WeakMap<Rule, readonly AfterPart[]>();

/** Lists the `after` parts of a rule. What each asks stands inside the same `not`, `anyone` and `platform` as the part. */
export function listAfterParts(rule: Rule): readonly AfterPart[] {
  const known = partsByRule.get(rule);
  if (known) return known;
  const parts: AfterPart[] = [];
  walkRule(rule, (part, above) => {
    if (part.kind !== 'after') return true;
    const wrappers = above.filter((outer) => !isGroup(outer)) as WrappingRule[];
    const asked = wrappers.reduceRight((inner, { kind }) => ({ kind, rule: inner }), part.rule);
    parts.push({ part, asked });
    return false;
  });
  partsByRule.set(rule, parts);
  return parts;
}

/** The values of the fields that change. `undefined` is unknown. */
type Values = Map<string, unknown>;

export class AfterCheck {
  constructor(
    private readonly evaluation: Evaluation,
    private readonly type: ResourceType,
    private readonly pointedAt: PointedAt,
    private readonly given: readonly GivenField[],
  ) {}

  /** Gives for each draft the parts that it passes. The source is asked once, however many there are. */
  async decide(parts: readonly AfterPart[], drafts: readonly Draft[]): Promise<Rule[][]> {
    const { type, evaluation } = this;
    const rules = parts.map(({ asked }) => asked);
    const steps = type.hasSource ? new Map<string, string>() : this.listSteps(rules);
    const values = drafts.map((draft) => this.readValues(draft, steps));
    for (const [field, resource] of steps) await this.followKeys(field, resource, values);
    const objects = drafts.map(({ object = {} }, at) => withChanges(object, values[at] as Values));
    // The rest of the rule tests the tenant of the stored object, and each `through` that of the next.
    const outcomes = await decideRules(rules, evaluation, type.withoutTenant(), objects);
    return drafts.map((_draft, at) =>
      parts.filter((_part, index) => outcomes[index]?.[at] === 'holds').map(({ part }) => part),
    );
  }

  private readValues({ object, change }: Draft, steps: ReadonlyMap<string, string>): Values {
    const values: Values = new Map();
    const set = (name: string, sent: unknown): void => {
      const key = this.findKeyField(name, object, steps);
      const value = this.readValue(key, sent, object);
      // Which of two values would be stored is up to the handler and the ORM.
      const disagrees = values.has(key) && !isSameKey(values.get(key), value);
      values.set(key, disagrees ? undefined : value);
    };
    for (const { path, id } of this.given) {
      const [name = '', ...rest] = path;
      if (rest.length === 0 || this.isKeyOfRelation(name, rest, steps)) set(name, id);
    }
    for (const [name, sent] of Object.entries(change)) if (sent !== undefined) set(name, sent);

    // What the object holds under another spelling of a changed key is out of date. A key that
    // was sent beside a relation that it could not be joined with is in doubt too.
    const outdated = [...values.keys()].flatMap((name) => listOtherSpellings(this.type, name));
    for (const name of outdated) {
      // A source that does not tell its fields would be asked about any.
      const mayBeStored = this.type.shape?.fields?.has(name) ?? this.type.hasSource;
      if (mayBeStored || values.has(name) || readField(object, name) !== undefined)
        values.set(name, undefined);
    }
    return values;
  }

  /** Gives the field that holds a relation's key, and for any other field its own name. */
  private findKeyField(name: string, object: unknown, steps: ReadonlyMap<string, string>): string {
    if (this.type.hasSource) {
      const [part, another] = this.type.shape?.fields?.get(name)?.foreignKey ?? [];
      return part && !another ? part.own : name;
    }
    const keys = [`${name}Id`, `${name}ID`, `${name}_id`];
    const held = keys.find((key) => readField(object, key) !== undefined);
    const listed = keys.find((key) => this.type.policy?.write?.has(key));
    return held ?? (steps.has(name) ? (listed ?? `${name}Id`) : name);
  }

  /** Whether a path such as `project.id` ends in the field that the relation's key holds. */
  private isKeyOfRelation(
    name: string,
    rest: string[],
    steps: ReadonlyMap<string, string>,
  ): boolean {
    const [part, another] = this.type.shape?.fields?.get(name)?.foreignKey ?? [];
    const related = steps.has(name) ? 'id' : part?.related;
    return !another && rest.join('.') === related;
  }

  private readValue(name: string, sent: unknown, object: unknown): unknown {
    const field = this.type.shape?.fields?.get(name);
    const column = findColumn(this.type, name);
    if (column) return column.read(sent);
    // The fields of an embedded object would each have to be read by their own types.
    if (field?.kind === 'embedded') return undefined;
    if (field?.kind === 'relation') return isObjectAndNoId(sent) ? undefined : sent;
    return readLike(readField(object, name), sent);
  }

  /** By field, the resource that each first `through` of the rules leads to. */
  private listSteps(rules: readonly Rule[]): Map<string, string> {
    const steps = new Map<string, string>();
    const visit = (part: Rule): boolean => {
      if (part.kind !== 'through') return true;
      steps.set(part.field, part.resource ?? part.field);
      return false;
    };
    for (const rule of rules)
      walkRule(rule, visit, ({ action }) => this.type.policy?.actions.get(action));
    return steps;
  }

  /** With no source to follow a changed key, the object that it points at is loaded by its own policy. */
  private async followKeys(field: string, resource: string, all: Values[]): Promise<void> {
    const related = await this.evaluation.findType(resource);
    if (related.loadProblems().length > 0) return;
    const spellings = listOtherSpellings(this.type, field);
    const keys = all.map((values) => {
      const [name, another] = spellings.filter((one) => values.has(one));
      return name === undefined || another !== undefined ? undefined : values.get(name);
    });
    const ids = keys.map(toText);
    const wanted = ids.filter((id) => id !== undefined);
    const loaded = await this.pointedAt.load(field, related, wanted);
    for (const [at, values] of all.entries()) {
      const id = ids[at];
      if (id !== undefined) values.set(field, loaded.get(id));
      else if (keys[at] === null) values.set(field, null);
    }
  }
}
