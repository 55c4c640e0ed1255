// Says which fields a caller may read and write, for `AuthzService.fields` and `writable`.
import { andThen, inTurn, type MaybePromise } from '../maybe-promise.js';
import { decideRules, toPasses } from '../policies/decide-lists.js';
import { ANYONE, decide, evaluateForRows } from '../policies/decide.js';
import { dropIdSuffix } from '../policies/policy-problems.js';
import type { ResourceType } from '../policies/resource-type.js';
import { type Condition, NONE } from '../rules/condition.js';
import { type Evaluation, Target } from '../rules/context.js';
import { CREATE, flattenRule, isGroup, listChildren, mapRule, type Rule } from '../rules/rule.js';
import { toCondition } from '../rules/verdict.js';
import { isRecord } from '../values.js';
import { type AfterPart, listAfterParts } from './after.js';
import { toJson } from './json.js';
import type { Asked } from './level.js';
import { WriteRules } from './write-rules.js';
import { listOtherSpellings } from './written-keys.js';

/** What `AuthzService.fields` gives, in the policy's order. */
export interface AllowedFields {
  readonly read: string[];
  /** Where the rule of a field depends on its new value, the field is here if some value could pass. */
  readonly write: string[];
}

/** With no object, it is about a new one: a part of a rule that needs the object fails. */
export async function decideFields(
  evaluation: Evaluation,
  type: ResourceType,
  object: object | undefined,
): Promise<AllowedFields> {
  const { policy } = type;
  const read = policy?.read ? [...policy.read] : listUnlisted(type, object);
  const write = policy?.write
    ? await listWriteRules(evaluation, type, object === undefined)
    : listUnlisted(type, object);
  const rules = [...new Set([...read, ...write].map(([, rule]) => rule))].filter(
    (rule) => typeof rule !== 'boolean',
  );
  const passes = await decideAll(rules, evaluation, type, object);
  const keepAllowed = (fields: readonly Asked[]): string[] =>
    fields
      .filter(([, rule]) => (typeof rule === 'boolean' ? rule : passes[rules.indexOf(rule)]))
      .map(([name]) => name);
  return { read: keepAllowed(read), write: keepAllowed(write) };
}

/** What `writable` asks of each object: first the `update` action, then each field. */
export function askWritable(evaluation: Evaluation, type: ResourceType): MaybePromise<Asked[]> {
  const update: Asked = ['update', type.policy?.actions.get('update') ?? false];
  return andThen(listWriteRules(evaluation, type, false), (fields) => [update, ...fields]);
}

/** Gives `writable` for one object, outside an answer. */
export async function decideWritable(
  evaluation: Evaluation,
  type: ResourceType,
  object: object,
): Promise<string[]> {
  const update = type.policy?.actions.get('update');
  const [mayUpdate] = update ? await decideAll([update], evaluation, type, object) : [];
  return mayUpdate ? (await decideFields(evaluation, type, object)).write : [];
}

async function decideAll(
  rules: readonly Rule[],
  evaluation: Evaluation,
  type: ResourceType,
  object: object | undefined,
): Promise<boolean[]> {
  if (object) {
    const outcomes = await decideRules(rules, evaluation, type, [object]);
    return toPasses(outcomes.flat(), evaluation, type);
  }
  const verdicts = await inTurn(rules, (rule) =>
    decide(rule, evaluation.contextFor(new Target(type, undefined)), []),
  );
  return verdicts.map((verdict) => verdict === true);
}

/** A policy with no list allows every field. These are the ones that its source or the object shows. */
function listUnlisted(type: ResourceType, object: object | undefined): Asked[] {
  const ofSource = [...(type.shape?.fields ?? [])].filter(([, { kind }]) => kind !== 'relation');
  const data = object && toJson(object);
  const names = [...ofSource.map(([name]) => name), ...(isRecord(data) ? Object.keys(data) : [])];
  return [...new Set(names)].map((name) => [name, true]);
}

/** For each field of `fields.write`, what the object must pass for the caller to write some value. */
function listWriteRules(
  evaluation: Evaluation,
  type: ResourceType,
  isNew: boolean,
): MaybePromise<Asked[]> {
  const rules = new WriteRules(evaluation, type, {});
  const findRows = (rule: Rule, of: ResourceType): MaybePromise<Condition | string> =>
    andThen(evaluateForRows(rule, evaluation, of), toCondition);

  return inTurn([...(type.policy?.write?.keys() ?? [])], async (name): Promise<Asked> => {
    const listed = rules.findRule(name);
    if (!listed) return [name, true];
    const related = rules.findPointedAt(listed);
    const names = [name, ...listOtherSpellings(type, name), dropIdSuffix(name)];

    const split = splitAfterParts(listed.rule, type);
    const standIns = new Map<Rule, Rule>();
    for (const after of listAfterParts(split)) {
      // As for a write, it is the rest of the rule that tests the tenant.
      const rows = await findRows(after.asked, type.withoutTenant());
      // One that does not read the field says the same of the object as it is.
      const staysTheSame = !isNew && !related && typeof rows !== 'string' && !reads(rows, names);
      standIns.set(after.part, staysTheSame ? findInner(after) : toFixed(after, rows !== NONE));
    }
    const rule = standIns.size > 0 ? mapRule(split, (part) => standIns.get(part) ?? part) : split;
    if (!related) return [name, rule];
    // The rule is about the object that the new value points at.
    return [name, (await findRows(rule, await evaluation.findType(related))) !== NONE];
  });
}

const splitRules = new WeakMap<Rule, Rule>();

/** Gives each test inside an `after` one of its own, since a new value changes only those that read its field. */
function splitAfterParts(rule: Rule, type: ResourceType): Rule {
  if (listAfterParts(rule).length === 0) return rule;
  const splitInside = (inner: Rule): Rule => {
    if (isGroup(inner)) return { ...inner, rules: inner.rules.map(splitInside) };
    if (inner.kind === 'not') return { ...inner, rule: splitInside(inner.rule) };
    if (inner.kind === 'relation' && inner.names.length > 1) {
      const rules = inner.names.map((name) => splitInside({ ...inner, names: [name] }));
      return { kind: 'anyOf', rules };
    }
    const isOwnAction =
      inner.kind === 'can' && inner.resource === type.name && inner.action !== CREATE;
    if (isOwnAction) return splitInside(type.findAction(inner.action));
    return { kind: 'after', rule: inner };
  };
  const split =
    splitRules.get(rule) ??
    mapRule(rule, (part) => (part.kind === 'after' ? splitInside(part.rule) : part));
  splitRules.set(rule, split);
  return split;
}

function findInner({ part }: AfterPart): Rule {
  return listChildren(part)[0] as Rule;
}

/** Gives a rule that always passes in the place of an `after`, or never does. */
function toFixed(after: AfterPart, passes: boolean): Rule {
  const around = flattenRule(after.asked).slice(0, -flattenRule(findInner(after)).length);
  const isNegated = around.filter(({ kind }) => kind === 'not').length % 2 === 1;
  return passes === isNegated ? { kind: 'not', rule: ANYONE } : ANYONE;
}

/** Whether a condition reads one of these fields of its row. */
function reads(condition: Condition, names: readonly string[]): boolean {
  if ('conditions' in condition) return condition.conditions.some((part) => reads(part, names));
  if (condition.kind === 'not') return reads(condition.condition, names);
  return 'path' in condition && names.includes(condition.path[0] ?? '');
}
